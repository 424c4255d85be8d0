//! How a least-squares fit moves with its response, whatever bends or cuts its cone.
//!
//! At the end of a run, the engine's Newton system `S` holds the binding rows fixed and has let the
//! others go. So the fitted values move by `J S⁻¹ J' W` times the response's move, where `J` is
//! their derivative in the unknowns. That costs one fit, and a solve for each direction.

use faer::{Mat, MatRef};

use super::standardise::Standardised;
use super::{Problem, engine};
use crate::{Result, Watch};

/// The derivative of the fitted values as the response moves along each column of `directions`, in
/// logarithms if the error is multiplicative. It is 0 at rows of no weight.
pub fn derivatives(problem: &Problem, directions: MatRef<f64>, watch: &Watch) -> Result<Mat<f64>> {
    let Standardised { model, rows, .. } = Standardised::new(problem, watch)?;
    watch.reserve((24 * directions.nrows() * directions.ncols()) as f64)?;
    let observed = Mat::from_fn(rows.len(), directions.ncols(), |i, k| directions[(rows[i], k)]);
    let mut moves = Mat::zeros(directions.nrows(), directions.ncols());
    for (k, own) in engine::derivatives(&model, observed.as_ref(), watch)?.into_iter().enumerate() {
        rows.iter().zip(own).for_each(|(&row, change)| moves[(row, k)] = change);
    }
    Ok(moves)
}
