//! Smooth quantile curves. A fit of the mean, and one of the spread about it, serve every level.

use super::check_loss::CheckLoss;
use super::model::{Aim, Axis, Effect, Kind, Model};
use super::problem::Problem;
use super::{Fit, fit_for};
use crate::numeric::vector::{dot, largest_magnitude};
use crate::{Direction, Family, Mat, Result, Watch};

/// The mean is fitted to responses that are drawn in to this many times the size of nine in ten
/// residuals, so that a wild one cannot spoil it. Each round draws them further in.
const WILD: (f64, usize) = (10.0, 30);
/// A response further out than this many mean residuals pulls just as it would from there.
const FAR: f64 = 1e4;

/// A fit for each of the `levels`. The model is Gaussian, and its terms are penalised splines.
pub fn fit_quantiles(
    model: &Model,
    levels: &[f64],
    most_passes: usize,
    watch: &Watch,
) -> Result<Vec<Fit>> {
    // These add up to the effective number of rows.
    let heaviest = largest_magnitude(model.base.weights);
    let mut weights: Vec<f64> = model.base.weights.iter().map(|own| own / heaviest).collect();
    let factor = weights.iter().sum::<f64>() / dot(&weights, &weights);
    weights.iter_mut().for_each(|weight| *weight *= factor);
    let count: f64 = weights.iter().sum();
    let model = Model { base: Problem { weights: &weights, ..model.base }, ..*model };

    let (pilot, residuals) = tamed_mean(&model, most_passes, watch)?;
    let means = &pilot.solution.predictor;
    let sizes: Vec<f64> = residuals.iter().map(|own| own.abs()).collect();
    let usual = dot(&sizes, &weights) / count;
    if usual <= 1e-13 * largest_magnitude(means) {
        return Ok(vec![pilot; levels.len()]);
    }
    let spreads = spreads(&model, &sizes, usual, most_passes, watch)?;
    let errors = Sample::new(residuals.iter().zip(&spreads).map(|(own, by)| own / by), &weights);
    let near = |(y, mean): (&f64, &f64)| y.clamp(mean - FAR * usual, mean + FAR * usual);
    let y: Vec<f64> = model.base.y.iter().zip(means).map(near).collect();
    let model = Model { base: Problem { y: &y, ..model.base }, has_known_scale: true, ..model };
    let at_level = |&tau: &f64| {
        let check = CheckLoss::new(tau, (means, &spreads), |p| errors.quantile(p), count);
        fit_for(&model, Aim::Quantile(&check), most_passes, watch)
    };
    levels.iter().map(at_level).collect()
}

/// The fit of the mean, and the residuals of the responses that it was made from.
fn tamed_mean(model: &Model, most_passes: usize, watch: &Watch) -> Result<(Fit, Vec<f64>)> {
    let mut y = model.base.y.to_vec();
    for round in 1.. {
        let tamed = Model { base: Problem { y: &y, ..model.base }, ..*model };
        let pilot = fit_for(&tamed, Aim::Estimate, most_passes, watch)?;
        let means = &pilot.solution.predictor;
        let residuals: Vec<f64> = y.iter().zip(means).map(|(y, mean)| y - mean).collect();
        let sizes = Sample::new(residuals.iter().map(|own| own.abs()), model.base.weights);
        let limit = WILD.0 * sizes.quantile(0.9);
        if largest_magnitude(&residuals) <= limit || round == WILD.1 {
            return Ok((pilot, residuals));
        }
        for (y, mean) in y.iter_mut().zip(means) {
            *y = y.clamp(mean - 0.5 * limit, mean + 0.5 * limit);
        }
    }
    unreachable!("the rounds are limited")
}

/// The expected size of each residual, from the same terms without their shapes.
fn spreads(
    model: &Model,
    sizes: &[f64],
    usual: f64,
    most_passes: usize,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let free = |axis| Axis { monotonicity: Direction::Free, curvature: Direction::Free, ..axis };
    let freed = model.effects.iter().map(|effect| {
        let kind = match effect.kind {
            Kind::Curve(axis) => Kind::Curve(free(axis)),
            Kind::Surface(axes) => Kind::Surface(axes.map(free)),
            kind => kind,
        };
        Effect { kind, by: effect.by, multiplier: None }
    });
    let given = model.base.linear;
    let column = |i: usize, j: usize| if j == 0 { 1.0 } else { given[(i, j - 1)] };
    let linear = Mat::from_fn(given.nrows(), given.ncols() + 1, column);
    let y: Vec<f64> = sizes.iter().map(|size| size / usual + 0.01).collect();
    let base = Problem {
        family: Family::Gamma,
        y: &y,
        offset: None,
        linear: linear.as_ref(),
        ..model.base
    };
    let model = Model { base, effects: &freed.collect::<Vec<_>>(), ..*model };
    let logs = fit_for(&model, Aim::Estimate, most_passes, watch)?.solution.predictor;
    Ok(logs.iter().map(|log| usual * log.exp().clamp(0.01, 100.0)).collect())
}

/// Values in order, each with the share of the weight that lies before its middle.
struct Sample(Vec<[f64; 2]>);

impl Sample {
    fn new(values: impl Iterator<Item = f64>, weights: &[f64]) -> Self {
        let mut pairs: Vec<[f64; 2]> = values.zip(weights).map(|(own, &by)| [own, by]).collect();
        pairs.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
        let (total, mut before) = (weights.iter().sum::<f64>(), 0.0);
        for [_, weight] in &mut pairs {
            (*weight, before) = ((before + 0.5 * *weight) / total, before + *weight);
        }
        Self(pairs)
    }

    fn quantile(&self, share: f64) -> f64 {
        let after = self.0.partition_point(|own| own[1] <= share);
        let [low, high] = [after.max(1) - 1, after.min(self.0.len() - 1)].map(|k| self.0[k]);
        let part = if high[1] > low[1] { (share - low[1]) / (high[1] - low[1]) } else { 0.0 };
        low[0] + part * (high[0] - low[0])
    }
}
