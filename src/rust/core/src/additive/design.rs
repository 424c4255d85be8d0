//! All parts of the model side by side, and the points of its faces.

use std::ops::Range;

use super::linear::Linear;
use super::term::{Blend, Term};

/// A bend under this share of the heights around it is rounding.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// A bend under this share is what an exact zero comes to after a solve.
const IDLE: f64 = 1e-12;

pub struct Design<'a> {
    pub linear: Linear,
    pub terms: Vec<Term<'a>>,
}

/// A face: for each term, the sites that are its knots, in ascending order.
pub type Knots = Vec<Vec<usize>>;

/// A linear predictor.
#[derive(Clone)]
pub struct Estimate {
    pub knots: Knots,
    /// The coordinates of the linear part, then each term's heights at its knots.
    pub coefficients: Vec<f64>,
}

impl<'a> Design<'a> {
    /// The estimate with this linear part, and every term zero.
    pub fn level_terms(&self, mut coefficients: Vec<f64>) -> Estimate {
        let knots: Knots = self.terms.iter().map(Term::fixed_knots).collect();
        coefficients.resize(self.size(&knots), 0.0);
        Estimate { knots, coefficients }
    }

    /// The number of coefficients on a face.
    pub fn size(&self, knots: &Knots) -> usize {
        self.linear.rank + knots.iter().map(Vec::len).sum::<usize>()
    }

    /// Where each term's heights stand among the coefficients.
    pub fn spans(&self, knots: &Knots) -> Vec<Range<usize>> {
        let mut end = self.linear.rank;
        let span = |knots: &Vec<usize>| {
            end += knots.len();
            end - knots.len()..end
        };
        knots.iter().map(span).collect()
    }

    /// Each term, with its knots and heights.
    pub fn polygons<'b>(
        &'b self,
        estimate: &'b Estimate,
    ) -> impl Iterator<Item = (&'b Term<'a>, &'b [usize], &'b [f64])> {
        let parts = self.terms.iter().zip(&estimate.knots).zip(self.spans(&estimate.knots));
        parts.map(|((term, knots), span)| (term, &knots[..], &estimate.coefficients[span]))
    }

    /// The face whose basis `RowBasis` gives: this one, with every site of a smooth term a knot.
    pub fn frame(&self, knots: &Knots) -> Knots {
        let frame = |(term, knots): (&Term, &Vec<usize>)| match term.spline {
            Some(_) => (0..term.sites.len()).collect(),
            None => knots.clone(),
        };
        self.terms.iter().zip(knots).map(frame).collect()
    }

    /// How each coefficient on the face `to` comes from those on the face `from`.
    pub fn blends(&self, from: &Knots, to: &Knots) -> Vec<Blend> {
        let mut all: Vec<Blend> =
            (0..self.linear.rank).map(|first| Blend { first, share: 0.0 }).collect();
        for (k, span) in self.spans(from).into_iter().enumerate() {
            let own = self.terms[k].blends(&from[k], to[k].iter().copied());
            all.extend(own.map(|blend| Blend { first: span.start + blend.first, ..blend }));
        }
        all
    }

    /// The estimate read off at other knots. It is the same function if they include its own.
    pub fn moved(&self, estimate: &Estimate, knots: Knots) -> Estimate {
        let blends = self.blends(&estimate.knots, &knots);
        let coefficients = blends.iter().map(|blend| blend.of(&estimate.coefficients)).collect();
        Estimate { knots, coefficients }
    }

    /// The bend at each knot of each term in turn. It is infinite at a fixed knot.
    pub fn bends(&self, estimate: &Estimate) -> Vec<f64> {
        let mut bends = Vec::with_capacity(estimate.coefficients.len());
        for (term, knots, heights) in self.polygons(estimate) {
            let corner = |k: usize| Some((*knots.get(k)?, heights[k]));
            bends.extend((0..knots.len()).map(|k| {
                let before = k.checked_sub(1).and_then(corner);
                let (bend, size) = term.bend(before, (knots[k], heights[k]), corner(k + 1));
                if bend.abs() <= ROUNDING * size { 0.0 } else { bend }
            }));
        }
        bends
    }

    /// Drops the knots at which nothing happens. They go one at a time, since of two close knots
    /// each can look idle beside the other.
    pub fn without_idle_knots(&self, estimate: &Estimate) -> Estimate {
        let busy = |(term, knots, heights): (&Term, &[usize], &[f64])| {
            let corner = |k: usize| Some((*knots.get(k)?, heights[k]));
            let mut kept: Vec<(usize, f64)> = Vec::new();
            for (k, own) in knots.iter().copied().zip(heights.iter().copied()).enumerate() {
                let (bend, size) = term.bend(kept.last().copied(), own, corner(k + 1));
                if bend.abs() > IDLE * size + 8.0 * ROUNDING {
                    kept.push(own);
                }
            }
            kept.into_iter().map(|corner| corner.0).collect()
        };
        self.moved(estimate, self.polygons(estimate).map(busy).collect())
    }
}

/// The knots that pass a test, which sees their places in the order of `Design::bends`.
pub fn retained(knots: &Knots, keep: impl Fn(usize) -> bool) -> Knots {
    let mut places = 0..;
    let mut own = |knots: &Vec<usize>| {
        knots.iter().zip(&mut places).filter(|pair| keep(pair.1)).map(|pair| *pair.0).collect()
    };
    knots.iter().map(&mut own).collect()
}

impl Estimate {
    /// The point `share` of the way to `other`, which has the same knots.
    pub fn toward(&self, other: &Self, share: f64) -> Self {
        let pairs = self.coefficients.iter().zip(&other.coefficients);
        let coefficients = pairs.map(|(own, other)| own + share * (other - own)).collect();
        Self { knots: self.knots.clone(), coefficients }
    }
}
