//! Turns a user's problem into the engine's: distinct points, standard units, and a convex shape.

use sprs::CsMat;

use super::Problem;
use super::engine::{Model, Observations};
use super::frame::Frame;
use crate::numeric::kd_tree::KdTree;
use crate::numeric::points::{Points, ranks};
use crate::numeric::vector::{
    add_scaled, dot, largest_magnitude, mean, norm, positive_or_one, root_mean_square, scale,
};
use crate::qp::multiply;
use crate::{Result, Watch};

/// A row's plane, and the multiple of that plane's point that the row stands at. The multiple is 1
/// unless returns are constant.
type Place = (usize, f64);

pub struct Standardised {
    pub model: Model,
    pub frame: Frame,
    /// The rows of positive weight.
    pub rows: Vec<usize>,
    pub placement: Vec<Place>,
    /// The function is `level + factor · (the engine's convex function)`.
    pub level: f64,
    pub factor: f64,
    /// What turns each of the engine's linear coefficients into the user's.
    linear_factors: Vec<f64>,
    linear_centres: Vec<f64>,
}

/// An order that keeps neighbours together, and depends on the points alone.
pub fn spatial_order(points: &Points) -> Vec<usize> {
    KdTree::new(points, 4).order
}

/// Rows with equal predictors share a plane. Under constant returns, so do rows on one ray.
fn place(x: &Points, problem: &Problem, watch: &Watch) -> Result<(Frame, Points, Vec<Place>)> {
    let mut distinct = x.distinct();
    let frame = Frame::new(&x.select(&distinct.first), &problem.shape, watch)?;
    if problem.shape.constant_returns {
        let sizes: Vec<f64> =
            (0..x.count()).map(|i| positive_or_one(largest_magnitude(x.at(i)))).collect();
        distinct = Points::from_fn(x.count(), x.dim(), |i, k| x.at(i)[k] / sizes[i]).distinct();
    }
    let mut standard = frame.standardise(x);
    let mut multiples = vec![1.0; x.count()];
    if problem.shape.constant_returns {
        for (i, multiple) in multiples.iter_mut().enumerate() {
            *multiple = positive_or_one(norm(standard.at(i)));
            scale(standard.at_mut(i), 1.0 / *multiple);
        }
    }
    let mut points = standard.select(&distinct.first);
    if frame.dim() == 0 {
        (points, distinct.of_point) = (points.select(&[0]), vec![0; x.count()]);
    }
    let order = spatial_order(&points);
    let rank = ranks(&order);
    let placement = distinct
        .of_point
        .iter()
        .zip(multiples)
        .map(|(&point, multiple)| (rank[point], multiple))
        .collect();
    Ok((frame, points.select(&order), placement))
}

/// The middle of the weights on a logarithmic scale, so that a few extreme ones do not set the unit.
fn typical(weights: impl Iterator<Item = f64>) -> f64 {
    mean(weights.map(f64::ln)).exp()
}

impl Standardised {
    pub fn new(problem: &Problem, watch: &Watch) -> Result<Self> {
        let Problem { x, y, weights, linear, shape, multiplicative, .. } = problem;
        let rows: Vec<usize> = (0..y.len()).filter(|&i| weights[i] > 0.0).collect();
        let (frame, points, placement) =
            place(&Points::from_fn(rows.len(), x.ncols(), |i, k| x[(rows[i], k)]), problem, watch)?;
        let responses = rows.iter().map(|&i| y[i]);
        let has_level = !shape.constant_returns && !multiplicative;
        let level = if has_level { mean(responses.clone()) } else { 0.0 };
        let unit = match multiplicative {
            true => typical(responses.clone().zip(&placement).map(|(y, place)| y / place.1)),
            false => positive_or_one(root_mean_square(responses.clone().map(|y| y - level))),
        };

        // A centred linear term's mean goes into the function's level, or its scale. Either is
        // impossible where that is fixed.
        let may_centre = if *multiplicative { shape.lipschitz.is_infinite() } else { has_level };
        let term = |k: usize| rows.iter().map(move |&i| linear[(i, k)]);
        let linear_centres: Vec<f64> =
            (0..linear.ncols()).map(|k| if may_centre { mean(term(k)) } else { 0.0 }).collect();
        let spread = |(k, centre): (usize, &f64)| {
            positive_or_one(root_mean_square(term(k).map(|z| z - centre)))
        };
        let spreads: Vec<f64> = linear_centres.iter().enumerate().map(spread).collect();

        let (planes, sign) = (points.count(), shape.curvature.sign());
        let mut start = vec![0.0; planes + 1 + linear.ncols()];
        let (mut columns, mut entries) = (Vec::new(), Vec::new());
        for (&i, &(plane, multiple)) in rows.iter().zip(&placement) {
            columns.extend(std::iter::once(plane).chain(planes + 1..start.len()));
            entries.push(sign * multiple);
            entries.extend(
                (0..linear.ncols()).map(|k| (linear[(i, k)] - linear_centres[k]) / spreads[k]),
            );
            if *multiplicative {
                start[plane] = sign * y[i] / (unit * multiple);
            }
        }
        let starts = (0..=rows.len()).map(|i| i * (1 + linear.ncols())).collect();
        let weight_unit = typical(rows.iter().map(|&i| weights[i]));
        let observations = Observations {
            design: CsMat::new((rows.len(), start.len()), starts, columns, entries),
            response: responses
                .map(|y| if *multiplicative { (y / unit).ln() } else { (y - level) / unit })
                .collect(),
            weights: rows.iter().map(|&i| weights[i] / weight_unit).collect(),
            loss: problem.loss,
            logarithmic: *multiplicative,
        };
        let (signs, ball) = (frame.signs(shape), frame.ball(shape, unit));
        let model = Model {
            points,
            signs,
            ball,
            through_origin: shape.constant_returns,
            penalty: None,
            observations,
            start,
        };
        let linear_factors = spreads
            .iter()
            .map(|spread| if *multiplicative { 1.0 } else { unit } / spread)
            .collect();
        Ok(Self {
            model,
            frame,
            rows,
            placement,
            level,
            factor: sign * unit,
            linear_factors,
            linear_centres,
        })
    }

    /// The weighted mean of an additive model's residuals, in the user's units.
    pub fn mean_residual(&self, values: &[f64]) -> f64 {
        let Observations { design, response, weights, .. } = &self.model.observations;
        let mut residuals = response.clone();
        add_scaled(&mut residuals, -1.0, &multiply(design, values));
        self.factor.abs() * dot(&residuals, weights) / weights.iter().sum::<f64>()
    }

    /// The linear coefficients in the user's units. Their centring is folded into `level` or `factor`.
    pub fn release_linear(&mut self, values: &[f64]) -> Vec<f64> {
        let standard = &values[self.model.ground() + 1..];
        let linear: Vec<f64> = standard
            .iter()
            .zip(&self.linear_factors)
            .map(|(value, factor)| value * factor)
            .collect();
        let shift = dot(&linear, &self.linear_centres);
        if self.model.observations.logarithmic {
            self.factor *= (-shift).exp();
        } else {
            self.level -= shift;
        }
        linear
    }
}
