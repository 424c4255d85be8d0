//! Least squares on a chain that rises to a mode and then falls, with the best mode, in linear time.

use std::ops::Range;

use super::chain::{Pool, Pools};
use crate::numeric::pivoted_qr::binary_unit;
use crate::numeric::vector::mean;

/// The shape of a unimodal fit.
pub struct Unimodal {
    /// The first position that may be the mode.
    pub first: usize,
    /// The last such position.
    pub last: usize,
    /// The two ends share one value.
    pub periodic: bool,
    /// The caller will raise negative values to zero, so the mode is chosen for that fit.
    pub nonnegative: bool,
}

/// One side of a unimodal fit, fitted upward from its outer end for every length at once.
struct Side {
    /// The last pool of the fit to each prefix, and that whole fit's gain.
    tops: Vec<Pool>,
    gains: Vec<f64>,
}

impl Unimodal {
    /// Writes the fitted value of each entry. Weights must be positive.
    pub fn fit(&self, entries: &[Pool], values: &mut [f64]) {
        let peak = if self.first == self.last {
            self.first..self.first + 1
        } else {
            let split = self.best_split(entries, self.first + 1..self.last + 1);
            split..split
        };
        self.fit_sides(entries, peak, values);
    }

    /// Fits the values rising up to `peak` and falling after it. `peak` is one position or empty.
    fn fit_sides(&self, entries: &[Pool], peak: Range<usize>, values: &mut [f64]) {
        let (count, ends) = (entries.len(), usize::from(self.periodic));
        let level = || entries.iter().copied().reduce(Pool::joined).map_or(0.0, |all| all.value);
        if peak.start < ends || peak.end > count - ends {
            return values.fill(level());
        }
        let (left, right) = (
            Pools::rising(entries[ends..peak.start].iter()),
            Pools::rising(entries[peak.end..count - ends].iter().rev()),
        );
        let top = entries[peak.clone()].first().map_or(f64::INFINITY, |&peak| {
            settle(peak, left.stack.iter().rev(), right.stack.iter().rev(), -1.0, |_| ()).value
        });
        let bottom = match self.periodic {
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
        pool.sum * if self.nonnegative { pool.value.max(0.0) } else { pool.value }
    }

    /// Where the falling side should start. Two prefix passes price every choice.
    fn best_split(&self, entries: &[Pool], splits: Range<usize>) -> usize {
        // An offset would swamp the differences between gains, and extreme units overflow them.
        let may_shift = !self.nonnegative && entries.iter().all(|entry| entry.weight.is_finite());
        let offset = if may_shift { mean(entries.iter().map(|entry| entry.value)) } else { 0.0 };
        let sizes = entries.iter().map(|entry| (entry.value - offset).abs());
        let unit = binary_unit(sizes.fold(0.0, f64::max));
        let entry = |i: usize| Pool::new((entries[i].value - offset) / unit, entries[i].weight);
        let (count, ends) = (entries.len(), usize::from(self.periodic));
        let left = Side::new(self, (ends..splits.end - 1).map(entry));
        let right = Side::new(self, (splits.start..count - ends).rev().map(entry));
        let (mut left_stack, mut right_stack) = (Vec::new(), Vec::new());
        let mut best = (f64::NEG_INFINITY, splits.start);
        for split in splits {
            let lengths = (split - ends, count - ends - split);
            let mut gain = left.gains[lengths.0] + right.gains[lengths.1];
            if self.periodic {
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
    fn new(shape: &Unimodal, entries: impl Iterator<Item = Pool>) -> Self {
        let (mut side, mut pools) = (Self { tops: Vec::new(), gains: vec![0.0] }, Pools::default());
        for entry in entries {
            let top = pools.push(entry);
            side.gains.push(side.gains[side.gains.len() - top.length] + shape.gain(&top));
            side.tops.push(top);
        }
        side
    }

    /// Turns `ends` into the ends of the pools of the fit to a prefix, keeping what is still right.
    fn restack(&self, mut length: usize, ends: &mut Vec<usize>) {
        let mut fresh = Vec::new();
        loop {
            while ends.last().is_some_and(|&end| end > length) {
                ends.pop();
            }
            if length == ends.last().copied().unwrap_or(0) {
                return ends.extend(fresh.into_iter().rev());
            }
            fresh.push(length);
            length -= self.tops[length - 1].length;
        }
    }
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
