//! The monotone direction of a predictor.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Free,
    Increasing,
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
}
