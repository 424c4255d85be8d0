//! Chooses the pairs that enter the working set: neighbours at the start, then the worst violated.
//!
//! Pairs never leave. They stay few, and dropping slack ones makes the set cycle.

use super::block::{Block, NewRow};
use super::model::Model;
use crate::convex::hull_search::{HullSearch, Probe};
use crate::kd_tree::Least;
use crate::points::Points;
use crate::vector::dot;
use crate::{Result, Watch, parallel};

/// Planes that share one walk through the tree.
const LANES: usize = 8;
/// Planes in one parallel job.
const JOB: usize = 64;
/// Far points come from this few. Within a large facet every pair is stiff, and pairs with
/// arbitrary points would make the Newton factor dense.
const HUBS: usize = 64;
/// A new row's slack is at least this share of the root of the mean product.
const LEAST_SLACK: f64 = 0.3;

/// Each plane's `2 (d + 2)` nearest points, and `d + 2` from across the data.
pub fn first_rows(
    model: &Model,
    search: &HullSearch,
    block: &Block,
    product: f64,
    watch: &Watch,
) -> Result<Vec<Vec<NewRow>>> {
    let (count, far) = (model.planes(), model.dim() + 2);
    let hubs = HUBS.min(count);
    let rows = |plane: usize| {
        let mut points = search.nearest(model.points.at(plane), 2 * far + 1);
        points.extend((0..far).map(|k| scramble(plane * far + k) % hubs * count / hubs));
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
    /// How many points to find for each plane.
    pub wanted: usize,
}

impl Scan<'_> {
    /// For each plane, the points outside its working set that it passes above with these slopes,
    /// worst first, with their negative slacks.
    pub fn violations(&self, block: &Block, slopes: &Points, watch: &Watch) -> Result<Vec<Least>> {
        let model = self.model;
        let probe = |local: usize| {
            let (plane, slope) = (block.planes.start + local, slopes.at(local));
            // Soft planes end with a large share of all pairs, which a few at a time would not reach.
            let growth =
                if model.penalty.is_some() { 1 + block.rows_of(local).len() / 16 } else { 1 };
            let offset = self.values[plane] - dot(slope, model.points.at(plane));
            Probe { slope, offset, found: Least::new(self.wanted * growth, -self.margin) }
        };
        parallel::gather(block.planes.len(), JOB, watch, |locals| {
            let mut probes: Vec<Probe> = locals.clone().map(probe).collect();
            for (batch, probes) in probes.chunks_mut(LANES).enumerate() {
                self.search.search::<LANES>(probes, |lane, point| {
                    let local = locals.start + batch * LANES + lane;
                    let present = &block.supports[block.pairs_of(model, local)];
                    point != block.planes.start + local
                        && present.binary_search(&(model.support(point) as u32)).is_err()
                });
            }
            Ok(probes.into_iter().map(|probe| probe.found).collect())
        })
    }
}

/// Adds rows for the points found, each with the mean `product` of slack and multiplier.
pub fn admit(model: &Model, block: &mut Block, found: &[Least], values: &[f64], product: f64) {
    let rows = |(local, found): (usize, &Least)| {
        let (plane, slope) = (block.planes.start + local, block.slopes.at(local));
        let row = |&(_, point): &(f64, usize)| {
            let rise = dot(slope, model.points.at(point)) - dot(slope, model.points.at(plane));
            let slack = (values[model.support(point)] - values[plane] - rise)
                .abs()
                .max(LEAST_SLACK * product.sqrt());
            NewRow { support: model.support(point) as u32, slack, multiplier: product / slack }
        };
        found.items.iter().map(row).collect()
    };
    let mut additions: Vec<Vec<NewRow>> = found.iter().enumerate().map(rows).collect();
    block.add_rows(model, &mut additions);
}
