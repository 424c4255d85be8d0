//! The ways a computation can fail. Callers turn these into their own messages.

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("interrupted")]
    Interrupted,
    #[error("needs {needed} bytes of memory, and the limit is {limit}")]
    Memory { needed: f64, limit: f64 },
    #[error("the constraints are inconsistent")]
    Infeasible,
    #[error("the matrix is not positive definite")]
    NotPositiveDefinite,
    #[error("the graph has a cycle through nodes {0:?}")]
    Cycle(Vec<usize>),
    #[error("the order puts node {later} before its predecessor {earlier}")]
    NotTopological { earlier: usize, later: usize },
    #[error("{0}")]
    Numerical(&'static str),
}

pub type Result<T> = std::result::Result<T, Error>;
