//! The fit behind intervals and tests: no constraints, and less smoothing than the estimate has.
//!
//! A flat stretch lies on the cone's edge, where any interval that uses the constraints falls to one
//! side of it, and an interval at the estimate's own smoothing misses where the curve turns sharply.

use super::arrow::{Arrow, Factor, RIDGE, product, scaled_columns, times};
use super::block::Basis;
use super::descent::{Descent, share};
use super::design::Row;
use super::smoothing::prior;
use super::sums::{Share, dot_runs, sum_rows};
use super::term_test::TermTest;
use crate::numeric::vector::add_scaled;
use crate::{Mat, Result};

/// What a spline's smoothing parameters are divided by. It was chosen by simulation of the coverage.
const UNDERSMOOTHING: f64 = 4.0;
/// A row with more leverage than this has no residual to speak of.
const MOST_LEVERAGE: f64 = 0.99;

/// The rough fit, in the fit's unit. Its columns are the linear ones, the terms', and last the
/// indicators of the swept factor.
///
/// At a row with the dense columns `x` and the level `g`, let `d = x − shares[g]`. Its variance is
/// `d' covariance d + 2 d' links[g] + variances[g]`.
#[derive(Debug, Clone)]
pub struct Rough {
    /// The coefficient of each column.
    pub coefficients: Vec<f64>,
    /// That of the dense columns.
    pub covariance: Mat<f64>,
    /// A column for each level.
    pub shares: Mat<f64>,
    /// A column for each level.
    pub links: Mat<f64>,
    /// One for each level.
    pub variances: Vec<f64>,
    /// The degrees of freedom of the residuals, which are infinite if the scale is known.
    pub freedom: f64,
    /// For each block that is a curve, its test against zero.
    pub tests: Vec<Option<TermTest>>,
}

/// `x' A x` at a row, for a matrix over the local functions.
#[inline(always)]
fn square_at(matrix: &Arrow, row: &Row) -> f64 {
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

/// The HC3 estimate of the variance of the columns' products with the working response.
fn robust_meat(descent: &Descent, rough: &[f64], inverse: &Arrow, scale: f64) -> Result<Arrow> {
    let Descent { design, likelihood, predictor, watch, .. } = descent;
    let inverse = design.mapped_arrow(inverse.clone(), true, watch)?;
    let sums = sum_rows(
        (design, likelihood),
        rough,
        &mut vec![0.0; predictor.len()],
        None,
        watch,
        #[inline(always)]
        |row, eta, own| {
            let Share { pull, weight, .. } = share(likelihood, row, predictor[row], true);
            let leverage = weight * square_at(&inverse, own);
            let variance = match leverage < MOST_LEVERAGE {
                true => ((pull + weight * (predictor[row] - eta)) / (1.0 - leverage)).powi(2),
                false => weight * scale,
            };
            Share { weight: variance, ..Share::default() }
        },
    )?;
    Ok(sums.gram)
}

impl Rough {
    /// The sums of `descent` have the expected curvature.
    pub(super) fn new(descent: &Descent) -> Result<Self> {
        let (working, Descent { design, watch, .. }) = (descent.working(), descent);
        let chosen = working.choose(1.0, watch)?;
        // Random intercepts keep their variance, which sets the error of any effect between groups.
        let divisors = design.blocks.iter().flat_map(|block| {
            let is_random = matches!(block.basis, Basis::Indicators(_));
            block.penalties.iter().map(move |_| if is_random { 1.0 } else { UNDERSMOOTHING })
        });
        let lambda: Vec<f64> =
            chosen.lambda.iter().zip(divisors).map(|(own, by)| own / by).collect();
        let prior = prior(design, &lambda, descent.fixed_prior.clone());
        let factor = Factor::new(&descent.sums.gram, &prior, watch)?;
        let mut coefficients = factor.solve(&working.descent(&prior));
        add_scaled(&mut coefficients, 1.0, &descent.coordinates);
        let inverse = factor.inverse(watch)?;

        // The prior's part of the meat stands for the bias that smoothing leaves.
        let mut meat = match working.has_known_scale {
            true => descent.sums.gram.clone(),
            false => robust_meat(descent, &coefficients, &inverse, chosen.scale)?,
        };
        let size = design.dense_size;
        (0..size).for_each(|k| meat.dense[(k, k)] += chosen.scale * factor.added[k]);
        add_scaled(&mut meat.diagonal, chosen.scale, &factor.added[size..]);
        let left = &meat.cross - scaled_columns(&factor.shares, |level| meat.diagonal[level]);
        let swept = &meat.dense
            - product(factor.shares.as_ref(), left.transpose(), watch)?
            - product(meat.cross.as_ref(), factor.shares.transpose(), watch)?;
        let bread = inverse.dense.as_ref();
        let covariance = product(product(bread, swept.as_ref(), watch)?.as_ref(), bread, watch)?;
        let left = scaled_columns(&left, |level| 1.0 / factor.pivots[level]);

        let mut tests = Vec::new();
        for (block, span) in design.blocks.iter().zip(&design.spans) {
            if !matches!(block.basis, Basis::Spline(..)) {
                tests.push(None);
                continue;
            }
            // The inverse of the term's own corner of the inverse has all other terms swept out.
            let corner = |of: &Mat<f64>| of.get(span.clone(), span.clone()).to_owned();
            let mut information = invert(corner(&inverse.dense), descent)?;
            let score = times(information.as_ref(), &coefficients[span.clone()]);
            let mut spread = &information * corner(&covariance) * &information;
            for (k, added) in factor.added[span.clone()].iter().enumerate() {
                information[(k, k)] = (information[(k, k)] - added).max(1e-12 * added);
                spread[(k, k)] -= chosen.scale * added;
            }
            tests.push(Some(TermTest {
                information,
                score: score.iter().map(|score| score / chosen.scale.sqrt()).collect(),
                spread: scaled_columns(&spread, |_| 1.0 / chosen.scale),
                penalty: block.penalties[0].clone(),
                cone: block.cone.clone(),
            }));
        }
        let levels = meat.diagonal.iter().zip(&factor.pivots);
        Ok(Self {
            coefficients,
            covariance,
            links: product(bread, left.as_ref(), watch)?,
            variances: levels.map(|(own, pivot)| own / pivot / pivot).collect(),
            shares: factor.shares,
            freedom: if working.has_known_scale { f64::INFINITY } else { chosen.residual_freedom },
            tests,
        })
    }
}

fn invert(matrix: Mat<f64>, descent: &Descent) -> Result<Mat<f64>> {
    // This takes the factor's own ridge off again.
    let prior: Vec<f64> = (0..matrix.nrows()).map(|k| -RIDGE * matrix[(k, k)]).collect();
    let factor = Factor::new(&Arrow::without_levels(matrix), &prior, descent.watch)?;
    Ok(factor.inverse(descent.watch)?.dense)
}
