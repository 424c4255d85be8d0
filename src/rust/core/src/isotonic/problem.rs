//! What a monotone regression is asked: the order, the observations, the loss and the bounds.

use faer::MatRef;

use super::graph::Graph;
use crate::numeric::points::Points;
use crate::{Direction, Loss};

/// Predictors with a direction each, which is never `Free`. They may be infinite.
#[derive(Clone, Copy)]
pub struct Predictors<'a> {
    /// A row for each observation.
    pub x: MatRef<'a, f64>,
    /// One for each predictor.
    pub directions: &'a [Direction],
}

/// What puts one observation below another.
#[derive(Clone, Copy)]
pub enum Order<'a> {
    /// It is at or below the other in every predictor.
    Predictors(Predictors<'a>),
    /// A path leads from it to the other.
    Edges(&'a Graph),
}

/// The observations, and what their fits must achieve.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    /// The response.
    pub y: &'a [f64],
    /// Some must be positive. The default is 1 for all.
    pub weights: Option<&'a [f64]>,
    /// One for each fit. Several must be of one kind, in ascending order of τ.
    pub losses: &'a [Loss],
    /// The least fitted value: one number, or one for each observation.
    pub lower: &'a [f64],
    /// The greatest, likewise.
    pub upper: &'a [f64],
}

impl Predictors<'_> {
    /// These rows, turned so that every direction is increasing.
    pub(super) fn increasing_points(&self, rows: &[usize]) -> Points {
        Points::from_fn(rows.len(), self.directions.len(), |i, k| {
            self.directions[k].sign() * self.x[(rows[i], k)]
        })
    }

    pub(super) fn all_increasing_points(&self) -> Points {
        self.increasing_points(&(0..self.x.nrows()).collect::<Vec<_>>())
    }
}

impl<'a> Problem<'a> {
    /// Least squares, without bounds.
    pub fn least_squares(y: &'a [f64], weights: Option<&'a [f64]>) -> Self {
        let (lower, upper) = (&[f64::NEG_INFINITY], &[f64::INFINITY]);
        Self { y, weights, losses: &[Loss::Squared], lower, upper }
    }

    #[inline(always)]
    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    pub(super) fn bounds_of(&self, row: usize) -> (f64, f64) {
        let pick = |bounds: &[f64]| bounds[row.min(bounds.len() - 1)];
        (pick(self.lower), pick(self.upper))
    }

    /// The bounds, if they leave some room and are the same for every observation.
    pub(super) fn common_bounds(&self) -> Option<(f64, f64)> {
        let is_constant = |bounds: &[f64]| bounds.iter().all(|&bound| bound == bounds[0]);
        (is_constant(self.lower) && is_constant(self.upper) && self.lower[0] <= self.upper[0])
            .then(|| self.bounds_of(0))
    }
}
