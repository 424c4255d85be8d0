//! Backfitting from zero, and its finish where the columns of `X` are too alike for it to converge.
//!
//! With the modes held, the problem is convex, and its optimum is where the sweeps would end if no
//! mode changed. So the finish leaps there, sweeps once to let the modes move, and repeats.

use std::collections::HashSet;

use faer::MatRef;

use super::basis_row::{BasisRow, Span};
use super::exact;
use super::joint::{Evidence, Joint};
use super::normal::Normal;
use super::ordered_row::{self, OrderedRow};
use super::problem::{Answer, Backfitting, Data, Profile, Row};
use super::sweep::{RowSet, sweep};
use crate::numeric::points::Points;
use crate::numeric::vector::{dot, largest_magnitude, squared_distance};
use crate::qp::check::Check;
use crate::{Error, Result, Status, Watch};

/// With a larger variance inflation factor than this, small changes do not mean that the sweeps are
/// near their end.
const MOST_INFLATION: f64 = 100.0;
/// The sweeps before the first leap. A leap may reach another local optimum than they would, so they
/// get most of the default limit.
const PLAIN_SWEEPS: usize = 750;
/// The same for rows whose every projection takes several exact solves.
const COSTLY_SWEEPS: usize = 5;
/// A squared relative change under this is rounding.
const ROUNDING: f64 = 1e-24;

pub fn solve(
    normal: &Normal,
    rows: &[Row],
    settings: Backfitting,
    watch: &Watch,
) -> Result<Answer> {
    let run = Run { normal, rows, settings, watch };
    if rows.iter().all(Row::is_ordered) {
        return run.with(rows.iter().map(OrderedRow).collect(), PLAIN_SWEEPS);
    }
    if let Some(spans) = Span::all(rows, normal.width(), watch)? {
        let sets = rows.iter().zip(spans).map(|(row, span)| BasisRow::new(row, span, watch));
        match run.with(sets.collect::<Result<_>>()?, PLAIN_SWEEPS) {
            // The quick projections prove nothing, and may have chosen modes that no point has.
            Err(Error::Infeasible | Error::Numerical(_)) => {}
            outcome => return outcome,
        }
    }
    if !rows.iter().any(Row::is_unimodal) {
        return exact::solve(normal, rows, watch);
    }
    run.with(
        rows.iter().map(|row| CarefulRow { row, coefficients: Vec::new() }).collect(),
        COSTLY_SWEEPS,
    )
}

struct Run<'a> {
    normal: &'a Normal<'a>,
    rows: &'a [Row<'a>],
    settings: Backfitting,
    watch: &'a Watch<'a>,
}

/// The first of the highest values from `first` to `last`.
fn peak(values: &[f64], first: usize, last: usize) -> usize {
    (first..=last).fold(first, |best, i| if values[i] > values[best] { i } else { best })
}

impl<'a> Run<'a> {
    fn with(&self, mut sets: Vec<impl RowSet>, plain_sweeps: usize) -> Result<Answer> {
        let Self { normal, settings, watch, .. } = *self;
        let plain_sweeps = plain_sweeps.min(settings.max_sweeps - settings.max_sweeps / 4);
        let (mut values, mut sweeps, mut is_settled) = (normal.zeros(), 0, false);
        while sweeps < plain_sweeps && !is_settled {
            let changes = sweep(normal, &mut sets, &mut values, watch)?;
            is_settled = self.is_settled(&changes, &values, settings.tolerance);
            sweeps += 1;
            watch.report(sweeps as f64 / settings.max_sweeps as f64);
        }
        let is_trusted =
            normal.whitening.as_ref().is_some_and(|found| found.inflation <= MOST_INFLATION);
        if is_settled && is_trusted || !is_settled && sweeps == settings.max_sweeps {
            let answer = self.conclude(&sets, values.clone(), sweeps, is_settled)?;
            if answer.status.is_sharp() || !is_settled && answer.status.verdict().is_ok() {
                return Ok(answer);
            }
        }
        let mut visited = HashSet::new();
        let mut held = self.hold_modes(&values);
        loop {
            visited.insert(held.iter().map(|row| row.profile).collect::<Vec<_>>());
            let mut answer = Answer { iterations: sweeps, ..exact::solve(normal, &held, watch)? };
            if !self.rows.iter().any(Row::is_unimodal) {
                return Ok(answer);
            }
            values.clone_from(&answer.values);
            let changes = sweep(normal, &mut sets, &mut values, watch)?;
            held = self.hold_modes(&values);
            let modes: Vec<_> = held.iter().map(|row| row.profile).collect();
            if visited.contains(&modes) || self.is_settled(&changes, &values, ROUNDING) {
                return Ok(answer);
            }
            if sweeps == settings.max_sweeps {
                answer.status.stop_short(Status::IterationLimit);
                return Ok(answer);
            }
            sweeps += 1;
        }
    }

    fn is_settled(&self, changes: &[f64], values: &Points, tolerance: f64) -> bool {
        let (normal, count) = (self.normal, self.rows.len());
        let explained =
            |j: usize| dot(normal.cross.at(j), normal.cross.at(j)) / normal.unit(j).powi(2);
        let floor = self.settings.floor * (0..count).map(explained).sum::<f64>() / count as f64;
        let size = |j: usize| dot(values.at(j), values.at(j)) + floor / normal.unit(j).powi(2);
        changes.iter().enumerate().all(|(j, &change)| change <= tolerance * size(j))
    }

    /// The rows, with each unimodal one held to its present mode.
    fn hold_modes(&self, values: &Points) -> Vec<Row<'a>> {
        let hold = |(j, row): (usize, &Row<'a>)| match row.profile {
            Profile::Unimodal { first, last } => {
                let mode = peak(values.at(j), first, last);
                row.with_modes(mode, mode)
            }
            _ => *row,
        };
        self.rows.iter().enumerate().map(hold).collect()
    }

    fn conclude(
        &self,
        sets: &[impl RowSet],
        values: Points,
        sweeps: usize,
        is_settled: bool,
    ) -> Result<Answer> {
        let (held, mut check) = (self.hold_modes(&values), Check::default());
        if !is_settled {
            check.stop_short(Status::IterationLimit);
        }
        if held.iter().all(Row::is_ordered) {
            return ordered_row::conclude(
                self.normal,
                &held,
                values,
                sweeps,
                Some(check),
                self.watch,
            );
        }
        let coefficients =
            sets.iter().enumerate().flat_map(|(j, set)| set.coefficients(values.at(j)));
        let joint = Joint::new(self.normal, &held, self.watch)?;
        joint.conclude(coefficients.collect(), Evidence::Swept(check), sweeps, self.watch)
    }
}

/// A row that the quick projections cannot be trusted with: branch and bound on exact solves.
struct CarefulRow<'a> {
    row: &'a Row<'a>,
    coefficients: Vec<f64>,
}

impl RowSet for CarefulRow<'_> {
    fn project(&mut self, values: &mut [f64], watch: &Watch) -> Result<()> {
        let (target, width) = (values.to_vec(), values.len());
        let x = MatRef::from_row_major_slice(&[1.0], 1, 1);
        let y = MatRef::from_row_major_slice(&target, 1, width);
        let normal = Normal::new(Data { x, y, gram: None }, watch)?;
        let (mut open, mut least) = (vec![*self.row], f64::INFINITY);
        while let Some(row) = open.pop() {
            let mut answer = match exact::solve(&normal, &[row], watch) {
                Err(Error::Infeasible) => continue,
                outcome => outcome?,
            };
            let (found, distance) =
                (answer.values.at(0), squared_distance(answer.values.at(0), &target));
            if distance >= least {
                continue;
            }
            let (first, last) = row.slopes(width);
            let (mode, noise) = (peak(found, first, last), 1e-14 * largest_magnitude(found));
            let is_out_of_order =
                |i: usize| (found[i + 1] - found[i]) * if i < mode { -1.0 } else { 1.0 } > noise;
            if row.is_unimodal() && (first..last).any(is_out_of_order) {
                let middle = first.midpoint(last);
                let halves = [row.with_modes(first, middle), row.with_modes(middle + 1, last)];
                // The half with the peak is likelier to hold the best, so it goes on top.
                open.extend([
                    halves[usize::from(mode <= middle)],
                    halves[usize::from(mode > middle)],
                ]);
            } else {
                least = distance;
                values.copy_from_slice(found);
                self.coefficients = answer.coefficients.remove(0);
            }
        }
        if least.is_finite() { Ok(()) } else { Err(Error::Infeasible) }
    }

    fn coefficients(&self, _: &[f64]) -> Vec<f64> {
        self.coefficients.clone()
    }
}
