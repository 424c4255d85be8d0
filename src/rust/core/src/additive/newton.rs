//! The Newton step: least squares over the polygons of the right shapes on given knots.

use super::assembly::{normal_equations, precise_equations};
use super::design::{Design, Estimate, Knots, retained};
use super::gram::Equations;
use crate::numeric::vector::add_scaled;
use crate::{Error, Result, Watch};

/// A face with more coefficients than this is too slow to solve precisely, as a step can take
/// hundreds of solves.
const LARGEST_PRECISE: usize = 600;

/// The deviance to second order about `origin`, on a face that has room for the new knots.
pub struct Quadratic<'a> {
    design: &'a Design<'a>,
    origin: Estimate,
    equations: Box<dyn Equations>,
    watch: &'a Watch<'a>,
}

pub struct Step {
    /// An estimate of the right shapes.
    pub target: Estimate,
    /// How far the quadratic falls on the way there.
    pub gain: f64,
}

impl<'a> Quadratic<'a> {
    /// `knots` include those of `current`, at which `scores` were taken. With `is_careful`, equations
    /// that the ridge would dominate in some direction get twice the digits.
    pub fn new(
        design: &'a Design<'a>,
        current: &Estimate,
        knots: Knots,
        scores: &[[f64; 2]],
        is_careful: bool,
        watch: &'a Watch<'a>,
    ) -> Result<Self> {
        let (plain, size) = (normal_equations(design, &knots, scores, watch)?, design.size(&knots));
        let equations: Box<dyn Equations> =
            if is_careful && size <= LARGEST_PRECISE && plain.gram.clone().rank(watch)? < size {
                Box::new(precise_equations(design, &knots, scores, watch)?)
            } else {
                Box::new(plain)
            };
        Ok(Self { design, origin: design.moved(current, knots), equations, watch })
    }

    /// The move to the minimum over all polygons on these knots, of any shape. Unlike a difference
    /// of estimates, it keeps what is under their last digit.
    pub fn free_move(&self) -> Result<Estimate> {
        let coefficients = self.equations.solve(self.watch)?;
        Ok(Estimate { knots: self.origin.knots.clone(), coefficients })
    }

    /// The minimum over a face within these knots. A gain up to `negligible` is trusted only from a
    /// method that is sure to find a greater one if there is any.
    pub fn step(&self, negligible: f64) -> Result<Step> {
        let free = self.minimum(self.origin.knots.clone())?;
        let bold = self.drop_all_wrong(free.clone())?;
        let gain = self.gain(&bold);
        if gain > negligible {
            return Ok(Step { target: bold, gain });
        }
        let target = self.walk(free)?;
        Ok(Step { gain: self.gain(&target).max(0.0), target })
    }

    /// Drops every knot that bends the wrong way at once, until none is left. This is fast, but not
    /// sure to gain.
    fn drop_all_wrong(&self, mut best: Estimate) -> Result<Estimate> {
        loop {
            let bends = self.design.bends(&best);
            if bends.iter().all(|&bend| bend >= 0.0) {
                return Ok(best);
            }
            best = self.minimum(retained(&best.knots, |k| bends[k] >= 0.0))?;
        }
    }

    /// Walks from the origin toward the minimum, and drops each knot as it flattens (Lawson and
    /// Hanson).
    fn walk(&self, mut best: Estimate) -> Result<Estimate> {
        let mut here = self.origin.clone();
        loop {
            let (bends, wanted) = (self.design.bends(&here), self.design.bends(&best));
            let reach = |k: usize| {
                let bend = bends[k].max(0.0);
                if wanted[k] < 0.0 { bend / (bend - wanted[k]) } else { f64::INFINITY }
            };
            let length = (0..bends.len()).map(reach).fold(f64::INFINITY, f64::min);
            if length.is_infinite() {
                return Ok(best);
            }
            let knots = retained(&best.knots, |k| reach(k) > length);
            here = self.design.moved(&here.toward(&best, length), knots.clone());
            best = self.minimum(knots)?;
        }
    }

    /// The minimum over all polygons on some of the knots, of any shape. It is found as a
    /// correction to the origin, so that each round also refines the last one's rounding.
    fn minimum(&self, knots: Knots) -> Result<Estimate> {
        let blends = self.design.blends(&knots, &self.origin.knots);
        let mut best = self.design.moved(&self.origin, knots);
        let size = best.coefficients.len();
        let correction = if size == blends.len() {
            self.equations.solve(self.watch)?
        } else {
            self.equations.solve_on(&blends, size, &self.shift(&best), self.watch)?
        };
        if !correction.iter().all(|entry| entry.is_finite()) {
            return Err(Error::Numerical("the Newton step overflowed"));
        }
        add_scaled(&mut best.coefficients, 1.0, &correction);
        Ok(best)
    }

    fn shift(&self, estimate: &Estimate) -> Vec<f64> {
        let mut shift = self.design.moved(estimate, self.origin.knots.clone()).coefficients;
        add_scaled(&mut shift, -1.0, &self.origin.coefficients);
        shift
    }

    fn gain(&self, estimate: &Estimate) -> f64 {
        self.equations.gain(&self.shift(estimate))
    }

    /// The estimate `share` of the way from the origin to `target`, without the knots that neither
    /// uses.
    pub fn part_way(&self, target: &Estimate, share: f64) -> Estimate {
        let target = self.design.moved(target, self.origin.knots.clone());
        self.design.without_idle_knots(&self.origin.toward(&target, share))
    }
}
