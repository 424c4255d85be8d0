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

/// The values that make one parallel job.
const JOB: usize = 4096;

/// What a solve may leave, as squared norms.
#[derive(Clone, Copy)]
pub struct Accuracy {
    /// The step's error in the matrix's own norm, which has the units of the objective.
    pub energy: f64,
    /// The dual residual that the step would leave. The energy is blind to it along strong rows.
    pub residual: f64,
    /// The steps for which a solve chases `residual`, which rounding may put out of reach.
    pub residual_steps: usize,
}

pub struct System<'a> {
    pub model: &'a Model,
    pub blocks: &'a [(Block, Elimination)],
    pub objective: &'a Objective<'a>,
    pub preconditioner: &'a Preconditioner,
}

/// Sums what each block adds to a vector over the values. The ground does not move.
pub fn total(model: &Model, mut shares: Vec<Vec<f64>>) -> Vec<f64> {
    let mut sum = shares.swap_remove(0);
    parallel::map(sum.chunks_mut(JOB).enumerate(), |(k, piece)| {
        shares.iter().for_each(|share| add_scaled(piece, 1.0, &share[k * JOB..]))
    });
    sum[model.ground()] = 0.0;
    sum
}

impl System<'_> {
    /// `rhs − S · step` without the dual residual, or `−S · step` alone.
    pub fn residual<const WITH_RHS: bool>(&self, step: &[f64]) -> Vec<f64> {
        let shares = parallel::map(0..=self.blocks.len(), |part| {
            let mut residual = vec![0.0; step.len()];
            match self.blocks.get(part) {
                Some((block, elimination)) => {
                    elimination.add_residual::<WITH_RHS>(block, step, &mut residual)
                }
                None => self.objective.add_residual(step, WITH_RHS, &mut residual),
            }
            residual
        });
        total(self.model, shares)
    }

    /// Improves `step`, which may hold a guess. Returns the number of steps.
    pub fn solve(
        &self,
        dual_residual: &[f64],
        step: &mut [f64],
        accuracy: Accuracy,
        watch: &Watch,
    ) -> Result<usize> {
        let mut residual = self.residual::<true>(step);
        add_scaled(&mut residual, -1.0, dual_residual);
        self.remove(residual, step, accuracy, watch)
    }

    /// Adds `S⁻¹ · residual` to `step`.
    pub fn remove(
        &self,
        mut residual: Vec<f64>,
        step: &mut [f64],
        accuracy: Accuracy,
        watch: &Watch,
    ) -> Result<usize> {
        let (mut direction, mut last_energy, mut goal) =
            (vec![0.0; step.len()], 1.0, accuracy.energy);
        for count in 0..self.model.tuning.most_cg_steps {
            watch.check()?;
            let smoothed = self.preconditioner.solve(&residual);
            let energy = dot(&residual, &smoothed);
            if count == 0 {
                goal = goal.min(energy * self.model.tuning.least_cg_gain).max(energy * 1e-20);
            }
            let is_small = count >= accuracy.residual_steps
                || self.objective.squared_size(&residual) <= accuracy.residual;
            if energy <= goal && is_small || energy.is_nan() || energy <= 0.0 {
                return Ok(count);
            }
            scale(&mut direction, energy / last_energy);
            add_scaled(&mut direction, 1.0, &smoothed);
            let change = self.residual::<false>(&direction);
            let curvature = -dot(&direction, &change);
            if curvature <= 0.0 {
                return Ok(count);
            }
            add_scaled(step, energy / curvature, &direction);
            add_scaled(&mut residual, energy / curvature, &change);
            last_energy = energy;
        }
        Ok(self.model.tuning.most_cg_steps)
    }
}
