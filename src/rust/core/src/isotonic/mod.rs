//! Monotone regression on a partial order: minimise `Σ w_i (u_i − y_i)²` with `u_i ≤ u_j` wherever
//! `i` is below `j`. The order comes from predictors, compared one by one, or from a graph's edges.

mod chain;
mod dominance;
mod gpav;
mod graph;
mod minimum_cut;
mod nodes;
mod partition;
mod predict;
mod rank_set;
mod sorts;
mod sweep;
mod unimodal;

use std::borrow::Cow;

pub(crate) use chain::{Pool, Pools};
use faer::MatRef;
pub use graph::Graph;
use nodes::Nodes;
pub use predict::predict;
pub use sorts::Sort;
pub(crate) use unimodal::Unimodal;

use crate::numeric::points::ranks;
use crate::{Direction, Result, Watch};

/// Predictors with a direction each, which is never `Free`.
#[derive(Clone, Copy)]
pub struct Predictors<'a> {
    /// A row for each observation.
    pub x: MatRef<'a, f64>,
    /// One for each predictor.
    pub directions: &'a [Direction],
}

/// What puts one observation below another.
#[derive(Clone, Copy)]
pub enum Order<'a> {
    /// It is at or below the other in every predictor.
    Predictors(Predictors<'a>),
    /// A path leads from it to the other.
    Edges(&'a Graph),
}

/// A fit by GPAV.
pub struct Heuristic {
    /// The fitted value of each observation.
    pub values: Vec<f64>,
    /// Each observation's block, numbered from 0 in the order of treatment.
    pub blocks: Vec<usize>,
    /// The observations in the order of treatment.
    pub order: Vec<usize>,
}

fn or_ones(weights: Option<&[f64]>, count: usize) -> Cow<'_, [f64]> {
    weights.map_or_else(|| vec![1.0; count].into(), Cow::Borrowed)
}

/// The exact fit. Some weight must be positive, and the default is 1 for all.
pub fn exact(order: Order, y: &[f64], weights: Option<&[f64]>, watch: &Watch) -> Result<Vec<f64>> {
    let predictors = match order {
        Order::Edges(graph) => return exact_on_graph(graph, y, &or_ones(weights, y.len()), watch),
        Order::Predictors(predictors) => predictors,
    };
    if predictors.directions.len() == 1 {
        watch.reserve(64.0 * y.len() as f64)?;
        return Ok(chain::fit_one_predictor(predictors, y, weights));
    }
    let weights = &or_ones(weights, y.len());
    let nodes = Nodes::new(predictors, y, weights, watch)?;
    let values = if predictors.directions.len() == 2 {
        partition::solve(sweep::Staircase::new(&nodes), nodes.y.len(), watch)?
    } else {
        exact_on_graph(&dominance::covers(&nodes.ranks(), watch)?, &nodes.y, &nodes.weights, watch)?
    };
    nodes.spread(predictors, &values, watch)
}

fn exact_on_graph(graph: &Graph, y: &[f64], weights: &[f64], watch: &Watch) -> Result<Vec<f64>> {
    watch.reserve(graph.memory())?;
    let order = graph.topological_order()?;
    if graph.is_chain(&order) {
        let values = chain::fit(order.iter().map(|&i| (y[i], weights[i])));
        return Ok(ranks(&order).into_iter().map(|rank| values[rank]).collect());
    }
    partition::solve(minimum_cut::Network::new(graph, &order, y, weights), y.len(), watch)
}

/// The generalised pool-adjacent-violators heuristic of Burdakov, Grimvall and Sysoev.
pub fn gpav(
    order: Order,
    y: &[f64],
    weights: Option<&[f64]>,
    sort: &Sort,
    watch: &Watch,
) -> Result<Heuristic> {
    let weights = &or_ones(weights, y.len());
    let predictors = match order {
        Order::Predictors(predictors) => predictors,
        Order::Edges(graph) => {
            watch.reserve(graph.memory())?;
            let order = sorts::on_graph(graph, y, sort, watch)?;
            let (values, blocks) = gpav::pool(graph, &order, y, weights, watch)?;
            return Ok(Heuristic { values, blocks, order });
        }
    };
    let nodes = Nodes::new(predictors, y, weights, watch)?;
    let node_ranks = nodes.ranks();
    let graph = dominance::covers(&node_ranks, watch)?;
    let order = sorts::on_predictors(&nodes, &node_ranks, &graph, sort, watch)?;
    let (values, blocks) = gpav::pool(&graph, &order, &nodes.y, &nodes.weights, watch)?;
    let (turn, block_count) = (ranks(&order), blocks.iter().max().map_or(0, |last| last + 1));
    let mut rows: Vec<usize> = (0..y.len()).collect();
    rows.sort_by_key(|&row| nodes.of_row[row].map_or(usize::MAX, |node| turn[node]));
    // A row of zero weight is never treated, and forms a block of its own.
    let mut spare = block_count..;
    let blocks = nodes
        .of_row
        .iter()
        .filter_map(|node| node.map(|node| blocks[node]).or_else(|| spare.next()))
        .collect();
    Ok(Heuristic { values: nodes.spread(predictors, &values, watch)?, blocks, order: rows })
}
