//! Slacks and multipliers that must stay positive, and what a Newton step asks of their products.
//!
//! A slack of exactly 0 marks an equality: its multiplier is free and its product stays 0.

use std::ops::Range;

use crate::numeric::vector::dot;

/// Caps the stiffness `multiplier / slack`, so that cancellation among stiff rows stays far below the
/// weights. It damps the step and does not move the solution.
const LEAST_COMPLIANCE: f64 = 1e-11;
/// Above this multiplier the cap rises in proportion, or such a multiplier could hardly move.
const HEAVY: f64 = 1e3;
/// A side that is held up keeps at least this share of its size.
const LEAST_KEPT: f64 = 0.25;
/// A corrector raises a product by at most this many times the low end of its range. The few rows
/// that would need far more are overshot anyway, and would spoil the direction for the rest.
const MOST_RAISE: f64 = 20.0;

#[inline(always)]
pub fn least_compliance(multiplier: f64) -> f64 {
    LEAST_COMPLIANCE * HEAVY / multiplier.abs().max(HEAVY)
}

/// A point or a step.
#[derive(Debug, Clone, Default)]
pub struct Pairs {
    pub slack: Vec<f64>,
    pub multiplier: Vec<f64>,
}

/// What the next direction should do to each product of slack and multiplier.
#[derive(Debug, Clone, Copy)]
pub enum Aim {
    /// Bring it to `product`, less `weight` times the last direction's second-order term.
    Correct { product: f64, weight: f64 },
    /// As before, but also pull the products after a step of `length` into `low..high` (Gondzio).
    Centre { length: f64, low: f64, high: f64 },
}

impl Pairs {
    pub fn resize(&mut self, count: usize) {
        self.slack.resize(count, 0.0);
        self.multiplier.resize(count, 0.0);
    }

    pub fn push(&mut self, slack: f64, multiplier: f64) {
        self.slack.push(slack);
        self.multiplier.push(multiplier);
    }

    pub fn products(&self) -> f64 {
        dot(&self.slack, &self.multiplier)
    }

    pub fn products_after(&self, step: &Self, length: f64) -> f64 {
        let cross = dot(&self.slack, &step.multiplier) + dot(&step.slack, &self.multiplier);
        self.products() + length * (cross + length * step.products())
    }

    /// Takes a step. A pair whose product would fall under `floor` has its falling side held up,
    /// which leaves a residual for later steps to remove.
    pub fn advance(&mut self, step: &Self, range: Range<usize>, length: f64, floor: f64) {
        let changes = step.slack[range.clone()].iter().zip(&step.multiplier[range.clone()]);
        for ((slack, multiplier), (&ds, &dm)) in
            self.slack[range.clone()].iter_mut().zip(&mut self.multiplier[range]).zip(changes)
        {
            let (mut s, mut m) = (*slack + length * ds, *multiplier + length * dm);
            if *slack > 0.0 && (s * m < floor || s < 0.0) {
                if s * *multiplier < m * *slack {
                    m = m.max(0.1 * *multiplier);
                    s = (floor / m).max(LEAST_KEPT * *slack);
                } else {
                    s = s.max(0.1 * *slack);
                    m = (floor / s).max(LEAST_KEPT * *multiplier);
                }
            }
            (*slack, *multiplier) = (s, m);
        }
    }

    /// The longest step, up to `limit`, that keeps some of the pairs positive.
    pub fn longest_step(&self, step: &Self, range: Range<usize>, limit: f64) -> f64 {
        let mut length = limit;
        for r in range {
            let (slack, multiplier) = (self.slack[r], self.multiplier[r]);
            if (slack + length * step.slack[r] < 0.0)
                | (multiplier + length * step.multiplier[r] < 0.0)
                && slack > 0.0
            {
                length = -1.0 / (step.slack[r] / slack).min(step.multiplier[r] / multiplier);
            }
        }
        length
    }

    /// Records the step lengths, under 1, at which pairs leave the orthant.
    pub fn find_exits(&self, step: &Self, exits: &mut Vec<f64>) {
        let changes = step.slack.iter().zip(&step.multiplier);
        for ((&slack, &multiplier), (&ds, &dm)) in
            self.slack.iter().zip(&self.multiplier).zip(changes)
        {
            if (slack + ds < 0.0) | (multiplier + dm < 0.0) && slack > 0.0 {
                exits.push(-1.0 / (ds / slack).min(dm / multiplier));
            }
        }
    }

    /// Updates a range of `change`, the wanted first-order change in each product. `last` is the direction
    /// that the aim refers to.
    #[inline(always)]
    pub fn take_aim(&self, aim: Aim, last: &Self, range: Range<usize>, change: &mut [f64]) {
        let now = self.slack[range.clone()].iter().zip(&self.multiplier[range.clone()]);
        let rows = change[range.clone()]
            .iter_mut()
            .zip(now)
            .zip(last.slack[range.clone()].iter().zip(&last.multiplier[range]));
        match aim {
            Aim::Correct { product, weight } => {
                rows.for_each(|((change, (s, m)), (ds, dm))| {
                    *change = product - s * m - weight * ds * dm
                });
            }
            Aim::Centre { length, low, high } => rows.for_each(|((change, (s, m)), (ds, dm))| {
                let product = (s + length * ds) * (m + length * dm);
                *change += (product.max(low).min(high) - product).max(-high).min(MOST_RAISE * low);
            }),
        }
    }
}
