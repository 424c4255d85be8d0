//! The loss, as the Newton system sees it: a weight and a pull for each observation.
//!
//! A quantile or expectile residual is split as `above − below`, both positive, with the cost
//! `linear · part + quadratic · part² / 2` on each. Eliminating the parts leaves a weight.
//! A logarithmic residual is linearised afresh in every iteration. Gauss-Newton alone overshoots
//! where the fit is far under the response and crawls where it is far above, so the logarithm's own
//! curvature counts too, as far as the system stays positive definite.
//!
//! A bound on a fitted value enters as one more observation, whose pull is its multiplier and whose
//! weight is `multiplier / slack`.

use sprs::{CsMat, CsVecView};

use super::bounds::Bound;
use super::model::{Model, Observations};
use super::orthant::{Aim, Pairs, least_compliance};
use crate::Loss;
use crate::convex::Sense;
use crate::numeric::vector::{add_scaled, dot, norm};

/// A logarithm's argument grows or shrinks by at most this factor in one step. Holding it back
/// leaves a residual in its rows, which later steps remove.
const MOST_CHANGE: f64 = 2.0;
/// The least weight of a squared logarithmic residual, and the least `damping`.
const LEAST_CURVATURE: f64 = 0.1;
const LEAST_DAMPING: f64 = 0.02;
const SIDES: [f64; 2] = [1.0, -1.0];

pub struct Objective<'a> {
    model: &'a Model,
    data: &'a Observations,
    bounds: &'a [Bound],
    /// The linear and quadratic cost of the parts above and below, or none for least squares.
    costs: Option<[(f64, f64); 2]>,
    /// The derivative of the fitted values, and then of the bounds' slacks.
    pub jacobian: CsMat<f64>,
    /// The Newton system's weight on each of those rows.
    pub weight: Vec<f64>,
    /// The share of the logarithms' positive curvature that counts. Along a facet it nearly cancels
    /// against the negative, which only a squared loss can let in.
    damping: f64,
    /// The relative change in each logarithm's argument in the last step.
    moves: Vec<f64>,
    /// Curvature of the logarithm that the system adds to each value.
    pub diagonal: Vec<f64>,
    /// The greatest weight on each value. Above 1, a value's residual rounds in proportion.
    heft: Vec<f64>,
    /// See `Model::unit`.
    pub units: Vec<f64>,
    /// For a bound, its slack less its definition.
    residual: Vec<f64>,
    /// The derivative of the loss in each residual.
    pull: Vec<f64>,
    /// The two parts of each residual, side by side, then the bounds' slacks; and their multipliers.
    pub parts: Pairs,
    change: Vec<f64>,
    pub step: Pairs,
    trial: Pairs,
    pull_step: Vec<f64>,
    pull_trial: Vec<f64>,
}

/// What the objective contributes to the stopping test.
#[derive(Default)]
pub struct Standing {
    pub objective: f64,
    pub violation: f64,
    /// How far the parts are from their definitions, in units of the objective.
    pub slippage: f64,
    pub squared_dual_residual: f64,
    pub squared_pull: f64,
}

/// Which way the loss and the bounds push a value, and how far it can go before that changes.
pub struct Leaning {
    pub pull: f64,
    pub room: f64,
}

impl<'a> Objective<'a> {
    pub fn new(model: &'a Model, product: f64) -> Self {
        let Model { observations: data, bounds, start, .. } = model;
        let count = data.response.len();
        let costs = match data.loss {
            Loss::Squared => None,
            Loss::Quantile(tau) => Some([(tau, 0.0), (1.0 - tau, 0.0)]),
            Loss::Expectile(tau) => Some([(0.0, 2.0 * tau), (0.0, 2.0 - 2.0 * tau)]),
        };
        let mut objective = Self {
            model,
            data,
            bounds,
            costs,
            jacobian: with_rows_for(bounds, &data.design),
            weight: [data.weights.clone(), vec![0.0; bounds.len()]].concat(),
            damping: 1.0,
            moves: vec![0.0; start.len()],
            diagonal: vec![0.0; start.len()],
            heft: vec![0.0; start.len()],
            units: vec![1.0; start.len()],
            residual: vec![0.0; count + bounds.len()],
            pull: vec![0.0; count],
            parts: Pairs::default(),
            change: vec![],
            step: Pairs::default(),
            trial: Pairs::default(),
            pull_step: vec![0.0; count],
            pull_trial: vec![0.0; count],
        };
        for (row, &weight) in data.design.outer_iterator().zip(&data.weights) {
            row.indices().iter().for_each(|&k| objective.heft[k] = objective.heft[k].max(weight));
        }
        objective.linearise(start);
        if costs.is_some() {
            for (residual, weight) in objective.residual.iter().zip(&data.weights) {
                for side in SIDES {
                    let part = (side * residual).max(0.0) + 1.0;
                    objective.parts.push(part, (product / part).max(0.1 * weight));
                }
            }
        }
        for bound in bounds {
            let slack = bound.violation(start, data.logarithmic).abs().max(1.0);
            let open = f64::from(bound.sense != Sense::Equal);
            objective.parts.push(open * slack, open * product / slack);
        }
        let parts = objective.parts.slack.len();
        objective.change.resize(parts, 0.0);
        objective.step.resize(parts);
        objective.trial.resize(parts);
        objective
    }

    /// The sum of the products of slack and multiplier, and how many there are.
    pub fn products(&self) -> (f64, usize) {
        (self.parts.products(), self.parts.slack.iter().filter(|&&slack| slack > 0.0).count())
    }

    /// Where the slack of a bound is among the parts, given its row.
    fn part_of_bound(&self, row: usize) -> usize {
        self.parts.slack.len() + row - self.weight.len()
    }

    fn linearise(&mut self, values: &[f64]) {
        let Observations { design, response, logarithmic, .. } = self.data;
        self.units.iter_mut().enumerate().for_each(|(k, unit)| *unit = self.model.unit(values, k));
        for (i, row) in design.outer_iterator().enumerate() {
            let mut terms = row.iter().map(|(k, entry)| entry * values[k]);
            let first = terms.next().unwrap_or(0.0);
            let first = if *logarithmic { first.ln() } else { first };
            self.residual[i] = response[i] - first - terms.sum::<f64>();
            if *logarithmic {
                let entry = design.indptr().outer_inds_sz(i).start;
                self.jacobian.data_mut()[entry] = 1.0 / values[row.indices()[0]];
            }
        }
    }

    /// Linearises at `values`, and adds the loss's gradient to `gradient`.
    pub fn measure(&mut self, values: &[f64], gradient: &mut [f64]) -> Standing {
        self.linearise(values);
        let mut standing = Standing::default();
        for (i, &weight) in self.data.weights.iter().enumerate() {
            let residual = self.residual[i];
            let Some(costs) = self.costs else {
                self.pull[i] = weight * residual;
                if self.data.logarithmic {
                    self.weight[i] = weight * (1.0 + residual).clamp(LEAST_CURVATURE, 1.0);
                }
                standing.objective += 0.5 * weight * residual * residual;
                continue;
            };
            let (linear, quadratic) = costs[usize::from(residual < 0.0)];
            standing.objective +=
                weight * residual.abs() * (linear + 0.5 * quadratic * residual.abs());
            standing.slippage += weight * self.split_error(i).abs();
            let mut compliance = 0.0;
            for side in 0..2 {
                let (imbalance, stiffness) = self.part_state(costs, i, side);
                standing.squared_dual_residual += (imbalance / weight.max(1.0)).powi(2);
                compliance += 1.0 / stiffness;
            }
            self.weight[i] = 1.0 / compliance;
        }
        self.diagonal.fill(0.0);
        for (row, &pull) in self.jacobian.outer_iterator().zip(&self.pull) {
            for (k, entry) in row.iter() {
                gradient[k] -= entry * pull;
            }
            let (k, first) = (row.indices()[0], row.data()[0]);
            standing.squared_pull += (first * pull * self.units[k]).powi(2) / self.heft[k].max(1.0);
            if self.data.logarithmic {
                self.diagonal[k] += self.damping * pull.max(0.0) * first * first;
            }
        }
        self.measure_bounds(values, gradient, &mut standing);
        standing
    }

    fn measure_bounds(&mut self, values: &[f64], gradient: &mut [f64], standing: &mut Standing) {
        for (i, bound) in (self.pull.len()..).zip(self.bounds) {
            let (excess, factor) = bound.excess(values, self.data.logarithmic);
            let (part, sign) = (self.part_of_bound(i), bound.sense.sign());
            let (slack, multiplier) = (self.parts.slack[part], self.parts.multiplier[part]);
            let compliance = if slack > 0.0 { slack / multiplier } else { 0.0 };
            self.weight[i] = 1.0 / (compliance + least_compliance(multiplier));
            self.residual[i] = slack - sign * excess;
            standing.violation = standing.violation.max(bound.sense.violation(excess));
            standing.slippage += (multiplier * self.residual[i]).abs();
            let entries = self.jacobian.indptr().outer_inds_sz(i);
            for (place, &(k, entry)) in entries.clone().zip(&bound.terms) {
                let is_first = place == entries.start;
                let derivative = sign * entry * if is_first { 1.0 } else { factor };
                self.jacobian.data_mut()[place] = derivative;
                gradient[k] -= derivative * multiplier;
                if self.data.logarithmic && !is_first {
                    self.diagonal[k] += (multiplier * derivative * entry).max(0.0);
                }
            }
        }
    }

    /// The squared norm of a dual residual in the values.
    pub fn squared_size(&self, residual: &[f64]) -> f64 {
        let scaled = residual.iter().zip(&self.units).map(|(residual, unit)| residual * unit);
        scaled.zip(&self.heft).map(|(residual, heft)| residual * residual / heft.max(1.0)).sum()
    }

    /// How the planes' heights lean, at the values that were last measured. `gradient` is what that
    /// gave.
    pub fn leanings(&self, gradient: &[f64]) -> Vec<Leaning> {
        let count = self.model.planes();
        let (mut weights, mut kinks) = (vec![0.0; count], vec![f64::INFINITY; count]);
        for (i, row) in self.jacobian.outer_iterator().enumerate() {
            let (k, entry) = (row.indices()[0], row.data()[0].abs());
            weights[k] += self.weight[i] * entry * entry;
            if i >= self.pull.len() {
                kinks[k] = kinks[k].min(self.parts.slack[self.part_of_bound(i)] / entry);
            } else if self.costs.is_some() {
                kinks[k] = kinks[k].min(self.residual[i].abs() / entry);
            }
            if self.model.has_logarithm(k) {
                kinks[k] = kinks[k].min(0.5 * self.units[k]);
            }
        }
        let room = |k: usize| (gradient[k].abs() / weights[k]).min(kinks[k]);
        (0..count).map(|k| Leaning { pull: -gradient[k], room: room(k) }).collect()
    }

    /// Moves the values, and returns how far that took the logarithms, in units of the objective.
    pub fn move_values(&mut self, values: &mut [f64], step: &[f64], length: f64) -> f64 {
        if !self.data.logarithmic {
            add_scaled(values, length, step);
            return 0.0;
        }
        let mut moves = vec![0.0; values.len()];
        for (k, (value, step)) in values.iter_mut().zip(step).enumerate() {
            if self.model.has_logarithm(k) {
                let ratio = (1.0 + length * step / *value).clamp(1.0 / MOST_CHANGE, MOST_CHANGE);
                (*value, moves[k]) = (*value * ratio, (ratio - 1.0) * self.heft[k].sqrt());
            } else {
                *value += length * step;
            }
        }
        // Steps that keep their direction are too short, and steps that turn back are too long.
        let agreement = dot(&moves, &self.moves) / (norm(&moves) * norm(&self.moves));
        if self.costs.is_some() && agreement.is_finite() {
            self.damping = (self.damping * (-agreement).exp()).clamp(LEAST_DAMPING, 1.0);
        }
        self.moves = moves;
        dot(&self.moves, &self.moves)
    }

    fn split_error(&self, i: usize) -> f64 {
        self.parts.slack[2 * i] - self.parts.slack[2 * i + 1] - self.residual[i]
    }

    /// The error in a part's stationarity condition, and that condition's derivative in the part.
    fn part_state(&self, costs: [(f64, f64); 2], i: usize, side: usize) -> (f64, f64) {
        let (part, multiplier) =
            (self.parts.slack[2 * i + side], self.parts.multiplier[2 * i + side]);
        let ((linear, quadratic), weight) = (costs[side], self.data.weights[i]);
        let imbalance =
            weight * (linear + quadratic * part) - SIDES[side] * self.pull[i] - multiplier;
        (imbalance, weight * quadratic + multiplier / part)
    }

    /// How a part moves if its observation's pull changes by `pull_change`.
    fn part_step(&self, costs: [(f64, f64); 2], i: usize, side: usize, pull_change: f64) -> f64 {
        let (imbalance, stiffness) = self.part_state(costs, i, side);
        let centring = self.change[2 * i + side] / self.parts.slack[2 * i + side];
        (SIDES[side] * pull_change - imbalance + centring) / stiffness
    }

    /// The change in the residual that the aim asks for when the pull stays as it is.
    fn drift(&self, i: usize) -> f64 {
        if i >= self.pull.len() {
            let part = self.part_of_bound(i);
            let is_open = self.parts.slack[part] > 0.0;
            let centring =
                if is_open { self.change[part] / self.parts.multiplier[part] } else { 0.0 };
            return -self.residual[i] - centring;
        }
        self.costs.map_or(0.0, |costs| {
            self.split_error(i) + self.part_step(costs, i, 0, 0.0)
                - self.part_step(costs, i, 1, 0.0)
        })
    }

    /// What a step in the values does to the pull of row `i` of the Jacobian.
    #[inline(always)]
    fn pull_change(&self, i: usize, row: CsVecView<f64>, step: &[f64], aimed: bool) -> f64 {
        let moved: f64 = row.iter().map(|(k, entry)| entry * step[k]).sum();
        -self.weight[i] * (moved + if aimed { self.drift(i) } else { 0.0 })
    }

    pub fn take_aim(&mut self, aim: Aim) {
        self.parts.take_aim(aim, &self.step, 0..self.change.len(), &mut self.change);
    }

    /// Adds to `force` what a step in the values does to the negative gradient.
    /// Unless `aimed`, only the part that is linear in the step counts.
    pub fn add_force(&self, step: &[f64], aimed: bool, force: &mut [f64]) {
        for (i, row) in self.jacobian.outer_iterator().enumerate() {
            let pull_change = self.pull_change(i, row, step, aimed);
            for (k, entry) in row.iter() {
                force[k] += entry * pull_change;
            }
        }
        for ((force, diagonal), step) in force.iter_mut().zip(&self.diagonal).zip(step) {
            *force -= diagonal * step;
        }
    }

    /// Sets the trial step that goes with a step in the values, and records where its parts leave
    /// the orthant.
    pub fn complete(&mut self, step: &[f64], exits: &mut Vec<f64>) {
        for (i, row) in self.jacobian.outer_iterator().enumerate() {
            if i >= self.pull.len() {
                let (k, pulled) = (self.part_of_bound(i), self.pull_change(i, row, step, true));
                let (slack, multiplier) = (self.parts.slack[k], self.parts.multiplier[k]);
                self.trial.multiplier[k] = pulled;
                self.trial.slack[k] =
                    if slack > 0.0 { (self.change[k] - slack * pulled) / multiplier } else { 0.0 };
                continue;
            }
            let Some(costs) = self.costs else { continue };
            self.pull_trial[i] = self.pull_change(i, row, step, true);
            for side in 0..2 {
                let (k, part_step) =
                    (2 * i + side, self.part_step(costs, i, side, self.pull_trial[i]));
                self.trial.slack[k] = part_step;
                self.trial.multiplier[k] =
                    (self.change[k] - self.parts.multiplier[k] * part_step) / self.parts.slack[k];
            }
        }
        self.parts.find_exits(&self.trial, exits);
    }

    pub fn accept_trial(&mut self) {
        std::mem::swap(&mut self.step, &mut self.trial);
        std::mem::swap(&mut self.pull_step, &mut self.pull_trial);
    }

    pub fn advance(&mut self, length: f64, floor: f64) {
        self.parts.advance(&self.step, 0..self.change.len(), length, floor);
        add_scaled(&mut self.pull, length, &self.pull_step);
    }
}

/// The design, and under it a row with the pattern of each bound.
fn with_rows_for(bounds: &[Bound], design: &CsMat<f64>) -> CsMat<f64> {
    let (mut starts, mut columns, mut entries) = design.clone().into_raw_storage();
    for bound in bounds {
        columns.extend(bound.terms.iter().map(|term| term.0));
        starts.push(columns.len());
    }
    entries.resize(columns.len(), 0.0);
    CsMat::new((starts.len() - 1, design.cols()), starts, columns, entries)
}
