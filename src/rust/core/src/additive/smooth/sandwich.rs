//! Covariances of a penalised fit, and how well the data settle the variances that they rest on.

use std::ops::Range;

use super::design::Design;
use crate::additive::arrow::{Arrow, Factor};
use crate::additive::fitted::Variance;
use crate::numeric::matrix::{product, scaled_columns};
use crate::numeric::vector::dot;
use crate::{Mat, Result, Watch};

/// The information of a variance that is known, beside which that of any estimate is nothing.
const CERTAIN: f64 = 1e100;

/// `V meat V`, where `V` is the inverse of the matrix of `factor`, and `bread` its dense corner.
pub fn sandwich(
    factor: &Factor,
    bread: &Mat<f64>,
    meat: &Arrow,
    watch: &Watch,
) -> Result<Variance> {
    let left = &meat.cross - scaled_columns(&factor.shares, |level| meat.diagonal[level]);
    let swept = &meat.dense
        - product(factor.shares.as_ref(), left.transpose(), watch)?
        - product(meat.cross.as_ref(), factor.shares.transpose(), watch)?;
    let half = product(bread.as_ref(), swept.as_ref(), watch)?;
    let left = scaled_columns(&left, |level| 1.0 / factor.pivots[level]);
    let levels = meat.diagonal.iter().zip(&factor.pivots);
    Ok(Variance {
        covariance: product(half.as_ref(), bread.as_ref(), watch)?,
        links: product(bread.as_ref(), left.as_ref(), watch)?,
        variances: levels.map(|(own, pivot)| own / pivot / pivot).collect(),
    })
}

/// The variance of each coordinate.
fn diagonal(variance: &Variance, shares: &Mat<f64>, watch: &Watch) -> Result<Vec<f64>> {
    let Variance { covariance, links, variances } = variance;
    let paired = product(covariance.as_ref(), shares.as_ref(), watch)?;
    let level = |(level, own): (usize, &f64)| {
        let with = |other: &Mat<f64>| dot(shares.col_as_slice(level), other.col_as_slice(level));
        own + with(&paired) - 2.0 * with(links)
    };
    let dense = (0..covariance.nrows()).map(|k| covariance[(k, k)]);
    Ok(dense.chain(variances.iter().enumerate().map(level)).collect())
}

/// Each random term's part of the model's covariance, which is that covariance's derivative in the
/// log of the term's variance. Then the restricted likelihood's expected information on those logs,
/// and last on the log of a dispersion that has `df` degrees of freedom.
pub fn components(
    design: &Design,
    (factor, inverse): (&Factor, &Arrow),
    scale: f64,
    df: f64,
    watch: &Watch,
) -> Result<(Vec<Variance>, Mat<f64>)> {
    let spans: Vec<Range<usize>> =
        design.penalties().filter(|own| own.is_random).map(|own| own.span).collect();
    let (last, prior) = (spans.len(), &factor.added);
    let trace = |span: &Range<usize>, of: &[f64]| dot(&prior[span.clone()], &of[span.clone()]);
    let (mut parts, mut information) = (Vec::new(), Mat::zeros(last + 1, last + 1));
    information[(last, last)] = (0.5 * df).min(CERTAIN);
    for (k, span) in spans.iter().enumerate() {
        let mut meat = Arrow::zeros(design.dense_size, design.level_count());
        let own: Vec<f64> =
            (0..prior.len()).map(|i| if span.contains(&i) { prior[i] } else { 0.0 }).collect();
        meat.add_diagonal(scale, &own);
        let part = sandwich(factor, &inverse.dense, &meat, watch)?;
        let diagonal = diagonal(&part, &factor.shares, watch)?;
        for (j, other) in spans.iter().enumerate() {
            information[(j, k)] = 0.5 * trace(other, &diagonal) / scale;
        }
        let (count, shrunk) = (span.len() as f64, trace(span, &inverse.whole_diagonal()));
        // The last term is for rounding, where the fixed terms leave this one nothing.
        information[(k, k)] = (information[(k, k)] + 0.5 * count - shrunk).max(0.0) + 1e-15 * count;
        let shared = 0.5 * (count - shrunk) - (0..last).map(|j| information[(j, k)]).sum::<f64>();
        (information[(last, k)], information[(k, last)]) = (shared, shared);
        information[(last, last)] -= shared;
        parts.push(part);
    }
    Ok((parts, information))
}
