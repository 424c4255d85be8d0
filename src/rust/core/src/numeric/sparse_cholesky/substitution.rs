//! Solves with a finished factor: forward and then back, level by level.

use std::ops::Range;

use super::factor::Factor;
use super::panel::{Level, Panel, Slab, below};
use crate::numeric::vector::{
    add_scaled, long_dot, solve_lower, solve_lower_transposed, vectorised,
};
use crate::runtime::parallel;

impl Factor {
    pub fn solve(&self, rhs: &mut [f64]) {
        let mut ordered: Vec<f64> = self.order.iter().map(|&k| rhs[k as usize]).collect();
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
        self.order.iter().zip(ordered).for_each(|(&k, value)| rhs[k as usize] = value);
    }

    #[inline(always)]
    fn forward(&self, level: &[Panel], jobs: &[Vec<Slab>], rhs: &mut [f64]) {
        for panel in level {
            let (own, later) = rhs[panel.columns.start..].split_at_mut(panel.columns.len());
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
                        let own = &rhs[panel.columns.clone()];
                        for (row, entries) in self.rows_of(panel, rows) {
                            products.push((row, long_dot(entries, own)));
                        }
                    }
                },
            );
            products
        });
        products.into_iter().flatten().for_each(|(row, product)| rhs[row] -= product);
    }

    #[inline(always)]
    fn back(&self, level: &[Panel], jobs: &[Vec<Slab>], rhs: &mut [f64]) {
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
