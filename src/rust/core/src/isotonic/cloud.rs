//! The order of three or more predictors, held as ranks and with no graph.

use super::orthants::{HIDDEN, Orthants};
use super::partition::Subset;
use super::pseudoflow;
use crate::numeric::points::{Points, ascending};
use crate::numeric::vector::vectorised;
use crate::{Result, Watch};

#[derive(Clone)]
pub struct Cloud {
    dim: usize,
    /// One node after another, in a topological order that keeps neighbours near.
    ranks: Vec<i32>,
}

impl Cloud {
    pub fn new(ranks: &Points, order: &[usize]) -> Self {
        let flat = order.iter().flat_map(|&node| ranks.at(node)).map(|&rank| rank as i32);
        Self { dim: ranks.dim(), ranks: flat.collect() }
    }

    pub fn reversed(&self) -> Self {
        let last = (self.ranks.len() / self.dim) as i32 - 1;
        let ranks = self.ranks.rchunks_exact(self.dim).flatten().map(|rank| last - rank).collect();
        Self { dim: self.dim, ranks }
    }

    /// From the highest value down, each node claims the unclaimed nodes above it.
    pub fn highest_below(&self, values: &[f64], watch: &Watch) -> Result<Vec<f64>> {
        let mut unclaimed = Orthants::new(self.dim, self.ranks.chunks_exact(self.dim));
        let mut highest = vec![f64::NEG_INFINITY; values.len()];
        for batch in ascending(values.iter().map(|value| -value)).chunks(256) {
            watch.check()?;
            vectorised(
                #[inline(always)]
                || {
                    for &node in batch {
                        let (point, mut last) = (&self.ranks[node * self.dim..][..self.dim], node);
                        // Whatever claimed this node has claimed all that is above it.
                        if highest[node] > f64::NEG_INFINITY {
                            continue;
                        }
                        while let Some(above) = unclaimed.next_above(point, last + 1, 0) {
                            unclaimed.set_label(above, HIDDEN);
                            (highest[above], last) = (values[node], above);
                        }
                    }
                },
            );
        }
        Ok(highest)
    }
}

impl Subset for Cloud {
    fn best_upper_set(&self, masses: Vec<f64>, watch: &Watch) -> Result<Vec<bool>> {
        pseudoflow::best_upper_set(self.dim, &self.ranks, &masses, watch)
    }

    fn split(self, upper: &[bool]) -> [Self; 2] {
        let mut sides = [Vec::new(), Vec::new()];
        for (point, &upper) in self.ranks.chunks_exact(self.dim).zip(upper) {
            sides[usize::from(upper)].extend_from_slice(point);
        }
        sides.map(|ranks| Self { dim: self.dim, ranks })
    }
}
