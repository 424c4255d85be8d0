//! Every model in one predictor against Clarabel, and against its own optimality conditions.

mod common;

use clarabel::solver::SupportedConeT::ZeroConeT;
use common::{Oracle, Random, seeded};
use proptest::prelude::*;
use shapefit_core::convex::{self, Curvature, Fit, Problem, Settings, Shape};
use shapefit_core::{Direction, Loss, Mat, Status, Watch};

struct Curve {
    x: Mat<f64>,
    y: Vec<f64>,
    weights: Vec<f64>,
    linear: Mat<f64>,
}

impl Curve {
    /// The predictors ascend, and each lies `gap` beyond the last with a chance of one in three.
    fn new(seed: u64, count: usize, terms: usize, gap: f64) -> Self {
        let (mut random, mut place) = (Random(seed), 0.0);
        let x = Mat::from_fn(count, 1, |_, _| {
            place += if random.next() < 0.33 { gap } else { 4.0 * random.next() / count as f64 };
            place
        });
        let bend = 4.0 * random.next() - 2.0;
        let y =
            (0..count).map(|i| 3.0 + bend * (x[(i, 0)] - 0.6).powi(2) + random.next()).collect();
        let linear =
            Mat::from_fn(count, terms, |_, k| (random.next() * (2 + 9 * k) as f64).floor());
        Self { x, y, weights: (0..count).map(|_| 0.2 + random.next()).collect(), linear }
    }

    fn problem(&self, shape: Shape, loss: Loss) -> Problem<'_> {
        let plain = Problem::least_squares(self.x.as_ref(), &self.y, &self.weights, shape);
        Problem { linear: self.linear.as_ref(), loss, ..plain }
    }
}

/// The quadratic and the linear cost of a residual with this sign.
fn costs(loss: Loss, sign: f64) -> (f64, f64) {
    let tilt = |tau: f64| if sign > 0.0 { tau } else { 1.0 - tau };
    match loss {
        Loss::Squared => (1.0, 0.0),
        Loss::Quantile(tau) => (0.0, tilt(tau)),
        Loss::Expectile(tau) => (tilt(tau), 0.0),
    }
}

/// The least loss of `response − scales · values − terms`, over values and slopes that follow each
/// other along the line. No gap between predictors is divided by.
fn least_loss(problem: &Problem, response: &[f64], scales: &[f64]) -> f64 {
    let (Problem { x, shape, weights, .. }, mut oracle) = (problem, Oracle::default());
    let mut free = |count: usize| (0..count).map(|_| oracle.variable(0.0, 0.0)).collect::<Vec<_>>();
    let (values, slopes, linear) = (free(x.nrows()), free(x.nrows()), free(problem.linear.ncols()));
    let turn = if shape.curvature == Curvature::Convex { 1.0 } else { -1.0 };
    for i in 0..x.nrows() {
        let mut terms = vec![(values[i], scales[i])];
        for sign in [1.0, -1.0] {
            let (quadratic, slope) = costs(problem.loss, sign);
            let part = oracle.variable(weights[i] * quadratic, weights[i] * slope);
            oracle.nonnegative(vec![(part, 1.0)]);
            terms.push((part, sign));
            if shape.lipschitz.is_finite() {
                let bound = (vec![(slopes[i], sign)], shape.lipschitz);
                oracle.require(clarabel::solver::NonnegativeConeT(1), vec![bound]);
            }
            if shape.directions[0]
                == if sign > 0.0 { Direction::Increasing } else { Direction::Decreasing }
            {
                oracle.nonnegative(vec![(slopes[i], sign)]);
            }
        }
        terms.extend(linear.iter().enumerate().map(|(k, &term)| (term, problem.linear[(i, k)])));
        oracle.require(ZeroConeT(1), vec![(terms, -response[i])]);
        if i > 0 {
            let rise = (slopes[i], x[(i, 0)] - x[(i - 1, 0)]);
            oracle.require(
                ZeroConeT(1),
                vec![(vec![(values[i - 1], 1.0), rise, (values[i], -1.0)], 0.0)],
            );
            oracle.nonnegative(vec![(slopes[i], turn), (slopes[i - 1], -turn)]);
        }
    }
    oracle.minimum()
}

fn effect(problem: &Problem, fit: &Fit, i: usize) -> f64 {
    problem.linear.row(i).iter().zip(&fit.linear).map(|(term, share)| term * share).sum()
}

/// Fits the problem, and holds the fit against the least loss of the problem linearised there.
/// An additive problem is its own linearisation.
fn assert_optimal(problem: &Problem) {
    let fit = convex::fit(problem, Settings::default(), &Watch::default()).unwrap();
    assert_eq!(fit.certificate.status, Status::Optimal);
    let predicted = fit.planes.evaluate(problem.x, &Watch::default()).unwrap();
    assert!(predicted.iter().zip(&fit.values).all(|(new, old)| (new.0 - old).abs() < 1e-7));
    let (response, scales): (Vec<f64>, Vec<f64>) = (problem.y.iter().zip(&fit.values))
        .map(|(&y, value)| match problem.multiplicative {
            true => ((y / value).ln() + 1.0, 1.0 / value),
            false => (y, 1.0),
        })
        .unzip();
    let cost = |i: usize| {
        let residual = response[i] - scales[i] * fit.values[i] - effect(problem, &fit, i);
        let (quadratic, slope) = costs(problem.loss, residual);
        problem.weights[i] * residual.abs() * (slope + quadratic * residual.abs())
    };
    let (found, least) =
        ((0..response.len()).map(cost).sum::<f64>(), least_loss(problem, &response, &scales));
    let allowed = if problem.multiplicative { 1e-5 } else { 1e-7 };
    assert!((found - least).abs() <= allowed * (1.0 + least), "{found} against {least}");
}

fn shape(curvature: Curvature, direction: Direction, lipschitz: f64) -> Shape {
    Shape { lipschitz, ..Shape::new(curvature, vec![direction]) }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_model_reaches_its_optimum(
        seed: u64, count in 2_usize..150, terms in 0_usize..3, multiplicative: bool,
        curvature in prop::sample::select(&[Curvature::Convex, Curvature::Concave][..]),
        direction in prop::sample::select(&[Direction::Free, Direction::Increasing, Direction::Decreasing][..]),
        bound in 0.05..3.0, is_bounded: bool, kind in 0_usize..3, tau in 0.02..0.98,
        gap in prop::sample::select(&[0.0, 1e-12, 0.01][..]),
    ) {
        let curve = Curve::new(seed, count, terms, gap);
        // Clarabel cannot follow a slope across a gap of 1e-12 unless the slope is bounded.
        let lipschitz = if is_bounded || gap == 1e-12 { bound } else { f64::INFINITY };
        let loss = [Loss::Squared, Loss::Quantile(tau), Loss::Expectile(tau)][kind];
        let problem = curve.problem(shape(curvature, direction, lipschitz), loss);
        assert_optimal(&Problem { multiplicative, ..problem });
    }
}

#[test]
fn a_large_quantile_fit_splits_the_weight_on_any_number_of_threads() {
    let curve = Curve::new(1, 30_000, 1, 1e-13);
    let problem =
        curve.problem(shape(Curvature::Concave, Direction::Free, 9.0), Loss::Quantile(0.9));
    let watch = Watch::default();
    let [fit, other] = [0, 3].map(|threads| {
        watch.run(threads, || convex::fit(&problem, Settings::default(), &watch)).unwrap()
    });
    assert_eq!(fit.certificate.status, Status::Optimal);
    assert!(fit.values == other.values);
    let share_above = |margin: f64| {
        let is_above = |&i: &usize| curve.y[i] - fit.values[i] - effect(&problem, &fit, i) > margin;
        let above: f64 = (0..curve.y.len()).filter(is_above).map(|i| curve.weights[i]).sum();
        above / curve.weights.iter().sum::<f64>()
    };
    assert!(share_above(1e-7) <= 0.1 && share_above(-1e-7) >= 0.1);
}

#[test]
fn a_steep_end_is_predicted_exactly_and_two_are_reported() {
    for (last, status) in [(1.1, Status::Optimal), (1.0 + 1e-11, Status::Stalled)] {
        let x = Mat::from_fn(5, 1, |i, _| [0.1, 0.1 + 1e-11, 0.5, 1.0, last][i]);
        let y = [2.3, 0.7, 0.1, 0.9, 2.9];
        let convex = shape(Curvature::Convex, Direction::Free, f64::INFINITY);
        let problem = Problem::least_squares(x.as_ref(), &y, &[1.0; 5], convex);
        let fit = convex::fit(&problem, Settings::default(), &Watch::default()).unwrap();
        let predicted = fit.planes.evaluate(x.as_ref(), &Watch::default()).unwrap();
        let is_exact = predicted.iter().zip(y).all(|(found, y)| (found.0 - y).abs() < 1e-9);
        assert_eq!((fit.certificate.status, is_exact), (status, status == Status::Optimal));
    }
}
