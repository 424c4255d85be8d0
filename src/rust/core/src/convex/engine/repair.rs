//! Moves one plane's slope under the points that it violates, while the values stay as they are.
//!
//! Late in a run most violations come from slopes on the hull, which few rows hold. Each would cost
//! whole iterations to find its rows a few at a time, though it hardly bears on the values.

use super::block::Block;
use super::elimination::Elimination;
use super::scan::{self, Scan, Violations};
use crate::numeric::vector::{add_scaled, scale};
use crate::{Result, Watch};

/// What the repairs of one iteration share.
pub struct Repair<'a> {
    /// At the present values.
    pub scan: Scan<'a>,
    pub mu: f64,
    /// A step of zero in the values.
    pub no_step: Vec<f64>,
    pub watch: &'a Watch<'a>,
}

impl Repair<'_> {
    /// Takes a block of one plane. Returns it with as many rows as it could be moved under, and
    /// what it violates then; or nothing, if it could not be moved. `scratch` is over the values.
    pub fn run(
        &self,
        mut plane: Block,
        scratch: &mut [f64],
    ) -> Result<Option<(Block, Violations)>> {
        let (Scan { model, values, .. }, mut elimination) = (self.scan, Elimination::default());
        let mut budget = model.tuning.repair_budget * self.mu.sqrt() / plane.units[0];
        let mut repaired = None;
        for _ in 0..model.tuning.repair_rounds {
            plane.measure(model, values, scratch);
            // A slight residual is the values' to remove.
            let slight = self.slight(&plane, 0);
            plane.residual.iter_mut().filter(|r| **r <= slight).for_each(|r| *r = 0.0);
            if !self.remove_residuals(&mut plane, &mut elimination, &mut budget)? {
                break;
            }
            let found =
                self.scan.violations(&plane, &plane.slopes, |_| true, self.watch)?.remove(0);
            if found.is_empty() {
                return Ok(Some((plane, found)));
            }
            let points = found.iter().map(|item| item.1).collect();
            scan::admit(model, &mut plane, &[points], values, self.mu);
            repaired = Some((plane.clone(), found));
        }
        Ok(repaired)
    }

    /// Whether a plane violates one of its rows, and by more than a slight residual.
    pub fn is_needed(&self, block: &Block, local: usize) -> bool {
        let (slight, margin) = (self.slight(block, local), self.scan.margin);
        block.rows_of(local).any(|r| block.residual[r] > slight.max(block.rows.slack[r] + margin))
    }

    fn slight(&self, block: &Block, local: usize) -> f64 {
        self.scan.model.tuning.slight_residual * self.mu.sqrt() * block.units[local]
    }

    /// Newton's method on the plane's own rows, which keeps each row's complementarity. The values'
    /// stationarity suffers as the multipliers move, so that comes out of `budget`. Says whether
    /// the residuals are gone.
    fn remove_residuals(
        &self,
        plane: &mut Block,
        elimination: &mut Elimination,
        budget: &mut f64,
    ) -> Result<bool> {
        let (model, first, rows) = (self.scan.model, plane.rows.clone(), plane.rows_of(0));
        let ridge = plane.ridge[0] * self.mu;
        let mut stationarity = plane.slope_residual.at(0).to_vec();
        add_scaled(&mut stationarity, ridge, plane.slopes.at(0));
        for _ in 0..model.tuning.repair_steps {
            if let Some(radii) = &model.ball {
                plane.balls[0].measure(radii, plane.slopes.at(0), plane.slope_residual.at_mut(0));
            }
            plane.slope_residual.at_mut(0).copy_from_slice(&stationarity);
            add_scaled(plane.slope_residual.at_mut(0), -ridge, plane.slopes.at(0));
            elimination.factor(model, plane, self.mu, self.watch)?;
            elimination.keep_complementarity(model, plane, &first);
            elimination.complete(model, plane, &self.no_step);
            elimination.accept_trial(plane);
            let step = &elimination.step;
            let limit = plane
                .balls
                .first()
                .map_or(2.0, |ball| model.tuning.to_the_cone * ball.longest_step(&ball.step, 2.0));
            let longest = plane.rows.longest_step(&step.rows, limit);
            let length = (model.tuning.to_the_boundary * longest).min(1.0);
            add_scaled(&mut plane.rows.slack, length, &step.rows.slack);
            add_scaled(&mut plane.rows.multiplier, length, &step.rows.multiplier);
            add_scaled(plane.slopes.at_mut(0), length, &step.slopes);
            plane.balls.iter_mut().for_each(|ball| ball.advance(&model.tuning, length));
            scale(&mut plane.residual, 1.0 - length);
            scale(&mut stationarity, 1.0 - length);
            let moved = |r: usize| (plane.rows.multiplier[r] - first.multiplier[r]).abs();
            let left = *budget - (model.rows_on_slope()..rows.end).map(moved).sum::<f64>();
            if left.is_nan() || left < 0.0 {
                break;
            } else if length == 1.0 {
                *budget = left;
                return Ok(true);
            }
        }
        Ok(false)
    }
}
