//! Efficiency analysis on a fitted frontier.

use extendr_api::prelude::*;
use shapefit_core::convex::{self, Tangents};
use shapefit_core::frontier::stoned::{self, Estimator, Frontier};

use crate::convex::known;
use crate::host::run;
use crate::values::{Fields, rows};

#[extendr]
fn rust_split_residuals(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let frontier =
        if fields.text("frontier") == "cost" { Frontier::Cost } else { Frontier::Production };
    let estimator = if fields.text("method") == "moments" {
        Estimator::Moments
    } else {
        Estimator::QuasiLikelihood
    };
    let (residuals, weights) = (fields.numbers("residuals"), fields.numbers("weights"));
    run(
        &host,
        false,
        |watch| stoned::decompose(residuals, weights, frontier, estimator, watch),
        |found| {
            list!(
                sigma_u = found.sigma_u,
                noise_variance = found.noise_variance,
                mu = found.expected,
                skewness = found.skewness,
                inefficiency = found.inefficiency
            )
        },
    )
}

#[extendr]
fn rust_slope_range(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (known, at) = (known(&fields), Fields::nested(fields.get("tangents")));
    let tangents =
        Tangents { x: at.matrix("x"), values: at.numbers("values"), slopes: at.matrix("slopes") };
    run(
        &host,
        tangents.values.len() > 50,
        |watch| convex::slope_range(&known, tangents, watch),
        |ends| list!(ends = rows(&ends)),
    )
}

extendr_module! {
    mod frontier;
    fn rust_split_residuals;
    fn rust_slope_range;
}
