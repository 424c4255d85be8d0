//! The best upper set of a graph, as a minimum cut found by push-relabel.
//!
//! Positive mass flows up the edges, without limit, to cancel negative mass. The nodes that can
//! still reach uncancelled negative mass at the end are the lower side.

use super::Graph;
use super::partition::{Subset, places};
use crate::numeric::points::ranks;
use crate::{Result, Watch};

const NONE: u32 = u32::MAX;

#[derive(Clone)]
pub struct Network {
    /// Edges between positions in a topological order, sorted by their lower end.
    edges: Vec<(u32, u32)>,
}

impl Network {
    pub fn new(graph: &Graph, order: &[usize]) -> Self {
        let rank = &ranks(order);
        let edges = order
            .iter()
            .flat_map(|&node| {
                graph.above.of(node).map(move |above| (rank[node] as u32, rank[above] as u32))
            })
            .collect();
        Self { edges }
    }

    pub fn reversed(&self, count: usize) -> Self {
        let last = count as u32 - 1;
        let mut edges: Vec<_> =
            self.edges.iter().map(|(from, to)| (last - to, last - from)).collect();
        edges.sort_unstable();
        Self { edges }
    }

    pub fn highest_below(&self, values: &[f64]) -> Vec<f64> {
        let mut highest = vec![f64::NEG_INFINITY; values.len()];
        for (from, to) in self.edges.iter().map(|&(from, to)| (from as usize, to as usize)) {
            highest[to] = highest[to].max(highest[from]).max(values[from]);
        }
        highest
    }
}

impl Subset for Network {
    fn best_upper_set(&self, masses: Vec<f64>, watch: &Watch) -> Result<Vec<bool>> {
        let mut flow = Flow::new(&self.edges, masses);
        while flow.relabel_all() {
            watch.check()?;
            flow.discharge_for_a_while();
        }
        Ok(flow.labels.iter().map(|&label| label == NONE).collect())
    }

    fn split(self, upper: &[bool]) -> [Self; 2] {
        let places = places(upper);
        let mut sides = [Vec::new(), Vec::new()].map(|edges| Self { edges });
        for (from, to) in self.edges.into_iter().map(|(from, to)| (from as usize, to as usize)) {
            if upper[from] == upper[to] {
                sides[usize::from(upper[from])].edges.push((places[from], places[to]));
            }
        }
        sides
    }
}

struct Flow<'a> {
    edges: &'a [(u32, u32)],
    /// Where each node's edges upward start in `edges`.
    up_starts: Vec<u32>,
    /// The lower ends of each node's edges from below.
    down: Vec<u32>,
    down_starts: Vec<u32>,
    /// The flow on each edge, in the order of `down`, and each edge's place in that order.
    flows: Vec<f64>,
    places: Vec<u32>,
    /// Uncancelled mass, positive or negative.
    excess: Vec<f64>,
    /// A lower bound on the distance to negative mass, or `NONE` if it cannot be reached.
    labels: Vec<u32>,
    /// The next edge that each node will try: those upward, then those downward.
    cursors: Vec<u32>,
    active: std::collections::VecDeque<u32>,
}

impl<'a> Flow<'a> {
    fn new(edges: &'a [(u32, u32)], excess: Vec<f64>) -> Self {
        let count = excess.len();
        let (mut up_starts, mut down_starts) = (vec![0; count + 1], vec![0; count + 1]);
        for &(from, to) in edges {
            up_starts[from as usize + 1] += 1;
            down_starts[to as usize + 1] += 1;
        }
        for node in 0..count {
            up_starts[node + 1] += up_starts[node];
            down_starts[node + 1] += down_starts[node];
        }
        let (mut next, mut down, mut places) =
            (down_starts.clone(), vec![0; edges.len()], Vec::with_capacity(edges.len()));
        for &(from, to) in edges {
            down[next[to as usize] as usize] = from;
            places.push(next[to as usize]);
            next[to as usize] += 1;
        }
        let (flows, labels, cursors) = (vec![0.0; edges.len()], vec![0; count], vec![0; count]);
        Self {
            edges,
            up_starts,
            down,
            down_starts,
            flows,
            places,
            excess,
            labels,
            cursors,
            active: Default::default(),
        }
    }

    fn up(&self, node: usize) -> std::ops::Range<usize> {
        self.up_starts[node] as usize..self.up_starts[node + 1] as usize
    }

    fn down(&self, node: usize) -> std::ops::Range<usize> {
        self.down_starts[node] as usize..self.down_starts[node + 1] as usize
    }

    /// Sets exact labels by a search from the negative mass. Returns whether any mass can still move.
    fn relabel_all(&mut self) -> bool {
        self.labels.fill(NONE);
        self.cursors.fill(0);
        let mut reached: Vec<u32> = (0..self.excess.len() as u32)
            .filter(|&node| self.excess[node as usize] < 0.0)
            .collect();
        reached.iter().for_each(|&node| self.labels[node as usize] = 0);
        let mut done = 0;
        while let Some(node) = reached.get(done).map(|&node| node as usize) {
            done += 1;
            let label = self.labels[node] + 1;
            for place in self.down(node) {
                let other = self.down[place];
                if self.labels[other as usize] == NONE {
                    self.labels[other as usize] = label;
                    reached.push(other);
                }
            }
            for edge in self.up(node) {
                let other = self.edges[edge].1;
                if self.labels[other as usize] == NONE
                    && self.flows[self.places[edge] as usize] > 0.0
                {
                    self.labels[other as usize] = label;
                    reached.push(other);
                }
            }
        }
        // Farthest first, so that mass gathers as it travels along a path.
        self.active.clear();
        self.active
            .extend(reached.into_iter().rev().filter(|&node| self.excess[node as usize] > 0.0));
        !self.active.is_empty()
    }

    /// Moves mass until stale labels have cost about as much as fresh ones would.
    fn discharge_for_a_while(&mut self) {
        let mut budget = self.edges.len() + 4 * self.excess.len();
        while let Some(node) = self.active.pop_front().filter(|_| budget > 0) {
            budget = budget.saturating_sub(self.discharge(node as usize));
        }
    }

    /// Pushes a node's mass to its neighbours, relabelling it as needed. Returns the work spent.
    fn discharge(&mut self, node: usize) -> usize {
        let (up, down) = (self.up(node), self.down(node));
        let mut work = 1;
        while self.excess[node] > 0.0 {
            let (cursor, label) = (self.cursors[node] as usize, self.labels[node]);
            if cursor < up.len() {
                let (edge, other) = (up.start + cursor, self.edges[up.start + cursor].1 as usize);
                if self.labels[other] < label {
                    // Negative mass takes only what it can cancel; the rest tries the next edge.
                    let room =
                        if self.excess[other] < 0.0 { -self.excess[other] } else { f64::INFINITY };
                    let amount = self.excess[node].min(room);
                    self.flows[self.places[edge] as usize] += amount;
                    self.send(node, other, amount);
                    continue;
                }
            } else if cursor < up.len() + down.len() {
                let place = down.start + cursor - up.len();
                let other = self.down[place] as usize;
                if self.flows[place] > 0.0 && self.labels[other] < label {
                    let amount = self.excess[node].min(self.flows[place]);
                    self.flows[place] -= amount;
                    self.send(node, other, amount);
                    continue;
                }
            } else {
                work += 4 + up.len() + down.len();
                if !self.relabel(node) {
                    break;
                }
                continue;
            }
            self.cursors[node] += 1;
        }
        work
    }

    fn send(&mut self, from: usize, to: usize, amount: f64) {
        let before = self.excess[to];
        self.excess[from] -= amount;
        self.excess[to] += amount;
        if before < 0.0 && self.excess[to] >= 0.0 {
            self.labels[to] = 1;
        }
        if before <= 0.0 && self.excess[to] > 0.0 {
            self.active.push_back(to as u32);
        }
    }

    /// Returns whether the node may still reach negative mass.
    fn relabel(&mut self, node: usize) -> bool {
        let above = self.up(node).map(|edge| self.edges[edge].1);
        let below =
            self.down(node).filter(|&place| self.flows[place] > 0.0).map(|place| self.down[place]);
        let nearest =
            above.chain(below).map(|other| self.labels[other as usize]).min().unwrap_or(NONE);
        self.labels[node] = if (nearest as usize) < self.labels.len() { nearest + 1 } else { NONE };
        self.cursors[node] = 0;
        self.labels[node] != NONE
    }
}
