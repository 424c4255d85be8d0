//! The slopes to report: at each point, the subgradient of least norm.
//!
//! The fitted values are unique but the slopes are not, and an interior-point method leaves huge
//! ones on the hull. The least-norm choice makes predictions depend on the data alone.

use super::engine::{Model, Solution};
use super::hull_search::{HullSearch, Probe};
use crate::numeric::kd_tree::Least;
use crate::numeric::points::{Points, ascending};
use crate::numeric::vector::{add_scaled, dot, largest_magnitude, scale, squared_distance};
use crate::qp::{Halfspaces, Projection};
use crate::runtime::parallel;
use crate::{Error, Result, Watch};

/// Slopes that differ by less than this share are the same plane's, up to the solver's error.
const SAME_SLOPE: f64 = 1e-6;
/// How many recent distinct planes a plane is compared with when merging.
const MERGE_WINDOW: usize = 16;

pub struct Subgradients<'a> {
    model: &'a Model,
    solution: &'a Solution,
    heights: Vec<f64>,
    search: HullSearch,
    /// The norm is that of `metric ∘ slope`.
    metric: Vec<f64>,
    /// How much further than the solver's slope a plane may pass above a point.
    margin: f64,
}

/// Planes `offset + slope · x` in standard units, and the one that serves each point.
pub struct Merged {
    pub offsets: Vec<f64>,
    pub slopes: Points,
    pub plane_of_point: Vec<usize>,
}

impl<'a> Subgradients<'a> {
    pub fn new(model: &'a Model, solution: &'a Solution, metric: Vec<f64>, margin: f64) -> Self {
        let heights = model.support_heights(&solution.values);
        let search = HullSearch::new(model.points.clone(), &heights);
        Self { model, solution, heights, search, metric, margin }
    }

    pub fn least_norm(&self, watch: &Watch) -> Result<Points> {
        let slopes = parallel::gather(self.model.planes(), 32, watch, |planes| {
            let mut slopes = Vec::new();
            for plane in planes {
                let mut slope = match self.shortest(plane, watch) {
                    // The solver's own slope is a subgradient too, only a longer one.
                    Err(Error::Infeasible | Error::Numerical(_)) => {
                        self.solution.slopes.at(plane).to_vec()
                    }
                    outcome => outcome?,
                };
                self.enforce_bounds(&mut slope);
                slopes.extend(slope);
            }
            Ok(slopes)
        })?;
        Ok(Points::from_flat(self.model.planes(), self.model.dim(), slopes))
    }

    /// Solves one plane's small program, adding the points that it passes above as they turn up.
    fn shortest(&self, plane: usize, watch: &Watch) -> Result<Vec<f64>> {
        let (model, dim) = (self.model, self.model.dim());
        let (own, height) = (model.points.at(plane), self.solution.values[plane]);
        let mut halfspaces = Halfspaces::new(dim, usize::from(model.through_origin));
        if model.through_origin {
            let reached = dot(own, self.solution.slopes.at(plane));
            halfspaces.push((0..dim).map(|k| own[k] / self.metric[k]), reached);
        }
        for &(axis, sign) in &model.signs {
            halfspaces.push((0..dim).map(|k| if k == axis { sign } else { 0.0 }), 0.0);
        }
        let mut projection = Projection::new(vec![0.0; dim]);
        let mut included = vec![plane];
        // Each entry is a pair's slope part: `normal · slope ≥ bound`.
        let mut pairs: Vec<(Vec<f64>, f64)> = Vec::new();
        let mut fresh: Vec<usize> =
            self.solution.pairs.get(plane).into_iter().flatten().map(|pair| pair.0).collect();
        loop {
            for point in fresh {
                let normal: Vec<f64> = own
                    .iter()
                    .zip(model.points.at(point))
                    .map(|(own, other)| own - other)
                    .collect();
                let reached = dot(&normal, self.solution.slopes.at(plane));
                let bound = (height - self.heights[point]).min(reached) - self.margin;
                halfspaces.push(
                    normal.iter().zip(&self.metric).map(|(entry, metric)| entry / metric),
                    bound,
                );
                pairs.push((normal, bound));
                included.push(point);
            }
            included.sort_unstable();
            projection.solve(&halfspaces, watch)?;
            let slope: Vec<f64> = projection
                .point()
                .iter()
                .zip(&self.metric)
                .map(|(entry, metric)| entry / metric)
                .collect();
            let found = Least::new(dim + 2, -self.margin);
            let mut probe = [Probe { slope: &slope, offset: height - dot(&slope, own), found }];
            // A large facet can hold thousands of points that the solver's plane passes above too.
            // Their bounds allow for that, so only those where this plane is higher still count.
            let mut excess = slope.clone();
            add_scaled(&mut excess, -1.0, self.solution.slopes.at(plane));
            let allowed = dot(&excess, own) + self.margin;
            self.search.search::<1>(&mut probe, |_, point| {
                dot(&excess, model.points.at(point)) > allowed
                    && included.binary_search(&point).is_err()
            });
            fresh = probe[0].found.items.iter().map(|item| item.1).collect();
            if fresh.is_empty() {
                let holds = pairs
                    .iter()
                    .all(|(normal, bound)| dot(normal, &slope) >= bound - 10.0 * self.margin);
                return if holds { Ok(slope) } else { Err(Error::Infeasible) };
            }
        }
    }

    /// Removes the rounding by which a slope breaks its signs or its ball.
    fn enforce_bounds(&self, slope: &mut [f64]) {
        for &(axis, sign) in &self.model.signs {
            slope[axis] = sign * (sign * slope[axis]).max(0.0);
        }
        if let Some(radii) = &self.model.ball {
            let length = slope.iter().zip(radii).map(|(s, m)| (s * m).powi(2)).sum::<f64>().sqrt();
            scale(slope, 1.0 / length.max(1.0));
        }
    }

    /// Lets one plane serve all the points whose planes coincide with it, to within `allowance`.
    pub fn merge(&self, slopes: &Points, allowance: f64) -> Merged {
        let (model, count) = (self.model, slopes.count());
        let mixture: Vec<f64> =
            (0..slopes.dim()).map(|k| 1.0 / (k as f64 + std::f64::consts::E)).collect();
        let (mut kept, mut offsets) = (Vec::<usize>::new(), Vec::<f64>::new());
        let mut plane_of_point = vec![0; count];
        for point in ascending((0..count).map(|j| dot(slopes.at(j), &mixture))) {
            let (slope, own) = (slopes.at(point), model.points.at(point));
            let radius = SAME_SLOPE * (1.0 + largest_magnitude(slope));
            let serves = |&plane: &usize| {
                let other = slopes.at(kept[plane]);
                squared_distance(slope, other) <= radius * radius
                    && (offsets[plane] + dot(other, own) - self.heights[point]).abs() <= allowance
            };
            let same = (0..kept.len()).rev().take(MERGE_WINDOW).find(serves);
            plane_of_point[point] = same.unwrap_or(kept.len());
            if same.is_none() {
                kept.push(point);
                offsets.push(if model.through_origin {
                    0.0
                } else {
                    self.heights[point] - dot(slope, own)
                });
            }
        }
        Merged { offsets, slopes: slopes.select(&kept), plane_of_point }
    }

    /// The most that any plane passes above any point, or misses a point that it serves.
    pub fn violation(&self, merged: &Merged, watch: &Watch) -> Result<f64> {
        let above = self.search.worst_violation(&merged.offsets, &merged.slopes, watch)?;
        let miss = |(point, &plane): (usize, &usize)| {
            self.heights[point]
                - merged.offsets[plane]
                - dot(merged.slopes.at(plane), self.model.points.at(point))
        };
        Ok(merged.plane_of_point.iter().enumerate().map(miss).fold(above, f64::max))
    }
}
