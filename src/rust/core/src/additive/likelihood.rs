//! The deviance of an estimate, and its derivatives at each row.

use super::check_loss::CheckLoss;
use super::design::{Design, Estimate};
use super::problem::Problem;
use super::row_basis::{BLOCK, RowBasis};
use crate::family::EDGE;
use crate::numeric::pivoted_qr::binary_unit;
use crate::numeric::vector::{dot, largest_magnitude, mean};
use crate::runtime::parallel;
use crate::{Family, Result, Watch};

/// The rows of one parallel job.
const JOB: usize = 1 << 12;
/// The change in a linear predictor of size 1 that rounding can account for.
pub const RESOLUTION: f64 = 16.0 * f64::EPSILON;

pub struct Likelihood<'a> {
    pub family: Family,
    /// What the penalised solver minimises in place of a Gaussian deviance.
    pub check: Option<&'a CheckLoss<'a>>,
    pub y: &'a [f64],
    pub weights: &'a [f64],
    offset: Option<&'a [f64]>,
    /// The unit of the linear predictor, and of a Gaussian response.
    pub unit: f64,
    /// The size of a mean, and that of its curvature.
    typical: f64,
    pub typical_curvature: f64,
    /// The geometric mean of the weights.
    ordinary_weight: f64,
}

/// The state of every row at one estimate.
pub struct Rows {
    pub predictor: Vec<f64>,
    /// The weighted score of the linear predictor, and the working weight.
    pub scores: Vec<[f64; 2]>,
    pub totals: Totals,
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub deviance: f64,
    pub curvature: f64,
    /// The error that rounding may leave in the deviance.
    pub deviance_noise: f64,
    /// The gain that a Newton step may see in the rounding of the linear predictor.
    pub gain_noise: f64,
}

impl Rows {
    pub fn new(count: usize) -> Self {
        Self {
            predictor: vec![0.0; count],
            scores: vec![[0.0; 2]; count],
            totals: Totals::default(),
        }
    }
}

impl<'a> Likelihood<'a> {
    pub fn new(problem: &Problem<'a>, weights: &'a [f64]) -> Self {
        let Problem { family, y, offset, .. } = *problem;
        let largest = || largest_magnitude(y).max(offset.map_or(0.0, largest_magnitude));
        let unit = if family == Family::Gaussian { binary_unit(largest()) } else { 1.0 };
        let typical = family.typical_mean(y, weights);
        let typical_curvature = family.typical_curvature(typical);
        let ordinary_weight = mean(weights.iter().map(|w| w.max(f64::MIN_POSITIVE).ln())).exp();
        Self {
            family,
            check: None,
            y,
            weights,
            offset,
            unit,
            typical,
            typical_curvature,
            ordinary_weight,
        }
    }

    pub fn count(&self) -> usize {
        self.y.len()
    }

    pub fn is_least_squares(&self) -> bool {
        self.family == Family::Gaussian && self.check.is_none()
    }

    pub fn set_theta(&mut self, theta: f64) {
        self.family = Family::NegativeBinomial(theta);
        self.typical_curvature = self.family.typical_curvature(self.typical);
    }

    /// How much the log of the variance at the mean count differs between two values of `θ`.
    pub fn variance_change(&self, old: f64, new: f64) -> f64 {
        ((self.typical / new).ln_1p() - (self.typical / old).ln_1p()).abs()
    }

    /// The least dispersion that is credible. Outcomes and counts come in whole units, so rows at the
    /// edge of the range have a variance even where a fit leaves them no residual.
    pub fn least_dispersion(&self) -> f64 {
        let rows = || self.y.iter().zip(self.weights);
        let at_edge = self.y.iter().filter(|&&y| self.family.edge(y) != 0.0).count();
        if at_edge == 0 {
            return 0.0;
        }
        let grain =
            rows().map(|(&y, weight)| weight * self.family.grain(y)).fold(f64::INFINITY, f64::min);
        let grain = if grain.is_finite() { grain } else { self.ordinary_weight };
        grain * at_edge as f64 / self.count() as f64
    }

    /// An ordinary row's weight over the mean weight.
    pub fn evenness(&self) -> f64 {
        self.ordinary_weight / mean(self.weights.iter().copied())
    }

    /// More than the deviance of any sensible start. An offset can put the real one far above it.
    pub fn ordinary_deviance(&self) -> f64 {
        100.0 * self.typical_curvature * self.weights.iter().sum::<f64>()
    }

    /// In the unit of the linear predictor.
    #[inline(always)]
    pub fn response(&self, row: usize) -> f64 {
        self.y[row] / self.unit
    }

    #[inline(always)]
    pub fn offset(&self, row: usize) -> f64 {
        self.offset.map_or(0.0, |offset| offset[row] / self.unit)
    }

    /// What the linear predictor, less its offset, would be if it followed the response.
    pub fn first_guess(&self, row: usize) -> f64 {
        self.family.first_guess(self.response(row), self.typical) - self.offset(row)
    }

    /// Fills `rows`. `damping` times a row's score is added to its working weight, which holds its
    /// own Newton step under `1 / damping`.
    pub fn evaluate(
        &self,
        design: &Design,
        estimate: &Estimate,
        damping: f64,
        rows: &mut Rows,
        watch: &Watch,
    ) -> Result<()> {
        let framed = design.moved(estimate, design.frame(&estimate.knots));
        let functions: Vec<_> = design
            .polygons(&framed)
            .map(|(term, knots, heights)| (RowBasis::new(term, knots), heights))
            .collect();
        let jobs = rows.predictor.chunks_mut(JOB).zip(rows.scores.chunks_mut(JOB)).enumerate();
        let parts = parallel::map(jobs, |(job, (predictor, scores))| {
            watch.check()?;
            for (block, sums) in predictor.chunks_mut(BLOCK).enumerate() {
                let start = job * JOB + block * BLOCK;
                sums.fill(0.0);
                for (basis, heights) in &functions {
                    basis.add_function(heights, start..start + sums.len(), sums);
                }
                for (sum, row) in sums.iter_mut().zip(start..) {
                    *sum += dot(design.linear.row(row), &framed.coefficients) + self.offset(row);
                }
            }
            Ok(self.differentiate(job * JOB, predictor, damping, scores))
        });
        rows.totals = Totals::default();
        for part in parts {
            let (part, totals): (Totals, _) = (part?, &mut rows.totals);
            totals.deviance += part.deviance.abs();
            totals.curvature += part.curvature;
            totals.deviance_noise +=
                RESOLUTION * (part.deviance_noise + 32.0 * part.deviance.abs());
            totals.gain_noise += RESOLUTION * RESOLUTION * part.gain_noise;
        }
        Ok(())
    }

    fn differentiate(
        &self,
        start: usize,
        predictor: &[f64],
        damping: f64,
        scores: &mut [[f64; 2]],
    ) -> Totals {
        // A floor on the curvature brings a separated row to rest a little beyond the edge. It
        // sinks further out, or the rows that a steep hinge has carried there would hold the hinge
        // back. A heavy row has an ordinary one's floor, since it must go further to matter as little.
        let (level, floor) = (self.typical.ln(), f64::EPSILON * self.typical_curvature);
        let per_unit = 1.0 / self.unit;
        let mut totals = Totals::default();
        let observations = self.y[start..].iter().zip(&self.weights[start..]);
        for ((&eta, entry), (y, weight)) in predictor.iter().zip(scores).zip(observations) {
            let loss = self.family.loss(y * per_unit, eta);
            let (score, curvature) = (weight * loss.score, weight * loss.curvature);
            *entry = [score, curvature + damping * score.abs()];
            if loss.curvature < floor {
                let depth = ((self.family.log_scale(eta) - level).abs() - 1.5 * EDGE).max(1.0);
                entry[1] += weight.min(self.ordinary_weight) * floor / depth.powi(2);
            }
            let size = 1.0 + eta.abs();
            totals.deviance += weight * loss.deviance;
            totals.curvature += curvature;
            totals.deviance_noise += (curvature + score.abs()) * size;
            totals.gain_noise += curvature * size * size;
        }
        totals
    }

    /// The rows that are at the edge of the mean's range, or that the last step moved toward it.
    /// This tells of separation only once the steps gain nothing.
    pub fn separated(&self, before: &[f64], after: &[f64]) -> Vec<usize> {
        let is_separated = |&row: &usize| {
            self.family.is_separated(self.y[row], before[row], after[row], self.typical)
        };
        (0..self.count()).filter(is_separated).collect()
    }
}
