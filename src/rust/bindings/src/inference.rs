//! Degrees of freedom, intervals and tests.

use extendr_api::prelude::*;
use shapefit_core::inference::{self, Face, KernelTest, Pieces};
use shapefit_core::isotonic::Predictors;

use crate::convex::{curvature, planes, with_linear_terms};
use crate::host::run;
use crate::values::{Fields, from_matrix, indices, matrix, numbers};

fn columns(count: usize, columns: &[Vec<f64>]) -> Robj {
    RMatrix::new_matrix(count, columns.len(), |i, k| columns[k][i]).into()
}

#[extendr]
fn rust_convex_face(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (planes, own) = (planes(&fields), fields.indices("plane").collect::<Vec<_>>());
    let face = Face {
        x: fields.matrix("x"),
        values: fields.numbers("values"),
        pieces: match fields.optional("knots") {
            Some(knots) => Pieces::Between(numbers(knots)),
            None => Pieces::Touching(&planes, &own),
        },
        directions: &fields.directions("monotone"),
        through_origin: fields.text("returns") == "constant",
        tolerance: fields.number("tolerance"),
    };
    let (weights, terms) = (fields.numbers("weights"), fields.optional("columns").map(matrix));
    let (wants_dimension, wants_leverages) = (fields.flag("dimension"), fields.flag("leverages"));
    let most_probes = fields.count("most_probes");
    run(
        &host,
        weights.len() > 2000,
        |watch| {
            let subspace = face.subspace(watch)?;
            let dimension = wants_dimension.then(|| subspace.dimension(watch)).transpose()?;
            let Some(terms) = terms else { return Ok((dimension, Vec::new(), None, None)) };
            let projector = subspace.projector(weights, watch)?;
            let residuals =
                inference::for_each_response(terms, watch, |term| Ok(projector.residual(term)))?;
            let leverages = wants_leverages.then(|| projector.leverages(watch)).transpose()?;
            let basis = projector.basis(dimension.unwrap_or(0), most_probes, watch)?;
            Ok((dimension, residuals, leverages, basis))
        },
        |(dimension, residuals, leverages, basis)| {
            list!(
                dimension = dimension.map(|count| count as f64),
                residuals = columns(weights.len(), &residuals),
                leverages = leverages.unwrap_or_default(),
                basis = basis.map_or(().into(), |basis| from_matrix(basis.as_ref()))
            )
        },
    )
}

#[extendr]
fn rust_product(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (left, right) = (fields.matrix("left"), fields.matrix("right"));
    run(&host, true, |watch| inference::product(left, right, watch), |sums| list!(entries = sums))
}

#[extendr]
fn rust_uniforms(request: List) -> Robj {
    let fields = Fields::new(&request);
    let count = fields.count("count");
    let draw = |&seed: &f64| inference::uniforms(seed as u64).take(count).collect();
    columns(count, &fields.numbers("seeds").iter().map(draw).collect::<Vec<_>>())
}

#[extendr]
fn rust_band(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (count, level) = (fields.count("count"), fields.number("level"));
    run(
        &host,
        count > 500,
        |watch| inference::band(count, level, watch),
        |windows| {
            let ends = windows.iter().map(|window| (window.points.start, window.points.end - 1));
            let (first, last): (Vec<usize>, Vec<usize>) = ends.unzip();
            let reach = windows.iter().map(|window| window.reach).collect_robj();
            list!(first = indices(&first), last = indices(&last), reach = reach)
        },
    )
}

#[extendr]
fn rust_prediction_limits(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (predictions, rank) = (fields.matrix("predictions"), fields.count("rank"));
    let spreads = fields.matrix("spreads");
    let scores = ["below", "above"]
        .map(|side| fields.items(side).iter().map(|scores| numbers(scores).to_vec()).collect());
    run(
        &host,
        predictions.nrows() > 2000,
        |watch| inference::prediction_limits(predictions, spreads, scores, rank, watch),
        |limits| {
            let (lower, upper) = limits.into_iter().unzip();
            list!(limits = columns(predictions.nrows(), &[lower, upper]))
        },
    )
}

/// The statistic of each response, and the first one's residuals.
#[extendr]
fn rust_kernel_test(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (x, weights, responses) =
        (fields.numbers("x"), fields.numbers("weights"), fields.matrix("responses"));
    let bend = fields.optional("shape").map(|_| curvature(&fields));
    let direction = fields.directions("monotone")[0];
    run(
        &host,
        x.len() * responses.ncols() > 20_000,
        |watch| {
            let test = KernelTest::new(x, weights, bend, direction, watch)?;
            let statistics =
                inference::for_each_response(responses, watch, |y| test.statistic(y, watch))?;
            Ok((statistics, test.residuals(&responses.col(0).iter().copied().collect::<Vec<_>>())))
        },
        |(statistics, residuals)| list!(statistics = statistics, residuals = residuals),
    )
}

/// Each response's residual sum of squares under a convex or concave fit.
#[extendr]
fn rust_convex_losses(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let problem = with_linear_terms(&fields);
    let responses = fields.matrix("responses");
    run(
        &host,
        responses.ncols() > 1,
        |watch| inference::convex_losses(&problem, responses, watch),
        |(losses, converged)| list!(losses = losses, converged = converged),
    )
}

/// The same, under a monotone or unimodal fit.
#[extendr]
fn rust_isotonic_losses(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let predictors =
        Predictors { x: fields.matrix("x"), directions: &fields.directions("monotone") };
    let (weights, responses) = (fields.numbers("weights"), fields.matrix("responses"));
    let has_peak = fields.get("monotone").as_str() == Some("unimodal");
    run(
        &host,
        responses.ncols() > 1,
        |watch| inference::monotone_losses(predictors, has_peak, weights, responses, watch),
        |losses| list!(losses = losses),
    )
}

extendr_module! {
    mod inference;
    fn rust_convex_face;
    fn rust_product;
    fn rust_uniforms;
    fn rust_band;
    fn rust_prediction_limits;
    fn rust_kernel_test;
    fn rust_convex_losses;
    fn rust_isotonic_losses;
}
