//! The operations of an iteration, against dense algebra and loops over all pairs.

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};

use super::super::scan::ScanSummary;
use super::super::step::{Goals, Stepper};
use super::*;
use crate::Direction;
use crate::convex::standardise::Standardised;
use crate::convex::{Curvature, Problem, Shape, Tuning};
use crate::numeric::vector::dot;

fn noise(index: usize) -> f64 {
    ((index as f64 * 12.9898).sin() * 43758.5453).fract()
}

/// A bowl with a flat bottom, monotone in its first predictor, with an effect for each five rows.
fn model(count: usize, dim: usize, tuning: Tuning) -> Model {
    let x = Mat::from_fn(count, dim, |i, k| noise(1 + i * dim + k));
    let height = |i: usize| x.row(i).squared_norm_l2().max(0.7) + 0.3 * noise(9000 + i);
    let (y, weights): (Vec<f64>, Vec<f64>) =
        (0..count).map(|i| (height(i), 1.5 + noise(7000 + i))).unzip();
    let linear = Mat::from_fn(count, count / 5 - 1, |i, k| f64::from(i / 5 == k));
    let mut shape = Shape::new(Curvature::Convex, vec![Direction::Free; dim]);
    shape.directions[0] = Direction::Increasing;
    let problem = Problem::least_squares(x.as_ref(), &y, &weights, shape);
    let problem = Problem { linear: linear.as_ref(), ..problem };
    Model { tuning, ..Standardised::new(&problem, &Watch::default()).unwrap().model }
}

/// The iterate after some iterations, with its Newton system factored.
fn after<'a>(iterations: usize, model: &'a Model, watch: &'a Watch) -> Iterate<'a> {
    let (mut iterate, mut scanned) = (Iterate::new(model, watch).unwrap(), ScanSummary::BEFORE_ANY);
    let mut stepper = Stepper::new(&model.tuning);
    let goals = Goals { gap: 1e-9, violation: 1e-9, dual_residual: 1e-6 };
    for _ in 0..iterations {
        let measures = iterate.measure();
        let horizon = stepper.step(&mut iterate, &measures, scanned, goals).unwrap();
        scanned = iterate.grow_working_set(goals.violation, scanned, horizon).unwrap();
    }
    iterate.measure();
    iterate.factor(false).unwrap();
    iterate
}

/// The matrix of a linear map on the values, without the ground.
fn matrix_of(model: &Model, map: impl Fn(&[f64]) -> Vec<f64>) -> Mat<f64> {
    let moving: Vec<usize> = (0..model.values()).filter(|&k| k != model.ground()).collect();
    let unit = |k: usize| (0..model.values()).map(|i| f64::from(i == k)).collect::<Vec<_>>();
    let columns: Vec<Vec<f64>> = moving.iter().map(|&k| map(&unit(k))).collect();
    Mat::from_fn(moving.len(), moving.len(), |i, k| columns[k][moving[i]])
}

/// The Schur complement, from the whole Newton matrix on the values and the slopes.
fn literal_schur(iterate: &Iterate) -> Mat<f64> {
    let (model, mu) = (iterate.model, iterate.complementarity().1);
    let (values, dim, slopes) = (model.values(), model.dim(), model.planes() * model.dim());
    let mut whole = Mat::<f64>::zeros(values + slopes, values + slopes);
    let mut add = |weight: f64, row: &[(usize, f64)]| {
        for (a, b) in row.iter().flat_map(|a| row.iter().map(move |b| (a, b))) {
            whole[(a.0, b.0)] += weight * a.1 * b.1;
        }
    };
    let data = &model.observations;
    for (row, &weight) in data.design.outer_iterator().zip(&data.weights) {
        add(weight, &row.iter().map(|(k, &entry)| (k, entry)).collect::<Vec<_>>());
    }
    for (block, _) in &iterate.blocks {
        for (local, plane) in block.planes.clone().enumerate() {
            let scaling = |r: usize| block.rows.multiplier[r] / block.rows.slack[r];
            let slope = values + plane * dim;
            (0..dim).for_each(|k| add(block.ridge[local] * mu, &[(slope + k, 1.0)]));
            for (r, &(k, sign)) in block.rows_of(local).zip(&model.signs) {
                add(scaling(r), &[(slope + k, sign)]);
            }
            for r in block.pairs_of(model, local) {
                let point = block.supports[r] as usize;
                let run = |k: usize| model.points.at(plane)[k] - model.points.at(point)[k];
                let mut row = vec![(point, 1.0), (plane, -1.0)];
                row.extend((0..dim).map(|k| (slope + k, run(k))));
                add(scaling(r), &row);
            }
        }
    }
    let (own, across, _, inner) = whole.split_at(values, values);
    let schur = own - across * inner.llt(Side::Lower).unwrap().solve(across.transpose());
    matrix_of(model, |v| {
        schur.col_iter().map(|c| c.iter().zip(v).map(|(a, b)| a * b).sum()).collect()
    })
}

/// The least and the greatest eigenvalue of the preconditioned Schur complement.
fn spectrum(tuning: Tuning) -> (f64, f64, Statistics) {
    let (model, watch) = (model(150, 2, tuning), Watch::default());
    let mut iterate = after(9, &model, &watch);
    iterate.statistics = Statistics::default();
    iterate.factor(false).unwrap();
    let root = literal_schur(&iterate).llt(Side::Lower).unwrap().L().to_owned();
    let inverse = matrix_of(&model, |v| iterate.preconditioner.solve(v));
    let found = (root.transpose() * inverse * root).self_adjoint_eigenvalues(Side::Lower).unwrap();
    (found[0], found[found.len() - 1], iterate.statistics)
}

#[test]
fn the_schur_product_is_that_of_the_whole_newton_matrix() {
    for dim in [2, 5] {
        let (model, watch) = (model(120, dim, Tuning::default()), Watch::default());
        let iterate = after(5, &model, &watch);
        let negated = matrix_of(&model, |v| iterate.system().residual::<false>(v));
        let literal = literal_schur(&iterate);
        assert!((negated + &literal).norm_max() < 1e-7 * literal.norm_max());
    }
}

#[test]
fn a_preconditioner_that_leaves_nothing_out_is_exact() {
    let (least, most, statistics) = spectrum(Tuning::default());
    assert_eq!(statistics.dense_factors, 1);
    assert!(least > 0.9999 && most < 1.0001, "{least} to {most}");
    let sparse = Tuning { largest_dense: 0, ..Tuning::default() };
    let (least, most, statistics) =
        spectrum(Tuning { least_threshold: 0.0, most_threshold: 0.0, ..sparse });
    assert_eq!(statistics.sparse_factors, 1);
    assert!(least > 0.9999 && most < 1.0001, "{least} to {most}");
}

#[test]
fn each_stand_in_is_near_the_schur_complement() {
    let weak = Tuning { largest_dense: 0, least_threshold: 10.0, ..Tuning::default() };
    let facets = Tuning { most_without_facets: 0, least_facet_planes: 1, ..weak };
    let short = Tuning { short_term: 0.05, ..weak };
    let incomplete = Tuning { incomplete_work: 0.0, balanced_work: 1.0, ..weak };
    for (tuning, with_facets, is_incomplete) in
        [(weak, 0, 0), (short, 0, 0), (facets, 1, 0), (incomplete, 0, 1)]
    {
        let (least, most, statistics) = spectrum(tuning);
        assert_eq!(statistics.factors_with_facets, with_facets);
        assert_eq!(statistics.incomplete_factors, is_incomplete);
        // A row that is cut in two or three parts costs at most that factor.
        let limit = 2.0 + with_facets as f64;
        assert!(0.001 < least && least < 0.9 && most <= limit, "{least} to {most}");
    }
}

#[test]
fn the_scan_finds_the_worst_of_all_pairs() {
    let (model, watch) = (model(400, 3, Tuning::default()), Watch::default());
    let mut iterate = after(4, &model, &watch);
    let (found, mut total) = (iterate.scan(0.0, 1e-9, 2, 1, |_| true).unwrap(), 0);
    for (block, _) in &iterate.blocks {
        for (local, plane) in block.planes.clone().enumerate() {
            let present = &block.supports[block.pairs_of(&model, local)];
            let tilted =
                |i: usize| iterate.values[i] - dot(block.slopes.at(local), model.points.at(i));
            let slack = |i: usize| tilted(i) + iterate.screening.reliefs[i] - tilted(plane);
            let is_violated = |&i: &usize| slack(i) < -1e-9 && !present.contains(&(i as u32));
            let mut worst: Vec<usize> = (0..model.planes()).filter(is_violated).collect();
            worst.sort_by(|&a, &b| slack(a).total_cmp(&slack(b)));
            worst.truncate(2 * scan::quota(&model, block, plane));
            assert_eq!(found[plane].iter().map(|item| item.1).collect::<Vec<_>>(), worst);
            total += worst.len();
        }
    }
    assert!(total > 50, "only {total} pairs were violated");
}
