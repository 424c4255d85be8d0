//! A metric `M = L L'`, and the change of coordinates that makes it the Euclidean one.

use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{ColRef, Mat, MatMut, MatRef, Par};

use crate::numeric::panels::{self, PANEL};
use crate::runtime::parallel;
use crate::{Error, Result, Watch};

/// The inner product in which distance is measured.
#[derive(Clone, Copy)]
pub enum Metric<'a> {
    /// A positive weight for each coordinate.
    Weights(&'a [f64]),
    /// Symmetric.
    Full(MatRef<'a, f64>),
}

pub enum Root {
    Diagonal(Vec<f64>),
    Lower(Mat<f64>),
}

impl Metric<'_> {
    /// The length of a unit step along each coordinate.
    pub(super) fn units(self) -> Vec<f64> {
        match self {
            Self::Weights(weights) => weights.iter().map(|weight| weight.sqrt()).collect(),
            Self::Full(matrix) => {
                matrix.diagonal().column_vector().iter().map(|m| m.sqrt()).collect()
            }
        }
    }

    /// The metric times a vector.
    pub(super) fn times(self, vector: &[f64]) -> Vec<f64> {
        match self {
            Self::Weights(weights) => weights.iter().zip(vector).map(|(w, x)| w * x).collect(),
            Self::Full(matrix) => (matrix * ColRef::from_slice(vector)).iter().copied().collect(),
        }
    }

    pub(super) fn entries(self) -> usize {
        match self {
            Self::Weights(weights) => weights.len(),
            Self::Full(matrix) => 2 * matrix.nrows() * matrix.ncols(),
        }
    }
}

impl Root {
    pub fn new(metric: Metric, watch: &Watch) -> Result<Self> {
        match metric {
            Metric::Weights(weights) if weights.iter().all(|&weight| weight > 0.0) => {
                Ok(Self::Diagonal(weights.iter().map(|weight| weight.sqrt()).collect()))
            }
            Metric::Weights(_) => Err(Error::NotPositiveDefinite),
            Metric::Full(matrix) => {
                let lower = panels::cholesky(matrix, watch)?;
                // Rounding can leave a singular matrix with a tiny positive pivot.
                let floor = 16.0 * f64::EPSILON * matrix.nrows() as f64;
                let is_definite =
                    (0..matrix.nrows()).all(|k| lower[(k, k)].powi(2) > floor * matrix[(k, k)]);
                is_definite.then_some(Self::Lower(lower)).ok_or(Error::NotPositiveDefinite)
            }
        }
    }

    /// Multiplies points by `L'`.
    pub fn whiten(&self, points: MatMut<f64>, watch: &Watch) -> Result<()> {
        by_panels(points, watch, |mut points| match self {
            Self::Diagonal(roots) => scale_rows(points, roots, |root| root),
            Self::Lower(lower) => points.copy_from(lower.transpose() * points.as_ref().to_owned()),
        })
    }

    /// Multiplies the normals of constraints by `L⁻¹`.
    pub fn whiten_normals(&self, normals: MatMut<f64>, watch: &Watch) -> Result<()> {
        by_panels(normals, watch, |normals| match self {
            Self::Diagonal(roots) => scale_rows(normals, roots, f64::recip),
            Self::Lower(lower) => {
                solve_lower_triangular_in_place(lower.as_ref(), normals, Par::Seq)
            }
        })
    }

    /// Undoes `whiten`.
    pub fn restore(&self, point: &mut [f64]) {
        let dim = point.len();
        let point = MatMut::from_column_major_slice_mut(point, dim, 1);
        match self {
            Self::Diagonal(roots) => scale_rows(point, roots, f64::recip),
            Self::Lower(lower) => {
                solve_upper_triangular_in_place(lower.transpose(), point, Par::Seq)
            }
        }
    }
}

fn by_panels(mut matrix: MatMut<f64>, watch: &Watch, change: impl Fn(MatMut<f64>)) -> Result<()> {
    for panel in parallel::pieces(matrix.ncols(), PANEL) {
        watch.check()?;
        change(matrix.as_mut().get_mut(.., panel));
    }
    Ok(())
}

fn scale_rows(matrix: MatMut<f64>, roots: &[f64], factor: impl Fn(f64) -> f64) {
    let factors: Vec<f64> = roots.iter().map(|&root| factor(root)).collect();
    for column in matrix.col_iter_mut() {
        column.iter_mut().zip(&factors).for_each(|(entry, factor)| *entry *= factor);
    }
}
