//! The linear columns, made orthonormal so that the normal equations do not square their condition.

use std::ops::Range;

use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, MatRef, Par};

use super::problem::Problem;
use crate::numeric::panels;
use crate::numeric::vector::{add_scaled, dot, norm, positive_or_one};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A column this close to the span of the earlier ones, relative to its length, is aliased.
const ALIASED: f64 = 1e-11;
/// A column takes part in a dependency if it supplies this share of the dependent one's length.
const TAKES_PART: f64 = 1e-6;

pub struct Linear {
    /// The number of columns that are not aliased.
    pub rank: usize,
    /// The orthonormal columns, row by row.
    rows: Vec<f64>,
    /// The columns that are not aliased, and the triangle that makes them of the orthonormal ones.
    pub kept: Vec<usize>,
    triangle: Mat<f64>,
    /// What each column was divided by.
    units: Vec<f64>,
}

/// How some other vectors lie to the linear columns.
pub struct Projections {
    /// The coordinates of the constant 1, and those of the first guess at the linear predictor.
    pub constant: Vec<f64>,
    pub guess: Vec<f64>,
    /// For each shaped predictor that the linear columns and the earlier predictors span, all that
    /// take part. The predictors are numbered after the linear columns.
    pub dependencies: Vec<Vec<usize>>,
}

/// An orthonormal basis that grows by Gram and Schmidt's method, in the order of its columns.
#[derive(Default)]
struct Span {
    directions: Vec<Vec<f64>>,
    columns: Vec<usize>,
    coordinates: Vec<Vec<f64>>,
}

impl Span {
    /// A vector's coordinates, and what is left of it.
    fn split(&self, mut rest: Vec<f64>) -> (Vec<f64>, Vec<f64>) {
        let mut coordinates = vec![0.0; self.directions.len()];
        for _ in 0..2 {
            for (direction, coordinate) in self.directions.iter().zip(&mut coordinates) {
                let part = dot(direction, &rest);
                add_scaled(&mut rest, -part, direction);
                *coordinate += part;
            }
        }
        (coordinates, rest)
    }

    /// Takes in a column, or returns its coordinates if it adds nothing.
    fn extend(&mut self, column: usize, vector: Vec<f64>) -> Option<Vec<f64>> {
        let length = norm(&vector);
        let (mut coordinates, rest) = self.split(vector);
        let distance = norm(&rest);
        if distance <= ALIASED * length {
            return Some(coordinates);
        }
        coordinates.push(distance);
        self.directions.push(rest.iter().map(|entry| entry / distance).collect());
        self.columns.push(column);
        self.coordinates.push(coordinates);
        None
    }

    fn triangle(&self) -> Mat<f64> {
        let size = self.columns.len();
        Mat::from_fn(size, size, |i, j| self.coordinates[j].get(i).copied().unwrap_or(0.0))
    }

    /// The columns that it takes to make the vector with these coordinates.
    fn sources(&self, mut coordinates: Vec<f64>) -> impl Iterator<Item = usize> {
        let least = TAKES_PART * norm(&coordinates);
        back_substitute(self.triangle().as_ref(), &mut coordinates);
        (0..self.columns.len())
            .filter(move |&j| coordinates[j].abs() * norm(&self.coordinates[j]) > least)
            .map(|j| self.columns[j])
    }
}

fn back_substitute(triangle: MatRef<f64>, rhs: &mut [f64]) {
    let rhs = MatMut::from_column_major_slice_mut(rhs, triangle.nrows(), 1);
    solve_upper_triangular_in_place(triangle, rhs, Par::Seq);
}

/// The triangle of a tall matrix's QR factors, from those of its blocks of rows.
fn condensed(
    count: usize,
    width: usize,
    block: impl Fn(Range<usize>) -> Mat<f64> + Sync + Send,
    watch: &Watch,
) -> Result<Mat<f64>> {
    let mut parts = parallel::gather(count, 4096.max(8 * width), watch, |rows| {
        Ok(vec![panels::triangle(block(rows), watch)?])
    })?;
    while parts.len() > 1 {
        parts = parallel::gather(parts.len(), 8, watch, |group| {
            let rows: Vec<_> = parts[group].iter().flat_map(Mat::row_iter).collect();
            Ok(vec![panels::triangle(Mat::from_fn(rows.len(), width, |i, j| rows[i][j]), watch)?])
        })?;
    }
    Ok(parts.remove(0))
}

impl Linear {
    /// Orthonormal under `weights`. A column that the earlier ones span is left out, as in `glm()`.
    pub fn new(
        problem: &Problem,
        weights: &[f64],
        guess: impl Fn(usize) -> f64 + Sync + Send,
        watch: &Watch,
    ) -> Result<(Self, Projections)> {
        let (count, width) = (weights.len(), problem.linear.ncols());
        let predictors = width..width + problem.terms.len();
        let entry = |i: usize, j: usize| match j.checked_sub(width) {
            None => problem.linear[(i, j)],
            Some(k) => problem.terms[k].x[i] - problem.terms[k].x[0],
        };
        let units: Vec<f64> = parallel::map(0..predictors.end, |j| {
            positive_or_one((0..count).fold(0.0, |most, i| entry(i, j).abs().max(most)))
        });
        // The linear columns, the shaped predictors, the constant and the guess.
        let block = |rows: Range<usize>| {
            let roots: Vec<f64> = weights[rows.clone()].iter().map(|w| w.sqrt()).collect();
            Mat::from_fn(rows.len(), predictors.end + 2, |i, j| {
                roots[i]
                    * match j.checked_sub(predictors.end) {
                        None => entry(rows.start + i, j) / units[j],
                        Some(0) => 1.0,
                        Some(_) => guess(rows.start + i),
                    }
            })
        };
        let small = condensed(count, predictors.end + 2, block, watch)?;
        let column = |j: usize| small.col(j).iter().copied().collect::<Vec<f64>>();

        let mut span = Span::default();
        for j in 0..width {
            watch.check()?;
            span.extend(j, column(j));
        }
        let (kept, triangle) = (span.columns.clone(), span.triangle());
        let [constant, guess] = [0, 1].map(|k| span.split(column(predictors.end + k)).0);
        let dependencies = predictors
            .filter_map(|j| {
                let coordinates = span.extend(j, column(j))?;
                Some(span.sources(coordinates).chain([j]).collect())
            })
            .collect();

        let rank = kept.len();
        let mut rows = vec![0.0; count * rank];
        let blocks = rows.chunks_mut(2048 * rank.max(1)).zip(parallel::pieces(count, 2048));
        let filled = parallel::map(blocks, |(block, own)| {
            for (row, i) in block.chunks_mut(rank).zip(own.clone()) {
                row.iter_mut().zip(&kept).for_each(|(cell, &j)| *cell = entry(i, j) / units[j]);
            }
            let block = MatMut::from_column_major_slice_mut(block, rank, own.len());
            solve_lower_triangular_in_place(triangle.transpose(), block, Par::Seq);
            watch.check()
        });
        filled.into_iter().collect::<Result<()>>()?;
        let linear = Self { rank, rows, kept, triangle, units: units[..width].to_vec() };
        Ok((linear, Projections { constant, guess, dependencies }))
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.rows[row * self.rank..][..self.rank]
    }

    pub fn rows(&self, rows: Range<usize>) -> MatRef<'_, f64> {
        let entries = &self.rows[rows.start * self.rank..rows.end * self.rank];
        MatRef::from_row_major_slice(entries, rows.len(), self.rank)
    }

    /// The matrix that turns the caller's columns into the orthonormal ones.
    pub fn map(&self) -> Mat<f64> {
        let mut inverse = Mat::identity(self.rank, self.rank);
        solve_upper_triangular_in_place(self.triangle.as_ref(), inverse.as_mut(), Par::Seq);
        Mat::from_fn(self.units.len(), self.rank, |j, k| {
            self.kept.binary_search(&j).map_or(0.0, |i| inverse[(i, k)] / self.units[j])
        })
    }

    /// The coefficients of the caller's columns, from coordinates that begin with the linear ones.
    pub fn coefficients(&self, coordinates: &[f64]) -> Vec<Option<f64>> {
        let mut own = coordinates[..self.rank].to_vec();
        back_substitute(self.triangle.as_ref(), &mut own);
        let mut all = vec![None; self.units.len()];
        self.kept.iter().zip(own).for_each(|(&j, value)| all[j] = Some(value / self.units[j]));
        all
    }
}
