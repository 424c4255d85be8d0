//! Keshvari's penalised concave least squares: problem (4), and its dual (6) or (8).
//!
//! The paper makes the shape constraints equalities with slacks, solves the first observation's
//! block of them for the residuals, and charges `M² / 2` for each squared violation of the others.
//! So the answer depends on `M` and on which observation comes first.

mod literal;
mod structured;

use super::{Certificate, Problem, Settings};
use crate::points::Points;
use crate::{Result, Status, Watch};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Eliminates the slacks, and solves (4) and its dual together on the convex engine.
    Structured,
    /// Hands (4) to a general solver.
    LiteralPrimal,
    /// Hands (6) or (8) to a general solver.
    LiteralDual,
}

pub struct Penalised {
    pub values: Vec<f64>,
    /// One for each observation.
    pub slopes: Points,
    /// The sum of the squared violations: `ψ' V ψ`.
    pub squared_violation: f64,
    /// The dual solution `w = F ψ`, if it was asked for: `n` blocks of `n`.
    pub dual: Option<Vec<f64>>,
    pub certificate: Certificate,
}

/// Uses the problem's data, curvature and directions. `penalty` is the paper's `M`, and finite.
pub fn solve(
    problem: &Problem,
    penalty: f64,
    method: Method,
    with_dual: bool,
    watch: &Watch,
) -> Result<Penalised> {
    if with_dual {
        watch.reserve(16.0 * (problem.y.len() as f64).powi(2))?;
    }
    match method {
        Method::Structured => {
            structured::solve(problem, penalty, with_dual, Settings::default(), watch)
        }
        _ => {
            // Either problem's solution gives both, so one stands in when the other stalls.
            let first =
                literal::solve(problem, penalty, method == Method::LiteralDual, with_dual, watch)?;
            if first.certificate.status == Status::Optimal {
                return Ok(first);
            }
            let other =
                literal::solve(problem, penalty, method != Method::LiteralDual, with_dual, watch)?;
            Ok(if other.certificate.status == Status::Optimal { other } else { first })
        }
    }
}
