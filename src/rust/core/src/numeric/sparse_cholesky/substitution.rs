//! Solves with a finished factor: forward and then back, level by level.

use std::ops::Range;

use super::{Factor, Panel};
use crate::numeric::vector::{
    add_scaled, long_dot, solve_lower, solve_lower_transposed, vectorised,
};
use crate::runtime::parallel;

/// The entries of the factor that make one parallel job.
const JOB: usize = 1 << 16;

/// A panel, and some of the rows under its diagonal block.
type Slab = (usize, Range<usize>);

/// Panels that do not depend on each other.
pub struct Level {
    pub panels: Range<usize>,
    /// Their slabs in jobs of about equal size, or none if they are too small to share.
    jobs: Vec<Vec<Slab>>,
}

impl Factor {
    pub fn solve(&self, side: &mut [f64]) {
        let mut ordered: Vec<f64> = self.order.iter().map(|&k| side[k as usize]).collect();
        vectorised(
            #[inline(always)]
            || {
                for Level { panels, jobs } in &self.levels {
                    self.forward(&self.panels[panels.clone()], jobs, &mut ordered);
                }
                for Level { panels, jobs } in self.levels.iter().rev() {
                    self.back(&self.panels[panels.clone()], jobs, &mut ordered);
                }
            },
        );
        self.order.iter().zip(ordered).for_each(|(&k, value)| side[k as usize] = value);
    }

    #[inline(always)]
    fn forward(&self, level: &[Panel], jobs: &[Vec<Slab>], side: &mut [f64]) {
        for panel in level {
            let (own, later) = side[panel.columns.start..].split_at_mut(panel.columns.len());
            solve_lower(&self.values[panel.offset..], own);
            if jobs.is_empty() {
                for (row, entries) in self.rows_of(panel, &below(panel)) {
                    later[row - panel.columns.end] -= long_dot(entries, own);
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
                        let own = &side[panel.columns.clone()];
                        for (row, entries) in self.rows_of(panel, rows) {
                            products.push((row, long_dot(entries, own)));
                        }
                    }
                },
            );
            products
        });
        products.into_iter().flatten().for_each(|(row, product)| side[row] -= product);
    }

    #[inline(always)]
    fn back(&self, level: &[Panel], jobs: &[Vec<Slab>], side: &mut [f64]) {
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
                        for (row, entries) in self.rows_of(panel, rows) {
                            add_scaled(sum, side[row], entries);
                        }
                    }
                },
            );
            sums
        });
        let columns = jobs.iter().flatten().flat_map(|slab| self.panels[slab.0].columns.clone());
        columns.zip(sums.into_iter().flatten()).for_each(|(column, sum)| side[column] -= sum);
        for panel in level {
            let (own, later) = side[panel.columns.start..].split_at_mut(panel.columns.len());
            if jobs.is_empty() {
                for (row, entries) in self.rows_of(panel, &below(panel)) {
                    add_scaled(own, -later[row - panel.columns.end], entries);
                }
            }
            solve_lower_transposed(&self.values[panel.offset..], own);
        }
    }

    #[inline(always)]
    fn rows_of<'a>(
        &'a self,
        panel: &Panel,
        rows: &Range<usize>,
    ) -> impl Iterator<Item = (usize, &'a [f64])> + use<'a> {
        let width = panel.columns.len();
        let entries = self.values[panel.offset + rows.start * width..].chunks_exact(width);
        self.rows[panel.rows.start..][rows.clone()].iter().map(|&row| row as usize).zip(entries)
    }
}

fn below(panel: &Panel) -> Range<usize> {
    panel.columns.len()..panel.rows.len()
}

impl Level {
    /// The panels must be in order of level.
    pub fn all(panels: &[Panel]) -> Vec<Self> {
        let mut end = 0;
        let next = |level: &[Panel]| {
            let start = end;
            end += level.len();
            Self { panels: start..end, jobs: jobs(level, start) }
        };
        panels.chunk_by(|a, b| a.level == b.level).map(next).collect()
    }
}

fn jobs(level: &[Panel], first: usize) -> Vec<Vec<Slab>> {
    let entries = |panel: &Panel| panel.rows.len() * panel.columns.len();
    if level.iter().map(entries).sum::<usize>() < 2 * JOB {
        return Vec::new();
    }
    let (mut jobs, mut job, mut size) = (Vec::new(), Vec::new(), 0);
    for (place, panel) in (first..).zip(level) {
        let width = panel.columns.len();
        for rows in parallel::pieces(below(panel).len(), JOB / width) {
            size += rows.len() * width;
            job.push((place, width + rows.start..width + rows.end));
            if 2 * size > JOB {
                jobs.push(std::mem::take(&mut job));
                size = 0;
            }
        }
    }
    jobs.push(job);
    jobs
}
