//! Products of dense matrices, in threads and open to interrupts.

use faer::linalg::matmul::matmul;
use faer::{Accum, ColRef, Mat, MatMut, MatRef, Par};

use super::vector::scale;
use crate::runtime::parallel;
use crate::{Result, Watch};

/// The multiplications of a product that make one job, and one wait for an interrupt.
const JOB: usize = 1 << 24;
/// A job with fewer columns than this would waste the kernel's tiles.
const NARROWEST: usize = 64;

pub fn times(matrix: MatRef<f64>, vector: &[f64]) -> Vec<f64> {
    (matrix * ColRef::from_slice(vector)).iter().copied().collect()
}

/// A matrix that `job` fills `panel` columns at a time. It gets the first of them, and the panel.
pub fn by_columns(
    (height, width): (usize, usize),
    panel: usize,
    watch: &Watch,
    job: impl Fn(usize, MatMut<f64>) + Sync + Send,
) -> Result<Mat<f64>> {
    let mut all = Mat::zeros(height, width);
    let (mut rest, mut parts) = (all.as_mut(), Vec::new());
    for columns in parallel::pieces(width, panel) {
        let (own, later) = rest.split_at_col_mut(columns.len());
        parts.push((columns.start, own));
        rest = later;
    }
    let done = parallel::map(parts, |(start, own)| watch.check().map(|()| job(start, own)));
    done.into_iter().collect::<Result<()>>()?;
    Ok(all)
}

/// `left · right`.
pub fn product(left: MatRef<f64>, right: MatRef<f64>, watch: &Watch) -> Result<Mat<f64>> {
    let panel = (JOB / (left.nrows() * left.ncols()).max(1)).max(NARROWEST);
    by_columns((left.nrows(), right.ncols()), panel, watch, |start, own| {
        let right = right.subcols(start, own.ncols());
        matmul(own, Accum::Replace, left, right, 1.0, Par::Seq);
    })
}

pub fn scaled_columns(matrix: &Mat<f64>, factor: impl Fn(usize) -> f64) -> Mat<f64> {
    let mut scaled = matrix.clone();
    (0..matrix.ncols()).for_each(|j| scale(scaled.col_as_slice_mut(j), factor(j)));
    scaled
}

pub fn column_squares(matrix: &Mat<f64>) -> impl Iterator<Item = f64> {
    matrix.col_iter().map(|column| column.squared_norm_l2())
}
