//! The loss, as the Newton system sees it: a weight and a pull for each observation.
//!
//! A quantile or expectile residual is split as `above − below`, both positive, with the cost
//! `linear · part + quadratic · part² / 2` on each. Eliminating the parts leaves a weight.
//! A logarithmic residual is linearised afresh in every iteration, as in Gauss-Newton.

use sprs::CsMat;

use super::model::Observations;
use super::orthant::{Aim, Pairs};
use crate::convex::Loss;
use crate::numeric::vector::add_scaled;

/// A logarithm's argument keeps at least this share of its size in one step.
const LEAST_SHRINK: f64 = 1.0 / 3.0;
const SIDES: [f64; 2] = [1.0, -1.0];

pub struct Objective<'a> {
    data: &'a Observations,
    /// The linear and quadratic cost of the parts above and below, or none for least squares.
    costs: Option<[(f64, f64); 2]>,
    /// The derivative of the fitted values.
    pub jacobian: CsMat<f64>,
    /// The Newton system's weight on each observation.
    pub weight: Vec<f64>,
    /// Curvature of the logarithm that the system adds to each value.
    pub diagonal: Vec<f64>,
    /// The weight on each value, or 1 if that is more. A heavy value's residual rounds in proportion.
    heft: Vec<f64>,
    residual: Vec<f64>,
    /// The derivative of the loss in each residual.
    pull: Vec<f64>,
    /// The two parts of each residual, side by side, and their multipliers.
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
    /// How far the parts are from their definitions, in units of the objective.
    pub slippage: f64,
    pub squared_dual_residual: f64,
    pub squared_pull: f64,
}

impl<'a> Objective<'a> {
    pub fn new(data: &'a Observations, start: &[f64], product: f64) -> Self {
        let count = data.response.len();
        let costs = match data.loss {
            Loss::Squared => None,
            Loss::Quantile(tau) => Some([(tau, 0.0), (1.0 - tau, 0.0)]),
            Loss::Expectile(tau) => Some([(0.0, 2.0 * tau), (0.0, 2.0 - 2.0 * tau)]),
        };
        let mut objective = Self {
            data,
            costs,
            jacobian: data.design.clone(),
            weight: data.weights.clone(),
            diagonal: vec![0.0; start.len()],
            heft: vec![1.0; start.len()],
            residual: vec![0.0; count],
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
            objective.change.resize(2 * count, 0.0);
            objective.step.resize(2 * count);
            objective.trial.resize(2 * count);
        }
        objective
    }

    fn linearise(&mut self, values: &[f64]) {
        let Observations { design, response, logarithmic, .. } = self.data;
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
            let first = row.data()[0];
            standing.squared_pull += (first * pull).powi(2) / self.heft[row.indices()[0]];
            if self.data.logarithmic && matches!(self.data.loss, Loss::Quantile(_)) {
                // The quantile loss has no curvature of its own to hold the step back.
                self.diagonal[row.indices()[0]] += pull.max(0.0) * first * first;
            }
        }
        standing
    }

    /// The squared norm of a dual residual in the values.
    pub fn squared_size(&self, residual: &[f64]) -> f64 {
        residual.iter().zip(&self.heft).map(|(residual, heft)| residual * residual / heft).sum()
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
        self.costs.map_or(0.0, |costs| {
            self.split_error(i) + self.part_step(costs, i, 0, 0.0)
                - self.part_step(costs, i, 1, 0.0)
        })
    }

    pub fn take_aim(&mut self, aim: Aim) {
        self.parts.take_aim(aim, &self.step, &mut self.change);
    }

    /// Adds to `force` what a step in the values does to the negative gradient.
    /// Unless `aimed`, only the part that is linear in the step counts.
    pub fn add_force(&self, step: &[f64], aimed: bool, force: &mut [f64]) {
        for (i, row) in self.jacobian.outer_iterator().enumerate() {
            let moved: f64 = row.iter().map(|(k, entry)| entry * step[k]).sum();
            let pull_change = -self.weight[i] * (moved + if aimed { self.drift(i) } else { 0.0 });
            for (k, entry) in row.iter() {
                force[k] += entry * pull_change;
            }
        }
        for ((force, diagonal), step) in force.iter_mut().zip(&self.diagonal).zip(step) {
            *force -= diagonal * step;
        }
    }

    /// Sets the trial step that goes with a step in the values, records where its parts leave the
    /// orthant, and returns the longest length that the logarithms allow.
    pub fn complete(&mut self, step: &[f64], exits: &mut Vec<f64>) -> f64 {
        let mut limit = 1.0;
        for (i, row) in self.jacobian.outer_iterator().enumerate() {
            if self.data.logarithmic {
                let relative = row.data()[0] * step[row.indices()[0]];
                if relative * limit < LEAST_SHRINK - 1.0 {
                    limit = (LEAST_SHRINK - 1.0) / relative;
                }
            }
            let Some(costs) = self.costs else { continue };
            let moved: f64 = row.iter().map(|(k, entry)| entry * step[k]).sum();
            self.pull_trial[i] = -self.weight[i] * (moved + self.drift(i));
            for side in 0..2 {
                let (k, part_step) =
                    (2 * i + side, self.part_step(costs, i, side, self.pull_trial[i]));
                self.trial.slack[k] = part_step;
                self.trial.multiplier[k] =
                    (self.change[k] - self.parts.multiplier[k] * part_step) / self.parts.slack[k];
            }
        }
        self.parts.find_exits(&self.trial, exits);
        limit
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
