//! Additive models with penalised splines, surfaces, terms by group, and intercepts of many levels.

use extendr_api::prelude::*;
use shapefit_core::Family;
use shapefit_core::additive::smooth::{
    self, Axis, Effect, Fit, FittedBlock, Function, Kind, Levels, Model, NO_LEVEL, Rough, Surface,
    TermTest,
};
use shapefit_core::additive::{Shape, ShapedTerm};

use crate::additive::{MANY_ROWS, curve, present_curve, present_matrix, read_problem};
use crate::host::run;
use crate::values::{Fields, indices, status};

/// A factor's codes, from R's, in which 0 stands for no level.
fn codes(term: &Fields) -> Vec<u32> {
    let given = term.optional("codes").and_then(Robj::as_integer_slice).unwrap_or_default();
    given.iter().map(|&code| (code as u32).checked_sub(1).unwrap_or(NO_LEVEL)).collect()
}

/// `term` has its `kind`, its predictors `x` and `x2` with their `values`, `slopes` and `sizes`, and
/// the `count` of its own levels or those of its `by`.
fn effect<'a>((term, codes): (&'a Fields, &'a Vec<u32>)) -> Effect<'a> {
    let levels = || Levels { codes, count: term.count("count") };
    let axis = |k: usize| Axis {
        x: term.numbers(["x", "x2"][k]),
        values: term.directions("values")[k],
        slopes: term.directions("slopes")[k],
        size: term.numbers("sizes")[k] as usize,
    };
    let kind = match term.text("kind") {
        "random" => return Effect { kind: Kind::Random(levels()), by: None },
        "fixed" => return Effect { kind: Kind::Fixed(levels()), by: None },
        "curve" => Kind::Curve(axis(0)),
        "surface" => Kind::Surface([axis(0), axis(1)]),
        _ => {
            let Axis { x, values, slopes, .. } = axis(0);
            let shape = Shape { values, slopes, is_smooth: term.flag("smooth") };
            Kind::Polygon(ShapedTerm { x, shape })
        }
    };
    Effect { kind, by: (!codes.is_empty()).then(levels) }
}

#[extendr]
fn rust_smooth_fit(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let terms: Vec<Fields> = fields.items("terms").iter().map(Fields::nested).collect();
    let codes: Vec<Vec<u32>> = terms.iter().map(codes).collect();
    let effects: Vec<Effect> = terms.iter().zip(&codes).map(effect).collect();
    let model = Model {
        base: read_problem(&fields, &[]),
        effects: &effects,
        has_known_scale: fields.flag("has_known_scale"),
        estimates_theta: fields.flag("estimates_theta"),
    };
    let most_passes = fields.count("max_iter");
    let is_large = model.base.y.len() > MANY_ROWS;
    run(&host, is_large, |watch| smooth::fit(&model, most_passes, watch), present_fit)
}

fn present_fit(fit: Fit) -> List {
    let Rough { coefficients, covariance, shares, links, variances, freedom, tests } = &fit.rough;
    list!(
        eta = &fit.predictor,
        linear = fit.linear.iter().copied().collect_robj(),
        blocks = List::from_values(fit.blocks.iter().zip(tests).map(present_block)),
        theta = if let Family::NegativeBinomial(theta) = fit.family { Some(theta) } else { None },
        dimension = fit.freedom,
        spread = fit.spread,
        rough = list!(
            unit = fit.unit,
            linear_map = present_matrix(&fit.linear_map),
            coefficients = coefficients,
            covariance = present_matrix(covariance),
            shares = present_matrix(shares),
            links = present_matrix(links),
            variances = variances,
            df = *freedom
        ),
        separated = indices(&fit.separated),
        status = status(fit.certificate.status),
        iterations = fit.certificate.iterations as i32,
        violation = fit.certificate.violation,
        gap = fit.certificate.gap,
        dual_residual = fit.certificate.dual_residual
    )
}

fn present_block((block, test): (&FittedBlock, &Option<TermTest>)) -> List {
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
    let present_test = |test: &TermTest| {
        Robj::from(list!(
            information = present_matrix(&test.information),
            score = &test.score,
            spread = present_matrix(&test.spread),
            penalty = &test.penalty,
            cone = present_matrix(&test.cone)
        ))
    };
    let columns = &block.columns;
    list!(
        fitted = function,
        edf = block.freedom,
        lambda = &block.lambda,
        columns = indices(&(columns.start..columns.start + columns.count).collect::<Vec<_>>()),
        map = columns.map.as_ref().map_or(Robj::from(()), present_matrix),
        is_confounded = block.is_confounded,
        test = test.as_ref().map_or(Robj::from(()), present_test)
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

/// `request` holds a curve's test, and the number of `draws`.
#[extendr]
fn rust_smooth_test(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let test = TermTest {
        information: fields.matrix("information").to_owned(),
        score: fields.numbers("score").to_vec(),
        spread: fields.matrix("spread").to_owned(),
        penalty: fields.numbers("penalty").to_vec(),
        cone: fields.matrix("cone").to_owned(),
    };
    let draws = fields.count("draws");
    run(&host, false, |watch| test.statistics(draws, watch), |all| list!(statistics = all))
}

extendr_module! {
    mod smooth;
    fn rust_smooth_fit;
    fn rust_surface_values;
    fn rust_smooth_test;
}
