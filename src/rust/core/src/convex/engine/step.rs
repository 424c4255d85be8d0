//! One step: Mehrotra's predictor and corrector, then Gondzio's correctors while they lengthen it.
//!
//! In a large problem a few rows always block the step early. So the step may pass a small
//! number of them, which are then held inside their cones. The allowance shrinks whenever it does
//! harm, toward the textbook method, and grows back otherwise.

use super::iterate::{Iterate, Measures};
use super::newton::Accuracy;
use super::orthant::Target;
use super::scan::ScanSummary;
use super::tuning::Tuning;
use crate::Result;

/// The measures at which the run stops.
#[derive(Clone, Copy)]
pub struct Goals {
    pub gap: f64,
    pub violation: f64,
    pub dual_residual: f64,
}

pub struct Stepper<'a> {
    tuning: &'a Tuning,
    allowance: f64,
    /// The share of the gap's goal that the complementarity stays above.
    floor: f64,
    last_gap: f64,
    /// How far the last step took the logarithms.
    log_movement: f64,
}

impl<'a> Stepper<'a> {
    pub fn new(tuning: &'a Tuning) -> Self {
        let (allowance, floor) = (tuning.allowance, tuning.last_complementarity);
        Self { tuning, allowance, floor, last_gap: f64::INFINITY, log_movement: 0.0 }
    }

    /// Returns how much further along its direction `μ` would vanish.
    pub fn step(
        &mut self,
        iterate: &mut Iterate,
        measures: &Measures,
        scanned: ScanSummary,
        goals: Goals,
    ) -> Result<f64> {
        let (tuning, gap) = (self.tuning, measures.primal_gap);
        let growth = if gap > std::mem::replace(&mut self.last_gap, gap) { 0.7 } else { 1.2 };
        let most = if gap <= goals.gap { tuning.last_allowance } else { tuning.allowance };
        self.allowance = (growth * self.allowance).min(most);
        if gap <= goals.gap {
            self.floor = (tuning.floor_decay * self.floor).max(tuning.least_complementarity);
        }
        let (complementarity, mu) = iterate.complementarity();
        let rough = Accuracy {
            energy: tuning.cg_energy * complementarity,
            residual: f64::INFINITY,
            residual_steps: 0,
        };
        let chasing = |share: f64, residual_steps: usize| Accuracy {
            residual: share * measures.squared_dual_residual,
            residual_steps,
            ..rough
        };
        let is_complete = scanned.violation <= tuning.near_the_end * goals.violation;
        let wanted = (0.3 * goals.dual_residual / measures.dual_residual).powi(2);
        let fine = chasing(
            wanted.clamp(1e-5, 0.05),
            if is_complete { tuning.last_residual_steps } else { tuning.late_residual_steps },
        );
        let is_nearly_solved = gap <= goals.gap && scanned.violation <= goals.violation;
        let accuracy = if is_nearly_solved { fine } else { chasing(0.05, tuning.residual_steps) };

        // The last violations are mostly of loose slopes on the hull, which hardly change the matrix.
        // So if nothing else is left, `μ` stays as it is, and a costly factor serves again.
        let is_holding = tuning.reuses_factor
            && iterate.has_costly_factor()
            && measures.gap <= goals.gap
            && measures.dual_residual <= goals.dual_residual;
        let least_centring = (tuning.least_complementarity * gap / complementarity)
            .clamp(tuning.least_centring, tuning.most_centring)
            .max(tuning.log_centring * self.log_movement / complementarity)
            .max(self.floor * goals.gap / complementarity)
            .clamp(f64::from(is_holding), 1.0);
        // Along a flat edge, slight damping magnifies a gradient that is already small enough into
        // long moves, whose error of linearisation keeps the dual residual up for ever.
        if gap <= tuning.near_the_end * goals.gap {
            iterate.settle_logarithms(measures.dual_residual, goals.dual_residual);
        }
        iterate.factor(is_holding)?;
        // Where `μ` must stay as it is, a predictor that aimed at 0 would mislead.
        let target = Target::Mehrotra { mu: least_centring.powi(3) * mu, weight: 0.0 };
        let predicted = iterate.try_direction(target, rough, self.allowance)?;
        iterate.accept_direction();

        let centring = (iterate.complementarity_after(predicted) / complementarity).powi(2);
        let target_mu = centring.max(least_centring).min(1.0) * mu;
        let mut length = self.correct(iterate, target_mu, predicted, accuracy)?;
        if length >= tuning.long_step && gap <= tuning.near_the_end * goals.gap && !is_nearly_solved
        {
            length = iterate.refine_direction(fine, self.allowance)?;
            iterate.accept_direction();
        }
        let expected = mu + length * (target_mu - mu);
        self.log_movement = iterate.advance(tuning.to_the_boundary * length, 0.1 * expected);
        Ok(expected / (mu - target_mu).max(f64::MIN_POSITIVE))
    }

    /// Accepts correctors toward `mu`, and returns the step's length. If that is `tuning.long_step`, the
    /// last target was the accepted one.
    fn correct(
        &self,
        iterate: &mut Iterate,
        mu: f64,
        predicted: f64,
        accuracy: Accuracy,
    ) -> Result<f64> {
        let (tuning, target) = (self.tuning, Target::Mehrotra { mu, weight: predicted });
        let mut length = iterate.try_direction(target, accuracy, self.allowance)?;
        iterate.accept_direction();
        for _ in 0..tuning.most_correctors {
            if length >= tuning.long_step {
                break;
            }
            let target = Target::Gondzio {
                length: (1.5 * length + 0.2).min(1.0),
                low: 0.1 * mu,
                high: 10.0 * mu,
            };
            let longer = iterate.try_direction(target, accuracy, self.allowance)?;
            if longer < 1.02 * length {
                break;
            }
            iterate.accept_direction();
            if longer < 1.1 * std::mem::replace(&mut length, longer) {
                break;
            }
        }
        Ok(length)
    }
}
