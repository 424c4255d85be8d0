//! The monotone extension of a fit to new points.

use faer::MatRef;

use super::Predictors;
use super::dominance::is_below;
use crate::numeric::kd_tree::KdTree;
use crate::numeric::points::{Points, ascending};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// The largest fitted value among the points below each new one, or the least of all if there is none.
pub fn predict(
    known: Predictors,
    values: &[f64],
    new: MatRef<f64>,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let all_rows = |x: MatRef<f64>| {
        Predictors { x, ..known }.increasing_points(&(0..x.nrows()).collect::<Vec<_>>())
    };
    let (points, queries) = (all_rows(known.x), all_rows(new));
    if points.dim() == 1 {
        let order = ascending(points.column(0));
        let sorted: Vec<f64> = order.iter().map(|&i| points.at(i)[0]).collect();
        return Ok(queries
            .column(0)
            .map(|x| values[order[sorted.partition_point(|&other| other <= x).max(1) - 1]])
            .collect());
    }
    let search = Search::new(&points, values);
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    // Neighbouring queries open the same boxes, which then stay in the cache.
    let order = KdTree::new(&queries, 64).order;
    let found = parallel::gather(order.len(), 1024, watch, |positions| {
        watch.report(positions.start as f64 / order.len() as f64);
        Ok(positions
            .map(|position| search.highest_below(0, queries.at(order[position]), least))
            .collect())
    })?;
    let mut predictions = vec![0.0; order.len()];
    order.into_iter().zip(found).for_each(|(row, value)| predictions[row] = value);
    Ok(predictions)
}

struct Search {
    tree: KdTree,
    /// The points and their values, in the tree's order.
    points: Points,
    values: Vec<f64>,
    /// The largest value in each node of the tree.
    highest: Vec<f64>,
}

impl Search {
    fn new(points: &Points, values: &[f64]) -> Self {
        let tree = KdTree::new(points, 16);
        let values: Vec<f64> = tree.order.iter().map(|&i| values[i]).collect();
        let mut highest = vec![0.0_f64; tree.nodes.len()];
        for (k, node) in tree.nodes.iter().enumerate().rev() {
            highest[k] = match node.children {
                Some([lower, upper]) => highest[lower].max(highest[upper]),
                None => values[node.run.clone()].iter().copied().fold(f64::NEG_INFINITY, f64::max),
            };
        }
        Self { points: points.select(&tree.order), tree, values, highest }
    }

    fn highest_below(&self, node: usize, query: &[f64], best: f64) -> f64 {
        let (low, high) = self.tree.corners(node);
        if self.highest[node] <= best || !is_below(low, query) {
            return best;
        }
        if is_below(high, query) {
            return self.highest[node];
        }
        match self.tree.nodes[node].children {
            Some([lower, upper]) => {
                self.highest_below(lower, query, self.highest_below(upper, query, best))
            }
            None => {
                let below = self.tree.nodes[node]
                    .run
                    .clone()
                    .filter(|&i| is_below(self.points.at(i), query));
                below.map(|i| self.values[i]).fold(best, f64::max)
            }
        }
    }
}
