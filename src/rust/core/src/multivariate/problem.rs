//! The statement of a multivariate problem, and its answer.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use sprs::CsMat;

use super::whitening::Whitening;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, cholesky, positive_or_one};
use crate::{Error, Result, Status, Watch};

/// The normal equations.
pub struct Normal {
    /// `X'X`
    pub gram: Mat<f64>,
    /// The rows of `X'Y`.
    pub cross: Points,
    /// `X` varies in a direction that rounding has erased from `X'X`.
    pub has_lost_rank: bool,
}

/// How a row's entries rise and fall.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    /// As they like.
    Free,
    /// They never fall.
    Increasing,
    /// Rises, then falls, with its peak from position `first` to position `last`.
    Unimodal {
        /// The earliest place for the peak.
        first: usize,
        /// The latest place for the peak.
        last: usize,
    },
}

/// Constraints `normals · coefficients ≥ bounds`, with equality in the first `equalities`.
#[derive(Debug, Clone)]
pub struct Linear {
    /// In compressed rows, one for each constraint.
    normals: CsMat<f64>,
    bounds: Vec<f64>,
    equalities: usize,
}

/// What one row of `B` must satisfy. Signs and shapes bind the values.
#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    /// If present, the row lies in the span of these columns.
    pub basis: Option<MatRef<'a, f64>>,
    /// Which values may differ from zero. With a basis, put zeros in the basis instead.
    pub support: Option<&'a [bool]>,
    /// How the entries rise and fall.
    pub profile: Profile,
    /// No entry is below zero.
    pub nonnegative: bool,
    /// The first and the last value are equal.
    pub periodic: bool,
    /// General constraints on the row's coefficients.
    pub linear: Option<&'a Linear>,
}

/// Backfitting stops when every row's squared change is under `tolerance` times its squared size,
/// to which `floor` times the typical row's is added. The test does not depend on units.
#[derive(Debug, Clone, Copy)]
pub struct Backfitting {
    /// The most passes over the rows.
    pub max_sweeps: usize,
    /// The relative change at which the passes stop.
    pub tolerance: f64,
    /// What keeps that ratio's denominator from zero.
    pub floor: f64,
}

/// The fitted rows.
#[derive(Debug, Clone)]
pub struct Solution {
    /// Each row's entries.
    pub values: Points,
    /// Each row's coefficients in its basis.
    pub coefficients: Vec<Vec<f64>>,
    /// For each row, its free parameters less the rank of its binding constraints.
    pub freedom: Vec<f64>,
    /// The sweeps of backfitting, or the rounds of an exact method.
    pub iterations: usize,
    /// How the solver ended.
    pub status: Status,
}

impl Normal {
    /// `gram` saves computing `X'X` again.
    pub fn new(
        x: MatRef<f64>,
        y: MatRef<f64>,
        gram: Option<MatRef<f64>>,
        watch: &Watch,
    ) -> Result<Self> {
        let (count, width) = (x.ncols(), y.ncols());
        watch.reserve(64.0 * count as f64 * (count + width) as f64)?;
        let mut cross = vec![0.0; count * width];
        matmul(
            MatMut::from_column_major_slice_mut(&mut cross, width, count),
            Accum::Replace,
            y.transpose(),
            x,
            1.0,
            Par::Seq,
        );
        let gram = gram.map_or_else(|| x.transpose() * x, |gram| gram.to_owned());
        let underflows = |j: usize| {
            gram[(j, j)] < 1e-290 && cross[j * width..][..width].iter().any(|&entry| entry != 0.0)
        };
        if !gram.is_all_finite()
            || !cross.iter().all(|entry| entry.is_finite())
            || (0..count).any(underflows)
        {
            return Err(Error::Numerical(
                "the cross-products are outside the range of double precision",
            ));
        }
        let mut lower: Vec<f64> = (0..count).flat_map(|j| gram.col_as_slice(j)).copied().collect();
        let has_lost_rank = !cholesky(&mut lower, count, 1e-8)
            && Whitening::of_columns(x)?.rank > Whitening::of_gram(gram.as_ref())?.rank;
        Ok(Self { gram, cross: Points::from_flat(count, width, cross), has_lost_rank })
    }

    /// The number of rows to fit.
    pub fn count(&self) -> usize {
        self.cross.count()
    }

    /// The number of entries in each row.
    pub fn width(&self) -> usize {
        self.cross.dim()
    }

    pub(super) fn zeros(&self) -> Points {
        Points::from_fn(self.count(), self.width(), |_, _| 0.0)
    }

    /// The length of a column of `X`, or 1 if it is zero.
    pub(super) fn unit(&self, row: usize) -> f64 {
        positive_or_one(self.gram[(row, row)].sqrt())
    }

    /// Minus half the loss's gradient in one row.
    pub(super) fn pull(&self, values: &Points, row: usize) -> Vec<f64> {
        let mut pull = self.cross.at(row).to_vec();
        (0..self.count())
            .for_each(|other| add_scaled(&mut pull, -self.gram[(row, other)], values.at(other)));
        pull
    }
}

impl Linear {
    /// From `(constraint, coefficient, entry)` triplets.
    pub fn new(
        dim: usize,
        entries: impl Iterator<Item = (usize, usize, f64)>,
        bounds: Vec<f64>,
        equalities: usize,
    ) -> Self {
        let mut triplets = sprs::TriMat::new((bounds.len(), dim));
        entries
            .filter(|entry| entry.2 != 0.0)
            .for_each(|(row, column, entry)| triplets.add_triplet(row, column, entry));
        Self { normals: triplets.to_csr(), bounds, equalities }
    }

    /// Each constraint's normal and bound, and whether it is an equality.
    pub(super) fn constraints(
        &self,
    ) -> impl Iterator<Item = (sprs::CsVecView<'_, f64>, f64, bool)> {
        let rows = self.normals.outer_iterator().zip(&self.bounds).enumerate();
        rows.map(|(k, (normal, &bound))| (normal, bound, k < self.equalities))
    }

    pub(super) fn count(&self) -> usize {
        self.bounds.len()
    }

    pub(super) fn entries(&self) -> usize {
        self.normals.nnz()
    }
}

impl Default for Backfitting {
    fn default() -> Self {
        Self { max_sweeps: 1000, tolerance: 1e-10, floor: 1e-6 }
    }
}

impl Solution {
    /// A solution whose rows have no basis.
    pub(super) fn plain(
        values: Points,
        freedom: Vec<f64>,
        iterations: usize,
        status: Status,
    ) -> Self {
        let coefficients = (0..values.count()).map(|row| values.at(row).to_vec()).collect();
        Self { values, coefficients, freedom, iterations, status }
    }
}
