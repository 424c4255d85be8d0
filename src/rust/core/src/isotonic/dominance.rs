//! The order that predictors give, as ranks, and as a graph without redundant edges.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Graph;
use crate::numeric::kd_tree::KdTree;
use crate::numeric::points::{Points, ascending, ranks};
use crate::numeric::vector::vectorised;
use crate::runtime::parallel;
use crate::{Result, Watch};

const LEAF: usize = 8;
const LANES: usize = 8;
const SAMPLE: usize = 100;

#[inline(always)]
pub fn is_below(a: &[f64], b: &[f64]) -> bool {
    a.iter().zip(b).fold(true, |below, (a, b)| below & (a <= b))
}

/// Each point's rank in each predictor. The points must be distinct and in lexicographic order,
/// which breaks ties. One is then below another exactly if all its ranks are lower.
pub fn untied_ranks(points: &Points) -> Points {
    let columns = parallel::map(0..points.dim(), |k| ranks(&ascending(points.column(k))));
    Points::from_fn(points.count(), points.dim(), |i, k| columns[k][i] as f64)
}

/// A tree on untied ranks. With each leaf in lexicographic order, the tree's order is topological.
pub fn topological_tree(ranks: &Points) -> KdTree {
    let mut tree = KdTree::new(ranks, LEAF);
    tree.order.chunks_mut(LEAF).for_each(<[usize]>::sort_unstable);
    tree
}

/// Joins each node to the highest ones below it. `ranks` must have no ties in any column, and
/// ascend in the first.
pub fn covers(ranks: &Points, watch: &Watch) -> Result<Graph> {
    if ranks.dim() <= 2 {
        return covers_in_a_plane(ranks, watch);
    }
    let tree = topological_tree(ranks);
    let arranged = ranks.select(&tree.order);
    // A sample foretells the graph's size, so that one far too large is refused at once.
    let (mut skyline, stride) = (Skyline::default(), ranks.count().div_ceil(SAMPLE).max(16));
    let sampled = (0..ranks.count()).step_by(stride).map(|position| {
        skyline.find(&tree, &arranged, position);
        skyline.members.len()
    });
    watch.reserve(Graph::memory_for(ranks.count(), sampled.sum::<usize>() * stride))?;
    let edge_count = AtomicUsize::new(0);
    let edges = parallel::gather(ranks.count(), 256, watch, |positions| {
        let (mut edges, mut skyline) = (Vec::new(), Skyline::default());
        for position in positions {
            vectorised(
                #[inline(always)]
                || skyline.find(&tree, &arranged, position),
            );
            edges.extend(
                skyline
                    .members
                    .iter()
                    .map(|&below| (tree.order[below] as u32, tree.order[position] as u32)),
            );
        }
        let total = edge_count.fetch_add(edges.len(), Relaxed) + edges.len();
        watch.reserve(Graph::memory_for(ranks.count(), total))?;
        Ok(edges)
    })?;
    Ok(Graph::new(ranks.count(), &edges))
}

/// The highest nodes below one form a staircase. A tree over the second rank holds the latest node
/// in every range, and so gives each step in logarithmic time.
fn covers_in_a_plane(ranks: &Points, watch: &Watch) -> Result<Graph> {
    let count = ranks.count();
    let height = |node: usize| ranks.at(node)[ranks.dim() - 1] as usize;
    let (mut latest, mut edges) = (vec![None; 2 * count], Vec::new());
    let latest_between = |latest: &[Option<u32>], low: usize, high: usize| {
        let (mut low, mut high, mut found) = (low + count, high + count, None);
        while low < high {
            found = found
                .max(latest[low].filter(|_| low % 2 == 1))
                .max(latest[high - 1].filter(|_| high % 2 == 1));
            (low, high) = (low.div_ceil(2), high / 2);
        }
        found
    };
    for node in 0..count {
        if node % 256 == 0 {
            watch.check()?;
            watch.reserve(Graph::memory_for(count, edges.len()))?;
        }
        let mut floor = 0;
        while let Some(below) = latest_between(&latest, floor, height(node)) {
            edges.push((below, node as u32));
            floor = height(below as usize) + 1;
        }
        let leaf = count + height(node);
        (0..=leaf.ilog2()).for_each(|level| latest[leaf >> level] = Some(node as u32));
    }
    Ok(Graph::new(count, &edges))
}

/// The points below a given one that no other such point is above.
#[derive(Default)]
struct Skyline {
    members: Vec<usize>,
    /// The members' ranks, `LANES` members at a time and one coordinate after another.
    lanes: Vec<[i32; LANES]>,
    corner: Vec<i32>,
    pending: Vec<usize>,
}

impl Skyline {
    /// Walks the tree from its upper end, so that a point found is never below a later one.
    #[inline(always)]
    fn find(&mut self, tree: &KdTree, points: &Points, position: usize) {
        let top = points.at(position);
        self.members.clear();
        self.lanes.clear();
        self.pending.push(0);
        while let Some(node) = self.pending.pop() {
            let (low, high) = tree.corners(node);
            if !is_below(low, top) || self.hides(high, top) {
                continue;
            }
            if let Some(children) = tree.nodes[node].children {
                self.pending.extend(children);
                continue;
            }
            for other in tree.nodes[node].run.clone().rev() {
                if other != position
                    && is_below(points.at(other), top)
                    && !self.hides(points.at(other), top)
                {
                    self.add(other, points.at(other));
                }
            }
        }
    }

    /// Whether a member is above everything that is below both `point` and `top`.
    #[inline(always)]
    fn hides(&mut self, point: &[f64], top: &[f64]) -> bool {
        self.corner.clear();
        self.corner.extend(point.iter().zip(top).map(|(&a, &b)| (a as i32).min(b as i32 - 1)));
        for group in self.lanes.rchunks_exact(top.len()) {
            // A lane's sign bit ends up set if that member is lower in some coordinate.
            let mut lower = [0; LANES];
            for (ranks, corner) in group.iter().zip(&self.corner) {
                for lane in 0..LANES {
                    lower[lane] |= ranks[lane] - corner;
                }
            }
            if lower.iter().fold(-1, |all, lane| all & lane) >= 0 {
                return true;
            }
        }
        false
    }

    #[inline(always)]
    fn add(&mut self, position: usize, point: &[f64]) {
        let lane = self.members.len() % LANES;
        if lane == 0 {
            self.lanes.resize(self.lanes.len() + point.len(), [-2; LANES]);
        }
        let group = self.lanes.len() - point.len();
        self.lanes[group..]
            .iter_mut()
            .zip(point)
            .for_each(|(ranks, &rank)| ranks[lane] = rank as i32);
        self.members.push(position);
    }
}

/// For each point, how many points are at or below it.
pub fn count_below(points: &Points, watch: &Watch) -> Result<Vec<usize>> {
    fn count(tree: &KdTree, points: &Points, node: usize, top: &[f64]) -> usize {
        let (low, high) = tree.corners(node);
        match tree.nodes[node].children {
            _ if !is_below(low, top) => 0,
            _ if is_below(high, top) => tree.members(node).len(),
            Some(children) => children.iter().map(|&child| count(tree, points, child, top)).sum(),
            None => tree.members(node).iter().filter(|&&i| is_below(points.at(i), top)).count(),
        }
    }
    let tree = KdTree::new(points, LEAF);
    parallel::gather(points.count(), 256, watch, |piece| {
        Ok(piece.map(|i| count(&tree, points, 0, points.at(i))).collect())
    })
}
