//! Finds the highest of many planes at each of many points.
//!
//! The points go in a k-d tree. Going down it, each box drops the planes that lie, all through the
//! box, under the plane that is highest at its centre. Few are left by the leaves.

use crate::numeric::kd_tree::KdTree;
use crate::numeric::points::Points;
use crate::numeric::vector::{dot, vectorised};
use crate::runtime::parallel;
use crate::{Result, Watch};

const LEAF: usize = 32;
/// A box with fewer points than this is not worth another thread, or a look at the watch.
const SMALL: usize = 1024;

struct Locator<'a> {
    heights: &'a [f64],
    slopes: &'a Points,
    points: &'a Points,
    tree: KdTree,
    tie: f64,
    watch: &'a Watch<'a>,
}

/// For each point `x`, the `j` with the greatest `heights[j] + slopes[j] · x`. Of those within
/// `tie` of the greatest, it takes the first in `preference`, which lists all planes.
pub fn highest_planes(
    heights: &[f64],
    slopes: &Points,
    points: &Points,
    preference: &[usize],
    tie: f64,
    watch: &Watch,
) -> Result<Vec<usize>> {
    let locator = Locator { heights, slopes, points, tree: KdTree::new(points, LEAF), tie, watch };
    let (mut found, mut planes) = (vec![0; points.count()], vec![0; points.count()]);
    if points.count() > 0 {
        locator.descend(0, preference, &mut found)?;
    }
    locator.tree.order.iter().zip(found).for_each(|(&point, plane)| planes[point] = plane);
    Ok(planes)
}

impl Locator<'_> {
    /// Fills `found` for the points of a node, in the tree's order.
    fn descend(&self, node: usize, planes: &[usize], found: &mut [usize]) -> Result<()> {
        if found.len().max(planes.len()) >= SMALL {
            self.watch.check()?;
        }
        let Some([lower, upper]) = self.tree.nodes[node].children else {
            vectorised(
                #[inline(always)]
                || self.compare_all(node, planes, found),
            );
            return Ok(());
        };
        let planes = vectorised(
            #[inline(always)]
            || self.contenders(node, planes),
        );
        let is_large = found.len() >= SMALL;
        let (first, second) = found.split_at_mut(self.tree.members(lower).len());
        let (mut first, mut second) =
            (|| self.descend(lower, &planes, first), || self.descend(upper, &planes, second));
        let outcomes = if is_large { parallel::join(first, second) } else { (first(), second()) };
        outcomes.0.and(outcomes.1)
    }

    #[inline(always)]
    fn contenders(&self, node: usize, planes: &[usize]) -> Vec<usize> {
        let (low, high) = self.tree.corners(node);
        let (centre, reach): (Vec<f64>, Vec<f64>) = low
            .iter()
            .zip(high)
            .map(|(low, high)| (0.5 * (low + high), 0.5 * (high - low)))
            .unzip();
        let at_centre: Vec<f64> =
            planes.iter().map(|&j| self.heights[j] + dot(self.slopes.at(j), &centre)).collect();
        let best = (0..planes.len())
            .fold(0, |best, k| if at_centre[k] > at_centre[best] { k } else { best });
        let leader = self.slopes.at(planes[best]);
        let may_lead = |&k: &usize| {
            let gains = self
                .slopes
                .at(planes[k])
                .iter()
                .zip(leader)
                .zip(&reach)
                .map(|((slope, leader), reach)| (slope - leader).abs() * reach);
            k == best || at_centre[k] + gains.sum::<f64>() + self.tie > at_centre[best]
        };
        (0..planes.len()).filter(may_lead).map(|k| planes[k]).collect()
    }

    #[inline(always)]
    fn compare_all(&self, node: usize, planes: &[usize], found: &mut [usize]) {
        let mut tile = vec![[0.0; LEAF]; self.points.dim()];
        for (lane, &point) in self.tree.members(node).iter().enumerate() {
            tile.iter_mut().zip(self.points.at(point)).for_each(|(lanes, &x)| lanes[lane] = x);
        }
        let (mut highest, mut leaders) = ([f64::NEG_INFINITY; LEAF], [0; LEAF]);
        for &plane in planes {
            let values = self.values(plane, &tile);
            for lane in 0..LEAF {
                let leads = values[lane] > highest[lane];
                leaders[lane] = if leads { plane } else { leaders[lane] };
                highest[lane] = if leads { values[lane] } else { highest[lane] };
            }
        }
        for &plane in planes.iter().rev().filter(|_| self.tie > 0.0) {
            let values = self.values(plane, &tile);
            for lane in 0..LEAF {
                let ties = values[lane] + self.tie >= highest[lane];
                leaders[lane] = if ties { plane } else { leaders[lane] };
            }
        }
        found.copy_from_slice(&leaders[..found.len()]);
    }

    #[inline(always)]
    fn values(&self, plane: usize, tile: &[[f64; LEAF]]) -> [f64; LEAF] {
        let mut values = [self.heights[plane]; LEAF];
        for (lanes, slope) in tile.iter().zip(self.slopes.at(plane)) {
            for lane in 0..LEAF {
                values[lane] += slope * lanes[lane];
            }
        }
        values
    }
}
