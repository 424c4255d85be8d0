//! A run of planes with their slopes and their share of the working set: the unit of parallel work.

use std::ops::Range;

use super::ball::Ball;
use super::model::Model;
use super::orthant::PrimalDual;
use crate::convex::Sense;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, dot, norm, unrolled};

#[derive(Clone)]
pub struct Block {
    pub planes: Range<usize>,
    pub slopes: Points,
    /// Where each plane's rows start, and where the last ends.
    pub starts: Vec<usize>,
    /// The value that each row bounds its plane by. After the fixed rows, a plane's supports are in
    /// ascending order. A row on the slope alone names the plane's own value, which cancels.
    pub supports: Vec<u32>,
    pub rows: PrimalDual,
    pub balls: Vec<Ball>,
    /// Each row's slack less its definition.
    pub residual: Vec<f64>,
    /// The error in each slope's stationarity condition.
    pub slope_residual: Points,
    /// Each slope's ridge, per unit of `μ`. It moves with the `μ` that a step aims at, as a barrier
    /// would, so that a loose slope stays put while `μ` falls.
    pub ridge: Vec<f64>,
    /// The unit of each plane's slacks: see `Model::unit`.
    pub units: Vec<f64>,
}

/// What a block contributes to the stopping test.
#[derive(Default)]
pub struct Residuals {
    pub violation: f64,
    /// The cost of the soft rows and of the slopes.
    pub penalty: f64,
    /// The part of the duality gap that comes from the rows' residuals.
    pub residual_gap: f64,
    /// The part that comes from the slopes' residuals and from the ridge.
    pub slope_gap: f64,
    pub squared_dual_residual: f64,
}

/// A row on its way into the working set.
#[derive(Clone, Copy)]
pub struct NewRow {
    pub support: u32,
    pub slack: f64,
    pub multiplier: f64,
}

impl Block {
    /// Planes with zero slopes and only their fixed rows.
    pub fn new(model: &Model, planes: Range<usize>, multiplier: f64) -> Self {
        let zeros = Points::from_fn(planes.len(), model.dim(), |_, _| 0.0);
        let (mut supports, mut rows) = (Vec::new(), PrimalDual::default());
        for plane in planes.clone() {
            supports.extend(std::iter::repeat_n(plane as u32, model.rows_on_slope()));
            supports.extend(model.origin.iter().map(|_| model.ground() as u32));
            for &(k, _) in &model.signs {
                // At a slope of zero, the sign's multiplier bears the whole linear cost.
                let borne = multiplier + model.slope_cost(plane, k).0.abs();
                rows.push(multiplier / borne, borne);
            }
            for sense in model.fixed_senses() {
                let open = f64::from(sense != Sense::Equal);
                rows.push(open, open * multiplier);
            }
        }
        let ball_count = if model.ball.is_some() { planes.len() } else { 0 };
        Self {
            slopes: zeros.clone(),
            starts: (0..=planes.len()).map(|j| j * model.fixed_rows()).collect(),
            supports,
            rows,
            balls: vec![Ball::new(model.dim(), multiplier); ball_count],
            residual: Vec::new(),
            slope_residual: zeros,
            ridge: vec![0.0; planes.len()],
            units: vec![1.0; planes.len()],
            planes,
        }
    }

    #[inline(always)]
    pub fn rows_of(&self, local: usize) -> Range<usize> {
        self.starts[local]..self.starts[local + 1]
    }

    /// The rows of a plane that stand for pairs.
    #[inline(always)]
    pub fn pairs_of(&self, model: &Model, local: usize) -> Range<usize> {
        self.starts[local] + model.fixed_rows()..self.starts[local + 1]
    }

    /// The pairs of a plane that bind. In the penalised problem all of them count.
    pub fn binding(&self, model: &Model, local: usize) -> impl Iterator<Item = usize> {
        let (PrimalDual { slack, multiplier }, area) = (&self.rows, self.units[local].powi(2));
        let binds = move |&r: &usize| model.penalty.is_some() || multiplier[r] * area > slack[r];
        self.pairs_of(model, local).filter(binds)
    }

    /// The sum of the multipliers of a plane's pairs.
    pub fn multiplier_sum(&self, model: &Model, local: usize) -> f64 {
        self.rows.multiplier[self.pairs_of(model, local)].iter().sum()
    }

    /// The sum of slack times multiplier, and how many terms it has.
    pub fn complementarity(&self, model: &Model) -> (f64, usize) {
        let equalities =
            model.fixed_senses().filter(|&sense| sense == Sense::Equal).count() * self.planes.len();
        let sum =
            self.rows.complementarity() + self.balls.iter().map(Ball::complementarity).sum::<f64>();
        (sum, self.supports.len() - equalities + self.balls.len())
    }

    /// Adds each plane's new rows, and drops the pairs whose multipliers have been set to 0.
    pub fn add_rows(&mut self, model: &Model, additions: &mut [Vec<NewRow>]) {
        let capacity = self.supports.len() + additions.iter().map(Vec::len).sum::<usize>();
        let mut supports = Vec::with_capacity(capacity);
        let mut rows = PrimalDual {
            slack: Vec::with_capacity(capacity),
            multiplier: Vec::with_capacity(capacity),
        };
        let mut starts = vec![0];
        for (local, additions) in additions.iter_mut().enumerate() {
            let mut push = |row: NewRow| {
                supports.push(row.support);
                rows.push(row.slack, row.multiplier);
            };
            additions.sort_unstable_by_key(|row| row.support);
            let mut additions = additions.iter().copied().peekable();
            let first_pair = self.pairs_of(model, local).start;
            for r in self.rows_of(local) {
                let support = self.supports[r];
                if r >= first_pair && self.rows.multiplier[r] == 0.0 {
                    continue;
                }
                while let Some(row) =
                    additions.next_if(|row| r >= first_pair && row.support < support)
                {
                    push(row);
                }
                push(NewRow {
                    support,
                    slack: self.rows.slack[r],
                    multiplier: self.rows.multiplier[r],
                });
            }
            additions.for_each(push);
            starts.push(supports.len());
        }
        (self.starts, self.supports, self.rows) = (starts, supports, rows);
    }

    /// How far a plane passes under a point.
    pub fn excess(&self, model: &Model, values: &[f64], local: usize, point: usize) -> f64 {
        let (plane, slope) = (self.planes.start + local, self.slopes.at(local));
        let rise = dot(slope, model.points.at(point)) - dot(slope, model.points.at(plane));
        values[model.support(point)] - values[plane] - rise
    }

    /// A copy of one plane, as a block of its own with no residuals.
    pub fn extract(&self, local: usize) -> Self {
        let (rows, plane) = (self.rows_of(local), self.planes.start + local);
        Self {
            planes: plane..plane + 1,
            slopes: self.slopes.select(&[local]),
            starts: vec![0, rows.len()],
            supports: self.supports[rows.clone()].to_vec(),
            rows: PrimalDual {
                slack: self.rows.slack[rows.clone()].to_vec(),
                multiplier: self.rows.multiplier[rows].to_vec(),
            },
            balls: self.balls.get(local).into_iter().cloned().collect(),
            residual: Vec::new(),
            slope_residual: self.slope_residual.select(&[local]),
            ridge: vec![self.ridge[local]],
            units: vec![self.units[local]],
        }
    }

    /// Puts back planes that were extracted, with the pairs that they now have.
    pub fn replace(&mut self, model: &Model, singles: Vec<Self>) {
        let mut additions = vec![Vec::new(); self.planes.len()];
        for mut single in singles {
            let (local, PrimalDual { slack, multiplier }) =
                (single.planes.start - self.planes.start, &single.rows);
            let (rows, fixed) = (self.rows_of(local), model.fixed_rows());
            self.slopes.at_mut(local).copy_from_slice(single.slopes.at(0));
            self.rows.multiplier[rows.clone()].fill(0.0);
            self.rows.slack[rows.start..][..fixed].copy_from_slice(&slack[..fixed]);
            self.rows.multiplier[rows.start..][..fixed].copy_from_slice(&multiplier[..fixed]);
            let row = |r: usize| NewRow {
                support: single.supports[r],
                slack: slack[r],
                multiplier: multiplier[r],
            };
            additions[local] = single.pairs_of(model, 0).map(row).collect();
            if let Some(ball) = single.balls.pop() {
                self.balls[local] = ball;
            }
        }
        self.add_rows(model, &mut additions);
    }

    /// Computes the residuals at `values`, and adds the rows' share of the values' dual residual.
    pub fn measure(&mut self, model: &Model, values: &[f64], gradient: &mut [f64]) -> Residuals {
        unrolled(
            model.dim(),
            #[inline(always)]
            |dim| self.measure_in(dim, model, values, gradient),
        )
    }

    #[inline(always)]
    fn measure_in(
        &mut self,
        dim: usize,
        model: &Model,
        values: &[f64],
        gradient: &mut [f64],
    ) -> Residuals {
        let mut residuals = Residuals::default();
        self.residual.resize(self.supports.len(), 0.0);
        for (local, plane) in self.planes.clone().enumerate() {
            let (rows, own) = (self.rows_of(local), &model.points.at(plane)[..dim]);
            let slope = &self.slopes.at(local)[..dim];
            let stationarity = &mut self.slope_residual.at_mut(local)[..dim];
            stationarity.fill(0.0);
            for (r, &(k, sign)) in rows.clone().zip(&model.signs) {
                self.residual[r] = self.rows.slack[r] - sign * slope[k];
                residuals.violation = residuals.violation.max(-sign * slope[k]);
                stationarity[k] -= sign * self.rows.multiplier[r];
            }
            let (mut multiplier_sum, mut residual_gap) = (0.0, 0.0);
            // Records a fixed row's excess, and returns the Lagrangian's derivative in it.
            let mut record = |place: usize, sense: Sense, excess: f64| {
                let r = rows.start + place;
                self.residual[r] = self.rows.slack[r] - sense.sign() * excess;
                residuals.violation = residuals.violation.max(sense.violation(excess));
                residual_gap += self.rows.multiplier[r] * self.residual[r];
                -sense.sign() * self.rows.multiplier[r]
            };
            for (place, row) in (model.signs.len()..).zip(&model.slope_rows) {
                add_scaled(stationarity, record(place, row.sense, row.excess(slope)), &row.normal);
            }
            if let Some(origin) = &model.origin {
                let excess = origin.excess(own, values[plane], slope);
                multiplier_sum = record(model.rows_on_slope(), origin.sense, excess);
                for ((stationarity, point), own) in
                    stationarity.iter_mut().zip(&origin.point).zip(own)
                {
                    *stationarity += (point - own) * multiplier_sum;
                }
            }
            let (mut untied_sum, mut moment) = (0.0, 0.0);
            for r in rows.start + model.fixed_rows()..rows.end {
                let (support, multiplier) = (self.supports[r] as usize, self.rows.multiplier[r]);
                let point = &model.points.at(model.point_of(support))[..dim];
                let softening = model.softness(plane, support) * multiplier;
                let (mut slack, mut length) = (values[support] - values[plane] + softening, 0.0);
                for (((point, own), slope), stationarity) in
                    point.iter().zip(own).zip(slope).zip(stationarity.iter_mut())
                {
                    slack -= (point - own) * slope;
                    *stationarity += (point - own) * multiplier;
                    length += (point - own).abs();
                }
                if length > model.tuning.tie_distance {
                    (untied_sum, moment) = (untied_sum + multiplier, moment + multiplier * length);
                }
                self.residual[r] = self.rows.slack[r] - slack;
                residuals.violation = residuals.violation.max(-slack);
                residuals.penalty += 0.5 * softening * multiplier;
                residual_gap += multiplier * self.residual[r];
                gradient[support] -= multiplier;
                multiplier_sum += multiplier;
            }
            gradient[plane] += multiplier_sum;
            if let Some(radii) = &model.ball {
                residual_gap += self.balls[local].measure(radii, slope, stationarity);
                let squared: f64 = radii.iter().zip(slope).map(|(r, s)| (r * s).powi(2)).sum();
                let excess = 1.0 - 1.0 / squared.sqrt();
                residuals.violation = residuals.violation.max(excess * norm(slope));
            }
            // A plane bound by a near neighbour has a tiny residual however wrong its slope is.
            let unit = model.unit(values, plane);
            let row_length = if moment > 0.0 {
                (moment / untied_sum).clamp(model.tuning.least_row_length, 1.0)
            } else {
                1.0
            };
            for (k, (stationarity, slope)) in stationarity.iter_mut().zip(slope).enumerate() {
                let (linear, quadratic) = model.slope_cost(plane, k);
                *stationarity += linear + quadratic * slope;
                residuals.penalty += (linear * slope).abs() + 0.5 * quadratic * slope * slope;
                // A costly coordinate's residual rounds in proportion, as a heavy value's does.
                residuals.squared_dual_residual += (*stationarity * unit / row_length).powi(2)
                    / (linear * linear + quadratic).max(1.0);
            }
            residuals.residual_gap += residual_gap.abs();
            residuals.slope_gap += dot(stationarity, slope).abs();
            let steep = model.tuning.steep_ridge * (1 + rows.len()) as f64 / dot(slope, slope);
            // A ridge that shrank with the value for ever would let a light row's run away.
            let ridge = model.tuning.slope_ridge / unit.min(model.largest_unit).powi(2);
            (self.ridge[local], self.units[local]) = (ridge.min(steep), unit);
        }
        residuals
    }
}
