//! Signs, zeros and periodicity, under which each column of `B` is a small problem of its own.
//!
//! All rows must agree on `nonnegative` and `periodic`.

use std::collections::BTreeMap;

use super::normal::{Normal, Reduced};
use super::ordered_row::{OrderedRow, conclude};
use super::problem::{Answer, Row};
use crate::numeric::matrix::product;
use crate::numeric::points::Points;
use crate::qp::check::Check;
use crate::qp::{Kind, LeastSquares, Nonnegative, Polyhedron, Sign};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// The solver for signs cannot be interrupted, and with more of them than this may take a second.
const MOST_SIGNS: usize = 600;

/// The column that this one is tied to, or itself. The two are one problem, with the mean response.
fn twin(code: &Row, column: usize, width: usize) -> usize {
    let is_end = column == 0 || column + 1 == width;
    if code.periodic && is_end { width - 1 - column } else { column }
}

fn sign(row: &Row, column: usize, width: usize) -> Sign {
    match [column, twin(row, column, width)].iter().any(|&i| OrderedRow(row).is_pinned(i)) {
        true => Sign::Pinned,
        false if row.nonnegative => Sign::Nonnegative,
        false => Sign::Free,
    }
}

/// From the normal equations, if they can be trusted.
pub fn solve_quickly(normal: &Normal, rows: &[Row], watch: &Watch) -> Result<Option<Answer>> {
    let Some(whitening) = &normal.whitening else { return Ok(None) };
    let (count, width, code) = (rows.len(), normal.width(), &rows[0]);
    let side = |j: usize, i: usize| {
        0.5 * (normal.cross.at(j)[i] + normal.cross.at(j)[twin(code, i, width)])
    };
    let values = if code.nonnegative {
        if count > MOST_SIGNS {
            return Ok(None);
        }
        let gram: Vec<f64> =
            (0..count).flat_map(|j| normal.gram.col_as_slice(j)).copied().collect();
        let columns =
            parallel::gather(width, (1_usize << 18).div_ceil(count.pow(3)), watch, |columns| {
                let mut values = vec![0.0; count * columns.len()];
                let (mut solver, mut sides, mut signs) = (Nonnegative::default(), vec![], vec![]);
                for (i, solution) in columns.zip(values.chunks_mut(count)) {
                    sides.splice(.., (0..count).map(|j| side(j, i)));
                    signs.splice(.., rows.iter().map(|row| sign(row, i, width)));
                    solver.solve(&gram, &sides, &signs, solution);
                }
                Ok(values)
            })?;
        Points::from_fn(count, width, |j, i| columns[i * count + j])
    } else if rows.iter().all(|row| row.support.is_none()) {
        let (root, sides) =
            (whitening.inverse_root.as_ref(), faer::Mat::from_fn(count, width, side));
        let whitened = product(root.transpose(), sides.as_ref(), watch)?;
        let values = product(root, whitened.as_ref(), watch)?;
        Points::from_fn(count, width, |j, i| values[(j, i.min(twin(code, i, width)))])
    } else {
        return Ok(None);
    };
    conclude(normal, rows, values, 1, None, watch).map(Some)
}

/// From the QR of `X`, with one more factorisation for each pattern of zeros.
pub fn solve_carefully(normal: &Normal, rows: &[Row], watch: &Watch) -> Result<Answer> {
    let Reduced { factor, response } = normal.reduced(watch)?;
    let (count, width) = (rows.len(), normal.width());
    let mut patterns: BTreeMap<Vec<Sign>, Vec<usize>> = BTreeMap::new();
    for i in 0..width {
        patterns.entry(rows.iter().map(|row| sign(row, i, width)).collect()).or_default().push(i);
    }
    let (mut values, mut check) = (normal.zeros(), Check::default());
    for (signs, columns) in patterns {
        let mut polyhedron = Polyhedron::new(count);
        for (j, &sign) in signs.iter().enumerate().filter(|pair| *pair.1 != Sign::Free) {
            polyhedron.push(
                [(j, 1.0)],
                0.0,
                if sign == Sign::Pinned { Kind::Equality } else { Kind::Inequality },
            );
        }
        let problem =
            LeastSquares::new(factor.root.clone(), factor.magnitudes.clone(), &polyhedron, watch)?;
        let answers = parallel::gather(columns.len(), 16, watch, |piece| {
            let mut fit = problem.new_fit();
            let solve = |&i: &usize| {
                let pair = response
                    .col_as_slice(i)
                    .iter()
                    .zip(response.col_as_slice(twin(&rows[0], i, width)));
                let side: Vec<f64> = pair.map(|(a, b)| 0.5 * (a + b)).collect();
                problem.solve(&side, &mut fit, watch).map(|check| (fit.point.clone(), check))
            };
            columns[piece].iter().map(solve).collect()
        })?;
        for (i, (point, own)) in columns.into_iter().zip(answers) {
            point.into_iter().enumerate().for_each(|(j, value)| values.at_mut(j)[i] = value);
            check = check.join(own);
        }
    }
    conclude(normal, rows, values, 1, Some(check), watch)
}
