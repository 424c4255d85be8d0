//! Whether constraints contradict each other, settled without the data.
//!
//! A point that is large beside the bounds can meet contradictory constraints to within its own
//! rounding, so meeting them proves nothing there.

use faer::fx128 as Wide;

use super::polyhedron::{Constraint, Polyhedron};
use super::precise::{PreciseProgram, STARTS};
use super::tableau::Tableau;
use crate::numeric::pivoted_qr::binary_unit;
use crate::{Result, Watch};

/// A point that meets the constraints is proof enough if it is within this many times their reach.
const MODEST: f64 = 100.0;
/// More sparse constraints than this, besides bounds, are too many for a tableau.
const LARGEST_TABLEAU: usize = 300;

/// Fails if the constraints are proved inconsistent. `witness` is the largest magnitude in a point
/// that is known to meet them, or infinite.
pub fn confirm_consistent(polyhedron: &Polyhedron, witness: f64, watch: &Watch) -> Result<()> {
    let unit = |c: Constraint| binary_unit(c.largest_entry());
    let reaches = polyhedron.iter().filter(|c| !c.allows_zero()).map(|c| c.bound.abs() / unit(c));
    if reaches.clone().all(|reach| witness <= MODEST * reach) {
        return Ok(());
    }
    let dim = polyhedron.dim();
    let general = polyhedron.iter().filter(|constraint| constraint.terms.len() > 1).count();
    if general.min(dim) <= LARGEST_TABLEAU || 8 * polyhedron.entries() > dim * dim {
        return Tableau::new(polyhedron, &vec![1.0; dim], watch)?.make_feasible(watch);
    }
    // The nearest point to zero.
    let (size, mut standard) = (binary_unit(reaches.fold(0.0, f64::max)), Polyhedron::new(dim));
    for c in polyhedron.iter() {
        let unit = unit(c);
        standard.push(
            c.terms.iter().map(|&(i, entry)| (i, entry / unit)),
            c.bound / unit / size,
            c.kind,
        );
    }
    let identity = (0..dim).map(|i| (i, i, Wide::ONE)).collect();
    let mut program =
        PreciseProgram::new(identity, vec![Wide::ZERO; dim], &standard, (1.0, false), watch)?;
    program.follow_path(STARTS[0], watch).map(drop)
}
