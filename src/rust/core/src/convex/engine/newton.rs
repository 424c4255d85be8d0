//! The Newton system on the values, solved by preconditioned conjugate gradients.
//!
//! The matrix is applied through the planes' eliminations and never formed at large sizes.

use super::block::Block;
use super::elimination::Elimination;
use super::model::Model;
use super::objective::Objective;
use super::preconditioner::Preconditioner;
use crate::numeric::vector::{add_scaled, dot, scale};
use crate::runtime::parallel;
use crate::{Result, Watch};

const MOST_STEPS: usize = 300;
/// Every solve cuts its squared error to this share, however small that was.
const LEAST_GAIN: f64 = 1e-2;

/// What a solve may leave, as squared norms.
#[derive(Clone, Copy)]
pub struct Accuracy {
    /// The step's error in the matrix's own norm, which has the units of the objective.
    pub energy: f64,
    /// The dual residual that the step would leave. The energy is blind to it along stiff rows.
    pub residual: f64,
    /// The steps for which a solve chases `residual`, which rounding may put out of reach.
    pub persistence: usize,
}

pub struct System<'a> {
    pub model: &'a Model,
    pub parts: &'a [(Block, Elimination)],
    pub objective: &'a Objective<'a>,
    pub preconditioner: &'a Preconditioner,
}

/// Sums what each block adds to a vector over the values. The ground does not move.
pub fn total(model: &Model, shares: impl IntoIterator<Item = Vec<f64>>) -> Vec<f64> {
    let mut shares = shares.into_iter();
    let mut sum = shares.next().unwrap_or_else(|| vec![0.0; model.values()]);
    shares.for_each(|share| add_scaled(&mut sum, 1.0, &share));
    sum[model.ground()] = 0.0;
    sum
}

impl System<'_> {
    fn force<const AIMED: bool>(&self, step: &[f64]) -> Vec<f64> {
        let shares = parallel::map(0..=self.parts.len(), |part| {
            let mut force = vec![0.0; step.len()];
            match self.parts.get(part) {
                Some((block, elimination)) => {
                    elimination.add_force::<AIMED>(block, step, &mut force)
                }
                None => self.objective.add_force(step, AIMED, &mut force),
            }
            force
        });
        total(self.model, shares)
    }

    /// Improves `step`, which may hold a guess.
    pub fn solve(
        &self,
        dual_residual: &[f64],
        step: &mut [f64],
        accuracy: Accuracy,
        watch: &Watch,
    ) -> Result<()> {
        let mut residual = self.force::<true>(step);
        add_scaled(&mut residual, -1.0, dual_residual);
        let (mut direction, mut last_energy, mut goal) =
            (vec![0.0; step.len()], 1.0, accuracy.energy);
        for count in 0..MOST_STEPS {
            watch.check()?;
            let smoothed = self.preconditioner.solve(&residual);
            let energy = dot(&residual, &smoothed);
            if count == 0 {
                goal = goal.min(energy * LEAST_GAIN).max(energy * 1e-20);
            }
            let is_small = count >= accuracy.persistence
                || self.objective.squared_size(&residual) <= accuracy.residual;
            if energy <= goal && is_small || energy.is_nan() || energy <= 0.0 {
                break;
            }
            scale(&mut direction, energy / last_energy);
            add_scaled(&mut direction, 1.0, &smoothed);
            let force = self.force::<false>(&direction);
            let curvature = -dot(&direction, &force);
            if curvature <= 0.0 {
                break;
            }
            add_scaled(step, energy / curvature, &direction);
            add_scaled(&mut residual, energy / curvature, &force);
            last_energy = energy;
        }
        Ok(())
    }
}
