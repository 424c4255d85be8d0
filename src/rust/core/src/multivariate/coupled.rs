//! The quick way for rows with bases or general constraints: one dual active-set solve over all
//! rows, from the normal equations.

use std::ops::Range;
use std::rc::Rc;

use faer::{Mat, MatRef};

use super::basis_row::Span;
use super::joint::{Evidence, Joint};
use super::normal::{Normal, Whitening};
use super::problem::Answer;
use crate::numeric::matrix::times;
use crate::numeric::vector::{add_scaled, norm, positive_or_one, scale};
use crate::qp::{Constraints, Halfspaces, Projection};
use crate::{Error, Result, Watch};

/// The rows' own coordinates, side by side, are a linear map of whitened ones.
struct Whitened {
    /// Each row's constraints, and what each was divided by.
    rows: Vec<Rc<(Halfspaces, Vec<f64>)>>,
    places: Vec<Range<usize>>,
    /// Of `X'X` alone if all rows share a basis, and otherwise of the whole Hessian.
    inverse_root: Mat<f64>,
    is_shared: bool,
    /// Each constraint's row and index there, with the equalities first, and its normal's length.
    constraints: Vec<(usize, usize, f64)>,
}

/// None if the design is ill-conditioned, or the method fails. Its word that the constraints are
/// inconsistent is no proof.
pub fn solve(joint: &Joint, watch: &Watch) -> Result<Option<Answer>> {
    let normal = joint.normal;
    let Some(whitening) = &normal.whitening else { return Ok(None) };
    let Some(spans) = Span::all(joint.rows, normal.width(), watch)? else { return Ok(None) };
    let Some(whitened) = Whitened::new(joint, whitening, &spans, watch)? else { return Ok(None) };
    let pulls = spans.iter().enumerate().flat_map(|(j, span)| span.coordinates(normal.cross.at(j)));
    let target = whitened.apply(whitened.inverse_root.transpose(), &pulls.collect::<Vec<_>>());
    let mut projection = Projection::new(target);
    match projection.solve(&whitened, watch) {
        Err(Error::Infeasible | Error::Numerical(_)) => return Ok(None),
        outcome => outcome?,
    }
    let own = whitened.own_coordinates(projection.point());
    let places = spans.iter().zip(&whitened.places);
    let coefficients =
        places.flat_map(|(span, place)| span.coefficients(&own[place.clone()])).collect();
    let mut multipliers: Vec<Vec<f64>> =
        whitened.rows.iter().map(|row| vec![0.0; row.1.len()]).collect();
    for (k, multiplier) in projection.multipliers() {
        let (row, index, length) = whitened.constraints[k];
        multipliers[row][index] = multiplier / length / whitened.rows[row].1[index];
    }
    joint.conclude(coefficients, Evidence::Multipliers(&multipliers.concat()), 1, watch).map(Some)
}

impl Whitened {
    fn new(
        joint: &Joint,
        whitening: &Whitening,
        spans: &[Rc<Span>],
        watch: &Watch,
    ) -> Result<Option<Self>> {
        let places: Vec<Range<usize>> = spans
            .iter()
            .scan(0, |end, span| Some(std::mem::replace(end, *end + span.dim())..*end))
            .collect();
        let size = places[spans.len() - 1].end;
        let is_shared = spans.iter().all(|span| Rc::ptr_eq(span, &spans[0]));
        let count: usize = joint.polyhedra.iter().map(|polyhedron| polyhedron.count()).sum();
        watch.reserve(
            8.0 * size as f64 * (2 * count.min(size) + if is_shared { 0 } else { 2 * size }) as f64,
        )?;
        let whitening = match is_shared {
            true => Some(whitening.clone()),
            false => Whitening::of(&hessian(joint.normal, spans, &places, watch)?, watch)?,
        };
        let Some(Whitening { inverse_root, .. }) = whitening else { return Ok(None) };
        let mut rows: Vec<Rc<(Halfspaces, Vec<f64>)>> = Vec::new();
        for (j, (span, polyhedron)) in spans.iter().zip(&joint.polyhedra).enumerate() {
            let is_alike = j > 0 && Rc::ptr_eq(polyhedron, &joint.polyhedra[j - 1]);
            rows.push(if is_alike {
                rows[j - 1].clone()
            } else {
                span.halfspaces(polyhedron, watch)?.into()
            });
        }
        let mut whitened =
            Self { rows, places, inverse_root, is_shared, constraints: Vec::with_capacity(count) };
        let mut scratch = vec![0.0; size];
        for equalities in [true, false] {
            for j in 0..spans.len() {
                watch.check()?;
                let (split, end) = (whitened.rows[j].0.equalities(), whitened.rows[j].0.count());
                let shared_length = is_shared.then(|| whitened.inverse_root.row(j).norm_l2());
                for index in if equalities { 0..split } else { split..end } {
                    let length = shared_length.unwrap_or_else(|| {
                        whitened.raw_normal(j, index, &mut scratch);
                        positive_or_one(norm(&scratch))
                    });
                    whitened.constraints.push((j, index, length));
                }
            }
        }
        Ok(Some(whitened))
    }

    /// Multiplies by the whitening or its transpose, through its Kronecker structure if it has one.
    fn apply(&self, matrix: MatRef<f64>, vector: &[f64]) -> Vec<f64> {
        if !self.is_shared {
            return times(matrix, vector);
        }
        let mut product = vec![0.0; vector.len()];
        for (j, place) in self.places.iter().enumerate() {
            for (k, other) in self.places.iter().enumerate().filter(|&(k, _)| matrix[(j, k)] != 0.0)
            {
                add_scaled(&mut product[place.clone()], matrix[(j, k)], &vector[other.clone()]);
            }
        }
        product
    }

    fn own_coordinates(&self, point: &[f64]) -> Vec<f64> {
        self.apply(self.inverse_root.as_ref(), point)
    }

    fn raw_normal(&self, row: usize, index: usize, normal: &mut [f64]) -> f64 {
        let (root, place) = (&self.inverse_root, &self.places[row]);
        let mut own = vec![0.0; place.len()];
        let bound = self.rows[row].0.normal(index, &mut own);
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
}

/// The Hessian in the rows' own coordinates, for bases that differ.
fn hessian(
    normal: &Normal,
    spans: &[Rc<Span>],
    places: &[Range<usize>],
    watch: &Watch,
) -> Result<Mat<f64>> {
    let size = places[spans.len() - 1].end;
    let mut hessian = Mat::zeros(size, size);
    for (j, (span, place)) in spans.iter().zip(places).enumerate() {
        for k in 0..place.len() {
            watch.check()?;
            let values =
                span.values(&(0..place.len()).map(|i| f64::from(i == k)).collect::<Vec<_>>());
            for (i, (other, rows)) in spans.iter().zip(places).enumerate() {
                add_scaled(
                    &mut hessian.col_as_slice_mut(place.start + k)[rows.clone()],
                    normal.gram[(i, j)],
                    &other.coordinates(&values),
                );
            }
        }
    }
    Ok(hessian)
}

impl Constraints for Whitened {
    fn count(&self) -> usize {
        self.constraints.len()
    }

    fn equalities(&self) -> usize {
        self.rows.iter().map(|row| row.0.equalities()).sum()
    }

    fn slacks(&self, point: &[f64], slacks: &mut [f64]) {
        let own = self.own_coordinates(point);
        let row_slacks = |j: usize| {
            let mut slacks = vec![0.0; self.rows[j].0.count()];
            self.rows[j].0.slacks(&own[self.places[j].clone()], &mut slacks);
            slacks
        };
        let by_row: Vec<Vec<f64>> = (0..self.rows.len()).map(row_slacks).collect();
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
