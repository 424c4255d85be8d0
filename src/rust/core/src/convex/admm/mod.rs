//! Algorithms 1 and 2 of Mazumder, Choudhury, Iyengar and Sen: first-order methods on all pairs.
//!
//! With `g_ij = θ_j + (x_i − x_j) · ξ_j − θ_i`, the problem is split as `η = g`, `η ≤ 0`, with
//! multipliers `ν`. The code calls `θ` the values and `ξ` the slopes. As in the paper, the data are
//! centred and scaled to unit norm, and everything starts at zero.

mod pass;
mod slope_step;

use pass::{Multipliers, Sums};
use slope_step::SlopeStep;

use super::frame::Frame;
use super::hull_search::HullSearch;
use super::{Certificate, Fit, Planes, Problem};
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, centre_and_spread, dot, mean};
use crate::{Error, Result, Status, Watch};

/// Algorithm 2's schedule, from Section 6. Its first iterations are Algorithm 1's. After them, each
/// one shrinks the inner tolerance and raises `ρ` by the same factor.
const PLAIN_ITERATIONS: usize = 500;
const LAST_SCHEDULED: usize = 3000;
const FIRST_INNER_TOLERANCE: f64 = 0.1;
const SHRINK: f64 = 0.9954;
const MOST_INNER: usize = 50;

/// Which of the paper's two algorithms to run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Algorithm {
    /// Algorithm 1: one round of block updates for each update of the multipliers.
    Admm,
    /// Algorithm 2: the augmented Lagrangian method.
    Alm,
}

/// The method's options.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// The algorithm to run.
    pub algorithm: Algorithm,
    /// The paper takes `1 / n`.
    pub rho: f64,
    /// On `‖η − g‖_F / n`.
    pub primal_tolerance: f64,
    /// On the norm of the Lagrangian's gradient in the values.
    pub gradient_tolerance: f64,
    /// The most iterations to take.
    pub max_iterations: usize,
}

/// The two stopping measures, and the objective, after one iteration.
#[derive(Debug, Clone, Copy)]
pub struct Progress {
    /// The root mean square error in the split constraints.
    pub primal: f64,
    /// The norm of the Lagrangian's gradient in the fitted values.
    pub gradient: f64,
    /// The loss, for the standardised data.
    pub objective: f64,
}

struct State<'a> {
    x: &'a Points,
    y: Vec<f64>,
    weights: Vec<f64>,
    slope_step: SlopeStep<'a>,
    multipliers: Multipliers,
    sums: Sums,
    values: Vec<f64>,
    slopes: Points,
    rho: f64,
}

/// Uses the problem's shape and weights, with least squares and no linear terms.
pub fn fit(problem: &Problem, settings: Settings, watch: &Watch) -> Result<(Fit, Vec<Progress>)> {
    let (count, shape) = (problem.y.len(), &problem.shape);
    watch.reserve(8.0 * count as f64 * (count + 100 + 6 * problem.x.ncols()) as f64)?;
    let points = Points::from_rows(problem.x);
    let frame = Frame::new(&points, shape, watch)?;
    let (standard, root) = (frame.standardise(&points), (count as f64).sqrt());
    let means: Vec<f64> = (0..standard.dim()).map(|k| mean(standard.column(k))).collect();
    let x = Points::from_fn(count, standard.dim(), |i, k| (standard.at(i)[k] - means[k]) / root);
    let (level, unit) = centre_and_spread(problem.y.iter().copied());
    let (factor, mean_weight) =
        (shape.curvature.sign() * unit, mean(problem.weights.iter().copied()));
    let mut state = State {
        x: &x,
        y: problem.y.iter().map(|y| (y - level) / (factor * root)).collect(),
        weights: problem.weights.iter().map(|weight| weight / mean_weight).collect(),
        slope_step: SlopeStep::new(&x, &frame.signs(shape), frame.ball(shape, unit)),
        multipliers: Multipliers::new(&x),
        sums: Sums::zeros(count, x.dim()),
        values: vec![0.0; count],
        slopes: Points::from_fn(count, x.dim(), |_, _| 0.0),
        rho: settings.rho,
    };
    let (history, status) = state.run(settings, watch)?;

    let heights: Vec<f64> = state.values.iter().map(|value| value * root).collect();
    let offsets: Vec<f64> =
        (0..count).map(|j| heights[j] - dot(state.slopes.at(j), standard.at(j))).collect();
    let violation =
        HullSearch::new(standard, &heights).worst_violation(&offsets, &state.slopes, watch)?;
    let planes = Planes {
        curvature: shape.curvature,
        heights: offsets.iter().map(|offset| level + factor * offset).collect(),
        slopes: frame.user_slopes(&state.slopes, factor),
        centre: frame.centre,
    };
    let dual_residual = history.last().map_or(f64::NAN, |last| last.gradient);
    let certificate =
        Certificate { status, iterations: history.len(), violation, gap: f64::NAN, dual_residual };
    let values = heights.iter().map(|height| level + factor * height).collect();
    Ok((
        Fit {
            values,
            planes,
            plane_of_row: (0..count).collect(),
            linear: Vec::new(),
            certificate,
            resolution: Fit::ITERATIVE_RESOLUTION,
        },
        history,
    ))
}

impl State<'_> {
    fn run(&mut self, settings: Settings, watch: &Watch) -> Result<(Vec<Progress>, Status)> {
        let (mut history, mut inner_tolerance) = (Vec::new(), FIRST_INNER_TOLERANCE);
        while history.len() < settings.max_iterations {
            self.update_slopes_and_values(watch)?;
            let mut shrink = 1.0;
            if settings.algorithm == Algorithm::Alm && history.len() >= PLAIN_ITERATIONS {
                // Raising ρ after an inner solve that fell short would freeze the iterates.
                let is_solved = self.minimise_lagrangian(inner_tolerance, watch)?;
                shrink = if is_solved && history.len() < LAST_SCHEDULED { SHRINK } else { 1.0 };
            }
            let progress = self.pass(Some(shrink), watch)?;
            (inner_tolerance, self.rho) = (inner_tolerance * shrink, self.rho / shrink);
            if !(progress.primal + progress.gradient).is_finite() {
                return Err(Error::Numerical("the iterates overflowed"));
            }
            history.push(progress);
            let shortfall = (progress.primal / settings.primal_tolerance)
                .max(progress.gradient / settings.gradient_tolerance);
            if shortfall <= 1.0 {
                return Ok((history, Status::Optimal));
            }
            watch.report(
                shortfall.recip().max(history.len() as f64 / settings.max_iterations as f64),
            );
        }
        Ok((history, Status::IterationLimit))
    }

    /// Repeats the block updates with the multipliers held. Returns whether the tolerance was met.
    fn minimise_lagrangian(&mut self, tolerance: f64, watch: &Watch) -> Result<bool> {
        for _ in 1..MOST_INNER {
            if self.pass(None, watch)?.gradient <= tolerance {
                return Ok(true);
            }
            self.update_slopes_and_values(watch)?;
        }
        Ok(false)
    }

    /// Steps 1 and 2. With centred predictors, the last pass's sums are all that they need.
    fn update_slopes_and_values(&mut self, watch: &Watch) -> Result<()> {
        let (x, sums, count) = (self.x, &self.sums, self.values.len() as f64);
        self.slopes = self.slope_step.solve_all(sums, &self.values, watch)?;
        let own: Vec<f64> = (0..x.count()).map(|j| dot(x.at(j), self.slopes.at(j))).collect();
        let (mut slope_total, own_total) = (vec![0.0; x.dim()], own.iter().sum::<f64>());
        (0..x.count()).for_each(|j| add_scaled(&mut slope_total, 1.0, self.slopes.at(j)));
        let side = |k: usize| {
            let net = sums.net_target[k] + count * own[k] + dot(x.at(k), &slope_total) - own_total;
            self.weights[k] * self.y[k] + self.rho * net
        };
        // Equation (13), with weights on the diagonal.
        let diagonal = |k: usize| self.weights[k] + 2.0 * count * self.rho;
        let slack: f64 = (0..x.count()).map(|k| self.weights[k] / diagonal(k)).sum::<f64>() / count;
        let total = (0..x.count()).map(|k| side(k) / diagonal(k)).sum::<f64>() / slack;
        self.values =
            (0..x.count()).map(|k| (side(k) + 2.0 * self.rho * total) / diagonal(k)).collect();
        Ok(())
    }

    /// Step 3, and step 4 if `shrink` is given, after which `ρ` will be divided by it.
    fn pass(&mut self, shrink: Option<f64>, watch: &Watch) -> Result<Progress> {
        self.sums = self.multipliers.pass(self.x, &self.values, &self.slopes, shrink, watch)?;
        let (mut gradient, mut objective) = (0.0, 0.0);
        for (k, weight) in self.weights.iter().enumerate() {
            let error = self.values[k] - self.y[k];
            gradient += (weight * error - self.rho * self.sums.net_multiplier[k]).powi(2);
            objective += 0.5 * weight * error * error;
        }
        Ok(Progress {
            primal: self.sums.squared_infeasibility.sqrt() / self.values.len() as f64,
            gradient: gradient.sqrt(),
            objective,
        })
    }
}
