//! What a Wald test needs of `(X'X)⁻¹`, for a full matrix or a panel's.

use faer::{ColRef, Mat, MatRef, Side};

use super::panel::{Panel, row_products};
use super::product::times;
use crate::numeric::vector::dot;
use crate::{Result, Watch};

/// A column that the others leave less than this share of its length depends on them.
const DEPENDENT: f64 = 1e-7;
/// A panel's column is no unit's effect if `D` holds less than this share of its squares.
const SLIGHT: f64 = 1e-8;

/// Quadratic forms in `(X'X)⁻¹`.
pub struct InverseForms {
    /// That of the given vector.
    pub form: f64,
    /// That of each row of `X`, if they were wanted.
    pub leverages: Vec<f64>,
}

/// Whether a triangle's diagonal is clear of 0, against the length of each column.
fn has_full_rank(triangle: MatRef<f64>, length: impl Fn(usize) -> f64) -> bool {
    (0..triangle.ncols()).all(|k| triangle[(k, k)].abs() > DEPENDENT * length(k))
}

/// The squared length of `lower⁻¹` times each row.
fn whitened_squares(lower: MatRef<f64>, rows: MatRef<f64>) -> Vec<f64> {
    let mut columns = rows.transpose().to_owned();
    lower.solve_lower_triangular_in_place(&mut columns);
    columns.col_iter().map(|column| column.squared_norm_l2()).collect()
}

/// `None` if the columns depend on each other.
pub fn full_forms(
    x: MatRef<f64>,
    vector: &[f64],
    with_leverages: bool,
    watch: &Watch,
) -> Result<Option<InverseForms>> {
    if x.nrows() < x.ncols() {
        return Ok(None);
    }
    watch.reserve((24 * x.nrows() * x.ncols()) as f64)?;
    // Some rows at a time, so that the work can be stopped.
    let (mut upper, batch) = (Mat::<f64>::zeros(0, x.ncols()), (4 * x.ncols()).max(4096));
    for first in (0..x.nrows()).step_by(batch) {
        watch.check()?;
        let rows = x.subrows(first, batch.min(x.nrows() - first));
        upper = faer::concat![[upper], [rows]].qr().thin_R().to_owned();
    }
    let lower = upper.transpose();
    Ok(has_full_rank(lower, |k| x.col(k).norm_l2()).then(|| InverseForms {
        form: whitened_squares(lower, ColRef::from_slice(vector).transpose().as_mat())[0],
        leverages: if with_leverages { whitened_squares(lower, x) } else { Vec::new() },
    }))
}

/// The same for a panel. Once its columns are scaled, `X'X` is an identity but on a few directions
/// `W`, where it is a small matrix `C`. So its inverse is `I − W W' + W C⁻¹ W'`.
pub fn panel_forms(
    x: &Panel,
    vector: &[f64],
    with_leverages: bool,
    watch: &Watch,
) -> Result<Option<InverseForms>> {
    let ((count, rank), totals) = (x.right.shape(), x.column_squares(watch)?);
    if x.value.len() < count || !totals.iter().all(|&total| total > 0.0) {
        return Ok(None);
    }
    let mut own = vec![0.0; count];
    x.column.iter().zip(x.value).for_each(|(&k, value)| own[k] += value * value);
    let others: Vec<usize> = (0..count).filter(|&k| own[k] < SLIGHT * totals[k]).collect();
    let mut scales: Vec<f64> = own.iter().map(|square| square.sqrt()).collect();
    others.iter().for_each(|&k| scales[k] = totals[k].sqrt());
    let value: Vec<f64> = x.column.iter().zip(x.value).map(|(&k, own)| own / scales[k]).collect();
    let right = Mat::from_fn(count, rank, |k, j| x.right[(k, j)] / scales[k]);
    let x = Panel { value: &value, right: right.as_ref(), ..*x };
    let vector: Vec<f64> = vector.iter().zip(&scales).map(|(entry, scale)| entry / scale).collect();

    watch.reserve((32 * (value.len() + count) * (2 * rank + others.len())) as f64)?;
    let shortfalls = Mat::from_fn(count, others.len(), |k, j| {
        if k == others[j] { (1.0 - own[k] / totals[k]).sqrt() } else { 0.0 }
    });
    let factors = faer::concat![[x.own_cross_product(x.left), right, shortfalls]].qr();
    watch.check()?;
    let (directions, turned) = (factors.compute_thin_Q(), factors.thin_R());
    let (sums, right) = (turned.subcols(0, rank), turned.subcols(rank, rank));
    let shortfalls = turned.subcols(2 * rank, others.len());
    let half = (sums + right * times(x.left.transpose(), x.left, watch)? * 0.5) * right.transpose();
    let core = &half + half.transpose() - shortfalls * shortfalls.transpose()
        + Mat::<f64>::identity(half.nrows(), half.nrows());
    let Ok(factor) = core.llt(Side::Lower) else { return Ok(None) };
    // The squares in `C` have cost half the digits.
    if !has_full_rank(factor.L(), |k| 10.0 * core[(k, k)].max(1.0).sqrt()) {
        return Ok(None);
    }

    let forms = |squares: Vec<f64>, along: MatRef<f64>| -> Vec<f64> {
        let changes =
            whitened_squares(factor.L(), along).into_iter().zip(row_products(along, along));
        squares.iter().zip(changes).map(|(square, (more, less))| square - less + more).collect()
    };
    let along = ColRef::from_slice(&vector).transpose().as_mat() * &directions;
    let form = forms(vec![dot(&vector, &vector)], along.as_ref())[0];
    let mut leverages = Vec::new();
    if with_leverages {
        leverages = forms(x.row_squares(watch)?, x.product(directions.as_ref(), watch)?.as_ref());
    }
    Ok(Some(InverseForms { form, leverages }))
}
