//! Large sparse quadratic programs, in double-double arithmetic.
//!
//! A chain of `m` binding differences of order `k` has a condition number near `mᵏ`, and Newton's
//! equations square it, as the Hessian squares that of the design. Twice the digits make up for
//! both. The method is Mehrotra's interior point, and then a solve on the constraints that bind.

use faer::fx128 as Wide;

use super::check::proves_inconsistent;
use super::polyhedron::{Kind, Polyhedron};
use crate::numeric::quasi_definite::QuasiDefinite;
use crate::{Error, Result, Watch};

/// The slacks and multipliers to start the path from, in turn. It can stall from a start that is
/// much smaller than the answer.
pub const STARTS: [f64; 3] = [1e2, 1e10, 1e18];
/// The products of slacks and multipliers, relative to the squared point, at which the path ends.
const COMPLEMENTARY: f64 = 1e-29;
const MOST_ITERATIONS: usize = 200;
/// How many times the guess at the binding constraints may be corrected.
const MOST_CORRECTIONS: usize = 4;
/// The softness of a constraint that is left out of the equations.
const IGNORED: f64 = 1e100;

/// Minimises `x' H x / 2 + linear · x` on a polyhedron. All should have entries of about 1.
pub struct PreciseProgram<'a> {
    /// The `(row, column, entry)` of `H` on the diagonal and on one side of it.
    hessian: Vec<(usize, usize, Wide)>,
    diagonal: Vec<Wide>,
    linear: Vec<Wide>,
    polyhedron: &'a Polyhedron,
    /// The least positive eigenvalue of `H`, roughly.
    curvature: f64,
    /// What is added to the constraints' softness, so that they may depend on each other.
    regularisation: f64,
    equations: QuasiDefinite,
}

/// A point, its multipliers, and which constraints are thought to bind there.
#[derive(Clone)]
pub struct Iterate {
    pub point: Vec<Wide>,
    pub multipliers: Vec<Wide>,
    pub binds: Vec<bool>,
    pub iterations: usize,
}

fn largest(values: &[Wide]) -> f64 {
    values.iter().fold(0.0, |largest, value| largest.max(value.0.abs()))
}

impl Iterate {
    /// A step has the point's change, and then minus the multipliers'.
    fn take(&mut self, step: &[Wide], length: f64) {
        let (point, multipliers) = step.split_at(self.point.len());
        let length = Wide::from(length);
        self.point.iter_mut().zip(point).for_each(|(x, &change)| *x += length * change);
        self.multipliers.iter_mut().zip(multipliers).for_each(|(y, &change)| *y -= length * change);
    }
}

impl<'a> PreciseProgram<'a> {
    /// A singular Hessian gets a proximal term, which slows the steps and leaves the answer alone.
    pub fn new(
        hessian: Vec<(usize, usize, Wide)>,
        linear: Vec<Wide>,
        polyhedron: &'a Polyhedron,
        (curvature, is_singular): (f64, bool),
        watch: &Watch,
    ) -> Result<Self> {
        let dim = linear.len();
        let mut diagonal = vec![Wide::from(if is_singular { 1e-3 * curvature } else { 0.0 }); dim];
        let mut entries = Vec::with_capacity(hessian.len() + polyhedron.entries());
        for &(i, j, entry) in &hessian {
            if i == j { diagonal[i] += entry } else { entries.push((i, j, entry)) }
        }
        for (k, constraint) in polyhedron.iter().enumerate() {
            entries.extend(constraint.terms.iter().map(|&(i, entry)| (i, dim + k, entry.into())));
        }
        let equations = QuasiDefinite::new(dim + polyhedron.count(), &entries, watch)?;
        // Eliminating a constraint adds its inverse to the Hessian, which must survive the sum.
        let regularisation = (1e-26 / curvature).min(1e-8);
        Ok(Self { hessian, diagonal, linear, polyhedron, curvature, regularisation, equations })
    }

    /// Factors `[H A'; A −softness]`.
    fn factor(&mut self, softness: &[f64], watch: &Watch) -> Result<()> {
        let diagonal = |i: usize| match i.checked_sub(self.linear.len()) {
            None => (self.diagonal[i], 1e-6 * self.curvature),
            Some(k) => ((-softness[k] - self.regularisation).into(), -self.regularisation),
        };
        self.equations.factor(diagonal, watch)
    }

    /// Minus the gradient of the Lagrangian, and then minus the slacks.
    fn residuals(&self, at: &Iterate) -> Vec<Wide> {
        let mut residuals: Vec<Wide> = self.linear.iter().map(|&entry| -entry).collect();
        for &(i, j, entry) in &self.hessian {
            residuals[i] -= entry * at.point[j];
            if i != j {
                residuals[j] -= entry * at.point[i];
            }
        }
        for (constraint, &multiplier) in self.polyhedron.iter().zip(&at.multipliers) {
            let mut shortfall = Wide::from(constraint.bound);
            for &(i, entry) in constraint.terms {
                residuals[i] += Wide::from(entry) * multiplier;
                shortfall -= Wide::from(entry) * at.point[i];
            }
            residuals.push(shortfall);
        }
        residuals
    }

    /// Follows the central path from slacks and multipliers of `start`, as far as it can.
    pub fn follow_path(&mut self, start: f64, watch: &Watch) -> Result<Iterate> {
        let (dim, count) = (self.linear.len(), self.polyhedron.count());
        let kinds = self.polyhedron.iter().map(|constraint| constraint.kind);
        let open: Vec<usize> = kinds
            .enumerate()
            .filter(|pair| pair.1 == Kind::Inequality)
            .map(|pair| pair.0)
            .collect();
        let (point, multipliers) = (vec![Wide::ZERO; dim], vec![Wide::ZERO; count]);
        let mut at = Iterate { point, multipliers, binds: vec![true; count], iterations: 0 };
        open.iter().for_each(|&k| at.multipliers[k] = start.into());
        let (mut slacks, mut softness) = (vec![start; count], vec![0.0; count]);
        let (mut infeasibility, mut short_steps) = (start, 0);
        while at.iterations < MOST_ITERATIONS && short_steps < 10 {
            let rounded: Vec<f64> = at.multipliers.iter().map(|y| y.0).collect();
            if largest(&at.multipliers) > 1e8 && proves_inconsistent(self.polyhedron, &rounded) {
                return Err(Error::Infeasible);
            }
            let mean = |product: &dyn Fn(usize) -> f64| {
                open.iter().map(|&k| product(k)).sum::<f64>() / open.len().max(1) as f64
            };
            let (gap, size) = (mean(&|k| slacks[k] * rounded[k]), largest(&at.point).max(1.0));
            if gap <= COMPLEMENTARY * size * size && infeasibility <= 1e-24 * size {
                break;
            }
            open.iter().for_each(|&k| softness[k] = slacks[k] / rounded[k]);
            self.factor(&softness, watch)?;
            let residuals = self.residuals(&at);
            // The step that aims each product at its target, the slacks' step, and the longest length.
            let newton = |target: &dyn Fn(usize) -> f64| {
                let (mut step, mut change) = (residuals.clone(), vec![0.0; count]);
                open.iter().for_each(|&k| step[dim + k] += Wide::from(target(k) / rounded[k]));
                self.equations.solve(&mut step);
                let mut fastest = 0.0_f64;
                for &k in &open {
                    change[k] = target(k) / rounded[k] - slacks[k] + softness[k] * step[dim + k].0;
                    fastest = fastest.max(-change[k] / slacks[k]).max(step[dim + k].0 / rounded[k]);
                }
                (step, change, 1.0 / fastest)
            };
            let (bold, bold_change, length) = newton(&|_| 0.0);
            let length = length.min(1.0);
            let reached = mean(&|k| {
                (slacks[k] + length * bold_change[k]) * (rounded[k] - length * bold[dim + k].0)
            });
            let centre = gap * (reached / gap).clamp(0.0, 1.0).powi(3);
            // After a short step, the second-order term would overcorrect.
            let trust = if length < 0.1 { length } else { 1.0 };
            let (step, change, length) =
                newton(&|k| centre + trust * bold_change[k] * bold[dim + k].0);
            let length = (0.99 * length).min(1.0);
            if !step.iter().all(|entry| entry.is_finite()) {
                break;
            }
            at.take(&step, length);
            for &k in &open {
                // Whichever of the two is shrinking faster is bound for zero (Tapia's indicator).
                at.binds[k] = change[k] / slacks[k] < -step[dim + k].0 / rounded[k];
                slacks[k] += length * change[k];
            }
            infeasibility *= (1.0 - length).max(1e-3);
            short_steps = if length < 1e-3 { short_steps + 1 } else { 0 };
            at.iterations += 1;
            watch.report(at.iterations as f64 / MOST_ITERATIONS as f64);
        }
        Ok(at)
    }

    /// The exact optimum, if the guess at the binding constraints is nearly right.
    pub fn polish(&mut self, mut at: Iterate, watch: &Watch) -> Result<Option<Iterate>> {
        let dim = self.linear.len();
        for _ in 0..MOST_CORRECTIONS {
            let softness: Vec<f64> =
                at.binds.iter().map(|&b| if b { 0.0 } else { IGNORED }).collect();
            self.factor(&softness, watch)?;
            let mut is_settled = false;
            for _ in 0..20 {
                watch.check()?;
                let free = at.multipliers.iter_mut().zip(&at.binds).filter(|pair| !pair.1);
                free.for_each(|(multiplier, _)| *multiplier = Wide::ZERO);
                if is_settled {
                    break;
                }
                let mut step = self.residuals(&at);
                self.equations.solve(&mut step);
                at.take(&step, 1.0);
                is_settled = largest(&step[..dim]) <= 1e-18 * largest(&at.point).max(1e-6);
            }
            let (residuals, mut is_right) = (self.residuals(&at), true);
            let least_slack = -1e-20 * largest(&at.point);
            for (k, constraint) in self.polyhedron.iter().enumerate() {
                let is_wrong = match at.binds[k] {
                    true => at.multipliers[k].0 < -1e-18 * self.curvature,
                    false => -residuals[dim + k].0 < least_slack,
                };
                if is_wrong && constraint.kind == Kind::Inequality {
                    (at.binds[k], is_right) = (!at.binds[k], false);
                }
            }
            if is_right || !is_settled {
                return Ok(is_settled.then_some(at));
            }
        }
        Ok(None)
    }
}
