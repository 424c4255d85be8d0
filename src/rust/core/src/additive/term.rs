//! One shaped term: its sites, and the polygons over them.

use super::curve::{Curve, repeated_break};
use super::problem::{Shape, ShapedTerm};
use crate::numeric::points::ascending;
use crate::{Direction, Mat};

pub struct Term<'a> {
    pub x: &'a [f64],
    pub shape: Shape,
    /// Each row's place among the distinct values of `x`.
    pub rank_of_row: Vec<u32>,
    pub distinct_count: usize,
    /// The rows in the order of `x`, each with its rank.
    pub order: Vec<[u32; 2]>,
    /// Where a polygon may have knots, in ascending order.
    pub sites: Vec<f64>,
    pub spline: Option<Spline>,
}

/// The pieces of a smooth term.
pub struct Spline {
    pub degree: usize,
    pub breaks: Vec<f64>,
    /// Each break's place among the distinct values.
    pub ranks: Vec<usize>,
}

/// A polygon's height at a site: that of knot `first`, moved `share` of the way to the next knot's.
#[derive(Clone, Copy)]
pub struct Blend {
    pub first: usize,
    pub share: f64,
}

impl Blend {
    #[inline(always)]
    pub fn of(self, heights: &[f64]) -> f64 {
        let own = heights[self.first];
        if self.share == 0.0 { own } else { own + self.share * (heights[self.first + 1] - own) }
    }

    /// The knots that take part, with their weights.
    #[inline(always)]
    pub fn parts(self) -> impl Iterator<Item = (usize, f64)> {
        let both = [(self.first, 1.0 - self.share), (self.first + 1, self.share)];
        both.into_iter().take(1 + usize::from(self.share != 0.0))
    }
}

impl Spline {
    /// Breaks at quantiles of the distinct values, and no more coefficients than there are of
    /// those.
    fn new(distinct: &[f64], full_degree: usize) -> Self {
        let last = distinct.len() - 1;
        let degree = full_degree.min(last);
        // A cubic piece is more supple, and follows the noise more, so it takes half as many.
        let factor = if full_degree == 2 { 2.0 } else { 1.0 };
        let wanted = (factor * (distinct.len() as f64).powf(0.2)).round() as usize;
        let pieces = wanted.min(distinct.len() - degree);
        let ranks: Vec<usize> = (0..=pieces).map(|k| (k * last + pieces / 2) / pieces).collect();
        Self { degree, breaks: ranks.iter().map(|&rank| distinct[rank]).collect(), ranks }
    }

    /// The Greville abscissae, measured from the first break so that an offset costs no digits.
    fn control_sites(&self) -> Vec<f64> {
        let site = |j: usize| {
            let own = (0..self.degree as isize).map(|back| repeated_break(&self.breaks, j, -back));
            own.map(|x| (x - self.breaks[0]) / self.degree as f64).sum()
        };
        (0..self.breaks.len() - 1 + self.degree).map(site).collect()
    }
}

impl<'a> Term<'a> {
    pub fn new(ShapedTerm { x, shape }: ShapedTerm<'a>) -> Self {
        let mut order: Vec<[u32; 2]> =
            ascending(x.iter().copied()).iter().map(|&row| [row as u32, 0]).collect();
        let mut distinct: Vec<f64> = order.iter().map(|&[row, _]| x[row as usize]).collect();
        let (mut rank_of_row, mut rank) = (vec![0; x.len()], 0);
        for ([row, own], values) in order[1..].iter_mut().zip(distinct.windows(2)) {
            rank += u32::from(values[0] != values[1]);
            (*own, rank_of_row[*row as usize]) = (rank, rank);
        }
        distinct.dedup();
        let distinct_count = distinct.len();
        // These are the highest degrees at which the control polygon decides the shape.
        let degree = if shape.curvature == Direction::Free { 2 } else { 3 };
        let spline =
            (shape.is_smooth && distinct_count > 1).then(|| Spline::new(&distinct, degree));
        let sites = spline.as_ref().map_or(distinct, Spline::control_sites);
        Self { x, shape, rank_of_row, distinct_count, order, sites, spline }
    }

    /// Whether the polygon is a staircase, whose knots are the first sites of its levels.
    pub fn is_stepped(&self) -> bool {
        self.shape.curvature == Direction::Free
    }

    /// The sign of every jump of a staircase, or of every change of slope of a broken line.
    pub fn sign(&self) -> f64 {
        if self.is_stepped() { self.shape.monotonicity.sign() } else { self.shape.curvature.sign() }
    }

    /// Whether the first site, and the last, is always a knot. Beyond its outer knots a polygon is
    /// level.
    fn fixed_ends(&self) -> [bool; 2] {
        let agreement = self.shape.monotonicity.sign() * self.shape.curvature.sign();
        if self.is_stepped() { [true, false] } else { [agreement <= 0.0, agreement >= 0.0] }
    }

    /// The knots that every polygon has.
    pub fn fixed_knots(&self) -> Vec<usize> {
        let ends = [0, self.sites.len() - 1].into_iter().zip(self.fixed_ends());
        let mut knots: Vec<usize> = ends.filter(|end| end.1).map(|end| end.0).collect();
        knots.dedup();
        knots
    }

    /// How a polygon on `knots` gives its height at each of `sites`, which ascend.
    pub fn blends(
        &self,
        knots: &[usize],
        sites: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = Blend> {
        let mut first = 0;
        sites.map(move |site| {
            while knots.get(first + 1).is_some_and(|&next| next <= site) {
                first += 1;
            }
            let share = match knots.get(first + 1) {
                Some(&next) if !self.is_stepped() && site > knots[first] => {
                    self.share([knots[first], site, next])
                }
                _ => 0.0,
            };
            Blend { first, share }
        })
    }

    /// How far the middle site lies along the way from the first to the last.
    fn share(&self, sites: [usize; 3]) -> f64 {
        let [left, own, right] = sites.map(|site| self.sites[site]);
        (own - left) / (right - left)
    }

    /// How far a knot, given as its site and height, lies from where the polygon would pass without
    /// it, and the size of the heights that this came from. The shape holds if no bend is negative.
    pub fn bend(
        &self,
        before: Option<(usize, f64)>,
        (site, height): (usize, f64),
        after: Option<(usize, f64)>,
    ) -> (f64, f64) {
        let (rise, size) = match (before, after, self.fixed_ends()) {
            (None, _, [true, _]) | (_, None, [_, true]) | (None, None, _) => (None, 0.0),
            (Some((_, other)), _, _) if self.is_stepped() => (Some(height - other), other.abs()),
            (Some((_, other)), None, _) | (None, Some((_, other)), _) => {
                (Some(other - height), other.abs())
            }
            (Some(left), Some(right), _) => {
                let (up, down) =
                    (self.share([left.0, site, right.0]), self.share([right.0, site, left.0]));
                let rise = down * (left.1 - height) + up * (right.1 - height);
                (Some(rise), down * left.1.abs() + up * right.1.abs())
            }
        };
        (rise.map_or(f64::INFINITY, |rise| self.sign() * rise), size + height.abs())
    }

    /// The function that a polygon stands for.
    pub fn curve(&self, knots: &[usize], heights: &[f64]) -> Curve {
        let last = self.sites.len() - 1;
        let has_tangent = [knots[0] == 0, knots[knots.len() - 1] == last]
            .map(|reaches_end| reaches_end && !self.is_stepped());
        if let Some(Spline { degree, breaks, .. }) = &self.spline {
            return Curve {
                degree: *degree,
                breaks: breaks.clone(),
                coefficients: self.blends(knots, 0..=last).map(|blend| blend.of(heights)).collect(),
                has_tangent,
                ends_at_breaks: false,
            };
        }
        // Between two data points a staircase takes the lower level, as an isotonic fit does.
        let ends_at_breaks = self.is_stepped() && self.sign() < 0.0;
        let place = |k: usize| match ends_at_breaks {
            true => knots.get(k + 1).map_or(last, |next| next - 1),
            false => knots[k],
        };
        Curve {
            degree: usize::from(!self.is_stepped() && knots.len() > 1),
            breaks: (0..knots.len()).map(|k| self.sites[place(k)]).collect(),
            coefficients: heights.to_vec(),
            has_tangent,
            ends_at_breaks,
        }
    }

    /// For a smooth term, the spline coefficients that each knot's height stands for.
    pub fn spline_face(&self, knots: &[usize]) -> Option<Mat<f64>> {
        self.spline.as_ref()?;
        let mut face = Mat::zeros(self.sites.len(), knots.len());
        for (site, blend) in self.blends(knots, 0..self.sites.len()).enumerate() {
            blend.parts().for_each(|(knot, weight)| face[(site, knot)] = weight);
        }
        Some(face)
    }
}
