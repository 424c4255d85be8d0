//! One pass over the rows: the linear predictor, and the normal equations at it.

use faer::MatRef;

use super::design::{Design, Row};
use crate::additive::arrow::Arrow;
use crate::additive::curve::Nonzeros;
use crate::additive::likelihood::{Likelihood, RESOLUTION};
use crate::numeric::vector::{add_scaled, vectorised};
use crate::runtime::parallel;
use crate::{Mat, Result, Watch};

/// What one row adds to the sums.
#[derive(Clone, Copy, Default)]
pub struct Share {
    pub deviance: f64,
    /// Minus half the deviance's derivative, and the working weight.
    pub score: f64,
    pub weight: f64,
}

impl Share {
    /// A row's share at `η`, with the expected curvature for its weight or with the observed one.
    #[inline(always)]
    pub fn at(likelihood: &Likelihood, row: usize, eta: f64, is_expected: bool) -> Self {
        let (family, weight) = (likelihood.family, likelihood.weights[row]);
        if let Some(check) = likelihood.check {
            let per_spread = likelihood.unit / check.spreads[row];
            let own = check.loss((likelihood.response(row) - eta) * per_spread, is_expected);
            return Self {
                deviance: weight * own.deviance,
                score: weight * own.score * per_spread,
                weight: weight * own.curvature * per_spread * per_spread,
            };
        }
        let loss = family.loss(likelihood.response(row), eta);
        let is_observed = !is_expected || family.is_canonical();
        let curvature = if is_observed { loss.curvature } else { family.information(eta) };
        Self {
            deviance: weight * loss.deviance,
            score: weight * loss.score,
            weight: weight * curvature.max(f64::EPSILON * likelihood.typical_curvature),
        }
    }
}

pub struct Sums {
    pub gram: Arrow,
    /// The columns' products with the scores.
    pub rhs: Vec<f64>,
    pub deviance: f64,
    /// The weighted squares of the working residuals.
    pub squares: f64,
    /// The gain that a step may see in the rounding of the linear predictor.
    pub noise: f64,
}

/// One job's sums in the local functions, in one buffer so that jobs are simply added.
struct Tally(Vec<f64>);

impl Tally {
    fn length(design: &Design) -> usize {
        let (size, levels) = (design.local_size, design.level_count());
        (size + levels) * (size + 1) + levels + 3
    }

    /// The upper triangle by rows, each level's products with the local functions, the levels'
    /// weights, the products with the scores, and three totals.
    fn parts(&mut self, design: &Design) -> [&mut [f64]; 5] {
        let (size, levels) = (design.local_size, design.level_count());
        let mut rest = &mut self.0[..];
        [size * size, size * levels, levels, size + levels, 3].map(|length| {
            let (own, later) = std::mem::take(&mut rest).split_at_mut(length);
            rest = later;
            own
        })
    }
}

#[inline(always)]
fn add_run(target: &mut [f64], factor: f64, run: &Nonzeros) {
    let target = &mut target[run.first..run.first + 4];
    let mut sums = run.values;
    for (sum, old) in sums.iter_mut().zip(&*target) {
        *sum = old + factor * *sum;
    }
    target.copy_from_slice(&sums);
}

/// The product of `runs` with a vector over the local functions.
#[inline(always)]
fn dot_runs(runs: &[Nonzeros], vector: &[f64]) -> f64 {
    let mut sums = [0.0; 4];
    for run in runs {
        let own = &vector[run.first..run.first + 4];
        for j in 0..4 {
            sums[j] += own[j] * run.values[j];
        }
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

/// `x' A x` at a row, for a matrix over the local functions.
#[inline(always)]
pub fn square_at(matrix: &Arrow, row: &Row) -> f64 {
    let mut sum = 0.0;
    for (k, left) in row.runs.iter().enumerate() {
        for (i, &value) in left.values.iter().enumerate() {
            if value != 0.0 {
                let line = matrix.dense.col_as_slice(left.first + i);
                let later = dot_runs(&row.runs[k + 1..], line);
                sum += value * (dot_runs(&row.runs[k..=k], line) + 2.0 * later);
            }
        }
    }
    sum + row.level.map_or(0.0, |level| {
        2.0 * dot_runs(&row.runs, matrix.cross.col_as_slice(level)) + matrix.diagonal[level]
    })
}

/// `η` at these coordinates, without the intercepts of the swept factor.
pub fn dense_predictor(
    (design, likelihood): (&Design, &Likelihood),
    coordinates: &[f64],
    watch: &Watch,
) -> Result<Vec<f64>> {
    let local = design.mapped_vector(coordinates, true, watch)?;
    parallel::gather(likelihood.count(), 1 << 13, watch, |rows| {
        let mut own = Row::default();
        let at = |row: usize| {
            design.read(row, &mut own);
            dot_runs(&own.runs, &local) + likelihood.offset(row)
        };
        Ok(rows.map(at).collect())
    })
}

/// Fills `predictor` at these coordinates, and sums what `share` makes of each row and its `η`.
/// A Gram matrix that is `known` is not summed again.
pub fn sum_rows(
    (design, likelihood): (&Design, &Likelihood),
    coordinates: &[f64],
    predictor: &mut [f64],
    known: Option<&Arrow>,
    watch: &Watch,
    share: impl Fn(usize, f64, &Row) -> Share + Sync,
) -> Result<Sums> {
    let (count, size, length) = (predictor.len(), design.local_size, Tally::length(design));
    // Each job has a tally of its own, so there are fewer as the tallies grow.
    let jobs = (count / length).clamp(2, 32).min(count.div_ceil(1 << 11));
    watch.reserve(8.0 * ((jobs + 8) * length) as f64)?;
    let (local, per_job) = (design.mapped_vector(coordinates, true, watch)?, count.div_ceil(jobs));
    let tallies = parallel::map(predictor.chunks_mut(per_job).enumerate(), |(job, predictor)| {
        let (mut tally, mut own) = (Tally(vec![0.0; length]), Row::default());
        let [upper, cross, diagonal, rhs, totals] = tally.parts(design);
        for (block, predictor) in predictor.chunks_mut(1024).enumerate() {
            watch.check()?;
            vectorised(
                #[inline(always)]
                || {
                    for (eta, row) in predictor.iter_mut().zip(job * per_job + block * 1024..) {
                        design.read(row, &mut own);
                        *eta = dot_runs(&own.runs, &local)
                            + own.level.map_or(0.0, |level| local[size + level])
                            + likelihood.offset(row);
                        let Share { deviance, score, weight } = share(row, *eta, &own);
                        totals[0] += deviance;
                        totals[1] += score * (score / weight.max(f64::MIN_POSITIVE));
                        totals[2] += weight * (1.0 + eta.abs()).powi(2);
                        if known.is_none() {
                            add_products(upper, size, &own.runs, weight);
                        }
                        for run in &own.runs {
                            add_run(rhs, score, run);
                        }
                        if let Some(level) = own.level {
                            let cross = &mut cross[level * size..][..size];
                            for run in &own.runs {
                                add_run(cross, weight, run);
                            }
                            diagonal[level] += weight;
                            rhs[size + level] += score;
                        }
                    }
                },
            );
        }
        Ok(tally)
    });
    let mut tallies = tallies.into_iter().collect::<Result<Vec<_>>>()?;
    let mut total = tallies.remove(0);
    tallies.into_iter().for_each(|tally| add_scaled(&mut total.0, 1.0, &tally.0));

    let [upper, cross, diagonal, rhs, totals] = total.parts(design);
    let gram = Arrow {
        dense: Mat::from_fn(size, size, |i, j| upper[i.min(j) * size + i.max(j)]),
        cross: MatRef::from_column_major_slice(cross, size, diagonal.len()).to_owned(),
        diagonal: diagonal.to_vec(),
    };
    Ok(Sums {
        gram: known.cloned().map_or_else(|| design.mapped_arrow(gram, false, watch), Ok)?,
        rhs: design.mapped_vector(rhs, false, watch)?,
        deviance: totals[0],
        squares: totals[1],
        noise: RESOLUTION * RESOLUTION * totals[2],
    })
}

#[inline(always)]
fn add_products(upper: &mut [f64], size: usize, runs: &[Nonzeros], weight: f64) {
    for (k, left) in runs.iter().enumerate() {
        for (i, &value) in left.values.iter().enumerate() {
            if value != 0.0 {
                let line = &mut upper[(left.first + i) * size..][..size];
                for right in &runs[k..] {
                    add_run(line, weight * value, right);
                }
            }
        }
    }
}
