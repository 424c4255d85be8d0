//! The topological sorts of Section 4 of Burdakov, Grimvall and Sysoev. Ties keep the rows' order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::dominance::count_below;
use super::graph::{Adjacency, Graph};
use super::nodes::Nodes;
use crate::numeric::points::{Points, ascending, sort_key};
use crate::{Error, Result, Watch};

/// The order in which GPAV treats the nodes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Sort {
    /// Lexicographically by the predictors.
    FirstComponent,
    /// By the sum of the predictors' ordinal numbers.
    SumOfOrdinals,
    /// By the sum of the predictors.
    SumOfComponents,
    /// By the number of nodes below, ascending.
    Predecessors,
    /// By the number of nodes above, descending.
    Successors,
    /// Always the least response among the nodes that are ready.
    LeastValue,
    /// Layer by layer from the bottom, each layer by its responses.
    HasseFromBelow,
    /// The same, with the layers counted from the top.
    HasseFromAbove,
    /// A permutation of the observations.
    Given(Vec<usize>),
}

/// Nodes by key, with ties in the order of their rows.
fn by_key<K: Ord>(rows: &[usize], key: impl Fn(usize) -> K) -> Vec<usize> {
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.sort_by_cached_key(|&node| (key(node), rows[node]));
    order
}

pub fn on_graph(graph: &Graph, y: &[f64], sort: &Sort, watch: &Watch) -> Result<Vec<usize>> {
    by_graph(graph, y, &(0..y.len()).collect::<Vec<_>>(), sort, watch)
}

fn by_graph(
    graph: &Graph,
    y: &[f64],
    rows: &[usize],
    sort: &Sort,
    watch: &Watch,
) -> Result<Vec<usize>> {
    let upward = graph.topological_order()?;
    let downward: Vec<usize> = upward.iter().rev().copied().collect();
    let layers = |side: &Adjacency, order: &[usize]| {
        let mut layer = vec![0; y.len()];
        order.iter().for_each(|&node| {
            layer[node] = side.of(node).map(|other| layer[other] + 1).max().unwrap_or(0)
        });
        layer
    };
    Ok(match sort {
        Sort::Given(order) => graph.check_order(order).map(|()| order.clone())?,
        Sort::FirstComponent | Sort::SumOfOrdinals | Sort::SumOfComponents => {
            return Err(Error::Numerical("this sort needs predictors"));
        }
        _ if graph.is_chain(&upward) => upward,
        Sort::Predecessors => {
            let counts = graph.count_reached(&graph.below, &upward, watch)?;
            by_key(rows, |node| counts[node])
        }
        Sort::Successors => {
            let counts = graph.count_reached(&graph.above, &downward, watch)?;
            by_key(rows, |node| Reverse(counts[node]))
        }
        Sort::HasseFromBelow => {
            let layer: Vec<usize> = layers(&graph.below, &upward);
            by_key(rows, |node| (layer[node], sort_key(y[node])))
        }
        Sort::HasseFromAbove => {
            let layer = layers(&graph.above, &downward);
            by_key(rows, |node| (Reverse(layer[node]), sort_key(y[node])))
        }
        Sort::LeastValue => least_value_first(graph, y, rows),
    })
}

fn least_value_first(graph: &Graph, y: &[f64], rows: &[usize]) -> Vec<usize> {
    let entry = |node: usize| Reverse((sort_key(y[node]), rows[node], node));
    let mut waiting: Vec<usize> = (0..y.len()).map(|node| graph.below.of(node).len()).collect();
    let mut ready: BinaryHeap<_> =
        (0..y.len()).filter(|&node| waiting[node] == 0).map(entry).collect();
    let mut order = Vec::with_capacity(y.len());
    while let Some(Reverse((_, _, node))) = ready.pop() {
        order.push(node);
        for next in graph.above.of(node) {
            waiting[next] -= 1;
            if waiting[next] == 0 {
                ready.push(entry(next));
            }
        }
    }
    order
}

pub fn on_predictors(
    nodes: &Nodes,
    ranks: &Points,
    graph: &Graph,
    sort: &Sort,
    watch: &Watch,
) -> Result<Vec<usize>> {
    let (points, rows) = (&nodes.points, &nodes.rows);
    Ok(match sort {
        Sort::FirstComponent => (0..rows.len()).collect(),
        // Rounding can tie the sums of ordered points. The nodes' own order then keeps them apart.
        Sort::SumOfComponents => {
            // Infinities of both signs would have no sum.
            let limit = f64::MAX / (2 * points.dim()) as f64;
            let sum = |node: usize| points.at(node).iter().map(|x| x.clamp(-limit, limit)).sum();
            ascending((0..rows.len()).map(sum))
        }
        Sort::SumOfOrdinals => {
            let mut sums = vec![0; rows.len()];
            for k in 0..points.dim() {
                let order = ascending(points.column(k));
                for (ordinal, tied) in
                    order.chunk_by(|&a, &b| points.at(a)[k] == points.at(b)[k]).enumerate()
                {
                    tied.iter().for_each(|&node| sums[node] += ordinal);
                }
            }
            by_key(rows, |node| sums[node])
        }
        Sort::Predecessors => {
            let counts = count_below(ranks, watch)?;
            by_key(rows, |node| counts[node])
        }
        Sort::Successors => {
            let counts = count_below(
                &Points::from_fn(rows.len(), ranks.dim(), |i, k| -ranks.at(i)[k]),
                watch,
            )?;
            by_key(rows, |node| Reverse(counts[node]))
        }
        Sort::Given(given) => {
            let mut seen = vec![false; rows.len()];
            let all = given.iter().filter_map(|&row| nodes.of_row[row]);
            let order: Vec<usize> =
                all.filter(|&node| !std::mem::replace(&mut seen[node], true)).collect();
            graph.check_order(&order).map_err(|error| match error {
                Error::NotTopological { earlier, later } => {
                    Error::NotTopological { earlier: rows[earlier], later: rows[later] }
                }
                other => other,
            })?;
            order
        }
        _ => by_graph(graph, &nodes.y, rows, sort, watch)?,
    })
}
