//! Convex regressions to test, their literal statement for Clarabel, and checks on a fit.

use clarabel::solver::SupportedConeT::{NonnegativeConeT, SecondOrderConeT, ZeroConeT};
use proptest::prelude::*;
use shapefit_core::convex::{Curvature, Fit, Problem, Returns, Sense, Shape, SlopePenalty};
use shapefit_core::{Direction, Loss, Mat};

use super::{Oracle, Random};

pub struct Data {
    pub x: Mat<f64>,
    pub y: Vec<f64>,
    pub weights: Vec<f64>,
    pub linear: Mat<f64>,
}

impl Data {
    pub fn new(seed: u64, count: usize, dim: usize, terms: usize, tied: bool) -> Self {
        let mut random = Random(seed);
        let x = Mat::from_fn(count, dim, |_, _| random.predictor(tied));
        let bend = 2.0 * random.next() - 1.0;
        let y = (0..count)
            .map(|i| 4.0 + bend * x.row(i).squared_norm_l2() / 4.0 + random.next())
            .collect();
        Self {
            x,
            y,
            weights: random.weights(count),
            linear: Mat::from_fn(count, terms, |_, _| random.next()),
        }
    }

    pub fn problem(&self, shape: Shape, loss: Loss) -> Problem<'_> {
        Problem {
            linear: self.linear.as_ref(),
            loss,
            ..Problem::least_squares(self.x.as_ref(), &self.y, &self.weights, shape)
        }
    }
}

/// The quadratic and the linear cost of a residual above the fit, and of one below.
fn costs(loss: Loss) -> [(f64, f64); 2] {
    match loss {
        Loss::Squared => [(1.0, 0.0); 2],
        Loss::Quantile(tau) => [(0.0, tau), (0.0, 1.0 - tau)],
        Loss::Expectile(tau) => [(tau, 0.0), (1.0 - tau, 0.0)],
    }
}

fn sign_of(direction: Direction) -> f64 {
    f64::from(direction == Direction::Increasing) - f64::from(direction == Direction::Decreasing)
}

pub fn turn(shape: &Shape) -> f64 {
    if shape.curvature == Curvature::Convex { 1.0 } else { -1.0 }
}

/// The rows that take part in a fit.
fn rows_of(problem: &Problem) -> Vec<usize> {
    let is_free = |i: usize| problem.bounds(i) == (f64::NEG_INFINITY, f64::INFINITY);
    (0..problem.y.len()).filter(|&i| problem.weights[i] > 0.0 || !is_free(i)).collect()
}

/// The points at which a convex function's planes must compare with 0, and how.
pub fn ground(problem: &Problem) -> Vec<(Vec<f64>, Sense)> {
    let Problem { x, weights, shape, .. } = problem;
    let disposed = |i: usize| {
        let entry = |k: usize| if shape.undesirable.contains(&k) { 0.0 } else { x[(i, k)] };
        ((0..x.ncols()).map(entry).collect(), Sense::AtMost)
    };
    let sense = match shape.returns {
        Returns::Variable => None,
        Returns::Constant => Some(Sense::Equal),
        Returns::NonIncreasing => Some(Sense::AtMost),
        Returns::NonDecreasing => Some(Sense::AtLeast),
    };
    let units = (0..x.nrows()).filter(|&i| weights[i] > 0.0 && !shape.undesirable.is_empty());
    units.map(disposed).chain(sense.map(|sense| (vec![0.0; x.ncols()], sense))).collect()
}

pub fn compare(oracle: &mut Oracle, terms: Vec<(usize, f64)>, sense: Sense, bound: f64) {
    let sign = if sense == Sense::AtMost { -1.0 } else { 1.0 };
    let terms = terms.into_iter().map(|(k, entry)| (k, sign * entry)).collect();
    let cone = if sense == Sense::Equal { ZeroConeT(1) } else { NonnegativeConeT(1) };
    oracle.require(cone, vec![(terms, -sign * bound)]);
}

/// The directions, the rows on a slope and the Lipschitz bound.
pub fn require_of_slope(oracle: &mut Oracle, shape: &Shape, slope: &[usize]) {
    for (&slope, &direction) in slope.iter().zip(&shape.directions) {
        if direction != Direction::Free {
            oracle.nonnegative(vec![(slope, sign_of(direction))]);
        }
    }
    for row in &shape.slope_rows {
        let terms = slope.iter().copied().zip(row.normal.iter().copied()).collect();
        compare(oracle, terms, row.sense, row.bound);
    }
    if shape.lipschitz.is_finite() {
        let sizes = slope.iter().zip(&shape.scales).map(|(&k, &scale)| (vec![(k, scale)], 0.0));
        let rows = std::iter::once((vec![], shape.lipschitz)).chain(sizes);
        oracle.require(SecondOrderConeT(slope.len() + 1), rows.collect());
    }
}

/// The least loss and penalty of an additive model, with a constraint for every pair.
pub fn full_optimum(problem: &Problem) -> Option<f64> {
    let (Problem { x, y, shape, penalty, .. }, mut oracle) = (problem, Oracle::default());
    let mut free = |count: usize| (0..count).map(|_| oracle.variable(0.0, 0.0)).collect::<Vec<_>>();
    let (values, linear, rows) = (free(y.len()), free(problem.linear.ncols()), rows_of(problem));
    for &j in &rows {
        let weight = problem.weights[j];
        let mut fitted = vec![(values[j], 1.0)];
        fitted.extend(linear.iter().enumerate().map(|(k, &term)| (term, problem.linear[(j, k)])));
        let (lower, upper) = problem.bounds(j);
        for (sense, bound) in [(Sense::AtLeast, lower), (Sense::AtMost, upper)] {
            if bound.is_finite() {
                compare(&mut oracle, fitted.clone(), sense, bound);
            }
        }
        if weight > 0.0 {
            let parts =
                costs(problem.loss).map(|cost| oracle.variable(weight * cost.0, weight * cost.1));
            parts.iter().for_each(|&part| oracle.nonnegative(vec![(part, 1.0)]));
            fitted.extend([(parts[0], 1.0), (parts[1], -1.0)]);
            compare(&mut oracle, fitted, Sense::Equal, y[j]);
        }

        let ridge = |scale: &f64| oracle.variable(weight * penalty.ridge * scale * scale, 0.0);
        let slope: Vec<usize> = shape.scales.iter().map(ridge).collect();
        let plane_at = |point: &[f64]| -> Vec<(usize, f64)> {
            let rise = slope.iter().enumerate().map(|(k, &slope)| (slope, point[k] - x[(j, k)]));
            rise.chain([(values[j], 1.0)]).map(|(k, entry)| (k, turn(shape) * entry)).collect()
        };
        for &i in rows.iter().filter(|&&i| i != j) {
            let mut terms = plane_at(&x.row(i).iter().copied().collect::<Vec<_>>());
            terms.push((values[i], -turn(shape)));
            compare(&mut oracle, terms, Sense::AtMost, 0.0);
        }
        for (point, sense) in ground(problem) {
            compare(&mut oracle, plane_at(&point), sense, 0.0);
        }
        for (k, &slope) in slope.iter().enumerate() {
            if weight * penalty.lasso > 0.0 {
                let size = oracle.variable(0.0, weight * penalty.lasso * shape.scales[k]);
                oracle.nonnegative(vec![(size, 1.0), (slope, 1.0)]);
                oracle.nonnegative(vec![(size, 1.0), (slope, -1.0)]);
            }
        }
        require_of_slope(&mut oracle, shape, &slope);
    }
    oracle.minimum_if_feasible()
}

fn fitted(problem: &Problem, fit: &Fit, i: usize) -> f64 {
    let terms = problem.linear.row(i).iter().zip(&fit.linear).map(|(z, b)| z * b).sum::<f64>();
    if problem.multiplicative { fit.values[i] * terms.exp() } else { fit.values[i] + terms }
}

fn scaled_slope(shape: &Shape, fit: &Fit, i: usize) -> impl Iterator<Item = f64> + Clone {
    fit.planes.slopes.at(fit.plane_of_row[i]).iter().zip(&shape.scales).map(|(a, b)| a * b)
}

/// With the penalties.
pub fn loss_of(problem: &Problem, fit: &Fit) -> f64 {
    let SlopePenalty { ridge, lasso } = problem.penalty;
    let cost = |i: usize| {
        let (y, fitted) = (problem.y[i], fitted(problem, fit, i));
        let residual = if problem.multiplicative { (y / fitted).ln() } else { y - fitted };
        let (quadratic, linear) = costs(problem.loss)[usize::from(residual < 0.0)];
        let penalty: f64 =
            scaled_slope(&problem.shape, fit, i).map(|s| ridge * s * s + lasso * s.abs()).sum();
        problem.weights[i] * (residual.abs() * (linear + quadratic * residual.abs()) + penalty)
    };
    (0..problem.y.len()).filter(|&i| problem.weights[i] > 0.0).map(cost).sum()
}

fn holds(value: f64, sense: Sense, bound: f64) -> bool {
    (sense == Sense::AtMost || value > bound - 1e-7)
        && (sense == Sense::AtLeast || value < bound + 1e-7)
}

pub fn assert_feasible(problem: &Problem, fit: &Fit) {
    let (Problem { x, shape, .. }, planes) = (problem, &fit.planes);
    let ground = ground(problem);
    for (j, &plane) in fit.plane_of_row.iter().enumerate() {
        let slope = planes.slopes.at(plane);
        assert!((planes.value(plane, x.row(j).iter().copied()) - fit.values[j]).abs() < 1e-7);
        assert!((0..x.nrows()).all(|i| turn(shape)
            * (planes.value(plane, x.row(i).iter().copied()) - fit.values[i])
            < 1e-7));
        assert!(
            slope
                .iter()
                .zip(&shape.directions)
                .all(|(slope, &direction)| slope * sign_of(direction) >= 0.0)
        );
        assert!(
            scaled_slope(shape, fit, j).map(|entry| entry * entry).sum::<f64>().sqrt()
                <= shape.lipschitz * (1.0 + 1e-12)
        );
        assert!(!shape.constant_returns() || planes.intercept(plane) == 0.0);
        for (point, sense) in &ground {
            assert!(holds(turn(shape) * planes.value(plane, point.iter().copied()), *sense, 0.0));
        }
        for row in &shape.slope_rows {
            assert!(holds(
                slope.iter().zip(&row.normal).map(|(a, b)| a * b).sum(),
                row.sense,
                row.bound
            ));
        }
        let ((lower, upper), fitted) = (problem.bounds(j), fitted(problem, fit, j));
        assert!(holds(fitted, Sense::AtLeast, lower) && holds(fitted, Sense::AtMost, upper));
    }
}

pub fn shapes(
    dims: std::ops::RangeInclusive<usize>,
    constant_returns: impl Strategy<Value = bool>,
) -> impl Strategy<Value = Shape> {
    let direction =
        prop::sample::select(&[Direction::Free, Direction::Increasing, Direction::Decreasing][..]);
    let curvature = prop::sample::select(&[Curvature::Convex, Curvature::Concave][..]);
    (
        curvature,
        prop::collection::vec(direction, dims),
        prop_oneof![Just(f64::INFINITY), 0.05..3.0],
        constant_returns,
    )
        .prop_map(|(curvature, directions, lipschitz, constant_returns)| Shape {
            lipschitz,
            returns: if constant_returns { Returns::Constant } else { Returns::Variable },
            ..Shape::new(curvature, directions)
        })
}

pub fn losses() -> impl Strategy<Value = Loss> {
    prop_oneof![
        Just(Loss::Squared),
        (0.05..0.95).prop_map(Loss::Quantile),
        (0.05..0.95).prop_map(Loss::Expectile)
    ]
}
