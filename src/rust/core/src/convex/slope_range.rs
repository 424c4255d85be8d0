//! The least and the greatest of each slope, over all the planes that support a fit at a point.
//!
//! Each end is a linear program in the change from one supporting slope. It is solved by proximal
//! steps, and takes in the points that its plane passes above as they turn up.

use faer::MatRef;

use super::disposal::ground_points;
use super::envelope::Known;
use super::hull_search::{HullSearch, Probe};
use super::{Sense, SlopeRow};
use crate::numeric::kd_tree::Least;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, centre_and_spread, dot, largest_magnitude, norm};
use crate::qp::{Halfspaces, Projection};
use crate::runtime::parallel;
use crate::{Result, Watch};

// These are in standard units.
/// The room that each point's constraint is given, since many of them meet in one vertex.
const MARGIN: f64 = 1e-10;
/// A plane may pass this far above a point unnoticed, as a converged fit's own planes may.
const UNNOTICED: f64 = 2e-8;
/// A slope that can change by this much, or by this many times its own size, has no limit.
const UNLIMITED: f64 = 1e6;
/// The proximal steps' lengths.
const STEPS: [f64; 9] = [1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];
/// The share by which tangent cuts may leave a slope outside the Lipschitz ball. Its root is the
/// error in a range that only touches the ball.
const OUTSIDE_THE_BALL: f64 = 1e-9;
/// In one proximal step. Rounding can keep a very small ball from ever being reached.
const MOST_ROUNDS: usize = 500;

/// Points on a fitted function, each with the slope of one plane that supports it there.
#[derive(Debug, Clone, Copy)]
pub struct Tangents<'a> {
    /// A row for each point.
    pub x: MatRef<'a, f64>,
    /// The function's values.
    pub values: &'a [f64],
    /// A row for each point.
    pub slopes: MatRef<'a, f64>,
}

/// The fit as a convex function in standard units.
struct Standard {
    points: Points,
    heights: Vec<f64>,
    search: HullSearch,
    /// What each slope is multiplied by to measure it against the Lipschitz bound.
    radii: Vec<f64>,
}

/// The programs at one point. Their unknown is the change from `slope`.
struct Programs<'a> {
    fit: &'a Standard,
    own: Vec<f64>,
    height: f64,
    slope: Vec<f64>,
    halfspaces: Halfspaces,
    included: Vec<usize>,
}

/// For each tangent, the lower ends of its slopes and then the upper ones. Some may be infinite.
pub fn slope_range(known: &Known, tangents: Tangents, watch: &Watch) -> Result<Points> {
    let Known { x, values, weights, shape } = known;
    let (count, dim) = x.shape();
    let ground = ground_points(*x, weights, shape, watch)?;
    let (centre, spread): (Vec<f64>, Vec<f64>) =
        (0..dim).map(|k| centre_and_spread((0..count).map(|i| x[(i, k)]))).unzip();
    let (level, mut unit) = centre_and_spread(values.iter().copied());
    // Values that barely vary are no measure of the slopes that the ground or a fixed row allows.
    unit = unit.max(if shape.has_free_level() { 0.0 } else { level.abs() });
    for row in &shape.slope_rows {
        let normal: Vec<f64> = row.normal.iter().zip(&spread).map(|(n, s)| n / s).collect();
        unit = unit.max(row.sense.violation(-row.bound) / norm(&normal));
    }
    let factor = shape.curvature.sign() * unit;
    let place = |x: f64, k: usize| (x - centre[k]) / spread[k];
    let points = Points::from_fn(count + ground.count(), dim, |i, k| {
        place(if i < count { x[(i, k)] } else { ground.at(i - count)[k] }, k)
    });
    let heights: Vec<f64> =
        (0..points.count()).map(|i| (values.get(i).unwrap_or(&0.0) - level) / factor).collect();
    let fit = Standard {
        search: HullSearch::new(points.clone(), &heights),
        points,
        heights,
        radii: (0..dim).map(|k| unit / spread[k] * shape.scales[k] / shape.lipschitz).collect(),
    };

    let ends = parallel::gather(tangents.values.len(), 16, watch, |rows| {
        watch.report(rows.start as f64 / tangents.values.len() as f64);
        let mut ends = Vec::new();
        for i in rows {
            let (value, given) = (tangents.values[i], |k: usize| tangents.slopes[(i, k)]);
            // Each fixed row is stated in the user's units, by its excess at the given slope.
            let fixed_row = |normal: &dyn Fn(usize) -> f64, sense: Sense, excess: f64| SlopeRow {
                normal: (0..dim).map(|k| normal(k) * (factor / spread[k])).collect(),
                sense,
                bound: sense.sign() * sense.violation(excess).min(0.0),
            };
            let sign = shape.curvature.sign();
            let signs = (0..dim).filter(|&k| shape.slope_sign(k) != 0.0).map(|k| {
                let way = shape.directions[k].sign();
                fixed_row(&|j| way * f64::from(j == k), Sense::AtLeast, way * given(k))
            });
            let slope: Vec<f64> = (0..dim).map(given).collect();
            let on_slopes = (shape.slope_rows.iter())
                .map(|row| fixed_row(&|k| row.normal[k], row.sense, row.excess(&slope)));
            let origin = shape.returns.sense().map(|sense| {
                let intercept =
                    value - (0..dim).map(|k| given(k) * tangents.x[(i, k)]).sum::<f64>();
                fixed_row(&|k| -sign * tangents.x[(i, k)], sense, sign * intercept)
            });
            let fixed: Vec<SlopeRow> = signs.chain(on_slopes).chain(origin).collect();
            let mut programs = Programs {
                fit: &fit,
                own: (0..dim).map(|k| place(tangents.x[(i, k)], k)).collect(),
                height: (value - level) / factor,
                slope: (0..dim).map(|k| given(k) * (spread[k] / factor)).collect(),
                halfspaces: SlopeRow::halfspaces(&fixed, &vec![1.0; dim]),
                included: Vec::new(),
            };
            for side in [-1.0, 1.0] {
                for (k, spread) in spread.iter().enumerate() {
                    let reach = programs.reach(k, side * sign, watch)? * (unit / spread);
                    let is_on_bound = side * shape.directions[k].sign() < 0.0
                        && reach >= given(k).abs() - MARGIN * (unit / spread);
                    let limit = shape.lipschitz / shape.scales[k];
                    let end = (given(k) + side * reach).max(-limit).min(limit);
                    ends.push(if is_on_bound { 0.0 } else { end });
                }
            }
        }
        Ok(ends)
    })?;
    Ok(Points::from_flat(tangents.values.len(), 2 * dim, ends))
}

impl Programs<'_> {
    /// How far coordinate `k` can move in the direction `way`.
    fn reach(&mut self, k: usize, way: f64, watch: &Watch) -> Result<f64> {
        if self.fit.radii[k].is_infinite() {
            return Ok(0.0);
        }
        let mut change = vec![0.0; self.slope.len()];
        let mut projection = Projection::new(change.clone());
        let size = largest_magnitude(&self.slope).max(1.0);
        for (turn, step) in STEPS.map(|step| step * size).into_iter().enumerate() {
            let before = way * change[k];
            change[k] += way * step;
            projection.retarget(&change);
            for _ in 0..MOST_ROUNDS {
                watch.check()?;
                projection.solve(&self.halfspaces, watch)?;
                if !self.cut_off(projection.point()) {
                    break;
                }
            }
            change.copy_from_slice(projection.point());
            if way * change[k] > UNLIMITED * size {
                break;
            }
            if turn > 0 && way * change[k] - before <= 1e-11 * step {
                return Ok((way * change[k]).max(0.0));
            }
        }
        Ok(f64::INFINITY)
    }

    /// Adds constraints that a change breaks, and returns whether there were any.
    fn cut_off(&mut self, change: &[f64]) -> bool {
        let Standard { points, heights, search, radii } = self.fit;
        let mut slope = self.slope.clone();
        add_scaled(&mut slope, 1.0, change);
        let found = Least::new(slope.len() + 2, -UNNOTICED - 1e-13 * largest_magnitude(&slope));
        let offset = self.height - dot(&slope, &self.own);
        let mut probe = [Probe { slope: &slope, offset, found }];
        search.search::<1>(&mut probe, |_, point| !self.included.contains(&point));
        for &(_, point) in &probe[0].found.items {
            let mut normal = self.own.clone();
            add_scaled(&mut normal, -1.0, points.at(point));
            let slack = heights[point] - self.height + dot(&normal, &self.slope);
            self.halfspaces.push(normal, -slack.max(0.0) - MARGIN);
            self.included.push(point);
        }
        if !probe[0].found.items.is_empty() {
            return true;
        }
        let scaled: Vec<f64> =
            slope.iter().zip(radii).map(|(slope, radius)| slope * radius).collect();
        let length = norm(&scaled);
        if length <= 1.0 + OUTSIDE_THE_BALL {
            return false;
        }
        let normal: Vec<f64> =
            scaled.iter().zip(radii).map(|(s, radius)| -s * radius / length).collect();
        let slack = 1.0 + dot(&normal, &self.slope);
        self.halfspaces.push(normal, -slack.max(0.0) - MARGIN);
        true
    }
}
