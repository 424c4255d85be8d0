//! Solves with a finished factor: forward and then back, level by level.

use std::ops::Range;

use super::{Factor, Panel};
use crate::numeric::vector::{
    add_scaled, long_dot, solve_lower, solve_lower_transposed, vectorised,
};
use crate::runtime::parallel;

/// The entries of the factor that make one parallel job.
const JOB: usize = 1 << 16;

/// Some of the rows under a panel's diagonal block.
type Slab<'a> = (&'a Panel, Range<usize>);

impl Factor {
    pub fn solve(&self, side: &mut [f64]) {
        let mut ordered: Vec<f64> = self.order.iter().map(|&k| side[k as usize]).collect();
        let levels = self.panels.chunk_by(|a, b| a.level == b.level);
        let levels: Vec<_> = levels.map(|level| (level, jobs(level))).collect();
        vectorised(
            #[inline(always)]
            || {
                for (level, jobs) in &levels {
                    self.forward(level, jobs, &mut ordered);
                }
                for (level, jobs) in levels.iter().rev() {
                    self.back(level, jobs, &mut ordered);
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
                for (row, entries) in self.rows_of(&whole(panel)) {
                    later[row - panel.columns.end] -= long_dot(entries, own);
                }
            }
        }
        let products = parallel::map(jobs, |job| {
            let mut products = Vec::with_capacity(job.iter().map(|slab| slab.1.len()).sum());
            vectorised(
                #[inline(always)]
                || {
                    for slab in job {
                        let own = &side[slab.0.columns.clone()];
                        for (row, entries) in self.rows_of(slab) {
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
            let mut sums = vec![0.0; job.iter().map(|slab| slab.0.columns.len()).sum()];
            let mut start = 0;
            vectorised(
                #[inline(always)]
                || {
                    for slab in job {
                        let sum = &mut sums[start..][..slab.0.columns.len()];
                        start += sum.len();
                        for (row, entries) in self.rows_of(slab) {
                            add_scaled(sum, side[row], entries);
                        }
                    }
                },
            );
            sums
        });
        let columns = jobs.iter().flatten().flat_map(|slab| slab.0.columns.clone());
        columns.zip(sums.into_iter().flatten()).for_each(|(column, sum)| side[column] -= sum);
        for panel in level {
            let (own, later) = side[panel.columns.start..].split_at_mut(panel.columns.len());
            if jobs.is_empty() {
                for (row, entries) in self.rows_of(&whole(panel)) {
                    add_scaled(own, -later[row - panel.columns.end], entries);
                }
            }
            solve_lower_transposed(&self.values[panel.offset..], own);
        }
    }

    #[inline(always)]
    fn rows_of<'a>(
        &'a self,
        (panel, rows): &Slab,
    ) -> impl Iterator<Item = (usize, &'a [f64])> + use<'a> {
        let width = panel.columns.len();
        let entries = self.values[panel.offset + rows.start * width..].chunks_exact(width);
        self.rows[panel.rows.start..][rows.clone()].iter().map(|&row| row as usize).zip(entries)
    }
}

fn whole(panel: &Panel) -> Slab<'_> {
    (panel, panel.columns.len()..panel.rows.len())
}

/// A level's slabs in jobs of about equal size, or none if it is too small to share.
fn jobs(level: &[Panel]) -> Vec<Vec<Slab<'_>>> {
    let entries = |panel: &Panel| panel.rows.len() * panel.columns.len();
    if level.iter().map(entries).sum::<usize>() < 2 * JOB {
        return Vec::new();
    }
    let (mut jobs, mut job, mut size) = (Vec::new(), Vec::new(), 0);
    for panel in level {
        let (width, below) = (panel.columns.len(), whole(panel).1);
        for rows in parallel::pieces(below.len(), JOB / width) {
            size += rows.len() * width;
            job.push((panel, width + rows.start..width + rows.end));
            if 2 * size > JOB {
                jobs.push(std::mem::take(&mut job));
                size = 0;
            }
        }
    }
    jobs.push(job);
    jobs
}
