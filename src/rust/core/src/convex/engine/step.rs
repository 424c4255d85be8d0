//! One step: Mehrotra's predictor and corrector, then Gondzio's correctors while they lengthen it.
//!
//! In a large problem a few rows always block the step early. So the step may overshoot a small
//! number of them, which are then held inside the orthant. The allowance shrinks whenever it does
//! harm, toward the textbook method.

use super::iterate::{Iterate, Measures};
use super::newton::Accuracy;
use super::orthant::Aim;
use super::scan::Findings;
use crate::Result;

/// The rows that a step may overshoot at first, in a small problem and in a large one: see
/// `Iterate::try_direction`.
const DARING: [f64; 2] = [0.2, 0.1];
/// With more planes than this the textbook method crawls, so the allowance grows back after a setback.
const LARGE: usize = 1000;
/// The first iterations, in which the working set is still being found and setbacks mean nothing.
const WARM_UP: usize = 5;
/// The products fall at most to what the planes' violations cost, so that they do not outrun the
/// working set, but they may always fall to this share.
const MOST_CENTRING: f64 = 0.5;
const LEAST_CENTRING: f64 = 0.1;
/// The products stay above this share of the logarithms' last move. An iterate that still has far
/// to go would otherwise jam against the next row that it meets.
const TRAVEL: f64 = 0.1;
/// They stay above this share of the gap, and of its goal. Less would only harm the conditioning.
const LEAST_PRODUCTS: f64 = 1e-3;
/// The run is near its end once the gap is within this factor of its goal.
const NEAR_THE_END: f64 = 50.0;
/// The steps for which conjugate gradients chase the dual residual: before the end, near it, and
/// once the working set is complete too. What they leave along stiff rows costs the next step
/// almost nothing, so it matters only in a step that may be the last.
const PERSISTENCE: [usize; 3] = [3, 8, 200];
const MOST_CORRECTORS: usize = 3;
/// A step of this length needs no corrector.
const LONG: f64 = 0.9;
/// A direction's error may cost this share of the products.
const ENERGY: f64 = 0.01;
const TO_THE_BOUNDARY: f64 = 0.99;

/// The measures at which the run stops.
#[derive(Clone, Copy)]
pub struct Goals {
    pub gap: f64,
    pub violation: f64,
    pub dual_residual: f64,
}

pub struct Stepper {
    is_large: bool,
    daring: f64,
    steps: usize,
    last_gap: f64,
    /// How far the last step took the logarithms.
    travel: f64,
}

impl Stepper {
    pub fn new(planes: usize) -> Self {
        let is_large = planes > LARGE;
        Self {
            is_large,
            daring: DARING[usize::from(is_large)],
            steps: 0,
            last_gap: f64::INFINITY,
            travel: 0.0,
        }
    }

    /// Returns how much further along its direction the products would vanish.
    pub fn step(
        &mut self,
        iterate: &mut Iterate,
        measures: &Measures,
        findings: Findings,
        goals: Goals,
    ) -> Result<f64> {
        let gap = measures.primal_gap;
        self.steps += 1;
        if gap > std::mem::replace(&mut self.last_gap, gap) && self.steps > WARM_UP {
            self.daring *= 0.7;
        } else if self.is_large {
            self.daring = (1.2 * self.daring).min(DARING[1]);
        }
        let (products, mean_product) = iterate.products();
        let rough = Accuracy { energy: ENERGY * products, residual: f64::INFINITY, persistence: 0 };
        let chasing = |share: f64, persistence: usize| Accuracy {
            residual: share * measures.squared_dual_residual,
            persistence,
            ..rough
        };
        let is_complete = findings.violation <= NEAR_THE_END * goals.violation;
        let wanted = (0.3 * goals.dual_residual / measures.dual_residual).powi(2);
        let fine = chasing(wanted.clamp(1e-5, 0.05), PERSISTENCE[1 + usize::from(is_complete)]);
        let is_nearly_solved = gap <= goals.gap && findings.violation <= goals.violation;
        let accuracy = if is_nearly_solved { fine } else { chasing(0.05, PERSISTENCE[0]) };

        // The last violations are mostly of loose slopes on the hull, which hardly change the matrix.
        // So if nothing else is left, the products stay as they are, and a costly factor serves again.
        let is_holding = iterate.has_costly_factor()
            && measures.gap <= goals.gap
            && measures.dual_residual <= goals.dual_residual;
        let least_centring = (findings.total / products)
            .max(LEAST_PRODUCTS * gap / products)
            .clamp(LEAST_CENTRING, MOST_CENTRING)
            .max(TRAVEL * self.travel / products)
            .max(LEAST_PRODUCTS * goals.gap / products)
            .clamp(f64::from(is_holding), 1.0);
        iterate.factor(is_holding)?;
        // Where the products must stay as they are, a predictor that aimed at 0 would mislead.
        let aim = Aim::Correct { product: least_centring.powi(3) * mean_product, weight: 0.0 };
        let predicted = iterate.try_direction(aim, rough, self.daring)?;
        iterate.accept_direction();

        let centring = (iterate.products_after(predicted) / products).powi(2);
        let product = centring.max(least_centring).min(1.0) * mean_product;
        let mut length = self.correct(iterate, product, predicted, accuracy)?;
        if length >= LONG && gap <= NEAR_THE_END * goals.gap && !is_nearly_solved {
            length = iterate.refine_direction(fine, self.daring)?;
            iterate.accept_direction();
        }
        let expected = mean_product + length * (product - mean_product);
        self.travel = iterate.advance(TO_THE_BOUNDARY * length, 0.1 * expected);
        Ok(expected / (mean_product - product).max(f64::MIN_POSITIVE))
    }

    /// Accepts correctors toward `product`, and returns the step's length. If that is `LONG`, the
    /// last aim was the accepted one.
    fn correct(
        &self,
        iterate: &mut Iterate,
        product: f64,
        predicted: f64,
        accuracy: Accuracy,
    ) -> Result<f64> {
        let aim = Aim::Correct { product, weight: predicted };
        let mut length = iterate.try_direction(aim, accuracy, self.daring)?;
        iterate.accept_direction();
        for _ in 0..MOST_CORRECTORS {
            if length >= LONG {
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
            if longer < 1.1 * std::mem::replace(&mut length, longer) {
                break;
            }
        }
        Ok(length)
    }
}
