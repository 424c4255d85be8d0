//! Keshvari's penalised concave least squares: problem (4), and its dual (6) or (8).
//!
//! The paper makes the shape constraints equalities with slacks, solves the first observation's
//! block of them for the residuals, and charges `M² / 2` for each squared violation of the others.
//! So the answer depends on `M` and on which observation comes first.

mod answer;
mod literal;
mod structured;

pub use answer::Penalised;

use super::{Problem, Settings};
use crate::numeric::vector::{centre_and_spread, squared_distance};
use crate::{Result, Status, Watch};

/// The share by which a literal objective may exceed the structured one and still be optimal.
const AGREEMENT: f64 = 1e-5;

/// How the penalised problem is solved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Eliminates the slacks, and solves (4) and its dual together on the convex engine.
    Structured,
    /// Hands (4) to a general solver.
    LiteralPrimal,
    /// Hands (6) or (8) to a general solver.
    LiteralDual,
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
    let structured = structured::solve(problem, penalty, with_dual, Settings::default(), watch)?;
    if method == Method::Structured {
        return Ok(structured);
    }
    // On badly scaled data the general solver can call a poor point optimal, so its objective is
    // held against the structured one, which costs next to nothing at these sizes.
    let objective = |found: &Penalised| {
        squared_distance(problem.y, &found.values)
            + 0.5 * penalty * penalty * found.squared_violation
    };
    let unit = centre_and_spread(problem.y.iter().copied()).1;
    let attempt = |by_dual: bool| {
        let mut found = literal::solve(problem, penalty, by_dual, with_dual, watch)?;
        let excess =
            (objective(&found) - objective(&structured)) / (unit * unit + objective(&structured));
        if excess > AGREEMENT {
            (found.certificate.status, found.certificate.gap) = (Status::Stalled, excess);
        }
        Ok(found)
    };
    // Either problem's solution gives both, so one stands in when the other stalls.
    let first: Penalised = attempt(method == Method::LiteralDual)?;
    if first.certificate.status == Status::Optimal {
        return Ok(first);
    }
    let other = attempt(method != Method::LiteralDual)?;
    Ok(if other.certificate.status == Status::Optimal { other } else { first })
}
