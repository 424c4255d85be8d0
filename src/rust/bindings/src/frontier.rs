//! Efficiency analysis on a fitted frontier.

use extendr_api::prelude::*;
use shapefit_core::frontier::stoned::{self, Estimator, Frontier};

use crate::values::Fields;

#[extendr]
fn rust_decompose_residuals(request: List) -> List {
    let fields = Fields::new(&request);
    let frontier =
        if fields.text("frontier") == "cost" { Frontier::Cost } else { Frontier::Production };
    let estimator = if fields.text("method") == "moments" {
        Estimator::Moments
    } else {
        Estimator::QuasiLikelihood
    };
    let found = stoned::decompose(
        fields.numbers("residuals"),
        fields.numbers("weights"),
        frontier,
        estimator,
    );
    list!(
        sigma_u = found.sigma_u,
        noise_variance = found.noise_variance,
        mu = found.expected,
        skewness = found.skewness,
        inefficiency = found.inefficiency
    )
}

extendr_module! {
    mod frontier;
    fn rust_decompose_residuals;
}
