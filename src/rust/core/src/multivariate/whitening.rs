//! The change of variables that turns a Gram matrix into the identity, whatever its units or rank.

use faer::{Mat, MatRef, Side};

use crate::numeric::vector::{add_scaled, dot, norm, positive_or_one, scale};
use crate::{Error, Result};

/// The curvature given to a flat direction, relative to the largest. Solvers then repeat their
/// step, as in the proximal point method, so this sets their speed and not their answer.
const LIFT: f64 = 1e-6;
const FAILED: Error = Error::Numerical("an eigendecomposition did not converge");

pub struct Whitening {
    /// `W`, with `W' G W = I` off the null space. Its columns for the null space come last.
    pub inverse_root: Mat<f64>,
    pub rank: usize,
    /// An orthonormal basis of the null space, in the original units.
    null: Vec<Vec<f64>>,
}

impl Whitening {
    pub fn of_gram(gram: MatRef<f64>) -> Result<Self> {
        Self::in_units(
            gram,
            &(0..gram.nrows()).map(|k| positive_or_one(gram[(k, k)].sqrt())).collect::<Vec<_>>(),
        )
    }

    /// `units` are the variables' scales, which a zero on the diagonal cannot give.
    pub fn in_units(gram: MatRef<f64>, units: &[f64]) -> Result<Self> {
        let size = gram.nrows();
        if size == 0 {
            return Ok(Self { inverse_root: Mat::new(), rank: 0, null: Vec::new() });
        }
        let eigen = Mat::from_fn(size, size, |i, j| gram[(i, j)] / units[i] / units[j])
            .self_adjoint_eigen(Side::Lower)
            .map_err(|_| FAILED)?;
        let roots: Vec<f64> =
            eigen.S().column_vector().iter().rev().map(|value| value.max(0.0).sqrt()).collect();
        Ok(Self::new(units, eigen.U().reverse_cols(), &roots, 1e-7))
    }

    /// For the Gram matrix of `columns`, without squaring their condition number.
    pub fn of_columns(columns: MatRef<f64>) -> Result<Self> {
        let (height, size) = columns.shape();
        let units: Vec<f64> =
            columns.col_iter().map(|column| positive_or_one(column.norm_l2())).collect();
        let scaled = Mat::from_fn(height.max(size), size, |i, j| {
            if i < height { columns[(i, j)] / units[j] } else { 0.0 }
        });
        let svd = scaled.thin_svd().map_err(|_| FAILED)?;
        Ok(Self::new(
            &units,
            svd.V(),
            &svd.S().column_vector().iter().copied().collect::<Vec<_>>(),
            1e-10,
        ))
    }

    /// `roots` descend. Those under `flat` times the first count as zero.
    fn new(units: &[f64], directions: MatRef<f64>, roots: &[f64], flat: f64) -> Self {
        let (size, largest) = (units.len(), positive_or_one(roots[0]));
        let rank = roots.iter().take_while(|&&root| root > flat * largest).count();
        let root = |k: usize| if k < rank { roots[k] } else { LIFT.sqrt() * largest };
        let inverse_root = Mat::from_fn(size, size, |i, k| directions[(i, k)] / units[i] / root(k));
        // An entry at the level of rounding would be magnified by a small unit.
        let entry = |i: usize, k: usize| {
            if directions[(i, k)].abs() > 1e-13 { inverse_root[(i, k)] } else { 0.0 }
        };
        let null = orthonormal((rank..size).map(|k| (0..size).map(|i| entry(i, k)).collect()));
        Self { inverse_root, rank, null }
    }

    pub fn is_singular(&self) -> bool {
        !self.null.is_empty()
    }

    pub fn null(&self) -> &[Vec<f64>] {
        &self.null
    }

    /// The least-norm minimiser of `x' G x / 2 − side · x`.
    pub fn shortest_solution(&self, side: &[f64]) -> Vec<f64> {
        let mut solution = vec![0.0; side.len()];
        for column in (0..self.rank).map(|k| self.inverse_root.col_as_slice(k)) {
            add_scaled(&mut solution, dot(column, side), column);
        }
        remove_span(&mut solution, &self.null);
        solution
    }
}

/// Takes out of `vector` its part in the span of an orthonormal basis.
pub fn remove_span(vector: &mut [f64], basis: &[Vec<f64>]) {
    for direction in basis.iter().chain(basis) {
        add_scaled(vector, -dot(direction, vector), direction);
    }
}

/// An orthonormal basis for independent vectors.
pub fn orthonormal(vectors: impl Iterator<Item = Vec<f64>>) -> Vec<Vec<f64>> {
    let mut basis = Vec::new();
    for mut vector in vectors {
        remove_span(&mut vector, &basis);
        let length = positive_or_one(norm(&vector));
        scale(&mut vector, 1.0 / length);
        basis.push(vector);
    }
    basis
}
