//! One pass of backfitting: each row in turn is projected on its own constraints, with the others held.

use super::normal::Normal;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, scale, squared_distance};
use crate::{Result, Watch};

pub trait RowSet {
    /// Replaces `values` by the nearest values that the row may take.
    fn project(&mut self, values: &mut [f64], watch: &Watch) -> Result<()>;
    /// The coefficients of the last projection, which gave `values`.
    fn coefficients(&self, values: &[f64]) -> Vec<f64>;
}

/// The best values for one row, with the others held and no constraint.
pub fn target(normal: &Normal, values: &Points, row: usize, watch: &Watch) -> Result<Vec<f64>> {
    if normal.count() * normal.width() > 10_000 {
        watch.check()?;
    }
    let mut target = normal.pull(values, row);
    scale(&mut target, normal.unit(row).powi(-2));
    add_scaled(&mut target, 1.0, values.at(row));
    Ok(target)
}

/// Updates every row once, and returns each row's squared change.
pub fn sweep(
    normal: &Normal,
    rows: &mut [impl RowSet],
    values: &mut Points,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let mut changes = Vec::with_capacity(rows.len());
    for (j, row) in rows.iter_mut().enumerate() {
        let mut target = target(normal, values, j, watch)?;
        row.project(&mut target, watch)?;
        changes.push(squared_distance(&target, values.at(j)));
        values.at_mut(j).copy_from_slice(&target);
    }
    watch.check()?;
    Ok(changes)
}
