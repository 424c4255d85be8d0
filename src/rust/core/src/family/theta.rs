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
        let base = polygammas(theta);
        let parts = parallel::gather(y.len(), 1 << 13, watch, |rows| {
            let (mut score, mut slope) = (0.0, 0.0);
            for i in rows {
                let (mean, own) = (eta[i].exp(), polygammas(y[i] + theta));
                let (total, excess) = (mean + theta, (mean - y[i]) / (mean + theta));
                score += weights[i] * (own[0] - base[0] - (mean / theta).ln_1p() + excess);
                slope += weights[i] * (own[1] - base[1] + (mean / theta - excess) / total);
            }
            Ok(vec![(score, slope)])
        })?;
        let (score, slope) = parts.iter().fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        *(if score > 0.0 { &mut low } else { &mut high }) = at;
        let newton = at - score / (score + theta * slope);
        let next = if (low..=high).contains(&newton) { newton } else { 0.5 * (low + high) };
        if (next - std::mem::replace(&mut at, next)).abs() < 1e-7 {
            break;
        }
    }
    Ok(at.exp())
}
