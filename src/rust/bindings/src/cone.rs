//! Projection on a cone.

use extendr_api::prelude::*;
use shapefit_core::cone::{self, Cone, Form, Method, Metric};

use crate::host::run;
use crate::values::{Fields, indices, matrix, numbers, status};

#[extendr]
fn rust_cone_project(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let (y, vectors, unsigned) =
        (fields.numbers("y"), fields.matrix("vectors"), fields.count("unsigned"));
    let cone = match fields.text("form") {
        "constraints" => Cone { form: Form::Constraints, vectors: vectors.transpose(), unsigned },
        _ => Cone { form: Form::Generators, vectors, unsigned },
    };
    let metric = fields.get("metric");
    let metric = if metric.is_matrix() {
        Metric::Full(matrix(metric))
    } else {
        Metric::Weights(numbers(metric))
    };
    run(
        &host,
        false,
        |watch| cone::project(y, &cone, metric, watch),
        |found| {
            list!(
                projection = found.projection,
                coefficients = found.coefficients,
                active = indices(&found.active),
                dimension = found.dimension as i32,
                pivots = found.pivots as i32,
                method = match found.method {
                    Method::MixedBases => "mixed bases",
                    Method::DualActiveSet => "dual active set",
                    Method::PrimalActiveSet => "primal active set",
                },
                status = status(found.status),
                violation = found.violation
            )
        },
    )
}

extendr_module! {
    mod cone;
    fn rust_cone_project;
}
