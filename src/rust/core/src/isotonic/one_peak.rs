//! A fit in one predictor that rises and then falls, for any loss and bounds.
//!
//! The fits to every prefix and to every suffix price each place where the fall could start.

use faer::MatRef;

use super::arrangement::{Arrangement, Relation};
use super::breakpoints::{Prefix, prefixes, values_backward};
use super::chain::Pool;
use super::exact::crossed_bounds;
use super::loss::{Bounds, Member, UNBOUNDED, by_node};
use super::outline::Fit;
use super::problem::{Order, Predictors, Problem};
use super::unimodal::Unimodal;
use crate::numeric::pivoted_qr::binary_unit;
use crate::{Direction, Loss, Result, Watch};

/// The optimum for each loss, each with its best mode. If those fits would cross, they all start to
/// fall at one place, which has the least total loss. `x` has one column.
pub fn one_peak(x: MatRef<f64>, problem: &Problem, watch: &Watch) -> Result<Vec<Fit>> {
    watch.reserve((problem.y.len() * (240 + 64 * problem.losses.len())) as f64)?;
    let order = Order::Predictors(Predictors { x, directions: &[Direction::Increasing] });
    let arrangement = Arrangement::new(order, watch)?;
    let pools: Vec<Pool> = arrangement.pools(problem).collect();
    let bounds = arrangement.bounds(problem);
    let is_unbounded = problem.common_bounds() == Some(UNBOUNDED);
    let columns = if problem.losses == [Loss::Squared] && is_unbounded {
        vec![by_pooling(&pools)]
    } else {
        check_bounds(&arrangement, problem, &bounds, watch)?;
        by_breakpoints(&arrangement.members(problem, false), &pools, problem, &bounds, watch)?
    };
    let finish = |values: Vec<f64>| {
        let values = with_idle_nodes(values, &pools, &bounds, watch)?;
        Fit::new(order, &arrangement, problem, &values, watch)
    };
    columns.into_iter().map(finish).collect()
}

/// Least squares without bounds, in linear time.
fn by_pooling(pools: &[Pool]) -> Vec<f64> {
    let entries: Vec<Pool> = pools.iter().copied().filter(|pool| pool.weight > 0.0).collect();
    let (mut fitted, last) = (vec![0.0; entries.len()], entries.len() - 1);
    Unimodal { first: 0, last, periodic: false, nonnegative: false }.fit(&entries, &mut fitted);
    let mut fitted = fitted.into_iter();
    let value = |pool: &Pool| if pool.weight > 0.0 { fitted.next() } else { None };
    pools.iter().map(value).map(Option::unwrap_or_default).collect()
}

fn by_breakpoints(
    members: &[Member],
    pools: &[Pool],
    problem: &Problem,
    bounds: &Bounds,
    watch: &Watch,
) -> Result<Vec<Vec<f64>>> {
    // An offset would swamp the differences between losses, and extreme units overflow them.
    let offset = pools.iter().copied().filter(|pool| pool.weight > 0.0).reduce(Pool::joined);
    let offset = offset.map_or(0.0, |all| all.value);
    let weighted = members.iter().filter(|member| member.weight > 0.0);
    let reached = weighted
        .map(|member| member.y)
        .chain(bounds.lower.iter().map(|lower| lower.max(offset)))
        .chain(bounds.upper.iter().map(|upper| upper.min(offset)));
    let unit = binary_unit(reached.map(|value| (value - offset).abs()).fold(0.0, f64::max));
    let standard = |value: &f64| (value - offset) / unit;
    let [lower, upper] =
        [&bounds.lower, &bounds.upper].map(|side| side.iter().map(standard).collect());
    let centred_bounds = Bounds { lower, upper };
    let centred: Vec<Member> =
        members.iter().map(|&member| Member { y: standard(&member.y), ..member }).collect();
    let mut prices = Vec::new();
    for &loss in problem.losses {
        prices.push(price_splits(&centred, loss, &centred_bounds, bounds, watch)?);
    }
    let fit_all = |splits: Vec<usize>| -> Result<Vec<Vec<f64>>> {
        let fit = |(&loss, split)| fit_sides(members, split, loss, bounds, watch);
        problem.losses.iter().zip(splits).map(fit).collect()
    };
    let columns = fit_all(prices.iter().map(|prices| cheapest(prices.iter().copied())).collect())?;
    let crosses = |pair: &[Vec<f64>]| {
        (0..pools.len()).any(|node| pools[node].weight > 0.0 && pair[0][node] > pair[1][node])
    };
    if !columns.windows(2).any(crosses) {
        return Ok(columns);
    }
    let totals = (0..=pools.len()).map(|split| prices.iter().map(|prices| prices[split]).sum());
    let mut columns = fit_all(vec![cheapest(totals); prices.len()])?;
    // Only rounding could now take a fit under that of a lower τ.
    for k in 1..columns.len() {
        columns[k] = columns[k].iter().zip(&columns[k - 1]).map(|(a, b)| a.max(*b)).collect();
    }
    Ok(columns)
}

/// The least loss with each count of nodes on the rising side, from none to all.
fn price_splits(
    members: &[Member],
    loss: Loss,
    centred_bounds: &Bounds,
    bounds: &Bounds,
    watch: &Watch,
) -> Result<Vec<f64>> {
    // Centring can round crossed bounds into equal ones, so the given bounds say what is feasible.
    let price = |prefixes: Vec<Prefix>, nodes: &mut dyn Iterator<Item = usize>| {
        let (mut floor, mut prices) = (f64::NEG_INFINITY, vec![0.0]);
        let feasible = nodes.take_while(|&node| {
            floor = floor.max(bounds.lower[node]);
            floor <= bounds.upper[node]
        });
        prices.extend(feasible.zip(&prefixes).map(|(_, prefix)| prefix.loss));
        prices.resize(prefixes.len() + 1, f64::INFINITY);
        prices
    };
    let (nodes, centred) = (0..bounds.lower.len(), Some(centred_bounds));
    let rising = prefixes(members, by_node(members), loss, centred, watch)?;
    let falling = prefixes(members, by_node(members).rev(), loss, centred, watch)?;
    let (rising, falling) = (price(rising, &mut nodes.clone()), price(falling, &mut nodes.rev()));
    Ok(rising.iter().zip(falling.iter().rev()).map(|(left, right)| left + right).collect())
}

/// The position of the first least price.
fn cheapest(prices: impl Iterator<Item = f64>) -> usize {
    prices.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(split, _)| split)
}

/// The fit that rises over the first `split` nodes, and falls over the rest.
fn fit_sides(
    members: &[Member],
    split: usize,
    loss: Loss,
    bounds: &Bounds,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let (left, right) = members.split_at(members.partition_point(|at| (at.node as usize) < split));
    let rising = prefixes(members, by_node(left), loss, Some(bounds), watch)?;
    let falling = prefixes(members, by_node(right).rev(), loss, Some(bounds), watch)?;
    let mut values: Vec<f64> = values_backward(&rising).collect();
    values.reverse();
    values.extend(values_backward(&falling));
    Ok(values)
}

/// The least values with one peak that are nowhere under these.
fn raised(values: Vec<f64>, watch: &Watch) -> Result<Vec<f64>> {
    let from_right = Relation::Chain.raised(values.iter().rev().copied().collect(), watch)?;
    let from_left = Relation::Chain.raised(values, watch)?;
    Ok(from_left.iter().zip(from_right.iter().rev()).map(|(a, b)| a.min(*b)).collect())
}

/// Bounds contradict the shape if they force a valley. The error names its floor and its left wall.
fn check_bounds(
    arrangement: &Arrangement,
    problem: &Problem,
    bounds: &Bounds,
    watch: &Watch,
) -> Result<()> {
    let lower = raised(bounds.lower.clone(), watch)?;
    let Some(valley) = (0..lower.len()).find(|&node| lower[node] > bounds.upper[node]) else {
        return Ok(());
    };
    let wall = (0..=valley).rfind(|&node| bounds.lower[node] > bounds.upper[valley]);
    Err(crossed_bounds(arrangement, problem, wall.unwrap_or(valley), valley))
}

/// Gives a node without weight the lower of its neighbours' values, or beyond the last of them that
/// one's, as far as the bounds allow.
fn with_idle_nodes(
    mut values: Vec<f64>,
    pools: &[Pool],
    bounds: &Bounds,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let (nodes, has_weight) = (0..pools.len(), |&node: &usize| pools[node].weight > 0.0);
    let first = nodes.clone().find(has_weight).unwrap_or(0);
    let last = nodes.clone().rfind(has_weight).unwrap_or(0);
    let left = bounds.upper[..first].iter().copied().fold(values[first], f64::min);
    let right = bounds.upper[last..].iter().copied().fold(values[last], f64::min);
    for node in nodes.filter(|node| !has_weight(node)) {
        let outer = if node < first { left } else { f64::NEG_INFINITY };
        values[node] = bounds.lower[node].max(if node > last { right } else { outer });
    }
    raised(values, watch)
}
