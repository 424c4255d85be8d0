//! Symmetric matrices with a dense corner and a long diagonal, and their factors.
//!
//! The diagonal belongs to the factor with the most levels. Sweeping it out costs only `L p²` for
//! `L` levels and `p` other coordinates.

use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{MatMut, Par};

use crate::numeric::matrix::{by_columns, column_squares, product, scaled_columns, times};
use crate::numeric::panels::{self, PANEL};
use crate::numeric::vector::{add_scaled, dot};
use crate::{Error, Mat, Result, Watch};

/// The share by which a factor raises the diagonal. It is centred on the present estimate, so it
/// picks a short step among equal ones, and leaves no bias.
const RIDGE: f64 = 1e-12;

/// Its vectors have the dense coordinates first.
#[derive(Clone)]
pub struct Arrow {
    pub dense: Mat<f64>,
    /// A column for each level.
    pub cross: Mat<f64>,
    pub diagonal: Vec<f64>,
}

impl Arrow {
    pub fn without_levels(dense: Mat<f64>) -> Self {
        Self { cross: Mat::zeros(dense.nrows(), 0), dense, diagonal: Vec::new() }
    }

    pub fn zeros(size: usize, levels: usize) -> Self {
        Self {
            dense: Mat::zeros(size, size),
            cross: Mat::zeros(size, levels),
            diagonal: vec![0.0; levels],
        }
    }

    pub fn add_diagonal(&mut self, factor: f64, diagonal: &[f64]) {
        let (dense, levels) = diagonal.split_at(self.dense.nrows());
        dense.iter().enumerate().for_each(|(k, own)| self.dense[(k, k)] += factor * own);
        add_scaled(&mut self.diagonal, factor, levels);
    }

    pub fn whole_diagonal(&self) -> Vec<f64> {
        self.dense.diagonal().column_vector().iter().chain(&self.diagonal).copied().collect()
    }

    /// `v' A v`.
    pub fn square(&self, vector: &[f64]) -> f64 {
        let (dense, levels) = vector.split_at(self.dense.nrows());
        let own: f64 = levels.iter().zip(&self.diagonal).map(|(v, d)| d * v * v).sum();
        dot(dense, &times(self.dense.as_ref(), dense))
            + 2.0 * dot(dense, &times(self.cross.as_ref(), levels))
            + own
    }
}

/// The factors of a Gram matrix plus a diagonal.
pub struct Factor {
    /// That diagonal, with the ridge.
    pub added: Vec<f64>,
    pub ridge: f64,
    /// The Cholesky factor of the dense corner, once the levels are swept out.
    pub lower: Mat<f64>,
    /// Each level's diagonal entry, and its column over that.
    pub pivots: Vec<f64>,
    pub shares: Mat<f64>,
}

impl Factor {
    /// Raises the ridge until rounding no longer spoils the factor.
    pub fn new(gram: &Arrow, prior: &[f64], watch: &Watch) -> Result<Self> {
        let (size, diagonal) = (gram.dense.nrows(), gram.whole_diagonal());
        for ridge in (0..8).map(|attempt| RIDGE * 100_f64.powi(attempt)) {
            // The levels' pivots cannot cancel, and a ridge there would cap a random term's variance.
            let raise =
                |k: usize| prior[k] + if k < size { ridge * diagonal[k].abs() } else { 0.0 };
            let added: Vec<f64> = (0..prior.len()).map(|k| raise(k) + 1e-150).collect();
            let pivots: Vec<f64> = (size..added.len()).map(|k| diagonal[k] + added[k]).collect();
            let shares = scaled_columns(&gram.cross, |level| 1.0 / pivots[level]);
            let mut corner = gram.dense.clone();
            if !pivots.is_empty() {
                corner -= product(shares.as_ref(), gram.cross.transpose(), watch)?;
            }
            (0..size).for_each(|k| corner[(k, k)] += added[k]);
            match panels::cholesky(corner.as_ref(), watch) {
                Err(Error::NotPositiveDefinite) => continue,
                lower => return Ok(Self { added, ridge, lower: lower?, pivots, shares }),
            }
        }
        Err(Error::Numerical("the working weights are out of range"))
    }

    /// The first half of a solve: the dense part of the solution, in coordinates in which the matrix
    /// is the identity.
    pub fn whitened(&self, rhs: &[f64]) -> Vec<f64> {
        let size = self.lower.nrows();
        let mut own = rhs[..size].to_vec();
        add_scaled(&mut own, -1.0, &times(self.shares.as_ref(), &rhs[size..]));
        let column = MatMut::from_column_major_slice_mut(&mut own, size, 1);
        solve_lower_triangular_in_place(self.lower.as_ref(), column, Par::Seq);
        own
    }

    /// The second half: the dense part in its own coordinates, and the levels that are best for it.
    pub fn completed(&self, mut dense: Vec<f64>, rhs: &[f64]) -> Vec<f64> {
        let size = dense.len();
        let column = MatMut::from_column_major_slice_mut(&mut dense, size, 1);
        solve_upper_triangular_in_place(self.lower.transpose(), column, Par::Seq);
        let taken = times(self.shares.transpose(), &dense);
        dense.extend(taken.iter().enumerate().map(|(k, t)| rhs[size + k] / self.pivots[k] - t));
        dense
    }

    pub fn solve(&self, rhs: &[f64]) -> Vec<f64> {
        self.completed(self.whitened(rhs), rhs)
    }

    pub fn log_determinant(&self) -> f64 {
        let dense = (0..self.lower.nrows()).map(|k| 2.0 * self.lower[(k, k)].ln());
        dense.chain(self.pivots.iter().map(|pivot| pivot.ln())).sum()
    }

    /// The inverse of `lower`.
    pub fn whitener(&self, watch: &Watch) -> Result<Mat<f64>> {
        by_columns(self.lower.shape(), PANEL, watch, |start, own| {
            let mut own = own.get_mut(start.., ..);
            (0..own.ncols()).for_each(|j| own[(j, j)] = 1.0);
            solve_lower_triangular_in_place(self.lower.get(start.., start..), own, Par::Seq);
        })
    }

    pub fn inverse_diagonal(&self, whitener: &Mat<f64>, watch: &Watch) -> Result<Vec<f64>> {
        let levels = product(whitener.as_ref(), self.shares.as_ref(), watch)?;
        let levels =
            column_squares(&levels).zip(&self.pivots).map(|(own, pivot)| own + 1.0 / pivot);
        Ok(column_squares(whitener).chain(levels).collect())
    }

    /// The inverse, but for its entries between two levels.
    pub fn inverse(&self, watch: &Watch) -> Result<Arrow> {
        let whitener = self.whitener(watch)?;
        let dense = product(whitener.transpose(), whitener.as_ref(), watch)?;
        let cross = -product(dense.as_ref(), self.shares.as_ref(), watch)?;
        let diagonal = self.inverse_diagonal(&whitener, watch)?.split_off(dense.nrows());
        Ok(Arrow { dense, cross, diagonal })
    }

    /// The trace of the inverse times the Gram matrix, from the inverse's diagonal.
    pub fn edf(&self, inverse_diagonal: &[f64]) -> f64 {
        self.added.len() as f64 - dot(inverse_diagonal, &self.added)
    }
}

/// The inverse of a positive definite matrix.
pub fn invert(matrix: Mat<f64>, watch: &Watch) -> Result<Mat<f64>> {
    // This takes the factor's own ridge off again.
    let prior: Vec<f64> = (0..matrix.nrows()).map(|k| -RIDGE * matrix[(k, k)]).collect();
    Ok(Factor::new(&Arrow::without_levels(matrix), &prior, watch)?.inverse(watch)?.dense)
}

/// The multiplier at which the data and the penalty weigh alike on the middle coordinate.
pub fn balanced(information: &[f64], penalty: &[f64]) -> f64 {
    let penalised = information.iter().zip(penalty).filter(|pair| *pair.0 > 0.0 && *pair.1 > 0.0);
    let mut ratios: Vec<f64> = penalised.map(|(own, penalty)| own / penalty).collect();
    ratios.sort_unstable_by(f64::total_cmp);
    ratios.get(ratios.len() / 2).map_or(1.0, |middle| middle.max(1e-100))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_swept_inverse_is_that_of_the_whole_matrix() {
        let (size, levels, watch) = (140, 150, Watch::default());
        let design = Mat::from_fn(900, size + levels, |i, j| match j.checked_sub(size) {
            None => ((7 * i * i + 3 * j * j + i * j + 1) as f64).sin(),
            Some(level) => f64::from(i % levels == level),
        });
        let mut whole = design.transpose() * &design;
        let gram = Arrow {
            dense: whole.get(..size, ..size).to_owned(),
            cross: whole.get(..size, size..).to_owned(),
            diagonal: vec![6.0; levels],
        };
        let prior: Vec<f64> = (0..size + levels).map(|k| (k % 3) as f64).collect();
        let factor = Factor::new(&gram, &prior, &watch).unwrap();
        (0..size + levels).for_each(|k| whole[(k, k)] += factor.added[k]);
        let inverse = factor.inverse(&watch).unwrap();
        for k in [0, 133, size, size + 141] {
            let unit: Vec<f64> = (0..size + levels).map(|j| f64::from(j == k)).collect();
            let column = factor.solve(&unit);
            let back = times(whole.as_ref(), &column);
            assert!(back.iter().zip(&unit).all(|(a, b)| (a - b).abs() < 1e-12));
            assert!((inverse.whole_diagonal()[k] - column[k]).abs() < 1e-13);
            let own = k
                .checked_sub(size)
                .map_or_else(|| inverse.dense[(5, k)], |k| inverse.cross[(5, k)]);
            assert!((own - column[5]).abs() < 1e-13);
        }
    }
}
