//! The normal equations of a face in double-double arithmetic.
//!
//! A row that outweighs its neighbours by twelve orders of magnitude drowns them in the plain
//! equations, whose ridge then holds every step to a crawl. With twice the digits, the ridge need
//! only match the rows' scores, and a heavy row that is fitted has none.

use std::ops::Range;

use faer::fx128 as Wide;
use sprs::CsMat;

use super::gram::{Equations, anchors};
use super::term::Blend;
use crate::numeric::vector::vectorised;
use crate::{Result, Watch};

/// The share by which the diagonal is raised against rounding in the factor.
const RIDGE: f64 = 1e-27;
/// Rounding in the basis lets the scores act along directions that should have no effect. A ridge of
/// this share of them holds such a move to a hundredth of the longest real one.
const RIDGE_OF_PULLS: f64 = 1e-14;
/// A pivot whose inverse can still be multiplied without overflow.
const LEAST_PIVOT: f64 = 1e-150;

pub struct Precise {
    /// Dense and symmetric, one row after another.
    gram: Vec<Wide>,
    rhs: Vec<Wide>,
}

/// `from − a b`, by Dekker's product and Knuth's sum. `Wide`'s own operators are not inlined, and so
/// keep a loop from using vector instructions.
#[inline(always)]
fn less_product(from: Wide, a: Wide, b: Wide) -> Wide {
    let product = a.0 * b.0;
    let product_error = a.0.mul_add(b.0, -product) + (a.0 * b.1 + a.1 * b.0);
    let rest = from.0 - product;
    let taken = from.0 - rest;
    let error = (from.0 - (rest + taken)) + (taken - product) + (from.1 - product_error);
    let high = rest + error;
    let mut difference = Wide::ZERO;
    (difference.0, difference.1) = (high, error - (high - rest));
    difference
}

impl Precise {
    /// `blocks` hold the basis, of `size` functions, at one run of rows after another.
    pub fn new(
        blocks: impl Iterator<Item = Result<(Range<usize>, CsMat<f64>)>>,
        size: usize,
        scores: &[[f64; 2]],
    ) -> Result<Self> {
        let moves = scores.iter().map(|[score, weight]| (score / weight).abs());
        let longest_move = moves.fold(f64::MIN_POSITIVE, f64::max).min(1.0);
        let (mut gram, mut rhs) = (vec![Wide::ZERO; size * size], vec![Wide::ZERO; size]);
        let mut ridge = vec![LEAST_PIVOT; size];
        for block in blocks {
            let (rows, basis) = block?;
            for (row, &[score, weight]) in basis.outer_iterator().zip(&scores[rows]) {
                let share = RIDGE * weight + RIDGE_OF_PULLS * (score / longest_move).abs();
                for (place, (i, &entry)) in row.iter().enumerate() {
                    rhs[i] += Wide::from(score) * Wide::from(entry);
                    ridge[i] += share * entry * entry;
                    let weighted = Wide::from(weight) * Wide::from(entry);
                    for (j, &other) in row.iter().take(place + 1) {
                        gram[i * size + j] += weighted * Wide::from(other);
                    }
                }
            }
        }
        for (i, ridge) in ridge.into_iter().enumerate() {
            gram[i * size + i] += Wide::from(ridge);
            (0..i).for_each(|j| gram[j * size + i] = gram[i * size + j]);
        }
        Ok(Self { gram, rhs })
    }

    fn diagonal(&self, k: usize) -> Wide {
        self.gram[k * self.rhs.len() + k]
    }

    /// The row, column and value of each entry that is not zero.
    fn entries(&self) -> impl Iterator<Item = (usize, usize, Wide)> {
        let size = self.rhs.len();
        let entries = self.gram.iter().enumerate().filter(|cell| cell.1.0 != 0.0);
        entries.map(move |(place, &entry)| (place / size, place % size, entry))
    }

    /// As `Gram::anchor`, but for the ridge, which is already there.
    pub fn anchor(&mut self, spans: Vec<Range<usize>>) {
        let diagonal: Vec<f64> = (0..self.rhs.len()).map(|k| self.diagonal(k).0).collect();
        for k in anchors(&diagonal, spans) {
            self.gram[k * diagonal.len() + k] += Wide::from(diagonal[k]);
        }
    }

    /// The equations that `Equations::solve_on` solves.
    pub fn restricted(&self, blends: &[Blend], kept: usize, shift: &[f64]) -> Self {
        let parts = |i: usize| blends[i].parts().map(|(k, weight)| (k, Wide::from(weight)));
        let (mut gram, mut rhs) = (vec![Wide::ZERO; kept * kept], vec![Wide::ZERO; kept]);
        for (i, rest) in self.side_after(shift).into_iter().enumerate() {
            parts(i).for_each(|(k, weight)| rhs[k] += weight * rest);
        }
        for (i, j, entry) in self.entries() {
            for (row, weight) in parts(i) {
                parts(j).for_each(|(k, other)| gram[row * kept + k] += weight * entry * other);
            }
        }
        Self { gram, rhs }
    }

    fn side_after(&self, shift: &[f64]) -> Vec<Wide> {
        let mut rest = self.rhs.clone();
        self.entries().for_each(|(i, j, entry)| rest[i] -= entry * Wide::from(shift[j]));
        rest
    }
}

impl Equations for Precise {
    /// By elimination in the upper triangle.
    fn solve(&self, watch: &Watch) -> Result<Vec<f64>> {
        let (size, mut upper, mut rhs) = (self.rhs.len(), self.gram.clone(), self.rhs.clone());
        for k in 0..size {
            watch.check()?;
            let (own, later) = upper[k * size..].split_at_mut(size);
            let least = RIDGE * self.diagonal(k).0;
            let inverse = if own[k].0 > least { own[k] } else { least.into() }.recip();
            vectorised(
                #[inline(always)]
                || {
                    for (i, row) in (k + 1..).zip(later.chunks_exact_mut(size)) {
                        if own[i].0 != 0.0 {
                            let ratio = own[i] * inverse;
                            for (entry, &above) in row[i..].iter_mut().zip(&own[i..]) {
                                *entry = less_product(*entry, ratio, above);
                            }
                            rhs[i] = less_product(rhs[i], ratio, rhs[k]);
                        }
                    }
                },
            );
            own[k] = inverse;
        }
        for (k, row) in upper.chunks_exact(size.max(1)).enumerate().rev() {
            rhs[k] = row[k] * (k + 1..size).fold(rhs[k], |rest, j| rest - row[j] * rhs[j]);
        }
        Ok(rhs.iter().map(|entry| entry.0).collect())
    }

    fn solve_on(
        &self,
        blends: &[Blend],
        kept: usize,
        shift: &[f64],
        watch: &Watch,
    ) -> Result<Vec<f64>> {
        self.restricted(blends, kept, shift).solve(watch)
    }

    fn gain(&self, shift: &[f64]) -> f64 {
        let terms = self.rhs.iter().zip(self.side_after(shift)).zip(shift);
        terms.fold(Wide::ZERO, |sum, ((&rhs, rest), &by)| sum + (rhs + rest) * Wide::from(by)).0
    }
}
