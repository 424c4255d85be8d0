//! StoNED's second stage: splits a regression's residuals into normal noise `v` and half-normal
//! inefficiency `u ≥ 0`. The error is `v − u` for a production frontier, and `v + u` for a cost one.

use std::f64::consts::{FRAC_2_PI, PI, SQRT_2};

use crate::numeric::vector::{positive_or_one, root_mean_square};
use crate::{Result, Watch};

/// Which side of the data the frontier lies on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Frontier {
    /// Inefficiency lowers the response.
    Production,
    /// Inefficiency raises the response.
    Cost,
}

/// How the two scales are estimated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Estimator {
    /// From the residuals' second and third moments.
    Moments,
    /// Fan, Li and Weersink's, concentrated on `σ_u / σ_v`.
    QuasiLikelihood,
}

/// The scales of noise and inefficiency, and each unit's share.
#[derive(Debug, Clone)]
pub struct Decomposition {
    /// 0 if the residuals show no inefficiency.
    pub sigma_u: f64,
    /// The moments can make this negative. The noise is then taken to be 0.
    pub noise_variance: f64,
    /// `E u`
    pub expected: f64,
    /// Of the residuals as they were given.
    pub skewness: f64,
    /// `E(u | error)` for each residual (Jondrow, Lovell, Materov and Schmidt).
    pub inefficiency: Vec<f64>,
}

/// Splits the residuals. Weights count as frequencies.
pub fn decompose(
    residuals: &[f64],
    weights: &[f64],
    frontier: Frontier,
    estimator: Estimator,
    watch: &Watch,
) -> Result<Decomposition> {
    // From here on, the residuals have unit size, and inefficiency raises them.
    let unit = positive_or_one(root_mean_square(residuals.iter().copied()));
    let sign = if frontier == Frontier::Cost { 1.0 } else { -1.0 };
    let total: f64 = weights.iter().sum();
    let average = |term: &dyn Fn(f64) -> f64| {
        residuals.iter().zip(weights).map(|(e, w)| w * term(sign * e / unit)).sum::<f64>() / total
    };
    let centre = average(&|e| e);
    let (second, third) = (average(&|e| (e - centre).powi(2)), average(&|e| (e - centre).powi(3)));
    let sigma_u = match estimator {
        _ if second == 0.0 => 0.0,
        Estimator::Moments => (third.max(0.0) / (FRAC_2_PI.sqrt() * (4.0 / PI - 1.0))).cbrt(),
        Estimator::QuasiLikelihood => {
            let scales = |log_ratio: f64| {
                let sigma_v = (second / (1.0 + (1.0 - FRAC_2_PI) * (2.0 * log_ratio).exp())).sqrt();
                (sigma_v * log_ratio.exp(), sigma_v)
            };
            let likelihood = |log_ratio: f64| {
                // Once stopped, the search runs out at no cost.
                if watch.check().is_err() {
                    return f64::NAN;
                }
                let (sigma_u, sigma_v) = scales(log_ratio);
                let sigma = sigma_u.hypot(sigma_v);
                let error = |e: f64| (e - centre + sigma_u * FRAC_2_PI.sqrt()) / sigma;
                average(&|e| log_normal_cdf(error(e) * sigma_u / sigma_v) - 0.5 * error(e).powi(2))
                    - sigma.ln()
            };
            // Wrong skewness makes zero a local maximum, but not always the highest.
            let best = maximise(likelihood, -6.0, 10.0);
            let gain = likelihood(best) - likelihood(f64::NEG_INFINITY);
            watch.check()?;
            if third > 0.0 || gain > 1e-12 { scales(best).0 } else { 0.0 }
        }
    };
    let (noise_variance, expected) =
        (second - (1.0 - FRAC_2_PI) * sigma_u * sigma_u, sigma_u * FRAC_2_PI.sqrt());
    let inefficiency = residuals
        .iter()
        .map(|e| {
            unit * conditional_mean(
                sign * e / unit + expected,
                sigma_u,
                noise_variance.max(0.0).sqrt(),
            )
        })
        .collect();
    Ok(Decomposition {
        sigma_u: unit * sigma_u,
        noise_variance: unit * unit * noise_variance,
        expected: unit * expected,
        skewness: sign * third / second.powf(1.5),
        inefficiency,
    })
}

fn conditional_mean(error: f64, sigma_u: f64, sigma_v: f64) -> f64 {
    if sigma_u == 0.0 || sigma_v == 0.0 {
        return if sigma_u == 0.0 { 0.0 } else { error.max(0.0) };
    }
    let sigma = sigma_u.hypot(sigma_v);
    let z = error * sigma_u / (sigma_v * sigma);
    let mean = if z < FAR_TAIL {
        tail_excess(-z)
    } else {
        z + (log_normal_density(z) - log_normal_cdf(z)).exp()
    };
    mean * sigma_u * sigma_v / sigma
}

/// Below this, the normal distribution is computed by a continued fraction.
const FAR_TAIL: f64 = -8.0;

/// `φ(x) / Φ(−x) − x` for a large `x`, with no cancellation.
fn tail_excess(x: f64) -> f64 {
    (1..=40).rev().fold(0.0, |rest, k| f64::from(k) / (x + rest))
}

fn log_normal_density(z: f64) -> f64 {
    -0.5 * (z * z + (2.0 * PI).ln())
}

fn log_normal_cdf(z: f64) -> f64 {
    if z < FAR_TAIL {
        log_normal_density(z) - (tail_excess(-z) - z).ln()
    } else {
        (0.5 * libm::erfc(-z / SQRT_2)).ln()
    }
}

/// The best of a grid's local maxima, each refined by golden sections.
fn maximise(function: impl Fn(f64) -> f64, from: f64, to: f64) -> f64 {
    const STEPS: usize = 80;
    let golden = 0.5 * (5.0_f64.sqrt() - 1.0);
    let point = |k: usize| from + (to - from) * k as f64 / STEPS as f64;
    let grid: Vec<f64> = (0..=STEPS).map(|k| function(point(k))).collect();
    let neighbours = |k: usize| (k.saturating_sub(1), STEPS.min(k + 1));
    let is_peak = |&k: &usize| grid[k] >= grid[neighbours(k).0].max(grid[neighbours(k).1]);
    let refine = |k: usize| {
        // The inner point is the nearer to `end`, and the best so far. The ends come in any order.
        let (mut start, mut end) = (point(neighbours(k).0), point(neighbours(k).1));
        let between = |from: f64, to: f64| {
            let place = from + golden * (to - from);
            (function(place), place)
        };
        let mut inner = between(start, end);
        while (end - start).abs() > 1e-8 {
            let next = between(end, start);
            if next.0 > inner.0 {
                (end, inner) = (inner.1, next);
            } else {
                (start, end) = (end, next.1);
            }
        }
        inner
    };
    let peaks = (0..=STEPS).filter(is_peak).map(refine);
    peaks.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(from, |best| best.1)
}
