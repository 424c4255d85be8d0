//! A fitted term as a function of its predictor: a B-spline of degree 0 to 3.

use crate::runtime::parallel;
use crate::{Result, Watch};

/// A piecewise polynomial, and how it goes on beyond its breaks.
#[derive(Debug, Clone)]
pub struct Curve {
    /// 0 for a staircase, 1 for a broken line, and 2 or 3 for a smooth spline.
    pub degree: usize,
    /// Where the pieces meet, with both ends, in ascending order. A staircase has one for each
    /// level.
    pub breaks: Vec<f64>,
    /// The coefficient of each B-spline.
    pub coefficients: Vec<f64>,
    /// Whether it goes on along its tangent to the left, and to the right. Otherwise it stays
    /// level.
    pub has_tangent: [bool; 2],
    /// Whether each level of a staircase ends at its break. Otherwise it starts there.
    pub ends_at_breaks: bool,
}

/// The `degree + 1` basis functions that can differ from zero at a point.
#[derive(Debug, Clone, Copy, Default)]
pub struct Nonzeros {
    /// The first of them. The others follow it.
    pub first: usize,
    /// Their values.
    pub values: [f64; 4],
}

impl Nonzeros {
    /// The function whose coefficients of these basis functions are `own`.
    pub(super) fn blend(&self, own: &[f64]) -> f64 {
        // The basis sums to one. Taken about a coefficient, a level stretch is exactly level.
        own[0] + own.iter().zip(self.values).map(|(c, value)| (c - own[0]) * value).sum::<f64>()
    }
}

impl Curve {
    /// The basis at `x`.
    pub fn basis(&self, x: f64) -> Nonzeros {
        let Self { degree, ref breaks, .. } = *self;
        let last = breaks.len() - 1;
        let piece = breaks.partition_point(|&other| other <= x).max(1) - 1;
        if degree == 0 {
            let is_past = self.ends_at_breaks && x > breaks[piece] && piece < last;
            return Nonzeros { first: piece + usize::from(is_past), values: [1.0, 0.0, 0.0, 0.0] };
        }
        let first = piece.min(last - 1);
        let inside = x.clamp(breaks[0], breaks[last]);
        let mut values = b_splines(degree, breaks, first, inside);
        let is_right = x > inside;
        if x != inside && self.has_tangent[usize::from(is_right)] {
            let run = degree as f64 * (x - inside) / (breaks[first + 1] - breaks[first]);
            let lower = if is_right { degree - 1 } else { 0 };
            values[lower] -= run;
            values[lower + 1] += run;
        }
        Nonzeros { first, values }
    }

    /// The function at `x`.
    pub fn value(&self, x: f64) -> f64 {
        let basis = self.basis(x);
        basis.blend(&self.coefficients[basis.first..=basis.first + self.degree])
    }

    /// The function at each of `x`.
    pub fn values(&self, x: &[f64], watch: &Watch) -> Result<Vec<f64>> {
        at_each(x, watch, |x| self.value(x))
    }

    /// The basis at each of `x`.
    pub fn bases(&self, x: &[f64], watch: &Watch) -> Result<Vec<Nonzeros>> {
        at_each(x, watch, |x| self.basis(x))
    }
}

fn at_each<T: Send>(x: &[f64], watch: &Watch, job: impl Fn(f64) -> T + Sync) -> Result<Vec<T>> {
    parallel::gather(x.len(), 1 << 14, watch, |rows| Ok(x[rows].iter().map(|&x| job(x)).collect()))
}

/// The break `shift` places from `piece`. The ends repeat, as B-splines need.
#[inline(always)]
pub(super) fn repeated_break(breaks: &[f64], piece: usize, shift: isize) -> f64 {
    breaks[piece.saturating_add_signed(shift).min(breaks.len() - 1)]
}

/// The B-splines at an `x` within `piece`, by the recurrence of Cox and de Boor.
#[inline(always)]
pub(super) fn b_splines(degree: usize, breaks: &[f64], piece: usize, x: f64) -> [f64; 4] {
    let mut values = [1.0, 0.0, 0.0, 0.0];
    for order in 1..=degree {
        let mut carried = 0.0;
        for (j, value) in values.iter_mut().enumerate().take(order) {
            let right = repeated_break(breaks, piece, j as isize + 1);
            let left = repeated_break(breaks, piece, (j + 1) as isize - order as isize);
            let passed = *value * ((x - left) / (right - left));
            (*value, carried) = (carried + (*value - passed), passed);
        }
        values[order] = carried;
    }
    values
}
