//! A regression's deviance to second order, written as least squares.
//!
//! Where the Hessian is well conditioned, its Cholesky factor is the design, so the rows are read
//! only once, by a matrix product. The gradient is exact either way, so the Hessian's rounding does
//! not move the point at which Newton's method comes to rest.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, MatMut, Par};

use super::regression::Regression;
use crate::numeric::panels;
use crate::runtime::parallel;
use crate::{Error, Result, Watch};

/// The rows of one matrix product.
const BLOCK: usize = 256;
/// A Cholesky pivot under this share of its diagonal entry leaves the problem to a QR of the rows.
const LEAST_PIVOT: f64 = 1e-7;

/// The penalised deviance after a move `d` is a constant plus `‖push − design · d‖²`.
pub struct Quadratic {
    pub design: Mat<f64>,
    pub push: Vec<f64>,
}

impl Quadratic {
    /// About `point`, from each row's weighted pull and curvature. A row with no curvature is left out.
    pub fn new(
        model: Regression,
        point: &[f64],
        pulls: &[[f64; 2]],
        watch: &Watch,
    ) -> Result<Self> {
        if let Some(small) = Self::from_hessian(model, point, pulls, watch)? {
            return Ok(small);
        }
        let roots = pulls.iter().map(|[_, curvature]| curvature.sqrt());
        let rows: Vec<(usize, f64)> = roots.enumerate().filter(|row| row.1 > 0.0).collect();
        let shrinkage = model.ridge_rows().into_iter().map(|(j, entry)| -entry * point[j]);
        let push = rows.iter().map(|&(i, root)| pulls[i][0] / root).chain(shrinkage).collect();
        Ok(Self { design: model.stacked(&rows), push })
    }

    fn from_hessian(
        model: Regression,
        point: &[f64],
        pulls: &[[f64; 2]],
        watch: &Watch,
    ) -> Result<Option<Self>> {
        let dim = point.len();
        if pulls.len() + model.ridge_rows().len() < dim {
            return Ok(None);
        }
        watch.reserve(8.0 * dim as f64 * (4 * dim + pulls.len() / 16) as f64)?;
        let jobs = parallel::pieces(pulls.len(), 16 * BLOCK.max(dim));
        let mut sums = Mat::<f64>::zeros(dim, dim + 1);
        for part in parallel::map(jobs, |rows| derivatives(model, pulls, rows, watch)) {
            sums += part?;
        }
        for (j, &ridge) in model.ridges.unwrap_or(&[]).iter().enumerate() {
            sums[(j, j)] += ridge;
            sums[(j, dim)] -= ridge * point[j];
        }
        let lower = match panels::cholesky(sums.subcols(0, dim), watch) {
            Err(Error::NotPositiveDefinite) => return Ok(None),
            other => other?,
        };
        // Squares near the least number have lost digits.
        if !(0..dim).all(|j| lower[(j, j)].powi(2) > (LEAST_PIVOT * sums[(j, j)]).max(1e-280)) {
            return Ok(None);
        }
        let mut push = sums.col_as_slice(dim).to_vec();
        let column = MatMut::from_column_major_slice_mut(&mut push, dim, 1);
        solve_lower_triangular_in_place(lower.as_ref(), column, Par::Seq);
        Ok(Some(Self { design: lower.transpose().to_owned(), push }))
    }
}

/// Half the Hessian of some rows' deviance, and beside it minus half the gradient.
fn derivatives(
    model: Regression,
    pulls: &[[f64; 2]],
    rows: Range<usize>,
    watch: &Watch,
) -> Result<Mat<f64>> {
    let dim = model.design.ncols();
    let (mut sums, mut scaled) = (Mat::zeros(dim, dim + 1), Mat::zeros(BLOCK, dim + 1));
    for block in parallel::pieces(rows.len(), BLOCK) {
        watch.check()?;
        let (start, count) = (rows.start + block.start, block.len());
        let (design, pulls) = (model.design.subrows(start, count), &pulls[start..][..count]);
        for (j, column) in design.col_iter().enumerate() {
            let entries = scaled.col_as_slice_mut(j).iter_mut().zip(column.iter());
            entries.zip(pulls).for_each(|((entry, x), [_, curvature])| *entry = x * curvature);
        }
        scaled.col_as_slice_mut(dim).iter_mut().zip(pulls).for_each(|(entry, row)| *entry = row[0]);
        matmul(&mut sums, Accum::Add, design.transpose(), scaled.subrows(0, count), 1.0, Par::Seq);
    }
    Ok(sums)
}
