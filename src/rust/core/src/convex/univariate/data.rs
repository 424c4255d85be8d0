//! A weighted least-squares problem on a line, and the moments of its runs of points.

use std::ops::Range;

use crate::runtime::parallel;
use crate::{Result, Watch};

/// Distinct predictors in ascending order, with their mean responses and total weights.
#[derive(Default)]
pub struct Data {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub weights: Vec<f64>,
    /// The least and the greatest slope allowed. An infinite one makes its end a knot for good.
    pub tails: [f64; 2],
    pub terms: Terms,
    /// Each value must be accurate relative to its own size, since its logarithm is taken.
    pub is_relative: bool,
}

/// The linear terms. Their sums of products are over the observations, which may tie.
#[derive(Default)]
pub struct Terms {
    /// Each term's weighted mean at each point.
    pub columns: Vec<Vec<f64>>,
    /// The terms' weighted products with each other: the lower triangle, by rows.
    pub gram: Vec<f64>,
    /// Their weighted products with the response.
    pub side: Vec<f64>,
}

/// The weighted centre and spread of a run of points, which merge without cancellation.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    pub first: usize,
    pub weight: f64,
    /// The mean predictor, measured from the run's first point.
    pub x: f64,
    pub y: f64,
    pub xx: f64,
    pub xy: f64,
}

/// For the response and then for each term, the moments of the runs between and around some knots.
pub type Runs = Vec<Vec<Moments>>;

impl Data {
    /// The response, and then the terms.
    pub fn columns(&self) -> impl Iterator<Item = &Vec<f64>> {
        std::iter::once(&self.y).chain(&self.terms.columns)
    }

    /// What a change in a value is measured against.
    pub fn unit_at(&self, value: f64) -> f64 {
        if self.is_relative { value.abs() } else { 1.0 }
    }

    /// The points strictly between a knot and the one before it. The last run is the right tail.
    pub fn run(&self, knots: &[usize], k: usize) -> Range<usize> {
        (if k == 0 { 0 } else { knots[k - 1] + 1 })..knots.get(k).copied().unwrap_or(self.x.len())
    }

    pub fn runs(&self, knots: &[usize], watch: &Watch) -> Result<Runs> {
        let of_column = |column: &Vec<f64>| {
            parallel::gather(knots.len() + 1, knots.len().div_ceil(16), watch, |runs| {
                Ok(runs.map(|k| self.moments(column, self.run(knots, k))).collect())
            })
        };
        self.columns().map(of_column).collect()
    }

    /// A point of tiny weight can have a huge response, so no response is taken from another.
    pub fn moments(&self, column: &[f64], run: Range<usize>) -> Moments {
        let mut moments = Moments { first: run.start, ..Moments::default() };
        if run.is_empty() {
            return moments;
        }
        let origin = self.x[run.start];
        let points = self.x[run.clone()].iter().zip(&column[run.clone()]).zip(&self.weights[run]);
        for ((x, y), weight) in points.clone() {
            moments.weight += weight;
            moments.x += weight * (x - origin);
            moments.y += weight * y;
        }
        (moments.x, moments.y) = (moments.x / moments.weight, moments.y / moments.weight);
        for ((x, y), weight) in points {
            let offset = x - origin - moments.x;
            moments.xx += weight * offset * offset;
            moments.xy += weight * offset * (y - moments.y);
        }
        moments
    }

    /// The moments of a run followed by another.
    pub fn merge(&self, a: Moments, b: Moments) -> Moments {
        if a.weight == 0.0 || b.weight == 0.0 {
            return if a.weight == 0.0 { b } else { a };
        }
        let (dx, dy) = (self.x[b.first] - self.x[a.first] + b.x - a.x, b.y - a.y);
        let weight = a.weight + b.weight;
        let share = b.weight / weight;
        Moments {
            first: a.first,
            weight,
            x: a.x + share * dx,
            y: a.weight / weight * a.y + share * b.y,
            xx: a.xx + b.xx + a.weight * share * dx * dx,
            xy: a.xy + b.xy + a.weight * share * dx * dy,
        }
    }
}
