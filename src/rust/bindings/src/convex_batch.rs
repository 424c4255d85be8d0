//! Many convex or concave fits in one call.

use extendr_api::prelude::*;
use shapefit_core::{convex, run_batch};

use crate::convex::{present_fit, problem, settings};
use crate::host::{failure, run};
use crate::values::Fields;

/// `fits` holds a fit or a failure for each of the `problems`.
#[extendr]
fn rust_convex_batch(request: List, host: List) -> List {
    let fields: Vec<Fields> =
        Fields::new(&request).items("problems").iter().map(Fields::nested).collect();
    let jobs: Vec<_> = fields.iter().map(|fields| (problem(fields), settings(fields))).collect();
    // A broken line takes about a hundredth of the time for each row.
    let cost = |problem: &convex::Problem| {
        problem.y.len() * if convex::has_univariate_path(problem) { 1 } else { 100 }
    };
    run(
        &host,
        jobs.iter().map(|job| cost(&job.0)).sum::<usize>() > 10_000,
        |watch| run_batch(&jobs, watch, |job, watch| convex::fit(&job.0, job.1, watch)),
        |fits| {
            let fits = fits.into_iter().map(|fit| fit.map_or_else(failure, present_fit));
            list!(fits = List::from_values(fits))
        },
    )
}

extendr_module! {
    mod convex_batch;
    fn rust_convex_batch;
}
