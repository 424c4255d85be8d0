//! The likelihoods. Each deviance is convex in the linear predictor `η`.

/// A distribution of the response, with its link.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    /// With the identity link.
    Gaussian,
    /// With the logit link.
    Binomial,
    /// With the log link.
    Poisson,
    /// With the log link.
    Gamma,
}

/// One observation's deviance, and the first two derivatives of half of it.
pub(super) struct Loss {
    pub deviance: f64,
    /// Minus the first derivative.
    pub pull: f64,
    pub curvature: f64,
}

fn x_log_x(x: f64) -> f64 {
    if x > 0.0 { x * x.ln() } else { 0.0 }
}

impl Family {
    #[inline(always)]
    pub(super) fn loss(self, y: f64, eta: f64) -> Loss {
        match self {
            Self::Gaussian => Loss { deviance: (y - eta).powi(2), pull: y - eta, curvature: 1.0 },
            Self::Binomial => {
                // Working from the rarer outcome keeps tiny probabilities exact on both sides.
                let (share, side) = if eta > 0.0 { (1.0 - y, -1.0) } else { (y, 1.0) };
                let odds = (-eta.abs()).exp();
                let common = 1.0 / (1.0 + odds);
                let saturated =
                    if y * (1.0 - y) > 0.0 { x_log_x(y) + x_log_x(1.0 - y) } else { 0.0 };
                Loss {
                    deviance: 2.0 * (odds.ln_1p() + share * eta.abs() + saturated),
                    pull: side * (share - odds * common),
                    curvature: odds * common * common,
                }
            }
            Self::Poisson => {
                let mean = eta.exp();
                let surprise = if y > 0.0 { y * (y.ln() - eta) } else { 0.0 };
                Loss { deviance: 2.0 * (surprise + (mean - y)), pull: y - mean, curvature: mean }
            }
            Self::Gamma => {
                let log_ratio = y.ln() - eta;
                let ratio = log_ratio.exp();
                let pull = ratio - 1.0;
                Loss { deviance: 2.0 * (pull - log_ratio), pull, curvature: ratio }
            }
        }
    }

    /// A finite `η` near the response's own. `typical` is a positive response of ordinary size.
    pub(super) fn first_guess(self, y: f64, typical: f64) -> f64 {
        match self {
            Self::Gaussian => y,
            Self::Binomial => ((y + 0.2) / (1.2 - y)).ln(),
            Self::Poisson => (0.7 * y + 0.3 * typical).ln(),
            Self::Gamma => y.ln(),
        }
    }

    /// The sign of the infinite `η` that fits this response best, or 0 if a finite one does.
    pub(super) fn edge(self, y: f64) -> f64 {
        match self {
            Self::Binomial | Self::Poisson if y == 0.0 => -1.0,
            Self::Binomial if y == 1.0 => 1.0,
            _ => 0.0,
        }
    }
}
