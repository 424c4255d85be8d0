//! When to stop, and which iterate to return.

use super::iterate::Measures;
use super::model::Model;
use super::tuning::Tuning;
use super::{Certificate, Settings};
use crate::Status;

pub struct Termination<'a> {
    tuning: &'a Tuning,
    settings: Settings,
    violation_goal: f64,
    /// Heavy rows make the objective this many times larger, which would hide the others' errors.
    inflation: f64,
    /// The best iterate's certificate, and the largest ratio of a measure to its goal there.
    best: Option<(Certificate, f64)>,
    /// The least sum of the logarithms of those ratios, which falls when any of them does.
    least_distance: f64,
    last_objective: f64,
    idle: usize,
}

pub struct Progress {
    pub is_best: bool,
    pub ending: Option<Status>,
    /// A rough share of the work that is done.
    pub share_done: f64,
}

impl<'a> Termination<'a> {
    pub fn new(model: &'a Model, settings: Settings, violation_goal: f64) -> Self {
        Self {
            tuning: &model.tuning,
            settings,
            violation_goal,
            inflation: model.mean_weight().max(1.0),
            best: None,
            least_distance: f64::INFINITY,
            last_objective: 0.0,
            idle: 0,
        }
    }

    /// The gap that the next step works toward. Sharpening waits until the tolerance is met, since it
    /// can take `μ` so low that rounding moves the loose slopes, and the residuals then stay.
    pub fn gap_goal(&self, measures: &Measures) -> f64 {
        if self.is_solved() {
            self.sharp_gap(measures)
        } else {
            self.settings.tolerance * (1.0 + measures.objective)
        }
    }

    /// The gap at which the run stops.
    fn sharp_gap(&self, measures: &Measures) -> f64 {
        self.settings.tolerance
            * (self.tuning.least_objective + measures.objective / self.inflation)
    }

    /// The dual residual enters the objective's error squared.
    pub fn dual_goal(&self) -> f64 {
        0.1 * self.settings.tolerance.sqrt()
    }

    /// `outside` is the worst violation outside the working set.
    pub fn check(&mut self, measures: &Measures, outside: f64, iterations: usize) -> Progress {
        let Measures { objective, gap, dual_residual, .. } = *measures;
        if !(gap + dual_residual).is_finite() {
            return Progress { is_best: false, ending: Some(self.breakdown()), share_done: 1.0 };
        }
        let (violation, gap, tolerance) =
            (measures.violation.max(outside), gap / (1.0 + objective), self.settings.tolerance);
        let ratios =
            [violation / self.violation_goal, gap / tolerance, dual_residual / self.dual_goal()];
        let shortfall = ratios.into_iter().fold(0.0, f64::max);
        let is_best = self.best.is_none_or(|best| shortfall <= best.1.max(1.0));
        if is_best {
            self.best = Some((
                Certificate { status: Status::Optimal, iterations, violation, gap, dual_residual },
                shortfall,
            ));
        }
        let distance: f64 = [ratios[0], measures.gap / self.sharp_gap(measures), ratios[2]]
            .iter()
            .map(|ratio| ratio.max(1.0).ln())
            .sum();
        // While a slope grows very steep, the objective moves and nothing else shows progress.
        let change = (objective - std::mem::replace(&mut self.last_objective, objective)).abs();
        let is_moving = change > 1e3 * tolerance * (1.0 + objective) && !self.is_solved();
        if distance < self.least_distance - 0.2 {
            (self.least_distance, self.idle) = (distance, 0);
        } else if outside == 0.0 && !is_moving || self.is_solved() {
            self.idle += 1;
        }
        let is_spent = iterations >= self.settings.max_iterations;
        let ending = if self.is_solved() {
            (distance == 0.0 || self.idle >= self.tuning.sharpening || is_spent)
                .then_some(Status::Optimal)
        } else if self.idle >= self.tuning.patience {
            Some(Status::Stalled)
        } else {
            is_spent.then_some(Status::IterationLimit)
        };
        Progress { is_best, ending, share_done: 1.0 + distance / (2.7 * tolerance.ln()) }
    }

    fn is_solved(&self) -> bool {
        self.best.is_some_and(|best| best.1 <= 1.0)
    }

    /// How a run ends when rounding stops it. It may only have been sharpening a good answer.
    pub fn breakdown(&self) -> Status {
        if self.is_solved() { Status::Optimal } else { Status::Stalled }
    }

    /// The best iterate's certificate.
    pub fn certificate(&self, status: Status, iterations: usize) -> Option<Certificate> {
        self.best.map(|best| Certificate { status, iterations, ..best.0 })
    }
}
