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
        let core = incomplete.eliminate(matrix, &vec![scale; matrix.size()], &watch).unwrap();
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
    let outcome = Incomplete::default().eliminate(&matrix, &[0.1; 2], &Watch::default());
    assert!(matches!(outcome, Err(Error::NotPositiveDefinite)));
}
