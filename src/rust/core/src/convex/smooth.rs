//! Nesterov smoothing of a function made of planes (Mazumder et al., Section 3.2).
//!
//! The highest plane is a maximum over mixtures of the planes. Subtracting `τ` times a strongly
//! convex prox function of the mixture makes that maximum smooth, with the mixed slope as gradient.

use faer::MatRef;

use super::Planes;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, scale, vectorised};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A plane this many `τ` under the highest has a share below rounding.
const NEGLIGIBLE: f64 = 50.0;

/// The penalty on the planes' shares that makes their maximum smooth.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Prox {
    /// `Σ w log w + log m`
    Entropy,
    /// `‖w − 1 / m‖² / 2`
    Quadratic,
}

/// The value and then the gradient at each row of `x`. Plane `j` counts `counts[j]` times.
pub fn smooth(
    planes: &Planes,
    counts: &[f64],
    prox: Prox,
    tau: f64,
    x: MatRef<f64>,
    watch: &Watch,
) -> Result<Points> {
    let (sign, dim, total) =
        (planes.curvature.sign(), planes.centre.len(), counts.iter().sum::<f64>());
    let columns: Vec<Vec<f64>> = (0..dim).map(|k| planes.slopes.column(k).collect()).collect();
    let reach = tau * if prox == Prox::Entropy { NEGLIGIBLE } else { 1.0 };
    let rows = parallel::gather(x.nrows(), 64, watch, |rows| {
        watch.report(rows.start as f64 / x.nrows() as f64);
        let (mut answers, mut heights) = (Vec::new(), Vec::new());
        for i in rows {
            heights.clone_from(&planes.heights);
            let highest = vectorised(
                #[inline(always)]
                || {
                    (0..dim).for_each(
                        #[inline(always)]
                        |k| add_scaled(&mut heights, x[(i, k)] - planes.centre[k], &columns[k]),
                    );
                    scale(&mut heights, sign);
                    heights.iter().copied().fold(f64::NEG_INFINITY, f64::max)
                },
            );
            // Each plane that matters, with its height relative to the highest in units of τ.
            let near = heights.iter().enumerate().filter(|plane| highest - plane.1 <= reach);
            let mut mixture: Vec<(usize, f64)> =
                near.map(|(j, height)| (j, (height - highest) / tau)).collect();
            let loss = match prox {
                Prox::Entropy => mix_by_entropy(&mut mixture, counts, total),
                Prox::Quadratic => mix_by_projection(&mut mixture, counts, total),
            };
            let mut gradient = vec![0.0; dim];
            mixture
                .iter()
                .for_each(|&(j, share)| add_scaled(&mut gradient, share, planes.slopes.at(j)));
            answers.push(sign * (highest - tau * loss));
            answers.extend(gradient);
        }
        Ok(answers)
    })?;
    Ok(Points::from_flat(x.nrows(), dim + 1, rows))
}

/// Turns relative heights into shares, and returns how far the smooth value is under the highest.
fn mix_by_entropy(mixture: &mut [(usize, f64)], counts: &[f64], total: f64) -> f64 {
    mixture.iter_mut().for_each(|(j, entry)| *entry = counts[*j] * entry.exp());
    let sum: f64 = mixture.iter().map(|plane| plane.1).sum();
    mixture.iter_mut().for_each(|plane| plane.1 /= sum);
    (total / sum).ln()
}

/// The same by a projection on the simplex, with Michelot's method.
fn mix_by_projection(mixture: &mut Vec<(usize, f64)>, counts: &[f64], total: f64) -> f64 {
    let cut = loop {
        let (count, sum) = mixture.iter().fold((0.0, 0.0), |(count, sum), &(j, height)| {
            (count + counts[j], sum + counts[j] * height)
        });
        let (cut, before) = ((sum - 1.0) / count, mixture.len());
        mixture.retain(|plane| plane.1 > cut);
        if mixture.len() == before {
            break cut;
        }
    };
    let mut loss = -0.5 / total;
    for (j, entry) in mixture {
        let weight = *entry - cut;
        loss += counts[*j] * weight * (0.5 * weight - *entry);
        *entry = counts[*j] * weight;
    }
    loss
}
