//! Multivariate least squares with constrained rows.

use extendr_api::prelude::*;
use shapefit_core::multivariate::{
    self, Backfitting, Data, Outcomes, Polyhedron, Profile, Regression, Row, Solution,
};
use shapefit_core::{MatRef, Watch};

use crate::host::run;
use crate::values::{Fields, indices, matrix, numbers, rows, status};

/// The multiplications that are worth a pool of threads.
const LARGE: usize = 20_000_000;

fn linear(value: &Robj) -> Polyhedron {
    let fields = Fields::nested(value);
    let entries = fields
        .indices("constraint")
        .zip(fields.indices("coefficient"))
        .zip(fields.numbers("entry"));
    let entries =
        entries.map(|((constraint, coefficient), &entry)| (constraint, coefficient, entry));
    Polyhedron::from_triplets(
        fields.count("dim"),
        entries,
        fields.numbers("bounds"),
        fields.count("equalities"),
    )
}

/// One item serves every row.
fn for_row<T>(items: &[T], row: usize) -> Option<&T> {
    items.get(row).or(items.first())
}

#[extendr]
fn rust_multivariate(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let (x, y, gram) = (fields.matrix("X"), fields.matrix("Y"), fields.optional("XtX").map(matrix));
    let (bases, constraints): (_, Vec<Polyhedron>) =
        (fields.items("bases"), fields.items("constraints").iter().map(linear).collect());
    // R passes `struc` transposed, so that each row's entries are together.
    let supports: Vec<bool> = fields
        .optional("support")
        .and_then(Robj::as_logical_slice)
        .unwrap_or(&[])
        .iter()
        .map(Rbool::is_true)
        .collect();
    let modes: Vec<usize> =
        fields.optional("modes").map_or_else(Vec::new, |_| fields.indices("modes").collect());
    let code = Fields::nested(fields.get("code"));
    let row = |j: usize| Row {
        basis: for_row(&bases, j).map(matrix),
        support: supports.chunks(y.ncols()).nth(j),
        profile: match code.text("profile") {
            "increasing" => Profile::Increasing,
            "unimodal" => Profile::Unimodal { first: modes[2 * j], last: modes[2 * j + 1] },
            _ => Profile::Free,
        },
        nonnegative: code.flag("nonnegative"),
        periodic: code.flag("periodic"),
        linear: for_row(&constraints, j),
    };
    let all: Vec<Row> = (0..x.ncols()).map(row).collect();
    let (orthogonal, wants_values) = (code.flag("orthogonal"), fields.flag("values"));
    let backfitting =
        fields.optional("backfitting").map(Fields::nested).map(|fields| Backfitting {
            max_sweeps: fields.count("maxit"),
            tolerance: fields.number("eps"),
            floor: fields.number("del"),
        });
    let (backfit, settings) = (backfitting.is_some(), backfitting.unwrap_or_default());
    let work = |watch: &Watch| {
        let data = Data { x, y, gram };
        match orthogonal {
            true => multivariate::orthogonal(data, all[0].basis, all[0].nonnegative, watch),
            false => multivariate::solve(data, &all, backfit, settings, watch),
        }
    };
    // Clarabel can be interrupted only from another thread.
    let may_be_sparse =
        bases.is_empty() && (!constraints.is_empty() || all[0].profile != Profile::Free);
    let unknowns = x.ncols() * y.ncols();
    let is_large =
        unknowns * x.nrows() > LARGE || unknowns > if may_be_sparse { 2000 } else { 20_000 };
    run(&host, is_large, work, |found: Solution| {
        let answer = if wants_values {
            rows(&found.values)
        } else {
            List::from_values(found.coefficients).into()
        };
        list!(
            answer = answer,
            df = found.freedom,
            iterations = found.iterations as f64,
            status = status(found.status)
        )
    })
}

fn regression<'a>(fields: &'a Fields, polyhedron: &'a Polyhedron) -> Regression<'a> {
    let [weights, ridges] = ["weights", "ridges"].map(|name| fields.optional(name).map(numbers));
    Regression { weights, ridges, ..Regression::plain(fields.matrix("x"), polyhedron) }
}

#[extendr]
fn rust_conlm(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let (x, y) = (fields.matrix("x"), fields.matrix("y"));
    let polyhedron = linear(fields.get("constraints"));
    let model = regression(&fields, &polyhedron);
    let work = |watch: &Watch| multivariate::regress(model, y, watch);
    let is_large = x.nrows() * x.ncols() * (x.ncols() + y.ncols()) > LARGE / 100;
    run(&host, is_large, work, |found| {
        list!(
            coefficients = found.coefficients,
            deviance = found.deviances,
            df = found.freedom,
            observations = found.observations,
            violation = found.tally.error(),
            binding = found.tally.binding,
            unidentified = found.tally.unidentified as f64,
            iterations = found.tally.steps as f64,
            status = status(found.status)
        )
    })
}

#[extendr]
fn rust_conlm_likelihood(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let (polyhedron, offset) =
        (linear(fields.get("constraints")), fields.optional("offset").map(numbers));
    let model = regression(&fields, &polyhedron);
    let outcomes = Outcomes { family: fields.family(), y: fields.numbers("y"), offset };
    let work = |watch: &Watch| multivariate::maximise_likelihood(model, outcomes, watch);
    let (height, dim) = model.design.shape();
    let mut binding = vec![0.0; Fields::nested(fields.get("constraints")).numbers("bounds").len()];
    run(&host, height * (dim * dim + 100) > LARGE / 20, work, |found| {
        found.binding.iter().for_each(|&constraint| binding[constraint] = 1.0);
        list!(
            coefficients = found.coefficients,
            eta = found.predictor,
            df = found.freedom,
            violation = found.error,
            binding = binding,
            unidentified = f64::from(!found.is_identified),
            separated = indices(&found.separated),
            iterations = found.steps as f64,
            status = status(found.status)
        )
    })
}

#[extendr]
fn rust_conlm_directions(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let (x, polyhedron) = (fields.matrix("x"), linear(fields.get("constraints")));
    let work = |watch: &Watch| multivariate::directions(x, &polyhedron, watch);
    let copy = |of: MatRef<f64>| RMatrix::new_matrix(of.nrows(), of.ncols(), |i, j| of[(i, j)]);
    run(&host, x.nrows() * x.ncols() * x.ncols() > LARGE / 100, work, |found| {
        list!(root = copy(found.root.as_ref()), idle = copy(found.idle.as_ref()))
    })
}

#[extendr]
fn rust_conlm_extents(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let (functions, polyhedron) = (fields.matrix("functions"), linear(fields.get("constraints")));
    let work = |watch: &Watch| multivariate::extents(&polyhedron, functions, watch);
    run(&host, functions.nrows() * functions.ncols() > LARGE / 10_000, work, |found| {
        list!(extents = RMatrix::new_matrix(found.len(), 2, |i, end| found[i][end]))
    })
}

extendr_module! {
    mod multivariate;
    fn rust_multivariate;
    fn rust_conlm;
    fn rust_conlm_likelihood;
    fn rust_conlm_directions;
    fn rust_conlm_extents;
}
