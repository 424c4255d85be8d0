//! The exact optimum for rows with bases or general constraints: one dual active-set solve over all rows.

use std::ops::Range;
use std::rc::Rc;

use faer::{Mat, MatRef};

use super::basis_row::{BasisRow, times};
use super::whitening::{Whitening, orthonormal, remove_span};
use super::{Normal, Solution};
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, norm, positive_or_one, scale, squared_distance};
use crate::qp::{Constraints, Projection};
use crate::{Result, Status, Watch};

/// Proximal steps for a singular problem stop when they move by this share of the solution.
const SETTLED: f64 = 1e-12;
const MOST_STEPS: usize = 2000;

/// The rows' own coordinates, side by side, are a linear map of whitened ones.
struct Joint<'a> {
    rows: &'a [BasisRow],
    places: Vec<Range<usize>>,
    /// Of `X'X` alone if all rows share a basis of full rank, and otherwise of the whole Hessian.
    whitening: Whitening,
    is_shared: bool,
    /// Each constraint's row and index there, with the equalities first, and its normal's length.
    constraints: Vec<(usize, usize, f64)>,
}

pub fn solve(normal: &Normal, rows: &[BasisRow], watch: &Watch) -> Result<Solution> {
    let joint = Joint::new(normal, rows, watch)?;
    let size = joint.places[rows.len() - 1].end;
    let mut projection = Projection::new(vec![0.0; size]);
    let (mut own, mut values) = (vec![0.0; size], normal.zeros());
    let (mut steps, mut status, mut reach) = (0, Status::IterationLimit, 0.0_f64);
    while steps < MOST_STEPS && status != Status::Optimal {
        let pulls: Vec<f64> = rows
            .iter()
            .enumerate()
            .flat_map(|(j, row)| row.span.coordinates(&normal.pull(&values, j)))
            .collect();
        let mut target = joint.apply(joint.whitening.inverse_root.transpose(), &pulls);
        add_scaled(&mut target, 1.0, projection.point());
        let before = projection.point().to_vec();
        projection.retarget(&target);
        projection.solve(&joint, watch)?;
        own = joint.own_coordinates(projection.point());
        values = joint.values(&own);
        reach = reach.max(norm(&target)).max(norm(projection.point()));
        if !joint.whitening.is_singular()
            || joint.change_in_fit(&before, projection.point()) <= SETTLED * reach
        {
            status = Status::Optimal;
        }
        steps += 1;
    }
    let mut coefficients: Vec<f64> = rows
        .iter()
        .zip(&joint.places)
        .flat_map(|(row, place)| row.span.coefficients(&own[place.clone()]))
        .collect();
    if joint.constraints.is_empty() && joint.whitening.is_singular() {
        values = joint.shorten(&mut coefficients, &mut own);
    }
    let freedom = |(j, row): (usize, &BasisRow)| {
        row.freedom(&own[joint.places[j].clone()], reach / normal.unit(j))
    };
    Ok(Solution {
        values,
        coefficients: joint
            .places
            .iter()
            .map(|place| coefficients[place.clone()].to_vec())
            .collect(),
        freedom: rows.iter().enumerate().map(freedom).collect(),
        iterations: steps,
        status,
    })
}

impl<'a> Joint<'a> {
    fn new(normal: &Normal, rows: &'a [BasisRow], watch: &Watch) -> Result<Self> {
        let places: Vec<Range<usize>> = rows
            .iter()
            .scan(0, |end, row| Some(std::mem::replace(end, *end + row.span.dim())..*end))
            .collect();
        let (size, first) = (places[rows.len() - 1].end, &rows[0].span);
        let is_shared =
            first.rank() == first.dim() && rows.iter().all(|row| Rc::ptr_eq(&row.span, first));
        let count: usize = rows.iter().map(|row| row.constraints.count()).sum();
        watch.reserve(
            8.0 * size as f64 * (2 * count.min(size) + if is_shared { 0 } else { 5 * size }) as f64,
        )?;
        let units: Vec<f64> = places
            .iter()
            .enumerate()
            .flat_map(|(j, place)| place.clone().map(move |_| normal.unit(j)))
            .collect();
        let whitening = if is_shared {
            Whitening::of_gram(normal.gram.as_ref())
        } else {
            Whitening::in_units(hessian(normal, rows, &places).as_ref(), &units)
        }?;
        let mut joint =
            Self { rows, places, whitening, is_shared, constraints: Vec::with_capacity(count) };
        let mut scratch = vec![0.0; size];
        for equalities in [true, false] {
            for (j, row) in rows.iter().enumerate() {
                watch.check()?;
                let split = row.constraints.equalities();
                for index in if equalities { 0..split } else { split..row.constraints.count() } {
                    let length = if is_shared {
                        joint.whitening.inverse_root.row(j).norm_l2()
                    } else {
                        joint.raw_normal(j, index, &mut scratch);
                        positive_or_one(norm(&scratch))
                    };
                    joint.constraints.push((j, index, length));
                }
            }
        }
        Ok(joint)
    }

    /// Multiplies by the whitening or its transpose, through its Kronecker structure if it has one.
    fn apply(&self, matrix: MatRef<f64>, vector: &[f64]) -> Vec<f64> {
        if !self.is_shared {
            return times(matrix, vector);
        }
        let mut product = vec![0.0; vector.len()];
        for (j, place) in self.places.iter().enumerate() {
            for (k, other) in self.places.iter().enumerate() {
                add_scaled(&mut product[place.clone()], matrix[(j, k)], &vector[other.clone()]);
            }
        }
        product
    }

    /// The distance between two whitened points, leaving out the flat directions, which come last.
    fn change_in_fit(&self, from: &[f64], to: &[f64]) -> f64 {
        let curved = self.whitening.rank * if self.is_shared { self.places[0].len() } else { 1 };
        squared_distance(&from[..curved], to).sqrt()
    }

    fn own_coordinates(&self, point: &[f64]) -> Vec<f64> {
        self.apply(self.whitening.inverse_root.as_ref(), point)
    }

    fn values(&self, own: &[f64]) -> Points {
        let rows: Vec<Vec<f64>> = self
            .rows
            .iter()
            .zip(&self.places)
            .map(|(row, place)| row.span.values(&own[place.clone()]))
            .collect();
        Points::from_flat(rows.len(), rows[0].len(), rows.concat())
    }

    fn raw_normal(&self, row: usize, index: usize, normal: &mut [f64]) -> f64 {
        let (root, place) = (&self.whitening.inverse_root, &self.places[row]);
        let mut own = vec![0.0; place.len()];
        let bound = self.rows[row].constraints.normal(index, &mut own);
        if self.is_shared {
            normal.fill(0.0);
            self.places.iter().enumerate().for_each(|(k, other)| {
                add_scaled(&mut normal[other.clone()], root[(row, k)], &own)
            });
        } else {
            normal
                .copy_from_slice(&times(root.subrows(place.start, place.len()).transpose(), &own));
        }
        bound
    }

    /// Moves an unconstrained solution along the null space to its least norm, and returns its values.
    fn shorten(&self, coefficients: &mut [f64], own: &mut [f64]) -> Points {
        let spread = |null: &Vec<f64>, k: usize| -> Vec<f64> {
            (0..own.len())
                .map(|i| {
                    if i % self.places[0].len() == k { null[i / self.places[0].len()] } else { 0.0 }
                })
                .collect()
        };
        let null: Vec<Vec<f64>> = match self.is_shared {
            true => self
                .whitening
                .null()
                .iter()
                .flat_map(|null| (0..self.places[0].len()).map(|k| spread(null, k)))
                .collect(),
            false => self.whitening.null().to_vec(),
        };
        let in_coefficients = |null: &Vec<f64>| {
            self.rows
                .iter()
                .zip(&self.places)
                .flat_map(|(row, place)| row.span.coefficients(&null[place.clone()]))
                .collect()
        };
        remove_span(coefficients, &orthonormal(null.iter().map(in_coefficients)));
        remove_span(own, &null);
        self.values(own)
    }
}

/// The Hessian in the rows' own coordinates, for bases that differ or are singular.
fn hessian(normal: &Normal, rows: &[BasisRow], places: &[Range<usize>]) -> Mat<f64> {
    let size = places[rows.len() - 1].end;
    let mut hessian = Mat::zeros(size, size);
    for (j, (row, place)) in rows.iter().zip(places).enumerate() {
        for k in 0..place.len() {
            let values =
                row.span.values(&(0..place.len()).map(|i| f64::from(i == k)).collect::<Vec<_>>());
            for (i, (other, rows)) in rows.iter().zip(places).enumerate() {
                add_scaled(
                    &mut hessian.col_as_slice_mut(place.start + k)[rows.clone()],
                    normal.gram[(i, j)],
                    &other.span.coordinates(&values),
                );
            }
        }
    }
    hessian
}

impl Constraints for Joint<'_> {
    fn count(&self) -> usize {
        self.constraints.len()
    }

    fn equalities(&self) -> usize {
        self.rows.iter().map(|row| row.constraints.equalities()).sum()
    }

    fn slacks(&self, point: &[f64], slacks: &mut [f64]) {
        let own = self.own_coordinates(point);
        let row_slacks = |(row, place): (&BasisRow, &Range<usize>)| {
            let mut slacks = vec![0.0; row.constraints.count()];
            row.constraints.slacks(&own[place.clone()], &mut slacks);
            slacks
        };
        let by_row: Vec<Vec<f64>> = self.rows.iter().zip(&self.places).map(row_slacks).collect();
        for (slack, &(row, index, length)) in slacks.iter_mut().zip(&self.constraints) {
            *slack = by_row[row][index] / length;
        }
    }

    fn normal(&self, index: usize, normal: &mut [f64]) -> f64 {
        let (row, index, length) = self.constraints[index];
        let bound = self.raw_normal(row, index, normal);
        scale(normal, 1.0 / length);
        bound / length
    }
}
