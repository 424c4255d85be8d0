//! How far the fit follows the data, on the face of the constraints that bind in its last step.

use super::descent::{Descent, Step};
use super::design::Row;
use super::sums::square_at;
use crate::numeric::matrix::{column_squares, product};
use crate::numeric::vector::dot;
use crate::runtime::parallel;
use crate::{Mat, Result, Watch};

fn normals(Step { whitener, face, .. }: &Step) -> Mat<f64> {
    Mat::from_fn(face.basis.len(), whitener.nrows(), |k, i| face.basis[k][i])
}

/// The inverse on the face is the whole inverse less `held' held`. These are the dense columns of
/// `held`, and minus those of the levels.
fn held(step: &Step, watch: &Watch) -> Result<[Mat<f64>; 2]> {
    let dense = product(normals(step).as_ref(), step.whitener.as_ref(), watch)?;
    let levels = product(dense.as_ref(), step.factor.shares.as_ref(), watch)?;
    Ok([dense, levels])
}

/// Each coordinate's degrees of freedom.
pub fn edf(step: &Step, watch: &Watch) -> Result<Vec<f64>> {
    let (Step { factor, whitener, .. }, [held, levels]) = (step, held(step, watch)?);
    let pushed = product(normals(step).as_ref(), factor.lower.transpose(), watch)?;
    let variances = factor.inverse_diagonal(whitener, watch)?;
    let own = |(k, lost): (usize, f64)| {
        let is_dense = k < held.ncols();
        let taken = if is_dense { dot(held.col_as_slice(k), pushed.col_as_slice(k)) } else { 0.0 };
        1.0 - taken - (variances[k] - lost) * factor.added[k]
    };
    Ok(column_squares(&held).chain(column_squares(&levels)).enumerate().map(own).collect())
}

/// Each row's leverage. They have the same sum.
pub fn leverages(descent: &Descent, step: &Step) -> Result<Vec<f64>> {
    let Descent { design, watch, .. } = descent;
    let ([held, levels], mut inverse) = (held(step, watch)?, step.factor.inverse(watch)?);
    inverse.dense -= product(held.transpose(), held.as_ref(), watch)?;
    inverse.cross += product(held.transpose(), levels.as_ref(), watch)?;
    inverse.diagonal.iter_mut().zip(column_squares(&levels)).for_each(|(own, lost)| *own -= lost);
    let inverse = design.mapped_arrow(inverse, true, watch)?;
    parallel::gather(descent.predictor.len(), 1 << 12, watch, |rows| {
        let mut own = Row::default();
        let at = |row: usize| {
            design.read(row, &mut own);
            descent.share(row).weight * square_at(&inverse, &own)
        };
        Ok(rows.map(at).collect())
    })
}
