//! The basic variants of convex regression against Clarabel on the full problem.

mod common;

use common::convex::{Data, assert_feasible, full_optimum, loss_of, losses, shapes};
use common::{Random, seeded};
use proptest::prelude::*;
use shapefit_core::convex::{self, Curvature, Settings, Shape};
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
