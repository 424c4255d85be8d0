//! The ways a computation can fail. Callers turn these into their own messages.

/// Why a computation gave no answer.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// The caller asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// The work was refused for its size.
    #[error("needs {needed} bytes of memory, and the limit is {limit}")]
    Memory {
        /// In bytes.
        needed: f64,
        /// In bytes.
        limit: f64,
    },
    /// No point meets all the constraints.
    #[error("the constraints are inconsistent")]
    Infeasible,
    /// A Cholesky factor does not exist.
    #[error("the matrix is not positive definite")]
    NotPositiveDefinite,
    /// The edges are no order: these nodes form a cycle.
    #[error("the graph has a cycle through nodes {0:?}")]
    Cycle(Vec<usize>),
    /// A given order of treatment goes against an edge.
    #[error("the order puts node {later} before its predecessor {earlier}")]
    NotTopological {
        /// The edge's lower node.
        earlier: usize,
        /// The edge's higher node.
        later: usize,
    },
    /// One observation's lower bound exceeds the upper bound of another that is at or above it.
    #[error("the lower bound of row {below} exceeds the upper bound of row {above}")]
    CrossedBounds {
        /// The row whose lower bound is too high.
        below: usize,
        /// The row whose upper bound is too low.
        above: usize,
    },
    /// Rounding defeated a solver, in the way described.
    #[error("{0}")]
    Numerical(&'static str),
}

/// A result of this crate.
pub type Result<T> = std::result::Result<T, Error>;
