//! Additive models with penalised splines, surfaces, terms by group, and intercepts of many levels.
//!
//! The fit minimises the deviance plus `Σ λ_j β' S_j β` over the cone of coefficients that have the
//! shapes. The smoothing parameters `λ` and the intervals come from the model without constraints.
//!
//! A staircase or a broken line fits any data once its constraints are gone, so it cannot take part
//! in that choice. A penalised spline of its shape stands in for it until `λ` is frozen.
//!
//! Read `block.rs` and `descent.rs` first.

mod arrow;
mod block;
mod cone;
mod descent;
mod design;
mod knots;
mod margin;
mod model;
mod rough;
mod smoothing;
mod sums;
mod term_test;

pub use model::{Axis, Columns, Effect, Function, Kind, Levels, Model, NO_LEVEL, Surface};
pub use rough::Rough;
pub use term_test::TermTest;

use std::ops::Range;

use arrow::Factor;
use block::{Basis, Block};
use descent::Descent;
use design::{Design, swept_term};
use knots::Polygon;
use sums::{Share, sum_rows};

use super::likelihood::Likelihood;
use super::linear::Linear;
use super::problem::{Certificate, Problem, ShapedTerm};
use super::term::Term;
use crate::numeric::vector::{dot, largest_magnitude, mean};
use crate::runtime::parallel;
use crate::{Family, Mat, Result, Watch};

/// The number of coefficients of a stand-in.
const STAND_IN: usize = 15;
/// Where the response can be separated, a term's straight part has a normal prior with this standard
/// deviation, in units of the link for each standard deviation of the predictor.
const STRAIGHT_PRIOR: f64 = 10.0;
/// A column that keeps less than this share of its squares beside those before it depends on them.
const DEPENDENT: f64 = 2e-8;

/// A fitted term, or its part for one level of `by`.
#[derive(Debug, Clone)]
pub struct FittedBlock {
    /// The function.
    pub function: Function,
    /// For a spline with no penalty, the coefficients of each function in a basis of its face.
    pub face: Option<Mat<f64>>,
    /// Its effective degrees of freedom, on the face of the constraints that bind.
    pub freedom: f64,
    /// The multiplier of each of its penalties, which are added to the deviance.
    pub lambda: Vec<f64>,
    /// Its place in the rough fit, or that of its stand-in.
    pub columns: Columns,
    /// Whether the columns before it span its straight part.
    pub is_confounded: bool,
}

/// A fitted model.
#[derive(Debug, Clone)]
pub struct Fit {
    /// The family, with any estimate of `θ`.
    pub family: Family,
    /// `η` at each row.
    pub predictor: Vec<f64>,
    /// The coefficient of each linear column, or none if the fixed factor and earlier columns span it.
    pub linear: Vec<Option<f64>>,
    /// The caller's linear columns times this are those of the rough fit.
    pub linear_map: Mat<f64>,
    /// The terms in order, each with a block for every level of its `by`.
    pub blocks: Vec<FittedBlock>,
    /// The effective degrees of freedom of the whole fit.
    pub freedom: f64,
    /// The root of the dispersion that goes with the smoothing parameters.
    pub spread: f64,
    /// The unit of the rough fit.
    pub unit: f64,
    /// What intervals and tests are made from.
    pub rough: Rough,
    /// The rows whose mean has gone to the edge of its range.
    pub separated: Vec<usize>,
    /// How close the fit is to the optimum at its smoothing parameters.
    pub certificate: Certificate,
}

/// Fits the model. Newton's method gets `most_passes` passes, and the search for knots as many rounds.
pub fn fit(model: &Model, most_passes: usize, watch: &Watch) -> Result<Fit> {
    let (base, count) = (Problem { terms: &[], ..model.base }, model.base.y.len());
    watch.reserve(bytes_needed(model))?;
    let heaviest = if model.has_known_scale { 1.0 } else { largest_magnitude(base.weights) };
    let weights: Vec<f64> = base.weights.iter().map(|weight| weight / heaviest).collect();
    let likelihood = Likelihood::new(&base, &weights);
    let unit = likelihood.unit;
    let (linear, projections) =
        Linear::new(&base, &weights, |row| likelihood.first_guess(row), watch)?;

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
        Ok(vec![first_block(k.start, effect.kind, (rows, &own_x[k.start]), &weights)?])
    })?
    .into_iter()
    .unzip();
    let mut polygons: Vec<Polygon> = polygons.into_iter().flatten().collect();

    let design = Design::new(&linear, model.effects, blocks);
    let mut descent = Descent::new(model, (design, likelihood), projections.guess.clone(), watch)?;
    let dependent = settle_straight_parts(&mut descent, model)?;
    let linear_map = linear.map();
    if dependent[..linear.rank].contains(&true) {
        // Only the fixed factor can have done this. A column of zeros is left out.
        let mut columns = base.linear.to_owned();
        for k in (0..linear.rank).filter(|&k| dependent[k]) {
            columns.col_as_slice_mut(linear.kept[k]).fill(0.0);
        }
        let base = Problem { linear: columns.as_ref(), ..base };
        return fit(&Model { base, ..*model }, most_passes, watch);
    }

    let mut outcome = descent.run(most_passes)?;
    if !base.family.is_canonical() {
        descent.evaluate(true)?;
    }
    let rough = Rough::new(&descent)?;
    descent.finish(&outcome);
    let mut places = places(&descent);
    let mut price = 0.0;
    if !polygons.is_empty() {
        polygons.iter().for_each(|polygon| places[polygon.block].1.clear());
        descent.smoothing.lambda = places.iter().flat_map(|place| &place.1).copied().collect();
        // Without the stand-ins, the other terms may be far from any sensible fit.
        descent.coordinates.fill(0.0);
        descent.coordinates[..linear.rank].copy_from_slice(&projections.guess);
        (outcome, price) = knots::search(&mut descent, &mut polygons, most_passes)?;
    }

    let Descent { design, likelihood, coordinates, .. } = &descent;
    let mut functions: Vec<Function> =
        (design.blocks.iter().zip(&design.spans).zip(&outcome.step.active))
            .map(|((block, span), active)| block.function(&coordinates[span.clone()], active, unit))
            .collect();
    polygons.iter().for_each(|own| functions[own.block] = own.function(&descent, unit));
    let predictor = parallel::gather(count, 1 << 13, watch, |rows| {
        let fixed =
            |row| unit * dot(linear.row(row), coordinates) + base.offset.map_or(0.0, |o| o[row]);
        Ok(rows.map(|row| fixed(row) + design.value(&functions, row)).collect())
    })?;
    let freedom = descent.freedom(&outcome.step)?;
    let fitted = |((function, span), place): ((_, &Range<usize>), (Columns, Vec<f64>))| {
        let (columns, lambda) = place;
        FittedBlock {
            function,
            face: None,
            freedom: freedom[span.clone()].iter().sum::<f64>().max(0.0),
            lambda: lambda.iter().map(|lambda| lambda * heaviest).collect(),
            is_confounded: dependent.iter().skip(columns.start).take(columns.count).any(|&is| is),
            columns,
        }
    };
    let mut blocks: Vec<_> =
        functions.into_iter().zip(&design.spans).zip(places).map(fitted).collect();
    polygons.iter().for_each(|own| blocks[own.block].face = own.term.spline_face(&own.knots));
    Ok(Fit {
        family: likelihood.family,
        separated: match polygons.is_empty() {
            true => likelihood.separated(&descent.predictor, &predictor),
            false => knots::separated(&descent),
        },
        predictor,
        linear: linear.coefficients(coordinates).iter().map(|own| own.map(|b| unit * b)).collect(),
        linear_map,
        blocks,
        freedom: freedom.iter().sum(),
        spread: unit * descent.smoothing.scale.sqrt() * heaviest.sqrt(),
        unit,
        rough,
        certificate: Certificate {
            status: outcome.status,
            iterations: descent.passes,
            violation: 0.0,
            gap: outcome.gap,
            dual_residual: price.sqrt(),
        },
    })
}

/// Each block's present columns, and its smoothing parameters.
fn places(Descent { design, smoothing, .. }: &Descent) -> Vec<(Columns, Vec<f64>)> {
    let mut lambda = smoothing.lambda.iter().copied();
    let place = |(block, span): (&Block, &Range<usize>)| {
        let columns = Columns { start: span.start, count: span.len(), map: block.map.clone() };
        (columns, lambda.by_ref().take(block.penalties.len()).collect())
    };
    design.blocks.iter().zip(&design.spans).map(place).collect()
}

/// A bound on the memory of the rows and of the dense matrices, before any of them exists.
fn bytes_needed(model: &Model) -> f64 {
    let (count, swept) = (model.base.y.len() as f64, swept_term(model.effects));
    let width = model.base.linear.ncols() as f64;
    let (mut size, mut levels, mut per_row) = (width, 0.0, 48.0 + 8.0 * width);
    for (k, effect) in model.effects.iter().enumerate() {
        let (own, bytes) = match effect.kind {
            Kind::Curve(axis) => (axis.size, 12.0),
            Kind::Surface([a, b]) => (a.size * b.size, 12.0),
            Kind::Polygon(_) => (STAND_IN, 64.0),
            Kind::Random(own) | Kind::Fixed(own) => (own.count, 4.0),
        };
        let own = own as f64 * effect.by.map_or(1.0, |by| by.count as f64);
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
    let ShapedTerm { x, shape } = match kind {
        Kind::Curve(axis) => return Ok((Block::spline(axis, rows, weights)?, None)),
        Kind::Surface(axes) => return Ok((Block::surface(axes, rows, weights)?, None)),
        Kind::Random(levels) => return Ok((Block::indicators(levels, true), None)),
        Kind::Fixed(levels) => return Ok((Block::indicators(levels, false), None)),
        Kind::Polygon(term) => term,
    };
    let term = Term::new(ShapedTerm { x: own_x, shape });
    let knots = term.fixed_knots();
    let axis = Axis { x, values: shape.values, slopes: shape.slopes, size: STAND_IN };
    let stand_in = match term.distinct_count {
        1 => Block::polygon((x, &term), &knots, rows, weights).0,
        _ => Block::spline(axis, rows, weights)?,
    };
    let heights = vec![0.0; knots.len()];
    Ok((stand_in, Some(Polygon { block, x, rows, term, knots, heights, anchor: 0 })))
}

/// Looks at the coordinates that no penalty holds. It gives those of the splines their prior, and
/// says of each dense one whether the fixed factor and those before it span it.
fn settle_straight_parts(descent: &mut Descent, model: &Model) -> Result<Vec<bool>> {
    let (design, likelihood, watch) = (&descent.design, &descent.likelihood, descent.watch);
    let gram = if likelihood.family == Family::Gaussian {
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
    let held: Vec<f64> = penalties.iter().map(|&own| if own > 0.0 { 1e100 } else { 0.0 }).collect();
    let lower = Factor::new(&gram, &held, watch)?.lower;
    let dependent =
        (0..design.dense_size).map(|k| lower[(k, k)].powi(2) < DEPENDENT * squares[k]).collect();

    if likelihood.family.edge(0.0) != 0.0 {
        // With an unknown scale, the prior must not depend on the units of weights or amounts.
        let weight = mean(likelihood.weights.iter().copied());
        let unit = if model.has_known_scale { 1.0 } else { weight * likelihood.typical_curvature };
        let strength = unit / (weight * likelihood.count() as f64 * STRAIGHT_PRIOR.powi(2));
        let blocks = design.blocks.iter().zip(&design.spans);
        let splines =
            blocks.filter(|own| matches!(own.0.basis, Basis::Spline(..) | Basis::Surface(..)));
        for k in splines.flat_map(|own| own.1.clone()).filter(|&k| penalties[k] == 0.0) {
            descent.fixed_prior[k] = strength * squares[k];
        }
    }
    Ok(dependent)
}
