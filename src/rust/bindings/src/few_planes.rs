//! Convex regression with a few planes, and the optimum of any planes.

use extendr_api::prelude::*;
use shapefit_core::Points;
use shapefit_core::convex::few_planes::{self, Problem, Settings, Surface};
use shapefit_core::convex::{Region, optimum};

use crate::convex::{curvature, planes, present_planes};
use crate::host::run;
use crate::values::{Fields, rows, status};

#[extendr]
fn rust_few_planes_fit(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let problem = Problem {
        x: fields.matrix("x"),
        linear: fields.matrix("linear"),
        y: fields.numbers("y"),
        weights: fields.numbers("weights"),
        curvature: curvature(&fields),
        limits: fields.numbers("limits").chunks(2).map(|ends| (ends[0], ends[1])).collect(),
    };
    let settings = Settings {
        planes: fields.optional("planes").map(|_| fields.count("planes")),
        smooth: fields.flag("smooth"),
        max_iterations: fields.count("max_iter"),
    };
    run(
        &host,
        problem.y.len() > 1000,
        |watch| few_planes::fit(&problem, settings, watch),
        |fit| {
            list!(
                planes = present_planes(fit.surface.planes),
                softness = fit.surface.softness,
                root = rows(&fit.surface.root),
                linear = fit.linear,
                edf = fit.edf,
                status = status(fit.status),
                iterations = fit.iterations as i32
            )
        },
    )
}

#[extendr]
fn rust_few_planes_predict(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let surface = Surface {
        planes: planes(&fields),
        softness: fields.number("softness"),
        root: Points::from_rows(fields.matrix("root")),
    };
    let (new, with_gradient) = (fields.matrix("new"), fields.flag("gradient"));
    run(
        &host,
        new.nrows() > 5000,
        |watch| surface.evaluate(new, with_gradient, watch),
        |found| list!(jet = rows(&found)),
    )
}

#[extendr]
fn rust_planes_optimum(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let planes = planes(&fields);
    let region = Region {
        lower: fields.numbers("lower"),
        upper: fields.numbers("upper"),
        spreads: fields.numbers("spreads"),
        unit: fields.number("unit"),
    };
    run(
        &host,
        planes.heights.len() > 2000,
        |watch| optimum(&planes, &region, watch),
        |(x, ending)| list!(x = x, status = status(ending)),
    )
}

extendr_module! {
    mod few_planes;
    fn rust_few_planes_fit;
    fn rust_few_planes_predict;
    fn rust_planes_optimum;
}
