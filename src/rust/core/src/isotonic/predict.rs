//! The monotone extension of a fit to new points.

use faer::MatRef;

use super::dominance::is_below;
use super::problem::Predictors;
use crate::numeric::kd_tree::KdTree;
use crate::numeric::points::Points;
use crate::runtime::parallel;
use crate::{Result, Watch};

/// Up to this many new points, scanning the known ones costs less than building a tree on them.
pub const FEW_POINTS: usize = 100;

/// The largest fitted value among the points below each new one, or the least of all if there is
/// none. `values` must ascend. The corners of the level sets are enough.
pub fn predict(
    known: Predictors,
    values: &[f64],
    new: MatRef<f64>,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let (queries, least) = (Predictors { x: new, ..known }.all_increasing_points(), values[0]);
    if queries.count() <= FEW_POINTS {
        return Ok((0..queries.count())
            .map(|i| values[last_below(known, queries.at(i)).unwrap_or(0)])
            .collect());
    }
    watch.reserve(((values.len() + new.nrows()) * (32 + 24 * new.ncols())) as f64)?;
    let search = Search::new(&known.all_increasing_points(), values);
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

/// The last row below the query. Rows are tested a batch at a time, column by column and without
/// branches.
fn last_below(known: Predictors, query: &[f64]) -> Option<usize> {
    const BATCH: usize = 256;
    (0..known.x.nrows()).step_by(BATCH).rev().find_map(|start| {
        let count = BATCH.min(known.x.nrows() - start);
        let below = &mut [true; BATCH][..count];
        for (k, &limit) in query.iter().enumerate() {
            let (sign, column) = (known.directions[k].sign(), known.x.col(k).subrows(start, count));
            let test = |(below, x): (&mut bool, &f64)| *below &= sign * x <= limit;
            // Only a slice lets the compiler use vector instructions.
            match column.try_as_col_major() {
                Some(column) => below.iter_mut().zip(column.as_slice()).for_each(test),
                None => below.iter_mut().zip(column.iter()).for_each(test),
            }
        }
        let any = below.iter().fold(false, |any, below| any | below);
        any.then(|| start + below.iter().rposition(|&below| below).unwrap_or(0))
    })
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
