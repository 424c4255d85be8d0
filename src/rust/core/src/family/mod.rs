//! The likelihoods. Each deviance is convex in the linear predictor `η`.

mod binary;
mod theta;

pub use theta::{Slopes, best_theta};

use crate::numeric::vector::{dot, positive_or_one};

/// A fitted mean `exp(−EDGE)` from the edge of its range is on it, for all practical ends.
pub const EDGE: f64 = 30.0;
/// Newton's method moves a separated row by about 1 on the log scale in every round, and others by
/// nothing at the end.
const DRIFT: f64 = 0.05;

/// A distribution of the response, with its link.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Family {
    /// With the identity link.
    Gaussian,
    /// With the logit link.
    Binomial,
    /// Binomial, with the probit link.
    Probit,
    /// Binomial, with the complementary log-log link.
    Cloglog,
    /// With the log link.
    Poisson,
    /// With the log link.
    Gamma,
    /// With the log link, and the variance `μ + μ² / θ` for this `θ`.
    NegativeBinomial(f64),
    /// With the log link, and the variance `μ^p` for this `p`, which is strictly between 1 and 2.
    Tweedie(f64),
}

/// One observation's deviance, and the first two derivatives of half of it.
#[derive(Debug, Clone, Copy)]
pub struct RowLoss {
    /// At a weight of 1.
    pub deviance: f64,
    /// Minus the first derivative.
    pub score: f64,
    /// The second derivative.
    pub curvature: f64,
}

/// The log likelihood of a proportion at its own value.
fn saturated(y: f64) -> f64 {
    if y * (1.0 - y) > 0.0 { y * y.ln() + (1.0 - y) * (1.0 - y).ln() } else { 0.0 }
}

/// The loss of a proportion `y`, from the log probabilities of a failure and of a success.
fn proportion_loss(y: f64, outcomes: [binary::LogChance; 2]) -> RowLoss {
    let mut loss = RowLoss { deviance: 2.0 * saturated(y), score: 0.0, curvature: 0.0 };
    for (share, outcome) in [1.0 - y, y].into_iter().zip(outcomes).filter(|pair| pair.0 > 0.0) {
        loss.deviance -= 2.0 * share * outcome.value;
        loss.score += share * outcome.slope;
        loss.curvature += share * outcome.concavity;
    }
    loss
}

impl Family {
    /// The loss of the response `y` at `η`.
    #[inline(always)]
    pub fn loss(self, y: f64, eta: f64) -> RowLoss {
        match self {
            Self::Gaussian => {
                RowLoss { deviance: (y - eta).powi(2), score: y - eta, curvature: 1.0 }
            }
            Self::Binomial => {
                // Working from the rarer outcome keeps tiny probabilities exact on both sides.
                let (share, side) = if eta > 0.0 { (1.0 - y, -1.0) } else { (y, 1.0) };
                let odds = (-eta.abs()).exp();
                let common = 1.0 / (1.0 + odds);
                RowLoss {
                    deviance: 2.0 * (odds.ln_1p() + share * eta.abs() + saturated(y)),
                    score: side * (share - odds * common),
                    curvature: odds * common * common,
                }
            }
            Self::Probit => proportion_loss(y, binary::probit(eta)),
            Self::Cloglog => proportion_loss(y, binary::cloglog(eta)),
            Self::Poisson => {
                let mean = eta.exp();
                let surprise = if y > 0.0 { y * (y.ln() - eta) } else { 0.0 };
                RowLoss {
                    deviance: 2.0 * (surprise + (mean - y)),
                    score: y - mean,
                    curvature: mean,
                }
            }
            Self::Gamma => {
                let log_ratio = y.ln() - eta;
                let ratio = log_ratio.exp();
                let score = ratio - 1.0;
                RowLoss { deviance: 2.0 * (score - log_ratio), score, curvature: ratio }
            }
            Self::NegativeBinomial(theta) => {
                let mean = eta.exp();
                let surprise = if y > 0.0 { y * (y.ln() - eta) } else { 0.0 };
                let log_ratio =
                    ((y - mean).abs() / (y.min(mean) + theta)).ln_1p().copysign(mean - y);
                let damping = theta / (mean + theta);
                RowLoss {
                    deviance: 2.0 * (surprise + (y + theta) * log_ratio),
                    score: (y - mean) * damping,
                    curvature: (y + theta) * damping * (mean / (mean + theta)),
                }
            }
            Self::Tweedie(power) => {
                let (up, down) = (2.0 - power, power - 1.0);
                let size = (up * eta).exp();
                if y == 0.0 {
                    return RowLoss {
                        deviance: 2.0 * size / up,
                        score: -size,
                        curvature: up * size,
                    };
                }
                // In this form a power near either end loses no digits.
                let (own, excess) = (y.powf(up), eta - y.ln());
                let (above, below) = ((up * excess).exp_m1(), (-down * excess).exp_m1());
                RowLoss {
                    deviance: 2.0 * own * (above / up + below / down),
                    score: own * (below - above),
                    curvature: up * size + down * own * (below + 1.0),
                }
            }
        }
    }

    /// The expected curvature at `η`, which is the working weight of Fisher's scoring.
    pub fn information(self, eta: f64) -> f64 {
        let of_outcomes = |[failure, success]: [binary::LogChance; 2]| {
            if success.slope > 0.0 { -failure.slope * success.slope } else { 0.0 }
        };
        match self {
            Self::Gaussian | Self::Gamma => 1.0,
            Self::Binomial | Self::Poisson => self.loss(0.0, eta).curvature,
            Self::Probit => of_outcomes(binary::probit(eta)),
            Self::Cloglog => of_outcomes(binary::cloglog(eta)),
            Self::NegativeBinomial(theta) => 1.0 / ((-eta).exp() + 1.0 / theta),
            Self::Tweedie(power) => ((2.0 - power) * eta).exp(),
        }
    }

    /// Whether the curvature is always the expected one.
    pub fn is_canonical(self) -> bool {
        matches!(self, Self::Gaussian | Self::Binomial | Self::Poisson)
    }

    fn is_proportion(self) -> bool {
        matches!(self, Self::Binomial | Self::Probit | Self::Cloglog)
    }

    /// Whether the response is a count or an amount, which may be zero.
    fn is_amount(self) -> bool {
        matches!(self, Self::Poisson | Self::NegativeBinomial(_) | Self::Tweedie(_))
    }

    /// The mean of counts or amounts, whose units show in the deviance. For other families it is 1.
    pub fn typical_mean(self, y: &[f64], weights: &[f64]) -> f64 {
        match self.is_amount() {
            true => positive_or_one(dot(y, weights) / weights.iter().sum::<f64>()),
            false => 1.0,
        }
    }

    /// The size of the curvature at the typical mean.
    pub fn typical_curvature(self, typical: f64) -> f64 {
        if self.is_amount() { self.information(typical.ln()) } else { 1.0 }
    }

    /// A finite `η` near the response's own. `typical` is the typical mean.
    pub fn first_guess(self, y: f64, typical: f64) -> f64 {
        match self {
            Self::Gaussian => y,
            Self::Binomial => ((y + 0.2) / (1.2 - y)).ln(),
            Self::Probit => 0.6 * Self::Binomial.first_guess(y, typical),
            Self::Cloglog => (1.4 / (1.2 - y)).ln().ln(),
            Self::Gamma => y.ln(),
            Self::Poisson | Self::NegativeBinomial(_) | Self::Tweedie(_) => {
                (0.7 * y + 0.3 * typical).ln()
            }
        }
    }

    /// The sign of the infinite `η` that fits this response best, or 0 if a finite one does.
    pub fn edge(self, y: f64) -> f64 {
        if y == 0.0 && (self.is_proportion() || self.is_amount()) {
            -1.0
        } else {
            f64::from(y == 1.0 && self.is_proportion())
        }
    }

    /// The dispersion of a response that moves in steps as large as this one's distance from an edge
    /// of the range. A zero count tells of no step, and gives infinity.
    pub(crate) fn grain(self, y: f64) -> f64 {
        match (self.is_proportion(), self.edge(y) != 0.0) {
            (true, true) => 1.0,
            (true, false) => y.min(1.0 - y),
            (false, true) => f64::INFINITY,
            (false, false) => self.information(y.ln()),
        }
    }

    /// The log odds of a proportion, and `η` itself for other families.
    pub(crate) fn log_scale(self, eta: f64) -> f64 {
        let [failure, success] = match self {
            Self::Probit => binary::probit(eta),
            Self::Cloglog => binary::cloglog(eta),
            _ => return eta,
        };
        success.value - failure.value
    }

    /// Whether a row is at the edge of the mean's range, or the last Newton step, from `before` to
    /// `after`, moved it toward that edge. This tells of separation only once steps gain nothing.
    pub fn is_separated(self, y: f64, before: f64, after: f64, typical: f64) -> bool {
        let side = self.edge(y);
        side != 0.0 && {
            let (before, after) = (self.log_scale(before), self.log_scale(after));
            side * (after - before) > DRIFT || side * (after - typical.ln()) > EDGE
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Family::{self, *};

    /// Each family, with its mean and its variance as the textbooks write them.
    fn moments(family: Family, eta: f64) -> (f64, f64) {
        let proportion = |mean: f64| (mean, mean * (1.0 - mean));
        let mean = eta.exp();
        match family {
            Gaussian => (eta, 1.0),
            Binomial => proportion(mean / (1.0 + mean)),
            Probit => proportion(0.5 + 0.5 * libm::erf(eta / 2_f64.sqrt())),
            Cloglog => proportion(1.0 - (-mean).exp()),
            Poisson => (mean, mean),
            Gamma => (mean, mean * mean),
            NegativeBinomial(theta) => (mean, mean + mean * mean / theta),
            Tweedie(power) => (mean, mean.powf(power)),
        }
    }

    #[test]
    fn losses_follow_from_the_mean_and_the_variance() {
        let amounts = [Poisson, Gamma, NegativeBinomial(0.7), Tweedie(1.001), Tweedie(1.6)];
        for family in [Gaussian, Binomial, Probit, Cloglog].into_iter().chain(amounts) {
            for eta in [-3.0, -0.4, 0.0, 1.3] {
                let derivative = |f: &dyn Fn(f64) -> f64| (f(eta + 1e-5) - f(eta - 1e-5)) / 2e-5;
                let check = |a: f64, b: f64| {
                    assert!((a - b).abs() < 1e-7 * (1.0 + b.abs()), "{family:?} at {eta}: {a}, {b}")
                };
                let (mean, variance) = moments(family, eta);
                let slope = derivative(&|eta| moments(family, eta).0);
                check(family.information(eta), slope * slope / variance);
                check(family.loss(mean, eta).deviance, 0.0);
                for y in [0.0, 0.3, 1.0].into_iter().filter(|&y| y > 0.0 || family != Gamma) {
                    let loss = family.loss(y, eta);
                    check(loss.score, (y - mean) * slope / variance);
                    check(loss.score, -0.5 * derivative(&|eta| family.loss(y, eta).deviance));
                    check(loss.curvature, -derivative(&|eta| family.loss(y, eta).score));
                }
            }
        }
    }

    #[test]
    fn far_tails_stay_finite_and_convex() {
        for family in [Binomial, Probit, Cloglog] {
            for eta in [-1e4, -700.0, -40.0, -9.0, 9.0, 40.0, 600.0] {
                for y in [0.0, 0.5, 1.0] {
                    let loss = family.loss(y, eta);
                    assert!(
                        loss.deviance.is_finite() && loss.score.is_finite(),
                        "{family:?} {eta}"
                    );
                    assert!(loss.curvature >= 0.0 && family.information(eta) >= 0.0);
                }
            }
        }
        // R's pnorm(-40, log.p = TRUE).
        assert!((Probit.loss(1.0, -40.0).deviance / 2.0 - 804.6084420137538).abs() < 1e-10);
    }
}
