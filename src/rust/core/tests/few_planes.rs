//! Convex regression with a few planes against the exact fit, and the optimum of planes against a
//! grid.

mod common;

use common::convex::Data;
use common::seeded;
use proptest::prelude::*;
use shapefit_core::convex::few_planes::{self, Problem, Settings};
use shapefit_core::convex::{self, Curvature, Region, Shape, optimum};
use shapefit_core::{Direction, Loss, Mat, Status, Watch};

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn the_loss_lies_between_the_exact_fit_s_and_the_mean_s(
        seed: u64, count in 1_usize..80, dim in 1_usize..4, terms in 0_usize..2,
        tied: bool, smooth: bool, concave: bool, increasing: bool,
    ) {
        let (data, watch) = (Data::new(seed, count, dim, terms, tied), Watch::default());
        let curvature = if concave { Curvature::Concave } else { Curvature::Convex };
        let direction = if increasing { Direction::Increasing } else { Direction::Free };
        let exact = data.problem(Shape::new(curvature, vec![direction; dim]), Loss::Squared);
        let (x, linear, y, weights) = (exact.x, exact.linear, exact.y, exact.weights);
        let least = if increasing { 0.0 } else { f64::NEG_INFINITY };
        let limits = vec![(least, f64::INFINITY); dim];
        let problem = Problem { x, linear, y, weights, curvature, limits };
        let settings = Settings { planes: None, smooth, max_iterations: 500 };
        let fit = few_planes::fit(&problem, settings, &watch).unwrap();
        prop_assert_eq!(fit.status, Status::Optimal);

        let jets = fit.surface.evaluate(x, true, &watch).unwrap();
        prop_assert!((0..count).all(|i| jets.at(i)[1..].iter().all(|&slope| slope >= least)));
        let loss = |value: &dyn Fn(usize) -> f64, coefficients: &[f64]| -> f64 {
            let effect = |i: usize| coefficients.iter().zip(linear.row(i).iter()).map(|(b, z)| b * z).sum::<f64>();
            (0..count).map(|i| weights[i] * (y[i] - value(i) - effect(i)).powi(2)).sum()
        };
        let best = convex::fit(&exact, convex::Settings::default(), &watch).unwrap();
        let mean = y.iter().zip(weights).map(|(y, w)| y * w).sum::<f64>() / weights.iter().sum::<f64>();
        let own = loss(&|i| jets.at(i)[0], &fit.linear);
        prop_assert!(own >= loss(&|i| best.values[i], &best.linear) - 1e-6 * (1.0 + own));
        prop_assert!(own <= loss(&|_| mean, &[]) * 1.01 + 1e-6, "{own}");
    }

    #[test]
    fn no_point_of_a_grid_beats_the_optimum(seed: u64, count in 3_usize..60, concave: bool) {
        let (data, watch) = (Data::new(seed, count, 2, 0, false), Watch::default());
        let curvature = if concave { Curvature::Concave } else { Curvature::Convex };
        let problem = data.problem(Shape::new(curvature, vec![Direction::Free; 2]), Loss::Squared);
        let planes = convex::fit(&problem, convex::Settings::default(), &watch).unwrap().planes;
        let region = Region { lower: &[-1.0, 0.5], upper: &[3.0, 2.5], spreads: &[1.0; 2], unit: 1.0 };
        let (best, status) = optimum(&planes, &region, &watch).unwrap();
        prop_assert_eq!(status, Status::Optimal);
        prop_assert!((0..2).all(|j| (region.lower[j]..=region.upper[j]).contains(&best[j])));
        let points = Mat::from_fn(1 + 41 * 21, 2, |i, j| match i.checked_sub(1) {
            Some(cell) => region.lower[j] + 0.1 * [cell % 41, cell / 41][j] as f64,
            None => best[j],
        });
        let values = planes.evaluate(points.as_ref(), &watch).unwrap();
        let sign = if concave { -1.0 } else { 1.0 };
        prop_assert!(values.iter().all(|found| sign * (found.0 - values[0].0) > -1e-7));
    }
}
