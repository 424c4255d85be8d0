//! Additive models with penalised splines, surfaces, terms by group, and intercepts of many levels.
//!
//! The fit minimises the deviance plus `Σ λ_j β' S_j β` over the cone of coefficients that have the
//! shapes. The smoothing parameters `λ` and the intervals come from the model without constraints.
//!
//! A staircase or a broken line fits any data once its constraints are gone, so it cannot take part
//! in that choice. A penalised spline of its shape stands in for it until `λ` is frozen.
//!
//! Read `basis.rs` and `descent.rs` first.

mod basis;
mod block;
mod descent;
mod design;
mod influence;
mod kinds;
mod knots;
mod margin;
mod quadrature;
mod sandwich;
mod smoothing;
mod sums;
mod undersmoothed;

use std::ops::Range;

use block::Block;
use descent::Descent;
use design::{Design, swept_term};
use kinds::{AnyBasis, Cycle, Intercepts, Net, Spline};
use knots::Polygon;
use sums::{Share, sum_rows};

use super::arrow::Factor;
use super::fitted::{FittedBlock, Penalised, Solution};
use super::function::Function;
use super::likelihood::Likelihood;
use super::linear::Linear;
use super::model::{Axis, Effect, Kind, Model, Wanted};
use super::problem::{Certificate, ShapedTerm};
use super::term::Term;
use crate::numeric::vector::{dot, mean};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// The number of coefficients of a stand-in.
const STAND_IN: usize = 15;
/// Where the response can be separated, a term's straight part has a normal prior with this standard
/// deviation, in units of the link for each standard deviation of the predictor.
const STRAIGHT_PRIOR: f64 = 10.0;
/// A column that keeps less than this share of its squares beside those before it depends on them.
const DEPENDENT: f64 = 2e-8;

/// A prior of this precision holds a coordinate at zero.
const HELD: f64 = 1e100;

pub enum Attempt {
    Solved(Box<Solution>),
    /// The fixed factor spans these linear columns, with those before them.
    Aliased(Vec<usize>),
}

/// Starts at the linear coordinates `guess`. The weights of `likelihood` were divided by `heaviest`.
pub fn solve(
    model: &Model,
    (linear, likelihood, heaviest): (&Linear, Likelihood, f64),
    guess: &[f64],
    most_passes: usize,
    watch: &Watch,
) -> Result<Attempt> {
    let (count, weights, unit) = (likelihood.count(), likelihood.weights, likelihood.unit);
    let subsets: Vec<(&Effect, Vec<u32>)> = (model.effects.iter())
        .flat_map(|effect| effect.subsets(count).into_iter().map(move |rows| (effect, rows)))
        .collect();
    let own_x: Vec<Vec<f64>> = (subsets.iter())
        .map(|(effect, rows)| match effect.kind {
            Kind::Polygon(term) => rows.iter().map(|&row| term.x[row as usize]).collect(),
            _ => Vec::new(),
        })
        .collect();
    let (blocks, polygons): (Vec<_>, Vec<_>) = parallel::gather(subsets.len(), 1, watch, |k| {
        let (effect, rows) = &subsets[k.start];
        Ok(vec![first_block(k.start, effect.kind, (rows, &own_x[k.start]), weights)?])
    })?
    .into_iter()
    .unzip();
    let mut polygons: Vec<Polygon> = polygons.into_iter().flatten().collect();

    let design = Design::new(linear, model.effects, blocks);
    let mut descent = Descent::new(model, (design, likelihood), guess.to_vec(), watch)?;
    let dependent = settle_straight_parts(&mut descent, model)?;
    if dependent[..linear.rank].contains(&true) {
        let aliased = (0..linear.rank).filter(|&k| dependent[k]).map(|k| linear.kept[k]);
        return Ok(Attempt::Aliased(aliased.collect()));
    }

    if let Some(check) = descent.likelihood.check {
        descent.start_near(&check.start)?;
    }
    let mut outcome = descent.run(most_passes)?;
    if !model.base.family.is_canonical() {
        descent.evaluate(true)?;
    }
    let undersmoothed = (model.wanted >= Wanted::Inference)
        .then(|| undersmoothed::undersmooth(&descent, heaviest))
        .transpose()?;
    let is_confounded =
        |span: &Range<usize>| dependent.get(span.clone()).is_some_and(|own| own.contains(&true));
    let is_confounded: Vec<bool> = descent.design.spans.iter().map(is_confounded).collect();
    descent.finish(&outcome);
    let mut lambda = descent.smoothing.lambda.iter().copied();
    let mut lambda: Vec<Vec<f64>> = (descent.design.blocks.iter())
        .map(|block| lambda.by_ref().take(block.penalties.len()).collect())
        .collect();
    let mut price = 0.0;
    if !polygons.is_empty() {
        polygons.iter().for_each(|polygon| lambda[polygon.block].clear());
        descent.smoothing.lambda = lambda.concat();
        // Without the stand-ins, the other terms may be far from any sensible fit.
        descent.coordinates.fill(0.0);
        descent.coordinates[..linear.rank].copy_from_slice(guess);
        (outcome, price) = knots::search(&mut descent, &mut polygons, most_passes)?;
    }

    let Descent { design, likelihood, coordinates, smoothing, .. } = &descent;
    let mut functions: Vec<Function> =
        (design.blocks.iter().zip(&design.spans).zip(&outcome.step.active))
            .map(|((block, span), active)| block.function(&coordinates[span.clone()], active, unit))
            .collect();
    polygons.iter().for_each(|own| functions[own.block] = own.function(&descent, unit));
    let predictor = parallel::gather(count, 1 << 13, watch, |rows| {
        let offset = |row: usize| model.base.offset.map_or(0.0, |offset| offset[row]);
        let fixed = |row| unit * dot(linear.row(row), coordinates) + offset(row);
        Ok(rows.map(|row| fixed(row) + design.value(&functions, row)).collect())
    })?;
    let edf = influence::edf(&outcome.step, watch)?;
    let fitted = |(k, function): (usize, Function)| FittedBlock {
        function,
        face: None,
        edf: edf[design.spans[k].clone()].iter().sum::<f64>().max(0.0),
        lambda: lambda[k].iter().map(|lambda| lambda * heaviest).collect(),
        is_confounded: is_confounded[k],
    };
    let mut blocks: Vec<_> = functions.into_iter().enumerate().map(fitted).collect();
    polygons.iter().for_each(|own| blocks[own.block].face = own.term.spline_face(&own.knots));
    let penalised = |undersmoothed| {
        Result::Ok(Penalised {
            is_settled: !smoothing.has_run_out,
            spread: unit * (smoothing.scale * heaviest).sqrt(),
            integrated: descent.quadrature.as_ref().and(design.swept).map(|swept| swept.1),
            leverages: if model.wanted == Wanted::Leverages {
                influence::leverages(&descent, &outcome.step)?
            } else {
                Vec::new()
            },
            undersmoothed,
        })
    };
    Ok(Attempt::Solved(Box::new(Solution {
        family: likelihood.family,
        separated: match polygons.is_empty() {
            true => likelihood.separated(&descent.predictor, &predictor),
            false => knots::separated(&descent),
        },
        predictor,
        linear: linear.coefficients(coordinates).iter().map(|own| own.map(|b| unit * b)).collect(),
        blocks,
        edf: edf.iter().sum(),
        certificate: Certificate {
            status: outcome.status,
            iterations: descent.passes,
            gap: outcome.gap,
            dual_residual: price.sqrt(),
        },
        marginal_deviance: marginal_deviance(&descent, model)?
            .map(|own| own * unit * unit * heaviest),
        penalised: undersmoothed.map(penalised).transpose()?,
    })))
}

/// Minus twice the log likelihood with the random terms integrated out, by Laplace's approximation
/// where there is no quadrature. With an unknown dispersion, it is the deviance that would have that
/// likelihood in a model without them.
fn marginal_deviance(descent: &Descent, model: &Model) -> Result<Option<f64>> {
    let Descent { design, coordinates, sums, smoothing, watch, .. } = descent;
    let random = || design.penalties().zip(&smoothing.lambda).filter(|pair| pair.0.is_random);
    if random().next().is_none() {
        return Ok(None);
    }
    let mut prior = vec![HELD; design.size()];
    random().for_each(|(penalty, &lambda)| prior[penalty.span].fill(lambda));
    let factor = Factor::new(&sums.gram, &prior, watch)?;
    let (mut deviance, mut log_determinant) = (sums.deviance, 0.0);
    for k in random().flat_map(|pair| pair.0.span) {
        deviance += prior[k] * coordinates[k].powi(2);
        log_determinant += match k.checked_sub(design.dense_size) {
            None => (factor.lower[(k, k)].powi(2) / prior[k]).ln(),
            Some(_) if descent.quadrature.is_some() => 0.0,
            Some(level) => (factor.pivots[level] / prior[k]).ln(),
        };
    }
    Ok(Some(match model.has_known_scale {
        true => deviance + log_determinant,
        false => deviance * (log_determinant / model.base.y.len() as f64).exp(),
    }))
}

/// A bound on the memory of the rows and of the dense matrices, before any of them exists.
pub fn bytes_needed(model: &Model) -> f64 {
    let (count, swept) = (model.base.y.len() as f64, swept_term(model.effects));
    let width = model.base.linear.ncols() as f64;
    let (mut size, mut levels, mut per_row) = (width, 0.0, 0.0);
    for (k, effect) in model.effects.iter().enumerate() {
        let (own, bytes) = match effect.kind {
            Kind::Curve(axis) | Kind::Cycle(axis, _) => (axis.size, 12.0),
            Kind::Surface([a, b]) => (a.size * b.size, 12.0),
            Kind::Polygon(_) => (STAND_IN, 64.0),
            Kind::Random(own) | Kind::Fixed(own) => (own.count, 80.0),
        };
        let own = own as f64 * effect.block_count() as f64;
        *(if swept == Some(k) { &mut levels } else { &mut size }) += own;
        per_row += bytes;
    }
    count * per_row + 96.0 * size * (size + levels)
}

/// A term's block on some rows. A polygon gets a stand-in, and is returned too.
fn first_block<'a>(
    block: usize,
    kind: Kind<'a>,
    (rows, own_x): (&'a [u32], &'a [f64]),
    weights: &[f64],
) -> Result<(Block<'a>, Option<Polygon<'a>>)> {
    let basis = match kind {
        Kind::Curve(axis) => AnyBasis::Spline(Spline::new(axis, rows)?),
        Kind::Cycle(axis, period) => AnyBasis::Cycle(Cycle::new(axis, period, rows)),
        Kind::Surface(axes) => AnyBasis::Net(Net::new(axes, rows)?),
        Kind::Random(levels) => AnyBasis::Intercepts(Intercepts { levels, is_random: true }),
        Kind::Fixed(levels) => AnyBasis::Intercepts(Intercepts { levels, is_random: false }),
        Kind::Polygon(ShapedTerm { x, shape }) => {
            let term = Term::new(ShapedTerm { x: own_x, shape });
            let knots = term.fixed_knots();
            let polygon = Polygon { block, x, rows, heights: vec![0.0; knots.len()], term, knots };
            let axis = Axis {
                x,
                monotonicity: shape.monotonicity,
                curvature: shape.curvature,
                size: STAND_IN,
            };
            let stand_in = match polygon.term.distinct_count {
                1 => polygon.on_knots(weights),
                _ => Block::new(AnyBasis::Spline(Spline::new(axis, rows)?), rows, weights),
            };
            return Ok((stand_in, Some(polygon)));
        }
    };
    Ok((Block::new(basis, rows, weights), None))
}

/// Looks at the coordinates that no penalty holds. It gives those of the splines their prior, and
/// says of each dense one whether the fixed factor and those before it span it.
fn settle_straight_parts(descent: &mut Descent, model: &Model) -> Result<Vec<bool>> {
    let (design, likelihood, watch) = (&descent.design, &descent.likelihood, descent.watch);
    let gram = if likelihood.is_least_squares() {
        descent.sums.gram.clone()
    } else {
        let plain =
            |row: usize, _, _: &_| Share { weight: likelihood.weights[row], ..Share::default() };
        let mut unused = descent.predictor.clone();
        sum_rows((design, likelihood), &descent.coordinates, &mut unused, None, watch, plain)?.gram
    };
    let squares = gram.whole_diagonal();
    let ones = vec![1.0; design.penalties().count()];
    let penalties = smoothing::prior(design, &ones, vec![0.0; design.size()]);
    let held: Vec<f64> = penalties.iter().map(|&own| if own > 0.0 { HELD } else { 0.0 }).collect();
    let lower = Factor::new(&gram, &held, watch)?.lower;
    let dependent =
        (0..design.dense_size).map(|k| lower[(k, k)].powi(2) < DEPENDENT * squares[k]).collect();

    if likelihood.family.edge(0.0) != 0.0 {
        // With an unknown scale, the prior must not depend on the units of weights or amounts.
        let weight = mean(likelihood.weights.iter().copied());
        let unit = if model.has_known_scale { 1.0 } else { weight * likelihood.typical_curvature };
        let strength = unit / (weight * likelihood.count() as f64 * STRAIGHT_PRIOR.powi(2));
        let blocks = design.blocks.iter().zip(&design.spans);
        let splines = blocks.filter(|own| own.0.is_spline());
        for k in splines.flat_map(|own| own.1.clone()).filter(|&k| penalties[k] == 0.0) {
            descent.fixed_prior[k] = strength * squares[k];
        }
    }
    Ok(dependent)
}
