//! The point of a polyhedron nearest to a target, by Goldfarb and Idnani's dual active set.
//!
//! Any strictly convex quadratic program takes this form once its Hessian is whitened. The
//! active normals are kept as `Q R` with a thin `Q`, so a solve can resume after constraints are
//! added or the target moves.

use super::Constraints;
use crate::numeric::rank::LEAST_NORMAL_DISTANCE;
use crate::numeric::updating_qr::Triangle;
use crate::numeric::vector::{
    add_scaled, dot, largest_magnitude, norm, scale, squared_distance, vectorised,
};
use crate::{Error, Result, Watch};

/// Violations under this share of the problem's size are rounding.
const FEASIBLE: f64 = 2e-14;
/// A dependent constraint inherits the others' rounding, so it may miss by this share.
const IMPLIED: f64 = 1e-10;

#[derive(Debug, Clone)]
struct Active {
    index: usize,
    bound: f64,
    multiplier: f64,
    /// 0 for an inequality. For an equality, the sign that its normal was taken with.
    equality_sign: f64,
}

#[derive(Debug, Clone)]
pub struct Projection {
    target: Vec<f64>,
    point: Vec<f64>,
    active: Vec<Active>,
    /// The columns of `Q`, one after another.
    basis: Vec<f64>,
    triangle: Triangle,
    steps: usize,
    scratch: Scratch,
}

/// Vectors kept between steps, so that a run of small solves allocates nothing.
#[derive(Debug, Default)]
struct Scratch(Vec<Vec<f64>>);

impl Clone for Scratch {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Scratch {
    fn take(&mut self, length: usize) -> Vec<f64> {
        let mut vector = self.0.pop().unwrap_or_default();
        vector.clear();
        vector.resize(length, 0.0);
        vector
    }
}

impl Projection {
    pub fn new(target: Vec<f64>) -> Self {
        let (point, triangle, scratch) = (target.clone(), Triangle::default(), Scratch::default());
        Self { target, point, active: vec![], basis: vec![], triangle, steps: 0, scratch }
    }

    /// As `new`, for a target of the same length.
    pub fn restart(&mut self, target: &[f64]) {
        self.target.copy_from_slice(target);
        self.point.copy_from_slice(target);
        self.active.clear();
        self.basis.clear();
        self.scratch.0.extend(self.triangle.drain());
        self.steps = 0;
    }

    pub fn point(&self) -> &[f64] {
        &self.point
    }

    pub fn distance(&self) -> f64 {
        squared_distance(&self.point, &self.target).sqrt()
    }

    /// How many times the active set has changed.
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// The active constraints and their multipliers: `point = target + Σ multiplier · normal`.
    pub fn multipliers(&self) -> impl Iterator<Item = (usize, f64)> + '_ {
        let signed = |a: &Active| if a.equality_sign < 0.0 { -a.multiplier } else { a.multiplier };
        self.active.iter().map(move |active| (active.index, signed(active)))
    }

    pub fn solve(&mut self, constraints: &impl Constraints, watch: &Watch) -> Result<()> {
        self.solve_within(constraints, f64::INFINITY, watch).map(drop)
    }

    /// Gives up, and returns false, once the distance is known to exceed `cutoff`.
    /// The distance only grows during a solve, so it is then a lower bound.
    pub fn solve_within(
        &mut self,
        constraints: &impl Constraints,
        cutoff: f64,
        watch: &Watch,
    ) -> Result<bool> {
        let mut slacks = self.scratch.take(constraints.count());
        let mut normal = self.scratch.take(self.point.len());
        let outcome = self.enforce_all(constraints, cutoff, &mut slacks, &mut normal, watch);
        self.scratch.0.extend([normal, slacks]);
        outcome
    }

    fn enforce_all(
        &mut self,
        constraints: &impl Constraints,
        cutoff: f64,
        slacks: &mut [f64],
        normal: &mut [f64],
        watch: &Watch,
    ) -> Result<bool> {
        let (count, equalities) = (constraints.count(), constraints.equalities());
        for index in 0..equalities {
            if self.active.iter().all(|active| active.index != index) {
                watch.check()?;
                let bound = constraints.normal(index, normal);
                let sign = if dot(normal, &self.point) > bound { -1.0 } else { 1.0 };
                scale(normal, sign);
                let entry =
                    Active { index, bound: sign * bound, multiplier: 0.0, equality_sign: sign };
                self.enforce(entry, normal)?;
            }
        }
        for round in 0..100 + 20 * (count + self.point.len()) {
            if round % 8 == 7 {
                watch.check()?;
            }
            if cutoff.is_finite() && self.distance() > cutoff {
                return Ok(false);
            }
            constraints.slacks(&self.point, slacks);
            self.active.iter().for_each(|active| slacks[active.index] = 0.0);
            let mut worst = (-FEASIBLE * self.size(), None);
            for (index, &slack) in slacks.iter().enumerate().skip(equalities) {
                if slack < worst.0 {
                    worst = (slack, Some(index));
                }
            }
            let Some(index) = worst.1 else { return Ok(true) };
            let bound = constraints.normal(index, normal);
            let entry = Active { index, bound, multiplier: 0.0, equality_sign: 0.0 };
            if !self.enforce(entry, normal)? {
                // The worst violation is only inherited rounding, and so the others are no more.
                return Ok(true);
            }
        }
        Err(Error::Numerical("the active-set method cycled on nearly dependent constraints"))
    }

    /// Moves the target, and keeps the active constraints whose multipliers stay positive.
    pub fn retarget(&mut self, target: &[f64]) {
        self.target.copy_from_slice(target);
        loop {
            let mut shift: Vec<f64> = self.active.iter().map(|active| active.bound).collect();
            self.triangle.solve_transposed(&mut shift);
            self.point.copy_from_slice(target);
            for (k, shift) in shift.iter_mut().enumerate() {
                let column = &self.basis[k * target.len()..][..target.len()];
                *shift -= dot(column, target);
                add_scaled(&mut self.point, *shift, column);
            }
            self.triangle.solve(&mut shift);
            let mut worst = (0.0, None);
            for (k, (active, &multiplier)) in self.active.iter_mut().zip(&shift).enumerate() {
                active.multiplier = multiplier;
                if active.equality_sign == 0.0 && multiplier < worst.0 {
                    worst = (multiplier, Some(k));
                }
            }
            match worst.1 {
                Some(k) => self.release(k),
                None => return,
            }
        }
    }

    fn size(&self) -> f64 {
        dot(&self.target, &self.target).max(dot(&self.point, &self.point)).sqrt()
    }

    /// Makes one violated constraint active, or returns false if the active ones imply it.
    fn enforce(&mut self, mut entry: Active, normal: &[f64]) -> Result<bool> {
        loop {
            let (mut along, mut across) = self.split(normal);
            let length = norm(&across);
            let violation = entry.bound - dot(normal, &self.point);
            let independent = length > LEAST_NORMAL_DISTANCE;
            if !independent && entry.multiplier == 0.0 && violation <= IMPLIED * self.size() {
                return Ok(false);
            }
            let mut rates = self.scratch.take(0);
            rates.extend(&along);
            self.triangle.solve(&mut rates);
            let full =
                if independent { violation.max(0.0) / length.powi(2) } else { f64::INFINITY };
            let least_rate =
                if independent { 0.0 } else { LEAST_NORMAL_DISTANCE * largest_magnitude(&rates) };
            let (mut step, mut blocker) = (full, None);
            for (k, (active, &rate)) in self.active.iter().zip(&rates).enumerate() {
                if active.equality_sign == 0.0
                    && rate > least_rate
                    && active.multiplier < step * rate
                {
                    (step, blocker) = (active.multiplier.max(0.0) / rate, Some(k));
                }
            }
            if step.is_infinite() {
                return Err(Error::Infeasible);
            }
            if independent {
                add_scaled(&mut self.point, step, &across);
            }
            for (active, rate) in self.active.iter_mut().zip(&rates) {
                active.multiplier -= step * rate;
            }
            entry.multiplier += step;
            if let Some(k) = blocker {
                self.scratch.0.extend([rates, across, along]);
                self.release(k);
                continue;
            }
            scale(&mut across, 1.0 / length);
            self.basis.extend(&across);
            self.scratch.0.extend([rates, across]);
            along.push(length);
            self.triangle.push(along);
            self.active.push(entry);
            self.steps += 1;
            return Ok(true);
        }
    }

    /// The coordinates of `normal` in `Q`, and its part orthogonal to `Q`.
    fn split(&mut self, normal: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut along, mut across) = (self.scratch.take(self.active.len()), self.scratch.take(0));
        across.extend(normal);
        vectorised(
            #[inline(always)]
            || {
                // A second pass restores the orthogonality that cancellation loses in the first.
                for _ in 0..2 {
                    for (k, along) in along.iter_mut().enumerate() {
                        let column = &self.basis[k * normal.len()..][..normal.len()];
                        let share = dot(column, &across);
                        *along += share;
                        add_scaled(&mut across, -share, column);
                    }
                    if dot(&across, &across) > 0.25 {
                        break;
                    }
                }
            },
        );
        (along, across)
    }

    /// Drops an active constraint, and rotates `R` back to a triangle.
    fn release(&mut self, position: usize) {
        let dim = self.point.len();
        self.active.remove(position);
        for (k, rotation) in (position..).zip(self.triangle.remove(position).1) {
            let (first, second) = self.basis[k * dim..][..2 * dim].split_at_mut(dim);
            rotation.apply_to_all(first, second);
        }
        self.basis.truncate(self.active.len() * dim);
        self.steps += 1;
    }
}
