//! Smooth quantile curves. A fit of the mean, and one of the spread about it, serve every level.

use super::check_loss::CheckLoss;
use super::model::{Axis, Effect, Kind, Model, Wanted};
use super::problem::Problem;
use super::{Fit, fit, fit_under};
use crate::numeric::vector::{dot, largest_magnitude};
use crate::{Direction, Family, Mat, Result, Status, Watch};

/// The mean is fitted to responses that are drawn in to this many times the size of nine in ten
/// residuals, so that a wild one cannot spoil it. Each round draws them further in.
const WILD: (f64, usize) = (10.0, 30);
/// A response further out than this many mean residuals pulls just as it would from there.
const FAR: f64 = 1e4;

/// The most times that a level is fitted again with a sharper loss.
const MOST_SHARPENINGS: usize = 6;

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
    let model = Model {
        base: Problem { weights: &weights, ..model.base },
        wanted: Wanted::Estimate,
        ..*model
    };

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
        let mut check = CheckLoss::new(tau, (means, &spreads), |p| errors.quantile(p), count, None);
        let mut found = fit_under(&model, Some(&check), most_passes, watch)?;
        for _ in 0..MOST_SHARPENINGS {
            if is_calibrated(&model, &found, &spreads, tau) {
                break;
            }
            let curve = &found.solution.predictor;
            let errors = (0..y.len()).map(|row| (y[row] - curve[row]) / spreads[row]);
            let errors = Sample::new(errors, &weights);
            check =
                CheckLoss::new(tau, (curve, &spreads), |p| errors.quantile(p), count, Some(&check));
            let sharper = fit_under(&model, Some(&check), most_passes, watch)?;
            if sharper.solution.certificate.status != Status::Optimal {
                break;
            }
            found = sharper;
        }
        Ok(found)
    };
    levels.iter().map(at_level).collect()
}

/// Whether about the share `tau` of the rows is below the fit, as it is under the exact check loss. The
/// rounded one misses that where the errors crowd against an edge, as those of a skewed amount do.
fn is_calibrated(model: &Model, found: &Fit, spreads: &[f64], tau: f64) -> bool {
    let (Problem { y, weights, .. }, curve) = (model.base, &found.solution.predictor);
    let (mut below, mut total) = (0.0, 0.0);
    for row in 0..y.len() {
        total += weights[row] / spreads[row];
        below += f64::from(y[row] < curve[row]) * weights[row] / spreads[row];
    }
    let (tail, count) = (tau.min(1.0 - tau), weights.iter().sum::<f64>());
    let slack = (0.06 * tail).max(0.5 * (tail / count).sqrt()) + 0.5 * found.solution.edf / count;
    (below / total - tau).abs() <= slack
}

/// The fit of the mean, and the residuals of the responses that it was made from.
fn tamed_mean(model: &Model, most_passes: usize, watch: &Watch) -> Result<(Fit, Vec<f64>)> {
    let mut y = model.base.y.to_vec();
    for round in 1.. {
        let tamed = Model { base: Problem { y: &y, ..model.base }, ..*model };
        let pilot = fit(&tamed, most_passes, watch)?;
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
    let logs = fit(&model, most_passes, watch)?.solution.predictor;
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
