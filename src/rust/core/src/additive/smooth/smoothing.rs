//! Smoothing parameters, by the Fellner-Schall updates of Wood and Fasiolo (2017).
//!
//! They come from the working model *without* its constraints, as a choice that follows the active
//! face may never settle. No row is visited.

use super::design::{Design, Penalty};
use super::sums::Sums;
use crate::additive::arrow::{Factor, balanced};
use crate::numeric::vector::{add_scaled, dot};
use crate::{Result, Watch};

/// The updates end when no penalty's degrees of freedom move by this much.
const SETTLED: f64 = 1e-3;
const MOST_UPDATES: usize = 200;
/// The range of a spline's smoothing parameter, relative to its start. Doses over many decades need
/// the lower end.
const SPLINE_RANGE: [f64; 2] = [1e-24, 1e20];
/// That of a random term's. Beyond the upper end, rounding would hide the information on its variance.
const RANDOM_RANGE: [f64; 2] = [1e-14, 1e6];

/// A spline gets a second start if a coordinate is free only under this share of its first.
const WIDE: f64 = 1e-5;
/// The fall in the criterion for which that start's fit is taken.
const CLEAR_GAIN: f64 = 6.0;

/// The weighted least-squares problem that stands for the likelihood near an estimate.
pub struct Working<'a> {
    pub design: &'a Design<'a>,
    pub coordinates: &'a [f64],
    pub sums: &'a Sums,
    /// The part of the prior that no smoothing parameter multiplies.
    pub fixed_prior: &'a [f64],
    pub count: usize,
    /// The least credible dispersion, or none if it is known to be 1.
    pub least_scale: Option<f64>,
    /// What quadrature adds to the posterior variances of the swept intercepts.
    pub excess: f64,
    pub watch: &'a Watch<'a>,
}

#[derive(Clone, Default)]
pub struct Smoothing {
    /// For each penalty, its multiplier and the degrees of freedom that it leaves.
    pub lambda: Vec<f64>,
    pub edf: Vec<f64>,
    /// And its value at the working model's fit.
    roughness: Vec<f64>,
    /// The working model's residual sum of squares, the rows less its `edf`, and its dispersion.
    pub squares: f64,
    pub residual_df: f64,
    pub scale: f64,
    pub has_run_out: bool,
    /// Minus twice its restricted log likelihood, up to a constant.
    criterion: f64,
}

/// The diagonal of the penalties, with these multipliers, added to `base`.
pub fn prior(design: &Design, lambda: &[f64], mut base: Vec<f64>) -> Vec<f64> {
    for (penalty, &lambda) in design.penalties().zip(lambda) {
        add_scaled(&mut base[penalty.span], lambda, penalty.diagonal);
    }
    base
}

impl Smoothing {
    /// Whether no penalty's degrees of freedom are `tolerance` from those `before`. One on very many
    /// coordinates has that much for each 50 of them.
    pub fn is_near(&self, before: &[f64], design: &Design, tolerance: f64) -> bool {
        let is_near = |(j, penalty): (usize, Penalty)| {
            let allowed = tolerance * (penalty.span.len() as f64 / 50.0).max(1.0);
            before.get(j).is_some_and(|before| (self.edf[j] - before).abs() < allowed)
        };
        design.penalties().enumerate().all(is_near)
    }
}

impl Working<'_> {
    /// Minus half the gradient of the penalised deviance.
    pub fn score(&self, prior: &[f64]) -> Vec<f64> {
        let own = self.sums.rhs.iter().zip(prior).zip(self.coordinates);
        own.map(|((rhs, prior), coordinate)| rhs - prior * coordinate).collect()
    }

    /// The dispersion that a residual sum of squares shows, on some degrees of freedom.
    pub fn scale(&self, squares: f64, df: f64) -> f64 {
        let squares = squares.max(1e-14 * self.sums.squares).max(1e-100);
        self.least_scale.map_or(1.0, |least| (squares / df).max(least))
    }

    /// The working model's fit at these multipliers.
    fn at(&self, lambda: Vec<f64>) -> Result<Smoothing> {
        let Self { design, sums, watch, .. } = *self;
        let penalties = prior(design, &lambda, vec![0.0; design.size()]);
        let whole = prior(design, &lambda, self.fixed_prior.to_vec());
        let factor = Factor::new(&sums.gram, &whole, watch)?;
        let step = factor.solve(&self.score(&whole));
        let variances = factor.inverse_diagonal(&factor.whitener(watch)?, watch)?;
        let measure = |(penalty, lambda): (Penalty, &f64)| {
            let is_swept = penalty.span.start == design.dense_size;
            let (mut edf, mut roughness) = (0.0, if is_swept { lambda * self.excess } else { 0.0 });
            for (i, own) in penalty.span.zip(penalty.diagonal).filter(|pair| *pair.1 > 0.0) {
                edf += lambda * own * (1.0 / penalties[i] - variances[i]);
                roughness += lambda * own * (self.coordinates[i] + step[i]).powi(2);
            }
            (edf, roughness)
        };
        let (edf, roughness) = design.penalties().zip(&lambda).map(measure).unzip();
        let residual_df = self.count as f64 - factor.edf(&variances);
        let squares = sums.squares - 2.0 * dot(&step, &sums.rhs) + sums.gram.square(&step);
        let scale = self.scale(squares, residual_df.max(1.0));
        let own = self.coordinates.iter().zip(&step).zip(&whole);
        let objective =
            squares + own.map(|((at, step), prior)| prior * (at + step).powi(2)).sum::<f64>();
        let held = penalties.iter().filter(|&&own| own > 0.0);
        let df = (self.count + held.clone().count()) as f64 - penalties.len() as f64;
        let fit = if self.least_scale.is_some() {
            df * self.scale(objective, df).ln()
        } else {
            objective
        };
        let criterion = fit + factor.log_determinant() - held.map(|own| own.ln()).sum::<f64>();
        Ok(Smoothing {
            lambda,
            edf,
            roughness,
            squares,
            residual_df,
            scale,
            has_run_out: false,
            criterion,
        })
    }

    fn start(&self) -> Vec<f64> {
        let diagonal = self.sums.gram.whole_diagonal();
        self.design.penalties().map(|own| balanced(&diagonal[own.span], own.diagonal)).collect()
    }

    /// A predictor that spans many decades gives the criterion a second minimum, at which its small
    /// values are told apart. This starts each such spline with all its coordinates free.
    fn rough_start(&self, chosen: &Smoothing) -> Option<Vec<f64>> {
        let (diagonal, mut lambda) = (self.sums.gram.whole_diagonal(), chosen.lambda.clone());
        for ((penalty, lambda), middle) in
            self.design.penalties().zip(&mut lambda).zip(self.start())
        {
            let ratios =
                diagonal[penalty.span].iter().zip(penalty.diagonal).map(|(own, held)| own / held);
            let least = ratios.filter(|&ratio| ratio > 0.0).fold(f64::INFINITY, f64::min);
            if !penalty.is_random && least < WIDE * middle.min(*lambda) {
                *lambda = least.max(SPLINE_RANGE[0] * middle);
            }
        }
        (lambda != chosen.lambda).then_some(lambda)
    }

    /// Updates the multipliers of the penalties that are `moved`, until they settle.
    fn settle(
        &self,
        mut chosen: Smoothing,
        floor: f64,
        moved: fn(&Penalty) -> bool,
    ) -> Result<Smoothing> {
        let start = self.start();
        for _ in 0..MOST_UPDATES {
            let update = |(j, penalty): (usize, Penalty)| {
                let (floor, range) =
                    if penalty.is_random { (0.0, RANDOM_RANGE) } else { (floor, SPLINE_RANGE) };
                let ratio = chosen.edf[j].max(1e-10)
                    / (floor + chosen.roughness[j] / chosen.scale).max(1e-10);
                let next =
                    (chosen.lambda[j] * ratio).max(range[0] * start[j]).min(range[1] * start[j]);
                if moved(&penalty) { next } else { chosen.lambda[j] }
            };
            let next = self.at(self.design.penalties().enumerate().map(update).collect())?;
            if next.is_near(&chosen.edf, self.design, SETTLED) {
                return Ok(next);
            }
            chosen = next;
        }
        Ok(Smoothing { has_run_out: true, ..chosen })
    }

    /// Whether the splines' curvature takes more degrees of freedom than it leaves to an unknown
    /// dispersion. Such a fit is on its way through every point.
    fn is_crowded(&self, chosen: &Smoothing) -> bool {
        let splines = self.design.penalties().zip(&chosen.edf).filter(|pair| !pair.0.is_random);
        let taken: f64 = splines.map(|pair| pair.1).sum();
        self.least_scale.is_some() && taken > chosen.residual_df.max(SETTLED)
    }

    /// Raises the splines' least multipliers, relative to their starts, until the fit is not crowded.
    fn uncrowded(&self, chosen: Smoothing) -> Result<Smoothing> {
        if !self.is_crowded(&chosen) {
            return Ok(chosen);
        }
        let start = self.start();
        let raised = |log_least: f64| {
            let raise = |(j, penalty): (usize, Penalty)| {
                chosen.lambda[j].max(if penalty.is_random {
                    0.0
                } else {
                    log_least.exp() * start[j]
                })
            };
            self.at(self.design.penalties().enumerate().map(raise).collect())
        };
        let [mut low, mut high] = SPLINE_RANGE.map(f64::ln);
        for _ in 0..18 {
            let half = 0.5 * (low + high);
            *(if self.is_crowded(&raised(half)?) { &mut low } else { &mut high }) = half;
        }
        raised(high)
    }

    /// With `floor` 0 this is restricted maximum likelihood. With 1, about one degree of freedom is
    /// kept under each spline's penalty, so that no curve collapses to a line. The splines'
    /// multipliers are then divided by `divisor`.
    pub fn choose(&self, floor: f64, divisor: f64) -> Result<Smoothing> {
        let mut chosen = self.settle(self.at(self.start())?, floor, |_| true)?;
        if let Some(start) = self.rough_start(&chosen) {
            let other = self.settle(self.at(start)?, floor, |_| true)?;
            if other.criterion < chosen.criterion - CLEAR_GAIN && !self.is_crowded(&other) {
                chosen = other;
            }
        }
        if self.is_crowded(&chosen) && self.design.penalties().any(|own| own.is_random) {
            // The variances were found beside a dispersion that had collapsed.
            chosen = self.settle(self.uncrowded(chosen)?, floor, |own| own.is_random)?;
        }
        if divisor != 1.0 {
            let divide =
                |(own, lambda): (Penalty, &f64)| lambda / if own.is_random { 1.0 } else { divisor };
            chosen = self.at(self.design.penalties().zip(&chosen.lambda).map(divide).collect())?;
        }
        self.uncrowded(chosen)
    }
}
