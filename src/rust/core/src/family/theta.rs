//! The maximum likelihood estimate of a negative binomial's `θ`, at given means.

use crate::runtime::parallel;
use crate::{Result, Watch};

/// The range of `log θ`. At its top, counts of ordinary size cannot be told from Poisson's.
const RANGE: [f64; 2] = [-9.0, 14.0];

/// The digamma function and its derivative, by their asymptotic series.
fn polygammas(mut x: f64) -> [f64; 2] {
    let (mut first, mut second) = (0.0, 0.0);
    while x < 12.0 {
        (first, second, x) = (first - 1.0 / x, second + 1.0 / (x * x), x + 1.0);
    }
    let s = 1.0 / (x * x);
    let series = |terms: [f64; 4]| terms.iter().rev().fold(0.0, |sum, term| s * (term + sum));
    [
        first + x.ln() - 0.5 / x - series([1.0 / 12.0, -1.0 / 120.0, 1.0 / 252.0, -1.0 / 240.0]),
        second + 0.5 * s + (1.0 + series([1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0])) / x,
    ]
}

/// The first two derivatives of a log likelihood in `θ`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Slopes {
    pub first: f64,
    pub second: f64,
}

impl Slopes {
    /// The part of one count's that depends on its mean.
    pub fn of_mean(y: f64, mean: f64, theta: f64) -> Self {
        let (total, excess) = (mean + theta, (mean - y) / (mean + theta));
        Self { first: excess - (mean / theta).ln_1p(), second: (mean / theta - excess) / total }
    }

    /// The other part, as a function of the count.
    pub fn of_count(theta: f64) -> impl Fn(f64) -> Self + Sync {
        let base = polygammas(theta);
        move |y| {
            let own = polygammas(y + theta);
            Self { first: own[0] - base[0], second: own[1] - base[1] }
        }
    }

    pub fn add(&mut self, weight: f64, other: Self) {
        self.first += weight * other.first;
        self.second += weight * other.second;
    }

    /// The step in `log θ` of Newton's method.
    fn newton_step(self, theta: f64) -> f64 {
        -self.first / (self.first + theta * self.second)
    }

    /// The next `θ`: by Newton's method where that goes uphill, and by at most a factor of `e`.
    pub fn uphill_from(self, theta: f64) -> f64 {
        let step = self.newton_step(theta);
        let step = if step * self.first >= 0.0 { step } else { self.first.signum() };
        (theta.ln() + step.clamp(-1.0, 1.0)).clamp(RANGE[0], RANGE[1]).exp()
    }
}

/// The best `θ` for the counts `y` with log means `eta`, by Newton's method in `log θ` from `start`,
/// within a shrinking bracket.
pub fn best_theta(
    y: &[f64],
    weights: &[f64],
    eta: &[f64],
    start: f64,
    watch: &Watch,
) -> Result<f64> {
    let [mut low, mut high] = RANGE;
    let mut at = start.ln().clamp(low, high);
    for _ in 0..100 {
        let theta = at.exp();
        let of_count = Slopes::of_count(theta);
        let parts = parallel::gather(y.len(), 1 << 13, watch, |rows| {
            let mut part = Slopes::default();
            for i in rows {
                part.add(weights[i], of_count(y[i]));
                part.add(weights[i], Slopes::of_mean(y[i], eta[i].exp(), theta));
            }
            Ok(vec![part])
        })?;
        let mut slopes = Slopes::default();
        parts.into_iter().for_each(|part| slopes.add(1.0, part));
        *(if slopes.first > 0.0 { &mut low } else { &mut high }) = at;
        let newton = at + slopes.newton_step(theta);
        let next = if (low..=high).contains(&newton) { newton } else { 0.5 * (low + high) };
        if (next - std::mem::replace(&mut at, next)).abs() < 1e-7 {
            break;
        }
    }
    Ok(at.exp())
}
