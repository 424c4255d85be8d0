//! A directed graph whose edges run from a lower node to a higher one.

use crate::numeric::points::ranks;
use crate::runtime::parallel;
use crate::{Error, Result, Watch};

/// The neighbours of every node, on one side.
pub struct Adjacency {
    starts: Vec<usize>,
    neighbours: Vec<u32>,
}

/// A directed graph, whose edges run from lower nodes to higher ones.
pub struct Graph {
    pub(super) below: Adjacency,
    pub(super) above: Adjacency,
}

impl Adjacency {
    fn new(count: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let mut starts = vec![0; count + 1];
        pairs.clone().for_each(|(node, _)| starts[node as usize + 1] += 1);
        (0..count).for_each(|node| starts[node + 1] += starts[node]);
        let (mut next, mut neighbours) = (starts.clone(), vec![0; starts[count]]);
        for (node, neighbour) in pairs {
            neighbours[next[node as usize]] = neighbour;
            next[node as usize] += 1;
        }
        Self { starts, neighbours }
    }

    pub fn of(&self, node: usize) -> impl ExactSizeIterator<Item = usize> + '_ {
        self.neighbours[self.starts[node]..self.starts[node + 1]]
            .iter()
            .map(|&other| other as usize)
    }

    fn is_forest(&self) -> bool {
        self.starts.windows(2).all(|pair| pair[1] - pair[0] <= 1)
    }
}

impl Graph {
    /// Edges may repeat or be redundant. One from a node to itself says nothing, and is dropped.
    pub fn new(count: usize, edges: &[(u32, u32)]) -> Self {
        let edges = edges.iter().copied().filter(|(from, to)| from != to);
        Self {
            below: Adjacency::new(count, edges.clone().map(|(from, to)| (to, from))),
            above: Adjacency::new(count, edges),
        }
    }

    pub(super) fn count(&self) -> usize {
        self.below.starts.len() - 1
    }

    /// The bytes that a fit needs on a graph of this size.
    pub(super) fn memory_for(nodes: usize, edges: usize) -> f64 {
        200.0 * nodes as f64 + 56.0 * edges as f64
    }

    pub(super) fn memory(&self) -> f64 {
        Self::memory_for(self.count(), self.below.neighbours.len())
    }

    /// A depth-first topological order, which keeps paths together. Fails with a cycle if there is one.
    pub(super) fn topological_order(&self) -> Result<Vec<usize>> {
        let mut waiting: Vec<usize> =
            (0..self.count()).map(|node| self.below.of(node).len()).collect();
        let mut ready: Vec<usize> =
            (0..self.count()).rev().filter(|&node| waiting[node] == 0).collect();
        let mut order = Vec::with_capacity(self.count());
        while let Some(node) = ready.pop() {
            order.push(node);
            for next in self.above.of(node) {
                waiting[next] -= 1;
                if waiting[next] == 0 {
                    ready.push(next);
                }
            }
        }
        match waiting.iter().position(|&count| count > 0) {
            Some(start) => Err(Error::Cycle(self.cycle_below(start, &waiting))),
            None => Ok(order),
        }
    }

    /// Walks down through nodes that never became ready, until one repeats.
    fn cycle_below(&self, start: usize, waiting: &[usize]) -> Vec<usize> {
        let (mut path, mut visited_at) = (Vec::new(), vec![None; self.count()]);
        let mut node = start;
        while visited_at[node].is_none() {
            visited_at[node] = Some(path.len());
            path.push(node);
            node = self.below.of(node).find(|&other| waiting[other] > 0).unwrap_or(node);
        }
        let mut cycle = path.split_off(visited_at[node].unwrap_or(0));
        cycle[1..].reverse();
        cycle
    }

    /// Whether the order is total, so that `order` is its only topological order.
    pub(super) fn is_chain(&self, order: &[usize]) -> bool {
        order.windows(2).all(|pair| self.below.of(pair[1]).any(|node| node == pair[0]))
    }

    /// Checks that a permutation of the nodes is topological.
    pub(super) fn check_order(&self, order: &[usize]) -> Result<()> {
        let rank = ranks(order);
        for &later in order {
            if let Some(earlier) = self.below.of(later).find(|&earlier| rank[earlier] > rank[later])
            {
                return Err(Error::NotTopological { earlier, later });
            }
        }
        Ok(())
    }

    /// For each node, how many nodes it reaches through `side`, itself included. In `order`, every
    /// node must come after its neighbours on that side.
    pub(super) fn count_reached(
        &self,
        side: &Adjacency,
        order: &[usize],
        watch: &Watch,
    ) -> Result<Vec<usize>> {
        let mut counts = vec![0; self.count()];
        if self.below.is_forest() || self.above.is_forest() {
            // Paths are unique, so nothing is counted twice.
            order.iter().for_each(|&node| {
                counts[node] = 1 + side.of(node).map(|other| counts[other]).sum::<usize>()
            });
            return Ok(counts);
        }
        // Each pass carries one bit for each of a run of nodes.
        const WORDS: usize = 8;
        for sources in parallel::pieces(order.len(), 64 * WORDS) {
            watch.check()?;
            let mut reached = vec![[0_u64; WORDS]; self.count()];
            for (bit, &node) in order[sources.start..].iter().enumerate() {
                let mut bits = [0; WORDS];
                if bit < sources.len() {
                    bits[bit / 64] = 1 << (bit % 64);
                }
                for other in side.of(node) {
                    bits.iter_mut().zip(reached[other]).for_each(|(word, more)| *word |= more);
                }
                counts[node] += bits.iter().map(|word| word.count_ones() as usize).sum::<usize>();
                reached[node] = bits;
            }
        }
        Ok(counts)
    }
}
