//! The exact fit by recursive partitioning.
//!
//! For any level `t`, give each observation the rate at which its loss falls as its fit rises past
//! `t`. The upper set with the greatest total of these masses holds the points fitted above `t`, so
//! the two sides can be solved apart. Where the loss has kinks, as at a bound or at the responses
//! of a quantile fit, the levels bisect them. Between kinks, a set is split at its mean or
//! expectile, and is one level if it does not split there.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::loss::{Bounds, Member, UNBOUNDED, count_nodes};
use crate::runtime::parallel;
use crate::{Loss, Result, Watch};

/// Below this size, a set is not worth another thread.
const SMALL: usize = 2000;
/// Newton's method finds an expectile in a few steps. This guards against a cycle by rounding.
const NEWTON_STEPS: usize = 200;

/// The order among some nodes, which are numbered topologically.
pub trait Subset: Send + Sized {
    /// Marks an upper set of the greatest total mass.
    fn best_upper_set(&self, masses: Vec<f64>, watch: &Watch) -> Result<Vec<bool>>;
    /// The unmarked nodes, then the marked.
    fn split(self, upper: &[bool]) -> [Self; 2];
}

/// What every step of one fit shares.
pub struct Partition<'a> {
    pub loss: Loss,
    /// Both must keep the order.
    pub bounds: Option<&'a Bounds>,
    /// Hears the share of the observations that have their value.
    pub report: &'a (dyn Fn(f64) + Sync),
    pub watch: &'a Watch<'a>,
}

struct Task<S> {
    set: S,
    members: Vec<Member>,
    /// The levels of earlier splits. Holding values inside them keeps the order exact under rounding.
    range: (f64, f64),
    /// The last split took off only a few members.
    lopsided: bool,
}

enum Step {
    /// The marked nodes are fitted at or above the level, and the others at or below it.
    Split(f64, Vec<bool>),
    Level(f64),
}

/// A number as a sum of two. Without the second, a very heavy member's rounding would outweigh the
/// light ones.
#[derive(Clone, Copy)]
struct Level(f64, f64);

impl Partition<'_> {
    /// The value of each node. That of a node without weight is arbitrary.
    pub fn solve<S: Subset>(&self, set: S, members: Vec<Member>) -> Result<Vec<f64>> {
        let (mut values, total) = (vec![0.0; count_nodes(&members)], members.len() as f64);
        let placed = AtomicUsize::new(0);
        let report =
            |more: usize| (self.report)((placed.fetch_add(more, Relaxed) + more) as f64 / total);
        for (node, value) in
            self.finish(Task { set, members, range: UNBOUNDED, lopsided: false }, &report)?
        {
            let (lower, upper) = self.bounds_of(node);
            values[node as usize] = value.clamp(lower, upper);
        }
        Ok(values)
    }

    fn bounds_of(&self, node: u32) -> (f64, f64) {
        self.bounds.map_or(UNBOUNDED, |bounds| bounds.of(node))
    }

    /// Recurses only on a balanced split of a large set, so the stack stays shallow.
    fn finish<S: Subset>(
        &self,
        task: Task<S>,
        report: &(impl Fn(usize) + Sync),
    ) -> Result<Vec<(u32, f64)>> {
        let (mut pending, mut fitted) = (vec![task], Vec::new());
        while let Some(mut task) = pending.pop() {
            let size = task.members.len();
            if size > 16 {
                self.watch.check()?;
            }
            match self.advance(&mut task)? {
                Step::Level(value) => {
                    fitted.extend(task.members.iter().map(|member| (member.node, value)));
                    report(size);
                }
                Step::Split(level, upper) => {
                    let [lower, upper] = task.split(level, &upper);
                    if size > SMALL && !lower.lopsided {
                        let (lower, upper) = parallel::join(
                            || self.finish(lower, report),
                            || self.finish(upper, report),
                        );
                        fitted.extend(lower?);
                        fitted.extend(upper?);
                    } else {
                        pending.extend([lower, upper]);
                    }
                }
            }
        }
        Ok(fitted)
    }

    fn advance<S: Subset>(&self, task: &mut Task<S>) -> Result<Step> {
        while let Some(level) = self.middle_kink(task) {
            let upper = self.cut_at_kink(task, level)?;
            match (upper.contains(&false), upper.contains(&true)) {
                (true, true) => return Ok(Step::Split(level, upper)),
                (true, false) => task.range.1 = level,
                (false, _) => task.range.0 = level,
            }
        }
        if self.loss.is_quantile() {
            return Ok(Step::Level(task.range.1));
        }
        if self.bounds.is_some() {
            // The only bounds left hold nodes at the top of the range, whatever their responses.
            for member in &mut task.members {
                if self.bounds_of(member.node).0 >= task.range.1 {
                    member.weight = 0.0;
                }
            }
        }
        self.cut_between_kinks(task)
    }

    /// The median of the kinks strictly inside the range. A quantile fit takes its values at kinks,
    /// so its range first shrinks to end at one.
    fn middle_kink<S>(&self, task: &mut Task<S>) -> Option<f64> {
        let ((bottom, top), mut kinks) = (task.range, Vec::new());
        let is_inside = |kink: &f64| bottom < *kink && *kink <= top.min(f64::MAX);
        if self.bounds.is_some() {
            let bounds = task.members.iter().map(|member| self.bounds_of(member.node));
            kinks.extend(bounds.flat_map(<[f64; 2]>::from).filter(is_inside));
        }
        if self.loss.is_quantile() {
            kinks.extend(responses(&task.members).filter(is_inside));
            task.range.1 = kinks.iter().copied().reduce(f64::max).unwrap_or(top);
        }
        kinks.retain(|&kink| kink < task.range.1);
        median(kinks)
    }

    fn cut_at_kink<S: Subset>(&self, task: &Task<S>, level: f64) -> Result<Vec<bool>> {
        let mut masses = self.masses(&task.members, Level(level, 0.0));
        // Bounds keep the order, so the nodes whose side they decide say nothing about the others.
        let mut decided = Vec::new();
        for member in task.members.iter().filter(|_| self.bounds.is_some()) {
            let (lower, upper) = self.bounds_of(member.node);
            if lower > level || upper <= level {
                masses[member.place as usize] = 0.0;
                decided.push((member.place as usize, lower > level));
            }
        }
        let mut upper = task.set.best_upper_set(masses, self.watch)?;
        decided.into_iter().for_each(|(place, is_upper)| upper[place] = is_upper);
        Ok(upper)
    }

    fn cut_between_kinks<S: Subset>(&self, task: &Task<S>) -> Result<Step> {
        let (members, (bottom, top)) = (&task.members, task.range);
        if bottom == top || responses(members).next().is_none() {
            return Ok(Step::Level(0.0_f64.clamp(bottom, top)));
        }
        let centre = self.centre(members);
        // On values that grow geometrically, the mean takes off a few at a time and the median halves.
        let median = task.lopsided.then(|| median(responses(members).collect())).flatten();
        let median = median.filter(|&y| bottom < y && y < top).map(|y| Level(y, 0.0));
        for level in median.into_iter().chain([centre]).filter(|_| count_nodes(members) > 1) {
            let upper = task.set.best_upper_set(self.masses(members, level), self.watch)?;
            if self.is_real_split(members, &upper, level) {
                return Ok(Step::Split((level.0 + level.1).clamp(bottom, top), upper));
            }
        }
        Ok(Step::Level((centre.0 + centre.1).clamp(bottom, top)))
    }

    /// Each member's residual from the level, and its weight times the loss's tilt on that side.
    fn residuals<'m>(
        &self,
        members: &'m [Member],
        level: Level,
    ) -> impl Iterator<Item = (&'m Member, f64, f64)> + use<'m> {
        let tilts = self.loss.tilts();
        members.iter().map(move |member| {
            let residual = member.y - level.0 - level.1;
            (member, residual, member.weight * tilts[usize::from(residual > 0.0)])
        })
    }

    fn masses(&self, members: &[Member], level: Level) -> Vec<f64> {
        let (mut masses, is_quantile) = (vec![0.0; count_nodes(members)], self.loss.is_quantile());
        for (member, residual, weight) in self.residuals(members, level) {
            let sign = [-1.0, 1.0][usize::from(residual > 0.0)];
            masses[member.place as usize] += weight * if is_quantile { sign } else { residual };
        }
        masses
    }

    /// The weighted mean or expectile, by Newton's method.
    fn centre(&self, members: &[Member]) -> Level {
        let step = |level: Level| {
            let (mut mass, mut total, mut over) = (0.0, 0.0, 0);
            for (_, residual, weight) in self.residuals(members, level) {
                (mass, total) = (mass + weight * residual, total + weight);
                over += usize::from(residual > 0.0);
            }
            (mass / total, over)
        };
        let (mut level, mut last_over) = (Level(step(Level(0.0, 0.0)).0, 0.0), None);
        level.0 += step(level).0;
        for _ in 0..NEWTON_STEPS {
            let (change, over) = step(level);
            let (rest, whole) = (level.1 + change, level.0 + (level.1 + change));
            if self.loss == Loss::Squared || last_over.replace(over) == Some(over) {
                return Level(level.0, rest);
            }
            level = Level(whole, rest - (whole - level.0));
        }
        level
    }

    /// Whether both sides have weight, and their means differ by more than rounding.
    fn is_real_split(&self, members: &[Member], upper: &[bool], level: Level) -> bool {
        let mut sides = [(0.0, 0.0, 0.0); 2];
        for (member, residual, weight) in self.residuals(members, level) {
            let (total, mass, size) = &mut sides[usize::from(upper[member.place as usize])];
            *total += weight;
            *mass += weight * residual;
            *size += weight * member.y.abs();
        }
        let [lower, upper] =
            sides.map(|(total, mass, size): (f64, f64, f64)| (mass / total, size / total));
        upper.0 - lower.0 > 0.5 * f64::EPSILON * (upper.1 + lower.1)
    }
}

impl<S: Subset> Task<S> {
    fn split(self, level: f64, upper: &[bool]) -> [Self; 2] {
        let (places, size) = (places(upper), self.members.len());
        let side = |member: &Member| usize::from(upper[member.place as usize]);
        let above: usize = self.members.iter().map(side).sum();
        let mut members = [size - above, above].map(Vec::with_capacity);
        for member in self.members {
            members[side(&member)].push(Member { place: places[member.place as usize], ..member });
        }
        let lopsided = above.min(size - above) * 16 < size;
        let ([lower_set, upper_set], [lower, upper]) = (self.set.split(upper), members);
        [
            Self { set: lower_set, members: lower, range: (self.range.0, level), lopsided },
            Self { set: upper_set, members: upper, range: (level, self.range.1), lopsided },
        ]
    }
}

fn responses(members: &[Member]) -> impl Iterator<Item = f64> + '_ {
    members.iter().filter(|member| member.weight > 0.0).map(|member| member.y)
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    let middle = values.len() / 2;
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// Each node's position on its own side.
pub fn places(upper: &[bool]) -> Vec<u32> {
    let mut counts = [0; 2];
    let place = |&upper: &bool| {
        counts[usize::from(upper)] += 1;
        counts[usize::from(upper)] - 1
    };
    upper.iter().map(place).collect()
}
