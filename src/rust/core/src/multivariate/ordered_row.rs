//! Rows without a basis, whose constraints are all orders, signs and zeros: pooling projects on them.

use std::ops::Range;

use super::normal::Normal;
use super::problem::{Answer, Profile, Row};
use super::sweep::{RowSet, target};
use crate::isotonic::{Pool, Pools, Unimodal};
use crate::numeric::points::Points;
use crate::numeric::vector::{norm, squared_distance};
use crate::qp::check::Check;
use crate::{Result, Watch};

pub struct OrderedRow<'a>(pub &'a Row<'a>);

impl RowSet for OrderedRow<'_> {
    fn project(&mut self, values: &mut [f64], _: &Watch) -> Result<()> {
        self.project_values(values);
        Ok(())
    }

    fn coefficients(&self, values: &[f64]) -> Vec<f64> {
        values.to_vec()
    }
}

/// Checks ordered rows, which need no multipliers: at the optimum, each is the projection of its
/// target. A solver that has made its own test of optimality gives the outcome as `tested`.
pub fn conclude(
    normal: &Normal,
    rows: &[Row],
    values: Points,
    iterations: usize,
    tested: Option<Check>,
    watch: &Watch,
) -> Result<Answer> {
    let (mut check, size) = (tested.unwrap_or_default(), normal.size(&values));
    let mut freedom = Vec::with_capacity(rows.len());
    for (j, row) in rows.iter().map(OrderedRow).enumerate() {
        let distance = |mut from: Vec<f64>| {
            row.project_values(&mut from);
            squared_distance(&from, values.at(j)).sqrt()
        };
        check.violation(distance(values.at(j).to_vec()), norm(values.at(j)));
        if tested.is_none() {
            check.step(distance(target(normal, &values, j, watch)?) * normal.unit(j), size);
        }
        freedom.push(row.freedom(values.at(j)));
    }
    Ok(Answer::plain(values, freedom, iterations, check))
}

impl OrderedRow<'_> {
    pub fn is_pinned(&self, position: usize) -> bool {
        self.0.support.is_some_and(|support| !support[position])
    }

    /// The runs of values that the constraints tie together, and whether each is held at zero.
    pub fn runs<'v>(
        &'v self,
        values: &'v [f64],
    ) -> impl Iterator<Item = (Range<usize>, bool)> + 'v {
        let mut start = 0;
        values.chunk_by(|a, b| a == b && self.0.profile != Profile::Free).map(move |run| {
            let positions = start..start + run.len();
            start = positions.end;
            let is_held = run[0] == 0.0
                && (self.0.nonnegative || positions.clone().any(|i| self.is_pinned(i)));
            (positions, is_held)
        })
    }

    pub fn freedom(&self, values: &[f64]) -> f64 {
        let held: Vec<bool> = self.runs(values).map(|run| run.1).collect();
        let ends_tied = self.0.periodic && held.len() > 1 && !(held[0] && held[held.len() - 1]);
        (held.iter().filter(|&&held| !held).count() - usize::from(ends_tied)) as f64
    }

    pub fn project_values(&self, values: &mut [f64]) {
        let entry = |(i, &value): (usize, &f64)| {
            Pool::new(value, if self.is_pinned(i) { f64::INFINITY } else { 1.0 })
        };
        let entries: Vec<Pool> = values.iter().enumerate().map(entry).collect();
        let count = entries.len();
        match self.0.profile {
            Profile::Free => {
                values.iter_mut().zip(&entries).for_each(|(value, entry)| *value = entry.value);
                if self.0.periodic {
                    values[0] = entries[0].joined(entries[count - 1]).value;
                    values[count - 1] = values[0];
                }
            }
            Profile::Increasing => values
                .iter_mut()
                .zip(Pools::rising(entries.iter()).values())
                .for_each(|(value, fit)| *value = fit),
            Profile::Unimodal { first, last } => {
                let Row { periodic, nonnegative, .. } = *self.0;
                Unimodal { first, last, periodic, nonnegative }.fit(&entries, values);
            }
        }
        if self.0.nonnegative {
            values.iter_mut().for_each(|value| *value = value.max(0.0));
        }
    }
}
