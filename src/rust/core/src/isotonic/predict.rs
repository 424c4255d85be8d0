//! The monotone extension of a fit to new points.

use faer::MatRef;

use super::dominance::is_below;
use super::problem::Predictors;
use super::trend::Trend;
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

/// The least points of every level set of a fit, as its outline lists them.
#[derive(Clone, Copy)]
pub struct Steps<'a> {
    /// The points, and the fit's directions.
    pub corners: Predictors<'a>,
    /// The fitted value at each.
    pub values: &'a [f64],
    /// A row for each group of corners.
    pub floors: MatRef<'a, f64>,
}

/// The largest fitted value among the corners below each new point, or the least of all if there is
/// none.
pub fn predict(steps: Steps, new: MatRef<f64>, watch: &Watch) -> Result<Vec<f64>> {
    let (lookup, least) = (Lookup::new(steps, new, watch)?, steps.least());
    at_each(Predictors { x: new, ..steps.corners }, watch, |query| {
        lookup.highest_below(query, least)
    })
}

/// The trend at each new point, held between the largest fitted value below it and the least above.
/// All three are monotone, and the last two meet at an observation.
///
/// `mirrored` are the steps of the fit's negative, under the opposite directions.
pub fn interpolate(
    steps: Steps,
    mirrored: Steps,
    trend: &Trend,
    new: MatRef<f64>,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let (below, above) =
        parallel::join(|| Lookup::new(steps, new, watch), || Lookup::new(mirrored, new, watch));
    let (below, above, least, greatest) = (below?, above?, steps.least(), -mirrored.least());
    at_each(Predictors { x: new, ..steps.corners }, watch, |query| {
        // Each search starts from the trend, and so opens only the boxes that could overrule it.
        let guess = trend.at(query).max(least).min(greatest);
        let raised = below.highest_below(query, guess);
        if raised > guess {
            return raised;
        }
        query.iter_mut().for_each(|coordinate| *coordinate = -*coordinate);
        -above.highest_below(query, -guess)
    })
}

/// As `predict`, from any points with their fitted values.
pub fn by_tree(
    known: Predictors,
    values: &[f64],
    new: MatRef<f64>,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let search = Search::new(known, values, watch)?;
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    at_each(Predictors { x: new, ..known }, watch, |query| search.highest_below(0, query, least))
}

/// `value_at` gets a copy of each point, turned so that every direction is increasing.
fn at_each(
    new: Predictors,
    watch: &Watch,
    value_at: impl Fn(&mut [f64]) -> f64 + Sync + Send,
) -> Result<Vec<f64>> {
    watch.reserve(memory_for(new))?;
    let queries = new.all_increasing_points();
    // Neighbouring queries open the same boxes, which then stay in the cache.
    let order = KdTree::new(&queries, 64).order;
    let found = parallel::gather(order.len(), 1024, watch, |positions| {
        watch.report(positions.start as f64 / order.len() as f64);
        let mut query = vec![0.0; queries.dim()];
        let at_row = |&row: &usize| {
            query.copy_from_slice(queries.at(row));
            value_at(&mut query)
        };
        Ok(order[positions].iter().map(at_row).collect())
    })?;
    let mut predictions = vec![0.0; order.len()];
    order.into_iter().zip(found).for_each(|(row, value)| predictions[row] = value);
    Ok(predictions)
}

/// The bytes that these points take in a tree.
fn memory_for(points: Predictors) -> f64 {
    (points.x.nrows() * (32 + 24 * points.x.ncols())) as f64
}

impl Steps<'_> {
    fn least(&self) -> f64 {
        self.values.iter().step_by(GROUP).copied().fold(f64::INFINITY, f64::min)
    }

    fn highest_below(&self, query: &[f64], mut best: f64) -> f64 {
        let (Predictors { x, directions }, columns) = (self.corners, || query.iter().enumerate());
        for (group, run) in self.values.chunks(GROUP).enumerate().rev() {
            if columns().any(|(k, &limit)| self.floors[(group, k)] > limit) {
                continue;
            }
            let is_below = |row: usize| {
                columns().all(|(k, &limit)| directions[k].sign() * x[(row, k)] <= limit)
            };
            let mut higher = run.iter().enumerate().rev().take_while(|corner| *corner.1 > best);
            best = higher
                .find(|corner| is_below(group * GROUP + corner.0))
                .map_or(best, |corner| *corner.1);
        }
        best
    }
}

/// The quicker way to search the corners, for a given number of new points.
enum Lookup<'a> {
    Groups(Steps<'a>),
    Tree(Search),
}

impl<'a> Lookup<'a> {
    fn new(steps: Steps<'a>, new: MatRef<f64>, watch: &Watch) -> Result<Self> {
        if new.nrows() > FEW_POINTS {
            Search::new(steps.corners, steps.values, watch).map(Self::Tree)
        } else {
            Ok(Self::Groups(steps))
        }
    }

    /// The largest of `best` and the values at the corners below `query`.
    fn highest_below(&self, query: &[f64], best: f64) -> f64 {
        match self {
            Self::Groups(steps) => steps.highest_below(query, best),
            Self::Tree(search) => search.highest_below(0, query, best),
        }
    }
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
    fn new(known: Predictors, values: &[f64], watch: &Watch) -> Result<Self> {
        watch.reserve(memory_for(known))?;
        let points = known.all_increasing_points();
        let tree = KdTree::new(&points, 16);
        let values: Vec<f64> = tree.order.iter().map(|&i| values[i]).collect();
        let mut highest = vec![0.0_f64; tree.nodes.len()];
        for (k, node) in tree.nodes.iter().enumerate().rev() {
            highest[k] = match node.children {
                Some([lower, upper]) => highest[lower].max(highest[upper]),
                None => values[node.run.clone()].iter().copied().fold(f64::NEG_INFINITY, f64::max),
            };
        }
        Ok(Self { points: points.select(&tree.order), tree, values, highest })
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
