//! The first stage of an incomplete Cholesky factor: it eliminates the unknowns that have few large
//! couplings, drops the small couplings as it goes, and leaves a core for an exact factor.
//!
//! A dropped entry is added to both its diagonal entries, as by Ajiz and Jennings, so the product
//! of the factors is never less than the matrix and stays positive definite.

use std::ops::Range;

use super::upper::Upper;
use crate::runtime::parallel;
use crate::{Error, Result, Watch};

/// Each pass eliminates the unknowns with at most this many large couplings. Beyond the last, the
/// supernodal factor is quicker.
const PASSES: [u32; 10] = [2, 4, 6, 8, 11, 15, 20, 27, 36, 48];
const NO_LINK: u32 = u32::MAX;

#[derive(Default)]
pub struct Incomplete {
    /// Each eliminated unknown, and its diagonal entry in the factor.
    pivots: Vec<(u32, f64)>,
    /// The factor under the diagonal, with a list for each pivot.
    below: Lists,
    /// The unknowns that are left, in ascending order.
    core: Vec<u32>,
}

/// Sparse vectors, end to end.
#[derive(Default)]
struct Lists {
    ends: Vec<usize>,
    indices: Vec<u32>,
    entries: Vec<f64>,
}

/// The part of the matrix that is not yet eliminated. Its rows are formed on demand.
struct Remainder<'a> {
    scales: &'a [f64],
    /// The original rows, without their diagonal.
    rows: Lists,
    diagonal: Vec<f64>,
    is_gone: Vec<bool>,
    /// For each unknown, its last entry in the factor; for each entry, its pivot and the one before.
    last_link: Vec<u32>,
    links: Vec<(u32, u32)>,
}

/// One row of the remainder.
struct Row {
    sums: Vec<f64>,
    is_listed: Vec<bool>,
    /// The first `count` of these have been added to.
    listed: Vec<u32>,
    count: usize,
    large: Vec<(u32, f64)>,
    small: Vec<(u32, f64)>,
}

impl Incomplete {
    /// Returns the matrix on the core. An entry is small if it is at most `scales[i] * scales[j]`.
    pub fn eliminate(&mut self, matrix: &Upper, scales: &[f64], watch: &Watch) -> Result<Upper> {
        let size = scales.len();
        *self = Self { core: (0..size as u32).collect(), ..Self::default() };
        let (mut rest, mut row) = (Remainder::new(matrix, scales), Row::new(size));
        // A count of each unknown's large couplings that ignores new ones, so it errs low.
        let mut degrees: Vec<u32> = (0..size).map(|k| rest.first_degree(k)).collect();
        for most in PASSES {
            watch.check()?;
            for unknown in std::mem::take(&mut self.core) {
                let k = unknown as usize;
                if degrees[k] <= most {
                    rest.form_row(k, &self.below, &mut row);
                    degrees[k] = row.large.len() as u32;
                }
                if degrees[k] > most {
                    self.core.push(unknown);
                    continue;
                }
                self.pivots.push((unknown, rest.eliminate(k, &row, &mut self.below)?));
                for &(other, _) in &row.large {
                    degrees[other as usize] = degrees[other as usize].saturating_sub(1);
                }
            }
        }
        self.core_matrix(&rest, watch)
    }

    fn core_matrix(&self, rest: &Remainder, watch: &Watch) -> Result<Upper> {
        let (size, count) = (rest.scales.len(), self.core.len());
        let mut places = vec![0; size];
        self.core.iter().zip(0..).for_each(|(&unknown, place)| places[unknown as usize] = place);
        let pieces = parallel::gather(count, count.div_ceil(16), watch, |columns| {
            let (mut row, mut piece) = (Row::new(size), Upper::default());
            for &unknown in &self.core[columns] {
                let k = unknown as usize;
                rest.form_row(k, &self.below, &mut row);
                row.large.retain(|&(other, _)| other < unknown);
                row.large.sort_unstable_by_key(|&(other, _)| other);
                row.large.push((unknown, rest.raised_diagonal(k, &row)));
                piece.push_column(row.large.iter().map(|&(j, entry)| (places[j as usize], entry)));
            }
            Ok(vec![piece])
        })?;
        Upper::join(pieces)
    }

    /// Solves in place. `solve_core` does so for the matrix that `eliminate` returned.
    pub fn solve(&self, rhs: &mut [f64], solve_core: impl FnOnce(&mut [f64])) {
        for (k, &(unknown, pivot)) in self.pivots.iter().enumerate() {
            let value = rhs[unknown as usize] / pivot;
            rhs[unknown as usize] = value;
            self.below.list(k).for_each(|(other, entry)| rhs[other] -= entry * value);
        }
        let mut core: Vec<f64> = self.core.iter().map(|&k| rhs[k as usize]).collect();
        solve_core(&mut core);
        self.core.iter().zip(core).for_each(|(&k, value)| rhs[k as usize] = value);
        for (k, &(unknown, pivot)) in self.pivots.iter().enumerate().rev() {
            let known: f64 = self.below.list(k).map(|(other, entry)| entry * rhs[other]).sum();
            rhs[unknown as usize] = (rhs[unknown as usize] - known) / pivot;
        }
    }
}

impl Lists {
    /// Both triangles of a matrix, without the diagonal.
    fn off_diagonal(matrix: &Upper) -> Self {
        let above =
            |column: usize| matrix.starts[column] as usize..matrix.starts[column + 1] as usize - 1;
        let mut counts: Vec<usize> = (0..matrix.size()).map(|k| above(k).len()).collect();
        (0..matrix.size()).flat_map(above).for_each(|at| counts[matrix.rows[at] as usize] += 1);
        // Each end starts at the head of its list, and moves along as the list fills.
        let (mut ends, mut total) = (counts, 0);
        ends.iter_mut().for_each(|end| total += std::mem::replace(end, total));
        let mut lists = Self { ends, indices: vec![0; total], entries: vec![0.0; total] };
        for column in 0..matrix.size() {
            for at in above(column) {
                let row = matrix.rows[at] as usize;
                for (list, index) in [(column, row), (row, column)] {
                    lists.indices[lists.ends[list]] = index as u32;
                    lists.entries[lists.ends[list]] = matrix.entries[at];
                    lists.ends[list] += 1;
                }
            }
        }
        lists
    }

    fn range(&self, k: usize) -> Range<usize> {
        (if k == 0 { 0 } else { self.ends[k - 1] })..self.ends[k]
    }

    #[inline(always)]
    fn list(&self, k: usize) -> impl Iterator<Item = (usize, f64)> {
        let range = self.range(k);
        let indices = self.indices[range.clone()].iter().map(|&index| index as usize);
        indices.zip(self.entries[range].iter().copied())
    }
}

impl Row {
    fn new(size: usize) -> Self {
        let (sums, is_listed) = (vec![0.0; size], vec![false; size]);
        Self {
            sums,
            is_listed,
            listed: vec![0; size + 1],
            count: 0,
            large: Vec::new(),
            small: Vec::new(),
        }
    }

    #[inline(always)]
    fn add(&mut self, factor: f64, terms: impl Iterator<Item = (usize, f64)>) {
        let (sums, listed, mut count) = (&mut self.sums[..], &mut self.listed[..], self.count);
        let is_listed = &mut self.is_listed[..sums.len()];
        for (index, term) in terms {
            // A branch here would be mispredicted half the time.
            listed[count] = index as u32;
            count += usize::from(!std::mem::replace(&mut is_listed[index], true));
            sums[index] += factor * term;
        }
        self.count = count;
    }
}

impl<'a> Remainder<'a> {
    fn new(matrix: &Upper, scales: &'a [f64]) -> Self {
        Self {
            scales,
            rows: Lists::off_diagonal(matrix),
            diagonal: matrix.starts[1..]
                .iter()
                .map(|&end| matrix.entries[end as usize - 1])
                .collect(),
            is_gone: vec![false; scales.len()],
            last_link: vec![NO_LINK; scales.len()],
            links: Vec::new(),
        }
    }

    fn is_large(&self, k: usize, other: usize, entry: f64) -> bool {
        entry.abs() > self.scales[k] * self.scales[other]
    }

    fn first_degree(&self, k: usize) -> u32 {
        self.rows.list(k).filter(|&(other, entry)| self.is_large(k, other, entry)).count() as u32
    }

    /// Both rows that hold an entry sum its terms in one order, so they agree on whether it is small.
    fn form_row(&self, k: usize, below: &Lists, row: &mut Row) {
        row.add(1.0, self.rows.list(k));
        let mut link = self.last_link[k];
        while link != NO_LINK {
            let (own, (pivot, before)) = (below.entries[link as usize], self.links[link as usize]);
            row.add(-own, below.list(pivot as usize));
            link = before;
        }
        row.large.clear();
        row.small.clear();
        for &index in &row.listed[..std::mem::take(&mut row.count)] {
            let other = index as usize;
            let entry = std::mem::take(&mut row.sums[other]);
            row.is_listed[other] = false;
            if other == k || self.is_gone[other] || entry == 0.0 {
                continue;
            }
            let kind = if self.is_large(k, other, entry) { &mut row.large } else { &mut row.small };
            kind.push((index, entry));
        }
    }

    /// A diagonal entry, with its share of its row's small entries.
    fn raised_diagonal(&self, k: usize, row: &Row) -> f64 {
        let shares = row.small.iter().map(|&(j, entry)| entry.abs() / self.scales[j as usize]);
        self.diagonal[k] + self.scales[k] * shares.sum::<f64>()
    }

    /// Adds the factor's column for an unknown to `below`, and returns its diagonal entry.
    fn eliminate(&mut self, k: usize, row: &Row, below: &mut Lists) -> Result<f64> {
        let pivot = self.raised_diagonal(k, row).sqrt();
        if pivot.is_nan() || pivot == 0.0 {
            return Err(Error::NotPositiveDefinite);
        }
        for &(other, entry) in &row.small {
            let other = other as usize;
            self.diagonal[other] += entry.abs() * self.scales[other] / self.scales[k];
        }
        for &(other, entry) in &row.large {
            let before =
                std::mem::replace(&mut self.last_link[other as usize], self.links.len() as u32);
            self.links.push((below.ends.len() as u32, before));
            self.diagonal[other as usize] -= (entry / pivot).powi(2);
            below.indices.push(other);
            below.entries.push(entry / pivot);
        }
        below.ends.push(below.indices.len());
        self.is_gone[k] = true;
        Ok(pivot)
    }
}
