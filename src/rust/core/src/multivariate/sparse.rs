//! Long rows without a basis, under sparse general constraints.
//!
//! An interior-point solve finds which constraints bind. A second solve with those as equalities
//! then makes the answer exact.

use sprs::{CsMat, CsVec, TriMat};

use super::{Normal, Profile, Row, Solution};
use crate::numeric::points::Points;
use crate::numeric::rank;
use crate::numeric::vector::{dot, largest_magnitude, positive_or_one};
use crate::qp::{SparseProgram, multiply};
use crate::{Result, Status, Watch};

/// With more unknowns than this, a dense active set is the slower way.
const LARGEST_DENSE: usize = 500;
/// A violation or a slack under this, in standard units, is rounding.
const ROUNDING: f64 = 1e-11;
const MOST_CORRECTIONS: usize = 8;

struct Constraint {
    row: usize,
    normal: CsVec<f64>,
    bound: f64,
    is_equality: bool,
}

/// Backfitting works on one row at a time, and so stays dense for longer.
pub fn suits(normal: &Normal, rows: &[Row], backfit: bool) -> bool {
    let entries: usize =
        rows.iter().filter_map(|row| row.linear).map(|linear| linear.entries()).sum();
    let unknowns = normal.width() * if backfit { 1 } else { rows.len() };
    unknowns > LARGEST_DENSE
        && entries <= rows.len() * normal.width().pow(2) / 8
        && rows.iter().all(|row| {
            row.basis.is_none() && row.profile == Profile::Free && !row.nonnegative && !row.periodic
        })
}

pub fn solve(normal: &Normal, rows: &[Row], watch: &Watch) -> Result<Solution> {
    let (count, width) = (rows.len(), normal.width());
    let mut constraints = unit_constraints(normal, rows);
    let entries = count * count * width
        + constraints.iter().map(|constraint| constraint.normal.nnz()).sum::<usize>();
    watch.reserve(400.0 * entries as f64)?;
    let sides = (0..count).map(|j| largest_magnitude(normal.cross.at(j)) / normal.unit(j));
    let needed = constraints.iter().map(|c| if c.is_equality { c.bound.abs() } else { c.bound });
    let size = positive_or_one(sides.chain(needed).fold(0.0, f64::max));
    constraints.iter_mut().for_each(|constraint| constraint.bound /= size);

    let mut hessian = TriMat::new((count * width, count * width));
    for (j, k, i) in
        (0..count).flat_map(|j| (0..count).flat_map(move |k| (0..width).map(move |i| (j, k, i))))
    {
        hessian.add_triplet(
            j * width + i,
            k * width + i,
            normal.gram[(j, k)] / normal.unit(j) / normal.unit(k),
        );
    }
    let hessian: CsMat<f64> = hessian.to_csc();
    let linear: Vec<f64> = (0..count)
        .flat_map(|j| normal.cross.at(j).iter().map(move |c| -c / normal.unit(j) / size))
        .collect();
    let program = |chosen: &[&Constraint], equalities: usize| {
        let mut normals = TriMat::new((chosen.len(), count * width));
        for (index, constraint) in chosen.iter().enumerate() {
            constraint.normal.iter().for_each(|(i, &entry)| {
                normals.add_triplet(index, constraint.row * width + i, entry)
            });
        }
        let bounds = chosen.iter().map(|constraint| constraint.bound).collect();
        SparseProgram {
            hessian: hessian.clone(),
            linear: linear.clone(),
            normals: normals.to_csc(),
            bounds,
            equalities,
        }
    };
    let equalities = constraints.iter().filter(|constraint| constraint.is_equality).count();
    let rough =
        program(&constraints.iter().collect::<Vec<_>>(), equalities).solve(1e-12, 1e-8, watch)?;

    let slack = |c: &Constraint, point: &[f64]| {
        c.normal.iter().map(|(i, entry)| entry * point[c.row * width + i]).sum::<f64>() - c.bound
    };
    let objective =
        |point: &[f64]| 0.5 * dot(point, &multiply(&hessian, point)) + dot(point, &linear);
    let mut binding: Vec<bool> = (0..constraints.len())
        .map(|k| k < equalities || rough.slacks[k] < rough.multipliers[k])
        .collect();
    let mut point = rough.point;
    for _ in 0..MOST_CORRECTIONS {
        let chosen: Vec<&Constraint> =
            constraints.iter().zip(&binding).filter(|pair| *pair.1).map(|pair| pair.0).collect();
        let exact = match program(&chosen, chosen.len()).solve(1e-14, 1e-11, watch) {
            Ok(exact) if exact.status == Status::Optimal => exact.point,
            _ => break,
        };
        let violated: Vec<usize> = (0..constraints.len())
            .filter(|&k| slack(&constraints[k], &exact) < -ROUNDING)
            .collect();
        if violated.is_empty() {
            if objective(&exact) <= objective(&point) + ROUNDING * (1.0 + objective(&point).abs()) {
                point = exact;
            }
            break;
        }
        violated.into_iter().for_each(|k| binding[k] = true);
    }
    watch.check()?;
    let freedom = |j: usize| {
        let binds = |&(k, c): &(usize, &Constraint)| {
            c.row == j && (binding[k] || slack(c, &point) <= ROUNDING)
        };
        (width
            - rank::of_sparse(
                constraints
                    .iter()
                    .enumerate()
                    .filter(binds)
                    .map(|(_, c)| c.normal.clone())
                    .collect(),
            )) as f64
    };
    let values = Points::from_fn(count, width, |j, i| point[j * width + i] * size / normal.unit(j));
    Ok(Solution::plain(values, (0..count).map(freedom).collect(), rough.iterations, rough.status))
}

/// Every row's constraints, equalities first, with unit normals and for unit columns of `X`.
fn unit_constraints(normal: &Normal, rows: &[Row]) -> Vec<Constraint> {
    let mut constraints = Vec::new();
    for (row, linear) in rows.iter().enumerate().filter_map(|(j, row)| Some((j, row.linear?))) {
        for (entries, bound, is_equality) in linear.constraints() {
            let length = positive_or_one(largest_magnitude(entries.data()));
            constraints.push(Constraint {
                row,
                normal: entries.map(|entry| entry / length),
                bound: bound / length * normal.unit(row),
                is_equality,
            });
        }
    }
    constraints.sort_by_key(|constraint| !constraint.is_equality);
    constraints
}
