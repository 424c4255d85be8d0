//! Standard coordinates for the predictors, and the way back to the user's.

use faer::Mat;

use super::Shape;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, dot, largest_magnitude, mean, norm, root_mean_square};
use crate::{Error, Result, Watch};

/// Free predictors that vary less than this in some direction are collinear, as in R's `lm()`.
const COLLINEAR: f64 = 1e-7;
/// Directions that vary less than this are stretched up to it, for the solver's sake.
const THIN: f64 = 0.1;

/// The axes are orthogonal directions among the centred and scaled predictors. Constant predictors
/// have none, and collinear free ones share as many as their rank: a solver would otherwise fit
/// their rounding noise with huge slopes.
pub struct Frame {
    pub centre: Vec<f64>,
    spread: Vec<f64>,
    axes: Vec<Vec<f64>>,
    /// The predictor that each axis stands for, where it stands for just one.
    predictors: Vec<Option<usize>>,
}

/// The mean and the root mean square about it, unless outliers make that far larger than the spread
/// of the other values, which would then be too close together to fit.
fn location_and_scale(values: impl Iterator<Item = f64> + Clone, may_centre: bool) -> (f64, f64) {
    const MOST_INFLATION: f64 = 100.0;
    let centre = if may_centre { mean(values.clone()) } else { 0.0 };
    let spread = root_mean_square(values.clone().map(|value| value - centre));
    let mut sorted: Vec<f64> = values.collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let trimmed = (sorted.len() + 5) / 10;
    let Some(&[low, .., high]) = sorted.get(trimmed..sorted.len() - trimmed).filter(|_| may_centre)
    else {
        return (centre, spread);
    };
    // Values that differ only by rounding are ties, and have no spread to protect.
    let ceiling = MOST_INFLATION * (high - low);
    if ceiling < spread && high - low > 1e-9 * high.abs().max(low.abs()) {
        (0.5 * (low + high), ceiling)
    } else {
        (centre, spread)
    }
}

impl Frame {
    pub fn new(points: &Points, shape: &Shape, watch: &Watch) -> Result<Self> {
        let dim = points.dim();
        watch.reserve(8.0 * dim as f64 * (dim + 6 * points.count()) as f64)?;
        let (centre, spread) =
            (0..dim).map(|k| location_and_scale(points.column(k), !shape.constant_returns)).unzip();
        let mut frame = Self { centre, spread, axes: Vec::new(), predictors: Vec::new() };
        let varying = (0..dim).filter(|&k| frame.spread[k] > 0.0 && shape.lipschitz > 0.0);
        let (free, mut single): (Vec<usize>, Vec<usize>) =
            varying.partition(|&k| shape.slope_sign(k) == 0.0 && shape.lipschitz.is_infinite());
        match frame.row_space(points, &free)? {
            axes if axes.len() < free.len() || axes.iter().any(|axis| norm(axis) > 2.0) => {
                frame.axes = axes
            }
            _ => single.extend(free),
        }
        frame.predictors = vec![None; frame.axes.len()];
        single.sort_unstable();
        for k in single {
            frame.axes.push((0..dim).map(|j| f64::from(j == k)).collect());
            frame.predictors.push(Some(k));
        }
        Ok(frame)
    }

    /// An orthogonal basis of the directions in which the given predictors vary above rounding.
    fn row_space(&self, points: &Points, columns: &[usize]) -> Result<Vec<Vec<f64>>> {
        if columns.is_empty() {
            return Ok(Vec::new());
        }
        let scaled = Mat::from_fn(points.count(), columns.len(), |i, j| {
            self.scaled(points.at(i), columns[j])
        });
        let svd = scaled
            .thin_svd()
            .map_err(|_| Error::Numerical("the predictors' SVD did not converge"))?;
        let noise: Vec<f64> =
            columns.iter().map(|&k| 1.0 + self.centre[k].abs() / self.spread[k]).collect();
        let mut axes = Vec::new();
        for (j, singular) in svd.S().column_vector().iter().enumerate() {
            let direction = svd.V().col(j);
            let rounding: f64 =
                direction.iter().zip(&noise).map(|(v, noise)| v.abs() * noise).sum();
            let floor = (4.0 * f64::EPSILON * rounding + COLLINEAR).min(0.01);
            let spread = singular / (points.count() as f64).sqrt();
            if spread > floor {
                let mut axis = vec![0.0; points.dim()];
                columns
                    .iter()
                    .zip(direction.iter())
                    .for_each(|(&k, &entry)| axis[k] = entry * (THIN / spread).max(1.0));
                axes.push(axis);
            }
        }
        Ok(axes)
    }

    fn scaled(&self, point: &[f64], k: usize) -> f64 {
        if self.spread[k] > 0.0 { (point[k] - self.centre[k]) / self.spread[k] } else { 0.0 }
    }

    pub fn dim(&self) -> usize {
        self.axes.len()
    }

    pub fn standardise(&self, points: &Points) -> Points {
        Points::from_fn(points.count(), self.dim(), |i, axis| match self.predictors[axis] {
            Some(k) => self.scaled(points.at(i), k),
            None => {
                (0..points.dim()).map(|k| self.axes[axis][k] * self.scaled(points.at(i), k)).sum()
            }
        })
    }

    /// The axes on which the slope of the convex function has a sign, and those signs.
    pub fn signs(&self, shape: &Shape) -> Vec<(usize, f64)> {
        let sign = |axis: usize| self.predictors[axis].map_or(0.0, |k| shape.slope_sign(k));
        (0..self.dim()).map(|axis| (axis, sign(axis))).filter(|&(_, sign)| sign != 0.0).collect()
    }

    /// What each standard slope is multiplied by to measure it against the Lipschitz bound, when
    /// the response has been divided by `unit`.
    pub fn ball(&self, shape: &Shape, unit: f64) -> Option<Vec<f64>> {
        let radius = |axis: &Vec<f64>| unit / dot(axis, &self.spread) / shape.lipschitz;
        let radii: Vec<f64> = self.axes.iter().map(radius).collect();
        (largest_magnitude(&radii) > 0.0).then_some(radii)
    }

    /// What each standard slope is multiplied by in the norm that reported slopes minimise: the
    /// user's under a Lipschitz bound, and otherwise that of the scaled predictors.
    pub fn metric(&self, shape: &Shape) -> Vec<f64> {
        self.ball(shape, 1.0).unwrap_or_else(|| self.axes.iter().map(|axis| norm(axis)).collect())
    }

    /// Standard slopes in the user's units, multiplied by `factor`.
    pub fn user_slopes(&self, slopes: &Points, factor: f64) -> Points {
        let mut user = Points::from_fn(slopes.count(), self.centre.len(), |_, _| 0.0);
        for plane in 0..slopes.count() {
            let slope = user.at_mut(plane);
            self.axes
                .iter()
                .zip(slopes.at(plane))
                .for_each(|(axis, &share)| add_scaled(slope, share, axis));
            for (slope, &spread) in slope.iter_mut().zip(&self.spread) {
                // Adding zero turns a negative zero into a plain one.
                *slope = if spread > 0.0 { *slope * (factor / spread) + 0.0 } else { 0.0 };
            }
        }
        user
    }
}
