//! What data envelopment assumes. A unit is a point: its inputs, and then its outputs.

use crate::convex::Returns;
use crate::numeric::points::Points;
use crate::numeric::vector::{mean, positive_or_one};

/// The side of a unit that its score scales.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Orientation {
    /// The inputs shrink.
    Input,
    /// The outputs grow.
    Output,
}

/// Whether units can be mixed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hull {
    /// They can.
    Convex,
    /// The free disposal hull, in which a unit has one peer.
    Free,
}

/// What can be made from what, given some units, and how the way to its frontier is measured.
#[derive(Debug, Clone, Copy)]
pub struct Technology {
    /// How many of a unit's coordinates are inputs.
    pub inputs: usize,
    /// The side that is scaled.
    pub orientation: Orientation,
    /// What the peers' weights may add up to.
    pub returns: Returns,
    /// Whether a unit may have several peers.
    pub hull: Hull,
}

impl Technology {
    /// The least and the greatest sum of the peers' weights.
    pub(super) fn weight_range(&self) -> (f64, f64) {
        match self.returns {
            Returns::Variable => (1.0, 1.0),
            Returns::Constant => (0.0, f64::INFINITY),
            Returns::NonIncreasing => (0.0, 1.0),
            Returns::NonDecreasing => (1.0, f64::INFINITY),
        }
    }

    /// Whether the score scales coordinate `k`.
    pub(super) fn scales(&self, k: usize) -> bool {
        (k < self.inputs) == (self.orientation == Orientation::Input)
    }

    /// 1 for an input and −1 for an output.
    pub(super) fn sign(&self, k: usize) -> f64 {
        if k < self.inputs { 1.0 } else { -1.0 }
    }

    /// Turns an efficiency into Farrell's score.
    pub(super) fn score(&self, efficiency: f64) -> f64 {
        if self.orientation == Orientation::Input { efficiency } else { 1.0 / efficiency }
    }

    /// Coordinate `k` of the unit after its radial move.
    pub(super) fn moved(&self, unit: &[f64], efficiency: f64, k: usize) -> f64 {
        unit[k] * if self.scales(k) { self.score(efficiency) } else { 1.0 }
    }
}

/// The peers that a unit is measured against.
#[derive(Debug, Clone)]
pub struct Mixture {
    /// Under 1 behind the frontier, in either orientation.
    pub efficiency: f64,
    /// Each peer and its weight.
    pub peers: Vec<(usize, f64)>,
}

impl Mixture {
    /// Coordinate `k` of the weighted sum of the peers.
    pub fn target(&self, units: &Points, k: usize) -> f64 {
        self.peers.iter().map(|&(peer, weight)| weight * units.at(peer)[k]).sum()
    }
}

/// The units in which slacks are added up.
pub fn column_means(units: &Points) -> Vec<f64> {
    (0..units.dim()).map(|k| positive_or_one(mean(units.column(k)))).collect()
}
