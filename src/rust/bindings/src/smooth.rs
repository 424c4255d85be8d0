//! The intervals and tests of additive models with penalised terms.

use extendr_api::prelude::*;
use shapefit_core::Mat;
use shapefit_core::additive::{Columns, Curve, Penalised, TermTest, Variance};
use shapefit_core::inference::MonotoneLimits;

use crate::host::run;
use crate::values::{Fields, indices};

/// Fewer rows than this do not repay a pool of threads.
pub const MANY_ROWS: usize = 4000;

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

pub fn present_penalised(penalised: &Penalised) -> List {
    let fit = &penalised.undersmoothed;
    list!(
        is_settled = penalised.is_settled,
        integrated = indices(penalised.integrated.as_slice()),
        leverages = &penalised.leverages,
        columns = List::from_values(fit.columns.iter().map(present_columns)),
        variance = present_variance(&fit.variance),
        undersmoothed = list!(
            unit = fit.unit,
            heaviest = fit.heaviest,
            spread = penalised.spread,
            linear_map = present_matrix(&fit.linear_map),
            coefficients = &fit.coefficients,
            shares = present_matrix(&fit.shares),
            inverse = present_matrix(&fit.inverse),
            pivots = &fit.pivots,
            prior = &fit.prior,
            scale = fit.scale,
            df = fit.df,
            components = List::from_values(fit.components.iter().map(present_variance)),
            uncertainty = present_matrix(&fit.uncertainty)
        )
    )
}

fn present_variance(Variance { covariance, links, variances }: &Variance) -> List {
    list!(
        covariance = present_matrix(covariance),
        links = present_matrix(links),
        variances = variances
    )
}

fn present_columns(columns: &Columns) -> List {
    let present_test = |test: &TermTest| {
        Robj::from(list!(
            information = present_matrix(&test.information),
            score = &test.score,
            spread = present_matrix(&test.spread),
            penalty = &test.penalty,
            cone = present_matrix(&test.cone)
        ))
    };
    list!(
        columns = indices(&(columns.start..columns.start + columns.count).collect::<Vec<_>>()),
        map = columns.map.as_ref().map_or(Robj::from(()), present_matrix),
        spline =
            columns.spline.as_ref().map_or(Robj::from(()), |own| present_curve(own, None).into()),
        test = columns.test.as_ref().map_or(Robj::from(()), present_test)
    )
}

/// `request` holds the fields of `MonotoneLimits`. Each row's two limits come in turn.
#[extendr]
fn rust_monotone_limits(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let limits = MonotoneLimits {
        centres: fields.numbers("centres"),
        variances: fields.numbers("variances"),
        basis: fields.matrix("basis"),
        others: fields.matrix("others"),
        places: fields.numbers("places"),
    };
    let is_large = limits.places.len() > MANY_ROWS;
    run(&host, is_large, |watch| limits.at_rows(watch), |all| list!(limits = all.concat()))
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
    fn rust_monotone_limits;
    fn rust_smooth_test;
}
