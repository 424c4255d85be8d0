//! The knots of the terms that have no penalty, found once the smoothing parameters are frozen.
//!
//! Each round solves the model on the present knots, drops those whose constraints bind, and adds
//! the best-priced new one of every segment.

use super::basis::finished;
use super::block::Block;
use super::descent::{Descent, Outcome};
use super::kinds::{AnyBasis, Hats};
use crate::additive::function::Function;
use crate::additive::likelihood::RESOLUTION;
use crate::additive::pricing::{first_knots, survey_segments};
use crate::additive::term::Term;
use crate::{Result, Status};

/// The rounds end when the last one gained, and any one knot could gain, under this share of the
/// penalised deviance. The second share is for a separated search, and one past its patience.
const TOLERANCE: [f64; 2] = [1e-13, 1e-9];
const PATIENCE: usize = 40;
/// A row whose score points to the edge of its range with under this share of the usual force is
/// separated. The ridge keeps a polygon from carrying it much further.
const FAINT: f64 = 1e-7;

/// A term with no penalty, at one level of its `by`.
pub struct Polygon<'a> {
    pub block: usize,
    /// The predictor at all rows, and the term on its own `rows`.
    pub x: &'a [f64],
    pub rows: &'a [u32],
    pub term: Term<'a>,
    pub knots: Vec<usize>,
    pub heights: Vec<f64>,
}

impl<'a> Polygon<'a> {
    /// Its block on the present knots.
    pub fn on_knots(&self, weights: &[f64]) -> Block<'a> {
        Block::new(AnyBasis::Hats(Hats::new(self.x, &self.term, &self.knots)), self.rows, weights)
    }

    fn move_to(&mut self, knots: Vec<usize>) {
        let blends = self.term.blends(&self.knots, knots.iter().copied());
        self.heights = blends.map(|blend| blend.of(&self.heights)).collect();
        self.knots = knots;
    }

    fn read(&mut self, descent: &Descent) {
        self.heights = descent.coordinates[descent.design.spans[self.block].clone()].to_vec();
        self.heights.insert(descent.design.blocks[self.block].anchor, 0.0);
    }

    /// Drops the `active` knots, and then any that rounding has left with no bend of the right sign.
    fn prune(&mut self, active: &[bool]) {
        self.move_to(
            self.knots.iter().zip(active).filter(|own| !own.1).map(|own| *own.0).collect(),
        );
        loop {
            let corner = |k: usize| Some((*self.knots.get(k)?, self.heights[k]));
            let is_idle = |&k: &usize| {
                let (before, own) =
                    (k.checked_sub(1).and_then(corner), (self.knots[k], self.heights[k]));
                let (bend, size) = self.term.bend(before, own, corner(k + 1));
                bend <= RESOLUTION * (size + 1.0)
            };
            let Some(k) = (0..self.knots.len()).find(is_idle) else { return };
            self.knots.remove(k);
            self.heights.remove(k);
        }
    }

    /// The present knots with the most promising new ones, and the most that any one could gain.
    fn survey(&self, descent: &Descent) -> (Vec<usize>, f64) {
        let likelihood = &descent.likelihood;
        let rows = self.rows.iter().map(|&row| row as usize);
        let shares = rows.clone().map(|row| descent.share(row));
        let mut scores: Vec<[f64; 2]> = shares.map(|own| [own.score, own.weight]).collect();
        // The term is centred, so the score of its level is no score for a knot.
        let weights = rows.map(|row| likelihood.weights[row]);
        let level = scores.iter().map(|own| own[0]).sum::<f64>() / weights.clone().sum::<f64>();
        scores.iter_mut().zip(weights).for_each(|(own, weight)| own[0] -= level * weight);
        survey_segments(&self.term, &self.knots, 0..self.knots.len() + 1, &scores, RESOLUTION)
    }

    /// `unit` times the fitted function.
    pub fn function(&self, descent: &Descent, unit: f64) -> Function {
        let means = self.on_knots(descent.likelihood.weights).means;
        finished(self.term.curve(&self.knots, &self.heights), [0.0; 2], &means, unit)
    }
}

/// Puts each polygon's present knots and heights in the place of its block.
fn install<'a>(descent: &mut Descent<'a>, polygons: &[Polygon<'a>]) -> Result<()> {
    let (design, weights) = (&mut descent.design, descent.likelihood.weights);
    let count: usize = polygons.iter().map(|polygon| polygon.knots.len()).sum();
    descent.watch.reserve(96.0 * (count * count) as f64)?;
    let split = |all: &[f64]| design.spans.iter().map(|span| all[span.clone()].to_vec()).collect();
    let [mut coordinates, mut prior]: [Vec<Vec<f64>>; 2] =
        [split(&descent.coordinates), split(&descent.fixed_prior)];
    for own in polygons {
        descent.watch.check()?;
        design.blocks[own.block] = own.on_knots(weights);
        let anchor = design.blocks[own.block].anchor;
        coordinates[own.block] = own.heights.iter().map(|h| h - own.heights[anchor]).collect();
        coordinates[own.block].remove(anchor);
        prior[own.block] = vec![0.0; own.knots.len() - 1];
    }
    design.lay_out();
    for (all, parts) in [(&mut descent.coordinates, coordinates), (&mut descent.fixed_prior, prior)]
    {
        all.resize(design.size(), 0.0);
        for (span, own) in design.spans.iter().zip(parts) {
            all[span.clone()].copy_from_slice(&own);
        }
    }
    descent.take_sums(false, false)
}

/// The rows that the present knots separate.
pub fn separated(Descent { likelihood, predictor, .. }: &Descent) -> Vec<usize> {
    let is_separated = |&row: &usize| {
        let (family, y) = (likelihood.family, likelihood.response(row));
        family.edge(y) != 0.0
            && family.loss(y, predictor[row]).score.abs() < FAINT * likelihood.typical_curvature
    };
    (0..predictor.len()).filter(is_separated).collect()
}

/// Returns the last solve, on the knots that were kept, and the share that one more could gain.
pub fn search<'a>(
    descent: &mut Descent<'a>,
    polygons: &mut [Polygon<'a>],
    most_passes: usize,
) -> Result<(Outcome, f64)> {
    polygons.iter_mut().for_each(|polygon| polygon.move_to(first_knots(&polygon.term)));
    let solve = |descent: &mut Descent<'a>, polygons: &mut [Polygon<'a>]| {
        install(descent, polygons)?;
        let outcome = descent.run(descent.passes + most_passes)?;
        descent.finish(&outcome);
        for polygon in polygons {
            polygon.read(descent);
            polygon.prune(&outcome.step.active[polygon.block]);
        }
        Result::Ok(outcome)
    };
    let mut before = f64::INFINITY;
    for rounds in 1.. {
        solve(descent, polygons)?;
        descent.evaluate(false)?;
        let surveys: Vec<_> = polygons.iter().map(|polygon| polygon.survey(descent)).collect();
        let (objective, yardstick) = (descent.objective(), descent.yardstick());
        let price = surveys.iter().fold(0.0, |most, survey| survey.1.max(most)) / yardstick;
        let fall = std::mem::replace(&mut before, objective) - objective;
        let fall = (fall - descent.deviance_noise()) / yardstick;
        let is_lenient = rounds > PATIENCE || !separated(descent).is_empty();
        let is_done = fall <= TOLERANCE[usize::from(is_lenient)] && price <= TOLERANCE[1];
        if is_done || rounds >= most_passes {
            let mut outcome = solve(descent, polygons)?;
            if !is_done {
                (outcome.status, outcome.gap) =
                    (Status::IterationLimit, fall.clamp(price.min(1.0), 1.0));
            }
            return Ok((outcome, price));
        }
        polygons.iter_mut().zip(surveys).for_each(|(polygon, survey)| polygon.move_to(survey.0));
    }
    unreachable!("the rounds are limited")
}
