//! The factors, against products with the matrix itself.

use super::{Factor, Incomplete, Ordering, Upper};
use crate::numeric::vector::{dot, squared_distance};
use crate::{Error, Watch};

/// A fixed number in [−1, 1] that looks random.
fn noise(index: usize) -> f64 {
    (index as f64 * 12.9898).sin()
}

/// Couples each unknown to a few scattered ones, by sizes over four orders of magnitude.
fn scattered(size: usize, couplings: usize) -> Upper {
    let mut columns = vec![Vec::new(); size];
    let mut diagonal = vec![1.0; size];
    for column in 1..size {
        let row = |k: usize| (noise(column * column + k).abs() * 1e9) as usize % column;
        let rows: std::collections::BTreeSet<usize> = (0..couplings).map(row).collect();
        for row in rows {
            let entry = noise(row + column) * 100_f64.powf(noise(row * column));
            columns[column].push((row as u32, entry));
            diagonal[row] += entry.abs();
            diagonal[column] += entry.abs();
        }
    }
    let mut matrix = Upper::default();
    for (k, column) in columns.into_iter().enumerate() {
        matrix.push_column(column.into_iter().chain([(k as u32, diagonal[k])]));
    }
    matrix
}

fn product(matrix: &Upper, vector: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; vector.len()];
    for (column, range) in matrix.starts.windows(2).enumerate() {
        for at in range[0] as usize..range[1] as usize {
            let (row, entry) = (matrix.rows[at] as usize, matrix.entries[at]);
            product[row] += entry * vector[column];
            product[column] += if row == column { 0.0 } else { entry * vector[row] };
        }
    }
    product
}

/// The solution with a factor that drops entries at `scale`, and the size of its core.
fn solve_incomplete(matrix: &Upper, scale: f64, rhs: &[f64], threads: usize) -> (Vec<f64>, usize) {
    let watch = Watch::default();
    watch.run(threads, || {
        let (mut incomplete, mut factor) = (Incomplete::default(), Factor::default());
        let core = incomplete.eliminate(matrix, &vec![scale; matrix.size()], 300, &watch).unwrap();
        factor.lay_out(&core, Ordering::minimum_degree(&core).unwrap()).unwrap();
        factor.compute(&core, &watch).unwrap();
        let mut solution = rhs.to_vec();
        incomplete.solve(&mut solution, |core| factor.solve(core));
        (solution, core.size())
    })
}

#[test]
fn a_factor_that_drops_nothing_is_exact_on_any_number_of_threads() {
    for (size, least_core) in [(1, 0), (30, 0), (5000, 1500)] {
        let (matrix, truth) = (scattered(size, 5), (0..size).map(noise).collect::<Vec<_>>());
        let rhs = product(&matrix, &truth);
        let (solution, core) = solve_incomplete(&matrix, 0.0, &rhs, 1);
        assert!(core >= least_core, "a core of {core} is too small to be solved in parallel");
        assert!(squared_distance(&solution, &truth) < 1e-20);
        assert_eq!(solution, solve_incomplete(&matrix, 0.0, &rhs, 3).0);
    }
}

#[test]
fn an_incomplete_factor_is_smaller_and_bounds_the_matrix_from_above() {
    let matrix = scattered(2000, 5);
    for seed in 1..4 {
        let truth: Vec<f64> = (0..2000).map(|k| noise(k * k + seed)).collect();
        let rhs = product(&matrix, &truth);
        let whole_core = solve_incomplete(&matrix, 0.0, &rhs, 1).1;
        for (scale, least_share) in [(0.1, 0.99), (0.5, 0.9), (100.0, 0.3)] {
            let (solution, core) = solve_incomplete(&matrix, scale, &rhs, 1);
            let share = dot(&rhs, &solution) / dot(&rhs, &truth);
            assert!(core < whole_core && least_share < share && share < 1.0, "{core}, {share}");
        }
    }
}

#[test]
fn an_incomplete_factor_refuses_an_indefinite_matrix() {
    let matrix = Upper { starts: vec![0, 1, 3], rows: vec![0, 0, 1], entries: vec![1.0, 2.0, 1.0] };
    let outcome = Incomplete::default().eliminate(&matrix, &[0.1; 2], 2, &Watch::default());
    assert!(matches!(outcome, Err(Error::NotPositiveDefinite)));
}

/// Couples the neighbours in a cube of this side, by sizes over four orders of magnitude.
fn cube(side: usize) -> Upper {
    let mut matrix = Upper::default();
    let coupling = |a: usize, b: usize| 100_f64.powf(noise(a.min(b) * 7 + a.max(b)));
    for k in 0..side.pow(3) {
        let strides = [side * side, side, 1].into_iter();
        let before =
            strides.clone().filter(|stride| k / stride % side > 0).map(|stride| k - stride);
        let after = strides.filter(|stride| k / stride % side + 1 < side).map(|stride| k + stride);
        let diagonal: f64 = before.clone().chain(after).map(|other| coupling(k, other)).sum();
        let above = before.map(|other| (other as u32, -coupling(k, other)));
        matrix.push_column(above.chain([(k as u32, 0.1 + diagonal)]));
    }
    matrix
}

#[test]
fn parts_that_are_eliminated_side_by_side_lose_no_entry_between_them() {
    let (matrix, truth) = (cube(13), (0..2197).map(noise).collect::<Vec<_>>());
    let rhs = product(&matrix, &truth);
    assert!(squared_distance(&solve_incomplete(&matrix, 0.0, &rhs, 2).0, &truth) < 1e-18);
    // The product of the factors is at least the matrix along smooth vectors too, where a dropped
    // entry that missed a diagonal would show.
    let level = product(&matrix, &[1.0; 2197]);
    let (solution, _) = solve_incomplete(&matrix, 0.2, &level, 1);
    assert!(dot(&level, &solution) <= level.iter().sum());
    assert_eq!(solution, solve_incomplete(&matrix, 0.2, &level, 3).0);
}

/// The pattern of 16³ cells that touch, numbered as a k-d tree would.
fn mesh() -> Upper {
    let place = |k: u32, axis: u32| (0..4).map(|bit| (k >> (3 * bit + axis) & 1) << bit).sum();
    let places: Vec<[u32; 3]> = (0..4096).map(|k| [0, 1, 2].map(|axis| place(k, axis))).collect();
    let mut matrix = Upper::default();
    for (k, own) in places.iter().enumerate() {
        let touches = |&j: &usize| (0..3).all(|axis| own[axis].abs_diff(places[j][axis]) <= 1);
        matrix.push_column((0..=k).filter(touches).map(|j| (j as u32, 1.0)));
    }
    matrix
}

#[test]
fn nested_dissection_beats_minimum_degree_on_a_mesh_and_solves_any_matrix() {
    let watch = Watch::default();
    let dissect = |matrix: &Upper| Ordering::nested_dissection(matrix, &watch).unwrap();
    let large = mesh();
    let by_degree = Ordering::minimum_degree(&large).unwrap();
    let share = dissect(&large).multiplications / by_degree.multiplications;
    assert!(share < 0.7, "{share}");
    for matrix in [cube(10), scattered(700, 0), scattered(700, 1), scattered(300, 3000)] {
        let (truth, mut factor) =
            ((0..matrix.size()).map(noise).collect::<Vec<_>>(), Factor::default());
        factor.lay_out(&matrix, dissect(&matrix)).unwrap();
        factor.compute(&matrix, &watch).unwrap();
        let mut solution = product(&matrix, &truth);
        factor.solve(&mut solution);
        assert!(squared_distance(&solution, &truth) < 1e-18);
    }
}

#[test]
fn a_rounded_factor_solves_to_single_precision_until_it_is_computed_again() {
    let (matrix, truth, watch) =
        (cube(10), (0..1000).map(noise).collect::<Vec<_>>(), Watch::default());
    let mut factor = Factor::default();
    factor.lay_out(&matrix, Ordering::minimum_degree(&matrix).unwrap()).unwrap();
    for (is_rounded, errors) in [(true, 1e-18..1e-7), (false, 0.0..1e-18)] {
        factor.compute(&matrix, &watch).unwrap();
        if is_rounded {
            factor.round();
        }
        let mut solution = product(&matrix, &truth);
        factor.solve(&mut solution);
        assert!(errors.contains(&squared_distance(&solution, &truth)));
    }
}
