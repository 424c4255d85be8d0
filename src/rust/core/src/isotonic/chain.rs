//! Monotone regression on a total order: pool adjacent violators, in linear time.

use super::Predictors;
use crate::points::ascending;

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
    /// Adds the next entry, of positive weight, and returns the pool that it ends up in.
    #[inline(always)]
    pub fn push(&mut self, mut pool: Pool) -> Pool {
        while let Some(last) = self.stack.pop_if(|last| last.value >= pool.value) {
            pool = last.joined(pool);
        }
        self.stack.push(pool);
        pool
    }

    pub fn values(&self) -> impl Iterator<Item = f64> + '_ {
        self.stack.iter().flat_map(|pool| std::iter::repeat_n(pool.value, pool.length))
    }
}

/// Joins each pool that is lower than the one before it to that one, as the fit must. On noisy
/// data this halves their number without the mispredicted branches that `Pools::push` would take.
fn join_descents(pools: &mut Vec<Pool>) {
    let (mut count, mut before, mut open) = (0, f64::NEG_INFINITY, Pool::new(0.0, 0.0));
    for k in 0..pools.len() {
        let pool = pools[k];
        let joins = pool.value < std::mem::replace(&mut before, pool.value);
        let mask = u64::from(joins).wrapping_neg();
        let carried = |total: f64| f64::from_bits(total.to_bits() & mask);
        open = Pool {
            sum: pool.sum + carried(open.sum),
            weight: pool.weight + carried(open.weight),
            // All bits set is a NaN, which marks the value as stale.
            value: f64::from_bits(pool.value.to_bits() | mask),
            length: pool.length + (open.length & mask as usize),
        };
        count += usize::from(!joins);
        pools[count - 1] = open;
    }
    pools.truncate(count);
    for pool in pools {
        let choices = [pool.value, pool.sum / pool.weight];
        pool.value = choices[usize::from(pool.value.is_nan())];
    }
}

/// The increasing fit to a run of pools. One of zero weight takes the value before it, if any.
fn fit_pools(entries: impl Iterator<Item = Pool>, count: usize) -> Vec<f64> {
    let (mut pools, mut leading) = (Pools::default(), 0);
    let mut batch: Vec<Pool> = Vec::with_capacity(BATCH);
    let mut flush = |batch: &mut Vec<Pool>| {
        (0..4).for_each(|_| join_descents(batch));
        batch.drain(..).for_each(|pool| _ = pools.push(pool));
    };
    for pool in entries {
        if pool.weight == 0.0 {
            *batch.last_mut().map_or(&mut leading, |last| &mut last.length) += pool.length;
            continue;
        }
        if batch.len() == BATCH {
            flush(&mut batch);
        }
        batch.push(pool);
    }
    flush(&mut batch);
    pools.stack[0].length += leading;
    let mut values = Vec::with_capacity(count);
    for pool in pools.stack {
        values.resize(values.len() + pool.length, pool.value);
    }
    values
}

/// The increasing fit to responses and weights in order.
pub fn fit(entries: impl ExactSizeIterator<Item = (f64, f64)>) -> Vec<f64> {
    let count = entries.len();
    fit_pools(entries.map(|(y, weight)| Pool::new(y, weight)), count)
}

pub fn fit_one_predictor(predictors: Predictors, y: &[f64], weights: &[f64]) -> Vec<f64> {
    let sign = predictors.directions[0].sign();
    let x = |row: usize| sign * predictors.x[(row, 0)];
    if (1..y.len()).all(|row| x(row - 1) < x(row)) {
        return fit(y.iter().copied().zip(weights.iter().copied()));
    }
    let order = ascending((0..y.len()).map(x));
    let pool = |&row: &usize| Pool::new(y[row], weights[row]);
    let ties = order
        .chunk_by(|&a, &b| x(a) == x(b))
        .filter_map(|tied| tied.iter().map(pool).reduce(Pool::joined));
    let mut values = vec![0.0; y.len()];
    order.iter().zip(fit_pools(ties, y.len())).for_each(|(&row, value)| values[row] = value);
    values
}
