//! A k-d tree that exposes its boxes, for the branch-and-bound searches built on it.

use std::ops::Range;

use crate::numeric::points::Points;
use crate::numeric::vector::squared_distance;

pub struct KdTree {
    dim: usize,
    /// The points, arranged so that every node holds a consecutive run.
    pub order: Vec<usize>,
    /// The root comes first, and a parent before its children.
    pub nodes: Vec<Node>,
    corners: Vec<f64>,
}

pub struct Node {
    pub run: Range<usize>,
    /// The lower side of the split, then the upper.
    pub children: Option<[usize; 2]>,
}

impl KdTree {
    /// Every leaf starts at a multiple of `leaf_size`, and only the last is not full.
    pub fn new(points: &Points, leaf_size: usize) -> Self {
        let order = (0..points.count()).collect();
        let mut tree = Self { dim: points.dim(), order, nodes: Vec::new(), corners: Vec::new() };
        tree.grow(points, 0..points.count(), leaf_size);
        tree
    }

    fn grow(&mut self, points: &Points, run: Range<usize>, leaf_size: usize) -> usize {
        let (node, dim) = (self.nodes.len(), self.dim);
        let (mut low, mut high) = (vec![f64::INFINITY; dim], vec![f64::NEG_INFINITY; dim]);
        for &point in &self.order[run.clone()] {
            for (k, &value) in points.at(point).iter().enumerate() {
                low[k] = low[k].min(value);
                high[k] = high[k].max(value);
            }
        }
        self.corners.extend(low.iter().chain(&high));
        self.nodes.push(Node { run: run.clone(), children: None });
        if run.len() > leaf_size {
            let lower_count = run.len().div_ceil(leaf_size).div_ceil(2) * leaf_size;
            let width = |k: &usize| high[*k] - low[*k];
            if let Some(k) = (0..dim).max_by(|a, b| width(a).total_cmp(&width(b))) {
                self.order[run.clone()].select_nth_unstable_by(lower_count, |&a, &b| {
                    points.at(a)[k].total_cmp(&points.at(b)[k]).then(a.cmp(&b))
                });
            }
            let middle = run.start + lower_count;
            let lower = self.grow(points, run.start..middle, leaf_size);
            let upper = self.grow(points, middle..run.end, leaf_size);
            self.nodes[node].children = Some([lower, upper]);
        }
        node
    }

    /// The least and the greatest corner of a node's box.
    #[inline(always)]
    pub fn corners(&self, node: usize) -> (&[f64], &[f64]) {
        self.corners[2 * node * self.dim..][..2 * self.dim].split_at(self.dim)
    }

    pub fn members(&self, node: usize) -> &[usize] {
        &self.order[self.nodes[node].run.clone()]
    }

    /// The `count` points nearest to `query`, nearest first.
    pub fn nearest(&self, points: &Points, query: &[f64], count: usize) -> Vec<usize> {
        let box_distance = |node: usize| -> (f64, usize) {
            let (low, high) = self.corners(node);
            let gap = |k: usize| (low[k] - query[k]).max(query[k] - high[k]).max(0.0);
            ((0..self.dim).map(|k| gap(k).powi(2)).sum(), node)
        };
        let mut found = Least::new(count, f64::INFINITY);
        let mut pending = vec![(0.0, 0)];
        while let Some((distance, node)) = pending.pop() {
            if distance >= found.bar() {
                continue;
            }
            if let Some(children) = self.nodes[node].children {
                let [a, b] = children.map(box_distance);
                pending.extend(if a.0 < b.0 { [b, a] } else { [a, b] });
            } else {
                for &point in self.members(node) {
                    found.offer(squared_distance(points.at(point), query), point);
                }
            }
        }
        found.items.into_iter().map(|(_, point)| point).collect()
    }
}

/// The few items of least score among those offered, if they score under a ceiling.
#[derive(Clone)]
pub struct Least {
    capacity: usize,
    ceiling: f64,
    /// Scores and items, least first.
    pub items: Vec<(f64, usize)>,
}

impl Least {
    pub fn new(capacity: usize, ceiling: f64) -> Self {
        Self { capacity, ceiling, items: Vec::new() }
    }

    /// The score that a new item has to beat.
    #[inline(always)]
    pub fn bar(&self) -> f64 {
        match self.items.last() {
            Some(&(score, _)) if self.items.len() == self.capacity => score,
            _ => self.ceiling,
        }
    }

    pub fn offer(&mut self, score: f64, item: usize) {
        if score < self.bar() {
            self.items.truncate(self.capacity - 1);
            let place = self.items.partition_point(|&(other, _)| other <= score);
            self.items.insert(place, (score, item));
        }
    }
}
