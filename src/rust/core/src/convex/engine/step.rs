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
/// The products fall at most to the sum of the planes' violations, so that they do not outrun the
/// working set, but they may always fall to this share.
const MOST_CENTRING: f64 = 0.5;
const LEAST_CENTRING: f64 = 0.1;
/// The products stay above this share of the logarithms' last move. An iterate that still has far
/// to go would otherwise jam against the next row that it meets.
const TRAVEL: f64 = 0.1;
/// The run is near its end once the products and the violation are within this factor of their goals.
const NEAR_THE_END: f64 = 50.0;
/// The steps for which conjugate gradients chase the dual residual, before that and after. What
/// they leave along stiff rows costs the next step almost nothing, so it matters only at the end.
const PERSISTENCE: [usize; 2] = [3, 200];
const MOST_CORRECTORS: usize = 3;
/// A direction's error may cost this share of the products.
const ENERGY: f64 = 0.01;
/// The products stay above this share of the gap, and of its goal.
const LEAST_PRODUCTS: f64 = 1e-3;
const TO_THE_BOUNDARY: f64 = 0.99;

/// The measures at which the run stops.
#[derive(Clone, Copy)]
pub struct Goals {
    pub gap: f64,
    pub violation: f64,
    pub dual_residual: f64,
}

pub struct Stepper {
    daring: f64,
    steps: usize,
    last: Option<Measures>,
    /// How far the last step took the logarithms.
    travel: f64,
}

impl Stepper {
    pub fn new() -> Self {
        Self { daring: FIRST_DARING, steps: 0, last: None, travel: 0.0 }
    }

    /// Returns how much further along its direction the products would vanish.
    pub fn step(
        &mut self,
        iterate: &mut Iterate,
        measures: &Measures,
        findings: Findings,
        goals: Goals,
    ) -> Result<f64> {
        let is_setback = |last: Measures| measures.gap > last.gap;
        self.steps += 1;
        if self.last.replace(*measures).is_some_and(is_setback) && self.steps > WARM_UP {
            self.daring *= 0.7;
        }
        let (products, mean_product) = iterate.products();
        let is_ending = products <= NEAR_THE_END * goals.gap
            && findings.violation <= NEAR_THE_END * goals.violation;
        let rough = Accuracy { energy: ENERGY * products, residual: f64::INFINITY, persistence: 0 };
        let wanted = (0.3 * goals.dual_residual / measures.dual_residual).powi(2);
        let accuracy = Accuracy {
            residual: measures.squared_dual_residual
                * if is_ending { wanted.clamp(1e-5, 0.05) } else { 0.05 },
            persistence: PERSISTENCE[usize::from(is_ending)],
            ..rough
        };
        iterate.factor()?;
        let predicted = iterate.try_direction(Aim::Predict, rough, self.daring)?;
        iterate.accept_direction();

        let centring = (iterate.products_after(predicted) / products)
            .powi(2)
            .max((findings.total / products).clamp(LEAST_CENTRING, MOST_CENTRING))
            .max(TRAVEL * self.travel / products)
            // Any less would only harm the conditioning.
            .max((LEAST_PRODUCTS * measures.gap / products).min(MOST_CENTRING))
            .max(LEAST_PRODUCTS * goals.gap / products)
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
        self.travel = iterate.advance(TO_THE_BOUNDARY * length, 0.1 * expected);
        Ok(expected / (mean_product - product).max(f64::MIN_POSITIVE))
    }
}
