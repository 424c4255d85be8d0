//! The exact optimum for rows that rise, or rise to a given mode and fall, in time linear in their length.
//!
//! A sweep of backfitting says which values are tied, and a direct solve finds the best values with
//! those ties. The two alternate until a sweep moves nothing, which is the optimality condition.

use super::normal::Normal;
use super::ordered_row::{OrderedRow, conclude};
use super::problem::{Answer, Row};
use super::sweep::sweep;
use crate::numeric::points::Points;
use crate::numeric::rank::LEAST_GRAM_PIVOT;
use crate::numeric::vector::{add_scaled, dot, largest_magnitude};
use crate::{Result, Watch};

/// A sweep that moves less than this share of the problem's size has only met rounding.
const ROUNDING: f64 = 1e-14;
const MOST_ROUNDS: usize = 5000;

/// No row may be periodic.
pub fn solve(normal: &Normal, given: &[Row], watch: &Watch) -> Result<Answer> {
    let rows = &mut given.iter().map(OrderedRow).collect::<Vec<_>>()[..];
    watch.reserve(8.0 * (rows.len() * normal.width()) as f64 * (rows.len() + 12) as f64)?;
    let mut values = normal.zeros();
    let (mut rounds, mut idle) = (0, 0);
    loop {
        rounds += 1;
        let before = values.clone();
        let changes = sweep(normal, rows, &mut values, watch)?;
        let size = |j: usize| {
            largest_magnitude(values.at(j)) * normal.unit(j)
                + largest_magnitude(normal.cross.at(j)) / normal.unit(j)
        };
        let size = (0..rows.len()).map(size).fold(0.0, f64::max) * (normal.width() as f64).sqrt();
        let moved = changes
            .iter()
            .enumerate()
            .map(|(j, change)| change.sqrt() * normal.unit(j))
            .fold(0.0, f64::max);
        if moved <= ROUNDING * size || idle >= 3 || rounds == MOST_ROUNDS {
            return conclude(normal, given, values, rounds, None, watch);
        }
        values = best_on_a_face(normal, rows, values, watch)?;
        idle += usize::from(
            loss_change(normal, &before, &values) >= -ROUNDING * ROUNDING * size * size,
        );
    }
}

/// Values that are no worse than `start`, and the best among those with the same ties.
fn best_on_a_face(
    normal: &Normal,
    rows: &[OrderedRow],
    start: Points,
    watch: &Watch,
) -> Result<Points> {
    // Tying every violator at once is fast but can overshoot. Stopping at the first cannot.
    let bold = descend(normal, rows, start.clone(), true, watch)?;
    if loss_change(normal, &start, &bold) <= 0.0 {
        Ok(bold)
    } else {
        descend(normal, rows, start, false, watch)
    }
}

fn descend(
    normal: &Normal,
    rows: &[OrderedRow],
    mut values: Points,
    bold: bool,
    watch: &Watch,
) -> Result<Points> {
    for _ in 0..=rows.len() * normal.width() {
        watch.check()?;
        let step = newton_step(normal, rows, &values, watch)?;
        let room = rows
            .iter()
            .enumerate()
            .map(|(j, row)| room(row, values.at(j), step.at(j)))
            .fold(f64::INFINITY, f64::min);
        // A hair past the boundary, so that the projection makes the tie exact.
        let length = if bold { 1.0 } else { (room * (1.0 + 1e-9) + 1e-14).min(1.0) };
        for (j, row) in rows.iter().enumerate() {
            add_scaled(values.at_mut(j), length, step.at(j));
            if room < 1.0 {
                row.project_values(values.at_mut(j));
            }
        }
        if room >= 1.0 {
            break;
        }
    }
    Ok(values)
}

/// The longest step that keeps a row of its shape and its sign.
fn room(row: &OrderedRow, values: &[f64], step: &[f64]) -> f64 {
    let (top, _) = row.0.slopes(values.len());
    let rises = (1..values.len()).map(|i| {
        let (high, low) = if i <= top { (i, i - 1) } else { (i - 1, i) };
        (values[high] - values[low], step[high] - step[low])
    });
    let ends = [0, values.len() - 1].into_iter().filter(|_| row.0.nonnegative);
    let floor = ends.map(|i| (values[i], step[i]));
    rises
        .chain(floor)
        .filter(|rise| rise.1 < 0.0)
        .map(|(rise, change)| rise / -change)
        .fold(f64::INFINITY, f64::min)
}

fn loss_change(normal: &Normal, from: &Points, to: &Points) -> f64 {
    let change = |j: usize| {
        let mut step = to.at(j).to_vec();
        add_scaled(&mut step, -1.0, from.at(j));
        -dot(&step, &normal.pull(from, j)) - dot(&step, &normal.pull(to, j))
    };
    (0..normal.count()).map(change).sum()
}

/// The step to the best values that keep the present ties.
///
/// A run meets only the runs that overlap it, one in each other row at any position. So a front of
/// one open run for each row moves along the positions, and each run is eliminated where it ends.
fn newton_step(
    normal: &Normal,
    rows: &[OrderedRow],
    values: &Points,
    watch: &Watch,
) -> Result<Points> {
    let (count, width) = (rows.len(), normal.width());
    let pulls: Vec<Vec<f64>> = (0..count).map(|j| normal.pull(values, j)).collect();
    let runs = rows
        .iter()
        .enumerate()
        .flat_map(|(j, row)| row.runs(values.at(j)).map(move |(run, is_held)| (j, run, is_held)));
    let mut runs: Vec<_> = runs.collect();
    runs.sort_by_key(|(_, run, _)| run.end);
    // The front's last column is the right-hand side.
    let mut front = Points::from_fn(count, count + 1, |_, _| 0.0);
    let (mut eliminated, mut reached) = (Vec::with_capacity(runs.len() * (count + 1)), 0);
    for (j, run, is_held) in &runs {
        if run.end > reached {
            if count > 32 {
                watch.check()?;
            }
            (0..count).for_each(|k| {
                add_scaled(front.at_mut(k), (run.end - reached) as f64, normal.gram.col_as_slice(k))
            });
            reached = run.end;
        }
        front.at_mut(*j)[count] += pulls[*j][run.clone()].iter().sum::<f64>();
        let pivot = front.at(*j)[*j];
        // A run that depends on the others stays put.
        let moves = !is_held && pivot > LEAST_GRAM_PIVOT * normal.gram[(*j, *j)] * run.len() as f64;
        let start = eliminated.len();
        eliminated.extend(front.at(*j).iter().map(|entry| if moves { entry / pivot } else { 0.0 }));
        for k in 0..count {
            let coupling = front.at(k)[*j];
            add_scaled(front.at_mut(k), -coupling, &eliminated[start..]);
            front.at_mut(k)[*j] = 0.0;
        }
        front.at_mut(*j).fill(0.0);
    }
    let (mut step, mut open) = (Points::from_fn(count, width, |_, _| 0.0), vec![0.0; count]);
    for ((j, run, _), equation) in runs.into_iter().zip(eliminated.chunks_exact(count + 1)).rev() {
        open[j] = 0.0;
        open[j] = equation[count] - dot(equation, &open);
        step.at_mut(j)[run].fill(open[j]);
    }
    Ok(step)
}
