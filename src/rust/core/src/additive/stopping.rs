//! When the search may end. A round's gain is the most that it found the deviance could still fall.

use super::gram::RIDGE;
use super::likelihood::Totals;

/// A round that gains no more than this share of the deviance is the last.
const SETTLED: f64 = 1e-15;
/// A fit is close once its rounds gain no more than this share. Under separation that is the end,
/// for the optimum is infinitely far away.
const CLOSE: f64 = 1e-10;
/// A quick step that gains under this share is worked out again with care, lest it end the search.
const DOUBTFUL: f64 = 1e-12;
/// Rounding can keep a close fit from settling, so it has only this many more rounds.
const PATIENCE: usize = 6;
/// A search that is cut short still counts as optimal within this share.
const ACCEPTABLE: f64 = 1e-8;
/// Without noise nearly every site becomes a knot, and the last ones cost the most. So a face with
/// over `LARGE_FACE` coefficients is done when only this share of the first deviance is left.
const EXHAUSTED: f64 = 1e-13;
const LARGE_FACE: usize = 2000;

pub struct Stopping {
    first_deviance: f64,
    /// The floors shrink by this, or a few very heavy rows would end the search before the others
    /// were fitted.
    evenness: f64,
    close_rounds: usize,
}

pub struct Verdict {
    /// The deviance that the gain was measured against.
    pub yardstick: f64,
    pub is_done: bool,
    pub is_acceptable: bool,
    pub progress: f64,
}

pub fn doubtful_gain(totals: Totals) -> f64 {
    DOUBTFUL * totals.deviance + totals.gain_noise
}

impl Stopping {
    pub fn new(first_deviance: f64, evenness: f64) -> Self {
        Self { first_deviance, evenness, close_rounds: 0 }
    }

    pub fn renew_patience(&mut self) {
        self.close_rounds = 0;
    }

    /// The deviance with a floor, since a perfect fit has none left. The floor is higher under
    /// separation, where the ridge slows the last stretch of an endless way.
    fn yardstick(&self, totals: Totals, is_separated: bool) -> f64 {
        let floor = match is_separated {
            true => 1e-2 * self.first_deviance + RIDGE / CLOSE * totals.curvature,
            false => 1e-8 * self.first_deviance,
        };
        totals.deviance + self.evenness * floor + totals.gain_noise / CLOSE + f64::MIN_POSITIVE
    }

    /// Whether the gain would be acceptable, if some rows are separated.
    pub fn may_be_close(&self, totals: Totals, gain: f64) -> bool {
        gain <= ACCEPTABLE * self.yardstick(totals, true)
    }

    /// Judges a round that began at `totals`, and ended with `size` coefficients.
    pub fn judge(&mut self, totals: Totals, gain: f64, is_separated: bool, size: usize) -> Verdict {
        let is_exhausted = size > LARGE_FACE && totals.deviance <= EXHAUSTED * self.first_deviance;
        let yardstick = match is_exhausted {
            true => self.first_deviance,
            false => self.yardstick(totals, is_separated),
        };
        let is_close = gain <= CLOSE * yardstick;
        self.close_rounds += usize::from(is_close);
        Verdict {
            yardstick,
            is_done: gain <= SETTLED * totals.deviance + totals.gain_noise
                || is_close && (is_exhausted || is_separated || self.close_rounds > PATIENCE),
            is_acceptable: gain <= ACCEPTABLE * yardstick,
            progress: (gain / yardstick).ln() / SETTLED.ln(),
        }
    }
}
