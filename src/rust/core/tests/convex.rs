//! The basic variants of convex regression against Clarabel on the full problem.

mod common;

use common::convex::{Data, assert_feasible, full_optimum, loss_of, losses, shapes};
use common::{Random, seeded};
use proptest::prelude::*;
use shapefit_core::convex::{self, Curvature, Problem, Settings, Shape, Statistics, Tuning};
use shapefit_core::{Direction, Loss, Status, Watch};

fn only_convex(dim: usize) -> Shape {
    Shape::new(Curvature::Convex, vec![Direction::Free; dim])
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
        let (found, optimum) = (loss_of(&problem, &fit), full_optimum(&problem).unwrap());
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
fn every_path_of_a_large_fit_reaches_the_full_optimum_of_a_small_one() {
    let sparse = Tuning { largest_dense: 0, least_threshold: 10.0, ..Tuning::default() };
    let facets = Tuning { most_without_facets: 0, least_facet_planes: 1, ..sparse };
    let incomplete = Tuning { incomplete_work: 0.0, balanced_work: 0.1, ..facets };
    let screening = Tuning { clear_sign: 1.0, screening_margin: 1.0, kept_pairs: 2, ..sparse };
    type Count = fn(&Statistics) -> usize;
    let paths: [(Tuning, Count); 7] = [
        (Tuning { largest_dense: 200, ..facets }, |run| run.dense_factors),
        (sparse, |run| run.sparse_factors),
        (Tuning { repair_share: 1.0, crowd: 0.1, ..sparse }, |run| run.repairs),
        (facets, |run| run.factors_with_facets),
        (incomplete, |run| run.incomplete_factors),
        (screening, |run| run.screened_planes),
        (Tuning { crowd: 0.5, ..screening }, |run| run.relieved_points),
    ];
    let mut taken = [0; 7];
    for seed in 0..12 {
        let dim = 2 + seed % 2;
        let data = Data::new(seed as u64, 60, dim, seed / 2 % 2, false);
        let mut shape = only_convex(dim);
        shape.directions[0] = [Direction::Free, Direction::Increasing][seed / 6];
        shape.lipschitz = if seed % 5 == 4 { 1.0 } else { f64::INFINITY };
        let loss = [Loss::Squared, Loss::Quantile(0.7), Loss::Expectile(0.2)][seed % 3];
        let problem = data.problem(shape, loss);
        let optimum = full_optimum(&problem).unwrap();
        for (path, (tuning, count)) in paths.iter().enumerate() {
            let (fit, statistics) =
                convex::fit_tuned(&problem, Settings::default(), *tuning, &Watch::default())
                    .unwrap();
            assert_eq!(fit.certificate.status, Status::Optimal, "path {path}, seed {seed}");
            assert_feasible(&problem, &fit);
            assert!((loss_of(&problem, &fit) - optimum).abs() <= 1e-6 * (1.0 + optimum));
            taken[path] += usize::from(count(&statistics) > 0);
        }
    }
    assert!(taken.iter().all(|&runs| runs >= 6), "the paths were taken {taken:?} times");
}

#[test]
fn a_panel_reaches_the_full_optimum_with_its_effects_cut_from_the_preconditioner() {
    let tuning = Tuning { largest_dense: 0, short_term: 0.1, ..Tuning::default() };
    for (seed, loss) in (0..).zip([Loss::Squared, Loss::Quantile(0.3), Loss::Expectile(0.8)]) {
        let mut data = Data::new(seed, 60, 2, 15, false);
        for (i, k) in (0..60).flat_map(|i| (1..15).map(move |k| (i, k))) {
            data.linear[(i, k)] = f64::from(i / 4 == k);
        }
        let (problem, watch) = (data.problem(only_convex(2), loss), Watch::default());
        let listed = Problem {
            linear: data.linear.subcols(0, 1),
            sparse_linear: (1..15)
                .map(|k| (4 * k..4 * k + 4).map(|i| (i, 1.0)).collect())
                .collect(),
            ..problem.clone()
        };
        let optimum = full_optimum(&problem).unwrap();
        for given in [&problem, &listed] {
            let fit = convex::fit_tuned(given, Settings::default(), tuning, &watch).unwrap().0;
            assert_eq!(fit.certificate.status, Status::Optimal);
            assert_feasible(&problem, &fit);
            assert!((loss_of(&problem, &fit) - optimum).abs() <= 1e-6 * (1.0 + optimum));
        }
    }
}

#[test]
fn a_loose_tolerance_stops_early_and_is_met() {
    let (mut loose_total, mut tight_total) = (0, 0);
    for seed in 0..3 {
        let data = Data::new(seed, 400, 6, 0, false);
        let problem = data.problem(only_convex(6), Loss::Squared);
        let [loose, tight] = [1e-3, 1e-8].map(|tolerance| {
            let settings = Settings { tolerance, ..Settings::default() };
            convex::fit(&problem, settings, &Watch::default()).unwrap()
        });
        assert_eq!(loose.certificate.status, Status::Optimal);
        assert!((loss_of(&problem, &loose) / loss_of(&problem, &tight) - 1.0).abs() < 2e-3);
        loose_total += loose.certificate.iterations;
        tight_total += tight.certificate.iterations;
    }
    assert!(10 * loose_total <= 9 * tight_total, "{loose_total} against {tight_total}");
}

#[test]
fn a_stalled_run_is_followed_by_a_careful_one_within_the_iteration_limit() {
    let data = Data::new(1, 40, 2, 0, false);
    let (problem, watch) = (data.problem(only_convex(2), Loss::Squared), Watch::default());
    let careful = convex::fit_tuned(&problem, Settings::default(), Tuning::careful(), &watch);
    let (careful, optimum) = (careful.unwrap().0, full_optimum(&problem).unwrap());
    assert_eq!(careful.certificate.status, Status::Optimal);
    assert!((loss_of(&problem, &careful) - optimum).abs() <= 1e-6 * (1.0 + optimum));

    let unreachable = Settings { tolerance: 1e-18, ..Settings::default() };
    let first = convex::fit_tuned(&problem, unreachable, Tuning::default(), &watch).unwrap().0;
    let max_iterations = first.certificate.iterations + 3;
    let both = convex::fit(&problem, Settings { max_iterations, ..unreachable }, &watch).unwrap();
    assert_eq!(both.certificate.status, Status::Stalled);
    assert_eq!((both.certificate.iterations, both.values), (max_iterations, first.values));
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
fn a_large_fit_with_an_incomplete_factor_is_a_projection() {
    let (mut data, mut random) = (Data::new(5, 2000, 4, 1, false), Random(6));
    data.y.iter_mut().for_each(|y| *y = random.next());
    let (problem, watch) = (data.problem(only_convex(4), Loss::Squared), Watch::default());
    let tuning = Tuning { incomplete_work: 50.0, balanced_work: 50.0, ..Tuning::default() };
    let solve = || convex::fit_tuned(&problem, Settings::default(), tuning, &watch);
    let (fit, statistics) = watch.run(2, solve).unwrap();
    assert!(statistics.incomplete_factors > 0);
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
