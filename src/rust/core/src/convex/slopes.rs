//! The slopes to report: at each point, the subgradient of least norm.
//!
//! The fitted values are unique but the slopes are not, and an interior-point method leaves huge
//! ones on the hull. The least-norm choice makes predictions depend on the data alone.
//!
//! The choice is among the slopes that meet the fixed rows and cost no more lasso than the solver's.
//! Under a ridge the norm is the ridge's own, so the choice never raises the objective.

use super::engine::{Model, Solution};
use super::hull_search::{HullSearch, Probe};
use super::unobserved::{self, Unobserved};
use super::{Sense, SlopeRow};
use crate::numeric::kd_tree::Least;
use crate::numeric::points::{Points, ascending};
use crate::numeric::vector::{
    add_scaled, dot, largest_magnitude, positive_or_one, scale, squared_distance,
};
use crate::qp::Projection;
use crate::runtime::parallel;
use crate::{Error, Result, Watch};

/// Slopes that differ by less than this share are the same plane's, up to the solver's error.
const SAME_SLOPE: f64 = 1e-6;
/// How many recent distinct planes a plane is compared with when merging.
const MERGE_WINDOW: usize = 16;
/// A coordinate this near its sign bound is put on it, if the plane can bear that.
const NEARLY_ZERO: f64 = 1e-6;
/// How much longer that may make the slope.
const MOST_GROWTH: f64 = 10.0 * NEARLY_ZERO;
/// How many margins it may cost to do so. With the solver's own error, that is 0.7 of the tolerance.
const ZEROING: f64 = 90.0;

pub struct Subgradients<'a> {
    model: &'a Model,
    solution: &'a Solution,
    /// What the planes must stay under at each point.
    heights: Vec<f64>,
    search: HullSearch,
    unobserved: Vec<Unobserved>,
    /// The width of the points and the origin along each axis.
    extents: Vec<f64>,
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
    /// The value that each point's plane should have there.
    levels: Vec<f64>,
}

fn weighted_norm(slope: &[f64], weights: impl Iterator<Item = f64>) -> f64 {
    slope.iter().zip(weights).map(|(entry, weight)| (entry * weight).powi(2)).sum::<f64>().sqrt()
}

impl<'a> Subgradients<'a> {
    pub fn new(model: &'a Model, solution: &'a Solution, metric: Vec<f64>, margin: f64) -> Self {
        let mut heights = model.support_heights(&solution.values);
        let unobserved = unobserved::find(model, &solution.values);
        unobserved.iter().for_each(|point| heights[point.plane] = point.ceiling);
        let search = HullSearch::new(model.points.clone(), &heights);
        let extent = |k: usize| {
            let places = model.points.column(k).chain(model.origin.iter().map(|row| row.point[k]));
            places.clone().fold(f64::MIN, f64::max) - places.fold(f64::MAX, f64::min)
        };
        let extents = (0..model.dim()).map(extent).collect();
        Self { model, solution, heights, search, unobserved, extents, metric, margin }
    }

    pub fn least_norm(&self, watch: &Watch) -> Result<Points> {
        let slopes = parallel::gather(self.model.planes(), 32, watch, |planes| {
            let (mut slopes, flat) = (Vec::new(), vec![0.0; self.model.dim()]);
            for plane in planes {
                // The solver's own slope is a subgradient too, only a longer one.
                let mut slope = self
                    .nearest(plane, &flat, &[], self.margin, watch)?
                    .unwrap_or_else(|| self.solution.slopes.at(plane).to_vec());
                self.make_zeros_exact(plane, &mut slope, watch)?;
                self.enforce_bounds(&mut slope);
                slopes.extend(slope);
            }
            Ok(slopes)
        })?;
        Ok(Points::from_flat(self.model.planes(), self.model.dim(), slopes))
    }

    /// Errors in the values leave a slope just off the sign bounds that it belongs on.
    fn make_zeros_exact(&self, plane: usize, slope: &mut Vec<f64>, watch: &Watch) -> Result<()> {
        let signed = self.model.signs.iter().map(|sign| sign.0);
        let mut small: Vec<usize> =
            signed.clone().filter(|&k| slope[k].abs() <= NEARLY_ZERO).collect();
        let effect = |slope: &[f64], k: usize| slope[k].abs() * self.extents[k].max(1.0);
        small.sort_by(|&a, &b| effect(slope, a).total_cmp(&effect(slope, b)));
        let allowance = ZEROING * self.margin;
        while small.iter().map(|&k| effect(slope, k)).sum::<f64>() > allowance {
            // The shortest such slope would spend the allowance on making other coordinates tiny.
            let pinned = self.nearest(plane, slope, &small, allowance, watch)?;
            // The other coordinates may have grown out of the ball, and would be cut back.
            let cut = |slope: &[f64]| (1.0 - self.share_in_ball(slope)) * largest_magnitude(slope);
            // Beside an outlier a tiny coordinate does real work, which the others must not take over.
            let is_as_good = |pinned: &Vec<f64>| {
                cut(pinned) <= cut(slope) + self.margin
                    && self.length(pinned) <= self.length(slope) + MOST_GROWTH
            };
            if let Some(pinned) = pinned.filter(is_as_good) {
                *slope = pinned;
                // That may have brought other coordinates within a few margins of their bounds.
                let is_slight = |&k: &usize| effect(slope, k) <= 0.1 * ZEROING * self.margin;
                small.extend(signed.filter(is_slight));
                break;
            }
            small.pop();
        }
        small.into_iter().for_each(|k| slope[k] = 0.0);
        Ok(())
    }

    /// A slope's norm, in the units of the coordinate that counts least.
    fn length(&self, slope: &[f64]) -> f64 {
        let least = self.metric.iter().copied().fold(f64::INFINITY, f64::min);
        weighted_norm(slope, self.metric.iter().map(|metric| metric / least))
    }

    /// A plane's rows other than pairs, with the coordinates in `zeros` held at 0. Each is eased as
    /// far as the solver's slope needs.
    fn fixed_rows(&self, plane: usize, zeros: &[usize]) -> Vec<SlopeRow> {
        let (model, solved) = (self.model, self.solution.slopes.at(plane));
        let mut rows = model.slope_rows.clone();
        if let Some(origin) = &model.origin {
            let mut normal = origin.point.clone();
            add_scaled(&mut normal, -1.0, model.points.at(plane));
            let bound = origin.height - self.solution.values[plane];
            rows.push(SlopeRow { normal, sense: origin.sense, bound });
        }
        if let Some(cost) = &model.cost {
            let mut normal = cost.linear.clone();
            scale(&mut normal, 1.0 / positive_or_one(largest_magnitude(&cost.linear)));
            let bound =
                normal.iter().zip(solved).map(|(cost, slope)| (cost * slope).abs()).sum::<f64>();
            // What some coordinates lose by being zero, the others may have to make up. The least
            // norm spends all that it is given, so this must be within the tolerance.
            let bound = bound + if zeros.is_empty() { 0.0 } else { ZEROING * self.margin };
            rows.push(SlopeRow { normal, sense: Sense::AtMost, bound });
        }
        for row in &mut rows {
            let excess = row.excess(solved);
            row.bound += match row.sense {
                Sense::Equal => excess,
                sense => -sense.sign() * (sense.violation(excess).max(0.0) + self.margin),
            };
        }
        for &(axis, sign) in &model.signs {
            let normal = (0..model.dim()).map(|k| if k == axis { sign } else { 0.0 }).collect();
            let sense = if zeros.contains(&axis) { Sense::Equal } else { Sense::AtLeast };
            rows.push(SlopeRow { normal, sense, bound: 0.0 });
        }
        rows
    }

    /// The plane's slope nearest to `target`, adding the points that it passes above as they turn up.
    /// There is no answer if rounding defeats it, or if the plane cannot have those `zeros`.
    fn nearest(
        &self,
        plane: usize,
        target: &[f64],
        zeros: &[usize],
        margin: f64,
        watch: &Watch,
    ) -> Result<Option<Vec<f64>>> {
        let (model, dim) = (self.model, self.model.dim());
        let (own, height) = (model.points.at(plane), self.solution.values[plane]);
        let fixed = self.fixed_rows(plane, zeros);
        let mut halfspaces = SlopeRow::halfspaces(&fixed, &self.metric);
        let mut projection =
            Projection::new(target.iter().zip(&self.metric).map(|(t, m)| t * m).collect());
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
                let bound = (height - self.heights[point]).min(reached) - margin;
                halfspaces.push(
                    normal.iter().zip(&self.metric).map(|(entry, metric)| entry / metric),
                    bound,
                );
                pairs.push((normal, bound));
                included.push(point);
            }
            included.sort_unstable();
            match projection.solve(&halfspaces, watch) {
                Err(Error::Infeasible | Error::Numerical(_)) => return Ok(None),
                outcome => outcome?,
            }
            let slope: Vec<f64> = projection
                .point()
                .iter()
                .zip(&self.metric)
                .map(|(entry, metric)| entry / metric)
                .collect();
            // Inside a facet the solver's slope is the only one. Searching on would cost a pass over
            // the facet, at a margin near rounding.
            let solved = self.solution.slopes.at(plane);
            let is_same = |k: usize| (slope[k] - solved[k]).abs() * self.extents[k] <= SAME_SLOPE;
            if zeros.is_empty() && (0..dim).all(is_same) {
                return Ok(Some(solved.to_vec()));
            }
            let found = Least::new(dim + 2, -margin);
            let mut probe = [Probe { slope: &slope, offset: height - dot(&slope, own), found }];
            // A large facet can hold thousands of points that the solver's plane passes above too.
            // Their bounds allow for that, so only those where this plane is higher still count.
            let mut excess = slope.clone();
            add_scaled(&mut excess, -1.0, solved);
            let allowed = dot(&excess, own) + margin;
            self.search.search::<1>(&mut probe, |_, point| {
                dot(&excess, model.points.at(point)) > allowed
                    && included.binary_search(&point).is_err()
            });
            fresh = probe[0].found.items.iter().map(|item| item.1).collect();
            if fresh.is_empty() {
                let misses = pairs.iter().map(|(normal, bound)| bound - dot(normal, &slope));
                let holds = misses
                    .chain(fixed.iter().map(|row| row.sense.violation(row.excess(&slope))))
                    .all(|miss| miss <= 10.0 * self.margin);
                return Ok(holds.then_some(slope));
            }
        }
    }

    /// Removes the rounding by which a slope breaks its signs or its ball.
    fn enforce_bounds(&self, slope: &mut [f64]) {
        for &(axis, sign) in &self.model.signs {
            slope[axis] = sign * (sign * slope[axis]).max(0.0);
        }
        let share = self.share_in_ball(slope);
        scale(slope, share);
    }

    /// The most of a slope, up to all of it, that the Lipschitz bound allows.
    fn share_in_ball(&self, slope: &[f64]) -> f64 {
        1.0 / weighted_norm(slope, self.model.ball.iter().flatten().copied()).max(1.0)
    }

    /// Lets one plane serve all the points whose planes coincide with it, to within `allowance`.
    pub fn merge(&self, mut slopes: Points, allowance: f64, watch: &Watch) -> Result<Merged> {
        let (model, count) = (self.model, slopes.count());
        let mut levels = self.solution.values[..count].to_vec();
        unobserved::settle(&self.unobserved, &model.points, &mut levels, &mut slopes, watch)?;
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
                    && (offsets[plane] + dot(other, own) - levels[point]).abs() <= allowance
                    && model.signs.iter().all(|&(k, _)| slope[k] != 0.0 || other[k] == 0.0)
            };
            let same = (0..kept.len()).rev().take(MERGE_WINDOW).find(serves);
            plane_of_point[point] = same.unwrap_or(kept.len());
            if same.is_none() {
                kept.push(point);
                offsets.push(self.offset(levels[point] - dot(slope, own), slope));
            }
        }
        Ok(Merged { offsets, slopes: slopes.select(&kept), plane_of_point, levels })
    }

    /// Removes the solver's error from an offset, so that the origin's row holds exactly.
    fn offset(&self, offset: f64, slope: &[f64]) -> f64 {
        let Some(origin) = &self.model.origin else { return offset };
        let limit = origin.height - dot(slope, &origin.point);
        // Adding zero turns a negative zero into a plain one.
        if origin.sense.violation(offset - limit) >= 0.0 { limit + 0.0 } else { offset }
    }

    /// The most that any plane passes above any point, misses a point that it serves, or breaks a
    /// row on its slope; or that a value breaks its bound.
    pub fn violation(&self, merged: &Merged, watch: &Watch) -> Result<f64> {
        let model = self.model;
        let above = self.search.worst_violation(&merged.offsets, &merged.slopes, watch)?;
        let miss = |(point, &plane): (usize, &usize)| {
            let (slope, own) = (merged.slopes.at(plane), model.points.at(point));
            // A very steep plane rounds again in the user's units.
            let size: f64 = slope.iter().zip(own).map(|(slope, x)| (slope * x).abs()).sum();
            (merged.levels[point] - merged.offsets[plane] - dot(slope, own))
                .max(0.25 * f64::EPSILON * size)
        };
        let on_slopes = model.slope_rows.iter().flat_map(|row| {
            (0..merged.offsets.len()).map(|j| row.sense.violation(row.excess(merged.slopes.at(j))))
        });
        let on_values = (model.bounds.iter())
            .map(|bound| bound.violation(&self.solution.values, model.observations.logarithmic));
        let misses = merged.plane_of_point.iter().enumerate().map(miss);
        Ok(misses.chain(on_slopes).chain(on_values).fold(above, f64::max))
    }
}
