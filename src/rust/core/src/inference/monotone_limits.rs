//! Confidence limits that rise with their curve.
//!
//! Each limit is found on a fixed grid, and replaced by its isotonic regression with the weights
//! `1 / variance`. So a row's limits do not depend on which other rows are asked for.

use faer::MatRef;

use crate::isotonic::{Pool, Pools};
use crate::numeric::matrix::times;
use crate::numeric::vector::largest_magnitude;
use crate::runtime::parallel;
use crate::{Result, Watch};

/// An increasing curve on a grid, and what each of some rows adds to it.
pub struct MonotoneLimits<'a> {
    /// The curve's estimate at each point of the grid.
    pub centres: &'a [f64],
    /// Its variance there.
    pub variances: &'a [f64],
    /// Its basis, with a row for each point.
    pub basis: MatRef<'a, f64>,
    /// For each row, a column: the variance of its other terms, the multiple of a standard error
    /// that its limits reach, and then the covariances of those terms with the curve's coefficients.
    pub others: MatRef<'a, f64>,
    /// Each row's place along the grid, from 0 at its first point.
    pub places: &'a [f64],
}

impl MonotoneLimits<'_> {
    /// The lower and the upper limit of each row, less the estimate of its other terms.
    pub fn at_rows(&self, watch: &Watch) -> Result<Vec<[f64; 2]>> {
        parallel::gather(self.places.len(), 1024, watch, |rows| {
            let (mut last, mut limits) = (Vec::new(), [Vec::new(), Vec::new()]);
            let at = |row: usize| {
                if !self.others.col(row).iter().eq(&last) {
                    last = self.others.col(row).iter().copied().collect();
                    limits = self.on_grid(&last);
                }
                let below = (self.places[row] as usize).min(self.centres.len() - 2);
                let share = self.places[row] - below as f64;
                limits.each_ref().map(|own| own[below] + share * (own[below + 1] - own[below]))
            };
            Ok(rows.map(at).collect())
        })
    }

    fn on_grid(&self, others: &[f64]) -> [Vec<f64>; 2] {
        let mut variances = times(self.basis, &others[2..]);
        for (cross, own) in variances.iter_mut().zip(self.variances) {
            *cross = (own + 2.0 * *cross + others[0]).max(0.0);
        }
        // A centred line has no variance where it crosses zero.
        let least = 1e-6 * largest_magnitude(&variances) + f64::MIN_POSITIVE;
        [-others[1], others[1]].map(|reach| {
            let mut pools = Pools::default();
            for (centre, variance) in self.centres.iter().zip(&variances) {
                pools.push(Pool::new(centre + reach * variance.sqrt(), least / (variance + least)));
            }
            pools.values().collect()
        })
    }
}
