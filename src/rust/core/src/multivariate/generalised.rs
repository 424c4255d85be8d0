//! A generalised linear model with constrained coefficients, by Newton's method.
//!
//! Each step minimises the deviance's quadratic model on the polyhedron. The line search scales the
//! gradient and solves again, rather than stopping part of the way. So every trial is the answer to
//! a constrained least-squares problem, and lies exactly on the bounds that hold it.

use super::face::{equalise_ties, hat_trace};
use super::quadratic::Quadratic;
use super::regression::Regression;
use crate::family::Family;
use crate::numeric::matrix::times;
use crate::numeric::vector::{norm, squared_distance};
use crate::qp::check::Check;
use crate::qp::{Fit, LeastSquares, confirm_consistent};
use crate::runtime::parallel;
use crate::{Error, Result, Status, Watch};

const MOST_STEPS: usize = 200;
/// The rows of one parallel job.
const JOB: usize = 1 << 12;
/// A step that gains less than this share of an ordinary deviance is the last. The fit's own is no
/// measure, since the constraints can force any amount of it.
const TOLERANCE: f64 = 1e-13;
/// A step that moves no linear predictor by more than this is one that the quadratic describes.
const SHORT: f64 = 0.01;
/// No row's own Newton step is longer than this.
const LONGEST: f64 = 1e6;
/// The least curvature of a row, over an ordinary one. Without it, nothing would hold in place a
/// row whose curvature has underflowed.
const LEAST_CURVATURE: f64 = 1e-20;

/// The responses, and how they depend on the linear predictor.
#[derive(Clone, Copy)]
pub struct Outcomes<'a> {
    /// Their distribution and link.
    pub family: Family,
    /// One for each row of the design, in the family's range.
    pub y: &'a [f64],
    /// What is added to each row's linear predictor.
    pub offset: Option<&'a [f64]>,
}

/// The maximum of a likelihood.
pub struct Generalised {
    /// Those on a bound equal it.
    pub coefficients: Vec<f64>,
    /// Each row's linear predictor, with its offset.
    pub predictor: Vec<f64>,
    /// The constraints that hold with equality.
    pub binding: Vec<usize>,
    /// The trace of the hat matrix, with those constraints as equalities.
    pub freedom: f64,
    /// Whether the design and the equalities leave one answer.
    pub is_identified: bool,
    /// The rows that infinite coefficients would fit best.
    pub separated: Vec<usize>,
    /// The largest relative error in the optimality conditions of the last step.
    pub error: f64,
    /// How many steps were taken.
    pub steps: usize,
    /// How the search ended.
    pub status: Status,
}

struct Search<'a> {
    model: Regression<'a>,
    outcomes: Outcomes<'a>,
    typical: f64,
    /// The curvature of an ordinary row of weight 1.
    curvature: f64,
    watch: &'a Watch<'a>,
}

/// The answer to one least-squares problem, and the state of the rows there.
struct Trial {
    fit: Fit,
    check: Check,
    predictor: Vec<f64>,
    /// Each row's weighted score and curvature.
    scores: Vec<[f64; 2]>,
    /// The deviance, with the ridge's penalty.
    loss: f64,
}

/// The least-squares problem of the steps from one point.
struct Step<'a> {
    problem: LeastSquares<'a>,
    /// The response whose fit is the point itself, and what the gradient adds to that.
    base: Vec<f64>,
    push: Vec<f64>,
}

/// Minimises the weighted deviance plus `Σ ridge · x²` on the polyhedron.
pub fn maximise_likelihood(
    model: Regression,
    outcomes: Outcomes,
    watch: &Watch,
) -> Result<Generalised> {
    let (height, dim) = model.design.shape();
    watch.reserve(8.0 * height as f64 * (3 * dim + 12) as f64)?;
    confirm_consistent(model.polyhedron, f64::INFINITY, watch)?;
    let weights: Vec<f64> = (0..height).map(|i| model.weight(i)).collect();
    let typical = outcomes.family.typical_mean(outcomes.y, &weights);
    let curvature = outcomes.family.typical_curvature(typical);
    let search = Search { model, outcomes, typical, curvature, watch };
    let ordinary = curvature * weights.iter().sum::<f64>();

    let first = search.step(&vec![0.0; dim], &search.first_scores())?;
    let mut here = search.attempt(&first, 1.0)?;
    if !here.loss.is_finite() {
        return Err(Error::Numerical("the constraints or the offset force a mean that overflows"));
    }
    let (mut steps, mut status, mut before) = (1, Status::IterationLimit, here.predictor.clone());
    while steps < MOST_STEPS && status == Status::IterationLimit {
        let step = search.step(&here.fit.point, &here.scores)?;
        let full = search.attempt(&step, 1.0)?;
        let is_last = step.gain(&full) <= TOLERANCE * ordinary + step.rounding(&here);
        let next = match search.improves(&here, &full) {
            true if !is_last && full.loss > 100.0 * ordinary => Some(search.lengthen(&step, full)?),
            true => Some(full),
            false if is_last => None,
            false => search.shorten(&step, &here)?,
        };
        if is_last || next.is_none() {
            status = if is_last { Status::Optimal } else { Status::Stalled };
        }
        if let Some(next) = next {
            before = std::mem::replace(&mut here, next).predictor;
        }
        steps += 1;
    }
    search.conclude(&first.problem, here, &before, steps, status)
}

impl Step<'_> {
    /// A lower bound on what the quadratic gains on the way to a trial of full length.
    fn gain(&self, trial: &Trial) -> f64 {
        squared_distance(&times(self.problem.design(), &trial.fit.point), &self.base)
    }

    /// The gain that rounding could show, in the terms of the linear predictor or in the gradient.
    fn rounding(&self, here: &Trial) -> f64 {
        let columns = self.problem.design().col_iter().zip(&here.fit.point);
        let terms: f64 = columns.map(|(column, x)| column.norm_l2() * x.abs()).sum();
        (1e-13 * (terms + norm(&self.push))).powi(2)
    }
}

impl<'a> Search<'a> {
    fn offset(&self, row: usize) -> f64 {
        self.outcomes.offset.map_or(0.0, |offset| offset[row])
    }

    /// The scores for linear predictors that follow the response, from coefficients of zero.
    fn first_scores(&self) -> Vec<[f64; 2]> {
        let Outcomes { family, y, .. } = self.outcomes;
        let row = |(i, &y): (usize, &f64)| {
            let (guess, weight) = (family.first_guess(y, self.typical), self.model.weight(i));
            let (score, curvature) = (family.loss(y, guess).score, family.information(guess));
            [weight * (score + curvature * (guess - self.offset(i))), weight * curvature]
        };
        y.iter().enumerate().map(row).collect()
    }

    fn step(&self, point: &[f64], scores: &[[f64; 2]]) -> Result<Step<'a>> {
        let Quadratic { design, push } = Quadratic::new(self.model, point, scores, self.watch)?;
        let base = times(design.as_ref(), point);
        Ok(Step {
            problem: LeastSquares::of(design, self.model.polyhedron, self.watch)?,
            base,
            push,
        })
    }

    /// Takes the step with its gradient scaled by `length`.
    fn attempt(&self, step: &Step, length: f64) -> Result<Trial> {
        let response: Vec<f64> =
            step.base.iter().zip(&step.push).map(|(base, push)| base + length * push).collect();
        let mut fit = step.problem.new_fit();
        let check = step.problem.solve(&response, &mut fit, self.watch)?;
        let height = self.outcomes.y.len();
        let (mut predictor, mut scores) = (vec![0.0; height], vec![[0.0; 2]; height]);
        let jobs = predictor.chunks_mut(JOB).zip(scores.chunks_mut(JOB)).enumerate();
        let parts = parallel::map(jobs, |(job, (predictor, scores))| {
            self.watch.check().map(|()| self.evaluate(&fit.point, job * JOB, predictor, scores))
        });
        let penalty = self.ridge_product(&fit.point, &fit.point);
        let loss = parts.into_iter().sum::<Result<f64>>()? + penalty;
        Ok(Trial { fit, check, predictor, scores, loss })
    }

    fn ridge_product(&self, a: &[f64], b: &[f64]) -> f64 {
        let ridges = self.model.ridges.unwrap_or(&[]).iter().zip(a).zip(b);
        ridges.map(|((ridge, a), b)| ridge * a * b).sum()
    }

    /// Fills in the rows from `start` on, and returns their deviance.
    fn evaluate(
        &self,
        point: &[f64],
        start: usize,
        predictor: &mut [f64],
        scores: &mut [[f64; 2]],
    ) -> f64 {
        let sums = times(self.model.design.subrows(start, predictor.len()), point);
        let mut deviance = 0.0;
        for (k, row) in (start..start + sums.len()).enumerate() {
            predictor[k] = sums[k] + self.offset(row);
            let weight = self.model.weight(row);
            if weight > 0.0 {
                let loss = self.outcomes.family.loss(self.outcomes.y[row], predictor[k]);
                let least = (loss.score.abs() / LONGEST).max(LEAST_CURVATURE * self.curvature);
                scores[k] = [weight * loss.score, weight * loss.curvature.max(least)];
                deviance += weight * loss.deviance;
            }
        }
        deviance
    }

    /// Near the optimum, rounding hides a fall in the loss. It has fallen all the same if the step
    /// was short, or if it is still falling at the step's end, since it is convex.
    fn improves(&self, here: &Trial, next: &Trial) -> bool {
        let moves = || next.predictor.iter().zip(&here.predictor).map(|(a, b)| a - b);
        let is_falling = || {
            let (to, from) = (&next.fit.point, &here.fit.point);
            let score: f64 = moves().zip(&next.scores).map(|(change, row)| change * row[0]).sum();
            score >= self.ridge_product(to, to) - self.ridge_product(to, from)
        };
        next.loss.is_finite()
            && (next.loss < here.loss || moves().all(|change| change.abs() < SHORT) || is_falling())
    }

    fn shorten(&self, step: &Step, here: &Trial) -> Result<Option<Trial>> {
        for cuts in 1..30 {
            let trial = self.attempt(step, 3_f64.powi(-cuts))?;
            if self.improves(here, &trial) {
                return Ok(Some(trial));
            }
        }
        Ok(None)
    }

    /// A Newton step lowers a mean that is far too large by a factor of only `e`.
    fn lengthen(&self, step: &Step, mut best: Trial) -> Result<Trial> {
        for doublings in 1..10 {
            let trial = self.attempt(step, 2_f64.powi(doublings))?;
            if trial.loss < 0.9 * best.loss {
                best = trial;
            } else {
                break;
            }
        }
        Ok(best)
    }

    /// `first` is the problem of the first step, in which no row's weight has all but vanished.
    fn conclude(
        &self,
        first: &LeastSquares,
        mut here: Trial,
        before: &[f64],
        steps: usize,
        status: Status,
    ) -> Result<Generalised> {
        let (polyhedron, watch, mut binding) = (self.model.polyhedron, self.watch, Vec::new());
        first.freedom(&here.fit, |constraint| binding.push(constraint), watch)?;
        let rank = hat_trace(first, polyhedron, &binding, &[], watch)?;
        let ridges = self.model.ridge_rows();
        let freedom = if ridges.is_empty() {
            rank
        } else {
            let mut scores = here.scores.clone();
            for (i, row) in scores.iter_mut().enumerate().filter(|(_, row)| row[1] > 0.0) {
                row[1] = self.model.weight(i) * self.outcomes.family.information(here.predictor[i]);
            }
            hat_trace(
                &self.step(&here.fit.point, &scores)?.problem,
                polyhedron,
                &binding,
                &ridges,
                watch,
            )?
        };
        let separated = match status {
            Status::Optimal => self.separated(&here, before, &binding, rank)?,
            _ => Vec::new(),
        };
        let verdict = here.check.verdict()?;
        equalise_ties(polyhedron, &binding, &mut here.fit.point);
        Ok(Generalised {
            coefficients: here.fit.point,
            predictor: here.predictor,
            binding,
            freedom,
            is_identified: first.is_identified(),
            separated,
            error: here.check.error(),
            steps,
            status: if status == Status::Optimal { verdict } else { status },
        })
    }

    /// A strong predictor also takes rows to the edge of the mean's range. They are separated only
    /// if the other rows and the binding constraints leave some direction to them alone.
    fn separated(
        &self,
        here: &Trial,
        before: &[f64],
        binding: &[usize],
        rank: f64,
    ) -> Result<Vec<usize>> {
        let Outcomes { family, y, .. } = self.outcomes;
        let is_at_edge = |&i: &usize| {
            self.model.weight(i) > 0.0
                && family.is_separated(y[i], before[i], here.predictor[i], self.typical)
        };
        let rows: Vec<usize> = (0..y.len()).filter(is_at_edge).collect();
        if rows.is_empty() {
            return Ok(rows);
        }
        let mut scores = self.first_scores();
        rows.iter().for_each(|&i| scores[i] = [0.0; 2]);
        let others = self.step(&here.fit.point, &scores)?.problem;
        let left = hat_trace(&others, self.model.polyhedron, binding, &[], self.watch)?;
        Ok(if left < rank { rows } else { Vec::new() })
    }
}
