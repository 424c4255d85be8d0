//! Fraser and Massam's walk through the mixed primal-dual bases.
//!
//! A basis holds some of the columns, and the dual vectors of the others. The data's coordinates
//! in it are their least-squares coefficients on the columns inside, and minus the residual's
//! products with the columns outside. The walk starts at `z₀ = Σ β_i` and heads for the data `z`,
//! swapping one vector at each boundary, until no coordinate of the data is negative.
//!
//! Regions are cones, so the paper's segment crosses the same ones as the ray `z₀ + s z`, which is
//! followed here because it is blind to the data's scale.

use faer::{ColRef, MatRef};

use super::problem::{Cone, Form};
use crate::numeric::panels;
use crate::numeric::rank::LEAST_BASIS_DISTANCE;
use crate::numeric::updating_qr::{Triangle, rotate};
use crate::numeric::vector::{add_scaled, long_dot, norm, vectorised};
use crate::{Result, Watch};

/// A coordinate of the unit data must be below this to count as negative.
const NEGATIVE: f64 = -1e-14;
/// Boundaries this close, relative to the coordinates, are reached together.
const TIED: f64 = 1e-13;
/// Among generators with a pivot under this, the walk's signs cannot be trusted.
const LEAST_GENERATOR_PIVOT: f64 = 1e-6;
/// What a column outside may still lower the length of the residual by, at the end of the walk.
const NEGLIGIBLE_GAIN: f64 = 1e-11;

/// The columns, and then the data, rotated so that the columns inside form a triangle.
struct Basis {
    /// Those inside are empty, having moved to `triangle`.
    columns: Vec<Vec<f64>>,
    triangle: Triangle,
    inside: Vec<usize>,
    is_inside: Vec<bool>,
}

/// A combination of the unit columns, and what it leaves of the unit data.
pub struct Combination {
    pub shares: Vec<f64>,
    pub residual: Vec<f64>,
    pub pivots: usize,
}

/// The nearest combination, or none if the columns are dependent or nearly so.
/// The data are the last column, and `lengths` are the others' lengths before scaling.
pub fn walk(
    columns: MatRef<f64>,
    cone: &Cone,
    lengths: &[f64],
    watch: &Watch,
) -> Result<Option<Combination>> {
    let count = lengths.len();
    if count > columns.nrows() {
        return Ok(None);
    }
    let triangle = panels::triangle(columns.to_owned(), watch)?;
    let least =
        if cone.form == Form::Generators { LEAST_GENERATOR_PIVOT } else { LEAST_BASIS_DISTANCE };
    if (0..count).any(|j| triangle[(j, j)].abs() <= least) {
        return Ok(None);
    }
    let starting = if cone.form == Form::Generators { count } else { cone.unsigned };
    let mut basis = Basis {
        columns: (0..=count).map(|j| triangle.col_as_slice(j)[..count].to_vec()).collect(),
        triangle: Triangle::default(),
        inside: Vec::new(),
        is_inside: vec![false; count],
    };
    (0..starting).for_each(|column| basis.move_inside(column));
    let mut position: Vec<f64> = lengths
        .iter()
        .map(|&length| if cone.form == Form::Generators { length } else { 1.0 / length })
        .collect();
    let mut data = vec![0.0; count];
    for pivots in 0..100 + 50 * count {
        watch.check()?;
        vectorised(
            #[inline(always)]
            || basis.coordinates(&mut data),
        );
        let distance = |j: usize| {
            if j >= cone.unsigned && data[j] < NEGATIVE {
                position[j] / -data[j]
            } else {
                f64::INFINITY
            }
        };
        let step = (0..count).map(distance).fold(f64::INFINITY, f64::min);
        // Among ties the least index leaves, which cannot cycle (Murty's rule).
        let Some(leaving) =
            (0..count).find(|&j| distance(j) <= step * (1.0 + TIED)).filter(|_| step.is_finite())
        else {
            // A column close to the span of those inside can gain much from a tiny coordinate.
            let size = basis.inside.len();
            let gains = |j: usize| -data[j] > NEGLIGIBLE_GAIN * norm(&basis.columns[j][size..]);
            if (0..count).any(|j| !basis.is_inside[j] && gains(j)) {
                return Ok(None);
            }
            let share = |j: usize| match basis.is_inside[j] {
                true if j < cone.unsigned => data[j],
                true => data[j].max(0.0),
                false => 0.0,
            };
            let shares: Vec<f64> = (0..count).map(share).collect();
            return Ok(Some(Combination {
                residual: basis.residual(columns, &shares),
                shares,
                pivots,
            }));
        };
        for (position, data) in position.iter_mut().zip(&data) {
            let moved = *position + step * data;
            *position = if moved > 2.0 * TIED * *position { moved } else { 0.0 };
        }
        position[leaving] = 0.0;
        vectorised(
            #[inline(always)]
            || if basis.is_inside[leaving] { basis.remove(leaving) } else { basis.insert(leaving) },
        );
    }
    Ok(None)
}

impl Basis {
    /// Large shares leave rounding in the residual, so it is made orthogonal to those inside again.
    fn residual(&self, columns: MatRef<f64>, shares: &[f64]) -> Vec<f64> {
        let vectors = columns.subcols(0, shares.len());
        let mut residual = columns.col(shares.len()) - vectors * ColRef::from_slice(shares);
        let products = vectors.transpose() * &residual;
        let mut rest: Vec<f64> = self.inside.iter().map(|&j| products[j]).collect();
        self.triangle.solve_transposed(&mut rest);
        let mut corrections = vec![0.0; shares.len()];
        self.solve_triangle(rest, &mut corrections);
        residual -= vectors * ColRef::from_slice(&corrections);
        residual.iter().copied().collect()
    }

    /// Writes the coordinates of the columns inside.
    #[inline(always)]
    fn solve_triangle(&self, mut rest: Vec<f64>, coordinates: &mut [f64]) {
        self.triangle.solve(&mut rest);
        self.inside.iter().zip(rest).for_each(|(&j, coordinate)| coordinates[j] = coordinate);
    }

    #[inline(always)]
    fn coordinates(&self, coordinates: &mut [f64]) {
        let size = self.inside.len();
        let (head, tail) = self.columns[coordinates.len()].split_at(size);
        for (j, coordinate) in coordinates.iter_mut().enumerate() {
            if !self.is_inside[j] {
                *coordinate = -long_dot(&self.columns[j][size..], tail);
            }
        }
        self.solve_triangle(head.to_vec(), coordinates);
    }

    /// For a column that is zero under the next diagonal entry.
    #[inline(always)]
    fn move_inside(&mut self, column: usize) {
        self.inside.push(column);
        self.is_inside[column] = true;
        let mut entries = std::mem::take(&mut self.columns[column]);
        entries.truncate(self.inside.len());
        self.triangle.push(entries);
    }

    /// Reflects a column's tail on to the next axis.
    #[inline(always)]
    fn insert(&mut self, column: usize) {
        let size = self.inside.len();
        let mut mirror = self.columns[column][size..].to_vec();
        let length = norm(&mirror).copysign(mirror[0]);
        mirror[0] += length;
        self.columns[column][size] = -length;
        self.move_inside(column);
        for other in self.columns.iter_mut().filter(|other| !other.is_empty()) {
            let share = long_dot(&mirror, &other[size..]) / (length * mirror[0]);
            add_scaled(&mut other[size..], -share, &mirror);
        }
    }

    #[inline(always)]
    fn remove(&mut self, column: usize) {
        let gap = self.inside.iter().take_while(|&&j| j != column).count();
        self.inside.remove(gap);
        self.is_inside[column] = false;
        let rotations;
        (self.columns[column], rotations) = self.triangle.remove(gap);
        self.columns[column].resize(self.is_inside.len(), 0.0);
        for other in self.columns.iter_mut().filter(|other| !other.is_empty()) {
            rotate(rotations, &mut other[gap..]);
        }
    }
}
