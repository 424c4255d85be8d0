//! Convex and concave regression from start to finish.

use faer::Mat;

use super::slopes::Subgradients;
use super::standardise::Standardised;
use super::{Certificate, Fit, Planes, Problem, Settings, Statistics, Tuning, engine, univariate};
use crate::numeric::points::Points;
use crate::{Loss, Result, Status, Watch};

/// With about this many unit effects, a broken line takes as long as the engine.
const MANY_EFFECTS: usize = 300;

/// The exact fit, by the fastest method that applies.
pub fn fit(problem: &Problem, settings: Settings, watch: &Watch) -> Result<Fit> {
    let mut responses =
        problem.y.iter().zip(problem.weights).filter(|row| *row.1 > 0.0).map(|row| *row.0);
    let first = responses.next().unwrap_or(0.0);
    if problem.is_basic() && !problem.shape.constant_returns() && responses.all(|y| y == first) {
        Ok(constant_fit(problem, first))
    } else if has_univariate_path(problem) {
        let mut fit = univariate::fit(problem, settings, watch)?;
        predict_unweighted(problem, &mut fit, watch)?;
        Ok(fit)
    } else {
        fit_by_pairs(problem, settings, watch)
    }
}

/// Whether the fit is a broken line that needs no pairs. Under constant returns the engine has only
/// three planes to fit.
pub fn has_univariate_path(problem: &Problem) -> bool {
    let is_line = problem.x.ncols() == 1 && problem.is_basic() && !problem.shape.constant_returns();
    is_line && !has_many_effects(problem)
}

/// Whether the linear terms are many and mostly 0, as a panel's are. A broken line costs their
/// number squared for each row, and the engine only their entries.
fn has_many_effects(problem: &Problem) -> bool {
    let (rows, terms) = problem.linear.shape();
    let entries = || problem.linear_terms().map(|term| term.len()).sum::<usize>();
    terms >= MANY_EFFECTS && 20 * entries() <= rows * terms
}

fn constant_fit(problem: &Problem, level: f64) -> Fit {
    let (count, dim) = problem.x.shape();
    let slopes = Points::from_fn(1, dim, |_, _| 0.0);
    Fit {
        values: vec![level; count],
        planes: Planes {
            curvature: problem.shape.curvature,
            centre: vec![0.0; dim],
            heights: vec![level],
            slopes,
        },
        plane_of_row: vec![0; count],
        linear: vec![0.0; problem.linear.ncols()],
        certificate: Certificate {
            status: Status::Optimal,
            iterations: 0,
            violation: 0.0,
            gap: 0.0,
            dual_residual: 0.0,
        },
        resolution: 0.0,
    }
}

/// The exact fit by the interior-point engine, which takes every problem. A run that stalls is
/// followed by a careful one, with the iterations that are left.
pub fn fit_by_pairs(problem: &Problem, settings: Settings, watch: &Watch) -> Result<Fit> {
    let first = fit_tuned(problem, settings, Tuning::default(), watch)?.0;
    let spent = first.certificate.iterations;
    if first.certificate.status != Status::Stalled {
        return Ok(first);
    }
    let rest = Settings { max_iterations: settings.max_iterations - spent, ..settings };
    let second = fit_tuned(problem, rest, Tuning::careful(), watch)?.0;
    let iterations = spent + second.certificate.iterations;
    let mut fit = if second.certificate.status == Status::Optimal { second } else { first };
    fit.certificate.iterations = iterations;
    Ok(fit)
}

/// One run of the engine with the given heuristics, and what it did.
pub fn fit_tuned(
    problem: &Problem,
    settings: Settings,
    tuning: Tuning,
    watch: &Watch,
) -> Result<(Fit, Statistics)> {
    let mut standard = Standardised::new(problem, watch)?;
    standard.model.tuning = tuning;
    // A row far out on its ray magnifies the violations there.
    let reach = standard.placement.iter().map(|place| place.1).fold(1.0, f64::max);
    let allowed = settings.tolerance / reach;
    let (solution, mut certificate) =
        engine::solve(&standard.model, settings, tuning.violation_share * allowed, watch)?;
    let tidy = |room: f64| -> Result<_> {
        let metric = standard.frame.metric(&problem.shape);
        let subgradients = Subgradients::new(&standard.model, &solution, metric, 0.005 * room);
        let merged = subgradients.merge(subgradients.least_norm(watch)?, 0.5 * room, watch)?;
        Ok((reach * subgradients.violation(&merged, watch)?, merged))
    };
    let is_short = |found: &Certificate| {
        found.status == Status::Optimal && found.violation > settings.tolerance
    };
    let mut merged;
    (certificate.violation, merged) = tidy(allowed)?;
    if is_short(&certificate) {
        // Exact zeros and merged planes each use some of the tolerance, and seldom all of it.
        (certificate.violation, merged) = tidy(0.1 * allowed)?;
    }
    if is_short(&certificate) {
        certificate.status = Status::Stalled;
    }
    let linear = standard.release_linear(&solution.values);

    let has_free_level = problem.shape.has_free_level() && !problem.is_bounded();
    if problem.loss == Loss::Squared && !problem.multiplicative && has_free_level {
        // The level is free, so the residuals can be given a mean of exactly zero.
        standard.level += standard.mean_residual(&solution.values);
    }

    let Standardised { level, factor, frame, .. } = &standard;
    let planes = Planes {
        curvature: problem.shape.curvature,
        centre: frame.centre.clone(),
        heights: merged.offsets.iter().map(|offset| level + factor * offset).collect(),
        slopes: frame.user_slopes(&merged.slopes, *factor),
    };
    let count = problem.y.len();
    let mut fit = Fit {
        values: vec![0.0; count],
        planes,
        plane_of_row: vec![0; count],
        linear,
        certificate,
        resolution: Fit::ITERATIVE_RESOLUTION,
    };
    for (&row, &(point, multiple)) in standard.rows.iter().zip(&standard.placement) {
        fit.values[row] = level + factor * multiple * solution.values[point];
        fit.plane_of_row[row] = merged.plane_of_point[point];
    }
    predict_unweighted(problem, &mut fit, watch)?;
    Ok((fit, solution.statistics))
}

/// Rows of zero weight take no part in a fit, and get its predictions.
fn predict_unweighted(problem: &Problem, fit: &mut Fit, watch: &Watch) -> Result<()> {
    let rows: Vec<usize> = (0..problem.y.len()).filter(|&i| problem.weights[i] == 0.0).collect();
    if !rows.is_empty() {
        let x = Mat::from_fn(rows.len(), problem.x.ncols(), |i, k| problem.x[(rows[i], k)]);
        for (row, found) in rows.into_iter().zip(fit.planes.evaluate(x.as_ref(), watch)?) {
            (fit.values[row], fit.plane_of_row[row]) = found;
        }
    }
    Ok(())
}
