//! Monotone regression on a partial order: minimise `Σ w_i loss(y_i − u_i)` with `u_i ≤ u_j` wherever
//! `i` is below `j`. The order comes from predictors, compared one by one, or from a graph's edges.
//!
//! | Order | Exact method |
//! | --- | --- |
//! | total | `chain` for least squares, `breakpoints` for other losses and for varying bounds |
//! | two predictors | `partition`, with upper sets from `sweep` |
//! | more predictors | `partition`, with `pseudoflow` |
//! | a graph | `partition`, with `minimum_cut` |

mod arrangement;
mod breakpoints;
mod chain;
mod cloud;
mod dominance;
mod exact;
mod gpav;
mod graph;
mod loss;
mod minimum_cut;
mod nodes;
mod one_peak;
mod orthants;
mod outline;
mod partition;
mod predict;
mod problem;
mod pseudoflow;
mod rank_set;
mod sorts;
mod sweep;
mod trend;
mod unimodal;

use std::borrow::Cow;

pub(crate) use chain::{Pool, Pools};
pub use exact::exact;
pub use graph::Graph;
use nodes::Nodes;
pub use one_peak::one_peak;
pub use outline::{Block, Corners, Fit, Outline, outline};
pub use predict::{FEW_POINTS, Steps, interpolate, predict};
pub use problem::{Order, Predictors, Problem};
pub use sorts::Sort;
pub use trend::Trend;
pub(crate) use unimodal::Unimodal;

use crate::numeric::points::ranks;
use crate::{Result, Watch};

/// A fit by GPAV.
pub struct Heuristic {
    /// The fitted value of each observation.
    pub values: Vec<f64>,
    /// Each observation's block, numbered from 0 in the order of treatment.
    pub blocks: Vec<usize>,
    /// The observations in the order of treatment.
    pub order: Vec<usize>,
}

/// The generalised pool-adjacent-violators heuristic of Burdakov, Grimvall and Sysoev.
pub fn gpav(
    order: Order,
    y: &[f64],
    weights: Option<&[f64]>,
    sort: &Sort,
    watch: &Watch,
) -> Result<Heuristic> {
    let weights = &weights.map_or_else(|| vec![1.0; y.len()].into(), Cow::Borrowed);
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
    let node_ranks = dominance::untied_ranks(&nodes.points);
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
