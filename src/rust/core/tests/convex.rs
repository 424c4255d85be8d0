//! Every additive variant of convex regression against Clarabel on the full problem.

mod common;

use clarabel::solver::SupportedConeT::{SecondOrderConeT, ZeroConeT};
use common::{Oracle, Random, seeded};
use proptest::prelude::*;
use shapefit_core::convex::{self, Curvature, Fit, Loss, Problem, Settings, Shape};
use shapefit_core::{Direction, Mat, Status, Watch};

struct Data {
    x: Mat<f64>,
    y: Vec<f64>,
    weights: Vec<f64>,
    linear: Mat<f64>,
}

impl Data {
    fn new(seed: u64, count: usize, dim: usize, terms: usize, tied: bool) -> Self {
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

    fn problem(&self, shape: Shape, loss: Loss) -> Problem<'_> {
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

fn turn(shape: &Shape) -> f64 {
    if shape.curvature == Curvature::Convex { 1.0 } else { -1.0 }
}

fn full_optimum(problem: &Problem) -> f64 {
    let (Problem { x, y, shape, .. }, mut oracle) = (problem, Oracle::default());
    let mut free = |count: usize| (0..count).map(|_| oracle.variable(0.0, 0.0)).collect::<Vec<_>>();
    let (values, linear) = (free(y.len()), free(problem.linear.ncols()));
    let slopes: Vec<Vec<usize>> = y.iter().map(|_| free(x.ncols())).collect();
    for (j, slope) in slopes.iter().enumerate() {
        let parts = costs(problem.loss)
            .map(|cost| oracle.variable(problem.weights[j] * cost.0, problem.weights[j] * cost.1));
        parts.iter().for_each(|&part| oracle.nonnegative(vec![(part, 1.0)]));
        let mut terms = vec![(values[j], 1.0), (parts[0], 1.0), (parts[1], -1.0)];
        terms.extend(linear.iter().enumerate().map(|(k, &term)| (term, problem.linear[(j, k)])));
        oracle.require(ZeroConeT(1), vec![(terms, -y[j])]);
        for i in (0..y.len()).filter(|&i| i != j) {
            let rise = slope.iter().enumerate().map(|(k, &slope)| (slope, x[(j, k)] - x[(i, k)]));
            oracle.nonnegative(
                rise.chain([(values[i], 1.0), (values[j], -1.0)])
                    .map(|(k, entry)| (k, turn(shape) * entry))
                    .collect(),
            );
        }
        for (&slope, &direction) in
            slope.iter().zip(&shape.directions).filter(|pair| *pair.1 != Direction::Free)
        {
            oracle.nonnegative(vec![(slope, sign_of(direction))]);
        }
        if shape.constant_returns {
            let terms = slope.iter().enumerate().map(|(k, &slope)| (slope, x[(j, k)]));
            oracle.require(ZeroConeT(1), vec![(terms.chain([(values[j], -1.0)]).collect(), 0.0)]);
        }
        if shape.lipschitz.is_finite() {
            let rows = std::iter::once((vec![], shape.lipschitz))
                .chain(slope.iter().map(|&slope| (vec![(slope, 1.0)], 0.0)));
            oracle.require(SecondOrderConeT(slope.len() + 1), rows.collect());
        }
    }
    oracle.minimum()
}

fn loss_of(problem: &Problem, fit: &Fit) -> f64 {
    let cost = |i: usize| {
        let terms: f64 = problem
            .linear
            .row(i)
            .iter()
            .zip(&fit.linear)
            .map(|(z, coefficient)| z * coefficient)
            .sum();
        let residual = problem.y[i] - fit.values[i] - terms;
        let (quadratic, linear) = costs(problem.loss)[usize::from(residual < 0.0)];
        problem.weights[i] * residual.abs() * (linear + quadratic * residual.abs())
    };
    (0..problem.y.len()).map(cost).sum()
}

fn assert_feasible(problem: &Problem, fit: &Fit) {
    let (Problem { x, shape, .. }, planes) = (problem, &fit.planes);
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
            slope.iter().map(|entry| entry * entry).sum::<f64>().sqrt()
                <= shape.lipschitz * (1.0 + 1e-12)
        );
        assert!(!shape.constant_returns || planes.intercept(plane) == 0.0);
    }
}

fn shapes(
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
            curvature,
            directions,
            lipschitz,
            constant_returns,
        })
}

fn only_convex(dim: usize) -> Shape {
    Shape {
        curvature: Curvature::Convex,
        directions: vec![Direction::Free; dim],
        lipschitz: f64::INFINITY,
        constant_returns: false,
    }
}

fn losses() -> impl Strategy<Value = Loss> {
    prop_oneof![
        Just(Loss::Squared),
        (0.05..0.95).prop_map(Loss::Quantile),
        (0.05..0.95).prop_map(Loss::Expectile)
    ]
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn every_variant_reaches_the_full_optimum(
        seed: u64, count in 1_usize..22, terms in 0_usize..3, tied: bool,
        shape in shapes(1..=5, any::<bool>()), loss in losses(),
    ) {
        let data = Data::new(seed, count, shape.directions.len(), terms, tied);
        let problem = data.problem(shape, loss);
        let fit = convex::fit(&problem, Settings::default(), &Watch::default()).unwrap();
        prop_assert_eq!(fit.certificate.status, Status::Optimal);
        assert_feasible(&problem, &fit);
        let (found, optimum) = (loss_of(&problem, &fit), full_optimum(&problem));
        prop_assert!((found - optimum).abs() <= 1e-6 * (1.0 + optimum), "{found} against {optimum}");
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn one_predictor_agrees_with_the_engine(seed: u64, count in 1_usize..400, tied: bool, shape in shapes(1..=1, Just(false))) {
        let data = Data::new(seed, count, 1, 0, tied);
        let (problem, watch) = (data.problem(shape, Loss::Squared), Watch::default());
        let by_knots = convex::fit(&problem, Settings::default(), &watch).unwrap();
        let by_pairs = convex::fit_by_pairs(&problem, Settings::default(), &watch).unwrap();
        assert_feasible(&problem, &by_knots);
        let losses = [loss_of(&problem, &by_knots), loss_of(&problem, &by_pairs)];
        prop_assert!((losses[0] - losses[1]).abs() <= 1e-7 * (1.0 + losses[0]), "{losses:?}");
        prop_assert!(by_knots.values.iter().zip(&by_pairs.values).all(|(a, b)| (a - b).abs() < 1e-3));
    }
}

#[test]
fn a_large_fit_is_the_same_on_any_number_of_threads() {
    let data = Data::new(3, 1500, 3, 1, false);
    let (problem, watch) = (data.problem(only_convex(3), Loss::Squared), Watch::default());
    let fits = [0, 1, 3].map(|threads| {
        watch.run(threads, || convex::fit(&problem, Settings::default(), &watch)).unwrap()
    });
    assert_eq!(fits[0].certificate.status, Status::Optimal);
    assert_feasible(&problem, &fits[0]);
    assert!(fits.iter().all(|fit| fit.values == fits[0].values && fit.planes.heights == fits[0].planes.heights));
}

#[test]
fn a_fit_large_enough_to_thin_its_factor_is_a_projection() {
    let (mut data, mut random) = (Data::new(5, 7000, 4, 1, false), Random(6));
    data.y.iter_mut().for_each(|y| *y = random.next());
    let (problem, watch) = (data.problem(only_convex(4), Loss::Squared), Watch::default());
    let fit = watch.run(2, || convex::fit(&problem, Settings::default(), &watch)).unwrap();
    assert_eq!(fit.certificate.status, Status::Optimal);
    assert_feasible(&problem, &fit);
    let gain_along = |direction: &dyn Fn(usize) -> f64| -> f64 {
        let residual = |i: usize| data.y[i] - fit.values[i] - fit.linear[0] * data.linear[(i, 0)];
        (0..data.y.len()).map(|i| data.weights[i] * residual(i) * direction(i)).sum()
    };
    // The residuals are orthogonal to the fit, and no convex direction lowers the loss.
    assert!(gain_along(&|i| fit.values[i]).abs() < 1e-5);
    assert!(gain_along(&|i| data.linear[(i, 0)]).abs() < 1e-5);
    for plane in 0..200 {
        let offset =
            |i: usize| fit.planes.value(fit.plane_of_row[plane], data.x.row(i).iter().copied());
        assert!(gain_along(&|i| (offset(i) + 1e-3).max(fit.values[i])) < 1e-5);
    }
}
