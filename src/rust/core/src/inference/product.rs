//! Products for models with many linear terms, whose matrices may be mostly zeros.

use faer::{Mat, MatRef};

use crate::numeric::matrix;
use crate::numeric::panels::PANEL;
use crate::{Result, Watch};

/// A matrix is sparse if at most one entry in this many is not 0.
const SPARSE: usize = 40;

/// `left · right`, by columns. A sparse `left` costs only as much as its entries.
pub fn product(left: MatRef<f64>, right: MatRef<f64>, watch: &Watch) -> Result<Vec<f64>> {
    let (height, most) = (left.nrows(), left.nrows() * left.ncols() / SPARSE);
    watch.reserve((16 * height * right.ncols() + 24 * most) as f64)?;
    let column = |k: usize| left.col(k).iter().enumerate().map(move |(i, &entry)| (i, k, entry));
    let entries: Vec<_> =
        (0..left.ncols()).flat_map(column).filter(|entry| entry.2 != 0.0).take(most + 1).collect();
    let sums = if entries.len() > most {
        matrix::product(left, right, watch)?
    } else {
        matrix::by_columns((height, right.ncols()), PANEL, watch, |start, mut sums| {
            for j in 0..sums.ncols() {
                entries
                    .iter()
                    .for_each(|&(i, k, entry)| sums[(i, j)] += entry * right[(k, start + j)]);
            }
        })?
    };
    Ok((0..sums.ncols()).map(|j| sums.col_as_slice(j)).collect::<Vec<_>>().concat())
}

/// The same as a matrix.
pub(super) fn times(left: MatRef<f64>, right: MatRef<f64>, watch: &Watch) -> Result<Mat<f64>> {
    let sums = product(left, right, watch)?;
    Ok(MatRef::from_column_major_slice(&sums, left.nrows(), right.ncols()).to_owned())
}
