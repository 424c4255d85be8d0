//! The search over the number of planes, and their hardening into a plain maximum.

use super::descent::{Descent, Estimate, Pace, SAMPLE};
use super::placing::{flat, split, start};
use super::rows::{Rows, add_products, lane};
use crate::Result;

/// A fit has converged once two steps in a row gain less than this share of its loss.
const TOLERANCE: f64 = 1e-4;
/// A share of the response's variance that is not worth more planes, or more steps.
const TRIFLE: f64 = 1e-8;
/// A `τ` at which the soft maximum is the plain one, to rounding.
const HARD: f64 = 1e-14;
/// The most planes that the search chooses, and the most heights and slopes among them.
const MOST_PLANES: usize = 128;
const MOST_COEFFICIENTS: usize = 700;

/// Weights that differ by more than this factor are approached in stages, none of more than it.
const UNEVEN: f64 = 100.0;
const MOST_STAGES: f64 = 12.0;

/// Which model is wanted.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// The number of planes, or `None` to choose it.
    pub planes: Option<usize>,
    /// Whether the planes' maximum is soft, and has a quadratic added.
    pub smooth: bool,
    /// The most steps that the chosen model may take to converge.
    pub max_iterations: usize,
}

pub struct Search<'a> {
    pub rows: &'a Rows,
    pub descent: Descent<'a>,
    pub settings: Settings,
}

impl Search<'_> {
    /// The best estimate found, and whether it converged.
    pub fn run(&self) -> Result<(Estimate, bool)> {
        let (rows, Settings { planes, smooth, max_iterations }) = (self.rows, self.settings);
        let affordable = (MOST_COEFFICIENTS / (rows.dim + 1)).clamp(4, MOST_PLANES);
        let most = planes.unwrap_or(affordable.min(rows.count));
        self.descent.reserve(most * (rows.dim + 1) + rows.terms)?;
        let mut soft = self.first((rows.dim + 2).max(8).min(most))?;
        let mut best = None;
        loop {
            let count = soft.model.planes;
            if planes.is_none() || count == most {
                let next = if smooth { soft.clone() } else { self.harden(soft.clone())? };
                let gains = |best: &Estimate| next.gcv < best.gcv * (1.0 - 2e-4);
                if !best.as_ref().is_none_or(gains) {
                    break;
                }
                if best.insert(next).variance < TRIFLE {
                    break;
                }
            }
            if count == most {
                break;
            }
            let larger = split(&soft, count.min(most - count), rows, self.descent.watch)?;
            soft = self.descent.run(larger, rows, self.pace(rows))?;
        }
        let mut best = best.unwrap_or(soft);
        let enough = TOLERANCE.max(TRIFLE / best.variance);
        let has_converged = |found: &Estimate| found.gain < found.slight_gain(rows).max(enough);
        if !has_converged(&best) {
            let pace = Pace { least_steps: 1, most_steps: max_iterations, enough, softens: smooth };
            best = self.descent.run(best, rows, pace)?;
        }
        let converged = has_converged(&best);
        Ok((if smooth { best } else { self.without_hidden_planes(best)? }, converged))
    }

    /// Many rows take fewer steps, which cost more and start nearer their end.
    fn pace(&self, rows: &Rows) -> Pace {
        let most_steps = if rows.count > 2 * SAMPLE { 10 } else { 40 };
        Pace { least_steps: 9, most_steps, enough: 0.0, softens: true }
    }

    /// The fit of `count` planes, or of one if that may be chosen and does better.
    fn first(&self, count: usize) -> Result<Estimate> {
        let (rows, watch) = (self.rows, self.descent.watch);
        let is_curved = |&j: &usize| {
            self.settings.smooth && self.descent.limits[j] == (f64::NEG_INFINITY, f64::INFINITY)
        };
        let curved: Vec<usize> = (0..rows.dim).filter(is_curved).collect();
        let sample = (rows.count > 2 * SAMPLE).then(|| rows.sample(SAMPLE, |_| 1.0));
        let some = sample.as_ref().unwrap_or(rows);
        let flat = flat(some, watch)?;
        let fit = |count: usize| {
            let start = start(some, &flat, count, &curved, watch)?;
            let mut found = self.descent.run(start, some, self.pace(some))?;
            if rows.unevenness() > UNEVEN {
                let staged = self.in_stages(some, count, &curved)?;
                found = if staged.gcv < found.gcv { staged } else { found };
            }
            if sample.is_some() {
                // The sample's weights stand for all the rows.
                found.variance *= some.count as f64 / rows.count as f64;
                found = self.descent.run(found, rows, self.pace(rows))?;
            }
            Ok(found)
        };
        let several = fit(count)?;
        if self.settings.planes.is_some() {
            return Ok(several);
        }
        fit(1).map(|one| if one.gcv <= several.gcv { one } else { several })
    }

    /// Under very uneven weights, a start from the line takes the light rows for noise, and stays
    /// there. This one starts from equal weights.
    fn in_stages(&self, rows: &Rows, count: usize, curved: &[usize]) -> Result<Estimate> {
        let (watch, even) = (self.descent.watch, rows.tempered(0.0));
        let mut found = start(&even, &flat(&even, watch)?, count, curved, watch)?;
        let stages = rows.unevenness().log(UNEVEN).ceil().min(MOST_STAGES) as u32;
        for stage in 0..=stages {
            let rows = rows.tempered(f64::from(stage) / f64::from(stages));
            if stage > 0 {
                // The first steps are not to give up what the last stage found.
                found.variance = found.variance.min(1e-6);
            }
            found = self.descent.run(found, &rows, self.pace(&rows))?;
        }
        Ok(found)
    }

    /// Halves `τ` until it is as good as 0, and lets the planes follow.
    fn harden(&self, mut estimate: Estimate) -> Result<Estimate> {
        let (rows, last) = (self.rows, estimate.model.last());
        let pace = Pace { least_steps: 3, most_steps: 10, enough: 0.0, softens: false };
        while estimate.model.softness() > 2.0 * HARD {
            let model = &mut estimate.model;
            let is_slight =
                model.planes == 1 || model.softness() < 0.02 * estimate.variance.sqrt().max(0.05);
            model.theta[last] = if is_slight { HARD } else { model.softness() / 2.0 }.ln();
            // A harder maximum is lower, which the heights make up for.
            let sums = model.sum(rows, 2, self.descent.watch, |block, at, sums| {
                add_products(&mut sums[0], block.weights, &at.residuals);
                add_products(&mut sums[1], block.weights, &lane(|_| 1.0));
            })?;
            (0..model.planes).for_each(|k| model.theta[k * (rows.dim + 1)] += sums[0] / sums[1]);
            estimate = self.descent.run(estimate, rows, pace)?;
        }
        Ok(estimate)
    }

    /// A plane that is highest at no row says nothing of the data.
    fn without_hidden_planes(&self, mut estimate: Estimate) -> Result<Estimate> {
        let (model, width) = (&mut estimate.model, self.rows.dim + 1);
        let counts =
            model.sum(self.rows, model.planes, self.descent.watch, |block, at, sums| {
                for (sum, shares) in sums.iter_mut().zip(&at.shares) {
                    add_products(sum, shares, &lane(|i| f64::from(block.weights[i] > 0.0)));
                }
            })?;
        for k in (0..model.planes).rev().filter(|&k| counts[k] < 1e-6) {
            model.theta.drain(k * width..(k + 1) * width);
            model.planes -= 1;
        }
        Ok(estimate)
    }
}
