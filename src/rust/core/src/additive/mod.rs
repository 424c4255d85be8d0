//! Additive models: maximum likelihood for `η = offset + Z b + Σ f_k(x_k)`, each `f_k` of a given
//! shape. The `README.md` beside this file has the method, with its equations.
//!
//! `unpenalised.rs` solves a model of polygons alone, and `smooth/` any other. This file prepares
//! the rows for either, and judges what either returns.

mod arrow;
mod assembly;
mod check_loss;
mod confounding;
mod curve;
mod design;
mod fitted;
mod function;
mod gram;
mod likelihood;
mod linear;
mod model;
mod newton;
mod precise;
mod pricing;
mod problem;
mod quantiles;
mod row_basis;
mod search;
mod smooth;
mod stopping;
mod tally;
mod term;
mod term_test;
mod unpenalised;

pub use confounding::Part;
pub use curve::{Curve, Nonzeros};
pub use fitted::{Columns, FittedBlock, Penalised, Solution, Undersmoothed, Variance};
pub use function::{Function, Surface};
pub use model::{Axis, Effect, Kind, Levels, Model, NO_LEVEL, Wanted};
pub use problem::{Certificate, Problem, Shape, ShapedTerm};
pub use quantiles::fit_quantiles;
pub use term_test::TermTest;

use check_loss::CheckLoss;
use design::Design;
use likelihood::Likelihood;
use linear::Linear;
use smooth::Attempt;
use term::Term;

use crate::numeric::vector::largest_magnitude;
use crate::runtime::parallel;
use crate::{Result, Status, Watch};

/// A fit that breaks a shape by more than this share of its linear predictor is no optimum.
const WORST_VIOLATION: f64 = 1e-7;

/// A fitted model.
#[derive(Debug, Clone)]
pub struct Fit {
    /// What the solver found.
    pub solution: Solution,
    /// The furthest that a control point lies on the wrong side of its neighbours, in the link's
    /// units, or for a Gaussian model as a share of the largest response.
    pub violation: f64,
    /// Groups of polygons and linear columns among which the data cannot share out the fit.
    pub confounded: Vec<Vec<Part>>,
}

/// Fits the model. Newton's method gets `most_passes` passes, and the search for knots as many rounds.
pub fn fit(model: &Model, most_passes: usize, watch: &Watch) -> Result<Fit> {
    fit_under(model, None, most_passes, watch)
}

/// A `check` loss takes the place of the Gaussian deviance.
fn fit_under(
    model: &Model,
    check: Option<&CheckLoss>,
    most_passes: usize,
    watch: &Watch,
) -> Result<Fit> {
    let (places, polygons): (Vec<usize>, Vec<ShapedTerm>) =
        model.effects.iter().enumerate().filter_map(|(k, own)| Some((k, own.polygon()?))).unzip();
    let problem = Problem { terms: &polygons, ..model.base };
    let is_penalised = polygons.len() < model.effects.len() || check.is_some();
    let bytes_per_row = 64 + 8 * problem.linear.ncols() + 48 * polygons.len();
    let penalised_bytes = if is_penalised { smooth::bytes_needed(model) } else { 0.0 };
    watch.reserve(problem.y.len() as f64 * bytes_per_row as f64 + penalised_bytes)?;

    // Beside a penalty, the weights of a known dispersion have a scale of their own.
    let keeps_scale = is_penalised && model.has_known_scale;
    let heaviest = if keeps_scale { 1.0 } else { largest_magnitude(problem.weights) };
    let weights: Vec<f64> = problem.weights.iter().map(|weight| weight / heaviest).collect();
    let mut likelihood = Likelihood::new(&problem, &weights);
    likelihood.check = check;
    let unit = likelihood.unit;
    let terms =
        parallel::gather(polygons.len(), 1, watch, |k| Ok(vec![Term::new(polygons[k.start])]))?;
    let (linear, projections) =
        Linear::new(&problem, &weights, |row| likelihood.first_guess(row), watch)?;
    let mut confounded =
        confounding::groups(&problem, &terms, projections.dependencies.clone(), watch)?;
    for part in confounded.iter_mut().flatten() {
        if let Part::Term(k) = part {
            *k = places[*k];
        }
    }

    let mut solution = if is_penalised {
        drop(terms);
        let rows = (&linear, likelihood, heaviest);
        match smooth::solve(model, rows, &projections.guess, most_passes, watch)? {
            Attempt::Solved(solution) => *solution,
            Attempt::Aliased(aliased) => {
                // A column of zeros is left out.
                let mut columns = problem.linear.to_owned();
                aliased.into_iter().for_each(|j| columns.col_as_slice_mut(j).fill(0.0));
                let base = Problem { linear: columns.as_ref(), ..model.base };
                return fit_under(&Model { base, ..*model }, check, most_passes, watch);
            }
        }
    } else {
        let rows = (&Design { linear, terms }, likelihood);
        unpenalised::solve(rows, &projections, model.estimates_theta, most_passes, watch)?
    };

    let effects = model.effects.iter().flat_map(|own| std::iter::repeat_n(own, own.block_count()));
    let violations =
        effects.zip(&solution.blocks).map(|(of, own)| own.function.violation(&of.shapes()));
    let violation = violations.fold(0.0, f64::max) / unit;
    if violation > WORST_VIOLATION * (1.0 + largest_magnitude(&solution.predictor) / unit) {
        solution.certificate.status = Status::Stalled;
    }
    Ok(Fit { solution, violation, confounded })
}
