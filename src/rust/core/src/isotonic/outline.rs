//! The little of a fit that prediction needs.

use std::ops::Range;

use super::arrangement::Arrangement;
use super::predict::grouped;
use super::problem::{Order, Predictors, Problem};
use crate::numeric::points::Points;
use crate::{Direction, Result, Watch};

/// The fitted values, and what predicts from them.
pub struct Fit {
    /// One for each observation.
    pub values: Vec<f64>,
    /// Its level sets in brief.
    pub outline: Outline,
}

/// The level sets of a fit in brief.
pub enum Outline {
    /// A graph has nothing to predict at.
    None,
    /// With one predictor, the runs of one value, in ascending order of the predictor.
    Blocks(Vec<Block>),
    /// With more, the minimal points of every level set.
    Corners {
        /// A row for each, in the order that `predict` needs.
        rows: Vec<usize>,
        /// Where groups of them start, for `predict`.
        floors: Points,
    },
}

/// Neighbouring observations that share one value.
#[derive(Debug, Clone, Copy)]
pub struct Block {
    /// The least predictor.
    pub from: f64,
    /// The greatest predictor.
    pub to: f64,
    /// The least finite predictor, if there is one.
    pub first: f64,
    /// The greatest finite predictor, likewise.
    pub last: f64,
    /// The weighted mean of the finite predictors, if they have weight.
    pub centre: f64,
    /// The total weight of the finite predictors.
    pub weight: f64,
    /// The fitted value.
    pub value: f64,
}

impl Block {
    /// From predictors in order, with their weights.
    fn new(
        points: impl DoubleEndedIterator<Item = (f64, f64)> + Clone,
        value: f64,
    ) -> Option<Self> {
        fn ends(mut points: impl DoubleEndedIterator<Item = (f64, f64)>) -> Option<(f64, f64)> {
            let start = points.next()?.0;
            let end = points.next_back().map_or(start, |point| point.0);
            Some((start.min(end), start.max(end)))
        }
        let finite = points.clone().filter(|point| point.0.is_finite());
        let (from, to) = ends(points)?;
        let (first, last) = ends(finite.clone()).unwrap_or((from, to));
        let (sum, weight) = finite.fold((0.0, 0.0), |sums, (x, w)| (sums.0 + w * x, sums.1 + w));
        let centre = (sum / weight).max(first).min(last);
        Some(Self { from, to, first, last, centre, weight, value })
    }
}

impl Fit {
    /// From the value of each node.
    pub(super) fn new(
        order: Order,
        arrangement: &Arrangement,
        problem: &Problem,
        values: &[f64],
        watch: &Watch,
    ) -> Result<Self> {
        let outline = match order {
            Order::Edges(_) => Outline::None,
            Order::Predictors(predictors) if predictors.directions.len() == 1 => {
                let rows = |nodes| arrangement.rows_in(nodes).iter().copied();
                Outline::of_line(predictors, problem, values, rows)
            }
            Order::Predictors(predictors) => {
                let below = arrangement.relation.highest_below(values, watch)?;
                let corners = (0..values.len()).filter(|&node| below[node] < values[node]);
                let (rows, values): (Vec<usize>, Vec<f64>) =
                    corners.map(|node| (arrangement.rows_of(node)[0], values[node])).unzip();
                let (order, floors) = grouped(&predictors.increasing_points(&rows), &values);
                Outline::Corners { rows: order.iter().map(|&k| rows[k]).collect(), floors }
            }
        };
        Ok(Self { values: arrangement.spread(values), outline })
    }
}

impl Outline {
    /// From the values of nodes in the predictor's direction, and the rows of a range of nodes.
    pub(super) fn of_line<Rows: DoubleEndedIterator<Item = usize> + Clone>(
        predictors: Predictors,
        problem: &Problem,
        values: &[f64],
        rows_in: impl Fn(Range<usize>) -> Rows,
    ) -> Self {
        // A row without weight counts only if bounds of its own may have moved the fit.
        let (x, counts_all) = (predictors.x.col(0), problem.common_bounds().is_none());
        let (mut blocks, mut start) = (Vec::new(), 0);
        for run in values.chunk_by(|a, b| a == b) {
            let points = rows_in(start..start + run.len()).map(|row| (x[row], problem.weight(row)));
            blocks.extend(Block::new(points.filter(|point| counts_all || point.1 > 0.0), run[0]));
            start += run.len();
        }
        if predictors.directions[0] == Direction::Decreasing {
            blocks.reverse();
        }
        Self::Blocks(blocks)
    }
}

/// The outline of fitted values that keep the order, whatever method found them.
pub fn outline(
    order: Order,
    values: &[f64],
    weights: Option<&[f64]>,
    watch: &Watch,
) -> Result<Outline> {
    let arrangement = Arrangement::new(order, watch)?;
    let of_nodes: Vec<f64> = arrangement.nodes().map(|rows| values[rows[0]]).collect();
    let problem = Problem::least_squares(values, weights);
    Ok(Fit::new(order, &arrangement, &problem, &of_nodes, watch)?.outline)
}
