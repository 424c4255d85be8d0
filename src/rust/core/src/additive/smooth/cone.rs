//! The nearest point of a cone, from the dual problem.
//!
//! A heavy penalty makes the normals nearly parallel, and a primal method may then call the
//! constraints inconsistent. The dual is non-negative least squares, which always has a solution.

use faer::MatRef;

use super::arrow::{column_squares, product, scaled_columns, times};
use crate::numeric::vector::{add_scaled, positive_or_one};
use crate::qp::{Nonnegative, Sign};
use crate::{Mat, Result, Watch};

pub struct Cone {
    /// In whitened coordinates, with a length of 1, and the lengths that they had.
    normals: Mat<f64>,
    lengths: Vec<f64>,
    gram: Vec<f64>,
}

impl Cone {
    /// `parts` hold rows of constraints, each with the first coordinate that they act on.
    pub fn new(whitener: &Mat<f64>, parts: &[(usize, MatRef<f64>)], watch: &Watch) -> Result<Self> {
        let count = parts.iter().map(|part| part.1.nrows()).sum::<usize>();
        watch.reserve(32.0 * (count * (count + whitener.nrows())) as f64)?;
        let (mut normals, mut done) = (Mat::zeros(whitener.nrows(), count), 0);
        for &(start, rows) in parts.iter().filter(|part| part.1.nrows() > 0) {
            let own = product(whitener.subcols(start, rows.ncols()), rows.transpose(), watch)?;
            normals.as_mut().subcols_mut(done, rows.nrows()).copy_from(own);
            done += rows.nrows();
        }
        let lengths: Vec<f64> =
            column_squares(&normals).map(|s| positive_or_one(s.sqrt())).collect();
        let normals = scaled_columns(&normals, |k| 1.0 / lengths[k]);
        let gram = product(normals.transpose(), normals.as_ref(), watch)?;
        let gram = (0..count).flat_map(|k| gram.col_as_slice(k)).copied().collect();
        Ok(Self { normals, lengths, gram })
    }

    /// Moves `point` to the nearest at which no constraint falls by more than its `slack`. Returns
    /// which of them then bind, or nothing if rounding made the search cycle.
    pub fn project(
        &self,
        point: &mut [f64],
        slack: &[f64],
        watch: &Watch,
    ) -> Result<Option<Vec<bool>>> {
        let mut side = times(self.normals.transpose(), point);
        for (k, side) in side.iter_mut().enumerate() {
            *side = -*side - slack[k] / self.lengths[k];
        }
        let (signs, mut multipliers) = (vec![Sign::Nonnegative; side.len()], vec![0.0; side.len()]);
        let is_solved = Nonnegative::default().solve(&self.gram, &side, &signs, &mut multipliers);
        watch.check()?;
        add_scaled(point, 1.0, &times(self.normals.as_ref(), &multipliers));
        Ok(is_solved.then(|| multipliers.iter().map(|&multiplier| multiplier > 0.0).collect()))
    }

    /// An orthonormal basis of the `active` normals, which are independent.
    pub fn span(&self, active: &[bool]) -> Mat<f64> {
        let chosen: Vec<usize> = (0..active.len()).filter(|&k| active[k]).collect();
        let own =
            Mat::from_fn(self.normals.nrows(), chosen.len(), |i, k| self.normals[(i, chosen[k])]);
        if chosen.is_empty() { own } else { own.qr().compute_thin_Q() }
    }
}
