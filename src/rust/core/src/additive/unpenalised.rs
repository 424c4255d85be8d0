//! The solver of a model whose terms are all polygons, with no penalty.
//!
//! A polygon is a staircase if it is only monotone, and otherwise a broken line. Its sites are the
//! predictor's distinct values, or for a smooth term the control points of a spline. The polygons
//! with given knots are a face of the cone of all such sums, and an active-set method looks for the
//! optimal face.
//!
//! Read `search.rs` first. `design.rs` says how a point of a face is stored.

use super::design::{Design, Estimate};
use super::fitted::{FittedBlock, Solution};
use super::function::Function;
use super::gram::Plain;
use super::likelihood::{Likelihood, Rows};
use super::linear::Projections;
use super::search::Outcome;
use super::{assembly, search};
use crate::numeric::vector::{add_scaled, positive_or_one, scale};
use crate::{Family, Result, Status, Watch, best_theta};

/// The most times that `θ` and the fit are found in turn.
const MOST_TURNS: usize = 50;

/// Fits the model in at most `most_rounds` rounds.
pub fn solve(
    (design, mut likelihood): (&Design, Likelihood),
    projections: &Projections,
    estimates_theta: bool,
    most_rounds: usize,
    watch: &Watch,
) -> Result<Solution> {
    let search = |likelihood: &Likelihood| {
        let start = design.level_terms(projections.guess.clone());
        search::run(design, likelihood, start, most_rounds, watch)
    };
    let mut outcome = search(&likelihood)?;
    for turn in 1.. {
        let (true, Family::NegativeBinomial(old)) = (estimates_theta, likelihood.family) else {
            break;
        };
        let new =
            best_theta(likelihood.y, likelihood.weights, &outcome.rows.predictor, old, watch)?;
        if likelihood.variance_change(old, new) < 1e-6 {
            break;
        } else if turn == MOST_TURNS {
            outcome.certificate.status = Status::Stalled;
            break;
        }
        likelihood.set_theta(new);
        outcome = search(&likelihood)?;
    }
    solution(design, &likelihood, outcome, &projections.constant, watch)
}

/// Each term gets a weighted mean of zero, over the rows that are not separated.
fn solution(
    design: &Design,
    likelihood: &Likelihood,
    outcome: Outcome,
    constant: &[f64],
    watch: &Watch,
) -> Result<Solution> {
    let mut estimate = design.without_idle_knots(&outcome.estimate);
    // With the prior weights for scores, the right-hand side of the normal equations is each knot's
    // mass. The rank is that of the rows alone, which uneven weights would hide.
    let Rows { mut predictor, scores: mut prior, .. } = outcome.rows;
    prior.iter_mut().zip(likelihood.weights).for_each(|(entry, &weight)| *entry = [weight, 1.0]);
    // Separated rows are arbitrarily far out, and would carry the means and the intercept along.
    if outcome.separated.len() < likelihood.count() {
        outcome.separated.iter().for_each(|&row| prior[row][0] = 0.0);
    }
    let Plain { gram, rhs: masses } =
        assembly::normal_equations(design, &estimate.knots, &prior, watch)?;
    let dimension = gram.rank(watch)?.saturating_sub(design.terms.len());
    centre_terms(design, &mut estimate, &masses, constant);

    scale(&mut predictor, likelihood.unit);
    scale(&mut estimate.coefficients, likelihood.unit);
    let blocks = design.polygons(&estimate).map(|(term, knots, heights)| FittedBlock {
        function: Function::Curve(term.curve(knots, heights), [0.0; 2]),
        face: term.spline_face(knots),
        edf: (knots.len() - 1) as f64,
        lambda: Vec::new(),
        is_confounded: false,
    });
    Ok(Solution {
        family: likelihood.family,
        predictor,
        linear: design.linear.coefficients(&estimate.coefficients),
        blocks: blocks.collect(),
        edf: dimension as f64,
        separated: outcome.separated,
        certificate: outcome.certificate,
        marginal_deviance: None,
        penalised: None,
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
