//! Chooses the pairs that enter the working set: neighbours at the start, then the worst violated.

use super::block::{Block, NewRow};
use super::model::Model;
use crate::convex::hull_search::{HullSearch, Probe};
use crate::kd_tree::Least;
use crate::vector::dot;
use crate::{Result, Watch, parallel};

/// Planes that share one walk through the tree.
const LANES: usize = 8;
/// Planes in one parallel job.
const JOB: usize = 64;

/// Each plane's `d + 2` nearest points, and as many from across the data.
pub fn first_rows(model: &Model, search: &HullSearch, block: &Block, multiplier: f64, watch: &Watch) -> Result<Vec<Vec<NewRow>>> {
    let (count, wanted) = (model.planes(), model.dim() + 2);
    let (near, far) = ((wanted as f64 * crate::tune!("NEAR", 2.0)) as usize, (wanted as f64 * crate::tune!("FAR", 1.0)) as usize);
    parallel::gather(block.planes.len(), JOB, watch, |locals| {
        let rows = locals.map(|local| {
            let plane = block.planes.start + local;
            let mut points = search.nearest(model.points.at(plane), near + 1);
            points.extend((0..far).map(|k| scramble(plane * far + k) % count));
            points.sort_unstable();
            points.dedup();
            let supports = points.into_iter().filter(|&point| point != plane).map(|point| model.support(point));
            supports.map(|support| {
                let slack = 1.0 + model.softness(plane, support) * multiplier;
                NewRow { support: support as u32, slack, multiplier: multiplier / slack }
            })
            .collect()
        });
        Ok(rows.collect())
    })
}

/// A fixed pseudo-random number, so that a fit never depends on a seed.
fn scramble(index: usize) -> usize {
    let mixed = (index as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 33) as usize
}

/// For each plane, the points outside its working set that it passes above by more than `margin`,
/// worst first, with their negative slacks.
pub fn violations(model: &Model, search: &HullSearch, block: &Block, values: &[f64], margin: f64, watch: &Watch) -> Result<Vec<Least>> {
    parallel::gather(block.planes.len(), JOB, watch, |locals| {
        let probe = |local: usize| {
            let (plane, slope) = (block.planes.start + local, block.slopes.at(local));
            // Soft planes end with a large share of all pairs, which four at a time would not reach.
            let wanted = crate::tune!("ADD", 4.0) as usize + if model.penalty.is_some() { block.rows_of(local).len() / 4 } else { 0 };
            let offset = values[plane] - dot(slope, model.points.at(plane));
            Probe { slope, offset, found: Least::new(wanted, -margin) }
        };
        let mut probes: Vec<Probe> = locals.clone().map(probe).collect();
        for (batch, probes) in probes.chunks_mut(LANES).enumerate() {
            search.search::<LANES>(probes, |lane, point| {
                let local = locals.start + batch * LANES + lane;
                let present = &block.supports[block.pairs_of(model, local)];
                point != block.planes.start + local && present.binary_search(&(model.support(point) as u32)).is_err()
            });
        }
        Ok(probes.into_iter().map(|probe| probe.found).collect())
    })
}

/// Rows for violated pairs, each with the mean `product` of slack and multiplier.
pub fn new_rows(model: &Model, found: &Least, product: f64) -> Vec<NewRow> {
    let row = |&(slack, point): &(f64, usize)| {
        let slack = (-slack * crate::tune!("SV", 1.0)).max(product.sqrt() * crate::tune!("SM", 0.3));
        NewRow { support: model.support(point) as u32, slack, multiplier: crate::tune!("LM", 1.0) * product / slack }
    };
    found.items.iter().map(row).collect()
}
