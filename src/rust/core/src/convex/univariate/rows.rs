//! The observations in standard units and in order of their predictor.

use std::ops::Range;

use super::data::Data;
use crate::Loss;
use crate::convex::Problem;
use crate::numeric::points::ascending;
use crate::numeric::vector::{centre_and_spread, dot, mean, positive_or_one, root_mean_square};

/// Only those of positive weight. Each residual is `response − value − terms · linear`, where the
/// values are convex, and enter by the logarithm of their size if the error is multiplicative.
pub struct Rows {
    /// The problem's row for each of these.
    pub order: Vec<usize>,
    /// Where the rows of each point start, and where the last end.
    starts: Vec<usize>,
    pub response: Vec<f64>,
    pub weights: Vec<f64>,
    pub terms: Vec<Vec<f64>>,
    pub loss: Loss,
    /// If the error is multiplicative, the sign of every value.
    pub logarithm: Option<f64>,
    pub x_unit: f64,
    level: f64,
    factor: f64,
    /// The centre and the spread that each term had.
    term_scales: Vec<(f64, f64)>,
}

impl Rows {
    /// Also gives their points, which have no responses yet.
    pub fn new(problem: &Problem) -> (Self, Data) {
        let Problem { x, y, weights, linear, shape, multiplicative, .. } = problem;
        let mut order = ascending((0..y.len()).map(|i| x[(i, 0)]));
        order.retain(|&i| weights[i] > 0.0);
        let sorted = |entry: &dyn Fn(usize) -> f64| order.iter().map(|&i| entry(i)).collect();
        let (mut x, mut response, mut weights): (Vec<f64>, Vec<f64>, Vec<f64>) =
            (sorted(&|i| x[(i, 0)]), sorted(&|i| y[i]), sorted(&|i| weights[i]));
        let weight_unit = mean(weights.iter().copied());
        weights.iter_mut().for_each(|weight| *weight /= weight_unit);

        let sign = shape.curvature.sign();
        let (level, unit) = match multiplicative {
            true => (0.0, mean(response.iter().map(|y| y.ln())).exp()),
            false => centre_and_spread(response.iter().copied()),
        };
        for y in &mut response {
            *y = if *multiplicative { (*y / unit).ln() } else { (*y - level) / (sign * unit) };
        }
        // Negating the response of a concave fit turns its loss about.
        let turn = |tau: f64| if sign > 0.0 || *multiplicative { tau } else { 1.0 - tau };
        let loss = match problem.loss {
            Loss::Squared => Loss::Squared,
            Loss::Quantile(tau) => Loss::Quantile(turn(tau)),
            Loss::Expectile(tau) => Loss::Expectile(turn(tau)),
        };

        // In logarithms, a term's mean would rescale the function and so its Lipschitz bound.
        let may_centre = !multiplicative || shape.lipschitz.is_infinite();
        let standardise = |k: usize| {
            let mut term: Vec<f64> = sorted(&|i| linear[(i, k)]);
            let centre = if may_centre { mean(term.iter().copied()) } else { 0.0 };
            let spread = positive_or_one(root_mean_square(term.iter().map(|z| z - centre)));
            term.iter_mut().for_each(|z| *z = (*z - centre) / spread);
            (term, (centre, spread))
        };
        let (terms, term_scales) = (0..linear.ncols()).map(standardise).unzip();

        // Scaling by a power of two keeps nearly equal predictors apart.
        let x_unit = positive_or_one(x[x.len() - 1] - x[0]).log2().round().exp2();
        x.iter_mut().for_each(|x| *x /= x_unit);
        let is_start = |&i: &usize| i == 0 || i == x.len() || x[i] != x[i - 1];
        let starts = (0..=x.len()).filter(is_start).collect();
        x.dedup();
        let (limit, direction) =
            (shape.lipschitz / shape.scales[0] * x_unit / unit, shape.slope_sign(0));
        let tails =
            [if direction > 0.0 { 0.0 } else { -limit }, if direction < 0.0 { 0.0 } else { limit }];
        let rows = Self {
            order,
            starts,
            response,
            weights,
            terms,
            loss,
            logarithm: multiplicative.then_some(sign),
            x_unit,
            level,
            factor: sign * unit,
            term_scales,
        };
        (rows, Data { x, tails, is_relative: *multiplicative, ..Data::default() })
    }

    /// The rows at each point.
    pub fn points(&self) -> impl Iterator<Item = Range<usize>> {
        self.starts.windows(2).map(|pair| pair[0]..pair[1])
    }

    /// Gives the points the mean responses and the total weights of their rows.
    pub fn pool(&self, data: &mut Data) {
        data.weights = self.points().map(|rows| self.weights[rows].iter().sum()).collect();
        let total = |rows: Range<usize>| dot(&self.weights[rows.clone()], &self.response[rows]);
        data.y =
            self.points().zip(&data.weights).map(|(rows, weight)| total(rows) / weight).collect();
    }

    /// The level and the factor that turn values into the user's function, and the user's linear
    /// coefficients.
    pub fn user_units(&self, linear: &[f64]) -> (f64, f64, Vec<f64>) {
        let unit = if self.logarithm.is_some() { 1.0 } else { self.factor };
        let scaled = linear.iter().zip(&self.term_scales);
        let linear: Vec<f64> = scaled.map(|(value, scale)| value * unit / scale.1).collect();
        let shift: f64 = linear.iter().zip(&self.term_scales).map(|(b, scale)| b * scale.0).sum();
        match self.logarithm {
            Some(_) => (0.0, self.factor * (-shift).exp(), linear),
            None => (self.level - shift, self.factor, linear),
        }
    }
}
