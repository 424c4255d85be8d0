//! Any loss, with bounds, on a total order: dynamic programming in `n log n` time.
//!
//! Let `F(t)` be the least loss of the nodes so far, with none fitted above `t`. It is convex, and
//! flat beyond its minimiser. A heap holds the points where its formula changes. Each new node adds
//! its loss, and a walk down the heap finds the new minimiser.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::loss::{Bounds, Member, UNBOUNDED, floor};
use crate::{Loss, Result, Watch};

/// The function `weight t² / 2 − sum t`.
#[derive(Clone, Copy, Default)]
struct Piece {
    weight: f64,
    sum: f64,
}

/// To the left of `position`, the formula gains `change` and the constant that keeps it continuous.
struct Breakpoint {
    position: f64,
    change: Piece,
}

/// The increasing fit to the first few nodes.
#[derive(Clone, Copy)]
pub struct Prefix {
    /// The value of the last of them.
    pub last: f64,
    /// Squares count half. It is infinite if the bounds cannot be met.
    pub loss: f64,
}

impl Piece {
    fn plus(self, other: Self) -> Self {
        Self { weight: self.weight + other.weight, sum: self.sum + other.sum }
    }

    fn at(self, t: f64) -> f64 {
        (0.5 * self.weight * t - self.sum) * t
    }

    fn falls_at(self, t: f64) -> bool {
        self.weight * t < self.sum
    }

    /// The least minimiser, which is infinite for a line.
    fn minimiser(self) -> f64 {
        match (self.weight > 0.0, self.sum > 0.0) {
            (true, _) => self.sum / self.weight,
            (false, true) => f64::INFINITY,
            (false, false) => f64::NEG_INFINITY,
        }
    }
}

impl Ord for Breakpoint {
    fn cmp(&self, other: &Self) -> Ordering {
        self.position.total_cmp(&other.position)
    }
}

impl PartialOrd for Breakpoint {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Breakpoint {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Breakpoint {}

struct Walk {
    loss: Loss,
    heap: BinaryHeap<Breakpoint>,
    /// The greatest lower bound so far. Breakpoints under it are never reached.
    floor: f64,
    prefix: Prefix,
}

impl Walk {
    /// A member's loss to the right of its response, and its change to the left.
    fn pieces(&self, member: &Member) -> [Piece; 2] {
        let [under, over] = self.loss.tilts().map(|tilt| tilt * member.weight);
        if self.loss.is_quantile() {
            [-under, member.weight].map(|sum| Piece { weight: 0.0, sum })
        } else {
            [under, over - under].map(|weight| Piece { weight, sum: weight * member.y })
        }
    }

    fn add(&mut self, members: &[Member], (lower, mut ceiling): (f64, f64)) {
        self.floor = self.floor.max(lower);
        if self.floor > ceiling || self.prefix.loss == f64::INFINITY {
            self.prefix.loss = f64::INFINITY;
            return;
        }
        // A node in order keeps its response, free of rounding.
        let y = members[0].y;
        let is_in_order = (self.floor.max(self.prefix.last)..=ceiling).contains(&y)
            && members.iter().all(|member| member.y == y && member.weight > 0.0);
        let (mut piece, mut constant) = (Piece::default(), self.prefix.loss);
        for member in members.iter().filter(|member| member.weight > 0.0) {
            let [right, change] = self.pieces(member);
            (piece, constant) = (piece.plus(right), constant - right.at(member.y));
            if is_in_order {
                piece = piece.plus(change);
            } else if self.loss != Loss::Squared {
                self.heap.push(Breakpoint { position: member.y, change });
            }
        }
        if is_in_order {
            self.prefix.last = y;
            return self.heap.push(Breakpoint { position: y, change: piece });
        }
        while let Some(mut top) = self.heap.peek_mut() {
            let position = top.position;
            if position < ceiling && (position <= self.floor || piece.falls_at(position)) {
                break;
            }
            ceiling = ceiling.min(position);
            (piece, constant) = (piece.plus(top.change), constant - top.change.at(position));
            if position == ceiling && piece.falls_at(position) {
                // The usual end for a quantile, which needs no change to the heap's order.
                top.change = piece;
                self.prefix = Prefix { last: position, loss: constant + piece.at(position) };
                return;
            }
            PeekMut::pop(top);
        }
        let last = piece.minimiser().min(ceiling).max(self.floor);
        self.heap.push(Breakpoint { position: last, change: piece });
        self.prefix = Prefix { last, loss: constant + piece.at(last) };
    }
}

/// The fit to every prefix of `nodes`, which are some of those of `members`.
pub fn prefixes<'a>(
    members: &[Member],
    nodes: impl Iterator<Item = &'a [Member]>,
    loss: Loss,
    bounds: Option<&Bounds>,
    watch: &Watch,
) -> Result<Vec<Prefix>> {
    let floor = floor(members, bounds);
    let prefix = Prefix { last: floor, loss: 0.0 };
    let (mut walk, mut found) = (Walk { loss, heap: BinaryHeap::new(), floor, prefix }, Vec::new());
    for tied in nodes {
        if found.len() % 4096 == 0 {
            watch.check()?;
        }
        walk.add(tied, bounds.map_or(UNBOUNDED, |bounds| bounds.of(tied[0].node)));
        found.push(walk.prefix);
    }
    Ok(found)
}

/// The values of the last prefix's fit, from its last node back to its first.
pub fn values_backward(prefixes: &[Prefix]) -> impl Iterator<Item = f64> + '_ {
    prefixes.iter().rev().scan(f64::INFINITY, |value, prefix| {
        *value = prefix.last.min(*value);
        Some(*value)
    })
}
