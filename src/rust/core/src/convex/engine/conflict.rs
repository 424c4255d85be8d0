//! Tells bounds that no function meets from a run that merely failed.
//!
//! The least total violation of the bounds is itself a quantile fit, to the bounded points alone.

use sprs::CsMat;

use super::bounds::Bound;
use super::model::{Model, Observations};
use crate::Loss;
use crate::convex::{Certificate, Sense};

/// What room to spare costs, against 1 for a violation. It keeps the values finite.
const SPARE: f64 = 1e-7;

/// Bounds that all push one way, as in data envelopment analysis, cannot conflict while the
/// function's level is free.
pub fn is_possible(model: &Model) -> bool {
    let push = |bound: &Bound| match bound.sense {
        Sense::Equal => 0.0,
        sense => sense.sign() * bound.terms[0].1.signum(),
    };
    let is_one_way = [1.0, -1.0].iter().any(|&way| model.bounds.iter().all(|b| push(b) == way));
    let is_level_free = model.origin.is_none() && !model.observations.logarithmic;
    !(model.bounds.is_empty() || is_one_way && is_level_free)
}

/// The model whose positive residuals are the violations. Bounds that are not linear are taken to
/// first order at `values`.
pub fn least_violation(model: &Model, values: &[f64]) -> Model {
    let mut planes: Vec<usize> = model.bounds.iter().map(|bound| bound.terms[0].0).collect();
    planes.sort_unstable();
    planes.dedup();
    let dropped = model.planes() - planes.len();
    let place = |value: usize| planes.binary_search(&value).unwrap_or_else(|_| value - dropped);
    let (mut starts, mut columns, mut entries, mut response) = (vec![0], vec![], vec![], vec![]);
    for bound in &model.bounds {
        let bound = bound.tangent(values, model.observations.logarithmic);
        let sides = [bound.sense.sign(), -bound.sense.sign()];
        for side in &sides[..1 + usize::from(bound.sense == Sense::Equal)] {
            columns.extend(bound.terms.iter().map(|term| place(term.0)));
            entries.extend(bound.terms.iter().map(|term| side * term.1));
            starts.push(columns.len());
            response.push(side * bound.level);
        }
    }
    let start = vec![0.0; model.values() - dropped];
    let mut weights = vec![1.0; response.len()];
    // The bounded rows alone may not fix the linear terms, which would then drift without limit.
    for term in model.ground() + 1 - dropped..start.len() {
        for side in [1.0, -1.0] {
            columns.extend([0, term]);
            entries.extend([0.0, side]);
            starts.push(columns.len());
            response.push(0.0);
            weights.push(SPARE);
        }
    }
    let observations = Observations {
        design: CsMat::new((response.len(), start.len()), starts, columns, entries),
        weights,
        response,
        loss: Loss::Quantile(1.0 - SPARE),
        logarithmic: false,
    };
    Model {
        slope_rows: model.slope_rows.clone(),
        tuning: model.tuning,
        ball: model.ball.clone(),
        origin: model.origin.clone(),
        ..Model::new(model.points.select(&planes), model.signs.clone(), observations, start)
    }
}

/// Whether a solution of that model leaves violations well beyond `goal` and its own error.
pub fn is_proven(model: &Model, values: &[f64], certificate: &Certificate, goal: f64) -> bool {
    let Observations { design, response, weights, .. } = &model.observations;
    let (mut total, mut size) = (0.0, 0.0);
    for (i, row) in design.outer_iterator().enumerate().filter(|row| weights[row.0] > SPARE) {
        let terms = || row.iter().map(|(k, entry)| entry * values[k]);
        total += (response[i] - terms().sum::<f64>()).max(0.0);
        size += terms().map(f64::abs).sum::<f64>();
    }
    let error = certificate.gap * (1.0 + total) + certificate.violation + f64::EPSILON * size;
    total > 4.0 * (goal + error) && certificate.dual_residual < 1e-3
}
