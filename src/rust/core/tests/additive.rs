//! Additive models against Clarabel, which is given the whole problem: a variable for each distinct
//! value of each predictor, or a spline in the truncated power basis.

mod common;

use std::ops::RangeInclusive;

use clarabel::solver::SupportedConeT::{ExponentialConeT, ZeroConeT};
use common::{Expression, Oracle, Random, seeded};
use proptest::prelude::*;
use shapefit_core::Direction::{Decreasing, Free, Increasing};
use shapefit_core::additive::{
    self, Curve, Effect, Function, Kind, Model, Problem, Shape, ShapedTerm, Solution,
};
use shapefit_core::{Direction, Error, Family, Mat, Status, Watch};

const SHAPES: [(Direction, Direction); 8] = [
    (Increasing, Free),
    (Decreasing, Free),
    (Free, Increasing),
    (Increasing, Increasing),
    (Decreasing, Increasing),
    (Free, Decreasing),
    (Increasing, Decreasing),
    (Decreasing, Decreasing),
];

type Sum = Vec<(usize, f64)>;

fn sign(direction: Direction) -> f64 {
    match direction {
        Free => 0.0,
        Increasing => 1.0,
        Decreasing => -1.0,
    }
}

fn scaled(sum: &Sum, factor: f64) -> Sum {
    sum.iter().map(|&(variable, entry)| (variable, factor * entry)).collect()
}

const NO_CONE: &str = "the oracle has no cone for this family";

struct Case {
    family: Family,
    y: Vec<f64>,
    weights: Vec<f64>,
    offset: Vec<f64>,
    linear: Mat<f64>,
    x: Vec<Vec<f64>>,
    shapes: Vec<Shape>,
}

impl Case {
    /// With `related`, the second predictor is a monotone function of the first, and the last
    /// linear column is that predictor too.
    fn draw(
        seed: u64,
        family: Family,
        count: usize,
        shapes: &[(usize, bool)],
        related: bool,
    ) -> Self {
        let mut random = Random(seed);
        let mut x: Vec<Vec<f64>> = Vec::new();
        for k in 0..shapes.len() {
            let levels = [3.0, 12.0, 200.0][(3.0 * random.next()) as usize];
            let own = (0..count).map(|i| match related && k == 1 {
                true => x[0][i] * x[0][i],
                false => (levels * random.next()).floor() / levels * 2.0,
            });
            x.push(own.collect());
        }
        let linear = Mat::from_fn(count, 1 + (3.0 * random.next()) as usize, |i, j| match j {
            0 => 1.0,
            2 if related => x[0][i],
            _ => random.predictor(j == 1),
        });
        let response = |i: usize| {
            let signal: f64 = x.iter().zip(1..).map(|(x, k)| (f64::from(k) * x[i]).sin()).sum();
            let noise = random.next();
            match family {
                Family::Gaussian => signal + noise,
                Family::Binomial if i % 5 == 1 => (4.0 * noise).floor() / 3.0,
                Family::Binomial => f64::from(signal + 4.0 * noise > 2.5),
                Family::Poisson => (2.0 * noise * signal.exp()).floor(),
                Family::Gamma => -(0.001 + 0.998 * noise).ln() * signal.exp(),
                _ => unreachable!("{NO_CONE}"),
            }
        };
        let y = (0..count).map(response).collect();
        let shape = |&(kind, is_smooth): &(usize, bool)| Shape {
            monotonicity: SHAPES[kind].0,
            curvature: SHAPES[kind].1,
            is_smooth,
        };
        Self {
            family,
            y,
            weights: random.weights(count).iter().map(|weight| weight + 0.05).collect(),
            offset: (0..count).map(|_| 0.5 * random.next()).collect(),
            linear,
            x,
            shapes: shapes.iter().map(shape).collect(),
        }
    }

    fn try_fit(&self, most_rounds: usize, watch: &Watch) -> Result<Solution, Error> {
        let polygon = |(x, &shape)| Effect {
            kind: Kind::Polygon(ShapedTerm { x, shape }),
            by: None,
            multiplier: None,
        };
        let effects: Vec<_> =
            self.x.iter().map(Vec::as_slice).zip(&self.shapes).map(polygon).collect();
        let problem = Problem {
            family: self.family,
            y: &self.y,
            weights: &self.weights,
            offset: Some(&self.offset),
            linear: self.linear.as_ref(),
            terms: &[],
        };
        let model = Model {
            base: problem,
            effects: &effects,
            has_known_scale: false,
            estimates_theta: false,
            wanted: additive::Wanted::Estimate,
        };
        Ok(additive::fit(&model, most_rounds, watch)?.solution)
    }

    fn fit(&self) -> Solution {
        let fit = self.try_fit(500, &Watch::default()).unwrap();
        assert_eq!(fit.certificate.status, Status::Optimal, "{:?}", fit.certificate);
        fit
    }

    /// The linear predictor, put together from the parts that the fit reports.
    fn predictor(&self, fit: &Solution, i: usize) -> f64 {
        let linear =
            fit.linear.iter().enumerate().map(|(j, b)| b.unwrap_or(0.0) * self.linear[(i, j)]);
        let shaped = curves(fit).zip(&self.x).map(|(curve, x)| curve.value(x[i]));
        self.offset[i] + linear.chain(shaped).sum::<f64>()
    }

    /// Minus the log-likelihood, up to terms without `η`.
    fn objective(&self, fit: &Solution) -> f64 {
        let loss = |i: usize| {
            let (y, eta) = (self.y[i], self.predictor(fit, i));
            assert!((eta - fit.predictor[i]).abs() <= 1e-8 * (1.0 + eta.abs()), "row {i}");
            self.weights[i]
                * match self.family {
                    Family::Gaussian => (y - eta).powi(2),
                    Family::Binomial => eta.max(0.0) + (-eta.abs()).exp().ln_1p() - y * eta,
                    Family::Poisson => eta.exp() - y * eta,
                    Family::Gamma => y * (-eta).exp() + eta,
                    _ => unreachable!("{NO_CONE}"),
                }
        };
        (0..self.y.len()).map(loss).sum()
    }

    fn optimum(&self, fit: &Solution) -> Option<f64> {
        let mut oracle = Oracle::default();
        let columns: Vec<usize> =
            (0..self.linear.ncols()).map(|_| oracle.variable(0.0, 0.0)).collect();
        let mut sums: Vec<Sum> = (0..self.y.len())
            .map(|i| columns.iter().map(|&j| (j, self.linear[(i, j)])).collect())
            .collect();
        for ((x, &shape), curve) in self.x.iter().zip(&self.shapes).zip(curves(fit)) {
            let at_rows = match curve.degree {
                2.. => spline_term(&mut oracle, x, shape, curve),
                _ => free_term(&mut oracle, x, shape),
            };
            sums.iter_mut().zip(at_rows).for_each(|(sum, own)| sum.extend(own));
        }
        for (i, sum) in sums.into_iter().enumerate() {
            add_loss(&mut oracle, self.family, (sum, self.offset[i]), self.y[i], self.weights[i]);
        }
        match self.family {
            Family::Gaussian => Some(oracle.minimum()),
            _ => oracle.try_minimum().ok(),
        }
    }

    fn check(&self, allowed: RangeInclusive<f64>) -> Result<(), TestCaseError> {
        let fit = self.fit();
        for (curve, &shape) in curves(&fit).zip(&self.shapes) {
            check_shape(curve, shape);
        }
        let ours = self.objective(&fit);
        let optimum = self.optimum(&fit).ok_or(TestCaseError::reject("Clarabel gave up"))?;
        // Under separation there is no optimum to reach, only a limit to come near.
        let scale = (1.0 + optimum.abs()) * if fit.separated.is_empty() { 1.0 } else { 10.0 };
        // The fit has its shapes, so where it is the lower, it is Clarabel that stopped short.
        let excess = (ours - optimum) / scale;
        assert!(allowed.contains(&excess), "{ours} against {optimum}");
        Ok(())
    }
}

fn curves(fit: &Solution) -> impl Iterator<Item = &Curve> {
    fit.blocks.iter().map(|block| match &block.function {
        Function::Curve(curve, _) => curve,
        other => panic!("{other:?} is no curve"),
    })
}

fn free_term(oracle: &mut Oracle, x: &[f64], shape: Shape) -> Vec<Sum> {
    let mut distinct = x.to_vec();
    distinct.sort_by(f64::total_cmp);
    distinct.dedup();
    let heights: Vec<usize> = distinct.iter().map(|_| oracle.variable(0.0, 0.0)).collect();
    oracle.require(ZeroConeT(1), vec![(vec![(heights[0], 1.0)], 0.0)]);
    let width = |j: usize| distinct[j] - distinct[j - 1];
    let slope = |j: usize| vec![(heights[j], 1.0 / width(j)), (heights[j - 1], -1.0 / width(j))];
    for j in 1..distinct.len() {
        // Bounds that others imply would make the program degenerate.
        if shape.monotonicity != Free
            && (shape.curvature == Free || j == 1 || j + 1 == distinct.len())
        {
            oracle.nonnegative(scaled(&slope(j), sign(shape.monotonicity) * width(j)));
        }
        if shape.curvature != Free && j > 1 {
            let change = [slope(j), scaled(&slope(j - 1), -1.0)].concat();
            oracle.nonnegative(scaled(&change, sign(shape.curvature) * width(j).min(width(j - 1))));
        }
    }
    x.iter().map(|x| vec![(heights[distinct.partition_point(|other| other < x)], 1.0)]).collect()
}

/// The derivative that decides a spline's shape is linear between breaks, so it is bounded at them.
fn spline_term(oracle: &mut Oracle, x: &[f64], shape: Shape, curve: &Curve) -> Vec<Sum> {
    let (degree, breaks) = (curve.degree as i32, &curve.breaks);
    let inner = breaks[1..breaks.len() - 1].iter().map(|&at| (at, degree));
    let powers: Vec<(usize, f64, i32)> =
        ((1..=degree).map(|power| (breaks[0], power)).chain(inner))
            .map(|(from, power)| (oracle.variable(0.0, 0.0), from, power))
            .collect();
    let derivative = |order: i32, x: f64| -> Sum {
        let entry = |&(variable, from, power): &(usize, f64, i32)| {
            let factor: f64 = (0..order).map(|k| f64::from(power - k)).product();
            (variable, factor * (x - from).powi((power - order).max(0)))
        };
        powers.iter().filter(|power| x >= power.1).map(entry).collect()
    };
    for &at in breaks {
        for (order, direction) in [(1, shape.monotonicity), (2, shape.curvature)] {
            if direction != Free {
                oracle.nonnegative(scaled(&derivative(order, at), sign(direction)));
            }
        }
    }
    x.iter().map(|&x| derivative(0, x)).collect()
}

fn add_loss(oracle: &mut Oracle, family: Family, (sum, offset): Expression, y: f64, weight: f64) {
    let (quadratic, linear, shift) = match family {
        Family::Gaussian => (weight, 0.0, y),
        Family::Binomial | Family::Poisson => (0.0, -weight * y, 0.0),
        Family::Gamma => (0.0, weight, 0.0),
        _ => unreachable!("{NO_CONE}"),
    };
    let eta = oracle.variable(quadratic, linear);
    oracle.require(ZeroConeT(1), vec![([sum, vec![(eta, -1.0)]].concat(), offset - shift)]);
    // A new variable, of the given cost, that is at least the exponential of `exponent`.
    let exponential = |oracle: &mut Oracle, exponent: Sum, cost: f64| {
        let bound = oracle.variable(0.0, cost);
        let rows = vec![(exponent, 0.0), (vec![], 1.0), (vec![(bound, 1.0)], 0.0)];
        oracle.require(ExponentialConeT(), rows);
        bound
    };
    match family {
        Family::Poisson => _ = exponential(oracle, vec![(eta, 1.0)], weight),
        Family::Gamma => _ = exponential(oracle, vec![(eta, -1.0)], weight * y),
        Family::Binomial => {
            let softplus = oracle.variable(0.0, weight);
            let shares = [vec![(eta, 1.0), (softplus, -1.0)], vec![(softplus, -1.0)]]
                .map(|exponent| (exponential(oracle, exponent, 0.0), 1.0));
            oracle.require(ZeroConeT(1), vec![(shares.to_vec(), -1.0)]);
        }
        _ => {}
    }
}

/// On a grid as fine as the data's, which goes beyond them.
fn check_shape(curve: &Curve, shape: Shape) {
    let values: Vec<f64> = (-50..450).map(|k| curve.value(f64::from(k) / 100.0)).collect();
    let noise = 1e-12 * values.iter().fold(1.0, |most, value| value.abs().max(most));
    for three in values.windows(3) {
        assert!(sign(shape.monotonicity) * (three[1] - three[0]) >= -noise, "{curve:?}");
        assert!(
            sign(shape.curvature) * (three[0] + three[2] - 2.0 * three[1]) >= -noise,
            "{curve:?}"
        );
    }
}

fn shapes() -> impl Strategy<Value = Vec<(usize, bool)>> {
    prop::collection::vec((0..SHAPES.len(), prop::bool::weighted(0.25)), 1..5)
}

proptest! {
    #![proptest_config(ProptestConfig { max_global_rejects: 10, ..seeded(300) })]

    #[test]
    fn least_squares(seed: u64, count in 1_usize..90, shapes in shapes(), related: bool) {
        Case::draw(seed, Family::Gaussian, count, &shapes, related).check(-1e-4..=1e-8)?;
    }

    /// Clarabel is less exact on exponential cones, and gives up on a few separated cases.
    #[test]
    fn other_families(seed: u64, family in 0_usize..3, count in 1_usize..70, shapes in shapes(), related: bool) {
        let family = [Family::Binomial, Family::Poisson, Family::Gamma][family];
        Case::draw(seed, family, count, &shapes, related).check(-1e-4..=1e-7)?;
    }
}

/// A convex and an increasing term without noise, so that nearly every value is a knot.
fn noiseless(count: usize) -> Case {
    let mut case = Case::draw(1, Family::Gaussian, count, &[(2, false), (0, false)], false);
    let mut random = Random(2);
    case.x = vec![
        (0..count).map(|_| (400.0 * random.next()).floor()).collect(),
        (0..count).map(|_| (900.0 * random.next()).floor()).collect(),
    ];
    let exact = |i: usize| (case.x[0][i] / 200.0 - 1.0).powi(2) + (case.x[1][i] / 900.0).sqrt();
    case.y = (0..count).map(|i| exact(i) + case.offset[i]).collect();
    case
}

#[test]
fn a_sparse_face_recovers_a_noiseless_model() {
    let case = noiseless(12_000);
    let fit = case.fit();
    assert!(case.objective(&fit) < 1e-16);
    assert_eq!(fit.edf, (399 + 899 + case.linear.ncols()) as f64);
}

#[test]
fn a_search_cut_short_says_so() {
    let certificate = noiseless(2000).try_fit(2, &Watch::default()).unwrap().certificate;
    assert_eq!((certificate.status, certificate.iterations), (Status::IterationLimit, 2));
    assert!(certificate.gap > 1e-3 && certificate.dual_residual > 1e-3);
}

#[test]
fn a_face_too_large_for_memory_is_refused() {
    let outcome = noiseless(3000).try_fit(500, &Watch::new(&|_| false, 1e6));
    assert!(matches!(outcome, Err(Error::Memory { needed, .. }) if needed > 1e6));
}

#[test]
fn threads_change_nothing() {
    let case = Case::draw(3, Family::Binomial, 20_000, &[(0, false), (5, false), (3, true)], false);
    let on = |threads: usize| Watch::default().run(threads, || case.fit().predictor);
    assert_eq!(on(0), on(3));
}
