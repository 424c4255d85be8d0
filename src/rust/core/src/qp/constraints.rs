//! Linear constraints `normal · x ≥ bound`, as the dual active-set method reads them.

use crate::numeric::vector::{dot, largest_magnitude, norm, scale, vectorised};

/// Constraints whose normals have unit length or are zero. The equalities come first.
pub trait Constraints {
    fn count(&self) -> usize;
    fn equalities(&self) -> usize;
    /// Writes `normal · point − bound` for every constraint.
    fn slacks(&self, point: &[f64], slacks: &mut [f64]);
    /// Writes one normal, and returns its bound.
    fn normal(&self, index: usize, normal: &mut [f64]) -> f64;
}

/// Constraints with dense normals.
#[derive(Debug, Clone)]
pub struct Halfspaces {
    dim: usize,
    equalities: usize,
    normals: Vec<f64>,
    bounds: Vec<f64>,
}

impl Halfspaces {
    /// The first `equalities` constraints pushed will hold with equality.
    pub fn new(dim: usize, equalities: usize) -> Self {
        Self { dim, equalities, normals: Vec::new(), bounds: Vec::new() }
    }

    /// Adds a constraint, and returns what its normal and bound were divided by.
    pub fn push(&mut self, normal: impl IntoIterator<Item = f64>, bound: f64) -> f64 {
        let start = self.normals.len();
        self.normals.extend(normal);
        let normal = &mut self.normals[start..];
        assert_eq!(normal.len(), self.dim);
        let mut length = largest_magnitude(normal);
        if length > 0.0 {
            // Two steps, so that the squares cannot overflow.
            scale(normal, 1.0 / length);
            let rest = norm(normal);
            scale(normal, 1.0 / rest);
            length *= rest;
        } else {
            length = 1.0;
        }
        self.bounds.push(bound / length);
        length
    }
}

impl Constraints for Halfspaces {
    fn count(&self) -> usize {
        self.bounds.len()
    }

    fn equalities(&self) -> usize {
        self.equalities
    }

    fn slacks(&self, point: &[f64], slacks: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                for (index, (slack, bound)) in slacks.iter_mut().zip(&self.bounds).enumerate() {
                    *slack = dot(&self.normals[index * self.dim..][..self.dim], point) - bound;
                }
            },
        );
    }

    fn normal(&self, index: usize, normal: &mut [f64]) -> f64 {
        normal.copy_from_slice(&self.normals[index * self.dim..][..self.dim]);
        self.bounds[index]
    }
}
