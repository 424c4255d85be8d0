//! Backfitting: each row in turn is projected on its own constraints, with the others held.

use super::{Backfitting, Normal, Solution};
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, dot, scale, squared_distance};
use crate::{Result, Status, Watch};

pub trait RowSet {
    /// Replaces `values` by the nearest values that the row may take.
    fn project(&mut self, values: &mut [f64], watch: &Watch) -> Result<()>;
    /// The coefficients and the degrees of freedom of the last projection, which gave `values`.
    fn describe(&self, values: &[f64]) -> (Vec<f64>, f64);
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
        let mut target = normal.pull(values, j);
        scale(&mut target, normal.unit(j).powi(-2));
        add_scaled(&mut target, 1.0, values.at(j));
        row.project(&mut target, watch)?;
        changes.push(squared_distance(&target, values.at(j)));
        values.at_mut(j).copy_from_slice(&target);
    }
    watch.check()?;
    Ok(changes)
}

pub fn run(
    normal: &Normal,
    rows: &mut [impl RowSet],
    settings: Backfitting,
    watch: &Watch,
) -> Result<Solution> {
    let mut values = normal.zeros();
    let explained = |j: usize| dot(normal.cross.at(j), normal.cross.at(j)) / normal.unit(j).powi(2);
    let floor = settings.floor * (0..rows.len()).map(explained).sum::<f64>() / rows.len() as f64;
    let (mut sweeps, mut status) = (0, Status::IterationLimit);
    while sweeps < settings.max_sweeps && status != Status::Optimal {
        let changes = sweep(normal, rows, &mut values, watch)?;
        let size = |j: usize| dot(values.at(j), values.at(j)) + floor / normal.unit(j).powi(2);
        if changes.iter().enumerate().all(|(j, &change)| change <= settings.tolerance * size(j)) {
            status = Status::Optimal;
        }
        sweeps += 1;
        watch.report(sweeps as f64 / settings.max_sweeps as f64);
    }
    Ok(conclude(rows, values, sweeps, status))
}

pub fn conclude(
    rows: &[impl RowSet],
    values: Points,
    iterations: usize,
    status: Status,
) -> Solution {
    let (coefficients, freedom) =
        rows.iter().enumerate().map(|(j, row)| row.describe(values.at(j))).unzip();
    Solution { values, coefficients, freedom, iterations, status }
}
