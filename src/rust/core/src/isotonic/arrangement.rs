//! The observations as nodes in a topological order, in the form that suits the order's kind.

use std::ops::Range;

use super::chain::Pool;
use super::cloud::Cloud;
use super::dominance::{topological_tree, untied_ranks};
use super::graph::Graph;
use super::loss::{Bounds, Member, UNBOUNDED};
use super::minimum_cut::Network;
use super::problem::{Order, Predictors, Problem};
use super::sweep::Staircase;
use crate::numeric::points::{ascending, ranks};
use crate::{Result, Watch};

/// Rows with equal predictors are one node.
pub struct Arrangement {
    /// The rows, node by node.
    rows: Vec<usize>,
    /// Where each node's rows start, and then the count of all.
    starts: Vec<u32>,
    pub relation: Relation,
}

/// The order among the nodes.
pub enum Relation {
    Chain,
    Plane(Staircase),
    Space(Cloud),
    Graph(Network),
}

impl Arrangement {
    pub fn new(order: Order, watch: &Watch) -> Result<Self> {
        match order {
            Order::Edges(graph) => Self::of_graph(graph, watch),
            Order::Predictors(predictors) => {
                let (count, dim) = predictors.x.shape();
                watch.reserve((count * (200 + 32 * dim)) as f64)?;
                if dim == 1 {
                    Ok(Self::of_line(predictors))
                } else {
                    Self::of_points(predictors, watch)
                }
            }
        }
    }

    fn of_graph(graph: &Graph, watch: &Watch) -> Result<Self> {
        watch.reserve(graph.memory())?;
        let rows = graph.topological_order()?;
        let relation = match graph.is_chain(&rows) {
            true => Relation::Chain,
            false => Relation::Graph(Network::new(graph, &rows)),
        };
        Ok(Self { starts: (0..=rows.len() as u32).collect(), rows, relation })
    }

    fn of_line(predictors: Predictors) -> Self {
        let sign = predictors.directions[0].sign();
        let rows = ascending(predictors.x.col(0).iter().map(|x| sign * x));
        let x: Vec<f64> = rows.iter().map(|&row| predictors.x[(row, 0)]).collect();
        let is_start = |&k: &usize| k == 0 || k == x.len() || x[k - 1] != x[k];
        let starts = (0..=x.len()).filter(is_start).map(|k| k as u32).collect();
        Self { rows, starts, relation: Relation::Chain }
    }

    fn of_points(predictors: Predictors, watch: &Watch) -> Result<Self> {
        let points = predictors.all_increasing_points();
        let groups = points.distinct();
        let (points, mut nodes) = (points.select(&groups.first), groups.of_point);
        watch.check()?;
        let relation = if points.dim() == 2 {
            Relation::Plane(Staircase::new(&points))
        } else {
            let untied = untied_ranks(&points);
            watch.check()?;
            let order = topological_tree(&untied).order;
            let renumbered = ranks(&order);
            nodes.iter_mut().for_each(|node| *node = renumbered[*node]);
            Relation::Space(Cloud::new(&untied, &order))
        };
        // A counting sort, filled from the back so that the ends become the starts.
        let (mut starts, mut rows) = (vec![0; points.count() + 1], vec![0; nodes.len()]);
        nodes.iter().for_each(|&node| starts[node] += 1);
        (0..points.count()).for_each(|node| starts[node + 1] += starts[node]);
        for (row, &node) in nodes.iter().enumerate().rev() {
            starts[node] -= 1;
            rows[starts[node] as usize] = row;
        }
        Ok(Self { rows, starts, relation })
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn rows_of(&self, node: usize) -> &[usize] {
        self.rows_in(node..node + 1)
    }

    pub fn rows_in(&self, nodes: Range<usize>) -> &[usize] {
        &self.rows[self.starts[nodes.start] as usize..self.starts[nodes.end] as usize]
    }

    /// The rows of one node after another.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &[usize]> {
        (0..self.count()).map(|node| self.rows_of(node))
    }

    /// Each node's rows as one entry, which is all that least squares needs of them.
    pub fn pools<'a>(&'a self, problem: &'a Problem) -> impl ExactSizeIterator<Item = Pool> + 'a {
        self.nodes().map(|rows| {
            let pools = rows.iter().map(|&row| Pool::new(problem.y[row], problem.weight(row)));
            let pool = pools.filter(|pool| pool.weight > 0.0).reduce(Pool::joined);
            Pool { length: 1, ..pool.unwrap_or(Pool::new(0.0, 0.0)) }
        })
    }

    /// A member for each row, or with `pooled` for each node.
    pub fn members(&self, problem: &Problem, pooled: bool) -> Vec<Member> {
        let member = |y: f64, weight: f64, node: u32| Member { y, weight, node, place: node };
        let mut members = Vec::with_capacity(if pooled { self.count() } else { self.rows.len() });
        if pooled {
            let pools = self.pools(problem).zip(0..);
            members.extend(pools.map(|(pool, node)| member(pool.value, pool.weight, node)));
        } else {
            for (rows, node) in self.nodes().zip(0..) {
                members.extend(
                    rows.iter().map(|&row| member(problem.y[row], problem.weight(row), node)),
                );
            }
        }
        members
    }

    /// The tightest bounds among each node's own rows.
    pub fn bounds(&self, problem: &Problem) -> Bounds {
        let tightest = |rows: &[usize]| {
            let bounds = rows.iter().map(|&row| problem.bounds_of(row));
            bounds.fold(UNBOUNDED, |a, b| (a.0.max(b.0), a.1.min(b.1)))
        };
        let (lower, upper) = self.nodes().map(tightest).unzip();
        Bounds { lower, upper }
    }

    /// The value of each row, from that of each node.
    pub fn spread(&self, values: &[f64]) -> Vec<f64> {
        let mut spread = vec![0.0; self.rows.len()];
        for (rows, &value) in self.nodes().zip(values) {
            rows.iter().for_each(|&row| spread[row] = value);
        }
        spread
    }
}

impl Relation {
    /// For each node, the highest value among the other nodes below it, or −∞ if there is none.
    pub fn highest_below(&self, values: &[f64], watch: &Watch) -> Result<Vec<f64>> {
        Ok(match self {
            Self::Chain => {
                let mut highest = f64::NEG_INFINITY;
                let before = |&value: &f64| {
                    let before = highest;
                    highest = highest.max(value);
                    before
                };
                values.iter().map(before).collect()
            }
            Self::Plane(staircase) => staircase.highest_below(values),
            Self::Space(cloud) => cloud.highest_below(values, watch)?,
            Self::Graph(network) => network.highest_below(values),
        })
    }

    /// The least values that keep the order and are nowhere under these.
    pub fn raised(&self, mut values: Vec<f64>, watch: &Watch) -> Result<Vec<f64>> {
        let below = self.highest_below(&values, watch)?;
        values.iter_mut().zip(below).for_each(|(value, below)| *value = value.max(below));
        Ok(values)
    }

    /// The greatest values that keep the order and are nowhere over these.
    pub fn lowered(&self, values: &[f64], watch: &Watch) -> Result<Vec<f64>> {
        let turned = |values: &[f64]| values.iter().rev().map(|value| -value).collect();
        Ok(turned(&self.reversed(values.len()).raised(turned(values), watch)?))
    }

    /// The opposite order, with its `count` nodes numbered from the other end.
    pub fn reversed(&self, count: usize) -> Self {
        match self {
            Self::Chain => Self::Chain,
            Self::Plane(staircase) => Self::Plane(staircase.reversed()),
            Self::Space(cloud) => Self::Space(cloud.reversed()),
            Self::Graph(network) => Self::Graph(network.reversed(count)),
        }
    }
}
