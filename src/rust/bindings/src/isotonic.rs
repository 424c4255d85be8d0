//! Monotone regression on a partial order.

use extendr_api::prelude::*;
use shapefit_core::isotonic::{
    self, Block, Corners, Fit, Graph, Order, Outline, Predictors, Problem, Sort, Steps, Trend,
};
use shapefit_core::{Direction, Loss, MatRef, Result, Watch};

use crate::host::run;
use crate::values::{self, Fields, indices, numbers};

/// Runs `work` on the order that the problem gives, by `x` or by the edges `from` and `to`.
fn on_order<T: Send>(
    fields: &Fields,
    host: &List,
    work: impl FnOnce(Order, &[f64], Option<&[f64]>, &Watch) -> Result<T> + Send,
    present: impl FnOnce(T) -> List,
) -> List {
    let (y, weights) = (fields.numbers("y"), fields.optional("weights").map(numbers));
    let is_large = y.len() > 2000;
    if fields.optional("x").is_some() {
        let directions = &fields.directions("monotone");
        let order = Order::Predictors(Predictors { x: fields.matrix("x"), directions });
        return run(host, is_large, |watch| work(order, y, weights, watch), present);
    }
    let edges: Vec<(u32, u32)> = fields
        .indices("from")
        .zip(fields.indices("to"))
        .map(|(from, to)| (from as u32, to as u32))
        .collect();
    run(
        host,
        is_large,
        |watch| work(Order::Edges(&Graph::new(y.len(), &edges)), y, weights, watch),
        present,
    )
}

fn outline(outline: Outline) -> List {
    match outline {
        Outline::None => list!(),
        Outline::Surface { corners, mirrored, trend } => {
            let present = |corners: Corners| {
                list!(rows = indices(&corners.rows), floors = values::rows(&corners.floors))
            };
            list!(
                corners = present(corners),
                mirrored = present(mirrored),
                trend = list!(centre = trend.centre, level = trend.level, slopes = trend.slopes)
            )
        }
        Outline::Blocks(blocks) => {
            let column = |field: fn(&Block) -> f64| blocks.iter().map(field).collect_robj();
            list!(
                from = column(|block| block.from),
                to = column(|block| block.to),
                first = column(|block| block.first),
                last = column(|block| block.last),
                centre = column(|block| block.centre),
                weight = column(|block| block.weight),
                value = column(|block| block.value)
            )
        }
    }
}

#[extendr]
fn rust_isotonic_exact(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let taus = || fields.numbers("tau").iter().copied();
    let losses = &match fields.text("loss") {
        "quantile" => taus().map(Loss::Quantile).collect(),
        "expectile" => taus().map(Loss::Expectile).collect(),
        _ => vec![Loss::Squared],
    };
    let (lower, upper) = (fields.numbers("lower"), fields.numbers("upper"));
    let is_unimodal = fields.get("monotone").as_str() == Some("unimodal");
    let work = |order: Order, y: &[f64], weights: Option<&[f64]>, watch: &Watch| {
        let problem = Problem { y, weights, losses, lower, upper };
        match order {
            Order::Predictors(Predictors { x, .. }) if is_unimodal => {
                isotonic::one_peak(x, &problem, watch)
            }
            _ => isotonic::exact(order, &problem, watch),
        }
    };
    on_order(&fields, &host, work, |fits| {
        let present = |fit: Fit| list!(values = fit.values, outline = outline(fit.outline));
        list!(fits = List::from_values(fits.into_iter().map(present)))
    })
}

/// `y` holds fitted values.
#[extendr]
fn rust_isotonic_outline(problem: List, host: List) -> List {
    on_order(&Fields::new(&problem), &host, isotonic::outline, outline)
}

#[extendr]
fn rust_isotonic_gpav(problem: List, host: List) -> List {
    let fields = Fields::new(&problem);
    let sort = match fields.get("order").as_str() {
        Some("1stComp") => Sort::FirstComponent,
        Some("SumOrd") => Sort::SumOfOrdinals,
        Some("SumComp") => Sort::SumOfComponents,
        Some("NumPred") => Sort::Predecessors,
        Some("NumSucc") => Sort::Successors,
        Some("Hasse1") => Sort::HasseFromBelow,
        Some("Hasse2") => Sort::HasseFromAbove,
        Some(_) => Sort::LeastValue,
        None => Sort::Given(fields.indices("order").collect()),
    };
    on_order(
        &fields,
        &host,
        |order, y, weights, watch| isotonic::gpav(order, y, weights, &sort, watch),
        |found| {
            list!(
                values = found.values,
                blocks = indices(&found.blocks),
                order = indices(&found.order)
            )
        },
    )
}

fn steps<'a>(fields: &'a Fields, directions: &'a [Direction]) -> Steps<'a> {
    Steps {
        corners: Predictors { x: fields.matrix("x"), directions },
        values: fields.numbers("value"),
        floors: fields.matrix("floors"),
    }
}

fn is_large(steps: Steps, new: MatRef<f64>) -> bool {
    new.nrows() > isotonic::FEW_POINTS && steps.values.len() + new.nrows() > 5000
}

#[extendr]
fn rust_isotonic_predict(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let directions = fields.directions("monotone");
    let (steps, new) = (steps(&fields, &directions), fields.matrix("new"));
    run(
        &host,
        is_large(steps, new),
        |watch| isotonic::predict(steps, new, watch),
        |values| list!(values = values),
    )
}

#[extendr]
fn rust_isotonic_linear(request: List, host: List) -> List {
    let fields = Fields::new(&request);
    let [mirrored, trend] = ["mirrored", "trend"].map(|name| Fields::nested(fields.get(name)));
    let directions = fields.directions("monotone");
    let opposite: Vec<Direction> = directions.iter().map(|d| d.opposite()).collect();
    let (steps, mirrored) = (steps(&fields, &directions), steps(&mirrored, &opposite));
    let trend = Trend {
        centre: trend.numbers("centre").to_vec(),
        level: trend.number("level"),
        slopes: trend.numbers("slopes").to_vec(),
    };
    let new = fields.matrix("new");
    run(
        &host,
        is_large(steps, new),
        |watch| isotonic::interpolate(steps, mirrored, &trend, new, watch),
        |values| list!(values = values),
    )
}

extendr_module! {
    mod isotonic;
    fn rust_isotonic_exact;
    fn rust_isotonic_gpav;
    fn rust_isotonic_outline;
    fn rust_isotonic_predict;
    fn rust_isotonic_linear;
}
