//! Additive models with a shape for each predictor.

use extendr_api::prelude::*;
use shapefit_core::additive::{self, Curve, Fit, Part, Problem, Shape, ShapedTerm};
use shapefit_core::{Mat, best_theta};

use crate::host::run;
use crate::values::{Fields, indices, numbers, status};

/// Fewer rows than this do not repay a pool of threads.
pub const MANY_ROWS: usize = 4000;

pub fn read_problem<'a>(fields: &'a Fields, terms: &'a [ShapedTerm<'a>]) -> Problem<'a> {
    Problem {
        family: fields.family(),
        y: fields.numbers("y"),
        weights: fields.numbers("weights"),
        offset: fields.optional("offset").map(numbers),
        linear: fields.matrix("z"),
        terms,
    }
}

/// `x` has a column for each shaped predictor, and `values`, `slopes` and `smooth` give their
/// shapes.
#[extendr]
fn rust_additive_fit(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let (y, smooth) = (fields.numbers("y"), fields.numbers("smooth"));
    let (values, slopes) = (fields.directions("values"), fields.directions("slopes"));
    let term = |(k, x)| ShapedTerm {
        x,
        shape: Shape { values: values[k], slopes: slopes[k], is_smooth: smooth[k] != 0.0 },
    };
    let terms: Vec<ShapedTerm> =
        fields.numbers("x").chunks(y.len()).enumerate().map(term).collect();
    let problem = read_problem(&fields, &terms);
    let most_rounds = fields.count("max_iter");
    run(
        &host,
        problem.y.len() > MANY_ROWS,
        |watch| additive::fit(&problem, most_rounds, watch),
        present_fit,
    )
}

fn present_fit(fit: Fit) -> List {
    let place = |part: &Part| match *part {
        Part::Term(k) => k,
        Part::Column(j) => fit.terms.len() + j,
    };
    let group = |parts: &Vec<Part>| indices(&parts.iter().map(place).collect::<Vec<_>>());
    list!(
        eta = &fit.predictor,
        linear = fit.linear.iter().copied().collect_robj(),
        curves = List::from_values(
            fit.terms.iter().map(|own| present_curve(&own.curve, own.face.as_ref()))
        ),
        dimension = fit.dimension as i32,
        separated = indices(&fit.separated),
        confounded = List::from_values(fit.confounded.iter().map(group)),
        status = status(fit.certificate.status),
        iterations = fit.certificate.iterations as i32,
        violation = fit.certificate.violation,
        gap = fit.certificate.gap,
        dual_residual = fit.certificate.dual_residual
    )
}

pub fn present_matrix(matrix: &Mat<f64>) -> Robj {
    RMatrix::new_matrix(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)]).into()
}

pub fn present_curve(curve: &Curve, face: Option<&Mat<f64>>) -> List {
    list!(
        degree = curve.degree as i32,
        breaks = &curve.breaks,
        coefficients = &curve.coefficients,
        left_tangent = curve.has_tangent[0],
        right_tangent = curve.has_tangent[1],
        ends_at_breaks = curve.ends_at_breaks,
        face = face.map_or(Robj::from(()), present_matrix)
    )
}

pub fn curve(fields: &Fields) -> Curve {
    Curve {
        degree: fields.count("degree"),
        breaks: fields.numbers("breaks").to_vec(),
        coefficients: fields.numbers("coefficients").to_vec(),
        has_tangent: [fields.flag("left_tangent"), fields.flag("right_tangent")],
        ends_at_breaks: fields.flag("ends_at_breaks"),
    }
}

/// `request` holds a curve's fields, and `x`.
#[extendr]
fn rust_additive_values(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (curve, x) = (curve(&fields), fields.numbers("x"));
    run(
        &host,
        x.len() > 20 * MANY_ROWS,
        |watch| curve.values(x, watch),
        |values| list!(values = values),
    )
}

/// The basis functions that can differ from zero at each `x`: the first of them, and their values.
#[extendr]
fn rust_additive_basis(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (curve, x) = (curve(&fields), fields.numbers("x"));
    run(
        &host,
        x.len() > 20 * MANY_ROWS,
        |watch| curve.bases(x, watch),
        |rows| {
            list!(
                first = rows.iter().map(|row| row.first as i32 + 1).collect_robj(),
                values =
                    RMatrix::new_matrix(rows.len(), curve.degree + 1, |i, j| rows[i].values[j])
            )
        },
    )
}

/// The negative binomial's best `theta` for the log means `eta`, sought from `start`.
#[extendr]
fn rust_best_theta(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let [y, weights, eta] = ["y", "weights", "eta"].map(|name| fields.numbers(name));
    let start = fields.number("start");
    run(
        &host,
        y.len() > MANY_ROWS,
        |watch| best_theta(y, weights, eta, start, watch),
        |theta| list!(theta = theta),
    )
}

extendr_module! {
    mod additive;
    fn rust_additive_fit;
    fn rust_additive_values;
    fn rust_additive_basis;
    fn rust_best_theta;
}
