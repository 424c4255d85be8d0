//! The best upper set in two predictors, by one sweep and with no graph.
//!
//! An upper set is a staircase: a threshold on the second predictor that falls as the first rises.
//! The best total for each threshold falls as the threshold rises, and the sweep holds its drops as
//! masses. A positive point adds one. A negative point cancels those just below it.

use super::partition::Subset;
use super::rank_set::RankSet;
use crate::numeric::points::{Points, ascending, ranks};
use crate::{Result, Watch};

#[derive(Clone)]
pub struct Staircase {
    /// In lexicographic order, each node's rank in the second predictor, with ties broken by the first.
    ranks: Vec<u32>,
}

impl Staircase {
    /// The points must be distinct and in lexicographic order.
    pub fn new(points: &Points) -> Self {
        let ranks = ranks(&ascending(points.column(1)));
        Self { ranks: ranks.into_iter().map(|rank| rank as u32).collect() }
    }

    pub fn reversed(&self) -> Self {
        let last = self.ranks.len() as u32 - 1;
        Self { ranks: self.ranks.iter().rev().map(|rank| last - rank).collect() }
    }

    /// One sweep, with a Fenwick tree of the highest value so far under each rank.
    pub fn highest_below(&self, values: &[f64]) -> Vec<f64> {
        let count = values.len();
        let mut tree = vec![f64::NEG_INFINITY; count + 1];
        let visit = |(&rank, &value): (&u32, &f64)| {
            let (mut highest, mut entry) = (f64::NEG_INFINITY, rank as usize);
            while entry > 0 {
                (highest, entry) = (highest.max(tree[entry]), entry & (entry - 1));
            }
            entry = rank as usize + 1;
            while value > highest && entry <= count && tree[entry] < value {
                tree[entry] = value;
                entry += 1 << entry.trailing_zeros();
            }
            highest
        };
        self.ranks.iter().zip(values).map(visit).collect()
    }
}

impl Subset for Staircase {
    fn best_upper_set(&self, masses: Vec<f64>, _: &Watch) -> Result<Vec<bool>> {
        let count = masses.len();
        let (mut present, mut held) = (RankSet::new(count), vec![0.0; count]);
        // From this threshold up to its own rank, a point is better left out.
        let mut excluded_from = vec![u32::MAX; count];
        for ((mut mass, &rank), excluded_from) in
            masses.into_iter().zip(&self.ranks).zip(&mut excluded_from)
        {
            let mut rank = rank as usize;
            if mass > 0.0 {
                present.insert(rank);
                held[rank] = mass;
            }
            while mass < 0.0 {
                let Some(below) = present.before(rank) else {
                    *excluded_from = 0;
                    break;
                };
                (rank, *excluded_from) = (below, below as u32 + 1);
                mass += held[below];
                held[below] = mass;
                if mass <= 0.0 {
                    present.remove(below);
                }
            }
        }
        let (mut threshold, mut upper) = (0, vec![false; count]);
        for k in (0..count).rev() {
            if excluded_from[k] <= threshold {
                threshold = threshold.max(self.ranks[k] + 1);
            }
            upper[k] = self.ranks[k] >= threshold;
        }
        Ok(upper)
    }

    fn split(self, upper: &[bool]) -> [Self; 2] {
        // A member's new rank is the count of marked bits, or of unmarked ones, below its old rank.
        let mut marked = vec![0_u64; upper.len().div_ceil(64)];
        for (&rank, &upper) in self.ranks.iter().zip(upper) {
            marked[rank as usize / 64] |= u64::from(upper) << (rank % 64);
        }
        let before: Vec<u32> = marked
            .iter()
            .scan(0, |sum, word| Some(std::mem::replace(sum, *sum + word.count_ones())))
            .collect();
        let above = marked.iter().map(|word| word.count_ones() as usize).sum();
        let mut sides =
            [upper.len() - above, above].map(|count| Self { ranks: Vec::with_capacity(count) });
        for (&rank, &upper) in self.ranks.iter().zip(upper) {
            let word = rank as usize / 64;
            let marked_below =
                before[word] + (marked[word] & ((1 << (rank % 64)) - 1)).count_ones();
            sides[usize::from(upper)].ranks.push(if upper {
                marked_below
            } else {
                rank - marked_below
            });
        }
        sides
    }
}
