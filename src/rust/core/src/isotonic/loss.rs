//! How a loss weighs a residual, and the observations that it is summed over.

use crate::Loss;

/// A quantile is sought at a τ lower by this share. That picks the least of several optimal fits,
/// where rounding would otherwise choose.
const NUDGE: f64 = 1e-12;

/// The bounds of a value that has none.
pub const UNBOUNDED: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

/// An observation. In a list, those of a node stand together, and every node has at least one.
#[derive(Debug, Clone, Copy)]
pub struct Member {
    pub y: f64,
    pub weight: f64,
    pub node: u32,
    /// Its node's position among the nodes of the list.
    pub place: u32,
}

/// The least and the greatest value of each node.
pub struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Bounds {
    pub fn of(&self, node: u32) -> (f64, f64) {
        (self.lower[node as usize], self.upper[node as usize])
    }
}

impl Loss {
    /// The factors on the loss of a response at or under its fit, and of one over it.
    #[inline(always)]
    pub(super) fn tilts(self) -> [f64; 2] {
        let tau = match self {
            Self::Squared => return [1.0; 2],
            Self::Quantile(tau) => tau * (1.0 - NUDGE),
            Self::Expectile(tau) => tau,
        };
        [1.0 - tau, tau]
    }

    pub(super) fn is_quantile(self) -> bool {
        matches!(self, Self::Quantile(_))
    }
}

/// The members of one node after another.
pub fn by_node(members: &[Member]) -> impl DoubleEndedIterator<Item = &[Member]> {
    members.chunk_by(|a, b| a.node == b.node)
}

pub fn count_nodes(members: &[Member]) -> usize {
    members.last().map_or(0, |last| last.place as usize + 1)
}

/// A value that the least optimal fit never goes under.
pub fn floor(members: &[Member], bounds: Option<&Bounds>) -> f64 {
    let responses = members.iter().filter(|member| member.weight > 0.0).map(|member| member.y);
    let ceilings = bounds.iter().flat_map(|bounds| &bounds.upper).copied();
    responses.chain(ceilings).fold(f64::INFINITY, f64::min)
}
