//! The largest convex function through the fitted values, (18) in Mazumder et al., and its smoothed form (30).
//!
//! Both are solved in the dual: the highest plane at a point that stays under all fitted values.
//! With a prox term that is a projection, and the linear program is a few such projections in a row.

use faer::{Mat, MatRef};

use super::disposal::ground_points;
use super::{Sense, Shape, SlopeRow};
use crate::numeric::points::Points;
use crate::numeric::vector::{
    add_scaled, dot, largest_magnitude, mean, norm, positive_or_one, root_mean_square, scale,
};
use crate::qp::{Constraints, Halfspaces, Projection};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A point this far outside the hull, in standard units, still counts as on it.
const ON_THE_HULL: f64 = 1e-9;
/// The proximal steps' lengths. Longer ones reach steeper planes, but round more.
const STEPS: [f64; 8] = [1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];
const MOST_CUTS: usize = 500;

/// Maps a point to the vector whose product with a plane's (offset, slope) is the plane's value.
struct Lift {
    centre: Vec<f64>,
    spread: Vec<f64>,
    /// 0 under constant returns, where planes have no offset.
    constant: f64,
}

impl Lift {
    fn of(&self, x: MatRef<f64>, row: usize) -> Vec<f64> {
        std::iter::once(self.constant)
            .chain((0..x.ncols()).map(|k| (x[(row, k)] - self.centre[k]) / self.spread[k]))
            .collect()
    }

    /// The planes of the given shape that stay under the values, which are `level + factor` times
    /// a plane's. With an infinite `factor`, the directions in which such planes can move for ever.
    fn planes_under(&self, known: &Known, ground: &Points, level: f64, factor: f64) -> Halfspaces {
        let Known { x, values, shape, .. } = known;
        let at = |x: MatRef<f64>, i: usize, sense: Sense, value: f64| SlopeRow {
            normal: self.of(x, i),
            sense,
            bound: (value - level) / factor,
        };
        let mut rows: Vec<SlopeRow> =
            (0..x.nrows()).map(|i| at(*x, i, Sense::AtMost, values[i])).collect();
        rows.extend((0..ground.count()).map(|i| at(ground.as_matrix(), i, Sense::AtMost, 0.0)));
        if let Some(sense) = shape.returns.sense().filter(|_| !shape.constant_returns()) {
            rows.push(at(Mat::zeros(1, x.ncols()).as_ref(), 0, sense, 0.0));
        }
        for k in (0..x.ncols()).filter(|&k| shape.slope_sign(k) != 0.0) {
            let normal = (0..=x.ncols()).map(|j| f64::from(j == k + 1) * shape.slope_sign(k));
            rows.push(SlopeRow { normal: normal.collect(), sense: Sense::AtLeast, bound: 0.0 });
        }
        for row in &shape.slope_rows {
            let normal = row.normal.iter().zip(&self.spread).map(|(n, s)| factor.signum() * n / s);
            let normal = std::iter::once(0.0).chain(normal).collect();
            rows.push(SlopeRow { normal, sense: row.sense, bound: row.bound / factor.abs() });
        }
        SlopeRow::halfspaces(&rows, &vec![1.0; x.ncols() + 1])
    }
}

/// A fit's values at the rows that took part in it.
#[derive(Debug, Clone)]
pub struct Known<'a> {
    /// The predictors, with a row for each value.
    pub x: MatRef<'a, f64>,
    /// The convex or concave function there.
    pub values: &'a [f64],
    /// Zero for a row that is only a bound.
    pub weights: &'a [f64],
    /// The functions that the fit was chosen from.
    pub shape: Shape,
}

/// The value and then a gradient at each row of `new`, or NaN outside the hull of `x`. The
/// shape's other constraints extend the hull. With `tau`, the smoothed form, which is stated in the user's units.
pub fn envelope(
    known: &Known,
    tau: Option<f64>,
    new: MatRef<f64>,
    watch: &Watch,
) -> Result<Points> {
    let Known { x, values, weights, shape } = known;
    let ground = ground_points(*x, weights, shape, watch)?;
    let (dim, sign, constant) =
        (x.ncols(), shape.curvature.sign(), f64::from(!shape.constant_returns()));
    let column = |k: usize| (0..x.nrows()).map(move |i| x[(i, k)]);
    let centre: Vec<f64> = (0..dim).map(|k| constant * mean(column(k))).collect();
    let spread = (0..dim)
        .map(|k| positive_or_one(root_mean_square(column(k).map(|x| x - centre[k]))))
        .collect();
    let standard = Lift { centre, spread, constant };
    let recession = standard.planes_under(known, &ground, 0.0, sign * f64::INFINITY);
    let user = Lift { centre: vec![0.0; dim], spread: vec![1.0; dim], constant };
    let level = if tau.is_some() { 0.0 } else { constant * mean(values.iter().copied()) };
    let (lift, factor) = match tau {
        Some(_) => (&user, sign),
        None => (
            &standard,
            sign * positive_or_one(root_mean_square(values.iter().map(|value| value - level))),
        ),
    };
    let under = lift.planes_under(known, &ground, level, factor);

    let rows = parallel::gather(new.nrows(), 16, watch, |rows| {
        watch.report(rows.start as f64 / new.nrows() as f64);
        let mut answers = Vec::new();
        for i in rows {
            // Outside the hull, some plane can rise at the point without rising at any data point.
            let mut escape = Projection::new(standard.of(new, i));
            escape.solve(&recession, watch)?;
            if norm(escape.point()) > ON_THE_HULL * norm(&standard.of(new, i)) {
                answers.extend(std::iter::repeat_n(f64::NAN, dim + 1));
                continue;
            }
            let query = lift.of(new, i);
            let plane = tau.map_or_else(
                || highest_plane(&under, &query, watch),
                |tau| smoothest_plane(&under, &query, tau, shape, watch),
            )?;
            answers.push(
                level
                    + factor
                        * (dot(&plane, &query) - 0.5 * tau.unwrap_or(0.0) * dot(&plane, &plane)),
            );
            let slope = |k: usize| {
                if plane[k + 1] * shape.slope_sign(k) < 0.0 { 0.0 } else { plane[k + 1] }
            };
            answers.extend((0..dim).map(|k| factor * slope(k) / lift.spread[k]));
        }
        Ok(answers)
    })?;
    Ok(Points::from_flat(new.nrows(), dim + 1, rows))
}

/// The proximal point method, which ends after finitely many steps on a linear program.
fn highest_plane(under: &Halfspaces, query: &[f64], watch: &Watch) -> Result<Vec<f64>> {
    let mut projection = Projection::new(vec![0.0; query.len()]);
    let mut plane = projection.point().to_vec();
    for (turn, step) in STEPS.into_iter().enumerate() {
        let mut target = plane.clone();
        add_scaled(&mut target, step, query);
        projection.retarget(&target);
        projection.solve(under, watch)?;
        if turn > 0
            && dot(projection.point(), query) - dot(&plane, query)
                <= 1e-13 * step * dot(query, query)
        {
            break;
        }
        plane = projection.point().to_vec();
    }
    Ok(plane)
}

/// Solves (30). A Lipschitz bound is kept by tangent cuts.
fn smoothest_plane(
    under: &Halfspaces,
    query: &[f64],
    tau: f64,
    shape: &Shape,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let Shape { lipschitz, scales, .. } = shape;
    let scaled = |slope: &[f64]| slope.iter().zip(scales).map(|(a, b)| a * b).collect::<Vec<f64>>();
    let mut constraints = WithCuts { under, cuts: Halfspaces::new(query.len(), 0) };
    let mut projection = Projection::new(query.iter().map(|entry| entry / tau).collect());
    for _ in 0..MOST_CUTS {
        projection.solve(&constraints, watch)?;
        let slope = &scaled(&projection.point()[1..]);
        let rounding = 1e-13 * largest_magnitude(scales) * norm(query) / tau;
        if norm(slope) <= lipschitz * (1.0 + 1e-12) + rounding {
            break;
        }
        constraints.cuts.push(
            std::iter::once(0.0).chain(scaled(slope).iter().map(|entry| -entry)),
            -lipschitz * norm(slope),
        );
    }
    let mut plane = projection.point().to_vec();
    let shrink = (lipschitz / norm(&scaled(&plane[1..]))).min(1.0);
    scale(&mut plane[1..], shrink);
    Ok(plane)
}

struct WithCuts<'a> {
    under: &'a Halfspaces,
    cuts: Halfspaces,
}

impl Constraints for WithCuts<'_> {
    fn count(&self) -> usize {
        self.under.count() + self.cuts.count()
    }

    fn equalities(&self) -> usize {
        self.under.equalities()
    }

    fn slacks(&self, point: &[f64], slacks: &mut [f64]) {
        let (under, cuts) = slacks.split_at_mut(self.under.count());
        self.under.slacks(point, under);
        self.cuts.slacks(point, cuts);
    }

    fn normal(&self, index: usize, normal: &mut [f64]) -> f64 {
        match index.checked_sub(self.under.count()) {
            Some(cut) => self.cuts.normal(cut, normal),
            None => self.under.normal(index, normal),
        }
    }
}
