//! The search for the optimal face.
//!
//! Each round prices every step and hinge, adds the best of each segment, and takes one Newton step
//! among the polygons of the right shapes. It ends when nothing gains. The first round tries a grid
//! of knots instead.
//!
//! Very uneven weights can hide the light rows from both the prices and the step. A search with
//! such weights, or one that crawls, ends with careful rounds, which see them at a higher cost.

use super::assembly::scores_after;
use super::design::{Design, Estimate};
use super::likelihood::{Likelihood, RESOLUTION, Rows};
use super::newton::{Quadratic, Step};
use super::pricing::{self, Prices, first_knots};
use super::problem::Certificate;
use super::stopping::{self, Stopping};
use crate::{Error, Family, Result, Status, Watch};

/// A step that gains this many times what it promised was held back by the ridge, along a direction
/// in which the deviance hardly curves. Twice is the most there can be.
const HELD_BACK: f64 = 1.6;
/// A search that is not done after this many rounds goes on with care.
const QUICK_ROUNDS: usize = 60;
/// So does one that seems done, if a row has under this share of the heaviest one's weight.
const LIGHT: f64 = 1e-6;

pub struct Outcome {
    pub estimate: Estimate,
    pub rows: Rows,
    pub separated: Vec<usize>,
    pub certificate: Certificate,
}

struct Search<'a> {
    design: &'a Design<'a>,
    likelihood: &'a Likelihood<'a>,
    watch: &'a Watch<'a>,
    estimate: Estimate,
    rows: Rows,
    /// The linear predictor before the last step.
    earlier: Vec<f64>,
    damping: f64,
    ordinary_deviance: f64,
}

pub fn run(
    design: &Design,
    likelihood: &Likelihood,
    start: Estimate,
    most_rounds: usize,
    watch: &Watch,
) -> Result<Outcome> {
    let mut search = Search::new(design, likelihood, start, watch)?;
    let first_deviance = search.rows.totals.deviance.min(search.ordinary_deviance);
    let mut stopping = Stopping::new(first_deviance, likelihood.evenness());
    let is_uneven = likelihood.weights.iter().any(|&weight| weight < LIGHT);
    let mut is_careful = false;
    for rounds in 1.. {
        let Search { estimate, rows, .. } = &search;
        let before = rows.totals;
        let prices = match rounds {
            1 => Prices {
                knots: design.terms.iter().map(first_knots).collect(),
                gain: before.deviance,
            },
            _ if is_careful => search.careful_prices()?,
            _ => pricing::survey(design, &estimate.knots, &rows.scores, RESOLUTION, watch)?,
        };
        let quadratic =
            Quadratic::new(design, estimate, prices.knots, &rows.scores, is_careful, watch)?;
        let step = quadratic.step(stopping::doubtful_gain(before))?;
        let has_moved = search.advance(&quadratic, &step)?;

        let fall = before.deviance - search.rows.totals.deviance - before.deviance_noise;
        let gap = step.gain.max(fall);
        let (gain, is_last) = (gap.max(prices.gain), !has_moved || rounds >= most_rounds);
        // Short of the optimum any row may be on the move, so only those at the edge count.
        let now = &search.rows.predictor;
        let separated = match (stopping.may_be_close(before, gain), is_last) {
            (true, _) => likelihood.separated(&search.earlier, now),
            (false, true) => likelihood.separated(now, now),
            (false, false) => Vec::new(),
        };
        let size = search.estimate.coefficients.len();
        let verdict = stopping.judge(before, gain, !separated.is_empty(), size);
        watch.report(verdict.progress);
        let needs_care = match verdict.is_done {
            true => is_uneven && before.deviance > before.gain_noise,
            false => !has_moved || rounds >= QUICK_ROUNDS,
        };
        if needs_care && !is_careful && rounds < most_rounds {
            is_careful = true;
            stopping.renew_patience();
        } else if verdict.is_done || is_last {
            let Search { estimate, rows, .. } = search;
            let certificate = Certificate {
                status: match (verdict.is_acceptable, has_moved) {
                    (true, _) => Status::Optimal,
                    (false, true) => Status::IterationLimit,
                    (false, false) => Status::Stalled,
                },
                iterations: rounds,
                gap: gap / verdict.yardstick,
                dual_residual: (prices.gain / verdict.yardstick).sqrt(),
            };
            return Ok(Outcome { estimate, rows, separated, certificate });
        }
    }
    unreachable!("the rounds are limited")
}

impl<'a> Search<'a> {
    fn new(
        design: &'a Design<'a>,
        likelihood: &'a Likelihood<'a>,
        estimate: Estimate,
        watch: &'a Watch<'a>,
    ) -> Result<Self> {
        let damping = if likelihood.family == Family::Gaussian { 0.0 } else { 0.1 };
        let (mut rows, earlier) = (Rows::new(likelihood.count()), vec![0.0; likelihood.count()]);
        likelihood.evaluate(design, &estimate, damping, &mut rows, watch)?;
        if !rows.totals.deviance.is_finite() {
            return Err(Error::Numerical("the deviance overflows"));
        }
        let ordinary_deviance = likelihood.ordinary_deviance();
        Ok(Self { design, likelihood, watch, estimate, rows, earlier, damping, ordinary_deviance })
    }

    /// The prices at the minimum of the present face. A hat prices its hinge only there, and the
    /// least miss at a heavy row, even by rounding, outweighs all that light rows have to say.
    fn careful_prices(&self) -> Result<Prices> {
        let Self { design, watch, ref estimate, rows: Rows { ref scores, .. }, .. } = *self;
        let face = Quadratic::new(design, estimate, estimate.knots.clone(), scores, true, watch)?;
        let scores = scores_after(design, &face.free_move()?, scores, watch)?;
        pricing::survey(design, &estimate.knots, &scores, 0.0, watch)
    }

    /// Goes as much of the step as lowers the deviance, and says whether any of it did. A step that
    /// must be cut was spoilt by rows of little curvature, so it raises the damping.
    fn advance(&mut self, quadratic: &Quadratic, step: &Step) -> Result<bool> {
        let before = self.rows.totals;
        let is_damped = self.damping > 0.0;
        std::mem::swap(&mut self.rows.predictor, &mut self.earlier);
        for cuts in 0..40 {
            let share = 0.3_f64.powi(cuts);
            let (trial, damping) = match cuts {
                0 => (step.target.clone(), (0.1 * self.damping).max(f64::EPSILON)),
                _ => (
                    quadratic.part_way(&step.target, share),
                    (self.damping / share).clamp(0.01, 1.0),
                ),
            };
            let damping = if is_damped { damping } else { 0.0 };
            self.likelihood.evaluate(self.design, &trial, damping, &mut self.rows, self.watch)?;
            let fall = before.deviance - self.rows.totals.deviance;
            if fall + before.deviance_noise >= 0.1 * share * step.gain {
                let is_held_back = fall - before.deviance_noise > HELD_BACK * step.gain;
                // Newton's method comes down an exponential by only 1 in each step.
                let is_far_up = self.rows.totals.deviance > self.ordinary_deviance;
                let goes_on = cuts == 0 && (is_held_back || is_far_up);
                let trial = if goes_on { self.extend(trial, damping)? } else { trial };
                (self.estimate, self.damping) = (trial, damping);
                return Ok(true);
            }
        }
        self.likelihood.evaluate(
            self.design,
            &self.estimate,
            self.damping,
            &mut self.rows,
            self.watch,
        )?;
        Ok(false)
    }

    /// Goes on beyond `target`, at which the rows stand, while the deviance falls and the shapes
    /// hold.
    fn extend(&mut self, target: Estimate, damping: f64) -> Result<Estimate> {
        let Self { design, likelihood, watch, .. } = *self;
        let is_kept = |(old, new): (&Vec<usize>, &Vec<usize>)| {
            old.iter().all(|knot| new.binary_search(knot).is_ok())
        };
        if !self.estimate.knots.iter().zip(&target.knots).all(is_kept) {
            return Ok(target);
        }
        let origin = design.moved(&self.estimate, target.knots.clone());
        let bends = design.bends(&origin).into_iter().zip(design.bends(&target));
        let room =
            |(from, to): (f64, f64)| if to < from { to / (from - to) } else { f64::INFINITY };
        let furthest = (1.0 + 0.99 * bends.map(room).fold(f64::INFINITY, f64::min)).min(1e6);
        let (mut best, mut share, mut totals) = (target.clone(), 1.0, self.rows.totals);
        while share < furthest {
            share = furthest.min(3.0 * share);
            let trial = origin.toward(&target, share);
            likelihood.evaluate(design, &trial, damping, &mut self.rows, watch)?;
            if self.rows.totals.deviance + totals.deviance_noise < totals.deviance {
                (best, totals) = (trial, self.rows.totals);
            } else {
                likelihood.evaluate(design, &best, damping, &mut self.rows, watch)?;
                break;
            }
        }
        Ok(best)
    }
}
