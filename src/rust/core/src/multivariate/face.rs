//! What the constraints that bind leave of a regression: its degrees of freedom, and the directions
//! in which its coefficients can move.

use faer::{Mat, MatRef};

use crate::numeric::union_find::find_root;
use crate::qp::{Constraint, Kind, LeastSquares, Polyhedron};
use crate::{Result, Watch};

/// The directions along a face, as columns.
pub struct Directions {
    /// The design turns these into an orthonormal basis of all that it can reach. Times its own
    /// transpose, this is the coefficients' covariance under errors of variance 1.
    pub root: Mat<f64>,
    /// These change no fitted value.
    pub idle: Mat<f64>,
}

/// The directions that keep the equalities of a polyhedron.
pub fn directions(
    design: MatRef<f64>,
    polyhedron: &Polyhedron,
    watch: &Watch,
) -> Result<Directions> {
    let face = moves_along(polyhedron, |_, constraint| constraint.kind == Kind::Equality);
    let problem = LeastSquares::of(design.to_owned(), &face, watch)?;
    let idle = problem.idle_directions(watch)?;
    let idle = Mat::from_fn(design.ncols(), idle.len(), |i, k| idle[k][i]);
    Ok(Directions { root: problem.covariance_root(watch)?, idle })
}

/// The moves that change none of the chosen constraints.
fn moves_along(all: &Polyhedron, is_chosen: impl Fn(usize, Constraint) -> bool) -> Polyhedron {
    let mut face = Polyhedron::new(all.dim());
    for (_, constraint) in all.iter().enumerate().filter(|&(k, own)| is_chosen(k, own)) {
        face.push(constraint.terms.iter().copied(), 0.0, Kind::Equality);
    }
    face
}

/// The trace of the hat matrix where the constraints in `binding`, which ascends, hold as
/// equalities. The problem's design ends in a row for each of the `ridges`.
pub(super) fn hat_trace(
    problem: &LeastSquares,
    polyhedron: &Polyhedron,
    binding: &[usize],
    ridges: &[(usize, f64)],
    watch: &Watch,
) -> Result<f64> {
    let trace = |problem: &LeastSquares| {
        if ridges.is_empty() {
            return Ok(problem.rank() as f64);
        }
        let root = problem.covariance_root(watch)?;
        let leverages = ridges.iter().map(|&(i, entry)| (entry * root.row(i).norm_l2()).powi(2));
        Ok((problem.rank() as f64 - leverages.sum::<f64>()).max(0.0))
    };
    if binding.len() == polyhedron.equalities() {
        return trace(problem);
    }
    let face = moves_along(polyhedron, |k, _| binding.binary_search(&k).is_ok());
    trace(&LeastSquares::of(problem.design().to_owned(), &face, watch)?)
}

/// The two coefficients that a constraint compares, if that is all it does.
pub(super) fn compared(constraint: Constraint) -> Option<(usize, usize)> {
    match *constraint.terms {
        [(i, a), (j, b)] if a == -b && constraint.bound == 0.0 => Some((i, j)),
        _ => None,
    }
}

/// Makes coefficients that binding comparisons tie together equal to the last digit, and to a bound
/// that holds any of them. Otherwise rounding would break the order that the user asked for.
pub(super) fn equalise_ties(polyhedron: &Polyhedron, binding: &[usize], point: &mut [f64]) {
    let binds = polyhedron.iter().enumerate().filter(|(k, _)| binding.binary_search(k).is_ok());
    let mut parents: Vec<usize> = (0..point.len()).collect();
    for (i, j) in binds.clone().filter_map(|(_, constraint)| compared(constraint)) {
        let root = find_root(&mut parents, i);
        parents[root] = find_root(&mut parents, j);
    }
    for (_, constraint) in binds {
        if let &[(i, entry)] = constraint.terms {
            point[find_root(&mut parents, i)] = constraint.bound / entry + 0.0;
        }
    }
    for i in 0..point.len() {
        point[i] = point[find_root(&mut parents, i)];
    }
}
