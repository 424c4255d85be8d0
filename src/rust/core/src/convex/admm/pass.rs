//! The one pass over all pairs that an iteration needs.
//!
//! Only `ν / ρ` is stored. With `a = ν / ρ − g`, the new `η` is `−max(a, 0)` and the new `ν / ρ` is
//! `min(a, 0)`. The other steps need just sums of the *target* `ν / ρ + η`.

use pulp::{Arch, Simd, WithSimd};

use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, dot};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// Points are padded to a multiple of the widest vector.
const ALIGN: usize = 8;
/// Points handled at a time, so that their coordinates and sums stay in the first-level cache.
const TILE: usize = 512;
/// Planes that reuse a tile before the next is loaded.
const BAND: usize = 16;
const MOST_JOBS: usize = 32;

pub struct Multipliers {
    /// One padded row for each plane.
    scaled: Vec<f64>,
    /// The padded coordinates, one predictor after another.
    columns: Vec<f64>,
    stride: usize,
}

pub struct Sums {
    /// For each plane, the target summed over the points, and then weighted by each coordinate.
    pub moments: Points,
    /// For each observation, the sum over its plane's pairs less the sum over its point's.
    pub net_target: Vec<f64>,
    pub net_multiplier: Vec<f64>,
    pub squared_infeasibility: f64,
}

impl Sums {
    pub fn zeros(count: usize, dim: usize) -> Self {
        let moments = Points::from_fn(count, dim + 1, |_, _| 0.0);
        Self {
            moments,
            net_target: vec![0.0; count],
            net_multiplier: vec![0.0; count],
            squared_infeasibility: 0.0,
        }
    }
}

/// A run of planes, and what it adds to the sums.
struct Job<'a> {
    first: usize,
    scaled: &'a mut [f64],
    columns: &'a [f64],
    /// Padded with a value so high that no plane reaches it.
    values: &'a [f64],
    x: &'a Points,
    slopes: &'a Points,
    shrink: Option<f64>,
    watch: &'a Watch<'a>,
}

struct Share {
    moments: Vec<f64>,
    net_target: Vec<f64>,
    net_multiplier: Vec<f64>,
    squared_infeasibility: f64,
}

impl Multipliers {
    pub fn new(x: &Points) -> Self {
        let stride = x.count().next_multiple_of(ALIGN);
        let columns = (0..x.dim())
            .flat_map(|k| x.column(k).chain(std::iter::repeat(0.0)).take(stride))
            .collect();
        Self { scaled: vec![0.0; x.count() * stride], columns, stride }
    }

    /// With `shrink`, the multipliers are updated and then multiplied by it. Without, they stay.
    pub fn pass(
        &mut self,
        x: &Points,
        values: &[f64],
        slopes: &Points,
        shrink: Option<f64>,
        watch: &Watch,
    ) -> Result<Sums> {
        let (count, dim) = (x.count(), x.dim());
        let mut padded = values.to_vec();
        padded.resize(self.stride, f64::MAX);
        let planes = count.div_ceil(MOST_JOBS).max(4 * BAND);
        let shares = parallel::map(
            self.scaled.chunks_mut(planes * self.stride).enumerate(),
            |(job, scaled)| {
                Arch::new().dispatch(Job {
                    first: job * planes,
                    scaled,
                    columns: &self.columns,
                    values: &padded,
                    x,
                    slopes,
                    shrink,
                    watch,
                })
            },
        );
        let (mut sums, mut moments) =
            (Sums::zeros(count, 0), Vec::with_capacity(count * (dim + 1)));
        for share in shares {
            let share = share?;
            moments.extend(share.moments);
            add_scaled(&mut sums.net_target, 1.0, &share.net_target);
            add_scaled(&mut sums.net_multiplier, 1.0, &share.net_multiplier);
            sums.squared_infeasibility += share.squared_infeasibility;
        }
        Ok(Sums { moments: Points::from_flat(count, dim + 1, moments), ..sums })
    }
}

impl WithSimd for Job<'_> {
    type Output = Result<Share>;

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) -> Self::Output {
        let (stride, dim) = (self.values.len(), self.x.dim());
        let planes = self.scaled.len() / stride;
        let mut share = Share {
            moments: vec![0.0; planes * (dim + 1)],
            net_target: vec![0.0; stride],
            net_multiplier: vec![0.0; stride],
            squared_infeasibility: 0.0,
        };
        // 1 for a point and 0 for padding.
        let mask: Vec<f64> = (0..stride).map(|i| f64::from(i < self.x.count())).collect();
        let mut buffer = [0.0; TILE];
        for band in parallel::pieces(planes, BAND) {
            self.watch.check()?;
            for tile in parallel::pieces(stride, TILE) {
                for local in band.clone() {
                    self.visit(
                        simd,
                        local,
                        tile.clone(),
                        &mask[tile.clone()],
                        &mut buffer[..tile.len()],
                        &mut share,
                    );
                }
            }
        }
        Ok(share)
    }
}

impl Job<'_> {
    /// One plane against one tile of points.
    #[inline(always)]
    fn visit<S: Simd>(
        &mut self,
        simd: S,
        local: usize,
        tile: std::ops::Range<usize>,
        mask: &[f64],
        buffer: &mut [f64],
        share: &mut Share,
    ) {
        let (stride, dim, plane) = (self.values.len(), self.x.dim(), self.first + local);
        let slope = self.slopes.at(plane);
        let column = |k: usize| S::as_simd_f64s(&self.columns[k * stride..][tile.clone()]).0;
        let buffer = S::as_mut_simd_f64s(buffer).0;
        let offset = simd.splat_f64s(self.values[plane] - dot(slope, self.x.at(plane)));
        for (gap, &value) in buffer.iter_mut().zip(S::as_simd_f64s(&self.values[tile.clone()]).0) {
            *gap = simd.sub_f64s(offset, value);
        }
        for (k, &slope) in slope.iter().enumerate() {
            let slope = simd.splat_f64s(slope);
            for (gap, &x) in buffer.iter_mut().zip(column(k)) {
                *gap = simd.mul_add_e_f64s(slope, x, *gap);
            }
        }
        let zero = simd.splat_f64s(0.0);
        let (mut target_sum, mut multiplier_sum, mut squares) = (zero, zero, zero);
        let stored = S::as_mut_simd_f64s(&mut self.scaled[local * stride..][tile.clone()]).0;
        let targets = S::as_mut_simd_f64s(&mut share.net_target[tile.clone()]).0;
        let multipliers = S::as_mut_simd_f64s(&mut share.net_multiplier[tile.clone()]).0;
        let lanes = buffer
            .iter_mut()
            .zip(stored)
            .zip(targets)
            .zip(multipliers)
            .zip(S::as_simd_f64s(mask).0);
        for ((((gap, stored), net_target), net_multiplier), &mask) in lanes {
            let excess = simd.sub_f64s(*stored, *gap);
            let updated = simd.min_f64s(excess, zero);
            let change = simd.sub_f64s(updated, *stored);
            if let Some(shrink) = self.shrink {
                *stored = simd.mul_f64s(updated, simd.splat_f64s(shrink));
            }
            let target = simd.mul_add_e_f64s(simd.sub_f64s(updated, excess), mask, *stored);
            *gap = target;
            (*net_target, *net_multiplier) =
                (simd.sub_f64s(*net_target, target), simd.sub_f64s(*net_multiplier, updated));
            (target_sum, multiplier_sum) =
                (simd.add_f64s(target_sum, target), simd.add_f64s(multiplier_sum, updated));
            squares = simd.mul_add_e_f64s(change, change, squares);
        }
        let moments = &mut share.moments[local * (dim + 1)..][..dim + 1];
        for (k, moment) in moments[1..].iter_mut().enumerate() {
            // Four partial sums hide the latency of the additions.
            let ((fours, rest), (x_fours, x_rest)) =
                (pulp::as_arrays::<4, _>(buffer), pulp::as_arrays::<4, _>(column(k)));
            let mut sums = [zero; 4];
            for (targets, x) in fours.iter().zip(x_fours) {
                for lane in 0..4 {
                    sums[lane] = simd.mul_add_e_f64s(targets[lane], x[lane], sums[lane]);
                }
            }
            for (&target, &x) in rest.iter().zip(x_rest) {
                sums[0] = simd.mul_add_e_f64s(target, x, sums[0]);
            }
            *moment += simd.reduce_sum_f64s(
                simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3])),
            );
        }
        moments[0] += simd.reduce_sum_f64s(target_sum);
        share.net_target[plane] += simd.reduce_sum_f64s(target_sum);
        share.net_multiplier[plane] += simd.reduce_sum_f64s(multiplier_sum);
        share.squared_infeasibility += simd.reduce_sum_f64s(squares);
    }
}
