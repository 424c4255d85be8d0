//! The algebra of a panel's linear terms, and of Wald tests.

use extendr_api::prelude::*;
use shapefit_core::inference::{self, InverseForms, Panel};

use crate::host::run;
use crate::values::{Fields, from_matrix};

/// R's `panel_matrix()`, held so that a `Panel` can borrow from it.
struct Stored(Fields, Vec<usize>);

impl Stored {
    fn new(value: &Robj) -> Self {
        let fields = Fields::nested(value);
        let column = fields.indices("column").collect();
        Self(fields, column)
    }

    fn panel(&self) -> Panel<'_> {
        let Self(fields, column) = self;
        let (left, right) = (fields.matrix("left"), fields.matrix("right"));
        Panel { column, value: fields.numbers("value"), left, right }
    }
}

fn is_large(x: &Panel) -> bool {
    x.left.nrows() * x.left.ncols() > 50_000
}

#[extendr]
fn rust_panel_product(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let stored = Stored::new(fields.get("x"));
    let (x, other, is_cross) = (stored.panel(), fields.matrix("other"), fields.flag("cross"));
    run(
        &host,
        is_large(&x) || other.ncols() > 100,
        |watch| if is_cross { x.cross_product(other, watch) } else { x.product(other, watch) },
        |sums| list!(sums = from_matrix(sums.as_ref())),
    )
}

#[extendr]
fn rust_panel_squares(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let stored = Stored::new(fields.get("x"));
    let (x, is_by_row) = (stored.panel(), fields.flag("by_row"));
    run(
        &host,
        is_large(&x),
        |watch| if is_by_row { x.row_squares(watch) } else { x.column_squares(watch) },
        |sums| list!(sums = sums),
    )
}

#[extendr]
fn rust_panel_group_forms(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let stored = ["x", "span"].map(|name| Stored::new(fields.get(name)));
    let (x, span, extra) = (stored[0].panel(), stored[1].panel(), fields.numbers("extra"));
    let mut groups = vec![Vec::new(); fields.indices("groups").max().map_or(0, |last| last + 1)];
    fields.indices("groups").enumerate().for_each(|(row, group)| groups[group].push(row));
    run(
        &host,
        is_large(&x),
        |watch| x.group_forms(&span, extra, &groups, watch),
        |sums| list!(sums = sums),
    )
}

#[extendr]
fn rust_panel_angles(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let stored = Stored::new(fields.get("x"));
    let (x, basis, precision) =
        (stored.panel(), fields.matrix("basis"), fields.number("precision"));
    run(
        &host,
        basis.nrows() * basis.ncols() > 50_000,
        |watch| x.angles(basis, precision, watch),
        |angles| {
            list!(
                directions = from_matrix(angles.directions.as_ref()),
                is_lost = angles.is_lost,
                to_span = from_matrix(angles.to_span.as_ref()),
                to_influence = from_matrix(angles.to_influence.as_ref())
            )
        },
    )
}

/// The list is empty if the columns of `x` depend on each other.
#[extendr]
fn rust_inverse_forms(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let (vector, with_leverages) = (fields.numbers("vector"), fields.flag("leverages"));
    let present = |found: Option<InverseForms>| {
        found.map_or(list!(), |found| list!(form = found.form, leverages = found.leverages))
    };
    if fields.get("x").is_list() {
        let stored = Stored::new(fields.get("x"));
        let x = stored.panel();
        run(
            &host,
            is_large(&x),
            |watch| inference::panel_forms(&x, vector, with_leverages, watch),
            present,
        )
    } else {
        let x = fields.matrix("x");
        let is_large = x.nrows() * x.ncols() > 50_000;
        run(
            &host,
            is_large,
            |watch| inference::full_forms(x, vector, with_leverages, watch),
            present,
        )
    }
}

extendr_module! {
    mod panel;
    fn rust_panel_product;
    fn rust_panel_squares;
    fn rust_panel_group_forms;
    fn rust_panel_angles;
    fn rust_inverse_forms;
}
