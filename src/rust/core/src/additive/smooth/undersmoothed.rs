//! The fit behind intervals and tests: no constraints, and less smoothing than the estimate has.
//!
//! A flat stretch lies on the cone's edge, where any interval that uses the constraints falls to one
//! side of it, and an interval at the estimate's own smoothing misses where the curve turns sharply.

use std::ops::Range;

use super::block::Block;
use super::descent::Descent;
use super::kinds::AnyBasis;
use super::sandwich::{components, sandwich};
use super::smoothing::prior;
use super::sums::{Share, square_at, sum_rows};
use crate::additive::arrow::{Arrow, Factor, invert};
use crate::additive::fitted::{Columns, Undersmoothed};
use crate::additive::term_test::TermTest;
use crate::numeric::matrix::{scaled_columns, times};
use crate::numeric::vector::{add_scaled, dot};
use crate::{Mat, Result};

/// What a spline's smoothing parameters are divided by. It was chosen by simulation of the coverage.
const UNDERSMOOTHING: f64 = 4.0;
/// A row with more leverage than this has no residual to speak of.
const MOST_LEVERAGE: f64 = 0.99;

/// The variance of the columns' products with the working response, whatever each row's own. A row
/// of leverage `h` says little of its variance, and borrows `h` times the dispersion.
///
/// The leverage that a row has through its level is no reason to widen the other coefficients'
/// intervals, so that part is returned apart, for each level.
fn robust_meat(
    descent: &Descent,
    coefficients: &[f64],
    (factor, inverse): (&Factor, &Arrow),
    scale: f64,
) -> Result<(Arrow, Vec<f64>)> {
    let Descent { design, likelihood, predictor, watch, .. } = descent;
    let inverse = design.mapped_arrow(inverse.clone(), true, watch)?;
    let mut sums = sum_rows(
        (design, likelihood),
        coefficients,
        &mut vec![0.0; predictor.len()],
        None,
        watch,
        #[inline(always)]
        |row, eta, own| {
            let Share { score, weight, .. } = Share::at(likelihood, row, predictor[row], true);
            let leverage = weight * square_at(&inverse, own);
            if leverage >= MOST_LEVERAGE {
                return Share { weight: weight * scale, ..Share::default() };
            }
            let by_level = own.level.map_or(0.0, |level| weight / factor.pivots[level]);
            let square = (score + weight * (predictor[row] - eta)).powi(2) / (1.0 - leverage);
            let variance = square + (leverage - by_level) * weight * scale;
            Share { weight: variance, score: by_level * weight * scale, deviance: 0.0 }
        },
    )?;
    Ok((sums.gram, sums.rhs.split_off(design.dense_size)))
}

/// What the splines add to `tr H − tr H²`. They are undersmoothed, so unlike a random term they leave
/// no bias in the residuals to make up for it.
fn smoothed_away(descent: &Descent, prior: &[f64], inverse: &Arrow) -> f64 {
    let blocks = descent.design.blocks.iter().zip(&descent.design.spans);
    let own = |i: usize| {
        let row = inverse.dense.col(i).iter().chain(inverse.cross.row(i).iter());
        let bias: f64 = row.zip(prior).map(|(entry, prior)| entry * entry * prior).sum();
        prior[i] * (inverse.dense[(i, i)] - bias)
    };
    blocks.filter(|pair| pair.0.is_spline()).flat_map(|pair| pair.1.clone()).map(own).sum()
}

/// Under quadrature the coefficients move with the intercepts' variance. Returns their change for one
/// standard error of its log, whose information is taken as at least `least`.
fn drift(descent: &Descent, factor: &Factor, least: f64) -> Result<Vec<f64>> {
    let Descent { design, likelihood, quadrature: Some(quadrature), watch, .. } = descent else {
        return Ok(Vec::new());
    };
    let sensitivity = |row: usize, _, _: &_| Share {
        score: quadrature.rows[row].sensitivity,
        ..Share::default()
    };
    let (mut unused, gram) = (descent.predictor.clone(), Some(&descent.sums.gram));
    let mut rhs = sum_rows(
        (design, likelihood),
        &descent.coordinates,
        &mut unused,
        gram,
        watch,
        sensitivity,
    )?
    .rhs;
    rhs[design.dense_size..].fill(0.0);
    let change = factor.solve(&rhs);
    let information = (quadrature.totals.information - dot(&change, &rhs)).max(least);
    Ok(change[..design.dense_size].iter().map(|own| own / information.sqrt()).collect())
}

/// The sums of `descent` have the expected curvature. Its weights were divided by `heaviest`.
pub fn undersmooth(descent: &Descent, heaviest: f64) -> Result<Undersmoothed> {
    let (working, Descent { design, watch, .. }) = (descent.working(), descent);
    let chosen = working.choose(1.0, UNDERSMOOTHING)?;
    let prior = prior(design, &chosen.lambda, descent.fixed_prior.clone());
    let factor = Factor::new(&descent.sums.gram, &prior, watch)?;
    let mut coefficients = factor.solve(&working.score(&prior));
    add_scaled(&mut coefficients, 1.0, &descent.coordinates);
    let inverse = factor.inverse(watch)?;
    let df = (chosen.residual_df - smoothed_away(descent, &factor.added, &inverse)).max(1.0);
    let scale = working.scale(chosen.squares, df);

    let (mut meat, by_level) = match working.least_scale {
        None => (descent.sums.gram.clone(), Vec::new()),
        Some(_) => robust_meat(descent, &coefficients, (&factor, &inverse), scale)?,
    };
    // The prior's part of the meat stands for the bias that smoothing leaves.
    meat.add_diagonal(scale, &factor.added);
    let mut variance = sandwich(&factor, &inverse.dense, &meat, watch)?;
    for ((own, added), pivot) in variance.variances.iter_mut().zip(by_level).zip(&factor.pivots) {
        *own += added / pivot / pivot;
    }
    let df = if working.least_scale.is_some() { df } else { f64::INFINITY };
    let (components, information) = components(design, (&factor, &inverse), scale, df, watch)?;
    let swept = design.blocks.iter().zip(&design.spans).filter(|pair| pair.0.is_random());
    let swept = swept.take_while(|pair| pair.1.start != design.dense_size).count();
    let drift = drift(descent, &factor, 0.25 * information[(swept, swept)])?;
    for (j, &own) in drift.iter().enumerate() {
        add_scaled(variance.covariance.col_as_slice_mut(j), own, &drift);
    }

    let columns = |(block, span): (&Block, &Range<usize>)| {
        let spline = if let AnyBasis::Spline(own) = &block.basis { Some(own.zero()) } else { None };
        let test = (block.is_spline() && block.penalties.len() == 1).then(|| {
            // The inverse of the term's own corner of the inverse has all other terms swept out.
            let corner = |of: &Mat<f64>| of.get(span.clone(), span.clone()).to_owned();
            let mut information = invert(corner(&inverse.dense), watch)?;
            let score = times(information.as_ref(), &coefficients[span.clone()]);
            let mut spread = &information * corner(&variance.covariance) * &information;
            for (k, added) in factor.added[span.clone()].iter().enumerate() {
                information[(k, k)] = (information[(k, k)] - added).max(1e-12 * added);
                spread[(k, k)] -= scale * added;
            }
            let test = TermTest {
                information,
                score: score.iter().map(|score| score / scale.sqrt()).collect(),
                spread: scaled_columns(&spread, |_| 1.0 / scale),
                penalty: block.penalties[0].clone(),
                cone: block.cone.clone(),
            };
            Result::Ok(test.coarsened())
        });
        Ok(Columns {
            start: span.start,
            count: span.len(),
            map: block.map.clone(),
            spline,
            test: test.transpose()?,
        })
    };
    Ok(Undersmoothed {
        unit: descent.likelihood.unit,
        heaviest,
        linear_map: design.linear.map(),
        columns: design.blocks.iter().zip(&design.spans).map(columns).collect::<Result<_>>()?,
        coefficients,
        uncertainty: invert(information, watch)?,
        inverse: inverse.dense,
        shares: factor.shares,
        pivots: factor.pivots,
        prior: factor.added,
        scale,
        df,
        variance,
        components,
    })
}
