//! The monotone extension of a fit to new points.

use faer::MatRef;

use super::dominance::is_below;
use super::problem::Predictors;
use crate::numeric::kd_tree::KdTree;
use crate::numeric::points::{Points, sort_key};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// Up to this many new points, going through the groups costs less than building a tree.
pub const FEW_POINTS: usize = 100;
/// The corners in a group. Saved fits depend on it.
const GROUP: usize = 128;

/// An order for corners that puts near ones in groups, each ascending in value, and the least
/// coordinates of each group. A saved fit keeps both, so one prediction opens only a few groups.
pub fn grouped(corners: &Points, values: &[f64]) -> (Vec<usize>, Points) {
    let mut order = KdTree::new(corners, GROUP).order;
    let mut groups: Vec<&mut [usize]> = order.chunks_mut(GROUP).collect();
    groups.iter_mut().for_each(|group| group.sort_by_key(|&corner| sort_key(values[corner])));
    // Only the last group may be short.
    groups.sort_by_key(|group| (group.len() < GROUP, sort_key(values[group[group.len() - 1]])));
    let floors = Points::from_fn(groups.len(), corners.dim(), |group, k| {
        groups[group].iter().map(|&corner| corners.at(corner)[k]).fold(f64::INFINITY, f64::min)
    });
    (groups.iter().flat_map(|group| group.iter().copied()).collect(), floors)
}

/// The largest fitted value among the corners below each new point, or the least of all if there is
/// none. The corners, their values and `floors` are those of a fit's outline.
pub fn predict(
    corners: Predictors,
    values: &[f64],
    floors: MatRef<f64>,
    new: MatRef<f64>,
    watch: &Watch,
) -> Result<Vec<f64>> {
    if new.nrows() > FEW_POINTS {
        return by_tree(corners, values, new, watch);
    }
    let queries = Predictors { x: new, ..corners }.all_increasing_points();
    let least = values.iter().step_by(GROUP).copied().fold(f64::INFINITY, f64::min);
    let highest_below = |query: &[f64]| {
        let (mut best, columns) = (least, || query.iter().enumerate());
        for (group, run) in values.chunks(GROUP).enumerate().rev() {
            if columns().any(|(k, &limit)| floors[(group, k)] > limit) {
                continue;
            }
            let is_below = |row: usize| {
                columns()
                    .all(|(k, &limit)| corners.directions[k].sign() * corners.x[(row, k)] <= limit)
            };
            let mut higher = run.iter().enumerate().rev().take_while(|corner| *corner.1 > best);
            best = higher
                .find(|corner| is_below(group * GROUP + corner.0))
                .map_or(best, |corner| *corner.1);
        }
        best
    };
    Ok((0..queries.count()).map(|i| highest_below(queries.at(i))).collect())
}

/// The same from any points with their fitted values.
pub fn by_tree(
    known: Predictors,
    values: &[f64],
    new: MatRef<f64>,
    watch: &Watch,
) -> Result<Vec<f64>> {
    watch.reserve(((values.len() + new.nrows()) * (32 + 24 * new.ncols())) as f64)?;
    let queries = Predictors { x: new, ..known }.all_increasing_points();
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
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
