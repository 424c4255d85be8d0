//! Rows without a basis, whose constraints are all orders, signs and zeros: pooling projects on them.

use std::ops::Range;

use super::backfit::RowSet;
use super::{Profile, Row};
use crate::isotonic::{Pool, Pools};
use crate::numeric::vector::mean;
use crate::{Result, Watch};

pub struct OrderedRow<'a>(pub &'a Row<'a>);

/// One side of a unimodal row, fitted upward from its outer end for every length at once.
struct Side {
    /// The last pool of the fit to each prefix, and that whole fit's gain.
    tops: Vec<Pool>,
    gains: Vec<f64>,
}

impl RowSet for OrderedRow<'_> {
    fn project(&mut self, values: &mut [f64], _: &Watch) -> Result<()> {
        self.project_values(values);
        Ok(())
    }

    fn describe(&self, values: &[f64]) -> (Vec<f64>, f64) {
        (values.to_vec(), self.freedom(values))
    }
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
                .zip(rising(entries.iter()).values())
                .for_each(|(value, fit)| *value = fit),
            Profile::Unimodal { first, last } if first == last => {
                self.fit_sides(&entries, first..first + 1, values)
            }
            Profile::Unimodal { first, last } => {
                let split = self.best_split(&entries, first + 1..last + 1);
                self.fit_sides(&entries, split..split, values);
            }
        }
        if self.0.nonnegative {
            values.iter_mut().for_each(|value| *value = value.max(0.0));
        }
    }

    /// Fits the values rising up to `peak` and falling after it. `peak` is one position or empty.
    fn fit_sides(&self, entries: &[Pool], peak: Range<usize>, values: &mut [f64]) {
        let (count, ends) = (entries.len(), usize::from(self.0.periodic));
        let level = || entries.iter().copied().reduce(Pool::joined).map_or(0.0, |all| all.value);
        if peak.start < ends || peak.end > count - ends {
            return values.fill(level());
        }
        let (left, right) = (
            rising(entries[ends..peak.start].iter()),
            rising(entries[peak.end..count - ends].iter().rev()),
        );
        let top = entries[peak.clone()].first().map_or(f64::INFINITY, |&peak| {
            settle(peak, left.stack.iter().rev(), right.stack.iter().rev(), -1.0, |_| ()).value
        });
        let bottom = match self.0.periodic {
            true => {
                settle(
                    entries[0].joined(entries[count - 1]),
                    left.stack.iter(),
                    right.stack.iter(),
                    1.0,
                    |_| (),
                )
                .value
            }
            false => f64::NEG_INFINITY,
        };
        if bottom > top {
            return values.fill(level());
        }
        values.fill(bottom);
        values[peak].fill(top);
        values[ends..]
            .iter_mut()
            .zip(left.values())
            .for_each(|(value, fit)| *value = fit.clamp(bottom, top));
        values[..count - ends]
            .iter_mut()
            .rev()
            .zip(right.values())
            .for_each(|(value, fit)| *value = fit.clamp(bottom, top));
    }

    /// How much a pool's value lowers the sum of squares from that of zero.
    fn gain(&self, pool: &Pool) -> f64 {
        pool.sum * if self.0.nonnegative { pool.value.max(0.0) } else { pool.value }
    }

    /// Where the falling side should start. Two prefix passes price every choice.
    fn best_split(&self, entries: &[Pool], splits: Range<usize>) -> usize {
        // An offset would swamp the differences between gains.
        let may_shift = !self.0.nonnegative && self.0.support.is_none();
        let offset = if may_shift { mean(entries.iter().map(|entry| entry.value)) } else { 0.0 };
        let entry = |i: usize| Pool::new(entries[i].value - offset, entries[i].weight);
        let (count, ends) = (entries.len(), usize::from(self.0.periodic));
        let left = Side::new(self, (ends..splits.end - 1).map(entry));
        let right = Side::new(self, (splits.start..count - ends).rev().map(entry));
        let (mut left_stack, mut right_stack) = (Vec::new(), Vec::new());
        let mut best = (f64::NEG_INFINITY, splits.start);
        for split in splits {
            let lengths = (split - ends, count - ends - split);
            let mut gain = left.gains[lengths.0] + right.gains[lengths.1];
            if self.0.periodic {
                let joint = entry(0).joined(entry(count - 1));
                // Tying the ends to the sides can only lose, so most splits need no closer look.
                if gain + self.gain(&joint) <= best.0 {
                    continue;
                }
                left.restack(lengths.0, &mut left_stack);
                right.restack(lengths.1, &mut right_stack);
                let sides = (
                    left_stack.iter().map(|&end| &left.tops[end - 1]),
                    right_stack.iter().map(|&end| &right.tops[end - 1]),
                );
                let bottom = settle(joint, sides.0, sides.1, 1.0, |pool| gain -= self.gain(pool));
                gain += self.gain(&bottom);
            }
            if gain > best.0 {
                best = (gain, split);
            }
        }
        best.1
    }
}

impl Side {
    fn new(row: &OrderedRow, entries: impl Iterator<Item = Pool>) -> Self {
        let (mut side, mut pools) = (Self { tops: Vec::new(), gains: vec![0.0] }, Pools::default());
        for entry in entries {
            let top = pools.push(entry);
            side.gains.push(side.gains[side.gains.len() - top.length] + row.gain(&top));
            side.tops.push(top);
        }
        side
    }

    /// Turns `ends` into the ends of the pools of the fit to a prefix, keeping what is still right.
    fn restack(&self, mut length: usize, ends: &mut Vec<usize>) {
        let mut fresh = Vec::new();
        loop {
            while ends.pop_if(|end| *end > length).is_some() {}
            if length == ends.last().copied().unwrap_or(0) {
                return ends.extend(fresh.into_iter().rev());
            }
            fresh.push(length);
            length -= self.tops[length - 1].length;
        }
    }
}

fn rising<'a>(entries: impl Iterator<Item = &'a Pool>) -> Pools {
    let mut pools = Pools::default();
    for &entry in entries {
        pools.push(entry);
    }
    pools
}

/// Lets a pool that must lie under (`sign` 1) or over (`sign` −1) two sides absorb their violators,
/// worst first. Each side comes from the end nearest the pool.
fn settle<'a>(
    mut pool: Pool,
    left: impl Iterator<Item = &'a Pool>,
    right: impl Iterator<Item = &'a Pool>,
    sign: f64,
    mut absorbed: impl FnMut(&Pool),
) -> Pool {
    let (mut left, mut right) = (left.peekable(), right.peekable());
    loop {
        let height = |next: Option<&&Pool>| next.map_or(f64::INFINITY, |next| sign * next.value);
        let next =
            if height(left.peek()) < height(right.peek()) { left.next() } else { right.next() };
        let Some(violator) = next.filter(|next| sign * next.value < sign * pool.value) else {
            return pool;
        };
        absorbed(violator);
        pool = pool.joined(*violator);
    }
}
