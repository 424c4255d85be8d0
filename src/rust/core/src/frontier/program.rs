//! One unit's linear program, scaled by that unit.
//!
//! Along the inputs it is: minimise `θ` subject to `Σ λ_j x_j ≤ θ x`, `Σ λ_j y_j ≥ y`, `λ ≥ 0`, and
//! any limit on `Σ λ_j` by 1. Along the outputs, dividing the weights by the score gives the same
//! program, but with `Σ λ_j` limited by `θ`. So `θ` is the efficiency in both.
//!
//! Every row is written `Σ λ_j column_j + θ radial + slack = side`.

use super::technology::{Mixture, Orientation, Technology};
use crate::convex::Returns;

/// How closely an answer must meet its rows, and its dual.
pub const ACCURACY: f64 = 1e-9;

pub struct Program {
    /// What multiplies a unit's coordinates, and then a 1, to make its column.
    pub factors: Vec<f64>,
    pub radial: Vec<f64>,
    pub sides: Vec<f64>,
    /// What each slack is worth in the second phase.
    pub worths: Vec<f64>,
    /// The row whose slack must be 0.
    pub equality: Option<usize>,
    /// `θ` counts in multiples of this.
    guess: f64,
    orientation: Orientation,
}

pub fn row_count(technology: &Technology, dim: usize) -> usize {
    dim + usize::from(technology.returns != Returns::Constant)
}

impl Program {
    /// The rows have a size near 1 at the optimum if the efficiency is near the `guess`.
    pub fn new(technology: &Technology, means: &[f64], unit: &[f64], guess: f64) -> Self {
        let (dim, rows) = (unit.len(), row_count(technology, unit.len()));
        let size = unit.iter().zip(means).map(|(own, mean)| own / mean).fold(0.0, f64::max);
        let mut program = Self {
            factors: vec![0.0; rows],
            radial: vec![0.0; rows],
            sides: vec![0.0; rows],
            worths: vec![0.0; rows],
            equality: (technology.returns == Returns::Variable).then_some(dim),
            guess,
            orientation: technology.orientation,
        };
        for i in 0..rows {
            let (own, sign, is_radial) = if i < dim {
                (unit[i], technology.sign(i), i < technology.inputs)
            } else {
                let sign = if technology.returns == Returns::NonDecreasing { -1.0 } else { 1.0 };
                (1.0, sign, technology.orientation == Orientation::Output)
            };
            let (scale, side) = if own > 0.0 { (own, sign) } else { (size * means[i], 0.0) };
            let scale = if is_radial { scale * guess } else { scale };
            program.factors[i] = sign / scale;
            program.worths[i] = means.get(i).map_or(0.0, |mean| scale / mean);
            if is_radial {
                program.radial[i] = -side;
            } else {
                program.sides[i] = side;
            }
        }
        program
    }

    pub fn rows(&self) -> usize {
        self.factors.len()
    }

    #[inline(always)]
    pub fn entry(&self, peer: &[f64], row: usize) -> f64 {
        self.factors[row] * peer.get(row).unwrap_or(&1.0)
    }

    pub fn pivot_limit(&self) -> usize {
        100 + 50 * self.rows()
    }

    /// Whether the `peers` meet every row. `entry` takes a peer and a row.
    pub fn is_met(
        &self,
        theta: f64,
        peers: &[(usize, f64)],
        entry: impl Fn(usize, usize) -> f64,
        accuracy: f64,
    ) -> bool {
        (0..self.rows()).all(|i| {
            let used: f64 = peers.iter().map(|&(j, weight)| weight * entry(j, i)).sum();
            let excess = used + theta * self.radial[i] - self.sides[i];
            let allowed = accuracy * if self.radial[i] == 0.0 { 1.0 } else { theta };
            excess <= allowed && (self.equality != Some(i) || excess >= -allowed)
        })
    }

    pub fn efficiency(&self, theta: f64) -> f64 {
        theta * self.guess
    }

    pub fn mixture(&self, theta: f64, mut peers: Vec<(usize, f64)>) -> Mixture {
        let efficiency = self.efficiency(theta);
        if self.orientation == Orientation::Output {
            peers.iter_mut().for_each(|peer| peer.1 /= efficiency);
        }
        Mixture { efficiency, peers }
    }
}
