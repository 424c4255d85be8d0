//! Rows that are orthogonal to each other.

use faer::{Mat, MatRef};

use super::whitening::Whitening;
use super::{Normal, Solution};
use crate::numeric::points::Points;
use crate::{Error, Result, Status};

/// Orthonormal rows, within the span of `basis` if there is one: the Procrustes solution.
/// If `nonnegative`, each column has one entry instead, and the rows have any length.
pub fn orthogonal(
    normal: &Normal,
    basis: Option<MatRef<f64>>,
    nonnegative: bool,
) -> Result<Solution> {
    if nonnegative {
        return Ok(best_single_entries(normal));
    }
    let span = basis
        .map(|basis| {
            Whitening::of_columns(basis)
                .map(|whitening| basis * whitening.inverse_root.subcols(0, whitening.rank))
        })
        .transpose()?;
    let cross = normal.cross.as_matrix();
    let target: Mat<f64> = span.as_ref().map_or_else(|| cross.to_owned(), |span| cross * span);
    let (count, dim) = target.shape();
    if count > dim {
        return Err(Error::Infeasible);
    }
    let svd = target.thin_svd().map_err(|_| Error::Numerical("the SVD of X'Y did not converge"))?;
    let rotation = svd.U() * svd.V().transpose();
    let values = span.map_or_else(|| rotation.clone(), |span| &rotation * span.transpose());
    let freedom = vec![dim as f64 - 0.5 * (count + 1) as f64; count];
    Ok(Solution::plain(Points::from_rows(values.as_ref()), freedom, 1, Status::Optimal))
}

fn best_single_entries(normal: &Normal) -> Solution {
    let (mut values, mut freedom) = (normal.zeros(), vec![0.0; normal.count()]);
    for column in 0..normal.width() {
        let gain = |j: usize| normal.cross.at(j)[column] / normal.unit(j);
        let best = (0..normal.count()).rev().max_by(|&a, &b| gain(a).total_cmp(&gain(b)));
        if let Some(j) = best.filter(|&j| gain(j) > 0.0) {
            values.at_mut(j)[column] = gain(j) / normal.unit(j);
            freedom[j] += 1.0;
        }
    }
    Solution::plain(values, freedom, 1, Status::Optimal)
}
