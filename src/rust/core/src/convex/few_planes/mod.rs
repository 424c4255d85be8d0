//! Convex regression with a few planes, by penalised least squares over the functions
//!
//! ```text
//! f(x) = τ log Σ_k exp((a_k + b_k · x) / τ) + ‖L x‖² / 2
//! ```
//!
//! The code calls `τ` the softness, and `L` the root. `L` acts only on predictors whose slopes have
//! no limit, so limits on every `b_k` hold everywhere. The problem is not convex, and the result is
//! a local optimum. Read `search.rs`, then `descent.rs`.

mod descent;
mod model;
mod placing;
mod rows;
mod search;
mod surface;

use std::cmp::Ordering;

use faer::MatRef;

use super::planes::{Curvature, Planes};
use crate::numeric::points::{Points, sort_key};
use crate::numeric::vector::centre_and_spread;
use crate::runtime::parallel;
use crate::{Result, Status, Watch};
use descent::Descent;
use rows::Rows;
use search::Search;
pub use search::Settings;
pub use surface::Surface;

/// The data, and the shape to fit to them.
pub struct Problem<'a> {
    /// The predictors.
    pub x: MatRef<'a, f64>,
    /// Terms that enter linearly. They should be far from collinear.
    pub linear: MatRef<'a, f64>,
    /// The response.
    pub y: &'a [f64],
    /// Inverse variances, of which some must be positive.
    pub weights: &'a [f64],
    /// Which way the function bends.
    pub curvature: Curvature,
    /// The least and greatest slope in each predictor, which may be infinite.
    pub limits: Vec<(f64, f64)>,
}

/// A local optimum.
pub struct Fit {
    /// The function where the linear terms are 0.
    pub surface: Surface,
    /// The linear terms' coefficients.
    pub linear: Vec<f64>,
    /// The effective degrees of freedom.
    pub edf: f64,
    /// `Optimal` if the last steps changed next to nothing.
    pub status: Status,
    /// The steps taken, over all numbers of planes.
    pub iterations: usize,
}

impl Problem<'_> {
    /// The columns are the predictors, the linear terms, the response and the weights.
    fn entry(&self, row: usize, column: usize) -> f64 {
        let (dim, terms) = (self.x.ncols(), self.linear.ncols());
        match column.checked_sub(dim + terms) {
            None if column < dim => self.x[(row, column)],
            None => self.linear[(row, column - dim)],
            Some(0) => self.y[row],
            Some(_) => self.weights[row],
        }
    }

    /// The rows of positive weight, sorted by their values so that their given order is no matter.
    fn sorted_rows(&self) -> Vec<usize> {
        let (dim, response) = (self.x.ncols(), self.x.ncols() + self.linear.ncols());
        let used = (0..self.y.len()).filter(|&i| self.weights[i] > 0.0);
        let mut keyed: Vec<(u64, usize)> = used.map(|i| (sort_key(self.x[(i, 0)]), i)).collect();
        let by_the_rest = |a: usize, b: usize| {
            let columns = (1..dim).chain([response, response + 1]).chain(dim..response);
            let key = |row: usize, column: usize| sort_key(self.entry(row, column));
            let mut orders = columns.map(|column| key(a, column).cmp(&key(b, column)));
            orders.find(|order| *order != Ordering::Equal).unwrap_or(a.cmp(&b))
        };
        parallel::sort(&mut keyed, |a, b| a.0.cmp(&b.0).then_with(|| by_the_rest(a.1, b.1)));
        keyed.into_iter().map(|row| row.1).collect()
    }
}

/// The standardised rows, and each column's centre and unit. A concave response is negated, and the
/// weights are divided by their geometric mean.
fn standardise(problem: &Problem) -> (Rows, Vec<(f64, f64)>) {
    let (order, dim, terms) = (problem.sorted_rows(), problem.x.ncols(), problem.linear.ncols());
    let mut scales = parallel::map(0..=dim + terms, |column| {
        let values: Vec<f64> = order.iter().map(|&i| problem.entry(i, column)).collect();
        centre_and_spread(values.iter().copied())
    });
    scales[dim + terms].1 *= problem.curvature.sign();
    let logs: f64 = order.iter().map(|&i| problem.weights[i].ln()).sum();
    scales.push((0.0, (logs / order.len() as f64).exp()));
    let rows = Rows::from_fn(order.len(), dim, terms, |i, column| {
        (problem.entry(order[i], column) - scales[column].0) / scales[column].1
    });
    (rows, scales)
}

/// Fits the function, with as many planes as `settings` ask for.
pub fn fit(problem: &Problem, settings: Settings, watch: &Watch) -> Result<Fit> {
    let (dim, terms) = (problem.x.ncols(), problem.linear.ncols());
    watch.reserve((8 * problem.y.len() * (dim + terms + 8)) as f64)?;
    let (rows, scales) = standardise(problem);
    let (level, unit) = scales[dim + terms];
    let standard_limits = |(j, &(lower, upper)): (usize, &(f64, f64))| {
        let is_constant = (0..rows.count).all(|i| rows.entry(i, j) == 0.0);
        let [a, b] = [lower, upper].map(|limit| limit * scales[j].1 / unit);
        if is_constant { (0.0, 0.0) } else { (a.min(b), a.max(b)) }
    };
    let limits: Vec<(f64, f64)> = problem.limits.iter().enumerate().map(standard_limits).collect();
    let descent = Descent { limits: &limits, watch, steps: 0.into() };
    let search = Search { rows: &rows, descent, settings };
    let (estimate, converged) = search.run()?;

    let model = &estimate.model;
    let linear: Vec<f64> = model
        .linear()
        .iter()
        .zip(&scales[dim..])
        .map(|(own, scale)| own * unit / scale.1)
        .collect();
    let shift: f64 = linear.iter().zip(&scales[dim..]).map(|(own, scale)| own * scale.0).sum();
    let planes = Planes {
        curvature: problem.curvature,
        centre: scales[..dim].iter().map(|scale| scale.0).collect(),
        heights: (0..model.planes).map(|k| level - shift + unit * model.plane(k)[0]).collect(),
        slopes: Points::from_fn(model.planes, dim, |k, j| {
            let (lower, upper) = problem.limits[j];
            (model.plane(k)[1 + j] * unit / scales[j].1).clamp(lower, upper) + 0.0
        }),
    };
    let mut root = Points::from_fn(model.rank(), dim, |_, _| 0.0);
    for (&(j, column), entry) in model.root_entries.iter().zip(&model.theta[model.root()]) {
        root.at_mut(column)[j] = entry * unit.abs().sqrt() / scales[j].1;
    }
    let is_soft = settings.smooth && model.planes > 1;
    let softness = if is_soft { model.softness() * unit.abs() } else { 0.0 };
    Ok(Fit {
        surface: Surface { planes, softness, root },
        linear,
        edf: estimate.edf,
        status: if converged { Status::Optimal } else { Status::IterationLimit },
        iterations: search.descent.steps.get(),
    })
}
