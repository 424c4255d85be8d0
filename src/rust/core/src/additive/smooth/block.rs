//! One term at one level of its `by`, whatever its kind.

use super::basis::{Basis, Coordinates, Fitted};
use super::kinds::{AnyBasis, Intercepts};
use crate::Mat;
use crate::additive::curve::Nonzeros;
use crate::additive::function::Function;
use crate::numeric::matrix::times;
use crate::numeric::vector::add_scaled;

/// Its last four fields are those of its `Coordinates`.
pub struct Block<'a> {
    pub basis: AnyBasis<'a>,
    /// The weighted mean of each local function.
    pub means: Vec<f64>,
    pub map: Option<Mat<f64>>,
    pub penalties: Vec<Vec<f64>>,
    pub cone: Mat<f64>,
    pub anchor: usize,
}

impl<'a> Block<'a> {
    pub fn new(basis: AnyBasis<'a>, rows: &[u32], weights: &[f64]) -> Self {
        let mut sums = vec![0.0; basis.size() + 3];
        for &row in rows {
            basis.at(row as usize, |Nonzeros { first, values }| {
                add_scaled(&mut sums[first..first + 4], weights[row as usize], &values);
            });
        }
        sums.truncate(basis.size());
        let total: f64 = sums.iter().sum();
        let means: Vec<f64> = sums.iter().map(|sum| sum / total).collect();
        let Coordinates { map, penalties, cone, anchor } = basis.coordinates(&means);
        Self { basis, means, map, penalties, cone, anchor }
    }

    /// The number of coordinates.
    pub fn size(&self) -> usize {
        self.cone.ncols()
    }

    pub fn is_random(&self) -> bool {
        matches!(self.basis, AnyBasis::Intercepts(Intercepts { is_random: true, .. }))
    }

    /// Whether its penalties measure roughness.
    pub fn is_spline(&self) -> bool {
        !self.penalties.is_empty() && !self.is_random()
    }

    /// `unit` times the function with these coordinates, which lie on the `active` rows of the cone.
    pub fn function(&self, coordinates: &[f64], active: &[bool], unit: f64) -> Function {
        let local = match &self.map {
            Some(map) => times(map.as_ref(), coordinates),
            None => coordinates.to_vec(),
        };
        self.basis.function(Fitted { coordinates, local, active, means: &self.means, unit })
    }
}
