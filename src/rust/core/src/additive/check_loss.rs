//! The check loss of one quantile, with its corner rounded, and scaled to have the information of a
//! likelihood. The smoothing parameters can then be chosen as they are for a family.

use std::f64::consts::TAU;

use crate::family::RowLoss;

/// Newton's method gives a row far from the curve this share of its expected curvature.
const LEAST_CURVATURE: f64 = 1e-3;

pub struct CheckLoss<'a> {
    /// The size of each row's error.
    pub spreads: &'a [f64],
    /// The first guess at each row's quantile.
    pub start: Vec<f64>,
    tau: f64,
    /// That of the standardised errors at their quantile.
    density: f64,
    /// That of the rounded corner.
    width: f64,
}

impl<'a> CheckLoss<'a> {
    /// `quantile` gives those of the standardised errors about `means`, of which there are `count`. The
    /// loss is sharper than any that was tried `before`.
    pub fn new(
        tau: f64,
        (means, spreads): (&[f64], &'a [f64]),
        quantile: impl Fn(f64) -> f64,
        count: f64,
        before: Option<&Self>,
    ) -> Self {
        // The bandwidth of Hall and Sheather. It needs only a rough normal quantile, so Tukey's serves.
        let z = 4.91 * (tau.powf(0.14) - (1.0 - tau).powf(0.14));
        let (tail, normal) = (tau.min(1.0 - tau), (-0.5 * z * z).exp() / TAU.sqrt());
        let reach = (1.5 * (1.96 * normal).powi(2) / (2.0 * z * z + 1.0) / count).cbrt();
        let reach = reach.min(0.9 * tail);
        // Ties, or too few rows, would make it infinite.
        let [least, most] =
            before.map_or([0.0, 20.0 * normal], |own| [own.density, 8.0 * own.density]);
        let density =
            (2.0 * reach / (quantile(tau + reach) - quantile(tau - reach))).clamp(least, most);
        let shift = quantile(tau);
        let start = means.iter().zip(spreads).map(|(mean, spread)| mean + shift * spread).collect();
        let width = 0.3 * count.powf(-0.2) * tail.sqrt() / density;
        let width = before.map_or(width, |own| width.min(own.width / 3.0));
        Self { spreads, start, tau, density, width }
    }

    /// At a standardised error, with the expected curvature or with the observed one.
    #[inline(always)]
    pub fn loss(&self, error: f64, is_expected: bool) -> RowLoss {
        let Self { tau, density, width, .. } = *self;
        let (rate, odds) = (density / (tau * (1.0 - tau)), (-error.abs() / width).exp());
        let lesser = odds / (1.0 + odds);
        let below = if error > 0.0 { lesser } else { 1.0 - lesser };
        let observed = (lesser * (1.0 - lesser) / width).max(LEAST_CURVATURE * density);
        RowLoss {
            deviance: 2.0 * rate * (tau * error + (-error).max(0.0) + width * odds.ln_1p()),
            score: rate * (tau - below),
            curvature: rate * if is_expected { density } else { observed },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_score_and_the_curvature_are_the_deviances_derivatives() {
        let check = CheckLoss::new(0.2, (&[], &[]), |p| 4.0 * p - 2.0, 100.0, None);
        assert!((check.density - 0.25).abs() < 1e-12);
        for error in [-0.7, -0.1, 0.0, 0.3] {
            let [before, own, after] = [-1e-4, 0.0, 1e-4].map(|h| check.loss(error + h, false));
            assert!(((after.deviance - before.deviance) / 4e-4 - own.score).abs() < 1e-6);
            assert!(((after.score - before.score) / 2e-4 - own.curvature).abs() < 1e-6);
        }
    }
}
