//! One step: Mehrotra's predictor and corrector, then Gondzio's correctors while they lengthen it.
//!
//! In a large problem a few rows always block the step early. So the step may overshoot a small
//! number of them, which are then held inside the orthant. That saves about a third of the
//! iterations. The allowance shrinks whenever it does harm, toward the textbook method.

use super::iterate::{Iterate, Measures};
use super::newton::Accuracy;
use super::orthant::Aim;
use super::scan::Findings;
use crate::Result;

/// The rows that a step may overshoot at first, as a share of the planes.
const FIRST_DARING: f64 = 0.05;
/// The first iterations, in which the working set is still being found and setbacks mean nothing.
const WARM_UP: usize = 5;
/// While more than this share of the planes gain rows, the products fall by at most half, so that
/// they do not outrun the working set.
const UNSETTLED: f64 = 0.002;
const MOST_CORRECTORS: usize = 3;
const TO_THE_BOUNDARY: f64 = 0.99;

pub struct Stepper {
    daring: f64,
    steps: usize,
    last: Option<Measures>,
}

impl Stepper {
    pub fn new() -> Self {
        Self { daring: FIRST_DARING, steps: 0, last: None }
    }

    pub fn step(
        &mut self,
        iterate: &mut Iterate,
        measures: &Measures,
        findings: Findings,
        gap_goal: f64,
    ) -> Result<()> {
        let is_setback = |last: Measures| {
            measures.gap > last.gap || measures.dual_residual > 1.5 * last.dual_residual
        };
        self.steps += 1;
        if self.last.replace(*measures).is_some_and(is_setback) && self.steps > WARM_UP {
            self.daring *= 0.7;
        }
        let (products, mean_product) = iterate.products();
        let rough = Accuracy { energy: 0.01 * products, residual: f64::INFINITY };
        let accuracy = Accuracy { residual: 0.05 * measures.squared_dual_residual, ..rough };
        iterate.factor()?;
        let predicted = iterate.try_direction(Aim::Predict, rough, self.daring)?;
        iterate.accept_direction();

        let centring = (iterate.products_after(predicted) / products)
            .powi(2)
            .max(if findings.share_of_planes > UNSETTLED { 0.5 } else { 0.05 })
            // Products far under the rest of the gap, or under its goal, only harm the conditioning.
            .max((0.01 * measures.gap / products).min(0.5))
            .max(0.1 * gap_goal / measures.gap)
            .min(1.0);
        let product = centring * mean_product;
        let mut length = iterate.try_direction(
            Aim::Correct { product, weight: predicted },
            accuracy,
            self.daring,
        )?;
        iterate.accept_direction();
        for _ in 0..MOST_CORRECTORS {
            if length >= 0.9 {
                break;
            }
            let aim = Aim::Centre {
                length: (1.5 * length + 0.2).min(1.0),
                low: 0.1 * product,
                high: 10.0 * product,
            };
            let longer = iterate.try_direction(aim, accuracy, self.daring)?;
            if longer < 1.02 * length {
                break;
            }
            iterate.accept_direction();
            length = longer;
        }
        let expected = mean_product + length * (product - mean_product);
        iterate.advance(TO_THE_BOUNDARY * length, 0.1 * expected);
        Ok(())
    }
}
