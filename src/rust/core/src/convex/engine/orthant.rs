//! Slacks and multipliers that must stay positive, and what a Newton step asks of them.
//!
//! A slack of exactly 0 marks an equality: its multiplier is free and its complementarity stays 0.

use std::ops::Range;

use super::tuning::Tuning;
use crate::numeric::vector::{dot, vectorised};
use crate::runtime::parallel;

#[inline(always)]
pub fn least_inverse_scaling(tuning: &Tuning, multiplier: f64) -> f64 {
    tuning.least_inverse_scaling * tuning.large_multiplier
        / multiplier.abs().max(tuning.large_multiplier)
}

/// A point or a step.
#[derive(Debug, Clone, Default)]
pub struct PrimalDual {
    pub slack: Vec<f64>,
    pub multiplier: Vec<f64>,
}

/// What the next direction should do to each row's complementarity, slack times multiplier.
#[derive(Debug, Clone, Copy)]
pub enum Target {
    /// Bring it to `mu`, less `weight` times the last direction's second-order term.
    Mehrotra { mu: f64, weight: f64 },
    /// As before, but also bring it into `low..high` after a step of `length`.
    Gondzio { length: f64, low: f64, high: f64 },
}

impl PrimalDual {
    pub fn resize(&mut self, count: usize) {
        self.slack.resize(count, 0.0);
        self.multiplier.resize(count, 0.0);
    }

    pub fn push(&mut self, slack: f64, multiplier: f64) {
        self.slack.push(slack);
        self.multiplier.push(multiplier);
    }

    pub fn complementarity(&self) -> f64 {
        dot(&self.slack, &self.multiplier)
    }

    pub fn complementarity_after(&self, step: &Self, length: f64) -> f64 {
        let cross = dot(&self.slack, &step.multiplier) + dot(&step.slack, &self.multiplier);
        self.complementarity() + length * (cross + length * step.complementarity())
    }

    /// Takes a step. A row whose complementarity would fall under `floor` has its falling side held up,
    /// which leaves a residual for later steps to remove.
    pub fn advance(&mut self, tuning: &Tuning, step: &Self, length: f64, floor: f64) {
        let changes = step.slack.iter().zip(&step.multiplier);
        for ((slack, multiplier), (&ds, &dm)) in
            self.slack.iter_mut().zip(&mut self.multiplier).zip(changes)
        {
            let (mut s, mut m) = (*slack + length * ds, *multiplier + length * dm);
            if *slack > 0.0 && (s * m < floor || s < 0.0) {
                if s * *multiplier < m * *slack {
                    m = m.max(0.1 * *multiplier);
                    s = (floor / m).max(tuning.least_kept * *slack);
                } else {
                    s = s.max(0.1 * *slack);
                    m = (floor / s).max(tuning.least_kept * *multiplier);
                }
            }
            (*slack, *multiplier) = (s, m);
        }
    }

    /// The longest step, up to `limit`, that keeps the rows positive.
    pub fn longest_step(&self, step: &Self, limit: f64) -> f64 {
        let mut length = limit;
        for r in 0..self.slack.len() {
            let (slack, multiplier) = (self.slack[r], self.multiplier[r]);
            if (slack + length * step.slack[r] < 0.0)
                | (multiplier + length * step.multiplier[r] < 0.0)
                && slack > 0.0
            {
                length = -1.0 / (step.slack[r] / slack).min(step.multiplier[r] / multiplier);
            }
        }
        length
    }

    /// Records the step lengths, under 1, at which rows leave the orthant.
    pub fn find_blocking(&self, step: &Self, blocking: &mut Vec<f64>) {
        let rows = |run: Range<usize>| {
            let now = self.slack[run.clone()].iter().zip(&self.multiplier[run.clone()]);
            now.zip(step.slack[run.clone()].iter().zip(&step.multiplier[run]))
        };
        let blocks = |((&slack, &multiplier), (&ds, &dm)): ((&f64, &f64), (&f64, &f64))| {
            ((slack + ds < 0.0) | (multiplier + dm < 0.0)) & (slack > 0.0)
        };
        // Without a branch for each row, which would often be mispredicted.
        for run in parallel::pieces(self.slack.len(), 64) {
            let mut flags = vectorised(
                #[inline(always)]
                || {
                    (rows(run.clone()).zip(0..64))
                        .fold(0, |all, (row, i)| all | u64::from(blocks(row)) << i)
                },
            );
            while flags != 0 {
                let r = run.start + flags.trailing_zeros() as usize;
                let rates =
                    (step.slack[r] / self.slack[r], step.multiplier[r] / self.multiplier[r]);
                blocking.push(-1.0 / rates.0.min(rates.1));
                flags &= flags - 1;
            }
        }
    }

    /// Updates `change`, the wanted first-order change in each row's complementarity.
    /// `last` is the direction that the target refers to.
    pub fn set_target(&self, tuning: &Tuning, target: Target, last: &Self, change: &mut [f64]) {
        let now = self.slack.iter().zip(&self.multiplier);
        let rows = change.iter_mut().zip(now).zip(last.slack.iter().zip(&last.multiplier));
        vectorised(
            #[inline(always)]
            || match target {
                Target::Mehrotra { mu, weight } => {
                    rows.for_each(|((change, (s, m)), (ds, dm))| {
                        *change = mu - s * m - weight * ds * dm
                    });
                }
                Target::Gondzio { length, low, high } => {
                    rows.for_each(|((change, (s, m)), (ds, dm))| {
                        let after = (s + length * ds) * (m + length * dm);
                        *change += (after.max(low).min(high) - after)
                            .max(-high)
                            .min(tuning.most_raise * low);
                    })
                }
            },
        )
    }
}
