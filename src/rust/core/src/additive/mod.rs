//! Additive models: maximum likelihood for `η = offset + Z b + Σ f_k(x_k)`, each `f_k` of a given
//! shape.
//!
//! A term is a polygon over its sites: a staircase if it is only monotone, and otherwise a broken
//! line. The sites are the predictor's distinct values, or for a smooth term the control points of
//! a spline, which has a shape exactly when its control polygon has. The polygons with given knots
//! are a face of the cone of all such sums, and an active-set method looks for the optimal face.
//!
//! Read `search.rs` first. `design.rs` says how a point of a face is stored.

mod assembly;
mod confounding;
mod curve;
mod design;
mod gram;
mod likelihood;
mod linear;
mod newton;
mod precise;
mod pricing;
mod problem;
mod row_basis;
mod search;
pub mod smooth;
mod stopping;
mod tally;
mod term;

pub use confounding::Part;
pub use curve::{Curve, Nonzeros};
pub use problem::{Certificate, Problem, Shape, ShapedTerm};

use design::{Design, Estimate};
use gram::Plain;
use likelihood::{Likelihood, Rows};
use linear::Linear;
use term::Term;

use crate::numeric::vector::{add_scaled, largest_magnitude, positive_or_one, scale};
use crate::runtime::parallel;
use crate::{Mat, Result, Watch};

/// A fitted shaped term. Its weighted mean is zero, over the rows that are not separated.
#[derive(Debug, Clone)]
pub struct FittedTerm {
    /// The function.
    pub curve: Curve,
    /// For a smooth term, the coefficients of each function in a basis of its face. The face of any
    /// other term is spanned by the curve's own basis.
    pub face: Option<Mat<f64>>,
}

/// A fitted additive model.
#[derive(Debug, Clone)]
pub struct Fit {
    /// `η` at each row.
    pub predictor: Vec<f64>,
    /// The coefficient of each linear column, or none if earlier columns span it.
    pub linear: Vec<Option<f64>>,
    /// The shaped terms, in the problem's order.
    pub terms: Vec<FittedTerm>,
    /// The dimension of the fit's face at the rows.
    pub dimension: usize,
    /// The rows whose mean has gone to the edge of its range.
    pub separated: Vec<usize>,
    /// Groups of parts among which the data cannot share out the fit.
    pub confounded: Vec<Vec<Part>>,
    /// How close the fit is to the optimum.
    pub certificate: Certificate,
}

/// Fits the model in at most `most_rounds` rounds.
pub fn fit(problem: &Problem, most_rounds: usize, watch: &Watch) -> Result<Fit> {
    let count = problem.y.len();
    let bytes_per_row = 64 + 8 * problem.linear.ncols() + 48 * problem.terms.len();
    watch.reserve(count as f64 * bytes_per_row as f64)?;

    let heaviest = largest_magnitude(problem.weights);
    let weights: Vec<f64> = problem.weights.iter().map(|weight| weight / heaviest).collect();
    let likelihood = Likelihood::new(problem, &weights);
    let terms = parallel::gather(problem.terms.len(), 1, watch, |k| {
        Ok(vec![Term::new(problem.terms[k.start])])
    })?;
    let (linear, projections) =
        Linear::new(problem, &weights, |row| likelihood.first_guess(row), watch)?;
    let confounded = confounding::groups(problem, &terms, projections.dependencies, watch)?;
    let design = Design { linear, terms };

    let start = design.level_terms(projections.guess);
    let outcome = search::run(&design, &likelihood, start, most_rounds, watch)?;
    let mut estimate = design.without_idle_knots(&outcome.estimate);

    // With the prior weights for pulls, the side of the normal equations is each knot's mass. The
    // rank is that of the rows alone, which uneven weights would hide.
    let Rows { mut predictor, pulls: mut prior, .. } = outcome.rows;
    prior.iter_mut().zip(&weights).for_each(|(entry, &weight)| *entry = [weight, 1.0]);
    // Separated rows are arbitrarily far out, and would carry the means and the intercept along.
    if outcome.separated.len() < count {
        outcome.separated.iter().for_each(|&row| prior[row][0] = 0.0);
    }
    let Plain { gram, side: masses } =
        assembly::normal_equations(&design, &estimate.knots, &prior, watch)?;
    let dimension = gram.rank(watch)?.saturating_sub(design.terms.len());
    centre_terms(&design, &mut estimate, &masses, &projections.constant);

    scale(&mut predictor, likelihood.unit);
    scale(&mut estimate.coefficients, likelihood.unit);
    let terms = design
        .polygons(&estimate)
        .map(|(term, knots, heights)| FittedTerm {
            curve: term.curve(knots, heights),
            face: term.spline_face(knots),
        })
        .collect();
    Ok(Fit {
        predictor,
        linear: design.linear.coefficients(&estimate.coefficients),
        terms,
        dimension,
        separated: outcome.separated,
        confounded,
        certificate: outcome.certificate,
    })
}

/// Moves each term's weighted mean to the linear part, in which `constant` is the function 1.
fn centre_terms(design: &Design, estimate: &mut Estimate, masses: &[f64], constant: &[f64]) {
    for span in design.spans(&estimate.knots) {
        let (heights, masses) = (&mut estimate.coefficients[span.clone()], &masses[span]);
        let total = positive_or_one(masses.iter().sum());
        let mean: f64 = heights.iter().zip(masses).map(|(h, mass)| h * (mass / total)).sum();
        heights.iter_mut().for_each(|height| *height -= mean);
        add_scaled(&mut estimate.coefficients, mean, constant);
    }
}
