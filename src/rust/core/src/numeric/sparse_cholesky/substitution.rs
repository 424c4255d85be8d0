//! Solves with a finished factor: forward and then back, level by level.

use std::ops::Range;

use pulp::as_arrays;

use super::factor::Factor;
use super::panel::{Level, Panel, Slab, below};
use crate::numeric::vector::{add_scaled, solve_lower, solve_lower_transposed, vectorised};
use crate::runtime::parallel;

/// A number in either precision.
trait Entry: Copy + Sync + Into<f64> {}
impl Entry for f32 {}
impl Entry for f64 {}

/// A panel's rows are too short for `long_dot()`.
#[inline(always)]
fn row_dot(row: &[impl Entry], vector: &[f64]) -> f64 {
    let ((runs, rest), (others, other_rest)) = (as_arrays::<8, _>(row), as_arrays::<8, _>(vector));
    let mut sums = [0.0; 8];
    for (run, other) in runs.iter().zip(others) {
        (0..8).for_each(|lane| sums[lane] += run[lane].into() * other[lane]);
    }
    let total =
        ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
    rest.iter().zip(other_rest).fold(total, |sum, (&entry, other)| sum + entry.into() * other)
}

impl Factor {
    pub fn solve(&self, rhs: &mut [f64]) {
        match self.rounded.is_empty() {
            true => self.solve_with(&self.values, rhs),
            false => self.solve_with(&self.rounded, rhs),
        }
    }

    /// The diagonal blocks are always read in full precision, and the rest from `values`.
    fn solve_with(&self, values: &[impl Entry], rhs: &mut [f64]) {
        let mut ordered: Vec<f64> = self.order.iter().map(|&k| rhs[k as usize]).collect();
        vectorised(
            #[inline(always)]
            || {
                for Level { panels, jobs } in &self.levels {
                    self.forward(values, &self.panels[panels.clone()], jobs, &mut ordered);
                }
                for Level { panels, jobs } in self.levels.iter().rev() {
                    self.back(values, &self.panels[panels.clone()], jobs, &mut ordered);
                }
            },
        );
        self.order.iter().zip(ordered).for_each(|(&k, value)| rhs[k as usize] = value);
    }

    #[inline(always)]
    fn forward(&self, values: &[impl Entry], level: &[Panel], jobs: &[Vec<Slab>], rhs: &mut [f64]) {
        for panel in level {
            let (own, later) = rhs[panel.columns.start..].split_at_mut(panel.columns.len());
            solve_lower(&self.values[panel.offset..], own);
            if jobs.is_empty() {
                for (row, entries) in self.rows_of(values, panel, &below(panel)) {
                    later[row - panel.columns.end] -= row_dot(entries, own);
                }
            }
        }
        let products = parallel::map(jobs, |job| {
            let mut products = Vec::with_capacity(job.iter().map(|slab| slab.1.len()).sum());
            vectorised(
                #[inline(always)]
                || {
                    for (panel, rows) in job {
                        let panel = &self.panels[*panel];
                        let own = &rhs[panel.columns.clone()];
                        for (row, entries) in self.rows_of(values, panel, rows) {
                            products.push((row, row_dot(entries, own)));
                        }
                    }
                },
            );
            products
        });
        products.into_iter().flatten().for_each(|(row, product)| rhs[row] -= product);
    }

    #[inline(always)]
    fn back(&self, values: &[impl Entry], level: &[Panel], jobs: &[Vec<Slab>], rhs: &mut [f64]) {
        let sums = parallel::map(jobs, |job| {
            let mut sums =
                vec![0.0; job.iter().map(|slab| self.panels[slab.0].columns.len()).sum()];
            let mut start = 0;
            vectorised(
                #[inline(always)]
                || {
                    for (panel, rows) in job {
                        let panel = &self.panels[*panel];
                        let sum = &mut sums[start..][..panel.columns.len()];
                        start += sum.len();
                        for (row, entries) in self.rows_of(values, panel, rows) {
                            add_scaled(sum, rhs[row], entries);
                        }
                    }
                },
            );
            sums
        });
        let columns = jobs.iter().flatten().flat_map(|slab| self.panels[slab.0].columns.clone());
        columns.zip(sums.into_iter().flatten()).for_each(|(column, sum)| rhs[column] -= sum);
        for panel in level {
            let (own, later) = rhs[panel.columns.start..].split_at_mut(panel.columns.len());
            if jobs.is_empty() {
                for (row, entries) in self.rows_of(values, panel, &below(panel)) {
                    add_scaled(own, -later[row - panel.columns.end], entries);
                }
            }
            solve_lower_transposed(&self.values[panel.offset..], own);
        }
    }

    #[inline(always)]
    fn rows_of<'a, T>(
        &'a self,
        values: &'a [T],
        panel: &Panel,
        rows: &Range<usize>,
    ) -> impl Iterator<Item = (usize, &'a [T])> + use<'a, T> {
        let width = panel.columns.len();
        let entries = values[panel.offset + rows.start * width..].chunks_exact(width);
        self.rows[panel.rows.start..][rows.clone()].iter().map(|&row| row as usize).zip(entries)
    }
}
