//! The Gram matrix of a face: dense while it is small, and sparse when nearly every site is a knot.

use std::f64::consts::LN_10;
use std::ops::Range;

use faer::linalg::solvers::{Llt, Solve};
use faer::{MatMut, MatRef, Side};
use sprs::{CsMat, TriMat};

use super::term::Blend;
use crate::numeric::sparse_cholesky::{Factor, Ordering, Upper};
use crate::numeric::vector::{add_scaled, dot};
use crate::qp::multiply;
use crate::{Error, Result, Watch};

/// The share by which the diagonal is raised. Terms that cannot be told apart make the matrix
/// singular; this picks a short step among the equal ones, and later rounds undo its bias.
pub const RIDGE: f64 = 1e-12;

/// The normal equations for a move from some point of a face.
pub trait Equations {
    /// The best move.
    fn solve(&self, watch: &Watch) -> Result<Vec<f64>>;

    /// The best move after `shift`, within the smaller face of `kept` coefficients from which
    /// `blends` leads to this one.
    fn solve_on(
        &self,
        blends: &[Blend],
        kept: usize,
        shift: &[f64],
        watch: &Watch,
    ) -> Result<Vec<f64>>;

    /// How far the deviance falls over a move, to second order.
    fn gain(&self, shift: &[f64]) -> f64;
}

/// The equations in double precision.
pub struct Plain {
    pub gram: Gram,
    pub rhs: Vec<f64>,
}

/// A symmetric matrix, with both of its triangles.
#[derive(Clone)]
pub enum Gram {
    Dense { size: usize, entries: Vec<f64> },
    Sparse(CsMat<f64>),
}

enum Cholesky {
    Dense(Llt<f64>),
    Sparse(Factor),
}

/// The transpose of `blends`, which leads from a face of `size` coefficients, times `vector`.
pub fn contracted(blends: &[Blend], vector: &[f64], size: usize) -> Vec<f64> {
    let mut sums = vec![0.0; size];
    for (blend, entry) in blends.iter().zip(vector) {
        blend.parts().for_each(|(k, weight)| sums[k] += weight * entry);
    }
    sums
}

/// The heaviest coefficient of each span.
pub fn anchors(diagonal: &[f64], spans: Vec<Range<usize>>) -> impl Iterator<Item = usize> {
    spans.into_iter().filter_map(|span| span.max_by(|&a, &b| diagonal[a].total_cmp(&diagonal[b])))
}

impl Equations for Plain {
    fn solve(&self, watch: &Watch) -> Result<Vec<f64>> {
        self.gram.clone().solve(self.rhs.clone(), watch)
    }

    fn solve_on(
        &self,
        blends: &[Blend],
        kept: usize,
        shift: &[f64],
        watch: &Watch,
    ) -> Result<Vec<f64>> {
        let mut rhs = self.rhs.clone();
        add_scaled(&mut rhs, -1.0, &self.gram.times(shift));
        self.gram.restricted(blends, kept).solve(contracted(blends, &rhs, kept), watch)
    }

    fn gain(&self, shift: &[f64]) -> f64 {
        2.0 * dot(&self.rhs, shift) - dot(&self.gram.times(shift), shift)
    }
}

impl Gram {
    fn diagonal(&self) -> Vec<f64> {
        match self {
            Self::Dense { size, entries } => entries.iter().step_by(size + 1).copied().collect(),
            Self::Sparse(matrix) => (0..matrix.rows()).map(|k| matrix[[k, k]]).collect(),
        }
    }

    /// Multiplies diagonal entry `k` by `1 + share(k)`.
    fn raise_diagonal(&mut self, share: impl Fn(usize) -> f64) {
        let raise = |k: usize, entry: &mut f64| *entry += share(k) * *entry + f64::MIN_POSITIVE;
        match self {
            Self::Dense { size, entries } => {
                entries.iter_mut().step_by(*size + 1).enumerate().for_each(|(k, e)| raise(k, e));
            }
            Self::Sparse(matrix) => (0..matrix.rows()).for_each(|k| raise(k, &mut matrix[[k, k]])),
        }
    }

    /// Adds the ridge, and a penalty on moving the heaviest coefficient of each span. A span that
    /// can trade a constant with the rest avoids that penalty at no cost, and so loses that
    /// freedom.
    pub fn anchor(&mut self, spans: Vec<Range<usize>>) {
        let diagonal = self.diagonal();
        let mut shares = vec![RIDGE; diagonal.len()];
        anchors(&diagonal, spans).for_each(|k| shares[k] = 1.0);
        self.raise_diagonal(|k| shares[k]);
    }

    fn times(&self, vector: &[f64]) -> Vec<f64> {
        match self {
            Self::Dense { size, entries } => {
                (0..*size).map(|i| dot(&entries[i * size..][..*size], vector)).collect()
            }
            Self::Sparse(matrix) => multiply(matrix, vector),
        }
    }

    /// The matrix of the smaller face, with `kept` coefficients, from which `blends` leads to this
    /// one.
    pub fn restricted(&self, blends: &[Blend], kept: usize) -> Self {
        match self {
            Self::Dense { size, entries: all } => {
                let mut tall = vec![0.0; kept * size];
                for (i, blend) in blends.iter().enumerate() {
                    for (k, weight) in blend.parts() {
                        add_scaled(&mut tall[k * size..][..*size], weight, &all[i * size..]);
                    }
                }
                // Blending the rows of the transpose finishes the product, which is symmetric.
                let tall = MatRef::from_row_major_slice(&tall, kept, *size).to_owned();
                let mut entries = vec![0.0; kept * kept];
                for (i, blend) in blends.iter().enumerate() {
                    for (k, weight) in blend.parts() {
                        add_scaled(&mut entries[k * kept..][..kept], weight, tall.col_as_slice(i));
                    }
                }
                Self::Dense { size: kept, entries }
            }
            Self::Sparse(matrix) => {
                let mut map = TriMat::new((blends.len(), kept));
                for (i, blend) in blends.iter().enumerate() {
                    blend.parts().for_each(|(k, weight)| map.add_triplet(i, k, weight));
                }
                let map: CsMat<f64> = map.to_csr();
                Self::Sparse(&map.transpose_view().to_csr() * &(matrix * &map))
            }
        }
    }

    /// Raises the ridge until rounding no longer spoils the factor.
    fn factor(&mut self, watch: &Watch) -> Result<Cholesky> {
        for attempt in 1..=6 {
            match self.try_factor(watch) {
                Err(Error::NotPositiveDefinite) => {
                    self.raise_diagonal(|_| RIDGE * 30_f64.powi(attempt));
                }
                outcome => return outcome,
            }
        }
        Err(Error::Numerical("the working weights are out of range"))
    }

    fn try_factor(&self, watch: &Watch) -> Result<Cholesky> {
        watch.check()?;
        match self {
            Self::Dense { size, entries } => MatRef::from_column_major_slice(entries, *size, *size)
                .llt(Side::Lower)
                .map(Cholesky::Dense)
                .map_err(|_| Error::NotPositiveDefinite),
            Self::Sparse(matrix) => {
                let mut upper = Upper::default();
                for (k, line) in matrix.outer_iterator().enumerate() {
                    let own =
                        line.indices().iter().zip(line.data()).take_while(|cell| *cell.0 <= k);
                    upper.push_column(own.map(|(&row, &entry)| (row as u32, entry)));
                }
                let ordering = Ordering::minimum_degree(&upper)?;
                watch.reserve(20.0 * ordering.fill + 64.0 * matrix.nnz() as f64)?;
                let mut factor = Factor::default();
                factor.lay_out(&upper, ordering)?;
                factor.compute(&upper, watch)?;
                Ok(Cholesky::Sparse(factor))
            }
        }
    }

    fn solve(mut self, mut rhs: Vec<f64>, watch: &Watch) -> Result<Vec<f64>> {
        let size = rhs.len();
        match self.factor(watch)? {
            Cholesky::Dense(factor) => {
                factor.solve_in_place(MatMut::from_column_major_slice_mut(&mut rhs, size, 1));
            }
            Cholesky::Sparse(factor) => factor.solve(&mut rhs),
        }
        Ok(rhs)
    }

    /// The rank, to which each anchor has added one. A tenfold ridge multiplies the determinant by
    /// ten for each dimension that the matrix lacks, and leaves it alone for the others.
    pub fn rank(mut self, watch: &Watch) -> Result<usize> {
        let mut log_determinant = |share: f64| {
            self.raise_diagonal(|_| share);
            self.factor(watch).map(|factor| match factor {
                Cholesky::Dense(factor) => {
                    factor.L().diagonal().column_vector().iter().map(|root| 2.0 * root.ln()).sum()
                }
                Cholesky::Sparse(factor) => factor.log_determinant(),
            })
        };
        let (low, high) = (log_determinant(9.0 * RIDGE)?, log_determinant(90.0 * RIDGE)?);
        Ok(self.diagonal().len().saturating_sub(((high - low) / LN_10).round() as usize))
    }
}
