//! How the fitted values move with the responses, from the Newton system at the optimum.

use faer::MatRef;

use super::super::newton::Accuracy;
use super::super::orthant::Target;
use super::Iterate;
use crate::Result;
use crate::numeric::vector::dot;
use crate::runtime::parallel;

/// Newton steps toward the central path, before a derivative is taken.
const CENTRING_STEPS: usize = 4;

impl Iterate<'_> {
    /// See `engine::derivatives`. The residuals must have been measured.
    pub fn derivatives(&mut self, directions: MatRef<f64>) -> Result<Vec<Vec<f64>>> {
        let (model, watch, (complementarity, mu)) =
            (self.model, self.watch, self.complementarity());
        let within = |energy: f64| Accuracy { energy, residual: f64::INFINITY, residual_steps: 0 };
        // A cone's scaling has the cone's curvature only on the central path.
        for _ in 0..if model.ball.is_some() { CENTRING_STEPS } else { 0 } {
            self.factor(false)?;
            let (target, energy) = (Target::Mehrotra { mu, weight: 0.0 }, 1e-4 * complementarity);
            let length = self.try_direction(target, within(energy), model.tuning.last_allowance)?;
            self.accept_direction();
            self.advance(model.tuning.to_the_boundary * length, 0.1 * mu);
            self.measure();
        }
        self.factor(false)?;
        self.objective.take_exact_curvature(&self.values);
        let (system, weights) = (self.system(), &model.observations.weights);
        let rows = || system.objective.jacobian.outer_iterator().take(weights.len());
        parallel::gather(directions.ncols(), 1, watch, |place| {
            watch.report(place.start as f64 / directions.ncols() as f64);
            let direction: Vec<f64> = directions.col(place.start).iter().copied().collect();
            let scores: Vec<f64> = direction.iter().zip(weights).map(|(d, w)| d * w).collect();
            let (mut rhs, mut step) = (vec![0.0; model.values()], vec![0.0; model.values()]);
            for (row, score) in rows().zip(&scores) {
                row.iter().for_each(|(k, entry)| rhs[k] += entry * score);
            }
            system.remove(rhs, &mut step, within(1e-11 * dot(&scores, &direction)), watch)?;
            Ok(vec![rows().map(|row| row.iter().map(|(k, entry)| entry * step[k]).sum()).collect()])
        })
    }
}
