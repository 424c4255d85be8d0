//! Finds the points `(x, height)` that lie lowest against a plane: those of least
//! `height − slope · x`.
//!
//! This is the scan over all pairs. Each box of a k-d tree carries a tilted floor under its points.
//! Where the heights are convex, the floor is tight to second order, so only the boxes near the
//! plane's point of contact are opened. An open leaf is first tried in single precision, with room
//! for its rounding, and most are cleared by that.

use crate::numeric::kd_tree::{KdTree, Least};
use crate::numeric::points::Points;
use crate::numeric::vector::{
    add_scaled, cholesky, largest_magnitude, mean, solve_cholesky, unrolled,
};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// Points in a leaf, stored coordinate by coordinate for SIMD.
const TILE: usize = 32;
/// In more dimensions than this, a tilt costs more to fit than it prunes.
const MOST_TILTED: usize = 12;

pub struct HullSearch {
    points: Points,
    tree: KdTree,
    tiles: Vec<[f64; TILE]>,
    /// Padded with infinity.
    heights: Vec<[f64; TILE]>,
    /// For each leaf, its heights and then its tiles, in single precision.
    rough: Vec<[f32; TILE]>,
    largest_height: f64,
    /// For each node, its floor's height at the origin and then its tilt.
    floors: Points,
    /// For each node, what its tilt is fitted with.
    samples: Vec<Sample>,
}

/// The centre of some of a node's points, and the factor of their Gram matrix about it.
struct Sample {
    centre: Vec<f64>,
    /// None where the floor is level.
    gram: Option<Vec<f64>>,
}

/// The points of a node that its tilt is fitted to.
fn sampled(members: &[usize]) -> impl Iterator<Item = usize> + Clone {
    members.iter().copied().step_by(members.len().div_ceil(2 * TILE).max(1))
}

impl Sample {
    fn new(points: &Points, members: &[usize]) -> Self {
        let (sample, dim) = (sampled(members).map(|i| points.at(i)), points.dim());
        if dim > MOST_TILTED {
            return Self { centre: Vec::new(), gram: None };
        }
        let centre: Vec<f64> = (0..dim).map(|k| mean(sample.clone().map(|x| x[k]))).collect();
        let (mut gram, mut offset) = (vec![0.0; dim * dim], vec![0.0; dim]);
        for point in sample {
            offset.copy_from_slice(point);
            add_scaled(&mut offset, -1.0, &centre);
            (0..dim).for_each(|k| add_scaled(&mut gram[k * dim..][..=k], offset[k], &offset));
        }
        let ridge = 1e-9 * (0..dim).map(|k| gram[k * dim + k]).sum::<f64>();
        (0..dim).for_each(|k| gram[k * dim + k] += ridge);
        Self { centre, gram: cholesky(&mut gram, dim, 0.0).then_some(gram) }
    }
}

/// A plane `offset + slope · x`, and the points found lowest against it.
pub struct Probe<'a> {
    pub slope: &'a [f64],
    pub offset: f64,
    /// Scored by their height above the plane.
    pub found: Least,
}

impl HullSearch {
    pub fn new(points: Points, heights: &[f64]) -> Self {
        let (tree, dim) = (KdTree::new(&points, TILE), points.dim());
        let mut tiles = vec![[0.0; TILE]; points.count().div_ceil(TILE) * dim];
        for (position, &point) in tree.order.iter().enumerate() {
            for (k, &value) in points.at(point).iter().enumerate() {
                tiles[position / TILE * dim + k][position % TILE] = value;
            }
        }
        let leaves = points.count().div_ceil(TILE);
        let rough_leaf = |leaf: usize| {
            let tiles = tiles[leaf * dim..][..dim].iter().map(|tile| tile.map(|x| x as f32));
            std::iter::once([0.0; TILE]).chain(tiles)
        };
        let mut search = Self {
            samples: (0..tree.nodes.len()).map(|k| Sample::new(&points, tree.members(k))).collect(),
            rough: (0..leaves).flat_map(rough_leaf).collect(),
            heights: vec![[f64::INFINITY; TILE]; leaves],
            points,
            tree,
            tiles,
            largest_height: 0.0,
            floors: Points::default(),
        };
        search.set_heights(heights, &[]);
        search
    }

    pub fn nearest(&self, query: &[f64], count: usize) -> Vec<usize> {
        self.tree.nearest(&self.points, query, count)
    }

    /// The heights are the `levels`, which the floors follow, plus any `reliefs`.
    pub fn set_heights(&mut self, levels: &[f64], reliefs: &[f64]) {
        let heights = &mut levels.to_vec();
        add_scaled(heights, 1.0, reliefs);
        for (position, &point) in self.tree.order.iter().enumerate() {
            self.heights[position / TILE][position % TILE] = heights[point];
        }
        for (rough, heights) in self.rough.chunks_mut(self.points.dim() + 1).zip(&self.heights) {
            rough[0] = heights.map(|height| height as f32);
        }
        self.largest_height = largest_magnitude(heights);
        let (count, dim) = (self.tree.nodes.len(), self.points.dim());
        let floors = parallel::map(parallel::pieces(count, 128), |nodes| {
            let mut floors = vec![0.0; nodes.len() * (dim + 1)];
            for (node, floor) in nodes.zip(floors.chunks_exact_mut(dim + 1)) {
                unrolled(
                    dim,
                    #[inline(always)]
                    |dim| self.fit_floor(node, levels, &mut floor[..dim + 1]),
                );
            }
            floors
        });
        self.floors = Points::from_flat(count, dim + 1, floors.concat());
    }

    /// Moves a floor of zeros under all the points of a node, tilted by least squares on a sample.
    #[inline(always)]
    fn fit_floor(&self, node: usize, levels: &[f64], floor: &mut [f64]) {
        let (members, dim, tilt) = (self.tree.members(node), floor.len() - 1, &mut floor[1..]);
        if let Sample { centre, gram: Some(gram) } = &self.samples[node] {
            for i in sampled(members) {
                let (rise, point) = (levels[i] - levels[members[0]], &self.points.at(i)[..dim]);
                (0..dim).for_each(|k| tilt[k] += rise * (point[k] - centre[k]));
            }
            solve_cholesky(gram, tilt);
        }
        let (run, mut least) = (&self.tree.nodes[node].run, [f64::INFINITY; TILE]);
        for leaf in run.start / TILE..run.end.div_ceil(TILE) {
            for (least, gap) in least.iter_mut().zip(self.gaps(leaf, tilt)) {
                *least = if gap < *least { gap } else { *least };
            }
        }
        floor[0] = least.into_iter().fold(f64::INFINITY, f64::min);
    }

    /// `height − slope · x` for the points of a leaf.
    #[inline(always)]
    fn gaps(&self, leaf: usize, slope: &[f64]) -> [f64; TILE] {
        let mut gaps = self.heights[leaf];
        for (tile, slope) in self.tiles[leaf * slope.len()..][..slope.len()].iter().zip(slope) {
            for i in 0..TILE {
                gaps[i] -= slope * tile[i];
            }
        }
        gaps
    }

    /// The lowest point against one plane, with its height above the plane, if under `ceiling`.
    fn lowest(&self, slope: &[f64], offset: f64, ceiling: f64) -> Option<(f64, usize)> {
        let mut probe = [Probe { slope, offset, found: Least::new(1, ceiling) }];
        self.search::<1>(&mut probe, |_, _| true);
        probe[0].found.items.first().copied()
    }

    /// The most that any of the planes passes above any point, or 0.
    pub fn worst_violation(&self, offsets: &[f64], slopes: &Points, watch: &Watch) -> Result<f64> {
        let worst = parallel::gather(offsets.len(), 64, watch, |planes| {
            let deepen = |least: f64, j: usize| {
                self.lowest(slopes.at(j), offsets[j], least).map_or(least, |found| found.0)
            };
            Ok(vec![planes.fold(0.0, deepen).abs()])
        })?;
        Ok(worst.into_iter().fold(0.0, f64::max))
    }

    /// Serves up to `LANES` probes in one walk, so that they share each tile while it is in cache.
    /// `wanted(probe, point)` can exclude a point from a probe's findings.
    pub fn search<const LANES: usize>(
        &self,
        probes: &mut [Probe],
        wanted: impl Fn(usize, usize) -> bool,
    ) {
        let mut slopes = vec![[0.0; LANES]; self.points.dim()];
        let (mut offsets, mut bars) = ([0.0; LANES], [f64::NEG_INFINITY; LANES]);
        for (lane, probe) in probes.iter().enumerate() {
            slopes.iter_mut().zip(probe.slope).for_each(|(lanes, &slope)| lanes[lane] = slope);
            (offsets[lane], bars[lane]) = (probe.offset, probe.found.bar());
        }
        let rough_slopes: Vec<[f32; LANES]> =
            slopes.iter().map(|lanes| lanes.map(|slope| slope as f32)).collect();
        let mut rough_offsets = offsets;
        for (offset, probe) in rough_offsets.iter_mut().zip(&*probes) {
            *offset += self.rounding(probe);
        }
        let mut pending = Vec::with_capacity(32);
        pending.push((0, [f64::NEG_INFINITY; LANES]));
        unrolled(
            self.points.dim(),
            #[inline(always)]
            |dim| {
                let (slopes, rough_slopes) = (&slopes[..dim], &rough_slopes[..dim]);
                while let Some((node, bounds)) = pending.pop() {
                    if !(0..LANES).fold(false, |open, lane| open | (bounds[lane] < bars[lane])) {
                        continue;
                    }
                    if let Some([a, b]) = self.tree.nodes[node].children {
                        let a = (a, self.lower_bounds(a, slopes, &offsets));
                        let b = (b, self.lower_bounds(b, slopes, &offsets));
                        pending.extend(if a.1[0] < b.1[0] { [b, a] } else { [a, b] });
                        continue;
                    }
                    let (leaf, width) = (self.tree.nodes[node].run.start / TILE, slopes.len() + 1);
                    let Some(rough) = self.rough.get(leaf * width..(leaf + 1) * width) else {
                        continue;
                    };
                    for (lane, probe) in probes.iter_mut().enumerate() {
                        let slope = rough_slopes.iter().map(|lanes| lanes[lane]);
                        let bar = (bars[lane] + rough_offsets[lane]) as f32;
                        if bounds[lane] < bars[lane] && !is_clear(rough, slope, bar) {
                            self.search_leaf(node, dim, probe, |point| wanted(lane, point));
                            bars[lane] = probe.found.bar();
                        }
                    }
                }
            },
        );
    }

    /// A bound on the error of a point's height above a plane, in single precision.
    fn rounding(&self, probe: &Probe) -> f64 {
        let (low, high) = self.tree.corners(0);
        // The ones cover underflow.
        let term = |k: usize| (1.0 + probe.slope[k].abs()) * (1.0 + high[k].max(-low[k]));
        let size = 1.0 + self.largest_height + (0..low.len()).map(term).sum::<f64>();
        let fits = size < 0.5 * f64::from(f32::MAX);
        if fits { (low.len() + 4) as f64 * f64::from(f32::EPSILON) * size } else { f64::INFINITY }
    }

    #[inline(always)]
    fn lower_bounds<const LANES: usize>(
        &self,
        node: usize,
        slopes: &[[f64; LANES]],
        offsets: &[f64; LANES],
    ) -> [f64; LANES] {
        let ((low, high), dim) = (self.tree.corners(node), slopes.len());
        let (low, high, floor) = (&low[..dim], &high[..dim], &self.floors.at(node)[..dim + 1]);
        let mut bounds = [floor[0]; LANES];
        for (((slopes, tilt), low), high) in slopes.iter().zip(&floor[1..]).zip(low).zip(high) {
            for lane in 0..LANES {
                let (a, b) = ((tilt - slopes[lane]) * low, (tilt - slopes[lane]) * high);
                bounds[lane] += if a < b { a } else { b };
            }
        }
        add_scaled(&mut bounds, -1.0, offsets);
        bounds
    }

    #[inline(always)]
    fn search_leaf(
        &self,
        node: usize,
        dim: usize,
        probe: &mut Probe,
        wanted: impl Fn(usize) -> bool,
    ) {
        let gaps = self.gaps(self.tree.nodes[node].run.start / TILE, &probe.slope[..dim]);
        let bar = probe.found.bar() + probe.offset;
        let mut under = (0..TILE).fold(0, |flags, i| flags | u64::from(gaps[i] < bar) << i);
        while under != 0 {
            let i = under.trailing_zeros() as usize;
            let (point, height) = (self.tree.members(node)[i], gaps[i] - probe.offset);
            if height < probe.found.bar() && wanted(point) {
                probe.found.offer(height, point);
            }
            under &= under - 1;
        }
    }
}

/// Whether every point of a rough leaf has `height − slope · x` above `bar`.
#[inline(always)]
fn is_clear(leaf: &[[f32; TILE]], slope: impl Iterator<Item = f32>, bar: f32) -> bool {
    let mut gaps = leaf[0];
    for (tile, slope) in leaf[1..].iter().zip(slope) {
        for i in 0..TILE {
            gaps[i] -= slope * tile[i];
        }
    }
    gaps.iter().fold(true, |clear, &gap| clear & (gap > bar))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::vector::dot;

    #[test]
    fn a_dent_too_slight_for_single_precision_is_found_at_any_magnitude() {
        for (across, up) in [(1.0, 1.0), (1e-50, 1e-50), (1e-50, 1.0), (1e50, 1.0), (1.0, 1e50)] {
            let points = Points::from_fn(200, 3, |i, k| across * ((i * i + k) as f64).sin());
            let slope = [0.3, -0.7, 1.1].map(|entry| entry * up / across);
            for dent in 0..points.count() {
                let height = |i: usize| {
                    dot(&slope, points.at(i)) + up * if i == dent { -1e-11 } else { 0.0 }
                };
                let heights: Vec<f64> = (0..points.count()).map(height).collect();
                let found =
                    HullSearch::new(points.clone(), &heights).lowest(&slope, 0.0, -1e-12 * up);
                assert_eq!(found.map(|found| found.1), Some(dent));
            }
        }
    }
}
