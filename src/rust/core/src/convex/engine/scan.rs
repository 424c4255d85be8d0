//! Chooses the pairs that enter the working set: neighbours at the start, then the worst violated.
//!
//! Pairs never leave. They stay few, and dropping slack ones makes the set cycle.

use super::block::{Block, NewRow};
use super::model::Model;
use crate::convex::hull_search::{HullSearch, Probe};
use crate::numeric::kd_tree::Least;
use crate::numeric::points::Points;
use crate::numeric::vector::dot;
use crate::runtime::parallel;
use crate::{Result, Watch};

/// Planes that share one walk through the tree.
const LANES: usize = 8;
/// Planes in one parallel job.
const JOB: usize = 64;
/// The far points that each plane starts with.
const FAR: usize = 2;
/// Far points come from this few. Within a large facet every pair is stiff, and pairs with
/// arbitrary points would make the Newton factor dense.
const HUBS: usize = 64;
/// A new row's slack is at least this share of the root of the mean product.
const LEAST_SLACK: f64 = 0.3;

/// Each plane's `3 d + 2` nearest points, and a few from across the data.
pub fn first_rows(
    model: &Model,
    search: &HullSearch,
    block: &Block,
    product: f64,
    watch: &Watch,
) -> Result<Vec<Vec<NewRow>>> {
    let count = model.planes();
    let hubs = HUBS.min(count);
    let rows = |plane: usize| {
        let mut points = search.nearest(model.points.at(plane), 3 * (model.dim() + 1));
        points.extend((0..FAR).map(|k| scramble(plane * FAR + k) % hubs * count / hubs));
        points.sort_unstable();
        points.dedup();
        let row = |support: usize| {
            let slack = 1.0 + model.softness(plane, support) * product;
            NewRow { support: support as u32, slack, multiplier: product / slack }
        };
        points
            .into_iter()
            .filter(|&point| point != plane)
            .map(|point| row(model.support(point)))
            .collect()
    };
    parallel::gather(block.planes.len(), JOB, watch, |locals| {
        Ok(locals.map(|local| rows(block.planes.start + local)).collect())
    })
}

/// A fixed pseudo-random number, so that a fit never depends on a seed.
fn scramble(index: usize) -> usize {
    let mixed = (index as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 33) as usize
}

/// One pass over all pairs, at the values whose supports are the heights in `search`.
pub struct Scan<'a> {
    pub model: &'a Model,
    pub search: &'a HullSearch,
    pub values: &'a [f64],
    /// Violations up to this are passed over.
    pub margin: f64,
    /// How many quotas of points to find for each plane.
    pub quotas: usize,
}

/// The points outside a plane's working set that it passes above, as (slack, point), worst first.
pub type Violations = Vec<(f64, usize)>;

/// What a scan found outside the working set.
#[derive(Debug, Clone, Copy)]
pub struct Findings {
    pub violation: f64,
    pub share_of_planes: f64,
}

impl Findings {
    pub fn new(found: &[Violations]) -> Self {
        let worst = found.iter().filter_map(|found| found.first()).map(|worst| -worst.0);
        Self {
            violation: worst.clone().fold(0.0, f64::max),
            share_of_planes: worst.count() as f64 / found.len() as f64,
        }
    }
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

/// Adds rows for each plane's new points, each with the mean `product` of slack and multiplier.
pub fn admit(
    model: &Model,
    block: &mut Block,
    points: &[Vec<usize>],
    values: &[f64],
    product: f64,
) {
    let rows = |(local, points): (usize, &Vec<usize>)| {
        let (plane, slope) = (block.planes.start + local, block.slopes.at(local));
        let row = |&point: &usize| {
            let rise = dot(slope, model.points.at(point)) - dot(slope, model.points.at(plane));
            let slack = (values[model.support(point)] - values[plane] - rise)
                .abs()
                .max(LEAST_SLACK * product.sqrt());
            NewRow { support: model.support(point) as u32, slack, multiplier: product / slack }
        };
        points.iter().map(row).collect()
    };
    let mut additions: Vec<Vec<NewRow>> = points.iter().enumerate().map(rows).collect();
    block.add_rows(model, &mut additions);
}
