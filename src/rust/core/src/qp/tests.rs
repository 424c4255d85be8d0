//! The check must reject wrong answers and false proofs, and the small solvers must pass it.

use faer::Mat;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::check::{Check, Scale, proves_inconsistent};
use super::{Kind, Nonnegative, Polyhedron, Projection, Sign, SparseProgram};
use crate::{Error, Result, Status, Watch};

fn polyhedron(rows: &[(&[f64], f64)], equalities: usize) -> Polyhedron {
    let mut polyhedron = Polyhedron::new(rows[0].0.len());
    for (k, (normal, bound)) in rows.iter().enumerate() {
        let kind = if k < equalities { Kind::Equality } else { Kind::Inequality };
        polyhedron.push(normal.iter().copied().enumerate(), *bound, kind);
    }
    polyhedron
}

/// The verdict on a point as the projection of `target`.
fn verdict(
    polyhedron: &Polyhedron,
    target: &[f64],
    point: &[f64],
    multipliers: &[f64],
) -> Result<Status> {
    let mut pull: Vec<f64> = target.iter().zip(point).map(|(target, x)| target - x).collect();
    let (units, mut check) = (vec![1.0; point.len()], Check::default());
    let scale = Scale::new(&units, point, Scale::terms(&units, target));
    check.optimality(polyhedron, (point, multipliers), (&mut pull, &mut units.clone()), scale);
    check.verdict()
}

#[test]
fn each_optimality_condition_can_fail() {
    let half = polyhedron(&[(&[1.0, 1.0], 1.0)], 0);
    assert_eq!(verdict(&half, &[0.0, 0.0], &[0.5, 0.5], &[0.5]), Ok(Status::Optimal));
    for (target, point, multiplier) in [
        ([0.0, 0.0], [0.6, 0.4], 0.5),
        ([0.0, 0.0], [0.6, 0.6], 0.6),
        ([1.0, 1.0], [0.5, 0.5], -0.5),
        ([0.0, 0.0], [0.5 - 1e-8; 2], 0.5 - 1e-8),
    ] {
        assert_eq!(verdict(&half, &target, &point, &[multiplier]), Ok(Status::Stalled));
    }
    assert!(verdict(&half, &[0.0, 0.0], &[f64::NAN, 0.5], &[0.5]).is_err());
}

#[test]
fn a_large_response_does_not_loosen_a_constraint() {
    let sum = polyhedron(&[(&[1.0, 1.0], 1.0)], 1);
    assert_eq!(verdict(&sum, &[1e11; 2], &[0.5; 2], &[0.5 - 1e11]), Ok(Status::Optimal));
    assert!(matches!(
        verdict(&sum, &[1e11; 2], &[0.5005; 2], &[0.5 - 1e11]),
        Err(Error::Numerical(_))
    ));
}

#[test]
fn only_a_true_proof_of_inconsistency_passes() {
    let opposed =
        |tilt: f64, bound: f64| polyhedron(&[(&[1.0, 1.0], 1.0), (&[-1.0, tilt - 1.0], bound)], 0);
    assert!(proves_inconsistent(&opposed(0.0, 0.0), &[2.0, 2.0]));
    assert!(!proves_inconsistent(&opposed(1e-9, 0.0), &[2.0, 2.0]));
    assert!(!proves_inconsistent(&opposed(0.0, -1.0), &[2.0, 2.0]));
    assert!(!proves_inconsistent(&opposed(0.0, -2.0), &[-2.0, -2.0]));
}

#[test]
fn clarabel_is_not_believed_that_a_cubic_is_impossible() {
    let mut normals = sprs::TriMat::new((597, 600));
    (0..597 * 4)
        .for_each(|e| normals.add_triplet(e / 4, e / 4 + e % 4, [-1.0, 3.0, -3.0, 1.0][e % 4]));
    let program = SparseProgram {
        hessian: sprs::CsMat::eye(600),
        linear: vec![0.0; 600],
        normals: normals.to_csc(),
        bounds: vec![1.0; 597],
        equalities: 0,
    };
    assert!(program.solve(1e-12, 1e-8, &Watch::default()).is_ok());
}

proptest! {
    #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_restarted_projection_is_optimal(entries in prop::collection::vec(-2..3_i8, 40), targets in prop::collection::vec(-9.0..9.0_f64, 12)) {
        let entries: Vec<f64> = entries.into_iter().map(f64::from).collect();
        // The point of ones meets every constraint, and a third of them exactly.
        let rows: Vec<_> = entries.chunks(4).enumerate().map(|(k, row)| (row, row.iter().sum::<f64>() - (k % 3) as f64)).collect();
        let (polyhedron, watch) = (polyhedron(&rows, 1), Watch::default());
        let (halfspaces, lengths) = polyhedron.halfspaces(None, &watch).unwrap();
        let mut projection = Projection::new(vec![0.0; 4]);
        for target in targets.chunks(4) {
            projection.restart(target);
            projection.solve(&halfspaces, &watch).unwrap();
            let mut multipliers = vec![0.0; rows.len()];
            projection.multipliers().for_each(|(k, multiplier)| multipliers[k] = multiplier / lengths[k]);
            let mut point = projection.point().to_vec();
            super::check::snap(&polyhedron, &mut point, &multipliers);
            prop_assert_eq!(verdict(&polyhedron, target, &point, &multipliers), Ok(Status::Optimal));
        }
    }

    #[test]
    fn each_sign_holds_or_its_gradient_vanishes(entries in prop::collection::vec(-1.0..1.0_f64, 35)) {
        let design = Mat::from_fn(7, 5, |i, j| entries[7 * j + i]);
        let products = design.transpose() * &design;
        let gram: Vec<f64> = (0..16).map(|e| products[(e / 4, e % 4)]).collect();
        let (side, mut x) = (&products.col_as_slice(4)[..4], [0.0; 4]);
        let signs = [Sign::Free, Sign::Nonnegative, Sign::Nonpositive, Sign::Pinned];
        prop_assert!(Nonnegative::default().solve(&gram, side, &signs, &mut x));
        let pull = |k: usize| side[k] - (0..4).map(|j| gram[4 * k + j] * x[j]).sum::<f64>();
        prop_assert!(x[1] >= 0.0 && x[2] <= 0.0 && x[3] == 0.0);
        prop_assert!(pull(0).abs().max(pull(1)).max(-pull(2)) < 1e-12);
        prop_assert!((pull(1) * x[1]).abs().max((pull(2) * x[2]).abs()) < 1e-12);
    }
}
