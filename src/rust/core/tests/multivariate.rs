//! Constrained least squares and cones, against Clarabel and against optima that are planted.

mod common;

use clarabel::solver::SupportedConeT::{NonnegativeConeT, ZeroConeT};
use common::{Oracle, Random, seeded};
use proptest::prelude::*;
use shapefit_core::cone::{self, Cone, Form, Metric};
use shapefit_core::multivariate::{
    self, Backfitting, Data, Kind, Outcomes, Polyhedron, Profile, Regression, Row, Solution,
};
use shapefit_core::{Error, Family, Mat, Result, Status, Watch};

const FREE: Row = Row {
    basis: None,
    support: None,
    profile: Profile::Free,
    nonnegative: false,
    periodic: false,
    linear: None,
};
const DESIGNS: usize = 8;

fn noise(random: &mut Random, rows: usize, columns: usize) -> Mat<f64> {
    Mat::from_fn(rows, columns, |_, _| 2.0 * random.next() - 1.0)
}

/// Plain, and then each way for a design to be hard.
fn design(random: &mut Random, kind: usize, rows: usize, columns: usize) -> Mat<f64> {
    let plain = noise(random, rows, columns);
    Mat::from_fn(rows, columns, |i, j| match kind {
        1 => plain[(i, j)] + 1e8,
        2 => plain[(i, j)] * if i == 1 { 1e9 } else { 1.0 },
        3 => plain[(i, j)] * if j == 0 { 1e-15 } else { 1.0 },
        4 => (-(i as f64 + 1.0) / 1.5_f64.powi(j as i32)).exp(),
        5 => plain[(i, j / 2)],
        6 => plain[(i, j)] * f64::from(i < 2),
        7 => plain[(i, j)] * 1e3_f64.powi(j as i32 % 5 - 2),
        _ => plain[(i, j)],
    })
}

fn solve(x: &Mat<f64>, y: &Mat<f64>, row: Row) -> Result<Solution> {
    let data = Data { x: x.as_ref(), y: y.as_ref(), gram: None };
    multivariate::solve(
        data,
        &vec![row; x.ncols()],
        false,
        Backfitting::default(),
        &Watch::default(),
    )
}

/// Constraints as dense rows, with the equalities first.
struct Limits {
    normals: Mat<f64>,
    bounds: Vec<f64>,
    equalities: usize,
}

impl Limits {
    /// Dense, sparse and single-coefficient constraints that `point` meets, half of them exactly.
    fn around(random: &mut Random, point: &Mat<f64>, count: usize, equalities: usize) -> Self {
        let dense = noise(random, count, point.nrows());
        let normals = Mat::from_fn(count, point.nrows(), |k, i| match k % 3 {
            0 => dense[(k, i)],
            1 => dense[(k, i)].round(),
            _ => dense[(k, i)].signum() * f64::from(i == k % point.nrows()),
        });
        let values = &normals * point;
        let slack = |k: usize, draw: f64| if k < equalities { 0.0 } else { (draw - 0.5).max(0.0) };
        let bounds = (0..count).map(|k| values[(k, 0)] - slack(k, random.next())).collect();
        Self { normals, bounds, equalities: equalities.min(count) }
    }

    fn push(&mut self, normal: &Mat<f64>, bound: f64) {
        self.normals.push_row(normal.col(0).transpose());
        self.bounds.push(bound);
    }

    fn polyhedron(&self) -> Polyhedron {
        let (count, dim) = self.normals.shape();
        let entries =
            (0..count * dim).map(|e| (e / dim, e % dim, self.normals[(e / dim, e % dim)]));
        Polyhedron::from_triplets(dim, entries, &self.bounds, self.equalities)
    }

    fn assert_met(&self, point: &[f64]) {
        for (k, bound) in self.bounds.iter().enumerate() {
            let terms: Vec<f64> =
                self.normals.row(k).iter().zip(point).map(|(a, x)| a * x).collect();
            let slack = terms.iter().sum::<f64>() - bound;
            let is_single = self.normals.row(k).norm_l1() == 1.0;
            let size = bound.abs() + terms.iter().map(|term| term.abs()).sum::<f64>();
            let miss = if k < self.equalities { slack.abs() } else { -slack };
            assert!(miss <= if is_single { 0.0 } else { 1e-9 * size }, "constraint {k} by {miss}");
        }
    }
}

fn column(values: &[f64]) -> Mat<f64> {
    Mat::from_fn(values.len(), 1, |i, _| values[i])
}

/// Two residuals are as long as each other, but for the rounding in the fitted values.
fn assert_fits_as_well(x: &Mat<f64>, y: &Mat<f64>, found: &[f64], best: &Mat<f64>) {
    let (ours, least) = ((y - x * column(found)).norm_l2(), (y - x * best).norm_l2());
    let terms: f64 = (0..found.len()).map(|j| x.col(j).norm_l2() * (found[j].abs() + 1.0)).sum();
    assert!((ours - least).abs() <= 1e-9 * least + 1e-12 * terms, "{ours} against {least}");
}

/// The least sum of squares for rows `basis · β` whose `β` meet the limits.
fn least_by_clarabel(x: &Mat<f64>, y: &Mat<f64>, basis: &Mat<f64>, limits: &Limits) -> f64 {
    let (count, dim, mut oracle) = (x.ncols(), basis.ncols(), Oracle::default());
    (0..count * dim).for_each(|_| _ = oracle.variable(0.0, 0.0));
    for (i, t) in (0..y.nrows()).flat_map(|i| (0..y.ncols()).map(move |t| (i, t))) {
        let fitted = (0..count * dim).map(|e| (e, x[(i, e / dim)] * basis[(t, e % dim)]));
        let terms = fitted.chain([(oracle.variable(1.0, 0.0), 1.0)]).collect();
        oracle.require(ZeroConeT(1), vec![(terms, -y[(i, t)])]);
    }
    for (j, k) in (0..count).flat_map(|j| (0..limits.bounds.len()).map(move |k| (j, k))) {
        let terms = (0..dim).map(|i| (j * dim + i, limits.normals[(k, i)])).collect();
        let cone = if k < limits.equalities { ZeroConeT(1) } else { NonnegativeConeT(1) };
        oracle.require(cone, vec![(terms, -limits.bounds[k])]);
    }
    oracle.minimum()
}

fn differences(width: usize, order: usize, bound: f64) -> Polyhedron {
    let entries: &[f64] = [&[-1.0, 1.0][..], &[1.0, -2.0, 1.0], &[-1.0, 3.0, -3.0, 1.0]][order - 1];
    let mut polyhedron = Polyhedron::new(width);
    (0..width - order)
        .for_each(|k| polyhedron.push((k..).zip(entries.iter().copied()), bound, Kind::Inequality));
    polyhedron
}

proptest! {
    #![proptest_config(seeded(400))]

    /// A point is optimal if one of the constraints that bind there is the loss's own tangent plane.
    #[test]
    fn a_planted_optimum_is_found_on_any_design(seed: u64, kind in 0..DESIGNS, dim in 1..9_usize, count in 0..14_usize, equalities in 0..3_usize, is_exact: bool) {
        let random = &mut Random(seed);
        let (x, best) = (design(random, kind, 12, dim), noise(random, dim, 1));
        let residual = noise(random, 12, 1) * f64::from(!is_exact);
        let (y, mut limits) = (&x * &best + &residual, Limits::around(random, &best, count, equalities));
        let gradient = -(x.transpose() * &residual);
        limits.push(&gradient, (gradient.transpose() * &best)[(0, 0)]);
        let polyhedron = limits.polyhedron();

        let regression = multivariate::regress(Regression::plain(x.as_ref(), &polyhedron), y.as_ref(), &Watch::default()).unwrap();
        let row = Row { basis: Some(x.as_ref()), linear: Some(&polyhedron), ..FREE };
        let spanned = solve(&Mat::identity(1, 1), &y.transpose().to_owned(), row).unwrap();
        for (status, found) in [(regression.status, &regression.coefficients), (spanned.status, &spanned.coefficients[0])] {
            prop_assert_eq!(status, Status::Optimal);
            limits.assert_met(found);
            assert_fits_as_well(&x, &y, found, &best);
        }
    }

    #[test]
    fn a_contradiction_is_proved_whatever_the_size_of_the_response(seed: u64, kind in 0..DESIGNS, dim in 1..7_usize, count in 1..9_usize, digits in 0..14) {
        let random = &mut Random(seed);
        let (x, point) = (design(random, kind, 9, dim), noise(random, dim, 1));
        let mut limits = Limits::around(random, &point, count, 1);
        let shares = Mat::from_fn(count, 1, |_, _| (4.0 * random.next()).floor());
        let reach: f64 = limits.bounds.iter().enumerate().map(|(k, bound)| shares[(k, 0)] * bound).sum();
        limits.push(&-(limits.normals.transpose() * &shares), 1e-3 - reach);
        let (polyhedron, y) = (limits.polyhedron(), noise(random, 1, 9) * 10_f64.powi(digits));
        let row = Row { basis: Some(x.as_ref()), linear: Some(&polyhedron), ..FREE };
        prop_assert_eq!(solve(&Mat::identity(1, 1), &y, row).err(), Some(Error::Infeasible));
    }

    /// An exact fit with shares that are not negative leaves no residual, however hard the design.
    #[test]
    fn signs_lose_no_digits(seed: u64, kind in 0..DESIGNS, dim in 1..12_usize) {
        let random = &mut Random(seed);
        let x = design(random, kind, 14, dim);
        let best = Mat::from_fn(dim, 1, |_, _| (random.next() - 0.4).max(0.0));
        let y = &x * &best;
        let rows = solve(&x, &y, Row { nonnegative: true, ..FREE }).unwrap();
        let generators = Cone { form: Form::Generators, vectors: x.as_ref(), unsigned: 0 };
        let projected = cone::project(y.col_as_slice(0), &generators, Metric::Weights(&[1.0; 14]), &Watch::default()).unwrap();
        for (status, found) in [(rows.status, rows.coefficients.concat()), (projected.status, projected.coefficients)] {
            prop_assert_eq!(status, Status::Optimal);
            prop_assert!(found.iter().all(|&share| share >= 0.0));
            assert_fits_as_well(&x, &y, &found, &best);
        }
    }

    /// The projection of a point of the cone plus a normal vector there is that point.
    #[test]
    fn a_planted_projection_is_found(seed: u64, kind in 0..DESIGNS, dim in 2..9_usize, count in 1..12_usize) {
        let random = &mut Random(seed);
        let mut vectors = design(random, kind, dim, count);
        let best = Mat::from_fn(dim, 1, |i, _| f64::from(i == 0) * (0.5 + random.next()));
        (0..count).for_each(|j| vectors[(0, j)] = vectors[(0, j)].abs() * (j % 2) as f64);
        let forces = Mat::from_fn(count, 1, |j, _| random.next() * (1 - j % 2) as f64 / (1e-300 + vectors.col(j).norm_l2()).max(1e-20));
        let weights: Vec<f64> = (0..dim).map(|_| 0.5 + random.next()).collect();
        let normal = &vectors * &forces;
        let y: Vec<f64> = (0..dim).map(|i| best[(i, 0)] - normal[(i, 0)] / weights[i]).collect();
        let constraints = Cone { form: Form::Constraints, vectors: vectors.as_ref(), unsigned: 0 };
        let found = cone::project(&y, &constraints, Metric::Weights(&weights), &Watch::default()).unwrap();
        prop_assert_eq!(found.status, Status::Optimal);
        prop_assert!((column(&found.projection) - &best).norm_max() <= 1e-6, "{:?}", found.projection);
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    /// Two columns of `X` that share no row make blocks, and repeated ones lose rank.
    #[test]
    fn coupled_rows_match_clarabel(seed: u64, kind in prop::sample::select(vec![0, 5, 6]), count in 1..4_usize, dim in 2..6_usize, is_split: bool) {
        let random = &mut Random(seed);
        let mut x = design(random, kind, 6, count);
        (0..6 * count).filter(|e| is_split && e % 2 != e / 6 % 2).for_each(|e| x[(e % 6, e / 6)] = 0.0);
        let (y, basis, point) = (noise(random, 6, 7), noise(random, 7, dim), noise(random, dim, 1));
        let limits = Limits::around(random, &point, 5, 1);
        let polyhedron = limits.polyhedron();
        let found = solve(&x, &y, Row { basis: Some(basis.as_ref()), linear: Some(&polyhedron), ..FREE }).unwrap();
        prop_assert_eq!(found.status, Status::Optimal);
        found.coefficients.iter().for_each(|own| limits.assert_met(own));
        let (ours, least) = ((&y - &x * found.values.as_matrix()).squared_norm_l2(), least_by_clarabel(&x, &y, &basis, &limits));
        prop_assert!((ours - least).abs() <= 1e-7 * least, "{} against {}", ours, least);
    }

    /// The widths reach the dense solver and the sparse one.
    #[test]
    fn increasing_rows_are_recovered_from_a_shared_level(seed: u64, width in prop::sample::select(vec![6, 120]), digits in 0..8) {
        let random = &mut Random(seed);
        let x = noise(random, 9, 2) + Mat::full(9, 2, 10_f64.powi(digits));
        let mut best = Mat::from_fn(2, width, |_, _| (random.next() - 0.7).max(0.0));
        (2..2 * width).for_each(|e| best[(e % 2, e / 2)] += best[(e % 2, e / 2 - 1)]);
        let found = solve(&x, &(&x * &best), Row { profile: Profile::Increasing, ..FREE }).unwrap();
        prop_assert_eq!(found.status, Status::Optimal);
        prop_assert!((found.values.as_matrix() - &best).norm_max() <= 1e-6);
    }

    /// At a fixed point of backfitting, no row can do better by itself.
    #[test]
    fn unimodal_rows_converge_beside_an_intercept(seed: u64, periodic: bool, nonnegative: bool) {
        let random = &mut Random(seed);
        let x = Mat::from_fn(15, 3, |_, j| if j == 0 { 1.0 } else { 60.0 + random.next() });
        let y = &x * noise(random, 3, 8) + noise(random, 15, 8);
        let row = Row { profile: Profile::Unimodal { first: 0, last: 7 }, periodic, nonnegative, ..FREE };
        let found = solve(&x, &y, row).unwrap();
        prop_assert_eq!(found.status, Status::Optimal);
        let values = found.values.as_matrix();
        for j in 0..3 {
            let own = x.subcols(j, 1).to_owned();
            let alone = solve(&own, &(&y - &x * values + &own * values.subrows(j, 1)), row).unwrap();
            prop_assert!((alone.values.as_matrix() - values.subrows(j, 1)).norm_max() <= 1e-9 * (1.0 + values.norm_max()));
        }
    }
}

/// The multipliers of differences are repeated sums of the residuals.
#[test]
fn long_chains_of_differences_meet_the_optimality_conditions() {
    for (width, order, bound) in [(200, 3, 0.0), (501, 3, 0.0), (600, 3, 1.0), (3000, 2, 0.0)] {
        let (y, polyhedron) = (noise(&mut Random(1), 1, width), differences(width, order, bound));
        let found =
            solve(&Mat::identity(1, 1), &y, Row { linear: Some(&polyhedron), ..FREE }).unwrap();
        assert_eq!(found.status, Status::Optimal);
        let mut slacks = found.values.at(0).to_vec();
        let mut sums: Vec<f64> = (0..width).map(|i| slacks[i] - y[(0, i)]).collect();
        for _ in 0..order {
            slacks = slacks.windows(2).map(|pair| pair[1] - pair[0]).collect();
            sums = sums
                .iter()
                .scan(0.0, |sum, term| Some(std::mem::replace(sum, *sum - term) - term))
                .collect();
        }
        let (size, force) = (found.values.as_matrix().norm_max(), column(&sums).norm_max());
        assert!(sums[width - order..].iter().all(|sum| sum.abs() <= 1e-9 * force));
        for (slack, multiplier) in slacks.iter().map(|slack| (slack - bound) / size).zip(&sums) {
            assert!(
                slack >= -1e-13
                    && *multiplier >= -1e-9 * force
                    && slack * multiplier <= 1e-12 * force
            );
        }
    }
}

#[test]
fn missing_cells_and_weights_act_as_dropped_and_scaled_rows_on_any_threads() {
    let random = &mut Random(2);
    let (x, weights, point) = (noise(random, 8, 3), random.weights(8), noise(random, 3, 1));
    let y =
        Mat::from_fn(8, 20_000, |_, _| if random.next() < 0.05 { f64::NAN } else { random.next() });
    let (polyhedron, watch) = (Limits::around(random, &point, 5, 1).polyhedron(), Watch::default());
    let model =
        Regression { weights: Some(&weights), ..Regression::plain(x.as_ref(), &polyhedron) };
    let fit = || multivariate::regress(model, y.as_ref(), &watch).unwrap();
    let (alone, threaded) = (watch.run(0, fit), watch.run(2, fit));
    assert!(
        alone.coefficients == threaded.coefficients
            && alone.tally.binding == threaded.tally.binding
    );
    for j in (0..y.ncols()).step_by(97) {
        let seen: Vec<usize> = (0..8).filter(|&i| !y[(i, j)].is_nan()).collect();
        let scaled = |matrix: &Mat<f64>, first: usize, count: usize| {
            Mat::from_fn(seen.len(), count, |i, k| {
                weights[seen[i]].sqrt() * matrix[(seen[i], first + k)]
            })
        };
        let own = multivariate::regress(
            Regression::plain(scaled(&x, 0, 3).as_ref(), &polyhedron),
            scaled(&y, j, 1).as_ref(),
            &watch,
        );
        assert!(
            (column(&own.unwrap().coefficients) - column(&alone.coefficients[3 * j..][..3]))
                .norm_max()
                < 1e-10
        );
    }
}

/// A point is optimal if one of the constraints that bind there is the deviance's own tangent plane.
#[test]
fn a_planted_maximum_of_the_likelihood_is_found_on_any_threads() {
    let (random, watch) = (&mut Random(3), Watch::default());
    for family in [Family::Binomial, Family::Cloglog, Family::Poisson, Family::Gamma] {
        for (kind, height) in [(0, 9000), (0, 12), (3, 12), (5, 9000), (5, 12), (6, 12)] {
            let (x, best) = (design(random, kind, height, 5), noise(random, 5, 1));
            let y: Vec<f64> = (0..height).map(|_| 0.05 + 0.9 * random.next()).collect();
            let planted = &x * &best;
            let pulls = Mat::from_fn(height, 1, |i, _| family.loss(y[i], planted[(i, 0)]).score);
            let (mut limits, gradient) =
                (Limits::around(random, &best, 6, 1), -(x.transpose() * pulls));
            limits.push(&gradient, (gradient.transpose() * &best)[(0, 0)]);
            let polyhedron = limits.polyhedron();
            let (model, outcomes) = (
                Regression::plain(x.as_ref(), &polyhedron),
                Outcomes { family, y: &y, offset: None },
            );
            let fit = || multivariate::maximise_likelihood(model, outcomes, &watch).unwrap();
            let (alone, threaded) = (watch.run(0, fit), watch.run(2, fit));
            assert_eq!(
                (alone.status, &alone.coefficients),
                (Status::Optimal, &threaded.coefficients)
            );
            limits.assert_met(&alone.coefficients);
            assert!((column(&alone.predictor) - planted).norm_max() < 1e-8, "{family:?} {kind}");
        }
    }
}
