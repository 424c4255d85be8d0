//! The little of a fit that prediction needs.

use std::ops::Range;

use super::arrangement::{Arrangement, Relation};
use super::predict::grouped;
use super::problem::{Order, Predictors, Problem};
use super::trend::Trend;
use crate::numeric::points::Points;
use crate::runtime::parallel;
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
    /// With more, what the steps and the interpolation need.
    Surface {
        /// The minimal points of every level set.
        corners: Corners,
        /// The maximal ones, which are the corners of the fit's negative in the opposite directions.
        mirrored: Corners,
        /// What the interpolation follows between the two.
        trend: Trend,
    },
}

/// The minimal points of every level set.
pub struct Corners {
    /// A row for each, in the order that `predict` needs.
    pub rows: Vec<usize>,
    /// Where groups of them start, for `predict`.
    pub floors: Points,
}

impl Corners {
    /// `values` and `row_of` go by the nodes of `relation`. A node whose value is −∞ is left out.
    fn new(
        relation: &Relation,
        values: &[f64],
        row_of: impl Fn(usize) -> usize,
        predictors: Predictors,
        watch: &Watch,
    ) -> Result<Self> {
        let below = relation.highest_below(values, watch)?;
        let corners = (0..values.len()).filter(|&node| below[node] < values[node]);
        let (rows, values): (Vec<usize>, Vec<f64>) =
            corners.map(|node| (row_of(node), values[node])).unzip();
        let (order, floors) = grouped(&predictors.increasing_points(&rows), &values);
        Ok(Self { rows: order.iter().map(|&k| rows[k]).collect(), floors })
    }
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
        let fitted = arrangement.spread(values);
        let outline = match order {
            Order::Edges(_) => Outline::None,
            Order::Predictors(predictors) if predictors.directions.len() == 1 => {
                let rows = |nodes| arrangement.rows_in(nodes).iter().copied();
                Outline::of_line(predictors, problem, values, rows)
            }
            Order::Predictors(predictors) => {
                Outline::of_surface(predictors, arrangement, problem, values, &fitted, watch)?
            }
        };
        Ok(Self { values: fitted, outline })
    }
}

impl Outline {
    /// From the values of the nodes, and the same as `fitted` values of the rows.
    fn of_surface(
        predictors: Predictors,
        arrangement: &Arrangement,
        problem: &Problem,
        values: &[f64],
        fitted: &[f64],
        watch: &Watch,
    ) -> Result<Self> {
        let (relation, row_of) = (&arrangement.relation, |node| arrangement.rows_of(node)[0]);
        let mirrored = || {
            let counts = row_counts(problem);
            let negative =
                |(rows, value): (&[usize], &f64)| match rows.iter().any(|&row| counts(row)) {
                    true => -value,
                    false => f64::NEG_INFINITY,
                };
            let mut values: Vec<f64> = arrangement.nodes().zip(values).map(negative).collect();
            values.reverse();
            let directions: &Vec<_> = &predictors.directions.iter().map(|d| d.opposite()).collect();
            Corners::new(
                &relation.reversed(values.len()),
                &values,
                |node| row_of(values.len() - 1 - node),
                Predictors { directions, ..predictors },
                watch,
            )
        };
        let ((corners, trend), mirrored) = parallel::join(
            || {
                let corners = Corners::new(relation, values, row_of, predictors, watch);
                (corners, Trend::new(predictors, problem, fitted))
            },
            mirrored,
        );
        Ok(Self::Surface { corners: corners?, mirrored: mirrored?, trend })
    }

    /// From the values of nodes in the predictor's direction, and the rows of a range of nodes.
    pub(super) fn of_line<Rows: DoubleEndedIterator<Item = usize> + Clone>(
        predictors: Predictors,
        problem: &Problem,
        values: &[f64],
        rows_in: impl Fn(Range<usize>) -> Rows,
    ) -> Self {
        let (x, counts) = (predictors.x.col(0), row_counts(problem));
        let (mut blocks, mut start) = (Vec::new(), 0);
        for run in values.chunk_by(|a, b| a == b) {
            let rows = rows_in(start..start + run.len()).filter(|&row| counts(row));
            blocks.extend(Block::new(rows.map(|row| (x[row], problem.weight(row))), run[0]));
            start += run.len();
        }
        if predictors.directions[0] == Direction::Decreasing {
            blocks.reverse();
        }
        Self::Blocks(blocks)
    }
}

/// A row without weight counts only if bounds of its own may have moved the fit.
fn row_counts(problem: &Problem) -> impl Fn(usize) -> bool {
    let counts_all = problem.common_bounds().is_none();
    move |row| counts_all || problem.weight(row) > 0.0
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
