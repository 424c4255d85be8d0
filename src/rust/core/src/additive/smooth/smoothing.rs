//! Smoothing parameters, by the Fellner-Schall updates of Wood and Fasiolo (2017).
//!
//! They come from the working model *without* its constraints, as a choice that follows the active
//! face may never settle. No row is visited.

use std::ops::Range;

use super::arrow::Factor;
use super::design::Design;
use super::sums::Sums;
use crate::numeric::vector::{add_scaled, dot};
use crate::{Result, Watch};

/// The updates end when no penalty's degrees of freedom move by this much.
const SETTLED: f64 = 1e-3;
const MOST_UPDATES: usize = 200;

/// The weighted least-squares problem that stands for the likelihood near an estimate.
pub struct Working<'a> {
    pub design: &'a Design<'a>,
    pub coordinates: &'a [f64],
    pub sums: &'a Sums,
    /// The part of the prior that no smoothing parameter multiplies.
    pub fixed_prior: &'a [f64],
    pub count: usize,
    pub has_known_scale: bool,
}

#[derive(Clone, Default)]
pub struct Smoothing {
    /// For each penalty, its multiplier and the degrees of freedom that it leaves.
    pub lambda: Vec<f64>,
    pub freedom: Vec<f64>,
    /// The dispersion, and the degrees of freedom of its estimate.
    pub scale: f64,
    pub residual_freedom: f64,
}

/// The diagonal of the penalties, with these multipliers, added to `base`.
pub fn prior(design: &Design, lambda: &[f64], mut base: Vec<f64>) -> Vec<f64> {
    for ((span, penalty), &lambda) in design.penalties().zip(lambda) {
        add_scaled(&mut base[span], lambda, penalty);
    }
    base
}

/// The multiplier at which the data and the penalty weigh alike on the middle coordinate.
pub fn balanced(information: &[f64], penalty: &[f64]) -> f64 {
    let penalised = information.iter().zip(penalty).filter(|pair| *pair.0 > 0.0 && *pair.1 > 0.0);
    let mut ratios: Vec<f64> = penalised.map(|(own, penalty)| own / penalty).collect();
    ratios.sort_unstable_by(f64::total_cmp);
    ratios.get(ratios.len() / 2).map_or(1.0, |middle| middle.max(1e-100))
}

impl Smoothing {
    /// Whether no penalty's degrees of freedom are `tolerance` from those `before`. One on very many
    /// coordinates has that much for each 50 of them.
    pub fn is_near(&self, before: &[f64], design: &Design, tolerance: f64) -> bool {
        let is_near = |(j, (span, _)): (usize, (Range<usize>, _))| {
            let allowed = tolerance * (span.len() as f64 / 50.0).max(1.0);
            before.get(j).is_some_and(|before| (self.freedom[j] - before).abs() < allowed)
        };
        design.penalties().enumerate().all(is_near)
    }
}

impl Working<'_> {
    /// Minus half the gradient of the penalised deviance.
    pub fn descent(&self, prior: &[f64]) -> Vec<f64> {
        let own = self.sums.side.iter().zip(prior).zip(self.coordinates);
        own.map(|((side, prior), coordinate)| side - prior * coordinate).collect()
    }

    /// With `floor` 0 this is restricted maximum likelihood. With 1, about one degree of freedom is
    /// kept under each penalty, so that no curve collapses to a line.
    pub fn choose(&self, floor: f64, watch: &Watch) -> Result<Smoothing> {
        let Self { design, sums, .. } = *self;
        let diagonal = sums.gram.whole_diagonal();
        let start: Vec<f64> =
            design.penalties().map(|(span, penalty)| balanced(&diagonal[span], penalty)).collect();
        let mut chosen = Smoothing { lambda: start.clone(), ..Smoothing::default() };
        for updates in 1..=MOST_UPDATES {
            let penalties = prior(design, &chosen.lambda, vec![0.0; design.size()]);
            let whole = prior(design, &chosen.lambda, self.fixed_prior.to_vec());
            let factor = Factor::new(&sums.gram, &whole, watch)?;
            let step = factor.solve(&self.descent(&whole));
            let variances = factor.inverse_diagonal(&factor.whitener(watch)?, watch)?;
            chosen.residual_freedom = (self.count as f64 - factor.freedom(&variances)).max(1.0);
            let squares = sums.squares - 2.0 * dot(&step, &sums.side) + sums.gram.square(&step);
            chosen.scale = match self.has_known_scale {
                true => 1.0,
                false => squares.max(1e-14 * sums.squares).max(1e-100) / chosen.residual_freedom,
            };

            let (mut next, before) = (Vec::new(), std::mem::take(&mut chosen.freedom));
            for (j, (span, penalty)) in design.penalties().enumerate() {
                let (lambda, mut freedom, mut roughness) = (chosen.lambda[j], 0.0, 0.0);
                for (i, own) in span.zip(penalty).filter(|pair| *pair.1 > 0.0) {
                    freedom += lambda * own * (1.0 / penalties[i] - variances[i]);
                    roughness += lambda * own * (self.coordinates[i] + step[i]).powi(2);
                }
                chosen.freedom.push(freedom);
                let ratio = freedom.max(1e-10) / (floor + roughness / chosen.scale).max(1e-10);
                next.push((lambda * ratio).max(1e-8 * start[j]).min(1e20 * start[j]));
            }
            if chosen.is_near(&before, design, SETTLED) || updates == MOST_UPDATES {
                break;
            }
            chosen.lambda = next;
        }
        Ok(chosen)
    }
}
