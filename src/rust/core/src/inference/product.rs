//! Products of large matrices, for models with many linear terms.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::runtime::parallel;
use crate::{Result, Watch};

/// The columns of the product that make one parallel job.
const JOB: usize = 128;
/// A matrix is sparse if at most one entry in this many is not 0.
const SPARSE: usize = 40;

/// `left · right`, by columns. A sparse `left` costs only as much as its entries.
pub fn product(left: MatRef<f64>, right: MatRef<f64>, watch: &Watch) -> Result<Vec<f64>> {
    let (height, most) = (left.nrows(), left.nrows() * left.ncols() / SPARSE);
    watch.reserve((16 * height * right.ncols() + 24 * most) as f64)?;
    let column = |k: usize| left.col(k).iter().enumerate().map(move |(i, &entry)| (i, k, entry));
    let entries: Vec<_> =
        (0..left.ncols()).flat_map(column).filter(|entry| entry.2 != 0.0).take(most + 1).collect();
    parallel::gather(right.ncols(), JOB, watch, |columns| {
        let right = right.subcols(columns.start, columns.len());
        let mut sums = vec![0.0; height * columns.len()];
        if entries.len() <= most {
            for (j, factors) in right.col_iter().enumerate() {
                entries
                    .iter()
                    .for_each(|&(i, k, entry)| sums[j * height + i] += entry * factors[k]);
            }
        } else {
            let sums = MatMut::from_column_major_slice_mut(&mut sums, height, columns.len());
            matmul(sums, Accum::Replace, left, right, 1.0, Par::Seq);
        }
        Ok(sums)
    })
}
