//! Projection on the unimodal rows in a span, by branch and bound on the mode.
//!
//! A range of modes is relaxed to: rising before it and falling after it. The ranges and their
//! active sets are kept from one sweep to the next. A distance to a set changes no faster than the
//! target does, so in late sweeps only the best range is solved again.

use crate::numeric::vector::{norm, scale, squared_distance};
use crate::qp::{Constraints, Halfspaces, Projection};
use crate::{Error, Result, Watch};

/// Differences under this share of the target are rounding.
const ROUNDING: f64 = 1e-13;

pub struct ModeSearch {
    /// Each value less the one before it.
    rises: Halfspaces,
    /// They cover the allowed modes. The first held the last answer.
    ranges: Vec<ModeRange>,
    target: Vec<f64>,
}

#[derive(Clone)]
struct ModeRange {
    first: usize,
    last: usize,
    projection: Projection,
    /// No unimodal row with its mode in the range is nearer the target than this.
    bound: f64,
}

/// A row's own constraints, and then the rises with the signs that a range of modes gives them.
struct Relaxation<'a> {
    own: &'a Halfspaces,
    rises: &'a Halfspaces,
    first: usize,
    last: usize,
}

impl ModeSearch {
    pub fn new(rises: Halfspaces, dim: usize, first: usize, last: usize) -> Self {
        let target = vec![0.0; dim];
        Self {
            rises,
            ranges: vec![ModeRange {
                first,
                last,
                projection: Projection::new(target.clone()),
                bound: 0.0,
            }],
            target,
        }
    }

    pub fn nearest(
        &mut self,
        own: &Halfspaces,
        target: &[f64],
        watch: &Watch,
    ) -> Result<&Projection> {
        let shift = squared_distance(target, &self.target).sqrt();
        self.ranges.iter_mut().for_each(|range| range.bound -= shift);
        self.target.copy_from_slice(target);
        let (mut best, mut cutoff, mut next) = (None, f64::INFINITY, Some(0));
        let mut slacks = vec![0.0; self.rises.count()];
        while let Some(k) = next {
            watch.check()?;
            let range = &mut self.ranges[k];
            range.projection.retarget(target);
            let relaxation =
                Relaxation { own, rises: &self.rises, first: range.first, last: range.last };
            let (is_solved, distance) =
                match range.projection.solve_within(&relaxation, cutoff, watch) {
                    Err(Error::Infeasible) => (false, f64::INFINITY),
                    outcome => (outcome?, range.projection.distance()),
                };
            range.bound = distance;
            if is_solved && distance < cutoff {
                self.rises.slacks(range.projection.point(), &mut slacks);
                let noise = ROUNDING * norm(target);
                let mut after_peak =
                    slacks[range.first..range.last].iter().skip_while(|&&rise| rise >= -noise);
                if after_peak.all(|&rise| rise <= noise) {
                    (best, cutoff) = (Some(k), distance - noise);
                } else {
                    let middle = range.first.midpoint(range.last);
                    let upper = ModeRange { first: middle + 1, ..range.clone() };
                    range.last = middle;
                    self.ranges.push(upper);
                }
            }
            let open = (0..self.ranges.len())
                .filter(|&k| self.ranges[k].bound < cutoff && Some(k) != best);
            next = open.min_by(|&a, &b| self.ranges[a].bound.total_cmp(&self.ranges[b].bound));
        }
        self.ranges.swap(0, best.ok_or(Error::Infeasible)?);
        Ok(&self.ranges[0].projection)
    }
}

impl Constraints for Relaxation<'_> {
    fn count(&self) -> usize {
        self.own.count() + self.rises.count()
    }

    fn equalities(&self) -> usize {
        self.own.equalities()
    }

    fn slacks(&self, point: &[f64], slacks: &mut [f64]) {
        let (own, rises) = slacks.split_at_mut(self.own.count());
        self.own.slacks(point, own);
        self.rises.slacks(point, rises);
        rises[self.first..self.last].fill(0.0);
        scale(&mut rises[self.last..], -1.0);
    }

    fn normal(&self, index: usize, normal: &mut [f64]) -> f64 {
        let Some(rise) = index.checked_sub(self.own.count()) else {
            return self.own.normal(index, normal);
        };
        self.rises.normal(rise, normal);
        scale(normal, if rise < self.first { 1.0 } else { -1.0 });
        0.0
    }
}
