//! The best point of a function made of planes, within a box: a linear program, to which planes are
//! added as its answers pass them.

use sprs::{CsMat, TriMat};

use super::planes::Planes;
use crate::numeric::points::{Points, ascending};
use crate::numeric::vector::{dot, norm};
use crate::qp::SparseProgram;
use crate::{Result, Status, Watch};

/// A plane that passes the program's answer by less than this, in scaled units, is met.
const SLACK: f64 = 1e-10;

/// Where to look, and the sizes by which to judge accuracy.
pub struct Region<'a> {
    /// Each predictor's least value, which is finite.
    pub lower: &'a [f64],
    /// Its greatest, which may be the same.
    pub upper: &'a [f64],
    /// Each predictor's spread, which is positive.
    pub spreads: &'a [f64],
    /// The function's spread, which is positive.
    pub unit: f64,
}

/// A point of the region at which convex planes are least, or concave ones greatest.
pub fn optimum(planes: &Planes, region: &Region, watch: &Watch) -> Result<(Vec<f64>, Status)> {
    let (dim, count) = (planes.centre.len(), planes.heights.len());
    let Region { lower, upper, .. } = region;
    let origin: Vec<f64> = (0..dim).map(|j| planes.centre[j].clamp(lower[j], upper[j])).collect();
    let steps: Vec<f64> = (0..dim).map(|j| region.spreads[j].min(upper[j] - lower[j])).collect();
    let factor = planes.curvature.sign() / region.unit;
    let slopes = Points::from_fn(count, dim, |k, j| factor * planes.slopes.at(k)[j] * steps[j]);
    let mut heights: Vec<f64> =
        (0..count).map(|k| factor * planes.value(k, origin.iter().copied())).collect();
    let top = heights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    heights.iter_mut().for_each(|height| *height -= top);
    let ends = |j: usize| match steps[j] {
        0.0 => [-1.0, 1.0],
        step => [lower[j], upper[j]].map(|end| (end - origin[j]) / step),
    };
    let length = |k: usize| norm(slopes.at(k)).hypot(1.0);

    // The unknowns are the scaled predictors, and then the function's value.
    let (mut point, mut status) = (vec![0.0; dim + 1], Status::Optimal);
    let (mut chosen, mut is_chosen) = (Vec::new(), vec![false; count]);
    point[dim] = -1.0;
    loop {
        let room = |k: usize| point[dim] - heights[k] - dot(slopes.at(k), &point[..dim]);
        let passing: Vec<usize> =
            (0..count).filter(|&k| !is_chosen[k] && room(k) < -SLACK).collect();
        if passing.is_empty() {
            break;
        }
        for place in ascending(passing.iter().map(|&k| room(k))).into_iter().take(50 + 10 * dim) {
            is_chosen[passing[place]] = true;
            chosen.push(passing[place]);
        }
        let mut normals = TriMat::new((2 * dim + chosen.len(), dim + 1));
        let mut bounds = Vec::new();
        for j in 0..dim {
            for (sign, end) in [1.0, -1.0].into_iter().zip(ends(j)) {
                normals.add_triplet(bounds.len(), j, sign / end.abs().max(1.0));
                bounds.push(sign * end / end.abs().max(1.0));
            }
        }
        for &k in &chosen {
            for (j, entry) in slopes.at(k).iter().chain(&[-1.0]).enumerate() {
                normals.add_triplet(bounds.len(), j, -entry / length(k));
            }
            bounds.push(heights[k] / length(k));
        }
        let program = SparseProgram {
            hessian: CsMat::zero((dim + 1, dim + 1)),
            linear: (0..=dim).map(|j| f64::from(j == dim)).collect(),
            normals: normals.to_csc(),
            bounds,
            equalities: 0,
        };
        let solution = program.solve(1e-12, 1e-8, watch)?;
        (point, status) = (solution.point, solution.status);
    }
    // An interior-point method stops just short of a side.
    let coordinate = |j: usize| match ends(j) {
        [least, _] if point[j] < least + 1e-9 => lower[j],
        [_, greatest] if point[j] > greatest - 1e-9 => upper[j],
        _ => origin[j] + steps[j] * point[j],
    };
    Ok(((0..dim).map(coordinate).collect(), status))
}
