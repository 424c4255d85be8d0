//! A unit's program by Clarabel, for when both simplex methods' answers fail their checks.

use sprs::{CsMat, TriMat};

use super::program::Program;
use super::technology::Mixture;
use crate::numeric::points::Points;
use crate::numeric::vector::{dot, largest_magnitude};
use crate::qp::SparseProgram;
use crate::{Error, Result, Status, Watch};

/// An interior point never quite reaches a vertex. What is this near one is put on it.
const NEAR: f64 = 1e-8;

pub fn solve(
    program: &Program,
    units: &Points,
    barred: Option<usize>,
    watch: &Watch,
) -> Result<Option<Mixture>> {
    let rows = program.rows();
    let peers: Vec<usize> = (0..units.count()).filter(|&j| Some(j) != barred).collect();
    let columns = Points::from_fn(peers.len(), rows, |j, i| program.entry(units.at(peers[j]), i));
    let sizes: Vec<f64> = (0..peers.len()).map(|j| largest_magnitude(columns.at(j))).collect();
    // The variables are the weights times `sizes`, then `θ`. The rows are reversed, to put an
    // equality first, and signs and a ceiling on `θ` follow them.
    let count = peers.len() + 1;
    let minimise = |linear: Vec<f64>, ceiling: Option<f64>| {
        let mut normals = TriMat::new((rows + count + usize::from(ceiling.is_some()), count));
        for (row, i) in (0..rows).rev().enumerate() {
            for (j, size) in sizes.iter().enumerate() {
                normals.add_triplet(row, j, -columns.at(j)[i] / size);
            }
            normals.add_triplet(row, count - 1, -program.radial[i]);
        }
        (0..count).for_each(|j| normals.add_triplet(rows + j, j, 1.0));
        let mut bounds: Vec<f64> = program.sides.iter().rev().map(|side| -side).collect();
        bounds.resize(rows + count, 0.0);
        if let Some(ceiling) = ceiling {
            normals.add_triplet(rows + count, count - 1, -1.0);
            bounds.push(-ceiling);
        }
        let (hessian, normals) = (CsMat::zero((count, count)), normals.to_csr());
        let equalities = usize::from(program.equality.is_some());
        SparseProgram { hessian, linear, normals, bounds, equalities }.solve(1e-12, NEAR, watch)
    };
    let first = match minimise((0..count).map(|j| f64::from(j == count - 1)).collect(), None) {
        Err(Error::Infeasible) => return Ok(None),
        found => found?,
    };
    if first.status != Status::Optimal {
        return Err(Error::Numerical("a unit's linear program is too badly scaled"));
    }
    let theta = first.point[count - 1];
    let unit = largest_magnitude(&program.worths);
    let costs =
        sizes.iter().enumerate().map(|(j, size)| dot(columns.at(j), &program.worths) / size);
    let costs = costs.chain([0.0]).map(|cost| cost / unit).collect();
    let point = match minimise(costs, Some(theta * (1.0 + 1e-11))) {
        Ok(second) if second.status == Status::Optimal => second.point,
        Err(Error::Interrupted) => return Err(Error::Interrupted),
        _ => return Err(Error::Numerical("a unit's slacks are too badly scaled")),
    };
    let used = (0..peers.len()).filter(|&j| point[j] > NEAR);
    let weights: Vec<_> = used.map(|j| (peers[j], point[j] / sizes[j])).collect();
    // Clarabel's tolerance is relative to its largest variable.
    if !program.is_met(theta, &weights, |j, i| program.entry(units.at(j), i), 100.0 * NEAR) {
        return Err(Error::Numerical("a unit's peers are too badly scaled"));
    }
    let mut mixture = program.mixture(theta, weights);
    if (mixture.efficiency - 1.0).abs() < NEAR {
        mixture.efficiency = 1.0;
    }
    Ok(Some(mixture))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::convex::Returns;
    use crate::frontier::technology::{Hull, Orientation, Technology};

    #[test]
    fn it_finds_scores_slacks_and_units_out_of_reach() {
        // Two inputs and an output. The last unit ties with the first radially, but leaves no slack.
        let amounts = vec![1.0, 1.0, 1.0, 3.0, 3.0, 3.0, 4.0, 4.0, 2.0, 1.0, 2.0, 1.0];
        let units = Points::from_flat(4, 3, amounts);
        let solve = |orientation, unit: [f64; 3], barred| {
            let technology = Technology {
                inputs: 2,
                orientation,
                returns: Returns::Variable,
                hull: Hull::Convex,
            };
            let program = Program::new(&technology, &[1.0; 3], &unit, 1.0);
            super::solve(&program, &units, barred, &Watch::default()).unwrap()
        };
        let is = |found: Option<Mixture>, efficiency: f64, peers: &[(usize, f64)]| {
            let found = found.unwrap();
            let is_same =
                |(a, b): (&(usize, f64), &(usize, f64))| a.0 == b.0 && (a.1 - b.1).abs() < 1e-7;
            (found.efficiency - efficiency).abs() < 1e-8
                && found.peers.len() == peers.len()
                && found.peers.iter().zip(peers).all(is_same)
        };
        assert!(is(solve(Orientation::Input, [4.0, 4.0, 2.0], None), 0.5, &[(0, 0.5), (1, 0.5)]));
        assert!(is(solve(Orientation::Output, [4.0, 4.0, 2.0], None), 2.0 / 3.0, &[(1, 1.0)]));
        assert!(is(solve(Orientation::Input, [2.0, 8.0, 1.0], None), 0.5, &[(0, 1.0)]));
        assert!(solve(Orientation::Input, [3.0, 3.0, 3.0], Some(1)).is_none());
    }
}
