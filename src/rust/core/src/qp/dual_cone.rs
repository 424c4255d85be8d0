//! The nearest point of a cone, from the dual problem.
//!
//! A heavy penalty or a skewed predictor makes the normals nearly parallel, and a primal method may
//! then call the constraints inconsistent. The dual is non-negative least squares, which always has a
//! solution. Lawson and Hanson's method solves it here on QR factors of the normals that bind, since
//! their Gram matrix would lose too many digits.

use faer::MatRef;

use super::check::Check;
use crate::numeric::matrix::{column_squares, product, scaled_columns, times};
use crate::numeric::updating_qr::Triangle;
use crate::numeric::vector::{add_scaled, long_dot, norm, positive_or_one, scale};
use crate::{Mat, Result, Status, Watch};

/// A violation under this share of the problem's size is rounding, and so is a unit normal's
/// distance from the span of others.
const ROUNDING: f64 = 1e-14;
/// Only a violation or a share over this is worth an exchange of constraints, which could cycle.
const BEYOND_ROUNDING: f64 = 1e-10;

pub struct Cone {
    /// In whitened coordinates, with a length of 1, and the lengths that they had.
    normals: Mat<f64>,
    lengths: Vec<f64>,
}

/// The constraints that bind.
#[derive(Default)]
pub struct Face {
    pub active: Vec<usize>,
    multipliers: Vec<f64>,
    /// The columns of `Q`.
    pub basis: Vec<Vec<f64>>,
    triangle: Triangle,
    pub check: Check,
}

impl Face {
    /// Adds a constraint with a multiplier of zero, unless its normal depends on the others.
    fn admit(&mut self, index: usize, normal: &[f64]) -> bool {
        let (mut rest, mut column) = (normal.to_vec(), vec![0.0; self.basis.len()]);
        for _ in 0..2 {
            for (direction, entry) in self.basis.iter().zip(&mut column) {
                let part = long_dot(direction, &rest);
                add_scaled(&mut rest, -part, direction);
                *entry += part;
            }
        }
        let distance = norm(&rest);
        if distance > ROUNDING {
            scale(&mut rest, 1.0 / distance);
            column.push(distance);
            self.active.push(index);
            self.multipliers.push(0.0);
            self.basis.push(rest);
            self.triangle.push(column);
        }
        distance > ROUNDING
    }

    /// Makes room for a normal that depends on the others: its multiplier takes over from theirs,
    /// which leaves the point where it is, until one reaches zero and is released.
    fn exchange(&mut self, index: usize, normal: &[f64]) -> bool {
        let mut shares: Vec<f64> = self.basis.iter().map(|q| long_dot(q, normal)).collect();
        self.triangle.solve(&mut shares);
        let giving = (0..shares.len()).filter(|&i| shares[i] > BEYOND_ROUNDING);
        let reaches = giving.map(|i| (self.multipliers[i] / shares[i], i));
        let Some((length, blocker)) = reaches.min_by(|a, b| a.0.total_cmp(&b.0)) else {
            return false;
        };
        for (own, share) in self.multipliers.iter_mut().zip(shares) {
            *own = (*own - length * share).max(0.0);
        }
        self.release(blocker);
        if self.admit(index, normal) {
            self.multipliers[self.active.len() - 1] = length;
        }
        true
    }

    fn release(&mut self, place: usize) {
        self.active.remove(place);
        self.multipliers.remove(place);
        for (rotation, i) in self.triangle.remove(place).1.iter().zip(place..) {
            let (earlier, later) = self.basis.split_at_mut(i + 1);
            rotation.apply_to_all(&mut earlier[i], &mut later[0]);
        }
        self.basis.pop();
    }

    /// The move, in the basis, from `target` to where every constraint of the face binds, and the
    /// multipliers that make it.
    fn solve(&self, target: &[f64], slack: &[f64]) -> [Vec<f64>; 2] {
        let mut shift: Vec<f64> = self.active.iter().map(|&k| -slack[k]).collect();
        self.triangle.solve_transposed(&mut shift);
        shift.iter_mut().zip(&self.basis).for_each(|(own, q)| *own -= long_dot(q, target));
        let mut multipliers = shift.clone();
        self.triangle.solve(&mut multipliers);
        [shift, multipliers]
    }

    /// Walks toward the face's own multipliers, and releases each constraint whose one reaches zero.
    /// Returns the move to the face that is left.
    fn descend(&mut self, target: &[f64], slack: &[f64]) -> Vec<f64> {
        loop {
            let [shift, wanted] = self.solve(target, slack);
            let reach =
                |i: usize| self.multipliers[i] / positive_or_one(self.multipliers[i] - wanted[i]);
            let wrong = (0..wanted.len()).filter(|&i| wanted[i] <= 0.0).map(|i| (reach(i), i));
            let Some((length, blocker)) = wrong.min_by(|a, b| a.0.total_cmp(&b.0)) else {
                self.multipliers = wanted;
                return shift;
            };
            for (own, wanted) in self.multipliers.iter_mut().zip(wanted) {
                *own = (*own + length * (wanted - *own)).max(0.0);
            }
            self.release(blocker);
        }
    }
}

impl Cone {
    /// `parts` hold rows of constraints, each with the first coordinate that they act on.
    pub fn new(whitener: &Mat<f64>, parts: &[(usize, MatRef<f64>)], watch: &Watch) -> Result<Self> {
        let count = parts.iter().map(|part| part.1.nrows()).sum::<usize>();
        watch.reserve(32.0 * (count * whitener.nrows()) as f64)?;
        let (mut normals, mut done) = (Mat::zeros(whitener.nrows(), count), 0);
        for &(start, rows) in parts.iter().filter(|part| part.1.nrows() > 0) {
            let own = product(whitener.subcols(start, rows.ncols()), rows.transpose(), watch)?;
            normals.as_mut().subcols_mut(done, rows.nrows()).copy_from(own);
            done += rows.nrows();
        }
        let lengths: Vec<f64> =
            column_squares(&normals).map(|s| positive_or_one(s.sqrt())).collect();
        Ok(Self { normals: scaled_columns(&normals, |k| 1.0 / lengths[k]), lengths })
    }

    /// Moves `point` to the nearest at which no constraint falls by more than its `slack`.
    /// Where `point` is only a step, `whole` is the length of what it corrects.
    pub fn project(
        &self,
        point: &mut [f64],
        slack: &[f64],
        whole: f64,
        watch: &Watch,
    ) -> Result<Face> {
        let slack: Vec<f64> =
            slack.iter().zip(&self.lengths).map(|(s, length)| s / length).collect();
        let (target, size) = (point.to_vec(), norm(point));
        let (mut face, mut is_barred) = (Face::default(), vec![false; slack.len()]);
        for _ in 0..20 + 10 * slack.len() {
            watch.check()?;
            let mut room = times(self.normals.transpose(), point);
            add_scaled(&mut room, 1.0, &slack);
            face.active.iter().for_each(|&k| room[k] = 0.0);
            let is_violated =
                |&k: &usize| !is_barred[k] && room[k] < -ROUNDING * (size + slack[k].abs());
            let violated = (0..room.len()).filter(is_violated);
            let Some(entering) = violated.min_by(|&a, &b| room[a].total_cmp(&room[b])) else {
                for (room, slack) in room.iter().zip(&slack) {
                    face.check.violation(-room, whole + size + slack.abs());
                }
                return Ok(face);
            };
            let normal = self.normals.col_as_slice(entering);
            let is_real = room[entering] < -BEYOND_ROUNDING * (size + slack[entering].abs());
            if face.admit(entering, normal) || is_real && face.exchange(entering, normal) {
                let shift = face.descend(&target, &slack);
                point.copy_from_slice(&target);
                face.basis.iter().zip(shift).for_each(|(q, own)| add_scaled(point, own, q));
            }
            // A constraint that rounding keeps out must wait for another to come in.
            if face.active.last() == Some(&entering) {
                is_barred.fill(false);
            } else {
                is_barred[entering] = true;
            }
        }
        face.check.stop_short(Status::Stalled);
        Ok(face)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inference::normals;

    #[test]
    fn a_projection_meets_the_optimality_conditions() {
        for seed in 0..200 {
            let (size, count) = (2 + seed % 7, 1 + seed % 19);
            let mut draws = normals(seed as u64);
            let mut draw = || draws.next().unwrap();
            // Odd seeds have normals that are nearly parallel.
            let common = if seed % 2 == 1 { 1e5 } else { 1.0 };
            let rows = Mat::from_fn(count, size, |_, j| draw() + if j == 0 { common } else { 0.0 });
            let (target, watch): (Vec<f64>, _) =
                ((0..size).map(|_| draw()).collect(), Watch::default());
            let slack: Vec<f64> = (0..count).map(|_| draw().max(0.0)).collect();
            let cone =
                Cone::new(&Mat::identity(size, size), &[(0, rows.as_ref())], &watch).unwrap();
            let mut point = target.clone();
            let face = cone.project(&mut point, &slack, 0.0, &watch).unwrap();
            let mut room = times(rows.as_ref(), &point);
            add_scaled(&mut room, 1.0, &slack);
            assert!(
                face.check.is_optimal() && room.iter().all(|&room| room > -1e-12 * common),
                "{seed}"
            );
            for (&k, &multiplier) in face.active.iter().zip(&face.multipliers) {
                assert!(multiplier > 0.0 && room[k] < 1e-12 * common, "{seed}");
                add_scaled(&mut point, -multiplier, cone.normals.col_as_slice(k));
            }
            assert!(point.iter().zip(&target).all(|(a, b)| (a - b).abs() < 1e-9), "{seed}");
        }
    }
}
