//! One model fitted to many responses, as a bootstrap needs.

use faer::MatRef;

use crate::isotonic::{self, Order, Predictors};
use crate::runtime::parallel;
use crate::{Result, Status, Watch, convex};

/// What `statistic` makes of each column. Small fits gain more from a thread each than from
/// sharing them.
pub fn for_each_response<T: Send>(
    responses: MatRef<f64>,
    watch: &Watch,
    statistic: impl Fn(&[f64]) -> Result<T> + Sync + Send,
) -> Result<Vec<T>> {
    parallel::gather(responses.ncols(), 1, watch, |columns| {
        columns.map(|k| statistic(&responses.col(k).iter().copied().collect::<Vec<_>>())).collect()
    })
}

/// Each response's residual sum of squares, and whether all the fits converged. The error must be
/// additive.
pub fn convex_losses(
    problem: &convex::Problem,
    responses: MatRef<f64>,
    watch: &Watch,
) -> Result<(Vec<f64>, bool)> {
    let fits = for_each_response(responses, watch, |y| {
        let problem = convex::Problem { y, ..problem.clone() };
        let fit = convex::fit(&problem, convex::Settings::default(), watch)?;
        let mut fitted = fit.values;
        for (term, coefficient) in problem.linear_terms().zip(fit.linear) {
            term.into_iter().for_each(|(row, value)| fitted[row] += coefficient * value);
        }
        let loss = squared_loss(y, fitted.into_iter(), problem.weights);
        Ok((loss, fit.certificate.status == Status::Optimal))
    })?;
    Ok((fits.iter().map(|fit| fit.0).collect(), fits.iter().all(|fit| fit.1)))
}

/// Each response's residual sum of squares, under the predictors' order or else with one peak.
pub fn monotone_losses(
    predictors: Predictors,
    has_peak: bool,
    weights: &[f64],
    responses: MatRef<f64>,
    watch: &Watch,
) -> Result<Vec<f64>> {
    for_each_response(responses, watch, |y| {
        let problem = isotonic::Problem::least_squares(y, Some(weights));
        let fits = match has_peak {
            true => isotonic::one_peak(predictors.x, &problem, watch)?,
            false => isotonic::exact(Order::Predictors(predictors), &problem, watch)?,
        };
        Ok(squared_loss(y, fits[0].values.iter().copied(), weights))
    })
}

fn squared_loss(y: &[f64], fitted: impl Iterator<Item = f64>, weights: &[f64]) -> f64 {
    fitted.zip(y).zip(weights).map(|((fitted, y), weight)| weight * (y - fitted).powi(2)).sum()
}
