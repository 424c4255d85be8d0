//! The log probabilities of a failure and of a success, accurate far into both tails.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// A log probability, as a function of `η`.
#[derive(Clone, Copy)]
pub struct LogChance {
    pub value: f64,
    pub slope: f64,
    /// Minus the second derivative.
    pub concavity: f64,
}

pub fn probit(eta: f64) -> [LogChance; 2] {
    let depth = eta.abs();
    let log_density = -0.5 * (depth * depth + TAU.ln());
    let (density, tail) = (log_density.exp(), 0.5 * libm::erfc(depth * FRAC_1_SQRT_2));
    // The hazard exceeds the depth by Laplace's continued fraction, which cannot underflow.
    let (value, excess) = if depth < 20.0 {
        (tail.ln(), density / tail - depth)
    } else {
        let excess = (1..=12).rev().fold(0.0, |rest, k| f64::from(k) / (depth + rest));
        (log_density - (depth + excess).ln(), excess)
    };
    let (hazard, rise, side) = (depth + excess, density / (1.0 - tail), eta.signum());
    let rare = LogChance { value, slope: -side * hazard, concavity: hazard * excess };
    let common =
        LogChance { value: (-tail).ln_1p(), slope: side * rise, concavity: rise * (rise + depth) };
    if side > 0.0 { [rare, common] } else { [common, rare] }
}

pub fn cloglog(eta: f64) -> [LogChance; 2] {
    let rate = eta.exp().min(f64::MAX);
    let success = if rate < 1e-6 {
        let half = 0.5 * rate;
        LogChance { value: eta - half, slope: 1.0 - half, concavity: half }
    } else {
        let slope = rate / rate.exp_m1();
        let value = if rate < 1.0 { (-(-rate).exp_m1()).ln() } else { (-(-rate).exp()).ln_1p() };
        LogChance { value, slope, concavity: slope * (slope - 1.0 + rate) }
    };
    [LogChance { value: -rate, slope: -rate, concavity: rate }, success]
}
