//! Bounds on fitted values: rows with no part in the slopes.

use crate::convex::Sense;

/// How a sum of `terms`, each a value's index and its factor, compares with `level`. The first
/// term is a plane's height.
///
/// Where the observations are logarithmic, the fit is the first term times the exponential of the
/// others. The row is then `first − level · exp(−others)`, which is linear if there are no others.
#[derive(Debug, Clone)]
pub struct Bound {
    pub terms: Vec<(usize, f64)>,
    pub sense: Sense,
    pub level: f64,
}

impl Bound {
    /// The excess over the bound, and the factor that the terms after the first have in its derivative.
    pub fn excess(&self, values: &[f64], logarithmic: bool) -> (f64, f64) {
        let mut terms = self.terms.iter().map(|&(k, entry)| entry * values[k]);
        let (first, others) = (terms.next().unwrap_or(0.0), terms.sum::<f64>());
        if logarithmic {
            let level = self.level * (-others).exp();
            (first - level, level)
        } else {
            (first + others - self.level, 1.0)
        }
    }

    pub fn violation(&self, values: &[f64], logarithmic: bool) -> f64 {
        self.sense.violation(self.excess(values, logarithmic).0)
    }

    /// The linear bound that agrees with this one to first order at `values`.
    pub fn tangent(&self, values: &[f64], logarithmic: bool) -> Self {
        let (excess, factor) = self.excess(values, logarithmic);
        let mut terms = self.terms.clone();
        terms[1..].iter_mut().for_each(|term| term.1 *= factor);
        let level = terms.iter().map(|&(k, entry)| entry * values[k]).sum::<f64>() - excess;
        Self { terms, sense: self.sense, level }
    }
}
