//! Standardised observations, held in blocks whose columns fill vector registers.

use std::array::from_fn;
use std::f64::consts::{LN_2, LOG2_E};

use crate::runtime::parallel;

/// The rows in a block.
pub const LANES: usize = 32;
/// The multiples of this spread evenly, and fall in step with no grid.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;
/// The coefficients of Taylor's series for `exp`, from the highest power down.
const SERIES: [f64; 12] = {
    let (mut series, mut power) = ([1.0; 12], 1);
    while power < 12 {
        series[11 - power] = series[12 - power] / power as f64;
        power += 1;
    }
    series
};

/// One column of a block.
pub type Lane = [f64; LANES];

/// Each row has predictors, linear terms, a response and a weight. The last block is padded with
/// rows of no weight.
pub struct Rows {
    pub count: usize,
    pub dim: usize,
    pub terms: usize,
    lanes: Vec<Lane>,
}

#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub x: &'a [Lane],
    pub z: &'a [Lane],
    pub y: &'a Lane,
    pub weights: &'a Lane,
}

/// The lane whose entries are `entry(i)`.
#[inline(always)]
pub fn lane(entry: impl Fn(usize) -> f64) -> Lane {
    let mut lane = [0.0; LANES];
    for (i, value) in lane.iter_mut().enumerate() {
        *value = entry(i);
    }
    lane
}

/// `exp(−x)` for `x` from 0 to 700, to 13 digits. Each step is taken for the whole lane, so
/// that the processor has other work while it waits for a result.
#[inline(always)]
pub fn exp_of_negative(x: &Lane) -> Lane {
    // Adding this rounds to a whole number, and leaves it in the low bits with an exponent's bias.
    const SHIFT: f64 = 1.5 * (1_u64 << 52) as f64 + 1023.0;
    let shifted = lane(|i| SHIFT - x[i] * LOG2_E);
    let rest = lane(|i| (SHIFT - shifted[i]) * LN_2 - x[i]);
    let mut series = [SERIES[0]; LANES];
    for coefficient in &SERIES[1..] {
        series = lane(|i| series[i] * rest[i] + coefficient);
    }
    lane(|i| series[i] * f64::from_bits(shifted[i].to_bits() << 52))
}

/// Adds the products of two lanes to four partial sums.
#[inline(always)]
pub fn add_products(sums: &mut [f64; 4], a: &Lane, b: &Lane) {
    let half: [f64; LANES / 2] = from_fn(|i| a[i] * b[i] + a[i + LANES / 2] * b[i + LANES / 2]);
    for (i, sum) in sums.iter_mut().enumerate() {
        *sum += (half[i] + half[i + 4]) + (half[i + 8] + half[i + 12]);
    }
}

impl Rows {
    /// `entry(row, column)` numbers the columns in the order of a `Block`'s fields.
    pub fn from_fn(
        count: usize,
        dim: usize,
        terms: usize,
        entry: impl Fn(usize, usize) -> f64 + Sync,
    ) -> Self {
        let width = dim + terms + 2;
        let mut lanes = vec![[0.0; LANES]; count.div_ceil(LANES) * width];
        parallel::map(lanes.chunks_mut(64 * width).enumerate(), |(piece, lanes)| {
            for (place, values) in lanes.iter_mut().enumerate() {
                let first = (64 * piece + place / width) * LANES;
                for (value, row) in values.iter_mut().zip(first..count) {
                    *value = entry(row, place % width);
                }
            }
        });
        Self { count, dim, terms, lanes }
    }

    fn width(&self) -> usize {
        self.dim + self.terms + 2
    }

    pub fn blocks(&self) -> usize {
        self.count.div_ceil(LANES)
    }

    #[inline(always)]
    pub fn block(&self, index: usize) -> Block<'_> {
        let (x, rest) = self.lanes[index * self.width()..].split_at(self.dim);
        Block { x, z: &rest[..self.terms], y: &rest[self.terms], weights: &rest[self.terms + 1] }
    }

    pub fn entry(&self, row: usize, column: usize) -> f64 {
        self.lanes[row / LANES * self.width() + column][row % LANES]
    }

    /// The ratio of the heaviest weight to the lightest.
    pub fn unevenness(&self) -> f64 {
        let weights = || (0..self.count).map(|row| self.entry(row, self.width() - 1));
        weights().fold(0.0, f64::max) / weights().fold(f64::INFINITY, f64::min)
    }

    /// The same rows, with their weights raised to a power.
    pub fn tempered(&self, power: f64) -> Self {
        Self::from_fn(self.count, self.dim, self.terms, |row, column| {
            let entry = self.entry(row, column);
            if column + 1 == self.width() { entry.powf(power) } else { entry }
        })
    }

    /// About `size` rows, whose weights rise so that they stand for all. A row's chance follows its
    /// `emphasis`, and its weight and distance from the centre, which give it leverage.
    pub fn sample(&self, size: usize, emphasis: impl Fn(usize) -> f64) -> Self {
        let (last, columns) = (self.width() - 1, self.dim + self.terms);
        let importance = |row: usize| {
            let distance: f64 = (0..columns).map(|k| self.entry(row, k).powi(2)).sum();
            emphasis(row) * self.entry(row, last) * (1.0 + distance / columns as f64)
        };
        let importances: Vec<f64> = (0..self.count).map(importance).collect();
        let (total, count) = (importances.iter().sum::<f64>(), self.count as f64);
        // The even part keeps light rows in the sample when a few are very heavy.
        let chance =
            |row: usize| (size as f64 * (0.75 * importances[row] / total + 0.25 / count)).min(1.0);
        let is_drawn = |&row: &usize| ((row + 1) as f64 * GOLDEN_RATIO).fract() < chance(row);
        let drawn: Vec<usize> = (0..self.count).filter(is_drawn).collect();
        Self::from_fn(drawn.len(), self.dim, self.terms, |i, column| {
            self.entry(drawn[i], column) / if column == last { chance(drawn[i]) } else { 1.0 }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponential_of_a_lane_is_the_library_s() {
        for start in 0..700 {
            let x = lane(|i| f64::from(start) + i as f64 / LANES as f64);
            for (found, x) in exp_of_negative(&x).iter().zip(x) {
                assert!((found * x.exp() - 1.0).abs() < 2e-13, "at {x}");
            }
        }
    }

    #[test]
    fn a_sample_stands_for_all_the_rows_of_a_grid_and_keeps_a_far_one() {
        let level = |i: usize| if i == 777 { 300.0 } else { (i % 100) as f64 / 100.0 };
        let rows =
            Rows::from_fn(100_000, 1, 0, |i, column| if column < 2 { level(i) } else { 1.0 });
        let sample = rows.sample(2000, |_| 1.0);
        let total = |of: &Rows, power: i32| -> f64 {
            (0..of.count).map(|i| of.entry(i, 2) * of.entry(i, 0).powi(power)).sum()
        };
        assert!(sample.count < 2100);
        for power in 0..3 {
            assert!((total(&sample, power) / total(&rows, power) - 1.0).abs() < 0.03);
        }
    }
}
