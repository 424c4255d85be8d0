//! A fitted function: the highest of some planes if it is convex, and the lowest if concave.

use faer::MatRef;

use super::locate::highest_planes;
use crate::numeric::points::{Points, ascending};
use crate::numeric::vector::{centre_and_spread, dot};
use crate::{Result, Watch};

/// Which way a function bends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Curvature {
    /// It is the highest of its planes.
    Convex,
    /// It is the lowest of its planes.
    Concave,
}

impl Curvature {
    /// The factor that makes a function of this curvature convex.
    pub(crate) fn sign(self) -> f64 {
        match self {
            Self::Convex => 1.0,
            Self::Concave => -1.0,
        }
    }
}

/// Planes `height + slope · (x − centre)`. Holding them about a centre keeps them accurate when the
/// predictors have large offsets.
#[derive(Debug, Clone)]
pub struct Planes {
    /// Whether the highest plane counts, or the lowest.
    pub curvature: Curvature,
    /// The point about which the planes are held.
    pub centre: Vec<f64>,
    /// Each plane's value at the centre.
    pub heights: Vec<f64>,
    /// Each plane's slope.
    pub slopes: Points,
}

impl Planes {
    /// A plane's value at a point.
    pub fn value(&self, plane: usize, x: impl IntoIterator<Item = f64>) -> f64 {
        let terms = x.into_iter().zip(&self.centre).zip(self.slopes.at(plane));
        self.heights[plane] + terms.map(|((x, centre), slope)| (x - centre) * slope).sum::<f64>()
    }

    /// A plane's value at the origin.
    pub fn intercept(&self, plane: usize) -> f64 {
        self.heights[plane] - dot(self.slopes.at(plane), &self.centre)
    }

    /// For each row of `x`, the function's value and the plane that gives it.
    pub fn evaluate(&self, x: MatRef<f64>, watch: &Watch) -> Result<Vec<(f64, usize)>> {
        let planes = match self.centre.len() {
            1 => self.locate_on_line(x),
            _ => self.locate(x, (0..self.heights.len()).collect(), 0.0, watch)?,
        };
        Ok(planes
            .into_iter()
            .enumerate()
            .map(|(i, plane)| (self.value(plane, x.row(i).iter().copied()), plane))
            .collect())
    }

    /// For each row of `x`, the plane of least `‖metric ∘ slope‖` among those within `tie` of the
    /// function there.
    pub fn flattest(
        &self,
        x: MatRef<f64>,
        metric: &[f64],
        tie: f64,
        watch: &Watch,
    ) -> Result<Vec<usize>> {
        let length = |plane: usize| -> f64 {
            self.slopes
                .at(plane)
                .iter()
                .zip(metric)
                .map(|(slope, unit)| (slope * unit).powi(2))
                .sum()
        };
        self.locate(x, ascending((0..self.heights.len()).map(length)), tie, watch)
    }

    fn locate(
        &self,
        x: MatRef<f64>,
        preference: Vec<usize>,
        tie: f64,
        watch: &Watch,
    ) -> Result<Vec<usize>> {
        let (sign, dim) = (self.curvature.sign(), self.centre.len());
        // The tree splits its widest side, so the predictors are put on one scale.
        let spreads: Vec<f64> =
            (0..dim).map(|k| centre_and_spread((0..x.nrows()).map(|i| x[(i, k)])).1).collect();
        let slopes = Points::from_fn(self.heights.len(), dim, |j, k| {
            sign * self.slopes.at(j)[k] * spreads[k]
        });
        let heights: Vec<f64> = self.heights.iter().map(|height| sign * height).collect();
        let points =
            Points::from_fn(x.nrows(), dim, |i, k| (x[(i, k)] - self.centre[k]) / spreads[k]);
        highest_planes(&heights, &slopes, &points, &preference, tie, watch)
    }

    /// With one predictor, the lines that show are in order of slope, so bisection finds each.
    fn locate_on_line(&self, x: MatRef<f64>) -> Vec<usize> {
        let sign = self.curvature.sign();
        let line = |j: usize| (sign * self.heights[j], sign * self.slopes.at(j)[0]);
        let mut showing: Vec<(f64, usize)> = Vec::new();
        for next in ascending((0..self.heights.len()).map(|j| line(j).1)) {
            let mut start = f64::NEG_INFINITY;
            while let Some(&(last_start, last)) = showing.last() {
                let (deficit, gain) = (line(last).0 - line(next).0, line(next).1 - line(last).1);
                start = if gain > 0.0 { deficit / gain } else { f64::INFINITY.copysign(deficit) };
                if start > last_start {
                    break;
                }
                showing.pop();
            }
            if start < f64::INFINITY {
                showing.push((if showing.is_empty() { f64::NEG_INFINITY } else { start }, next));
            }
        }
        let locate = |x: &f64| {
            showing[showing.partition_point(|line| line.0 < x - self.centre[0]).max(1) - 1].1
        };
        x.col(0).iter().map(locate).collect()
    }
}
