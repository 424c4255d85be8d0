//! The standardised problem that the engine solves.
//!
//! The unknowns are a slope `ξ_j` for each plane, and a vector of *values*. The values are, in
//! order: the height `θ_j` of each plane at its own point; in the penalised problem, a second
//! height for each point; the *ground*, which stays 0; and the linear coefficients. A pair's row is
//!
//! `slack = value[support of i] − θ_j − (x_i − x_j) · ξ_j + softness · multiplier ≥ 0`.

use sprs::CsMat;

use crate::convex::Loss;
use crate::numeric::points::Points;

pub struct Model {
    /// One for each plane. Neighbours in space should be near in this order, for the cache.
    pub points: Points,
    /// The coordinates of the slope that have a sign, and their signs.
    pub signs: Vec<(usize, f64)>,
    /// If present, `Σ (ball[k] ξ_k)² ≤ 1` for every slope.
    pub ball: Option<Vec<f64>>,
    pub through_origin: bool,
    pub penalty: Option<Penalty>,
    pub observations: Observations,
    /// The values to start from.
    pub start: Vec<f64>,
}

/// Keshvari's relaxation: a violation `v` costs `v² / (2 softness)`, except in the pairs that
/// involve the first observation.
#[derive(Clone, Copy)]
pub struct Penalty {
    pub first: usize,
    pub softness: f64,
}

/// The residuals are `response − design · values`.
pub struct Observations {
    /// In rows. Each row's first entry belongs to a plane's height.
    pub design: CsMat<f64>,
    pub response: Vec<f64>,
    pub weights: Vec<f64>,
    pub loss: Loss,
    /// The first term of each row enters by its logarithm.
    pub logarithmic: bool,
}

impl Model {
    pub fn planes(&self) -> usize {
        self.points.count()
    }

    pub fn dim(&self) -> usize {
        self.points.dim()
    }

    pub fn values(&self) -> usize {
        self.start.len()
    }

    #[inline(always)]
    pub fn ground(&self) -> usize {
        self.planes() * if self.penalty.is_some() { 2 } else { 1 }
    }

    /// The value that every plane must stay under at a point.
    #[inline(always)]
    pub fn support(&self, point: usize) -> usize {
        match self.penalty {
            Some(penalty) if point != penalty.first => self.planes() + point,
            _ => point,
        }
    }

    /// The point where a support stands.
    #[inline(always)]
    pub fn point_of(&self, support: usize) -> usize {
        if support < self.planes() { support } else { support - self.planes() }
    }

    #[inline(always)]
    pub fn softness(&self, plane: usize, support: usize) -> f64 {
        match self.penalty {
            Some(Penalty { first, softness }) if plane != first && support != first => softness,
            _ => 0.0,
        }
    }

    /// The observations of the data. In the penalised problem, as many again tie the second heights.
    pub fn fitted_rows(&self) -> usize {
        if self.penalty.is_some() { self.planes() } else { self.observations.response.len() }
    }

    /// How many rows open each plane's list and never leave it: the signs, then the origin.
    pub fn fixed_rows(&self) -> usize {
        self.signs.len() + usize::from(self.through_origin)
    }

    /// The bytes that the engine needs with this many rows in its working set.
    pub fn memory(&self, rows: usize) -> f64 {
        let dim = self.dim();
        (rows * (150 + 12 * dim.next_multiple_of(4))) as f64
            + (self.planes() * (400 + 24 * dim * dim)) as f64
    }

    pub fn support_heights(&self, values: &[f64]) -> Vec<f64> {
        (0..self.planes()).map(|point| values[self.support(point)]).collect()
    }
}
