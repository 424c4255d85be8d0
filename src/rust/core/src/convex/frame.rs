//! Standard coordinates for the predictors, and the way back to the user's.

use faer::Mat;

use super::{Shape, SlopePenalty, SlopeRow};
use crate::numeric::points::Points;
use crate::numeric::vector::{
    add_scaled, dot, largest_magnitude, mean, norm, positive_or_one, root_mean_square,
};
use crate::{Error, Result, Watch};

/// Free predictors that vary less than this in some direction are collinear, as in R's `lm()`.
const COLLINEAR: f64 = 1e-7;
/// Directions that vary less than this are stretched up to it, for the solver's sake.
const THIN: f64 = 0.1;

/// The axes are orthogonal directions among the centred and scaled predictors. Constant predictors
/// have none, and collinear free ones share as many as their rank: a solver would otherwise fit
/// their rounding noise with huge slopes. Under the lasso a free predictor has two opposite axes,
/// for the positive and the negative part of its slope.
pub struct Frame {
    pub centre: Vec<f64>,
    spread: Vec<f64>,
    axes: Vec<Vec<f64>>,
    /// The predictor that each axis stands for, where it stands for just one.
    predictors: Vec<Option<usize>>,
    penalty: SlopePenalty,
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
        Self::covering(points, points, shape, SlopePenalty::default(), watch)
    }

    /// The observed points set the units. The axes span `all`, which has those and any others at
    /// which the function is constrained.
    pub fn covering(
        observed: &Points,
        all: &Points,
        shape: &Shape,
        penalty: SlopePenalty,
        watch: &Watch,
    ) -> Result<Self> {
        let dim = all.dim();
        watch.reserve(8.0 * dim as f64 * (dim + 6 * all.count()) as f64)?;
        let is_in_row = |k: usize| shape.slope_rows.iter().any(|row| row.normal[k] != 0.0);
        let units = |k: usize| {
            let (centre, mut spread) =
                location_and_scale(observed.column(k), !shape.constant_returns());
            if spread == 0.0 {
                spread = root_mean_square(all.column(k).map(|value| value - centre));
            }
            (centre, if is_in_row(k) { positive_or_one(spread) } else { spread })
        };
        let (centre, spread) = (0..dim).map(units).unzip();
        let mut frame = Self { centre, spread, axes: Vec::new(), predictors: Vec::new(), penalty };
        let varying = (0..dim).filter(|&k| frame.spread[k] > 0.0 && shape.lipschitz > 0.0);
        let may_turn = shape.lipschitz.is_infinite() && penalty.is_none();
        let (free, mut single): (Vec<usize>, Vec<usize>) =
            varying.partition(|&k| may_turn && shape.slope_sign(k) == 0.0 && !is_in_row(k));
        match frame.row_space(all, &free)? {
            axes if axes.len() < free.len() || axes.iter().any(|axis| norm(axis) > 2.0) => {
                frame.axes = axes
            }
            _ => single.extend(free),
        }
        frame.predictors = vec![None; frame.axes.len()];
        single.sort_unstable();
        for k in single {
            let is_split = penalty.lasso > 0.0 && shape.slope_sign(k) == 0.0;
            for way in &[1.0, -1.0][..1 + usize::from(is_split)] {
                frame.axes.push((0..dim).map(|j| way * f64::from(j == k)).collect());
                frame.predictors.push(Some(k));
            }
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
            Some(k) => self.axes[axis][k] * self.scaled(points.at(i), k),
            None => {
                (0..points.dim()).map(|k| self.axes[axis][k] * self.scaled(points.at(i), k)).sum()
            }
        })
    }

    /// The axes on which the slope of the convex function has a sign, and those signs.
    pub fn signs(&self, shape: &Shape) -> Vec<(usize, f64)> {
        let free = f64::from(self.penalty.lasso > 0.0);
        let sign_of =
            |k: usize| if shape.slope_sign(k) == 0.0 { free } else { shape.slope_sign(k) };
        let sign = |axis: usize| self.predictors[axis].map_or(0.0, sign_of);
        (0..self.dim()).map(|axis| (axis, sign(axis))).filter(|&(_, sign)| sign != 0.0).collect()
    }

    /// What each standard slope is multiplied by to give its size in the Lipschitz bound and the
    /// penalties, when the response has been divided by `unit`.
    pub fn sizes(&self, shape: &Shape, unit: f64) -> Vec<f64> {
        let size = |k: usize| unit / self.spread[k] * shape.scales[k];
        self.predictors.iter().map(|predictor| predictor.map_or(0.0, size)).collect()
    }

    /// The same sizes, as shares of the Lipschitz bound.
    pub fn ball(&self, shape: &Shape, unit: f64) -> Option<Vec<f64>> {
        let radii: Vec<f64> =
            self.sizes(shape, unit).iter().map(|size| size / shape.lipschitz).collect();
        (largest_magnitude(&radii) > 0.0).then_some(radii)
    }

    /// What each standard slope is multiplied by in the norm that reported slopes minimise: that of
    /// the Lipschitz bound or the ridge, and otherwise that of the scaled predictors.
    pub fn metric(&self, shape: &Shape) -> Vec<f64> {
        if self.penalty.ridge > 0.0 {
            return self.sizes(shape, 1.0);
        }
        self.ball(shape, 1.0).unwrap_or_else(|| self.axes.iter().map(|axis| norm(axis)).collect())
    }

    /// A constraint on the user's slopes as one on standard slopes, with a normal of unit length.
    /// The user's function is `factor` times the standard one.
    pub fn standard_row(&self, row: &SlopeRow, factor: f64) -> SlopeRow {
        let entry = |(&entry, spread): (&f64, &f64)| {
            if entry == 0.0 { 0.0 } else { entry * (factor / spread) }
        };
        let scaled: Vec<f64> = row.normal.iter().zip(&self.spread).map(entry).collect();
        let normal = self.axes.iter().map(|axis| dot(axis, &scaled));
        let length = positive_or_one(root_mean_square(normal.clone()) * (self.dim() as f64).sqrt());
        let normal = normal.map(|entry| entry / length).collect();
        SlopeRow { normal, sense: row.sense, bound: row.bound / length }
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
