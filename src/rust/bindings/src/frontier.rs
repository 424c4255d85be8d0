//! Efficiency analysis.

use extendr_api::prelude::*;
use shapefit_core::Points;
use shapefit_core::convex::{self, Returns, Tangents};
use shapefit_core::frontier::dea::{self, Hull, Orientation, Scored, Technology};
use shapefit_core::frontier::stoned::{self, Estimator, Frontier};

use crate::convex::known;
use crate::host::run;
use crate::values::{Fields, indices, rows};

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

fn technology(fields: &Fields) -> Technology {
    let is_input = fields.text("orientation") == "input";
    Technology {
        inputs: fields.count("inputs"),
        orientation: if is_input { Orientation::Input } else { Orientation::Output },
        returns: match fields.text("returns") {
            "constant" => Returns::Constant,
            "nonincreasing" => Returns::NonIncreasing,
            "nondecreasing" => Returns::NonDecreasing,
            _ => Returns::Variable,
        },
        hull: if fields.text("hull") == "free" { Hull::Free } else { Hull::Convex },
    }
}

/// Scores any `units`, or else the `reference` units.
#[extendr]
fn rust_dea(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (technology, reference) =
        (technology(&fields), Points::from_rows(fields.matrix("reference")));
    let units = fields.optional("units").map(|_| Points::from_rows(fields.matrix("units")));
    let scored = match &units {
        Some(units) => Scored::New(units),
        None if fields.flag("super") => Scored::LeftOut,
        None => Scored::Own,
    };
    run(
        &host,
        reference.count() + units.as_ref().map_or(0, Points::count) > 500,
        |watch| dea::appraise(technology, &reference, scored, watch),
        |found| {
            let (unit, peer): (Vec<usize>, Vec<usize>) =
                found.peers.iter().map(|row| (row.0, row.1)).unzip();
            list!(
                scores = found.scores,
                unit = indices(&unit),
                peer = indices(&peer),
                weight = found.peers.iter().map(|row| row.2).collect_robj(),
                targets = rows(&found.targets),
                slacks = rows(&found.slacks),
                fallbacks = found.fallbacks as f64
            )
        },
    )
}

#[extendr]
fn rust_dea_resample(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (technology, factors) = (technology(&fields), fields.matrix("factors"));
    let [reference, units] =
        ["reference", "units"].map(|name| Points::from_rows(fields.matrix(name)));
    run(
        &host,
        factors.nrows() * factors.ncols() > 500,
        |watch| dea::resampled_scores(technology, &reference, &units, factors, watch),
        |scores| list!(scores = scores),
    )
}

extendr_module! {
    mod frontier;
    fn rust_dea;
    fn rust_dea_resample;
    fn rust_split_residuals;
    fn rust_slope_range;
}
