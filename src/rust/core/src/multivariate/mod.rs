//! Multivariate least squares: minimise `‖Y − X B‖²` with each row of `B` constrained.
//!
//! A row may be a combination of a basis, `Z β`. The `m` entries of a row are its *values*, and
//! `β` its *coefficients*; without a basis the two are the same.
//!
//! This file splits a problem into the blocks that separate. `backfit.rs` takes those with unimodal
//! rows, and `exact.rs` chooses among the solvers for the rest. The quick ones work from `X'X` and
//! `X'Y`, and the careful ones from a QR of `X`. Every answer ends in `qp::check`.

mod backfit;
mod basis_row;
mod blocks;
mod by_column;
mod coupled;
mod exact;
mod face;
mod generalised;
mod increasing;
mod joint;
mod mode_search;
mod normal;
mod ordered_row;
mod orthogonal;
mod problem;
mod quadratic;
mod regression;
mod sparse;
mod sweep;

use blocks::{Block, ColumnBlocks};
pub use face::{Directions, directions};
use faer::Mat;
pub use generalised::{Generalised, Outcomes, maximise_likelihood};
use normal::Normal;
pub use orthogonal::orthogonal;
use problem::Answer;
pub use problem::{Backfitting, Data, Profile, Row, Solution};
pub use regression::{Regression, Regressions, Tally, regress};

use crate::numeric::matrix::times;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, largest_magnitude};
use crate::qp::check::Check;
use crate::qp::confirm_consistent;
pub use crate::qp::{Kind, Polyhedron, extents};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// With no more unknowns than this, one solve is quicker than a search for blocks of columns.
const LARGEST_UNSPLIT: usize = 40;

/// The optimum, or with `backfit` the result of backfitting. Unimodal rows are always backfitted,
/// from zero, since that problem is not convex.
pub fn solve(
    data: Data,
    rows: &[Row],
    backfit: bool,
    settings: Backfitting,
    watch: &Watch,
) -> Result<Solution> {
    let is_bounded =
        |row: &Row| row.nonnegative || row.profile != Profile::Free || row.linear.is_some();
    // Backfitting works on one row at a time, and so stays dense for longer.
    let width = data.y.ncols();
    let is_long =
        width > exact::LARGEST_DUAL && rows[0].linear.is_some() && exact::is_sparse(rows, width);
    let backfit =
        rows.iter().any(Row::is_unimodal) || backfit && !is_long && rows.iter().any(is_bounded);
    let solve = |data: Data, rows: &[Row]| {
        let normal = Normal::new(data, watch)?;
        if backfit {
            backfit::solve(&normal, rows, settings, watch)
        } else {
            by_columns(&normal, rows, watch)
        }
    };
    let answer = match blocks::of_rows(data.x) {
        None => solve(data, rows)?,
        Some(blocks) if blocks.len() == rows.len() && are_alike(rows, width) => {
            as_regressions(data, &blocks, &rows[0], watch)?
        }
        Some(blocks) => by_rows(data, rows, &blocks, solve, watch)?,
    };
    let Answer { values, coefficients, freedom, iterations, status } = answer;
    for (j, row) in rows.iter().enumerate() {
        if row.linear.is_some() && (j == 0 || !row.is_like(&rows[j - 1])) {
            let witness = if status.is_optimal() {
                largest_magnitude(&coefficients[j])
            } else {
                f64::INFINITY
            };
            confirm_consistent(&row.polyhedron(width), witness, watch)?;
        }
    }
    Ok(Solution { values, coefficients, freedom, iterations, status: status.verdict()? })
}

/// Whether the rows are all one small convex problem with general constraints.
fn are_alike(rows: &[Row], width: usize) -> bool {
    let first = &rows[0];
    first.linear.is_some()
        && !first.is_unimodal()
        && first.dim(width) <= LARGEST_UNSPLIT
        && rows.iter().all(|row| row.is_like(first))
}

/// Rows that share no observation, and are alike, are regressions on one design: their basis.
fn as_regressions(data: Data, blocks: &[Block], row: &Row, watch: &Watch) -> Result<Answer> {
    let width = data.y.ncols();
    let mut targets = Mat::zeros(width, blocks.len());
    for (j, block) in blocks.iter().enumerate() {
        let length = block.of(data.x).norm_l2();
        for &i in &block.rows {
            let share = data.x[(i, j)] / length / length;
            (0..width).for_each(|k| targets[(k, j)] += share * data.y[(i, k)]);
        }
    }
    let design = row.basis.map_or_else(|| Mat::identity(width, width), |basis| basis.to_owned());
    let polyhedron = row.polyhedron(width);
    let model =
        Regression { counts_aliased: true, ..Regression::plain(design.as_ref(), &polyhedron) };
    let found = regress(model, targets.as_ref(), watch)?;
    let coefficients: Vec<_> =
        found.coefficients.chunks(design.ncols()).map(<[f64]>::to_vec).collect();
    let values = coefficients.iter().flat_map(|own| times(design.as_ref(), own)).collect();
    let values = Points::from_flat(blocks.len(), width, values);
    Ok(Answer {
        values,
        coefficients,
        freedom: found.freedom,
        iterations: 1,
        status: found.tally.check,
    })
}

/// An answer of zeros, for blocks to fill in.
fn blank(rows: &[Row], width: usize) -> Answer {
    Answer {
        values: Points::from_fn(rows.len(), width, |_, _| 0.0),
        coefficients: rows.iter().map(|row| vec![0.0; row.dim(width)]).collect(),
        freedom: vec![0.0; rows.len()],
        iterations: 0,
        status: Check::default(),
    }
}

fn by_rows(
    data: Data,
    rows: &[Row],
    blocks: &[Block],
    solve: impl Fn(Data, &[Row]) -> Result<Answer> + Sync,
    watch: &Watch,
) -> Result<Answer> {
    let width = data.y.ncols();
    watch.reserve(8.0 * data.x.nrows() as f64 * (data.x.ncols() + width) as f64)?;
    let parts = parallel::map(blocks, |block| {
        // A row whose column of `X` is zero goes as near to zero as it may.
        let (x, y) = match block.rows.len() {
            0 => (Mat::identity(1, 1), Mat::zeros(1, width)),
            height => {
                (block.of(data.x), Mat::from_fn(height, width, |i, k| data.y[(block.rows[i], k)]))
            }
        };
        let rows: Vec<Row> = block.columns.iter().map(|&j| rows[j]).collect();
        solve(Data { x: x.as_ref(), y: y.as_ref(), gram: None }, &rows)
    });
    let mut whole = blank(rows, width);
    for (block, part) in blocks.iter().zip(parts) {
        let part = part?;
        for (k, (&j, coefficients)) in block.columns.iter().zip(part.coefficients).enumerate() {
            whole.values.at_mut(j).copy_from_slice(part.values.at(k));
            (whole.coefficients[j], whole.freedom[j]) = (coefficients, part.freedom[k]);
        }
        (whole.iterations, whole.status) =
            (whole.iterations.max(part.iterations), whole.status.join(part.status));
    }
    Ok(whole)
}

fn by_columns(normal: &Normal, rows: &[Row], watch: &Watch) -> Result<Answer> {
    let is_large = rows.len() * rows[0].dim(normal.width()) > LARGEST_UNSPLIT;
    let Some(split) = is_large.then(|| ColumnBlocks::new(rows, normal.width())).flatten() else {
        return exact::solve(normal, rows, watch);
    };
    normal.reduced(watch)?;
    let parts = parallel::map(split.blocks.iter().enumerate(), |(b, block)| {
        let basis = rows[0].basis.map(|basis| block.of(basis));
        let own = |j: usize| Row {
            basis: basis.as_ref().map(Mat::as_ref),
            linear: Some(split.constraints(j, b)),
            ..rows[j]
        };
        exact::solve(
            &normal.select(&block.rows, watch)?,
            &(0..rows.len()).map(own).collect::<Vec<_>>(),
            watch,
        )
    });
    let mut whole = blank(rows, normal.width());
    for (block, part) in split.blocks.iter().zip(parts) {
        let part = part?;
        for j in 0..rows.len() {
            block
                .rows
                .iter()
                .zip(part.values.at(j))
                .for_each(|(&i, &value)| whole.values.at_mut(j)[i] = value);
            block
                .columns
                .iter()
                .zip(&part.coefficients[j])
                .for_each(|(&k, &value)| whole.coefficients[j][k] = value);
        }
        add_scaled(&mut whole.freedom, 1.0, &part.freedom);
        (whole.iterations, whole.status) =
            (whole.iterations.max(part.iterations), whole.status.join(part.status));
    }
    Ok(whole)
}
