//! Multivariate least squares: minimise `‖Y − X B‖²` with each row of `B` constrained.
//!
//! A row may be a combination of a basis, `Z β`. The `m` entries of a row are its *values*, and
//! `β` its *coefficients*; without a basis the two are the same. Everything is computed from `X'X`
//! and `X'Y`, and their Kronecker product with the basis is never formed densely.

mod backfit;
mod basis_row;
mod by_column;
mod coupled;
mod increasing;
mod mode_search;
mod ordered_row;
mod orthogonal;
mod problem;
mod sparse;
mod whitening;

use basis_row::BasisRow;
use ordered_row::OrderedRow;
pub use orthogonal::orthogonal;
pub use problem::{Backfitting, Linear, Normal, Profile, Row, Solution};

use crate::{Result, Status, Watch};

/// The optimum, or with `backfit` the result of backfitting. Unimodal rows are always backfitted,
/// from zero, since that problem is not convex.
pub fn solve(
    normal: &Normal,
    rows: &[Row],
    backfit: bool,
    settings: Backfitting,
    watch: &Watch,
) -> Result<Solution> {
    let mut solution = by_structure(normal, rows, backfit, settings, watch)?;
    if normal.has_lost_rank {
        solution.status = Status::LostRank;
    }
    Ok(solution)
}

fn by_structure(
    normal: &Normal,
    rows: &[Row],
    backfit: bool,
    settings: Backfitting,
    watch: &Watch,
) -> Result<Solution> {
    let any = |property: fn(&Row) -> bool| rows.iter().any(property);
    let is_bounded =
        any(|row| row.nonnegative || row.profile != Profile::Free || row.linear.is_some());
    let backfit =
        backfit && is_bounded || any(|row| matches!(row.profile, Profile::Unimodal { .. }));
    if !any(|row| row.basis.is_some() || row.linear.is_some()) {
        let mut ordered: Vec<OrderedRow> = rows.iter().map(OrderedRow).collect();
        return if backfit {
            backfit::run(normal, &mut ordered, settings, watch)
        } else if any(|row| row.profile == Profile::Increasing) {
            increasing::solve(normal, &mut ordered, watch)
        } else {
            by_column::solve(normal, &ordered, watch)
        };
    }
    if sparse::suits(normal, rows, backfit) {
        return sparse::solve(normal, rows, watch);
    }
    let mut spanned = BasisRow::all(rows, normal.width(), watch)?;
    if backfit {
        backfit::run(normal, &mut spanned, settings, watch)
    } else {
        coupled::solve(normal, &spanned, watch)
    }
}
