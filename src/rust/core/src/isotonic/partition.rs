//! The exact fit by recursive partitioning.
//!
//! For any level `t`, the upper set with the greatest `Σ w (y − t)` holds the points fitted above
//! `t`, so the two sides can be solved apart. A set that does not split at its mean is one level.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::runtime::parallel;
use crate::{Result, Watch};

/// Below this size, a set is not worth another thread.
const SMALL: usize = 2000;

#[derive(Debug, Clone, Copy)]
pub struct Member {
    pub y: f64,
    pub weight: f64,
    pub node: u32,
}

/// Some of the nodes, with the order among them.
pub trait Subset: Send + Sized {
    fn members(&self) -> &[Member];
    /// Marks an upper set of the greatest total mass.
    fn best_upper_set(&self, masses: Vec<f64>, watch: &Watch) -> Result<Vec<bool>>;
    /// The unmarked members, then the marked.
    fn split(self, upper: &[bool]) -> [Self; 2];
}

struct Task<S> {
    set: S,
    /// The levels of earlier splits. Holding values inside them keeps the order exact under rounding.
    bounds: (f64, f64),
    /// The last split took off only a few members.
    lopsided: bool,
}

/// Weights must not all be zero.
pub fn solve<S: Subset>(all: S, count: usize, watch: &Watch) -> Result<Vec<f64>> {
    let task = Task { set: all, bounds: (f64::NEG_INFINITY, f64::INFINITY), lopsided: false };
    let placed = AtomicUsize::new(0);
    let report =
        |more: usize| watch.report((placed.fetch_add(more, Relaxed) + more) as f64 / count as f64);
    let mut values = vec![0.0; count];
    for (node, value) in finish(task, &report, watch)? {
        values[node as usize] = value;
    }
    Ok(values)
}

/// Recurses only on a balanced split of a large set, so the stack stays shallow.
fn finish<S: Subset>(
    task: Task<S>,
    report: &(impl Fn(usize) + Sync),
    watch: &Watch,
) -> Result<Vec<(u32, f64)>> {
    let (mut pending, mut fitted) = (vec![task], Vec::new());
    while let Some(task) = pending.pop() {
        let size = task.set.members().len();
        if size > 16 {
            watch.check()?;
        }
        let Some([lower, upper]) = advance(task, &mut fitted, watch)? else {
            report(size);
            continue;
        };
        if size > SMALL && !lower.lopsided {
            let (lower, upper) =
                parallel::join(|| finish(lower, report, watch), || finish(upper, report, watch));
            fitted.extend(lower?);
            fitted.extend(upper?);
        } else {
            pending.extend([lower, upper]);
        }
    }
    Ok(fitted)
}

/// Splits a set, or records it in `fitted` as one level.
fn advance<S: Subset>(
    task: Task<S>,
    fitted: &mut Vec<(u32, f64)>,
    watch: &Watch,
) -> Result<Option<[Task<S>; 2]>> {
    let Task { set, bounds, lopsided } = task;
    let members = set.members();
    let (mean, remainder) = precise_mean(members);
    // On values that grow geometrically, the mean takes off a few at a time and the median halves.
    let median = lopsided
        .then(|| (median(members), 0.0))
        .filter(|level| bounds.0 < level.0 && level.0 < bounds.1);
    for (level, remainder) in
        median.into_iter().chain([(mean, remainder)]).filter(|_| members.len() > 1)
    {
        let masses =
            members.iter().map(|member| member.weight * (member.y - level - remainder)).collect();
        let upper = set.best_upper_set(masses, watch)?;
        if is_real_split(members, &upper, level, remainder) {
            let (level, size) = ((level + remainder).clamp(bounds.0, bounds.1), members.len());
            let [lower, upper] = set.split(&upper);
            let lopsided = lower.members().len().min(upper.members().len()) * 16 < size;
            return Ok(Some([
                Task { set: lower, bounds: (bounds.0, level), lopsided },
                Task { set: upper, bounds: (level, bounds.1), lopsided },
            ]));
        }
    }
    let value = (mean + remainder).clamp(bounds.0, bounds.1);
    fitted.extend(members.iter().map(|member| (member.node, value)));
    Ok(None)
}

/// The weighted mean as a sum of two numbers. Without the second, a very heavy member's rounding
/// would outweigh the light ones.
fn precise_mean(members: &[Member]) -> (f64, f64) {
    let total: f64 = members.iter().map(|member| member.weight).sum();
    let mean_about = |centre: f64| {
        members.iter().map(|member| member.weight * (member.y - centre)).sum::<f64>() / total
    };
    let rough = mean_about(0.0);
    let mean = rough + mean_about(rough);
    (mean, mean_about(mean))
}

fn median(members: &[Member]) -> f64 {
    let mut values: Vec<f64> =
        members.iter().filter(|member| member.weight > 0.0).map(|member| member.y).collect();
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

/// Whether both sides have weight, and their means differ by more than rounding.
fn is_real_split(members: &[Member], upper: &[bool], level: f64, remainder: f64) -> bool {
    let mut sides = [(0.0, 0.0, 0.0); 2];
    for (member, &upper) in members.iter().zip(upper) {
        let (weight, mass, size) = &mut sides[usize::from(upper)];
        *weight += member.weight;
        *mass += member.weight * (member.y - level - remainder);
        *size += member.weight * member.y.abs();
    }
    let [lower, upper] =
        sides.map(|(weight, mass, size): (f64, f64, f64)| (mass / weight, size / weight));
    upper.0 - lower.0 > 0.5 * f64::EPSILON * (upper.1 + lower.1)
}

/// Each member's position on its own side, and the two sides' members.
pub fn split_members(members: &[Member], upper: &[bool]) -> (Vec<u32>, [Vec<Member>; 2]) {
    let above = upper.iter().filter(|&&upper| upper).count();
    let mut sides = [Vec::with_capacity(members.len() - above), Vec::with_capacity(above)];
    let place = |(&member, &upper): (&Member, &bool)| {
        let side = &mut sides[usize::from(upper)];
        side.push(member);
        side.len() as u32 - 1
    };
    (members.iter().zip(upper).map(place).collect(), sides)
}
