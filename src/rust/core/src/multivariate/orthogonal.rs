//! Rows that are orthogonal to each other.

use faer::{Mat, MatRef, Side};

use super::normal::cross_products;
use super::problem::{Data, Solution};
use crate::numeric::matrix::product;
use crate::numeric::pivoted_qr::{Magnitudes, PivotedQr};
use crate::numeric::points::Points;
use crate::numeric::vector::positive_or_one;
use crate::{Error, Result, Status, Watch};

/// faer's SVD cannot be interrupted, and with more multiplications than this it may take a second.
const LONGEST_SVD: usize = 1 << 28;

/// Orthonormal rows, within the span of `basis` if there is one: the Procrustes solution.
/// If `nonnegative`, each column has one entry instead, and the rows have any length.
pub fn orthogonal(
    data: Data,
    basis: Option<MatRef<f64>>,
    nonnegative: bool,
    watch: &Watch,
) -> Result<Solution> {
    let cross = cross_products(data, watch)?;
    if nonnegative {
        return Ok(best_single_entries(&cross, &Magnitudes::of(data.x).units));
    }
    let orthonormal =
        |basis| product(basis, PivotedQr::of(basis, watch)?.inverse_root(watch)?.as_ref(), watch);
    let span = basis.map(orthonormal).transpose()?;
    let target = match &span {
        Some(span) => product(cross.as_matrix(), span.as_ref(), watch)?,
        None => cross.as_matrix().to_owned(),
    };
    let (count, dim) = target.shape();
    if count > dim {
        return Err(Error::Infeasible);
    }
    let mut values = if count * count * dim <= LONGEST_SVD {
        let svd =
            target.thin_svd().map_err(|_| Error::Numerical("the SVD of X'Y did not converge"))?;
        svd.U() * svd.V().transpose()
    } else {
        polar_factor(target, watch)?
    };
    if let Some(span) = span {
        values = product(values.as_ref(), span.transpose(), watch)?;
    }
    let freedom = vec![dim as f64 - 0.5 * (count + 1) as f64; count];
    Ok(Solution::plain(Points::from_rows(values.as_ref()), freedom, 1, Status::Optimal))
}

/// The nearest matrix with orthonormal rows, by products alone (the Newton-Schulz iteration).
///
/// Each step takes a singular value `s` to `a s (3 − a² s²) / 2`. With `a = 1.6` the small ones grow
/// quickly and the others stay from 0.35 to 1. Once all are there, `a = 1` takes them to 1.
fn polar_factor(mut matrix: Mat<f64>, watch: &Watch) -> Result<Mat<f64>> {
    let count = matrix.nrows();
    let identity = Mat::<f64>::identity(count, count);
    matrix /= positive_or_one(matrix.norm_l2());
    let mut is_spread = true;
    for step in 0..100 {
        let square = product(matrix.as_ref(), matrix.transpose(), watch)?;
        let error = (&square - &identity).norm_l2();
        is_spread = is_spread && (&square - &identity * 0.1).llt(Side::Lower).is_err();
        if is_spread && step % 20 == 0 {
            // A singular value of exactly zero would never grow.
            (0..count).for_each(|j| matrix[(j, j)] += f64::EPSILON / count as f64);
        }
        let boost: f64 = if is_spread { 1.6 } else { 1.0 };
        let factor = &identity * (1.5 * boost) - square * (0.5 * boost.powi(3));
        matrix = product(factor.as_ref(), matrix.as_ref(), watch)?;
        if error <= 1e-8 {
            return Ok(matrix);
        }
    }
    Err(Error::Numerical("the polar decomposition of X'Y did not converge"))
}

fn best_single_entries(cross: &Points, units: &[f64]) -> Solution {
    let mut values = Points::from_fn(cross.count(), cross.dim(), |_, _| 0.0);
    let mut freedom = vec![0.0; cross.count()];
    for column in 0..cross.dim() {
        let gain = |j: usize| cross.at(j)[column] / units[j];
        let best = (0..cross.count()).rev().max_by(|&a, &b| gain(a).total_cmp(&gain(b)));
        if let Some(j) = best.filter(|&j| gain(j) > 0.0) {
            values.at_mut(j)[column] = gain(j) / units[j];
            freedom[j] += 1.0;
        }
    }
    Solution::plain(values, freedom, 1, Status::Optimal)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_polar_iteration_is_orthonormal_and_optimal_at_any_rank() {
        for rank in [0, 1, 4, 6] {
            let entry = |i: usize, j: usize| ((7 * i * i + 3 * j * j + i * j + 1) as f64).sin();
            let matrix = Mat::from_fn(6, 9, |i, j| if i < rank { entry(i, j) } else { 0.0 });
            let factor = polar_factor(matrix.clone(), &Watch::default()).unwrap();
            assert!((&factor * factor.transpose() - Mat::<f64>::identity(6, 6)).norm_l2() < 1e-13);
            let reached = (&factor * matrix.transpose()).diagonal().column_vector().sum();
            let best: f64 = matrix.singular_values().unwrap().iter().sum();
            assert!((reached - best).abs() < 1e-12, "{reached} against {best}");
        }
    }
}
