//! Turns a user's problem into the engine's: distinct points, standard units, and a convex shape.

use sprs::{CsMat, TriMat};

use super::disposal::ground_points;
use super::engine::{Bound, Model, Observations, Origin, SlopeCost};
use super::frame::Frame;
use super::{Problem, Sense};
use crate::numeric::kd_tree::KdTree;
use crate::numeric::points::{Points, ranks};
use crate::numeric::vector::{
    add_scaled, dot, largest_magnitude, mean, norm, positive_or_one, root_mean_square, scale,
};
use crate::qp::multiply;
use crate::{Loss, Result, Watch};

/// A bound with this much room, in standard units, is none. Its slack's square could overflow.
const OUT_OF_REACH: f64 = 1e30;

/// A row's plane, and the multiple of that plane's point that the row stands at. The multiple is 1
/// unless returns are constant.
type Place = (usize, f64);

pub struct Standardised {
    pub model: Model,
    pub frame: Frame,
    /// The rows of positive weight.
    pub rows: Vec<usize>,
    /// For those rows, then for the other rows with bounds, then for the points on the ground.
    pub placement: Vec<Place>,
    /// The function is `level + factor · (the engine's convex function)`.
    pub level: f64,
    pub factor: f64,
    /// What turns each of the engine's linear coefficients into the user's.
    linear_factors: Vec<f64>,
    linear_centres: Vec<f64>,
}

/// An order that keeps neighbours together, and depends on the points alone.
pub fn spatial_order(points: &Points) -> Vec<usize> {
    KdTree::new(points, 4).order
}

/// The frame in which the first `observed` points set the units.
fn frame_of(x: &Points, observed: usize, problem: &Problem, watch: &Watch) -> Result<Frame> {
    let first = x.distinct().first;
    let seen: Vec<usize> = first.iter().copied().filter(|&point| point < observed).collect();
    let needs_origin = problem.shape.returns.sense().is_some_and(|sense| sense != Sense::Equal);
    let all = Points::from_fn(first.len() + usize::from(needs_origin), x.dim(), |i, k| {
        first.get(i).map_or(0.0, |&point| x.at(point)[k])
    });
    Frame::covering(&x.select(&seen), &all, &problem.shape, problem.penalty, watch)
}

/// Rows with equal predictors share a plane. Under constant returns, so do rows on one ray.
fn place(x: &Points, frame: &Frame, constant_returns: bool) -> (Points, Vec<Place>) {
    let mut distinct = if constant_returns {
        let sizes: Vec<f64> =
            (0..x.count()).map(|i| positive_or_one(largest_magnitude(x.at(i)))).collect();
        Points::from_fn(x.count(), x.dim(), |i, k| x.at(i)[k] / sizes[i]).distinct()
    } else {
        x.distinct()
    };
    let mut standard = frame.standardise(x);
    let mut multiples = vec![1.0; x.count()];
    if constant_returns {
        for (i, multiple) in multiples.iter_mut().enumerate() {
            *multiple = positive_or_one(norm(standard.at(i)));
            scale(standard.at_mut(i), 1.0 / *multiple);
        }
    }
    let mut points = standard.select(&distinct.first);
    if frame.dim() == 0 {
        (points, distinct.of_point) = (points.select(&[0]), vec![0; x.count()]);
    }
    let order = spatial_order(&points);
    let rank = ranks(&order);
    let placement = distinct
        .of_point
        .iter()
        .zip(multiples)
        .map(|(&point, multiple)| (rank[point], multiple))
        .collect();
    (points.select(&order), placement)
}

/// The middle of the weights on a logarithmic scale, so that a few extreme ones do not set the unit.
fn typical(weights: impl Iterator<Item = f64>) -> f64 {
    mean(weights.map(f64::ln)).exp()
}

/// The level and the unit of an additive model's values. Bounds and rows on the slope can force the
/// fit far from the response, and then they set the unit.
fn additive_units(problem: &Problem, rows: &[usize], frame: &Frame) -> (f64, f64) {
    let responses = rows.iter().map(|&i| problem.y[i]);
    let level = if problem.shape.constant_returns() { 0.0 } else { mean(responses.clone()) };
    let by_bound = |i: usize| {
        let (lower, upper) = problem.bounds(i);
        (lower - level).max(level - upper).max(0.0)
    };
    let by_row = problem.shape.slope_rows.iter().map(|row| {
        let row = frame.standard_row(row, 1.0);
        row.sense.violation(-row.bound)
    });
    let spread = root_mean_square(responses.map(|y| y - level))
        .max(root_mean_square((0..problem.y.len()).map(by_bound)));
    let unit = by_row.fold(spread, f64::max);
    (level, if unit > 0.0 { unit } else { positive_or_one(level.abs()) })
}

/// A fitted value's bounds in standard units: one equality, or up to two inequalities.
fn bounds_between(lower: f64, upper: f64, terms: &[(usize, f64)]) -> impl Iterator<Item = Bound> {
    let sides = if lower == upper {
        vec![(Sense::Equal, lower)]
    } else {
        vec![(Sense::AtLeast, lower), (Sense::AtMost, upper)]
    };
    sides
        .into_iter()
        .filter(|&(sense, level)| sense.violation(-level) > -OUT_OF_REACH)
        .map(|(sense, level)| Bound { terms: terms.to_vec(), sense, level })
}

/// The penalties in the units of the engine's objective, given the slopes' `sizes`.
fn slope_cost(problem: &Problem, model: &Model, sizes: &[f64], unit: f64) -> SlopeCost {
    let residual_unit = if problem.multiplicative { 1.0 } else { unit };
    // The user's loss is this times the engine's, which halves squares.
    let (first, second) = match problem.loss {
        Loss::Squared => (residual_unit, 2.0 * residual_unit),
        Loss::Expectile(_) => (residual_unit, residual_unit),
        Loss::Quantile(_) => (residual_unit, 1.0),
    };
    let mut linear = vec![0.0; sizes.len()];
    for &(k, sign) in &model.signs {
        linear[k] = sign * problem.penalty.lasso / second * (sizes[k] / first);
    }
    let quadratic = |size: &f64| 2.0 * problem.penalty.ridge * (size / first) * (size / second);
    let Observations { design, weights, .. } = &model.observations;
    let mut shares = vec![0.0; model.planes()];
    for (row, weight) in design.outer_iterator().zip(weights) {
        shares[row.indices()[0]] += weight;
    }
    SlopeCost { linear, quadratic: sizes.iter().map(quadratic).collect(), shares }
}

/// The linear terms in standard units.
struct LinearTerms {
    /// In rows.
    matrix: CsMat<f64>,
    centres: Vec<f64>,
    spreads: Vec<f64>,
}

impl LinearTerms {
    /// Takes the `placed` rows, of which the first `observed` set the units. A term that is mostly 0
    /// is not centred: it is far from constant as it is, and it stays sparse.
    fn new(
        problem: &Problem,
        placed: &[usize],
        observed: usize,
        may_centre: bool,
        watch: &Watch,
    ) -> Result<Self> {
        let count = problem.linear.ncols() + problem.sparse_linear.len();
        let mut place_of = vec![None; problem.y.len()];
        placed.iter().enumerate().for_each(|(place, &row)| place_of[row] = Some(place));
        let (mut matrix, mut centres, mut spreads) =
            (TriMat::new((placed.len(), count)), Vec::new(), Vec::new());
        for (k, term) in problem.linear_terms().enumerate() {
            watch.reserve(80.0 * (matrix.nnz() + placed.len()) as f64)?;
            watch.check()?;
            let mut term: Vec<(usize, f64)> =
                term.into_iter().filter_map(|(row, value)| Some((place_of[row]?, value))).collect();
            let mut centre = 0.0;
            if may_centre && 2 * term.iter().filter(|entry| entry.0 < observed).count() >= observed
            {
                let mut values = vec![0.0; placed.len()];
                term.iter().for_each(|&(place, value)| values[place] = value);
                centre = mean(values[..observed].iter().copied());
                term = values.iter().map(|value| value - centre).enumerate().collect();
            }
            let seen = term.iter().filter(|entry| entry.0 < observed).map(|entry| entry.1);
            let share = seen.clone().count() as f64 / observed as f64;
            let spread = positive_or_one(share.sqrt() * root_mean_square(seen));
            for (place, value) in term.into_iter().filter(|entry| entry.1 != 0.0) {
                matrix.add_triplet(place, k, value / spread);
            }
            centres.push(centre);
            spreads.push(spread);
        }
        Ok(Self { matrix: matrix.to_csr(), centres, spreads })
    }
}

impl Standardised {
    pub fn new(problem: &Problem, watch: &Watch) -> Result<Self> {
        let Problem { x, y, weights, shape, multiplicative, .. } = problem;
        let (rows, mut others): (Vec<usize>, Vec<usize>) =
            (0..y.len()).partition(|&i| weights[i] > 0.0);
        others.retain(|&i| problem.bounds(i) != (f64::NEG_INFINITY, f64::INFINITY));
        let (placed, ground) =
            ([&rows[..], &others].concat(), ground_points(*x, weights, shape, watch)?);
        let all = Points::from_fn(placed.len() + ground.count(), x.ncols(), |i, k| {
            placed.get(i).map_or_else(|| ground.at(i - placed.len())[k], |&row| x[(row, k)])
        });
        let frame = frame_of(&all, rows.len(), problem, watch)?;
        watch.check()?;
        let (points, placement) = place(&all, &frame, shape.constant_returns());
        let responses = rows.iter().map(|&i| y[i]);
        let (level, unit) = match multiplicative {
            true => (0.0, typical(responses.clone().zip(&placement).map(|(y, place)| y / place.1))),
            false => additive_units(problem, &rows, &frame),
        };

        // A centred linear term's mean goes into the function's level, or its scale. Either is
        // impossible where that is fixed.
        let has_free_scale = shape.lipschitz.is_infinite()
            && shape.slope_rows.is_empty()
            && problem.penalty.is_none();
        let may_centre = if *multiplicative { has_free_scale } else { shape.has_free_level() };
        let standard_terms = LinearTerms::new(problem, &placed, rows.len(), may_centre, watch)?;

        let (planes, sign) = (points.count(), shape.curvature.sign());
        let mut start = vec![0.0; planes + 1 + standard_terms.spreads.len()];
        let (mut columns, mut entries, mut bounds) = (Vec::new(), Vec::new(), Vec::new());
        let (standard, mut terms) = (|value: f64| (value - level) / unit, Vec::new());
        let mut starts = vec![0];
        for ((&i, &(plane, multiple)), row) in
            placed.iter().zip(&placement).zip(standard_terms.matrix.outer_iterator())
        {
            terms.clear();
            terms.push((plane, sign * multiple));
            terms.extend(row.iter().map(|(k, &entry)| (planes + 1 + k, entry)));
            let (lower, upper) = problem.bounds(i);
            bounds.extend(bounds_between(standard(lower), standard(upper), &terms));
            if weights[i] > 0.0 {
                columns.extend(terms.iter().map(|term| term.0));
                entries.extend(terms.iter().map(|term| term.1));
                starts.push(columns.len());
                if *multiplicative {
                    start[plane] = sign;
                }
            }
        }
        // A point on the ground is a bounded value, so the scan finds the planes that need it.
        let ground_height = sign * standard(0.0);
        for &place in &placement[placed.len()..] {
            bounds.push(Bound { terms: vec![place], sense: Sense::AtMost, level: ground_height });
        }
        let weight_unit = typical(rows.iter().map(|&i| weights[i]));
        let observations = Observations {
            design: CsMat::new((rows.len(), start.len()), starts, columns, entries),
            response: responses
                .map(|y| if *multiplicative { (y / unit).ln() } else { standard(y) })
                .collect(),
            weights: rows.iter().map(|&i| weights[i] / weight_unit).collect(),
            loss: problem.loss,
            logarithmic: *multiplicative,
        };
        let origin = shape.returns.sense().map(|sense| Origin {
            point: frame.standardise(&Points::from_fn(1, x.ncols(), |_, _| 0.0)).at(0).to_vec(),
            sense,
            height: ground_height,
        });
        let mut model = Model {
            slope_rows: shape
                .slope_rows
                .iter()
                .map(|row| frame.standard_row(row, sign * unit))
                .collect(),
            ball: frame.ball(shape, unit),
            origin,
            bounds,
            ..Model::new(points, frame.signs(shape), observations, start)
        };
        if !problem.penalty.is_none() {
            model.cost = Some(slope_cost(problem, &model, &frame.sizes(shape, unit), unit));
        }
        let linear_factors = standard_terms
            .spreads
            .iter()
            .map(|spread| if *multiplicative { 1.0 } else { unit } / spread)
            .collect();
        Ok(Self {
            model,
            frame,
            rows,
            placement,
            level,
            factor: sign * unit,
            linear_factors,
            linear_centres: standard_terms.centres,
        })
    }

    /// The weighted mean of an additive model's residuals, in the user's units.
    pub fn mean_residual(&self, values: &[f64]) -> f64 {
        let Observations { design, response, weights, .. } = &self.model.observations;
        let mut residuals = response.clone();
        add_scaled(&mut residuals, -1.0, &multiply(design, values));
        self.factor.abs() * dot(&residuals, weights) / weights.iter().sum::<f64>()
    }

    /// The linear coefficients in the user's units. Their centring is folded into `level` or `factor`.
    pub fn release_linear(&mut self, values: &[f64]) -> Vec<f64> {
        let standard = &values[self.model.ground() + 1..];
        let linear: Vec<f64> = standard
            .iter()
            .zip(&self.linear_factors)
            .map(|(value, factor)| value * factor)
            .collect();
        let shift = dot(&linear, &self.linear_centres);
        if self.model.observations.logarithmic {
            self.factor *= (-shift).exp();
        } else {
            self.level -= shift;
        }
        linear
    }
}
