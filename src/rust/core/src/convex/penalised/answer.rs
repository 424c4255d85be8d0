//! What both methods return.

use crate::convex::Certificate;
use crate::numeric::points::Points;

/// The answer to the penalised problem.
pub struct Penalised {
    /// The fitted value of each observation.
    pub values: Vec<f64>,
    /// One for each observation.
    pub slopes: Points,
    /// The sum of the squared violations: `ψ' V ψ`.
    pub squared_violation: f64,
    /// The dual solution `w = F ψ`, if it was asked for: `n` blocks of `n`.
    pub dual: Option<Vec<f64>>,
    /// How close this is to the penalised optimum.
    pub certificate: Certificate,
}
