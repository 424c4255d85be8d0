//! The exact monotone fit, for any loss and bounds.

use super::arrangement::{Arrangement, Relation};
use super::breakpoints::{prefixes, values_backward};
use super::chain::{self, Pool};
use super::loss::{Bounds, Member, UNBOUNDED, by_node};
use super::outline::{Fit, Outline};
use super::partition::Partition;
use super::problem::{Order, Predictors, Problem};
use crate::{Error, Loss, Result, Watch};

/// The optimum for each loss: for a quantile, the least optimum. Several fits never cross.
///
/// An observation without weight gets the highest value below it, or the least of all if there is
/// none, as far as the bounds allow.
pub fn exact(order: Order, problem: &Problem, watch: &Watch) -> Result<Vec<Fit>> {
    watch.reserve((problem.y.len() * (48 + 16 * problem.losses.len())) as f64)?;
    if let Some(fit) = of_sorted_line(order, problem) {
        return Ok(vec![fit]);
    }
    let arrangement = Arrangement::new(order, watch)?;
    let bounds = match problem.common_bounds() {
        Some(_) => None,
        None => Some(implied_bounds(&arrangement, problem, watch)?),
    };
    let (mut fits, mut previous) = (Vec::new(), Vec::new());
    for &loss in problem.losses {
        let report = |share: f64| {
            watch.report((fits.len() as f64 + share) / problem.losses.len() as f64);
        };
        let partition = Partition { loss, bounds: bounds.as_ref(), report: &report, watch };
        let mut values = solve(&arrangement, problem, &partition)?;
        report(1.0);
        // Only rounding could take a fit under that of a lower τ.
        values.iter_mut().zip(previous).for_each(|(value, lower)| *value = value.max(lower));
        clip(&mut values, problem);
        fits.push(Fit::new(order, &arrangement, problem, &values, watch)?);
        previous = values;
    }
    Ok(fits)
}

/// Least squares on one predictor that is already in strict order needs no nodes.
fn of_sorted_line(order: Order, problem: &Problem) -> Option<Fit> {
    let Order::Predictors(predictors @ Predictors { x, directions: [direction] }) = order else {
        return None;
    };
    let (sign, rows) = (direction.sign(), 0..problem.y.len());
    let applies = problem.losses == [Loss::Squared]
        && problem.common_bounds().is_some()
        && x.col(0).iter().is_sorted_by(|&a, &b| sign * a < sign * b);
    applies.then(|| {
        let mut values = chain::fit(rows.map(|row| Pool::new(problem.y[row], problem.weight(row))));
        clip(&mut values, problem);
        let outline = Outline::of_line(predictors, problem, &values, |rows| rows);
        Fit { values, outline }
    })
}

/// Under bounds that all observations share, the clipped fit is the optimum.
fn clip(values: &mut [f64], problem: &Problem) {
    if let Some((lower, upper)) = problem.common_bounds().filter(|&bounds| bounds != UNBOUNDED) {
        values.iter_mut().for_each(|value| *value = value.clamp(lower, upper));
    }
}

/// The value of each node.
fn solve(arrangement: &Arrangement, problem: &Problem, partition: &Partition) -> Result<Vec<f64>> {
    let Partition { loss, bounds, watch, .. } = *partition;
    let relation = &arrangement.relation;
    if matches!((relation, loss, bounds), (Relation::Chain, Loss::Squared, None)) {
        return Ok(chain::fit(arrangement.pools(problem)));
    }
    let members = arrangement.members(problem, loss == Loss::Squared);
    let is_idle = |tied: &[Member]| tied.iter().all(|member| member.weight == 0.0);
    let idle: Vec<usize> =
        by_node(&members).filter(|tied| is_idle(tied)).map(|tied| tied[0].node as usize).collect();
    let mut values = match relation {
        Relation::Chain => {
            let prefixes = prefixes(&members, by_node(&members), loss, bounds, watch)?;
            let mut values: Vec<f64> = values_backward(&prefixes).collect();
            values.reverse();
            values
        }
        Relation::Plane(staircase) => partition.solve(staircase.clone(), members)?,
        Relation::Space(cloud) => partition.solve(cloud.clone(), members)?,
        Relation::Graph(network) => partition.solve(network.clone(), members)?,
    };
    if idle.is_empty() {
        return Ok(values);
    }
    idle.iter()
        .for_each(|&node| values[node] = bounds.map_or(f64::INFINITY, |all| all.upper[node]));
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    idle.iter()
        .for_each(|&node| values[node] = bounds.map_or(least, |all| least.max(all.lower[node])));
    relation.raised(values, watch)
}

/// The bounds that each node's own and the order imply together.
fn implied_bounds(arrangement: &Arrangement, problem: &Problem, watch: &Watch) -> Result<Bounds> {
    let (relation, own) = (&arrangement.relation, arrangement.bounds(problem));
    let lower = relation.raised(own.lower.clone(), watch)?;
    let Some(above) = (0..lower.len()).find(|&node| lower[node] > own.upper[node]) else {
        return Ok(Bounds { lower, upper: relation.lowered(&own.upper, watch)? });
    };
    // Passing on the numbers of the nodes with that very bound shows which lies below.
    let number = |node: usize| if own.lower[node] == lower[above] { node as f64 } else { -1.0 };
    let below = relation.raised((0..lower.len()).map(number).collect(), watch)?[above] as usize;
    Err(crossed_bounds(arrangement, problem, below, above))
}

/// Names the rows that give these nodes their bounds.
pub fn crossed_bounds(
    arrangement: &Arrangement,
    problem: &Problem,
    below: usize,
    above: usize,
) -> Error {
    let least = |node: usize, key: &dyn Fn((f64, f64)) -> f64| {
        let rows = arrangement.rows_of(node).iter().copied();
        let key = |row: usize| key(problem.bounds_of(row));
        rows.min_by(|&a, &b| key(a).total_cmp(&key(b))).expect("a node has a row")
    };
    Error::CrossedBounds {
        below: least(below, &|(lower, _)| -lower),
        above: least(above, &|(_, upper)| upper),
    }
}
