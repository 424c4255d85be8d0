//! A cubic spline in one predictor, in coordinates that make its penalty diagonal.
//!
//! The control polygon has the B-spline coefficients for heights, over the Greville sites. The
//! spline has the shape of that polygon, and the penalty is the sum of its squared *bends*, or
//! changes of slope. The coordinates are the constant, the line, and then the singular vectors of
//! the polygon's hinges. Slopes are per the range of the predictor.

use crate::additive::curve::{Curve, Nonzeros, b_splines, repeated_break};
use crate::additive::model::Axis;
use crate::numeric::vector::{add_scaled, dot, norm, scale};
use crate::{Error, Mat, Result};

pub struct Margin {
    /// The signs of the slopes and of the bends, or 0 where they are free.
    pub monotonicity: f64,
    curvature: f64,
    breaks: Vec<f64>,
    /// For each piece, its four B-splines' coefficients of each power of the place within it.
    powers: Vec<[[f64; 4]; 4]>,
    /// The distances between the sites, and which of them is the widest.
    gaps: Vec<f64>,
    widest: usize,
    /// The B-spline coefficients, the slopes and the bends of each coordinate, in its column.
    pub rotation: Mat<f64>,
    slopes: Mat<f64>,
    bends: Mat<f64>,
    pub penalty: Vec<f64>,
}

/// Quantiles of the distinct values, for at most `pieces` pieces.
fn quantile_breaks(mut x: Vec<f64>, pieces: usize) -> Vec<f64> {
    x.sort_unstable_by(f64::total_cmp);
    x.dedup();
    let (last, pieces) = (x.len() - 1, pieces.min(x.len() - 1));
    let quantile = |k: usize| {
        let (below, share) = (k * last / pieces, (k * last % pieces) as f64 / pieces as f64);
        x[below] + share * (x[last.min(below + 1)] - x[below])
    };
    let mut breaks: Vec<f64> = (0..=pieces).map(quantile).collect();
    breaks.dedup();
    breaks
}

/// From the B-splines' values and slopes at the ends of the piece, by Hermite's formula.
fn powers_of_piece(breaks: &[f64], piece: usize) -> [[f64; 4]; 4] {
    let at = |shift: isize| repeated_break(breaks, piece, shift);
    let [(left, rise), (right, fall)] = [at(0), at(1)].map(|x| {
        let (quadratics, mut slopes) = (b_splines(2, breaks, piece, x), [0.0; 4]);
        for (j, quadratic) in quadratics.into_iter().enumerate().take(3) {
            let share = (at(1) - at(0)) / (at(j as isize + 1) - at(j as isize - 2));
            slopes[j] -= 3.0 * quadratic * share;
            slopes[j + 1] += 3.0 * quadratic * share;
        }
        (b_splines(3, breaks, piece, x), slopes)
    });
    let square = |j: usize| 3.0 * (right[j] - left[j]) - 2.0 * rise[j] - fall[j];
    let cube = |j: usize| 2.0 * (left[j] - right[j]) + rise[j] + fall[j];
    [left, rise, [0, 1, 2, 3].map(square), [0, 1, 2, 3].map(cube)]
}

/// A polygon's heights, from zero.
fn heights(slopes: impl Iterator<Item = f64>, gaps: &[f64]) -> Vec<f64> {
    let mut heights = vec![0.0];
    slopes
        .zip(gaps)
        .for_each(|(slope, gap)| heights.push(heights[heights.len() - 1] + slope * gap));
    heights
}

/// A polygon's slopes, from its bends and its slope in the gap `known`.
fn slopes_from(bends: &[f64], known: usize, slope: f64) -> Vec<f64> {
    let mut slopes = vec![slope; bends.len() + 1];
    (0..known).rev().for_each(|i| slopes[i] = slopes[i + 1] - bends[i]);
    (known..bends.len()).for_each(|i| slopes[i + 1] = slopes[i] + bends[i]);
    slopes
}

impl Margin {
    pub fn new(axis: Axis, rows: &[u32]) -> Result<Self> {
        let x = rows.iter().map(|&row| axis.x[row as usize]).collect();
        let breaks = quantile_breaks(x, axis.size - 3);
        let (size, range) = (breaks.len() + 2, breaks[breaks.len() - 1] - breaks[0]);
        let gap =
            |j| (repeated_break(&breaks, j, 1) - repeated_break(&breaks, j, -2)) / range / 3.0;
        let gaps: Vec<f64> = (0..size - 1).map(gap).collect();
        let widest = (0..size - 1).max_by(|&a, &b| gaps[a].total_cmp(&gaps[b])).unwrap_or(0);

        let constant = vec![1.0 / (size as f64).sqrt(); size];
        let without = |mut vector: Vec<f64>, direction: &[f64]| {
            let part = dot(&vector, direction);
            add_scaled(&mut vector, -part, direction);
            vector
        };
        let mut line = without(heights(std::iter::repeat(1.0), &gaps), &constant);
        let line_slope = 1.0 / norm(&line);
        scale(&mut line, line_slope);
        // Each hinge is level in the widest gap, so one near either end is small, and accurate.
        let hinge = |j: usize| {
            let bends: Vec<f64> = (0..size - 2).map(|i| f64::from(i == j)).collect();
            let hinge = heights(slopes_from(&bends, widest, 0.0).into_iter(), &gaps);
            without(without(hinge, &constant), &line)
        };
        let hinges: Vec<Vec<f64>> = (0..size - 2).map(hinge).collect();
        let hinges = Mat::from_fn(size, size - 2, |i, j| hinges[j][i]);
        let svd =
            hinges.thin_svd().map_err(|_| Error::Numerical("a predictor's range overflows"))?;
        let length = |j: usize| svd.S()[j - 2].max(1e-15);

        let bend = |i: usize, j: usize| if j < 2 { 0.0 } else { svd.V()[(i, j - 2)] / length(j) };
        let bends = Mat::from_fn(size - 2, size, bend);
        let mut rotation = &hinges * &bends;
        rotation.col_as_slice_mut(0).copy_from_slice(&constant);
        rotation.col_as_slice_mut(1).copy_from_slice(&line);
        let mut slopes = Mat::zeros(size - 1, size);
        for j in 0..size {
            let slope = (rotation[(widest + 1, j)] - rotation[(widest, j)]) / gaps[widest];
            let own = slopes_from(bends.col_as_slice(j), widest, slope);
            slopes.col_as_slice_mut(j).copy_from_slice(&own);
        }
        Ok(Self {
            monotonicity: axis.monotonicity.sign(),
            curvature: axis.curvature.sign(),
            powers: (0..breaks.len() - 1).map(|piece| powers_of_piece(&breaks, piece)).collect(),
            penalty: (0..size).map(|j| if j < 2 { 0.0 } else { length(j).powi(-2) }).collect(),
            breaks,
            gaps,
            widest,
            rotation,
            slopes,
            bends,
        })
    }

    pub fn size(&self) -> usize {
        self.penalty.len()
    }

    /// The B-splines at an `x` within the breaks.
    #[inline(always)]
    pub fn basis(&self, x: f64) -> Nonzeros {
        let first = self.breaks[1..self.powers.len()].partition_point(|&other| other <= x);
        let (left, right) = (self.breaks[first], self.breaks[first + 1]);
        let (t, [a, b, c, d]) = ((x - left) / (right - left), &self.powers[first]);
        let mut values = [0.0; 4];
        for j in 0..4 {
            values[j] = a[j] + t * (b[j] + t * (c[j] + t * d[j]));
        }
        Nonzeros { first, values }
    }

    /// The gaps whose slopes are constrained. Under a curvature, that at one end holds the rest.
    fn bounded_slopes(&self) -> std::ops::Range<usize> {
        let count = self.gaps.len();
        match (self.monotonicity, self.monotonicity * self.curvature) {
            (0.0, _) => 0..0,
            (_, 0.0) => 0..count,
            (_, ..0.0) => count - 1..count,
            _ => 0..1,
        }
    }

    /// The rows that have no negative product with the coordinates of a spline of the right shape:
    /// first the slopes, and then the bends.
    pub fn cone(&self) -> Mat<f64> {
        let slopes = self.bounded_slopes();
        let bends = if self.curvature == 0.0 { 0 } else { self.bends.nrows() };
        Mat::from_fn(slopes.len() + bends, self.size(), |i, j| match i.checked_sub(slopes.len()) {
            None => self.monotonicity * self.slopes[(slopes.start + i, j)],
            Some(i) => self.curvature * self.bends[(i, j)],
        })
    }

    /// The spline with these coefficients, level beyond its breaks.
    pub fn curve(&self, coefficients: Vec<f64>) -> Curve {
        let breaks = self.breaks.clone();
        Curve { degree: 3, breaks, coefficients, has_tangent: [false; 2], ends_at_breaks: false }
    }

    /// The B-spline coefficients, up to a constant, and the slopes beyond the ends, of the spline
    /// with these coordinates after the constant. Its shape holds exactly, and the `active` rows of
    /// the cone are exactly zero.
    pub fn exact(&self, coordinates: &[f64], active: &[bool]) -> (Vec<f64>, [f64; 2]) {
        let times = |rows: &Mat<f64>, i: usize| {
            coordinates.iter().zip(1..).map(|(value, j)| value * rows[(i, j)]).sum::<f64>()
        };
        let held = |value: f64, sign: f64, is_active: bool| {
            if is_active || sign * value < 0.0 { 0.0 } else { value }
        };
        let bounded = self.bounded_slopes();
        let mut slopes: Vec<f64> = (0..self.gaps.len()).map(|i| times(&self.slopes, i)).collect();
        let mut level: Vec<bool> = vec![false; slopes.len()];
        level[bounded.clone()].copy_from_slice(&active[..bounded.len()]);
        if self.curvature != 0.0 {
            let bend = |i| held(times(&self.bends, i), self.curvature, active[bounded.len() + i]);
            let bends: Vec<f64> = (0..self.bends.nrows()).map(bend).collect();
            slopes = slopes_from(&bends, self.widest, slopes[self.widest]);
            // A level end reaches as far as the first bend.
            let end = level[bounded.start].then(|| slopes[bounded.start]);
            level = slopes.iter().map(|&slope| Some(slope) == end).collect();
        }
        for (slope, is_level) in slopes.iter_mut().zip(level) {
            *slope = held(*slope, self.monotonicity, is_level);
        }
        let per_unit = self.curvature.abs() / (self.breaks[self.powers.len()] - self.breaks[0]);
        let ends = [slopes[0] * per_unit, slopes[slopes.len() - 1] * per_unit];
        (heights(slopes.into_iter(), &self.gaps), ends)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Direction;

    fn skewed(monotonicity: Direction, curvature: Direction) -> (Vec<f64>, Margin) {
        let x: Vec<f64> = (0..60).map(|i| (f64::from(i) / 3.0).exp()).collect();
        let rows: Vec<u32> = (0..60).collect();
        let margin = Margin::new(Axis { x: &x, monotonicity, curvature, size: 15 }, &rows).unwrap();
        (x, margin)
    }

    #[test]
    fn the_polynomials_are_the_b_splines() {
        let (x, margin) = skewed(Direction::Free, Direction::Free);
        let curve = margin.curve(vec![0.0; 15]);
        for x in x {
            let (own, other) = (margin.basis(x), curve.basis(x));
            assert_eq!(own.first, other.first);
            assert!((0..4).all(|j| (own.values[j] - other.values[j]).abs() < 1e-14));
        }
    }

    #[test]
    fn the_coordinates_are_orthonormal_and_the_penalty_is_the_squared_bends() {
        let (_, margin) = skewed(Direction::Free, Direction::Increasing);
        let gram = margin.rotation.transpose() * &margin.rotation;
        assert!((gram - Mat::<f64>::identity(15, 15)).norm_max() < 1e-6);
        for j in 0..15 {
            let own = margin.rotation.col_as_slice(j);
            let slope = |i: usize| (own[i + 1] - own[i]) / margin.gaps[i];
            let penalty: f64 = (0..13).map(|i| (slope(i + 1) - slope(i)).powi(2)).sum();
            assert!((penalty - margin.penalty[j]).abs() < 1e-5 * (1.0 + penalty), "{j}");
        }
    }
}
