//! Sparse `L D L'` in double-double arithmetic, for a matrix whose pivots have known signs.
//!
//! faer orders the matrix. The factorisation is here so that it can be interrupted.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::fx128 as Wide;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use crate::{Error, Result, Watch};

pub struct QuasiDefinite {
    /// The unknowns in the order of their elimination.
    order: Vec<usize>,
    /// In that order, each row's entries before the diagonal.
    rows: Vec<Vec<(usize, Wide)>>,
    /// The columns in which each row of `L` has entries, ascending.
    patterns: Vec<Vec<u32>>,
    /// The columns of `L` under the diagonal.
    columns: Vec<Vec<(u32, Wide)>>,
    inverse_pivots: Vec<Wide>,
}

impl QuasiDefinite {
    /// From the `(row, column, entry)` on one side of the diagonal.
    pub fn new(size: usize, entries: &[(usize, usize, Wide)], watch: &Watch) -> Result<Self> {
        let mut triplets = sprs::TriMat::new((size, size));
        entries.iter().for_each(|&(i, j, _)| triplets.add_triplet(i, j, 1.0));
        let (starts, indices, _) = triplets.to_csc::<usize>().into_raw_storage();
        let (mut order, mut rank) = (vec![0; size], vec![0; size]);
        let counts = amd::order(
            &mut order,
            &mut rank,
            SymbolicSparseColMatRef::new_checked(size, size, &starts, None, &indices),
            Default::default(),
            MemStack::new(&mut MemBuffer::new(amd::order_scratch::<usize>(size, indices.len()))),
        )
        .map_err(|_| Error::Numerical("the sparse factor is too large"))?;
        watch.reserve(56.0 * counts.n_div)?;
        let mut rows = vec![Vec::new(); size];
        for &(i, j, entry) in entries {
            rows[rank[i].max(rank[j])].push((rank[i].min(rank[j]), entry));
        }
        // A row of `L` has entries along the paths from its own up the elimination tree.
        let (mut parents, mut seen_by) = (vec![usize::MAX; size], vec![usize::MAX; size]);
        let mut patterns = Vec::with_capacity(size);
        for (k, row) in rows.iter().enumerate() {
            let mut pattern = Vec::new();
            for &(mut j, _) in row {
                while j < k && seen_by[j] != k {
                    pattern.push(j as u32);
                    (seen_by[j], parents[j]) = (k, parents[j].min(k));
                    j = parents[j];
                }
            }
            if pattern.len() > 32 {
                watch.check()?;
            }
            pattern.sort_unstable();
            patterns.push(pattern);
        }
        let (columns, inverse_pivots) = (vec![Vec::new(); size], vec![Wide::ZERO; size]);
        Ok(Self { order, rows, patterns, columns, inverse_pivots })
    }

    /// `diagonal` gives an unknown's entry, and the pivot nearest zero that it may have.
    pub fn factor(&mut self, diagonal: impl Fn(usize) -> (Wide, f64), watch: &Watch) -> Result<()> {
        let mut work = vec![Wide::ZERO; self.order.len()];
        self.columns.iter_mut().for_each(Vec::clear);
        for (k, pattern) in self.patterns.iter().enumerate() {
            if pattern.len() > 32 || k % 1024 == 0 {
                watch.check()?;
            }
            self.rows[k].iter().for_each(|&(j, entry)| work[j] += entry);
            let (mut pivot, least) = diagonal(self.order[k]);
            for j in pattern.iter().map(|&j| j as usize) {
                let entry = std::mem::replace(&mut work[j], Wide::ZERO);
                self.columns[j].iter().for_each(|&(i, lower)| work[i as usize] -= lower * entry);
                let lower = entry * self.inverse_pivots[j];
                pivot -= lower * entry;
                self.columns[j].push((k as u32, lower));
            }
            self.inverse_pivots[k] =
                if pivot.0 / least > 1.0 { pivot } else { least.into() }.recip();
        }
        Ok(())
    }

    pub fn solve(&self, side: &mut [Wide]) {
        let mut work: Vec<Wide> = self.order.iter().map(|&i| side[i]).collect();
        for (j, column) in self.columns.iter().enumerate() {
            let entry = work[j];
            column.iter().for_each(|&(i, lower)| work[i as usize] -= lower * entry);
        }
        for (j, column) in self.columns.iter().enumerate().rev() {
            let start = work[j] * self.inverse_pivots[j];
            work[j] =
                column.iter().fold(start, |rest, &(i, lower)| rest - lower * work[i as usize]);
            side[self.order[j]] = work[j];
        }
    }
}
