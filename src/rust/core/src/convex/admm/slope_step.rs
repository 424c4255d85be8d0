//! Step 1: each plane's slope, by least squares under its signs (A.3) and its Lipschitz bound (A.2).

use super::pass::Sums;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, cholesky, scale, solve_cholesky};
use crate::qp::Nonnegative;
use crate::runtime::parallel;
use crate::{Result, Watch};

pub struct SlopeStep<'a> {
    x: &'a Points,
    /// `X'X`. For centred predictors, plane `j`'s Gram matrix is this plus `n x_j x_j'`.
    gram: Vec<f64>,
    signs: Vec<f64>,
    /// The bound is in the user's units, so here it is the ellipsoid `‖radii ∘ slope‖ ≤ 1`.
    radii: Option<Vec<f64>>,
}

#[derive(Default)]
struct Scratch {
    gram: Vec<f64>,
    shifted: Vec<f64>,
    side: Vec<f64>,
    nonnegative: Nonnegative,
}

impl<'a> SlopeStep<'a> {
    pub fn new(x: &'a Points, signed: &[(usize, f64)], radii: Option<Vec<f64>>) -> Self {
        let (mut gram, mut signs) = (vec![0.0; x.dim() * x.dim()], vec![0.0; x.dim()]);
        (0..x.count()).for_each(|i| add_outer(&mut gram, 1.0, x.at(i)));
        signed.iter().for_each(|&(k, sign)| signs[k] = sign);
        Self { x, gram, signs, radii }
    }

    pub fn solve_all(&self, sums: &Sums, values: &[f64], watch: &Watch) -> Result<Points> {
        let (x, count, dim) = (self.x, values.len(), self.x.dim());
        let (mut moment, total) = (vec![0.0; dim], values.iter().sum::<f64>());
        (0..count).for_each(|i| add_scaled(&mut moment, values[i], x.at(i)));
        let slopes = parallel::gather(count, 256, watch, |planes| {
            let (mut slopes, mut scratch) = (vec![0.0; planes.len() * dim], Scratch::default());
            for (j, slope) in planes.zip(slopes.chunks_exact_mut(dim.max(1))) {
                scratch.side.clone_from(&moment);
                add_scaled(&mut scratch.side, 1.0, &sums.moments.at(j)[1..]);
                add_scaled(
                    &mut scratch.side,
                    count as f64 * values[j] - total - sums.moments.at(j)[0],
                    x.at(j),
                );
                scratch.gram.clone_from(&self.gram);
                add_outer(&mut scratch.gram, count as f64, x.at(j));
                self.solve(&mut scratch, slope);
            }
            Ok(slopes)
        })?;
        Ok(Points::from_flat(count, dim, slopes))
    }

    fn solve(&self, scratch: &mut Scratch, slope: &mut [f64]) {
        let mut low = (0.0, self.shortfall(scratch, 0.0, slope));
        let Some(radii) = self.radii.as_ref().filter(|_| low.1 < 0.0) else { return };
        // The inverse of the slope's length is nearly linear in the ellipsoid's multiplier, so false
        // position (the Illinois variant) needs few steps.
        let enough = scratch
            .side
            .iter()
            .zip(radii)
            .map(|(side, radius)| (side / radius).powi(2))
            .sum::<f64>()
            .sqrt();
        let mut high = (enough, self.shortfall(scratch, enough, slope));
        let (mut latest, mut last_side) = (high.1, 0.0);
        for _ in 0..100 {
            if latest.abs() <= 1e-12 {
                break;
            }
            let multiplier = (low.0 * high.1 - high.0 * low.1) / (high.1 - low.1);
            latest = self.shortfall(scratch, multiplier, slope);
            let (moved, kept) =
                if latest < 0.0 { (&mut low, &mut high) } else { (&mut high, &mut low) };
            *moved = (multiplier, latest);
            if latest.signum() == std::mem::replace(&mut last_side, latest.signum()) {
                kept.1 *= 0.5;
            }
        }
        scale(slope, (1.0 + latest).min(1.0));
    }

    /// Solves with the given multiplier on the ellipsoid, and returns `1 / length − 1`.
    fn shortfall(&self, scratch: &mut Scratch, multiplier: f64, slope: &mut [f64]) -> f64 {
        let (dim, radii) = (slope.len(), self.radii.as_deref().unwrap_or(&[]));
        let shift = |scratch: &mut Scratch| {
            scratch.shifted.clone_from(&scratch.gram);
            radii.iter().enumerate().for_each(|(k, radius)| {
                scratch.shifted[k * dim + k] += multiplier * radius * radius
            });
        };
        shift(scratch);
        if self.signs.iter().all(|&sign| sign == 0.0) && cholesky(&mut scratch.shifted, dim, 1e-12)
        {
            slope.copy_from_slice(&scratch.side);
            solve_cholesky(&scratch.shifted, slope);
        } else {
            shift(scratch);
            scratch.nonnegative.solve(&scratch.shifted, &scratch.side, &self.signs, slope);
        }
        radii
            .iter()
            .zip(&*slope)
            .map(|(radius, slope)| (radius * slope).powi(2))
            .sum::<f64>()
            .sqrt()
            .recip()
            - 1.0
    }
}

fn add_outer(matrix: &mut [f64], factor: f64, vector: &[f64]) {
    for (k, entry) in vector.iter().enumerate() {
        add_scaled(&mut matrix[k * vector.len()..], factor * entry, vector);
    }
}
