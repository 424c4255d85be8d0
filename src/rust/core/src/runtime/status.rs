//! How an iterative solver ended.

/// Whether an answer is the optimum, and if not, why the solver stopped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// Every optimality measure met its tolerance.
    Optimal,
    /// The iterations ran out first.
    IterationLimit,
    /// Rounding stopped progress short of the tolerance.
    Stalled,
    /// The design varies in a direction that rounding hides from the solver.
    LostRank,
}
