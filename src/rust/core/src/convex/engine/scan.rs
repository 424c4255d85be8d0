//! Chooses the pairs that enter the working set: neighbours at the start, then the worst violated.
//!
//! Pairs leave only in the first iterations. Dropping them later makes the set cycle.

use super::block::{Block, NewRow};
use super::model::Model;
use super::screening::Screening;
use super::tuning::Tuning;
use crate::convex::hull_search::{HullSearch, Probe};
use crate::numeric::kd_tree::Least;
use crate::numeric::points::{Points, ascending, ranks};
use crate::numeric::vector::{dot, squared_distance};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// Planes that share one walk through the tree.
const LANES: usize = 8;
/// Planes in one parallel job.
const JOB: usize = 64;

/// A point's `3 d + 2` nearest others, and itself.
pub fn neighbours(model: &Model, search: &HullSearch, point: usize) -> Vec<usize> {
    search.nearest(model.points.at(point), 3 * (model.dim() + 1))
}

/// The points of each plane's first pairs: its neighbours, and a few from across the data.
pub fn first_points(model: &Model, search: &HullSearch, watch: &Watch) -> Result<Vec<Vec<usize>>> {
    if model.is_chain() {
        return Ok(chain(model));
    }
    let count = model.planes();
    let hubs = model.tuning.hubs.min(count);
    let points = |plane: usize| {
        let mut points = neighbours(model, search, plane);
        points.extend(
            (0..model.tuning.far_points)
                .map(|k| scramble(plane * model.tuning.far_points + k) % hubs * count / hubs),
        );
        points.sort_unstable();
        points.dedup();
        points.retain(|&point| point != plane);
        points
    };
    parallel::gather(count, JOB, watch, |planes| Ok(planes.map(points).collect()))
}

/// On a line the next point each way is enough, but a long run of such pairs is too limp to solve.
/// So every second point also has the next but one, every fourth the next but three, and so on.
fn chain(model: &Model) -> Vec<Vec<usize>> {
    let order = ascending(model.points.column(0));
    let points = |place: usize| {
        let strides = (0..=place.trailing_zeros().min(order.len().ilog2())).map(|k| 1 << k);
        let places = strides.flat_map(|stride| [place.checked_sub(stride), Some(place + stride)]);
        places.filter_map(|place| order.get(place?).copied()).collect()
    };
    ranks(&order).into_iter().map(points).collect()
}

/// Adds the first pairs, whose slacks are about 1. `points` has a list for every plane.
pub fn begin(model: &Model, block: &mut Block, points: &[Vec<usize>], mu: f64) {
    let rows = |plane: usize| {
        let row = |support: usize| {
            let slack = 1.0 + model.softness(plane, support) * mu;
            NewRow { support: support as u32, slack, multiplier: mu / slack }
        };
        points[plane].iter().map(|&point| row(model.support(point))).collect()
    };
    let mut additions: Vec<Vec<NewRow>> = block.planes.clone().map(rows).collect();
    block.add_rows(model, &mut additions);
}

/// A fixed pseudo-random number, so that a fit never depends on a seed.
fn scramble(index: usize) -> usize {
    let mixed = (index as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 33) as usize
}

/// One pass over all pairs, at the values whose supports are the heights in `search`.
#[derive(Clone, Copy)]
pub struct Scan<'a> {
    pub model: &'a Model,
    pub search: &'a HullSearch,
    pub values: &'a [f64],
    /// Violations up to this are passed over.
    pub margin: f64,
    /// How many quotas of points to find for each plane.
    pub quotas: usize,
    /// Each plane is shown one in this many points, a power of two, and `turn` says which.
    pub stride: usize,
    pub turn: usize,
}

/// The points outside a plane's working set that it passes above, as (slack, point), worst first.
pub type Violations = Vec<(f64, usize)>;

/// What a scan found outside the working set.
#[derive(Debug, Clone, Copy)]
pub struct ScanSummary {
    pub violation: f64,
    /// Whether some planes or points were passed over.
    pub is_partial: bool,
    /// Of the planes that are in use.
    pub share_of_planes: f64,
    /// The next scan's `stride`. In a large facet all planes pass furthest above the same few points,
    /// and would otherwise raise just those in each iteration.
    pub stride: usize,
}

impl ScanSummary {
    pub const BEFORE_ANY: Self =
        Self { violation: f64::INFINITY, is_partial: false, share_of_planes: 1.0, stride: 1 };

    /// `stride` is that of the scan that found these.
    pub fn new(
        tuning: &Tuning,
        found: &[Violations],
        screening: &Screening,
        stride: usize,
    ) -> Self {
        let worst = found.iter().filter_map(|found| found.first());
        let mut is_chosen = vec![false; found.len()];
        worst.clone().for_each(|worst| is_chosen[worst.1] = true);
        let count = |flags: &[bool], wanted| flags.iter().filter(|&&flag| flag == wanted).count();
        let planes = worst.clone().count() as f64;
        let crowd = planes / count(&is_chosen, true).max(1) as f64;
        Self {
            violation: self::worst(found),
            is_partial: false,
            share_of_planes: planes / count(&screening.is_screened, false).max(1) as f64,
            stride: ((stride as f64 * crowd / tuning.crowd) as usize / 2 + 1)
                .next_power_of_two()
                .min(tuning.most_stride),
        }
    }
}

/// The worst of the violations, or 0.
pub fn worst(found: &[Violations]) -> f64 {
    found.iter().filter_map(|found| found.first()).map(|worst| -worst.0).fold(0.0, f64::max)
}

/// The unit in which a plane gains points.
pub fn quota(model: &Model, block: &Block, plane: usize) -> usize {
    match model.penalty {
        // Soft planes end with a large share of all pairs, which a few at a time would not reach.
        Some(_) => 2 * (1 + block.rows_of(plane - block.planes.start).len() / 16),
        // In two dimensions the worst points lie side by side, and more of them only fill the factor.
        None if model.dim() <= 2 => 1,
        None => 2,
    }
}

impl Scan<'_> {
    /// What each of a block's planes violates with these slopes; nothing, unless it is chosen.
    pub fn violations(
        &self,
        block: &Block,
        slopes: &Points,
        is_chosen: impl Fn(usize) -> bool + Sync,
        watch: &Watch,
    ) -> Result<Vec<Violations>> {
        let (model, first) = (self.model, block.planes.start);
        let probe = |&plane: &usize| {
            let slope = slopes.at(plane - first);
            let offset = self.values[plane] - dot(slope, model.points.at(plane));
            let found = Least::new(self.quotas * quota(model, block, plane), -self.margin);
            Probe { slope, offset, found }
        };
        parallel::gather(block.planes.len(), JOB, watch, |locals| {
            let run = first + locals.start..first + locals.end;
            let chosen: Vec<usize> = run.clone().filter(|&plane| is_chosen(plane)).collect();
            let mut found = vec![Violations::new(); run.len()];
            for planes in chosen.chunks(LANES) {
                let mut probes: Vec<Probe> = planes.iter().map(probe).collect();
                self.search.search::<LANES>(&mut probes, |lane, point| {
                    let present = &block.supports[block.pairs_of(model, planes[lane] - first)];
                    point != planes[lane]
                        && (point + planes[lane] + self.turn) & (self.stride - 1) == 0
                        && present.binary_search(&(model.support(point) as u32)).is_err()
                });
                for (plane, probe) in planes.iter().zip(probes) {
                    found[plane - run.start] = probe.found.items;
                }
            }
            Ok(found)
        })
    }
}

/// Marks the pairs to drop: all of a screened plane's, and if `is_early`, those that do least for
/// the others.
pub fn prune(model: &Model, block: &mut Block, screening: &Screening, is_early: bool) {
    let (kept, mut worths) = (model.tuning.kept_pairs * (model.dim() + 1), Vec::new());
    for (local, plane) in block.planes.clone().enumerate() {
        let pairs = block.pairs_of(model, local);
        if screening.is_screened[plane] {
            block.rows.multiplier[pairs].fill(0.0);
        } else if is_early && pairs.len() > kept {
            let worth = |r: usize| {
                let point = model.points.at(block.supports[r] as usize);
                let distance = squared_distance(model.points.at(plane), point).sqrt();
                (block.rows.multiplier[r] * distance.sqrt(), r)
            };
            worths.clear();
            worths.extend(pairs.map(worth));
            worths.select_nth_unstable_by(kept, |a, b| b.0.total_cmp(&a.0));
            worths[kept..].iter().for_each(|worth| block.rows.multiplier[worth.1] = 0.0);
        }
    }
}

/// The slack of a row that enters with this `excess`, in a plane with this `unit` and `multiplier_sum`.
pub fn entering_slack(
    tuning: &Tuning,
    excess: f64,
    mu: f64,
    unit: f64,
    multiplier_sum: f64,
) -> f64 {
    (tuning.entering_slack * mu.sqrt() * unit)
        .min(mu / (tuning.entering_share * multiplier_sum))
        .max(excess.abs())
}

/// Adds rows for each plane's new points, each with the complementarity `mu`.
pub fn admit(model: &Model, block: &mut Block, points: &[Vec<usize>], values: &[f64], mu: f64) {
    let rows = |(local, points): (usize, &Vec<usize>)| {
        let multiplier_sum = block.multiplier_sum(model, local);
        let row = |&point: &usize| {
            let excess = block.excess(model, values, local, point);
            let slack =
                entering_slack(&model.tuning, excess, mu, block.units[local], multiplier_sum);
            NewRow { support: model.support(point) as u32, slack, multiplier: mu / slack }
        };
        points.iter().map(row).collect()
    };
    let mut additions: Vec<Vec<NewRow>> = points.iter().enumerate().map(rows).collect();
    block.add_rows(model, &mut additions);
}
