//! Convex and concave regression, and the tools built on it.

use extendr_api::prelude::*;
use shapefit_core::convex::{
    self, Certificate, Curvature, Fit, Known, Planes, Problem, Prox, Returns, Sense, Settings,
    Shape, SlopePenalty, SlopeRow, admm, penalised,
};
use shapefit_core::{Loss, Points};

use crate::host::run;
use crate::values::{Fields, from_matrix, indices, matrix, numbers, rows, status};

pub fn curvature(fields: &Fields) -> Curvature {
    if fields.text("shape") == "concave" { Curvature::Concave } else { Curvature::Convex }
}

fn shape(fields: &Fields) -> Shape {
    let mut shape = Shape::new(curvature(fields), fields.directions("monotone"));
    shape.lipschitz = fields.number("lipschitz");
    shape.scales =
        fields.optional("scales").map_or(shape.scales, |scales| numbers(scales).to_vec());
    shape.returns = match fields.text("returns") {
        "constant" => Returns::Constant,
        "nonincreasing" => Returns::NonIncreasing,
        "nondecreasing" => Returns::NonDecreasing,
        _ => Returns::Variable,
    };
    // A directional distance changes by 1 along its direction.
    shape.slope_rows.extend(fields.optional("unit_step").map(|step| SlopeRow {
        normal: numbers(step).to_vec(),
        sense: Sense::Equal,
        bound: 1.0,
    }));
    if fields.optional("undesirable").is_some() {
        shape.undesirable = fields.indices("undesirable").collect();
    }
    shape
}

/// A fit's values, as the tools that interpolate them take it.
pub fn known(fields: &Fields) -> Known<'_> {
    let values = fields.numbers("values");
    let weights = fields.optional("weights").map_or(&[][..], numbers);
    Known { x: fields.matrix("x"), values, weights, shape: shape(fields) }
}

pub fn least_squares(fields: &Fields) -> Problem<'_> {
    Problem::least_squares(
        fields.matrix("x"),
        fields.numbers("y"),
        fields.numbers("weights"),
        shape(fields),
    )
}

pub fn planes(fields: &Fields) -> Planes {
    let stored = Fields::nested(fields.get("planes"));
    Planes {
        curvature: curvature(fields),
        centre: stored.numbers("centre").to_vec(),
        heights: stored.numbers("heights").to_vec(),
        slopes: Points::from_rows(stored.matrix("slopes")),
    }
}

fn present_certificate(certificate: Certificate) -> List {
    list!(
        status = status(certificate.status),
        iterations = certificate.iterations as i32,
        violation = certificate.violation,
        gap = certificate.gap,
        dual_residual = certificate.dual_residual
    )
}

pub fn present_planes(planes: Planes) -> List {
    list!(centre = planes.centre, heights = planes.heights, slopes = rows(&planes.slopes))
}

pub fn present_fit(fit: Fit) -> List {
    list!(
        values = fit.values,
        planes = present_planes(fit.planes),
        plane = indices(&fit.plane_of_row),
        linear = fit.linear,
        resolution = fit.resolution,
        certificate = present_certificate(fit.certificate)
    )
}

fn sparse_columns(cells: &Robj) -> Vec<Vec<(usize, f64)>> {
    let cells = Fields::nested(cells);
    let mut columns = vec![Vec::new(); cells.count("columns")];
    let entries = cells.indices("row").zip(cells.numbers("value").iter().copied());
    cells.indices("column").zip(entries).for_each(|(column, entry)| columns[column].push(entry));
    columns
}

pub fn with_linear_terms(fields: &Fields) -> Problem<'_> {
    let mut problem = least_squares(fields);
    problem.linear = fields.optional("linear").map_or(problem.linear, matrix);
    problem.sparse_linear = fields.optional("sparse_linear").map_or_else(Vec::new, sparse_columns);
    problem
}

pub fn problem(fields: &Fields) -> Problem<'_> {
    let mut problem = with_linear_terms(fields);
    problem.multiplicative = fields.text("error") == "multiplicative";
    problem.loss = match fields.text("loss") {
        "quantile" => Loss::Quantile(fields.number("tau")),
        "expectile" => Loss::Expectile(fields.number("tau")),
        _ => Loss::Squared,
    };
    let strength = |name: &str| fields.optional(name).map_or(0.0, |_| fields.number(name));
    problem.penalty = SlopePenalty { ridge: strength("ridge"), lasso: strength("lasso") };
    problem.lower = fields.optional("lower").map_or(problem.lower, numbers);
    problem.upper = fields.optional("upper").map_or(problem.upper, numbers);
    problem
}

pub fn settings(fields: &Fields) -> Settings {
    Settings { tolerance: fields.number("tolerance"), max_iterations: fields.count("max_iter") }
}

#[extendr]
fn rust_convex_derivatives(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (problem, directions) = (problem(&fields), fields.matrix("directions"));
    run(
        &host,
        problem.y.len() > 200,
        |watch| convex::derivatives(&problem, directions, watch),
        |moves| list!(moves = from_matrix(moves.as_ref())),
    )
}

#[extendr]
fn rust_convex_fit(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let (problem, settings) = (self::problem(&fields), settings(&fields));
    let is_large =
        problem.y.len() > if convex::has_univariate_path(&problem) { 20_000 } else { 200 };
    run(&host, is_large, |watch| convex::fit(&problem, settings, watch), present_fit)
}

#[extendr]
fn rust_convex_admm(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let problem = least_squares(&fields);
    let settings = admm::Settings {
        algorithm: if fields.text("algorithm") == "alm" {
            admm::Algorithm::Alm
        } else {
            admm::Algorithm::Admm
        },
        rho: fields.number("rho"),
        primal_tolerance: fields.number("tol_primal"),
        gradient_tolerance: fields.number("tol_gradient"),
        max_iterations: fields.count("max_iter"),
    };
    run(
        &host,
        problem.y.len() > 300,
        |watch| admm::fit(&problem, settings, watch),
        |(fit, history)| {
            let column =
                |entry: fn(&admm::Progress) -> f64| history.iter().map(entry).collect_robj();
            let history = list!(
                primal = column(|step| step.primal),
                gradient = column(|step| step.gradient),
                objective = column(|step| step.objective)
            );
            list!(fit = present_fit(fit), history = history)
        },
    )
}

#[extendr]
fn rust_convex_predict(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (planes, new) = (planes(&fields), fields.matrix("new"));
    run(
        &host,
        new.nrows() > 2000,
        |watch| planes.evaluate(new, watch),
        |found| {
            let (values, planes): (Vec<f64>, Vec<usize>) = found.into_iter().unzip();
            list!(values = values, plane = indices(&planes))
        },
    )
}

#[extendr]
fn rust_convex_flattest(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (planes, new) = (planes(&fields), fields.matrix("new"));
    let (metric, tie) = (fields.numbers("metric"), fields.number("tie"));
    run(
        &host,
        new.nrows() > 2000,
        |watch| planes.flattest(new, metric, tie, watch),
        |found| list!(plane = indices(&found)),
    )
}

#[extendr]
fn rust_convex_smooth(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (planes, counts, new, tau) =
        (planes(&fields), fields.numbers("counts"), fields.matrix("new"), fields.number("tau"));
    let prox = if fields.text("prox") == "entropy" { Prox::Entropy } else { Prox::Quadratic };
    run(
        &host,
        new.nrows() * counts.len() > 100_000,
        |watch| convex::smooth(&planes, counts, prox, tau, new, watch),
        |found| list!(jet = rows(&found)),
    )
}

#[extendr]
fn rust_convex_envelope(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (known, new) = (known(&fields), fields.matrix("new"));
    let tau = fields.optional("tau").and_then(Robj::as_real);
    run(
        &host,
        new.nrows() * known.values.len() > 20_000,
        |watch| convex::envelope(&known, tau, new, watch),
        |found| list!(jet = rows(&found)),
    )
}

#[extendr]
fn rust_convex_knots(request: List) -> Vec<f64> {
    let fields = Fields::new(&request);
    convex::bends(
        fields.numbers("x"),
        fields.numbers("values"),
        curvature(&fields),
        fields.number("tolerance"),
    )
}

#[extendr]
fn rust_convex_penalised(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let (problem, penalty, with_dual) =
        (least_squares(&fields), fields.number("M"), fields.flag("keep_w"));
    let method = match (fields.text("method"), fields.text("problem")) {
        ("structured", _) => penalised::Method::Structured,
        (_, "dual") => penalised::Method::LiteralDual,
        _ => penalised::Method::LiteralPrimal,
    };
    run(
        &host,
        problem.y.len() > 30,
        |watch| penalised::solve(&problem, penalty, method, with_dual, watch),
        |found| {
            list!(
                values = found.values,
                slopes = rows(&found.slopes),
                squared_violation = found.squared_violation,
                w = found.dual.map_or_else(|| r!(NULL), Robj::from),
                certificate = present_certificate(found.certificate)
            )
        },
    )
}

extendr_module! {
    mod convex;
    fn rust_convex_derivatives;
    fn rust_convex_fit;
    fn rust_convex_admm;
    fn rust_convex_predict;
    fn rust_convex_flattest;
    fn rust_convex_smooth;
    fn rust_convex_envelope;
    fn rust_convex_knots;
    fn rust_convex_penalised;
}
