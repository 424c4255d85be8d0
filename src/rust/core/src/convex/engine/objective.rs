//! The loss, as the Newton system sees it: a weight and a dual variable for each observation.
//!
//! A quantile or expectile residual is split as `above − below`, both positive, with the cost
//! `linear · part + quadratic · part² / 2` on each. Eliminating the parts leaves a weight.
//! A logarithmic residual is linearised afresh in every iteration. Gauss-Newton alone overshoots
//! where the fit is far under the response and crawls where it is far above, so the logarithm's own
//! curvature counts too, as far as the system stays positive definite.
//!
//! A bound on a fitted value enters as one more observation, whose dual is its multiplier and whose
//! weight is `multiplier / slack`.

use sprs::{CsMat, CsVecView};

use super::bounds::Bound;
use super::model::{Model, Observations};
use super::orthant::{PrimalDual, Target, least_inverse_scaling};
use crate::Loss;
use crate::convex::Sense;
use crate::numeric::vector::{add_scaled, dot, norm};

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
    pub damping: f64,
    /// The relative change in each logarithm's argument in the last step.
    moves: Vec<f64>,
    /// Curvature of the logarithm that the system adds to each value.
    pub diagonal: Vec<f64>,
    /// The greatest weight on each value. Above 1, a value's residual rounds in proportion.
    largest_weight: Vec<f64>,
    /// See `Model::unit`.
    pub units: Vec<f64>,
    /// For a bound, its slack less its definition.
    residual: Vec<f64>,
    /// The derivative of the loss in each residual.
    dual: Vec<f64>,
    /// The two parts of each residual, side by side, then the bounds' slacks; and their multipliers.
    pub parts: PrimalDual,
    change: Vec<f64>,
    pub step: PrimalDual,
    trial: PrimalDual,
    dual_step: Vec<f64>,
    dual_trial: Vec<f64>,
}

/// What the objective contributes to the stopping test.
#[derive(Default)]
pub struct Residuals {
    pub objective: f64,
    pub violation: f64,
    /// How far the parts are from their definitions, in units of the objective.
    pub residual_gap: f64,
    pub squared_dual_residual: f64,
    pub squared_gradient: f64,
}

/// Which way the loss and the bounds push a value, and how far it can go before that changes.
pub struct Descent {
    pub rate: f64,
    pub room: f64,
}

impl<'a> Objective<'a> {
    pub fn new(model: &'a Model, mu: f64) -> Self {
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
            largest_weight: vec![0.0; start.len()],
            units: vec![1.0; start.len()],
            residual: vec![0.0; count + bounds.len()],
            dual: vec![0.0; count],
            parts: PrimalDual::default(),
            change: vec![],
            step: PrimalDual::default(),
            trial: PrimalDual::default(),
            dual_step: vec![0.0; count],
            dual_trial: vec![0.0; count],
        };
        for (row, &weight) in data.design.outer_iterator().zip(&data.weights) {
            row.indices().iter().for_each(|&k| {
                objective.largest_weight[k] = objective.largest_weight[k].max(weight)
            });
        }
        objective.linearise(start);
        if costs.is_some() {
            for (residual, weight) in objective.residual.iter().zip(&data.weights) {
                for side in SIDES {
                    let part = (side * residual).max(0.0) + 1.0;
                    objective.parts.push(part, (mu / part).max(0.1 * weight));
                }
            }
        }
        for bound in bounds {
            let slack = bound.violation(start, data.logarithmic).abs().max(1.0);
            let open = f64::from(bound.sense != Sense::Equal);
            objective.parts.push(open * slack, open * mu / slack);
        }
        let parts = objective.parts.slack.len();
        objective.change.resize(parts, 0.0);
        objective.step.resize(parts);
        objective.trial.resize(parts);
        objective
    }

    /// The sum of slack times multiplier, and how many terms it has.
    pub fn complementarity(&self) -> (f64, usize) {
        (
            self.parts.complementarity(),
            self.parts.slack.iter().filter(|&&slack| slack > 0.0).count(),
        )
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
    pub fn measure(&mut self, values: &[f64], gradient: &mut [f64]) -> Residuals {
        self.linearise(values);
        let mut residuals = Residuals::default();
        for (i, &weight) in self.data.weights.iter().enumerate() {
            let residual = self.residual[i];
            let Some(costs) = self.costs else {
                self.dual[i] = weight * residual;
                if self.data.logarithmic {
                    self.weight[i] =
                        weight * (1.0 + residual).clamp(self.model.tuning.least_log_curvature, 1.0);
                }
                residuals.objective += 0.5 * weight * residual * residual;
                continue;
            };
            let (linear, quadratic) = costs[usize::from(residual < 0.0)];
            residuals.objective +=
                weight * residual.abs() * (linear + 0.5 * quadratic * residual.abs());
            residuals.residual_gap += weight * self.split_error(i).abs();
            let mut inverse_scaling = 0.0;
            for side in 0..2 {
                let (imbalance, scaling) = self.part_state(costs, i, side);
                residuals.squared_dual_residual += (imbalance / weight.max(1.0)).powi(2);
                inverse_scaling += 1.0 / scaling;
            }
            self.weight[i] = 1.0 / inverse_scaling;
        }
        self.diagonal.fill(0.0);
        for (row, &dual) in self.jacobian.outer_iterator().zip(&self.dual) {
            for (k, entry) in row.iter() {
                gradient[k] -= entry * dual;
            }
            let (k, first) = (row.indices()[0], row.data()[0]);
            residuals.squared_gradient +=
                (first * dual * self.units[k]).powi(2) / self.largest_weight[k].max(1.0);
            if self.data.logarithmic {
                self.diagonal[k] += self.damping * dual.max(0.0) * first * first;
            }
        }
        self.measure_bounds(values, gradient, &mut residuals);
        residuals
    }

    fn measure_bounds(&mut self, values: &[f64], gradient: &mut [f64], residuals: &mut Residuals) {
        for (i, bound) in (self.dual.len()..).zip(self.bounds) {
            let (excess, factor) = bound.excess(values, self.data.logarithmic);
            let (part, sign) = (self.part_of_bound(i), bound.sense.sign());
            let (slack, multiplier) = (self.parts.slack[part], self.parts.multiplier[part]);
            let inverse_scaling = if slack > 0.0 { slack / multiplier } else { 0.0 };
            self.weight[i] =
                1.0 / (inverse_scaling + least_inverse_scaling(&self.model.tuning, multiplier));
            self.residual[i] = slack - sign * excess;
            residuals.violation = residuals.violation.max(bound.sense.violation(excess));
            residuals.residual_gap += (multiplier * self.residual[i]).abs();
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

    /// Gives a squared loss's logarithms their exact curvature, which may be negative. A bound's is
    /// taken in its logarithmic form, which agrees wherever the bound goes on binding.
    pub fn take_exact_curvature(&mut self, values: &[f64]) {
        if !self.data.logarithmic {
            return;
        }
        self.weight[..self.dual.len()].copy_from_slice(&self.data.weights);
        self.diagonal.fill(0.0);
        for (i, row) in self.jacobian.outer_iterator().enumerate() {
            let (k, first) = (row.indices()[0], row.data()[0]);
            if i < self.dual.len() {
                self.diagonal[k] += self.dual[i] * first * first;
            } else if row.nnz() > 1 && values[k] != 0.0 {
                self.diagonal[k] +=
                    self.parts.multiplier[self.part_of_bound(i)] * first / values[k];
            }
        }
    }

    /// The squared norm of a dual residual in the values.
    pub fn squared_size(&self, residual: &[f64]) -> f64 {
        let scaled = residual.iter().zip(&self.units).map(|(residual, unit)| residual * unit);
        scaled
            .zip(&self.largest_weight)
            .map(|(residual, largest_weight)| residual * residual / largest_weight.max(1.0))
            .sum()
    }

    /// For each plane's height, at the values that were last measured. `gradient` is what that gave.
    pub fn descents(&self, gradient: &[f64]) -> Vec<Descent> {
        let count = self.model.planes();
        let (mut weights, mut kinks) = (vec![0.0; count], vec![f64::INFINITY; count]);
        for (i, row) in self.jacobian.outer_iterator().enumerate() {
            let (k, entry) = (row.indices()[0], row.data()[0].abs());
            weights[k] += self.weight[i] * entry * entry;
            if i >= self.dual.len() {
                kinks[k] = kinks[k].min(self.parts.slack[self.part_of_bound(i)] / entry);
            } else if self.costs.is_some() {
                kinks[k] = kinks[k].min(self.residual[i].abs() / entry);
            }
            if self.model.has_logarithm(k) {
                kinks[k] = kinks[k].min(0.5 * self.units[k]);
            }
        }
        let room = |k: usize| (gradient[k].abs() / weights[k]).min(kinks[k]);
        (0..count).map(|k| Descent { rate: -gradient[k], room: room(k) }).collect()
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
                let ratio = (1.0 + length * step / *value).clamp(
                    1.0 / self.model.tuning.most_log_change,
                    self.model.tuning.most_log_change,
                );
                (*value, moves[k]) =
                    (*value * ratio, (ratio - 1.0) * self.largest_weight[k].sqrt());
            } else {
                *value += length * step;
            }
        }
        // Steps that keep their direction are too short, and steps that turn back are too long.
        let agreement = dot(&moves, &self.moves) / (norm(&moves) * norm(&self.moves));
        if self.costs.is_some() && agreement.is_finite() {
            self.damping =
                (self.damping * (-agreement).exp()).clamp(self.model.tuning.least_log_damping, 1.0);
        }
        self.moves = moves;
        self.damping * dot(&self.moves, &self.moves)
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
            weight * (linear + quadratic * part) - SIDES[side] * self.dual[i] - multiplier;
        (imbalance, weight * quadratic + multiplier / part)
    }

    /// How a part moves if its observation's dual changes by `dual_change`.
    fn part_step(&self, costs: [(f64, f64); 2], i: usize, side: usize, dual_change: f64) -> f64 {
        let (imbalance, scaling) = self.part_state(costs, i, side);
        let centring = self.change[2 * i + side] / self.parts.slack[2 * i + side];
        (SIDES[side] * dual_change - imbalance + centring) / scaling
    }

    /// The change in the residual that the target asks for when the dual stays as it is.
    fn drift(&self, i: usize) -> f64 {
        if i >= self.dual.len() {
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

    /// What a step in the values does to the dual of row `i` of the Jacobian.
    #[inline(always)]
    fn dual_change(&self, i: usize, row: CsVecView<f64>, step: &[f64], with_rhs: bool) -> f64 {
        let moved: f64 = row.iter().map(|(k, entry)| entry * step[k]).sum();
        -self.weight[i] * (moved + if with_rhs { self.drift(i) } else { 0.0 })
    }

    pub fn set_target(&mut self, target: Target) {
        self.parts.set_target(&self.model.tuning, target, &self.step, &mut self.change);
    }

    /// Adds the loss's share of `rhs − S · step`, or of `−S · step` alone.
    pub fn add_residual(&self, step: &[f64], with_rhs: bool, residual: &mut [f64]) {
        for (i, row) in self.jacobian.outer_iterator().enumerate() {
            let dual_change = self.dual_change(i, row, step, with_rhs);
            for (k, entry) in row.iter() {
                residual[k] += entry * dual_change;
            }
        }
        for ((residual, diagonal), step) in residual.iter_mut().zip(&self.diagonal).zip(step) {
            *residual -= diagonal * step;
        }
    }

    /// Sets the trial step that goes with a step in the values, and records where its parts leave
    /// the orthant.
    pub fn complete(&mut self, step: &[f64], blocking: &mut Vec<f64>) {
        for (i, row) in self.jacobian.outer_iterator().enumerate() {
            if i >= self.dual.len() {
                let (k, dual_change) =
                    (self.part_of_bound(i), self.dual_change(i, row, step, true));
                let (slack, multiplier) = (self.parts.slack[k], self.parts.multiplier[k]);
                self.trial.multiplier[k] = dual_change;
                self.trial.slack[k] = if slack > 0.0 {
                    (self.change[k] - slack * dual_change) / multiplier
                } else {
                    0.0
                };
                continue;
            }
            let Some(costs) = self.costs else { continue };
            self.dual_trial[i] = self.dual_change(i, row, step, true);
            for side in 0..2 {
                let (k, part_step) =
                    (2 * i + side, self.part_step(costs, i, side, self.dual_trial[i]));
                self.trial.slack[k] = part_step;
                self.trial.multiplier[k] =
                    (self.change[k] - self.parts.multiplier[k] * part_step) / self.parts.slack[k];
            }
        }
        self.parts.find_blocking(&self.trial, blocking);
    }

    pub fn accept_trial(&mut self) {
        std::mem::swap(&mut self.step, &mut self.trial);
        std::mem::swap(&mut self.dual_step, &mut self.dual_trial);
    }

    pub fn advance(&mut self, length: f64, floor: f64) {
        self.parts.advance(&self.model.tuning, &self.step, length, floor);
        add_scaled(&mut self.dual, length, &self.dual_step);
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
