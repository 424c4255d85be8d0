//! Additive models with a shape for each predictor.

use extendr_api::prelude::*;
use shapefit_core::additive::{
    self, Axis, Curve, Effect, Fit, FittedBlock, Function, Kind, Levels, Model, NO_LEVEL, Part,
    Problem, Shape, ShapedTerm, Solution, Surface, Wanted,
};
use shapefit_core::inference::for_each_response;
use shapefit_core::{Family, Watch, best_theta};

use crate::host::run;
use crate::smooth::{MANY_ROWS, present_curve, present_penalised};
use crate::values::{Fields, indices, numbers, status};

/// A factor's codes, from R's, in which 0 stands for no level.
fn codes(term: &Fields) -> Vec<u32> {
    let given = term.optional("codes").and_then(Robj::as_integer_slice).unwrap_or_default();
    given.iter().map(|&code| (code as u32).checked_sub(1).unwrap_or(NO_LEVEL)).collect()
}

/// `term` has its `kind`, its predictors `x` and `x2` with their `monotonicity`, `curvature` and
/// `sizes`, any `period` or `multiplier`, and the `count` of its own levels or those of its `by`.
fn effect<'a>((term, codes): (&'a Fields, &'a Vec<u32>)) -> Effect<'a> {
    let levels = || Levels { codes, count: term.count("count") };
    let axis = |k: usize| Axis {
        x: term.numbers(["x", "x2"][k]),
        monotonicity: term.directions("monotonicity")[k],
        curvature: term.directions("curvature")[k],
        size: term.numbers("sizes")[k] as usize,
    };
    let kind = match term.text("kind") {
        "random" => Kind::Random(levels()),
        "fixed" => Kind::Fixed(levels()),
        "curve" => Kind::Curve(axis(0)),
        "cycle" => Kind::Cycle(axis(0), term.number("period")),
        "surface" => Kind::Surface([axis(0), axis(1)]),
        "polygon" => {
            let Axis { x, monotonicity, curvature, .. } = axis(0);
            let shape = Shape { monotonicity, curvature, is_smooth: term.flag("smooth") };
            Kind::Polygon(ShapedTerm { x, shape })
        }
        _ => panic!("R passes a known kind of term"),
    };
    let has_by = !codes.is_empty() && !matches!(kind, Kind::Random(_) | Kind::Fixed(_));
    Effect { kind, by: has_by.then(levels), multiplier: term.optional("multiplier").map(numbers) }
}

/// With levels `tau`, or a matrix of `responses`, it returns the `fits` of those.
#[extendr]
fn rust_additive_fit(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let terms: Vec<Fields> = fields.items("terms").iter().map(Fields::nested).collect();
    let codes: Vec<Vec<u32>> = terms.iter().map(codes).collect();
    let effects: Vec<Effect> = terms.iter().zip(&codes).map(effect).collect();
    let model = Model {
        base: Problem {
            family: fields.family(),
            y: fields.numbers("y"),
            weights: fields.numbers("weights"),
            offset: fields.optional("offset").map(numbers),
            linear: fields.matrix("z"),
            terms: &[],
        },
        effects: &effects,
        has_known_scale: fields.flag("has_known_scale"),
        estimates_theta: fields.flag("estimates_theta"),
        wanted: match fields.text("wanted") {
            "estimate" => Wanted::Estimate,
            "inference" => Wanted::Inference,
            _ => Wanted::Leverages,
        },
    };
    let most_passes = fields.count("max_iter");
    let is_large = model.base.y.len() > MANY_ROWS;
    let present = |fit| present_fit(fit, effects.len());
    let present_all =
        |fits: Vec<Fit>| list!(fits = List::from_values(fits.into_iter().map(present)));
    if let Some(levels) = fields.optional("tau").map(numbers) {
        let work = |watch: &Watch| additive::fit_quantiles(&model, levels, most_passes, watch);
        run(&host, is_large, work, present_all)
    } else if fields.optional("responses").is_some() {
        let responses = fields.matrix("responses");
        let work = |watch: &Watch| {
            for_each_response(responses, watch, |y| {
                additive::fit(
                    &Model { base: Problem { y, ..model.base }, ..model },
                    most_passes,
                    watch,
                )
            })
        };
        run(&host, is_large || responses.ncols() > 1, work, present_all)
    } else {
        run(&host, is_large, |watch| additive::fit(&model, most_passes, watch), present)
    }
}

/// A confounded group numbers the terms first, and then the linear columns.
fn present_fit(Fit { solution, violation, confounded }: Fit, term_count: usize) -> List {
    let Solution {
        family,
        predictor,
        linear,
        blocks,
        edf,
        separated,
        certificate,
        marginal_deviance,
        penalised,
    } = solution;
    let place = |part: &Part| match *part {
        Part::Term(k) => k,
        Part::Column(j) => term_count + j,
    };
    let group = |parts: &Vec<Part>| indices(&parts.iter().map(place).collect::<Vec<_>>());
    list!(
        eta = &predictor,
        linear = linear.iter().copied().collect_robj(),
        blocks = List::from_values(blocks.iter().map(present_block)),
        theta = if let Family::NegativeBinomial(theta) = family { Some(theta) } else { None },
        dimension = edf,
        marginal_deviance = marginal_deviance.as_slice(),
        separated = indices(&separated),
        confounded = List::from_values(confounded.iter().map(group)),
        penalised = penalised.as_ref().map_or(Robj::from(()), |own| present_penalised(own).into()),
        status = status(certificate.status),
        iterations = certificate.iterations as i32,
        violation = violation,
        gap = certificate.gap,
        dual_residual = certificate.dual_residual
    )
}

fn present_block(block: &FittedBlock) -> List {
    let function = match &block.function {
        Function::Curve(curve, ends) => {
            list!(curve = present_curve(curve, block.face.as_ref()), ends = &ends[..])
        }
        Function::Surface(Surface { margins, heights }) => list!(
            margins = List::from_values(margins.iter().map(|own| present_curve(own, None))),
            heights = heights
        ),
        Function::Levels(effects) => list!(effects = effects),
    };
    list!(
        fitted = function,
        edf = block.edf,
        lambda = &block.lambda,
        is_confounded = block.is_confounded
    )
}

fn curve(fields: &Fields) -> Curve {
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

/// `request` holds a surface's fields, and the predictors `x` and `x2`.
#[extendr]
fn rust_surface_values(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let margins = fields.items("margins");
    let surface = Surface {
        margins: [0, 1].map(|k| curve(&Fields::nested(&margins[k]))),
        heights: fields.numbers("heights").to_vec(),
    };
    let x = ["x", "x2"].map(|name| fields.numbers(name));
    let is_large = x[0].len() > 20 * MANY_ROWS;
    run(&host, is_large, |watch| surface.values(x, watch), |values| list!(values = values))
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
    fn rust_surface_values;
    fn rust_best_theta;
}
