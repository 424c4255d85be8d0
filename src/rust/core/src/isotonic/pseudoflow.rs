//! The best upper set of points in space, by Hochbaum's lowest-label pseudoflow method (2008).
//!
//! Mass flows from a positive point to any negative point above it. Those pairs are never listed: a
//! search finds one when it is needed, and only the edges of a forest carry flow. So memory is
//! linear in the points. A tree's spare mass sits at its root, and the tree is strong if that is
//! positive. Strong trees merge into weak ones until none can, and then they are the upper set.

use super::orthants::Orthants;
use crate::numeric::vector::vectorised;
use crate::{Result, Watch};

const NONE: u32 = u32::MAX;
/// The roots that are treated between two checks of the watch.
const BATCH: usize = 256;

#[derive(Clone, Copy)]
struct Node {
    /// At a root, the tree's spare mass. Elsewhere, the flow on the edge to the parent.
    mass: f64,
    parent: u32,
    first_child: u32,
    next_sibling: u32,
    previous_sibling: u32,
    /// A lower bound on the distance to uncancelled negative mass. A child's is its parent's, or
    /// one more.
    label: u32,
    /// A negative node's index among the negative ones. For another, that of the first after it.
    index: u32,
    /// Where a positive node's search resumes, until its label rises.
    cursor: u32,
    is_negative: bool,
}

struct Forest<'a> {
    dim: usize,
    ranks: &'a [i32],
    nodes: Vec<Node>,
    negatives: Vec<u32>,
    search: Orthants,
    /// By label, the strong roots and the count of all nodes.
    strong: Vec<Vec<u32>>,
    counts: Vec<u32>,
    /// No strong root has a lower label.
    lowest: usize,
}

/// `ranks` holds one point after another, in a topological order that keeps neighbours near.
pub fn best_upper_set(
    dim: usize,
    ranks: &[i32],
    masses: &[f64],
    watch: &Watch,
) -> Result<Vec<bool>> {
    let mut forest = Forest::new(dim, ranks, masses);
    while vectorised(
        #[inline(always)]
        || forest.advance(),
    ) {
        watch.check()?;
    }
    Ok(forest.nodes.iter().map(|node| node.label as usize >= forest.lowest).collect())
}

impl<'a> Forest<'a> {
    fn new(dim: usize, ranks: &'a [i32], masses: &[f64]) -> Self {
        let (mut negatives, mut positives) = (Vec::new(), Vec::new());
        let node = |(node, &mass): (usize, &f64)| {
            let (index, is_negative) = (negatives.len() as u32, mass < 0.0);
            if is_negative { &mut negatives } else { &mut positives }.push(node as u32);
            Node {
                mass,
                parent: NONE,
                first_child: NONE,
                next_sibling: NONE,
                previous_sibling: NONE,
                label: u32::from(!is_negative),
                index,
                cursor: index,
                is_negative,
            }
        };
        let nodes = masses.iter().enumerate().map(node).collect();
        let points = negatives.iter().map(|&node| &ranks[node as usize * dim..][..dim]);
        let search = Orthants::new(dim, points);
        let counts = vec![negatives.len() as u32, positives.len() as u32];
        // Roots leave from the end, so the highest points, with the least choice, choose first.
        let strong = vec![Vec::new(), positives];
        Self { dim, ranks, nodes, negatives, search, strong, counts, lowest: 1 }
    }

    #[inline(always)]
    fn at(&mut self, node: u32) -> &mut Node {
        &mut self.nodes[node as usize]
    }

    /// Treats some strong roots. Returns whether more may be left.
    #[inline(always)]
    fn advance(&mut self) -> bool {
        for _ in 0..BATCH {
            // Labels rise by single steps from a weak root, so nothing beyond a gap is weak.
            let is_past_gap = self.lowest > 0 && self.counts[self.lowest - 1] == 0;
            if is_past_gap || self.lowest == self.strong.len() {
                return false;
            }
            match self.strong[self.lowest].pop() {
                Some(root) => self.treat(root),
                None => self.lowest += 1,
            }
        }
        true
    }

    /// Seeks an edge to a lower label from the nodes that share the root's, and raises the labels
    /// of those that have none, children first.
    #[inline(always)]
    fn treat(&mut self, root: u32) {
        let (label, mut node) = (self.at(root).label, root);
        loop {
            if let Some(weak) = self.weak_above(node) {
                return self.merge(node, weak);
            }
            let mut next = self.at(node).first_child;
            loop {
                while next != NONE && self.at(next).label != label {
                    next = self.at(next).next_sibling;
                }
                if next != NONE {
                    break;
                }
                self.raise(node);
                if node == root {
                    return self.add_strong(root);
                }
                (next, node) = (self.at(node).next_sibling, self.at(node).parent);
            }
            node = next;
        }
    }

    #[inline(always)]
    fn weak_above(&mut self, node: u32) -> Option<u32> {
        let Node { label, cursor, is_negative: false, .. } = *self.at(node) else { return None };
        let point = &self.ranks[node as usize * self.dim..][..self.dim];
        let found = self.search.next_above(point, cursor as usize, label as i32 - 1)?;
        self.at(node).cursor = found as u32;
        Some(self.negatives[found])
    }

    #[inline(always)]
    fn raise(&mut self, node: u32) {
        let node = &mut self.nodes[node as usize];
        (node.label, node.cursor) = (node.label + 1, node.index);
        let label = node.label as usize;
        if node.is_negative {
            self.search.set_label(node.index as usize, label as i32);
        }
        if label == self.counts.len() {
            self.counts.push(0);
            self.strong.push(Vec::new());
        }
        self.counts[label - 1] -= 1;
        self.counts[label] += 1;
    }

    fn add_strong(&mut self, root: u32) {
        let label = self.at(root).label as usize;
        self.strong[label].push(root);
        self.lowest = self.lowest.min(label);
    }

    /// Hangs a strong tree from a weak node, by `node`, and sends its spare mass to the new root.
    fn merge(&mut self, mut node: u32, weak: u32) {
        let (mut parent, mut mass) = (weak, 0.0);
        while node != NONE {
            let old_parent = self.at(node).parent;
            self.detach(node);
            self.attach(node, parent);
            mass = std::mem::replace(&mut self.at(node).mass, mass);
            (parent, node) = (node, old_parent);
        }
        self.push(parent, mass);
    }

    /// Sends mass towards the root. An edge whose flow cannot be undone that far breaks.
    fn push(&mut self, mut node: u32, mut amount: f64) {
        while amount > 0.0 {
            let Node { mass, parent, first_child, is_negative, .. } = *self.at(node);
            if parent == NONE {
                self.at(node).mass += amount;
                if mass + amount > 0.0 {
                    self.add_strong(node);
                }
                return;
            }
            if !is_negative {
                self.at(node).mass += amount;
            } else if amount <= mass || first_child == NONE {
                // Only rounding could leave a negative node strong and alone, against the order.
                self.at(node).mass = (mass - amount).max(0.0);
            } else {
                self.detach(node);
                self.at(node).mass = amount - mass;
                self.add_strong(node);
                amount = mass;
            }
            node = parent;
        }
    }

    fn attach(&mut self, node: u32, parent: u32) {
        let next = std::mem::replace(&mut self.at(parent).first_child, node);
        if next != NONE {
            self.at(next).previous_sibling = node;
        }
        let node = self.at(node);
        (node.parent, node.previous_sibling, node.next_sibling) = (parent, NONE, next);
    }

    fn detach(&mut self, node: u32) {
        let Node { parent, previous_sibling, next_sibling, .. } = *self.at(node);
        if parent == NONE {
            return;
        }
        match previous_sibling {
            NONE => self.at(parent).first_child = next_sibling,
            _ => self.at(previous_sibling).next_sibling = next_sibling,
        }
        if next_sibling != NONE {
            self.at(next_sibling).previous_sibling = previous_sibling;
        }
        self.at(node).parent = NONE;
    }
}
