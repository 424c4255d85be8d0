//! The Lipschitz bound of one plane, as a second-order cone with Nesterov-Todd scaling.
//!
//! The slack is `(1, radii ∘ ξ)`. With the scaling `W`, which has `W z = W⁻¹ s`, the cone adds the
//! rows `W⁻¹ (0, radii)` to the plane's least-squares block.

use super::orthant::Target;
use super::tuning::Tuning;
use crate::numeric::vector::{add_scaled, dot, norm, scale};

/// A point or a step.
#[derive(Debug, Clone, Default)]
pub struct ConePair {
    slack: Vec<f64>,
    multiplier: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct Ball {
    now: ConePair,
    pub step: ConePair,
    pub trial: ConePair,
    /// `W` is `stretch` times the hyperbolic rotation that takes `(1, 0)` to `axis`.
    axis: Vec<f64>,
    stretch: f64,
    /// The slack less its definition.
    residual: Vec<f64>,
    /// The wanted `W⁻¹ ds + W dz`.
    wanted: Vec<f64>,
}

/// `u₀² − ‖u₁‖²`, which is positive inside the cone.
#[inline(always)]
fn depth(u: &[f64]) -> f64 {
    let rest = norm(&u[1..]);
    ((u[0] - rest) * (u[0] + rest)).max(1e-32 * u[0] * u[0])
}

/// Replaces `v` by its Jordan product with `u`.
#[inline(always)]
fn jordan_multiply(v: &mut [f64], u: &[f64]) {
    let (head, product) = (v[0], dot(u, v));
    v[1..].iter_mut().zip(&u[1..]).for_each(|(b, a)| *b = u[0] * *b + head * a);
    v[0] = product;
}

/// Undoes that.
#[inline(always)]
fn jordan_divide(v: &mut [f64], u: &[f64]) {
    let head = (u[0] * v[0] - dot(&u[1..], &v[1..])) / depth(u);
    v[1..].iter_mut().zip(&u[1..]).for_each(|(b, a)| *b = (*b - head * a) / u[0]);
    v[0] = head;
}

#[inline(always)]
fn longest_step(u: &[f64], step: &[f64], limit: f64) -> f64 {
    // Rotate `u` to (1, 0); the step then leaves the cone at the rate ‖tail‖ − head.
    let size = depth(u).sqrt();
    let head = (u[0] * step[0] - dot(&u[1..], &step[1..])) / size;
    let shift = (head + step[0]) / (u[0] + size);
    let tail: f64 = step[1..].iter().zip(&u[1..]).map(|(d, a)| (d - shift * a).powi(2)).sum();
    let rate = (tail.sqrt() - head) / size;
    if rate * limit > 1.0 { 1.0 / rate } else { limit }
}

impl Ball {
    pub fn new(dim: usize, mu: f64) -> Self {
        let along_axis = |head: f64| [vec![head], vec![0.0; dim]].concat();
        let now = ConePair { slack: along_axis(1.0), multiplier: along_axis(mu) };
        let (step, trial) = (now.clone(), now.clone());
        let [axis, residual, wanted] = [0.0; 3].map(along_axis);
        Self { now, step, trial, axis, stretch: 1.0, residual, wanted }
    }

    pub fn complementarity(&self) -> f64 {
        dot(&self.now.slack, &self.now.multiplier)
    }

    pub fn complementarity_after(&self, length: f64) -> f64 {
        let Self { now, step, .. } = self;
        let cross = dot(&now.slack, &step.multiplier) + dot(&step.slack, &now.multiplier);
        self.complementarity() + length * (cross + length * dot(&step.slack, &step.multiplier))
    }

    /// Takes a step. A side that would come too near the boundary stops short, which leaves a
    /// residual for later steps to remove.
    pub fn advance(&mut self, tuning: &Tuning, length: f64) {
        let Self { now, step, .. } = self;
        for (side, step) in [(&mut now.slack, &step.slack), (&mut now.multiplier, &step.multiplier)]
        {
            let longest = longest_step(side, step, 1.0 / tuning.to_the_cone);
            add_scaled(side, length.min(tuning.to_the_cone * longest), step);
        }
    }

    /// Updates the residual, and takes the cone's share out of the slope's dual residual. Returns
    /// the residual's part in the duality gap.
    pub fn measure(&mut self, radii: &[f64], slope: &[f64], slope_residual: &mut [f64]) -> f64 {
        self.residual.clone_from(&self.now.slack);
        self.residual[0] -= 1.0;
        for k in 0..radii.len() {
            self.residual[k + 1] -= radii[k] * slope[k];
            slope_residual[k] -= radii[k] * self.now.multiplier[k + 1];
        }
        dot(&self.now.multiplier, &self.residual)
    }

    pub fn update_scaling(&mut self) {
        let ConePair { slack, multiplier } = &self.now;
        let (slack_size, multiplier_size) = (depth(slack).sqrt(), depth(multiplier).sqrt());
        self.axis.clone_from(multiplier);
        scale(&mut self.axis, -1.0 / multiplier_size);
        self.axis[0] = -self.axis[0];
        add_scaled(&mut self.axis, 1.0 / slack_size, slack);
        let cosh = (self.complementarity() / (slack_size * multiplier_size)).max(1.0);
        scale(&mut self.axis, 1.0 / (2.0 + 2.0 * cosh).sqrt());
        self.stretch = (slack_size / multiplier_size).sqrt();
    }

    /// Multiplies by `W` if `power` is 1, and by `W⁻¹` if it is −1.
    #[inline(always)]
    fn apply(&self, power: f64, v: &mut [f64]) {
        let axis = &self.axis[..v.len()];
        let cross = power * dot(&axis[1..], &v[1..]);
        let shift = v[0] + cross / (1.0 + axis[0]);
        v[0] = axis[0] * v[0] + cross;
        add_scaled(&mut v[1..], power * shift, &axis[1..]);
        scale(v, if power > 0.0 { self.stretch } else { 1.0 / self.stretch });
    }

    /// Writes column `k` of the rows that the cone adds to its plane's block.
    #[inline(always)]
    pub fn column(&self, radii: &[f64], k: usize, column: &mut [f64]) {
        column.fill(0.0);
        column[k + 1] = radii[k];
        self.apply(-1.0, column);
    }

    /// Sets the target, and writes the right-hand side of the cone's rows. This spoils the trial.
    #[inline(always)]
    pub fn set_target(&mut self, target: Target, rhs: &mut [f64]) {
        let (mut work, size) = (std::mem::take(&mut self.trial), rhs.len());
        let (change, scaled) = (&mut work.slack[..size], &mut work.multiplier[..size]);
        let from = if let Target::Mehrotra { .. } = target { &self.step } else { &self.now };
        change.copy_from_slice(&from.slack);
        scaled.copy_from_slice(&from.multiplier);
        if let Target::Gondzio { length, .. } = target {
            add_scaled(change, length, &self.step.slack[..size]);
            add_scaled(scaled, length, &self.step.multiplier[..size]);
        }
        self.apply(-1.0, change);
        self.apply(1.0, scaled);
        jordan_multiply(change, scaled);
        scaled.copy_from_slice(&self.now.multiplier);
        self.apply(1.0, scaled);
        let wanted = &mut self.wanted[..size];
        match target {
            Target::Mehrotra { mu, weight } => {
                scale(change, -weight);
                change[0] += mu;
                wanted.copy_from_slice(scaled);
                scale(wanted, -1.0);
            }
            Target::Gondzio { low, high, .. } => {
                // The product's two eigenvalues are clipped as an orthant's rows would be.
                let spread = norm(&change[1..]).max(f64::MIN_POSITIVE);
                let [larger, smaller] = [change[0] + spread, change[0] - spread]
                    .map(|value| (value.max(low).min(high) - value).max(-high));
                scale(change, 0.5 * (larger - smaller) / spread);
                change[0] = 0.5 * (larger + smaller);
            }
        }
        jordan_divide(change, scaled);
        add_scaled(wanted, 1.0, change);
        self.trial = work;
        rhs.copy_from_slice(&self.residual);
        self.apply(-1.0, rhs);
        add_scaled(rhs, 1.0, &self.wanted[..size]);
    }

    /// Sets the trial step from the slope's step and `W dz`, the residual of the cone's rows, which
    /// it spoils. Returns its longest length, up to 1.
    #[inline(always)]
    pub fn complete(&mut self, radii: &[f64], slope_step: &[f64], scaled: &mut [f64]) -> f64 {
        let size = scaled.len();
        self.apply(-1.0, scaled);
        self.trial.multiplier.copy_from_slice(scaled);
        let (slack, residual) = (&mut self.trial.slack[..size], &self.residual[..size]);
        slack[0] = -residual[0];
        for k in 1..size {
            slack[k] = radii[k - 1] * slope_step[k - 1] - residual[k];
        }
        let limit = longest_step(&self.now.slack[..size], slack, 1.0);
        longest_step(&self.now.multiplier[..size], scaled, limit)
    }

    /// The longest length of a step, up to `limit`, that stays in the cone.
    pub fn longest_step(&self, step: &ConePair, limit: f64) -> f64 {
        let limit = longest_step(&self.now.slack, &step.slack, limit);
        longest_step(&self.now.multiplier, &step.multiplier, limit)
    }
}
