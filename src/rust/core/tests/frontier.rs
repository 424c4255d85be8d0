//! Rows on slopes, rows to the ground, costs on slopes and bounds on values, against Clarabel on
//! the full problem.

mod common;

use common::convex::{
    Data, assert_feasible, compare, full_optimum, ground, loss_of, losses, require_of_slope,
    shapes, turn,
};
use common::{Oracle, Random, seeded};
use proptest::prelude::*;
use shapefit_core::convex::{
    self, Curvature, Fit, Known, Problem, Returns, Sense, Settings, Shape, SlopePenalty, SlopeRow,
    Tangents, Tuning,
};
use shapefit_core::{Direction, Error, Loss, Mat, Result, Status, Watch};

fn solve(problem: &Problem) -> Result<Fit> {
    convex::fit(problem, Settings::default(), &Watch::default())
}

/// With the usual step, and with the textbook's, which passes no blocking row.
fn assert_optimal(problem: &Problem) {
    let optimum = full_optimum(problem);
    let textbook = Tuning { allowance: 0.0, ..Tuning::default() };
    let by_textbook = convex::fit_tuned(problem, Settings::default(), textbook, &Watch::default());
    for outcome in [solve(problem), by_textbook.map(|found| found.0)] {
        let Some(optimum) = optimum else {
            assert_eq!(outcome.map(|fit| fit.certificate).err(), Some(Error::Infeasible));
            continue;
        };
        let fit = outcome.unwrap();
        assert_eq!(fit.certificate.status, Status::Optimal, "{:?}", fit.certificate);
        assert_feasible(problem, &fit);
        let found = loss_of(problem, &fit);
        assert!((found - optimum).abs() <= 1e-6 * (1.0 + optimum), "{found} against {optimum}");
    }
}

/// Shapes with any returns to scale, with scales, and with an undesirable predictor or none.
fn frontier_shapes() -> impl Strategy<Value = Shape> {
    use Returns::{Constant, NonDecreasing, NonIncreasing, Variable};
    let returns = prop::sample::select(&[Variable, Constant, NonIncreasing, NonDecreasing][..]);
    (shapes(1..=4, Just(false)), returns, 0_usize..8, 0.5..2.0_f64).prop_map(
        |(shape, returns, undesirable, scale)| Shape {
            returns,
            undesirable: (0..shape.directions.len()).filter(|&k| k == undesirable).collect(),
            scales: (0..shape.directions.len()).map(|k| scale.powi(k as i32 + 1)).collect(),
            ..shape
        },
    )
}

fn penalties() -> impl Strategy<Value = SlopePenalty> {
    let strength = || prop_oneof![Just(0.0), (-3.0..1.0).prop_map(|power| 10_f64.powf(power))];
    (strength(), strength()).prop_map(|(ridge, lasso)| SlopePenalty { ridge, lasso })
}

/// About `share` of the rows get a lower bound, an upper one, both, or a fixed value.
fn random_bounds(data: &Data, share: f64, random: &mut Random) -> (Vec<f64>, Vec<f64>) {
    let bounds = |y: &f64| {
        let level = y + random.next() - 0.5;
        match (4.0 * random.next() / share) as usize {
            0 => (level, f64::INFINITY),
            1 => (f64::NEG_INFINITY, level),
            2 => (level - 0.3, level + 0.3),
            3 => (level, level),
            _ => (f64::NEG_INFINITY, f64::INFINITY),
        }
    };
    data.y.iter().map(bounds).unzip()
}

/// The most that `side` times slope `k` can be at row `j`, up to the cap.
fn furthest_slope(
    problem: &Problem,
    values: &[f64],
    j: usize,
    k: usize,
    side: f64,
    cap: f64,
) -> f64 {
    let (Problem { x, shape, .. }, mut oracle) = (problem, Oracle::default());
    let slope: Vec<usize> =
        (0..x.ncols()).map(|l| oracle.variable(0.0, -side * f64::from(l == k))).collect();
    let rows =
        (0..x.nrows()).map(|i| (x.row(i).iter().copied().collect(), Sense::AtMost, values[i]));
    for (point, sense, value) in
        rows.chain(ground(problem).into_iter().map(|(point, sense)| (point, sense, 0.0)))
    {
        let rise: Vec<_> =
            slope.iter().map(|&l| (l, turn(shape) * (point[l] - x[(j, l)]))).collect();
        // The values hold only to the solver's tolerance.
        for (side, room) in [(Sense::AtMost, 2e-8), (Sense::AtLeast, -2e-8)] {
            if sense == side || sense == Sense::Equal {
                compare(&mut oracle, rise.clone(), side, turn(shape) * (value - values[j]) + room);
            }
        }
    }
    require_of_slope(&mut oracle, shape, &slope);
    compare(&mut oracle, vec![(k, side)], Sense::AtMost, cap);
    -oracle.minimum()
}

fn production(dim: usize) -> Shape {
    Shape::new(Curvature::Concave, vec![Direction::Increasing; dim])
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn rows_to_the_ground_and_costs_on_slopes(
        seed: u64, count in 1_usize..18, terms in 0_usize..2, tied: bool,
        shape in frontier_shapes(), loss in losses(), penalty in penalties(),
    ) {
        let data = Data::new(seed, count, shape.directions.len(), terms, tied);
        assert_optimal(&Problem { penalty, ..data.problem(shape, loss) });
    }

    #[test]
    fn rows_on_slopes(
        seed: u64, count in 1_usize..18, terms in 0_usize..2, tied: bool,
        mut shape in frontier_shapes(), loss in losses(), penalty in penalties(),
        sense in prop::sample::select(&[Sense::AtLeast, Sense::AtMost, Sense::Equal][..]),
    ) {
        let (dim, mut random) = (shape.directions.len(), Random(!seed));
        let data = Data::new(seed, count, dim, terms, tied);
        // A plane through the origin with this slope meets every constraint.
        let way = |k: usize| if shape.directions[k] == Direction::Decreasing { -1.0 } else { 1.0 };
        let slope: Vec<f64> = (0..dim).map(|k| way(k) * random.next()).collect();
        let normal: Vec<f64> = (0..dim).map(|_| 2.0 * random.next() - 0.5).collect();
        let bound = normal.iter().zip(&slope).map(|(a, b)| a * b).sum();
        shape.lipschitz += slope.iter().zip(&shape.scales).map(|(a, b)| (a * b).abs()).sum::<f64>();
        (shape.slope_rows, shape.undesirable) = (vec![SlopeRow { normal, sense, bound }], vec![]);
        assert_optimal(&Problem { penalty, ..data.problem(shape, loss) });
    }

    #[test]
    fn bounds_are_met_at_least_cost_or_found_to_conflict(
        seed: u64, count in 1_usize..18, terms in 0_usize..2, tied: bool, share in 0.05..0.5,
        shape in frontier_shapes(), loss in losses(), penalty in penalties(),
    ) {
        let data = Data::new(seed, count, shape.directions.len(), terms, tied);
        let (lower, upper) = random_bounds(&data, share, &mut Random(!seed));
        assert_optimal(&Problem { penalty, lower: &lower, upper: &upper, ..data.problem(shape, loss) });
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn a_multiplicative_fit_keeps_its_constraints_and_beats_its_rivals(
        seed: u64, count in 5_usize..30, dim in 1_usize..4, terms in 0_usize..2,
        loss in losses(), penalty in penalties(), shape in frontier_shapes(),
    ) {
        // A linear term could take over the scale that a penalty charges for.
        let terms = if penalty == SlopePenalty::default() { terms } else { 0 };
        let data = Data::new(seed, count, dim, terms, false);
        let shape = Shape { returns: shape.returns, ..production(dim) };
        let y: Vec<f64> = data.y.iter().map(|y| y + 10.0).collect();
        let lower: Vec<f64> = y.iter().map(|y| y - 0.2).collect();
        let bounded = Problem { penalty, y: &y, lower: &lower, ..data.problem(shape, loss) };
        let mut rival = solve(&Problem { linear: data.linear.subcols(0, 0), ..bounded.clone() }).unwrap();
        rival.linear = vec![0.0; terms];
        let problem = Problem { multiplicative: true, ..bounded };
        let fit = solve(&problem).unwrap();
        prop_assert_eq!(fit.certificate.status, Status::Optimal);
        assert_feasible(&problem, &fit);
        prop_assert!(loss_of(&problem, &fit) <= loss_of(&problem, &rival) * (1.0 + 1e-7) + 1e-7);

        // Without the bounds every multiple of a fit is feasible too, and none may be better.
        let problem = Problem { lower: &[], ..problem };
        let fit = solve(&problem).unwrap();
        prop_assert_eq!(fit.certificate.status, Status::Optimal);
        for factor in [0.999, 1.001] {
            let mut multiple = fit.clone();
            multiple.values.iter_mut().for_each(|value| *value *= factor);
            (0..fit.planes.heights.len()).for_each(|j| {
                multiple.planes.slopes.at_mut(j).iter_mut().for_each(|slope| *slope *= factor)
            });
            prop_assert!(loss_of(&problem, &fit) <= loss_of(&problem, &multiple) + 1e-7);
        }
    }

    #[test]
    fn the_range_of_a_slope_is_that_of_its_linear_programs(
        seed: u64, count in 2_usize..12, tied: bool, mut shape in frontier_shapes(), has_row: bool,
    ) {
        let dim = shape.directions.len();
        if has_row {
            shape.slope_rows = vec![SlopeRow { normal: vec![1.0; dim], sense: Sense::AtMost, bound: 0.2 }];
        }
        let mut data = Data::new(seed, count, dim, 0, tied);
        data.weights.fill(1.0);
        let problem = data.problem(shape.clone(), Loss::Squared);
        let fit = solve(&problem).unwrap();
        let slopes = fit.planes.slopes.select(&fit.plane_of_row);
        let (x, values) = (data.x.as_ref(), &fit.values[..]);
        let known = Known { x, values, weights: &data.weights, shape };
        let tangents = Tangents { x, values, slopes: slopes.as_matrix() };
        let ends = convex::slope_range(&known, tangents, &Watch::default()).unwrap();
        for j in 0..2 {
            for (place, &end) in ends.at(j).iter().enumerate() {
                let side = if place < dim { -1.0 } else { 1.0 };
                let cap = side * slopes.at(j)[place % dim] + 50.0;
                let furthest = furthest_slope(&problem, values, j, place % dim, side, cap);
                prop_assert!(((side * end).min(cap) - furthest).abs() < 1e-3, "{end} against {furthest}");
            }
        }
    }

    #[test]
    fn the_envelope_is_the_most_that_a_new_point_can_be_given(
        seed: u64, count in 3_usize..12, mut shape in frontier_shapes(), has_row: bool,
    ) {
        let (dim, mut random) = (shape.directions.len(), Random(!seed));
        shape.lipschitz = f64::INFINITY;
        if has_row {
            shape.slope_rows = vec![SlopeRow { normal: vec![1.0; dim], sense: Sense::AtMost, bound: 0.2 }];
        }
        let mut data = Data::new(seed, count + 1, dim, 0, false);
        data.weights[count] = 0.0;
        (0..dim).for_each(|k| data.x[(count, k)] = 3.5 * random.next());
        let fit = solve(&data.problem(shape.clone(), Loss::Squared)).unwrap();
        let known = Known { x: data.x.subrows(0, count), values: &fit.values[..count], weights: &data.weights, shape };
        let found = convex::envelope(&known, None, data.x.subrows(count, 1), &Watch::default()).unwrap().at(0)[0];

        // With the other values fixed, the new one can be just short of the envelope, and not beyond.
        let outward = turn(&known.shape);
        let is_possible = |value: f64| {
            let fixed = [&fit.values[..count], &[value]].concat();
            let [lower, upper] = [-1e-7, 1e-7].map(|room| fixed.iter().map(|v| v + room).collect::<Vec<_>>());
            let problem = data.problem(known.shape.clone(), Loss::Squared);
            full_optimum(&Problem { lower: &lower, upper: &upper, ..problem }).is_some()
        };
        if found.is_nan() {
            prop_assert!(is_possible(fit.values[count] + 20.0 * outward));
        } else {
            prop_assert!(is_possible(found) && !is_possible(found + 1e-2 * outward));
        }
    }
}

#[test]
fn bounds_on_too_few_rows_to_fix_the_linear_terms_are_not_taken_to_conflict() {
    // Every run suspects a conflict at once.
    let suspicious = Tuning { divergence: 0.0, ..Tuning::default() };
    for seed in 0..20 {
        let mut data = Data::new(seed, 12, 1, 2, false);
        (data.x[(1, 0)], data.linear[(1, 1)]) = (data.x[(0, 0)], data.linear[(0, 1)]);
        let (mut lower, mut upper) = (vec![f64::NEG_INFINITY; 12], vec![f64::INFINITY; 12]);
        (lower[0], upper[0], lower[1], upper[1]) = (4.0, 4.0, 4.5, 4.5);
        let solve = |data: &Data| {
            let plain = data.problem(production(1), Loss::Squared);
            let problem = Problem { lower: &lower, upper: &upper, ..plain };
            convex::fit_tuned(&problem, Settings::default(), suspicious, &Watch::default()).err()
        };
        assert_eq!(solve(&data), None, "seed {seed}");
        data.linear[(1, 0)] = data.linear[(0, 0)];
        assert_eq!(solve(&data), Some(Error::Infeasible), "seed {seed}");
    }
}

#[test]
fn a_bound_that_does_not_bind_changes_no_prediction() {
    let mut data = Data::new(4, 40, 2, 0, false);
    (data.weights[39], data.x[(39, 0)]) = (0.0, 9.0);
    let plain =
        data.problem(Shape::new(Curvature::Convex, vec![Direction::Free; 2]), Loss::Squared);
    let mut lower = vec![f64::NEG_INFINITY; 40];
    lower[39] = -1e3;
    let (free, bounded) =
        (solve(&plain).unwrap(), solve(&Problem { lower: &lower, ..plain }).unwrap());
    assert!(free.values.iter().zip(&bounded.values).all(|(a, b)| (a - b).abs() < 1e-3));
}

#[test]
fn a_slope_on_its_sign_bound_is_exactly_zero() {
    for (seed, lasso) in (0..24).zip([0.0, 0.0, 0.01].into_iter().cycle()) {
        let mut data = Data::new(seed, 150, 3, 0, false);
        let x: &Mat<f64> = &data.x;
        data.y = (0..150).map(|i| x[(i, 0)].min(3.0) + 0.3 * data.y[i].sin()).collect();
        let penalty = SlopePenalty { ridge: 0.0, lasso };
        let fit =
            solve(&Problem { penalty, ..data.problem(production(3), Loss::Squared) }).unwrap();
        assert_eq!(fit.certificate.status, Status::Optimal);
        let slopes = || (0..3).flat_map(|k| fit.planes.slopes.column(k));
        assert!(slopes().any(|slope| slope == 0.0));
        // Over these predictors, a slope of 1e-9 moves its plane by less than the tolerance.
        assert_eq!(slopes().find(|&slope| slope != 0.0 && slope < 1e-9), None, "seed {seed}");
    }
}
