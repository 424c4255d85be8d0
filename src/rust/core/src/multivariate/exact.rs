//! The optimum of a convex problem: the quickest solver that suits it, and a more careful one
//! whenever the check is not satisfied. A unimodal row counts as convex, as `Row::slopes` says.

use super::joint::Joint;
use super::normal::Normal;
use super::problem::{Answer, Profile, Row};
use super::{by_column, coupled, increasing, sparse};
use crate::qp::Polyhedron;
use crate::{Result, Watch};

/// With more unknowns than these, the sparse solver is quicker than the dual active set, and than
/// the primal one.
pub const LARGEST_DUAL: usize = 500;
const LARGEST_PRIMAL: usize = 150;
/// With more unknowns than this, the primal active set is no help to the sparse solver.
const LARGEST_RESCUE: usize = 1500;

/// Whether the rows have no basis, and their constraints few entries.
pub fn is_sparse(rows: &[Row], width: usize) -> bool {
    let entries: usize = rows.iter().filter_map(|row| row.linear).map(Polyhedron::entries).sum();
    rows.iter().all(|row| row.basis.is_none()) && entries <= rows.len() * width.pow(2) / 8
}

pub fn solve(normal: &Normal, rows: &[Row], watch: &Watch) -> Result<Answer> {
    let is_ordered = rows.iter().all(Row::is_ordered);
    let is_sharp = |answer: &Answer| answer.status.is_sharp();
    if is_ordered && rows.iter().all(|row| row.profile == Profile::Free) {
        let quick = by_column::solve_quickly(normal, rows, watch)?.filter(is_sharp);
        return quick.map_or_else(|| by_column::solve_carefully(normal, rows, watch), Ok);
    }
    let is_chain = |row: &Row| {
        let (top, fall) = row.slopes(normal.width());
        !row.periodic && top == fall
    };
    let mut best = None;
    if is_ordered && rows.iter().all(is_chain) && normal.is_faithful(watch)? {
        match increasing::solve(normal, rows, watch)? {
            answer if is_sharp(&answer) => return Ok(answer),
            answer => best = Some(answer),
        }
    }
    let joint = Joint::new(normal, rows, watch)?;
    let (dim, is_sparse) = (joint.dim(), is_sparse(rows, normal.width()));
    let keep_better = |best: Option<Answer>, next: Answer| {
        best.filter(|best| !next.status.is_no_worse_than(&best.status)).unwrap_or(next)
    };
    // A large problem is not worth a slower solver for the last digits alone.
    let will_do =
        |answer: &Answer| is_sharp(answer) || dim > LARGEST_DUAL && answer.status.is_optimal();
    if best.is_none()
        && !(is_sparse && dim > if is_ordered { LARGEST_PRIMAL } else { LARGEST_DUAL })
    {
        best = coupled::solve(&joint, watch)?;
    }
    if let Some(answer) = best.take_if(|answer| will_do(answer)) {
        return Ok(answer);
    }
    if is_sparse && dim > LARGEST_PRIMAL {
        let answer = keep_better(best, sparse::solve(&joint, watch)?);
        if answer.status.is_optimal() || dim > LARGEST_RESCUE {
            return Ok(answer);
        }
        best = Some(answer);
    }
    Ok(keep_better(best, joint.solve_densely(watch)?))
}
