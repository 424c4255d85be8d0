//! The monotone direction of a predictor.

/// How a function may move as one predictor rises.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// Either way.
    Free,
    /// It never falls.
    Increasing,
    /// It never rises.
    Decreasing,
}

impl Direction {
    pub(crate) fn sign(self) -> f64 {
        match self {
            Self::Free => 0.0,
            Self::Increasing => 1.0,
            Self::Decreasing => -1.0,
        }
    }

    /// The direction of the same function's negative.
    pub fn opposite(self) -> Self {
        match self {
            Self::Free => Self::Free,
            Self::Increasing => Self::Decreasing,
            Self::Decreasing => Self::Increasing,
        }
    }
}
