//! Dense factorisations that work a panel of columns at a time, so that they can be interrupted.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::householder::{
    apply_block_householder_sequence_transpose_on_the_left_in_place_scratch as reflect_scratch,
    apply_block_householder_sequence_transpose_on_the_left_in_place_with_conj as reflect,
};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Conj, Mat, MatRef, Par, Side};

use crate::runtime::parallel;
use crate::{Error, Result, Watch};

pub const PANEL: usize = 128;

/// The `R` of a QR factorisation, which keeps all lengths and angles among the columns.
pub fn triangle(mut matrix: Mat<f64>, watch: &Watch) -> Result<Mat<f64>> {
    let (height, width) = (matrix.nrows().min(matrix.ncols()), matrix.ncols());
    let mut triangle = Mat::zeros(height, width);
    for panel in parallel::pieces(height, PANEL) {
        watch.check()?;
        let below = matrix.get_mut(panel.start.., panel.start..);
        let (own, mut rest) = below.split_at_col_mut(panel.len());
        let factors = own.qr();
        triangle.get_mut(panel.clone(), panel.clone()).copy_from(factors.thin_R());
        if rest.ncols() > 0 {
            let (basis, blocks) = (factors.Q_basis(), factors.Q_coeff());
            let mut memory =
                MemBuffer::new(reflect_scratch::<f64>(basis.nrows(), blocks.nrows(), rest.ncols()));
            reflect(basis, blocks, Conj::No, rest.as_mut(), Par::Seq, MemStack::new(&mut memory));
            triangle.get_mut(panel.clone(), panel.end..).copy_from(rest.get(..panel.len(), ..));
        }
    }
    Ok(triangle)
}

/// The `L` with `L L'` equal to a symmetric matrix.
pub fn cholesky(matrix: MatRef<f64>, watch: &Watch) -> Result<Mat<f64>> {
    let mut lower = Mat::zeros(matrix.nrows(), matrix.nrows());
    for panel in parallel::pieces(matrix.nrows(), PANEL) {
        watch.check()?;
        let (done, rest) = lower.get_mut(panel.start.., ..).split_at_col_mut(panel.start);
        let (done, mut own) = (done.as_ref(), rest.subcols_mut(0, panel.len()));
        own.copy_from(matrix.get(panel.start.., panel.clone()));
        let across = done.subrows(0, panel.len()).transpose();
        matmul(own.as_mut(), Accum::Add, done, across, -1.0, Par::Seq);
        let (mut top, below) = own.split_at_row_mut(panel.len());
        let factor = top.llt(Side::Lower).map_err(|_| Error::NotPositiveDefinite)?;
        top.copy_from(factor.L());
        solve_lower_triangular_in_place(factor.L(), below.transpose_mut(), Par::Seq);
    }
    Ok(lower)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scattered(height: usize, width: usize) -> Mat<f64> {
        Mat::from_fn(height, width, |i, j| ((7 * i * i + 3 * j * j + i * j + 1) as f64).sin())
    }

    #[test]
    fn factors_of_several_panels_give_back_the_products() {
        for (height, width) in [(400, 300), (200, 300), (9, 4)] {
            let matrix = scattered(height, width);
            let gram = matrix.transpose() * &matrix + Mat::<f64>::identity(width, width);
            let lower = cholesky(gram.as_ref(), &Watch::default()).unwrap();
            let upper = triangle(matrix.clone(), &Watch::default()).unwrap();
            assert!((&lower * lower.transpose() - gram).norm_max() < 1e-10);
            assert!((upper.transpose() * &upper - matrix.transpose() * &matrix).norm_max() < 1e-10);
            let is_zero_above = |of: MatRef<f64>| {
                (0..of.ncols()).all(|j| of.get(..j, j).iter().all(|&entry| entry == 0.0))
            };
            assert!(is_zero_above(lower.as_ref()) && is_zero_above(upper.transpose()));
        }
    }
}
