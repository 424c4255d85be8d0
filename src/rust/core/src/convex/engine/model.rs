//! The standardised problem that the engine solves.
//!
//! The unknowns are a slope `ξ_j` for each plane, and a vector of *values*. The values are, in
//! order: the height `θ_j` of each plane at its own point; in the penalised problem, a second
//! height for each point; the *ground*, which stays 0; and the linear coefficients. A pair's row is
//!
//! `slack = value[support of i] − θ_j − (x_i − x_j) · ξ_j + softness · multiplier ≥ 0`.
//!
//! Every plane also has the same fixed rows: on its slope alone, and one to the ground at the origin.

use sprs::CsMat;

use super::bounds::Bound;
use super::tuning::Tuning;
use crate::Loss;
use crate::convex::{Sense, SlopeRow};
use crate::numeric::points::Points;
use crate::numeric::vector::mean;

pub struct Model {
    /// One for each plane. Neighbours in space should be near in this order, for the cache.
    pub points: Points,
    /// The coordinates of the slope that have a sign, and their signs.
    pub signs: Vec<(usize, f64)>,
    /// With normals of unit length.
    pub slope_rows: Vec<SlopeRow>,
    /// If present, `Σ (ball[k] ξ_k)² ≤ 1` for every slope.
    pub ball: Option<Vec<f64>>,
    pub origin: Option<Origin>,
    pub cost: Option<SlopeCost>,
    pub penalty: Option<Penalty>,
    pub observations: Observations,
    /// A plane may have these in place of observations.
    pub bounds: Vec<Bound>,
    /// The values to start from. Only those whose logarithms are taken are not 0.
    pub start: Vec<f64>,
    /// The largest value that a response asks for, where logarithms are taken. Otherwise 1.
    pub largest_unit: f64,
    pub tuning: Tuning,
}

/// A row to the ground: how every plane's value at `point` compares with `height`.
#[derive(Clone)]
pub struct Origin {
    pub point: Vec<f64>,
    pub sense: Sense,
    pub height: f64,
}

impl Origin {
    /// For the plane with this slope that has the value `level` at `own`.
    pub fn excess(&self, own: &[f64], level: f64, slope: &[f64]) -> f64 {
        let rise = self.point.iter().zip(own).zip(slope).map(|((to, from), s)| (to - from) * s);
        level + rise.sum::<f64>() - self.height
    }
}

/// Plane `j` costs `shares[j] · Σ (linear[k] ξ_k + quadratic[k] ξ_k² / 2)`. A coordinate with a
/// linear cost has the sign of that cost.
pub struct SlopeCost {
    pub linear: Vec<f64>,
    pub quadratic: Vec<f64>,
    pub shares: Vec<f64>,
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

/// The unknowns at the end of a run.
pub struct Solution {
    pub values: Vec<f64>,
    pub slopes: Points,
    /// Each plane's binding pairs, as (point, multiplier). The penalised problem keeps all its pairs.
    pub pairs: Vec<Vec<(usize, f64)>>,
    pub statistics: Statistics,
}

/// What a run did, for tests and for tuning.
#[derive(Debug, Clone, Copy, Default)]
pub struct Statistics {
    /// Steps of conjugate gradients, over all solves.
    pub cg_steps: usize,
    /// Preconditioners that were the exact dense factor.
    pub dense_factors: usize,
    /// Those that were a complete sparse factor.
    pub sparse_factors: usize,
    /// Those that began with an incomplete stage.
    pub incomplete_factors: usize,
    /// Those, of either sparse kind, that had facets.
    pub factors_with_facets: usize,
    /// How often a plane was repaired.
    pub repairs: usize,
    /// The size of the working set at the end.
    pub pairs: usize,
    /// Planes that were screened out at the end.
    pub screened_planes: usize,
    /// Points that the last scan saw with a relief.
    pub relieved_points: usize,
}

impl Model {
    /// With no constraint on the slopes but their signs, and none on the values.
    pub fn new(
        points: Points,
        signs: Vec<(usize, f64)>,
        observations: Observations,
        start: Vec<f64>,
    ) -> Self {
        let Observations { design, response, logarithmic, .. } = &observations;
        let rows = design.outer_iterator().zip(response).filter(|_| *logarithmic);
        let largest_unit =
            rows.map(|(row, log)| log.exp() / row.data()[0].abs()).fold(1.0, f64::max);
        Self {
            largest_unit,
            points,
            signs,
            slope_rows: Vec::new(),
            ball: None,
            origin: None,
            cost: None,
            penalty: None,
            observations,
            bounds: Vec::new(),
            start,
            tuning: Tuning::default(),
        }
    }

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

    /// A typical weight is 1, so this is large only if a few are far heavier.
    pub fn mean_weight(&self) -> f64 {
        mean(self.observations.weights.iter().take(self.fitted_rows()).copied())
    }

    /// How many rows open each plane's list and never leave it: the signs, the other rows on the
    /// slope, and then the origin.
    #[inline(always)]
    pub fn fixed_rows(&self) -> usize {
        self.rows_on_slope() + usize::from(self.origin.is_some())
    }

    /// How many of the fixed rows have no part in the values.
    #[inline(always)]
    pub fn rows_on_slope(&self) -> usize {
        self.signs.len() + self.slope_rows.len()
    }

    /// The senses of the fixed rows that follow the signs.
    pub fn fixed_senses(&self) -> impl Iterator<Item = Sense> {
        self.slope_rows.iter().map(|row| row.sense).chain(self.origin.iter().map(|row| row.sense))
    }

    /// The linear and the quadratic cost of one coordinate of a plane's slope.
    #[inline(always)]
    pub fn slope_cost(&self, plane: usize, k: usize) -> (f64, f64) {
        self.cost.as_ref().map_or((0.0, 0.0), |cost| {
            (cost.shares[plane] * cost.linear[k], cost.shares[plane] * cost.quadratic[k])
        })
    }

    /// What changes in value `k` are measured against: the value itself if its logarithm is taken.
    #[inline(always)]
    pub fn unit(&self, values: &[f64], k: usize) -> f64 {
        if self.has_logarithm(k) { values[k].abs() } else { 1.0 }
    }

    #[inline(always)]
    pub fn has_logarithm(&self, k: usize) -> bool {
        self.observations.logarithmic && self.start[k] != 0.0
    }

    /// Whether a plane can serve any point that it passes through, at no cost.
    pub fn has_common_planes(&self) -> bool {
        self.cost.is_none() && self.penalty.is_none()
    }

    /// Whether there is one predictor, which the lasso gives two opposite axes. Only neighbours then
    /// constrain each other, unless the pairs are soft.
    pub fn is_chain(&self) -> bool {
        let is_split = |j: usize| self.points.at(j)[0] == -self.points.at(j)[1];
        let is_line = self.dim() == 1 || self.dim() == 2 && (0..self.planes()).all(is_split);
        is_line && self.penalty.is_none()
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
