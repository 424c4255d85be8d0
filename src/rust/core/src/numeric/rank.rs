//! When a vector counts as dependent on others, and the rank of vectors of about unit length.
//!
//! The thresholds differ because they measure different things: a pivot of a Gram matrix is a
//! squared distance, and a solver must tell apart vectors that a count of freedom need not.

use std::collections::HashMap;

use sprs::CsVec;

use super::vector::{add_scaled, long_dot, vectorised};
use crate::{Result, Watch};

/// The least pivot of a Gram matrix, as a share of its diagonal entry, that is more than rounding.
pub const LEAST_GRAM_PIVOT: f64 = 1e-14;
/// The least distance of a unit column of a design from the span of others that is more than rounding.
pub const LEAST_COLUMN_DISTANCE: f64 = 5e-14;
/// The least share of its terms that a sum of constraints' entries keeps, if it has not cancelled.
pub const LEAST_REMAINDER: f64 = 1e-12;
/// The least distance of a unit normal from the span of the active ones at which it can join them.
pub const LEAST_NORMAL_DISTANCE: f64 = 1e-11;
/// The least distance of a unit column from the span of those before it in a cone's basis.
pub const LEAST_BASIS_DISTANCE: f64 = 1e-10;
/// The least distance of a unit vector from the span of the others at which it adds to a rank.
const LEAST_COUNTED_DISTANCE: f64 = 1e-9;

/// By modified Gram-Schmidt, longest column first. faer's pivoted QR cannot be interrupted.
pub fn of_columns(mut columns: Vec<Vec<f64>>, watch: &Watch) -> Result<usize> {
    let height = columns.first().map_or(0, Vec::len);
    let mut squares: Vec<f64> = columns.iter().map(|column| long_dot(column, column)).collect();
    for rank in 0..height {
        let longest = (0..squares.len()).max_by(|&a, &b| squares[a].total_cmp(&squares[b]));
        let Some(longest) = longest.filter(|&j| squares[j].sqrt() > LEAST_COUNTED_DISTANCE) else {
            return Ok(rank);
        };
        if height * columns.len() > 1000 {
            watch.check()?;
        }
        let (pivot, pivot_square) = (columns.swap_remove(longest), squares.swap_remove(longest));
        vectorised(
            #[inline(always)]
            || {
                for (column, square) in columns.iter_mut().zip(&mut squares) {
                    let share = long_dot(&pivot, column) / pivot_square;
                    add_scaled(column, -share, &pivot);
                    *square = long_dot(column, column);
                }
            },
        );
    }
    Ok(height)
}

/// By elimination, sparsest vectors first, so that a dense one fills no others.
pub fn of_sparse(mut vectors: Vec<CsVec<f64>>, watch: &Watch) -> Result<usize> {
    vectors.sort_by_key(CsVec::nnz);
    let mut by_leading_index: HashMap<usize, CsVec<f64>> = HashMap::new();
    for mut vector in vectors {
        watch.check()?;
        loop {
            let (indices, entries) = vector
                .iter()
                .filter(|entry| entry.1.abs() > LEAST_COUNTED_DISTANCE)
                .map(|(k, &entry)| (k, entry))
                .unzip();
            vector = CsVec::new(vector.dim(), indices, entries);
            let Some(&leading) = vector.indices().first() else { break };
            let Some(pivot) = by_leading_index.get_mut(&leading) else {
                by_leading_index.insert(leading, vector);
                break;
            };
            if vector.data()[0].abs() > 100.0 * pivot.data()[0].abs() {
                std::mem::swap(pivot, &mut vector);
            }
            let ratio = vector.data()[0] / pivot.data()[0];
            vector = &vector + &pivot.map(|entry| -ratio * entry);
        }
    }
    Ok(by_leading_index.len())
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;
    use crate::Error;

    /// Mixtures of the first `rank` cosines, whose sizes fall to `least`.
    fn mixtures(height: usize, count: usize, rank: usize, least: f64) -> Vec<Vec<f64>> {
        let cosine = |k: usize, i: usize, length: usize| {
            (PI * k as f64 * (i as f64 + 0.5) / length as f64).cos() / (length as f64).sqrt()
        };
        let size = |k: usize| least.powf((k + 1) as f64 / rank as f64);
        let entry =
            |i, j| (0..rank).map(|k| size(k) * cosine(k, i, height) * cosine(k, j, count)).sum();
        (0..count).map(|j| (0..height).map(|i| entry(i, j)).collect()).collect()
    }

    fn sparse(columns: &[Vec<f64>]) -> Vec<CsVec<f64>> {
        columns.iter().map(|c| CsVec::new(c.len(), (0..c.len()).collect(), c.clone())).collect()
    }

    #[test]
    fn small_directions_count_and_rounding_does_not() {
        let shapes = [(0, 3, 0), (3, 0, 0), (4, 4, 0), (60, 40, 25), (40, 60, 40), (60, 40, 40)];
        for (height, count, rank) in shapes {
            for least in [1.0, 1e-7] {
                let columns = mixtures(height, count, rank, least);
                assert_eq!(of_columns(columns, &Watch::default()), Ok(rank));
            }
        }
    }

    #[test]
    fn both_counts_can_be_interrupted() {
        let (watch, columns) = (Watch::default(), mixtures(60, 40, 25, 1.0));
        watch.stop_flag().store(true, std::sync::atomic::Ordering::Relaxed);
        assert_eq!(of_sparse(sparse(&columns), &watch), Err(Error::Interrupted));
        assert_eq!(of_columns(columns, &watch), Err(Error::Interrupted));
    }
}
