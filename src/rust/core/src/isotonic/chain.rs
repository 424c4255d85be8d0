//! Monotone regression on a total order: pool adjacent violators, in linear time.

/// Entries that are thinned together, within the first-level cache.
const BATCH: usize = 512;

/// Neighbouring entries that share one value.
#[derive(Debug, Clone, Copy)]
pub struct Pool {
    pub sum: f64,
    pub weight: f64,
    /// The weighted mean. It is exactly the datum for a pool of one.
    pub value: f64,
    pub length: usize,
}

/// The increasing fit to the entries pushed so far.
#[derive(Debug, Clone, Default)]
pub struct Pools {
    pub stack: Vec<Pool>,
}

impl Pool {
    /// An entry of infinite weight is pinned at zero.
    pub fn new(value: f64, weight: f64) -> Self {
        match weight {
            f64::INFINITY => Self { sum: 0.0, weight, value: 0.0, length: 1 },
            _ => Self { sum: value * weight, weight, value, length: 1 },
        }
    }

    #[inline(always)]
    pub fn joined(self, other: Self) -> Self {
        let (sum, weight) = (self.sum + other.sum, self.weight + other.weight);
        let value = if self.value == other.value { self.value } else { sum / weight };
        Self { sum, weight, value, length: self.length + other.length }
    }
}

impl Pools {
    /// The increasing fit to entries of positive weight.
    pub fn rising<'a>(entries: impl Iterator<Item = &'a Pool>) -> Self {
        let mut pools = Self::default();
        for &entry in entries {
            pools.push(entry);
        }
        pools
    }

    /// Adds the next entry, of positive weight, and returns the pool that it ends up in.
    #[inline(always)]
    pub fn push(&mut self, mut pool: Pool) -> Pool {
        while let Some(&last) = self.stack.last().filter(|last| last.value >= pool.value) {
            self.stack.pop();
            pool = last.joined(pool);
        }
        self.stack.push(pool);
        pool
    }

    pub fn values(&self) -> impl Iterator<Item = f64> + '_ {
        self.stack.iter().flat_map(|pool| std::iter::repeat_n(pool.value, pool.length))
    }
}

/// Pushes a batch of pools, after joining those that the fit is sure to join.
///
/// The fit can step only at a corner of the lower hull of the cumulative sums. Tilted by any slope,
/// such a corner is the lowest point so far from the left or from the right. Noisy data have few of
/// those, and finding them avoids the mispredicted branches that pushing every entry would take.
fn push_thinned(pools: &mut Pools, batch: &[Pool]) {
    let (mut sum, mut weight, mut size) = (0.0, 0.0, 0.0);
    for pool in batch {
        (sum, weight, size) = (sum + pool.sum, weight + pool.weight, size + pool.sum.abs());
    }
    let (tilt, rounding) = (sum / weight, 4.0 * BATCH as f64 * f64::EPSILON * size);
    let lower = |a: f64, b: f64| if a < b { a } else { b };
    let (mut heights, mut lowest_after) = ([0.0; BATCH], [0.0; BATCH]);
    let (mut height, mut lowest) = (0.0, 0.0);
    for (k, pool) in batch.iter().enumerate().rev() {
        (heights[k], lowest_after[k]) = (height, lowest);
        height -= pool.sum - tilt * pool.weight;
        lowest = lower(lowest, height);
    }
    let (mut lowest_before, mut start, mut sum, mut weight, mut length) = (height, 0, 0.0, 0.0, 0);
    for (k, pool) in batch.iter().enumerate() {
        (sum, weight, length) = (sum + pool.sum, weight + pool.weight, length + pool.length);
        lowest_before = lower(lowest_before, heights[k]);
        let is_inside =
            (heights[k] > lowest_before + rounding) & (heights[k] > lowest_after[k] + rounding);
        if !is_inside {
            pools.push(if k == start {
                *pool
            } else {
                Pool { sum, weight, value: sum / weight, length }
            });
            (start, sum, weight, length) = (k + 1, 0.0, 0.0, 0);
        }
    }
}

/// The increasing fit to a run of pools. One of zero weight takes the value before it, if any.
pub fn fit(entries: impl ExactSizeIterator<Item = Pool>) -> Vec<f64> {
    let (mut pools, mut leading, count) = (Pools::default(), 0, entries.len());
    let mut batch: Vec<Pool> = Vec::with_capacity(BATCH);
    for pool in entries {
        if pool.weight == 0.0 {
            *batch.last_mut().map_or(&mut leading, |last| &mut last.length) += pool.length;
            continue;
        }
        if batch.len() == BATCH {
            push_thinned(&mut pools, &batch);
            batch.clear();
        }
        batch.push(pool);
    }
    push_thinned(&mut pools, &batch);
    pools.stack[0].length += leading;
    let mut values = Vec::with_capacity(count);
    for pool in pools.stack {
        values.resize(values.len() + pool.length, pool.value);
    }
    values
}
