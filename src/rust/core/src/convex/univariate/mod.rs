//! Convex regression in one predictor, in linear memory and without forming pairs.
//!
//! The fit is a broken line. An active-set method chooses its knots: each round costs one pass over
//! the data, and adds the most promising knot of every segment. A monotone direction or a Lipschitz
//! bound fixes the slopes of the two tails, outside the first and the last knot.

mod broken_line;
mod knots;

use broken_line::{BrokenLine, Data};

use super::{Certificate, Fit, Planes, Problem, Settings};
use crate::numeric::points::{Points, ascending};
use crate::numeric::vector::{centre_and_spread, mean, positive_or_one};
use crate::{Result, Status, Watch};

/// Rows of zero weight are left for the caller to predict.
pub fn fit(problem: &Problem, settings: Settings, watch: &Watch) -> Result<Fit> {
    let Problem { x, y, weights, shape, .. } = problem;
    watch.reserve(120.0 * y.len() as f64)?;
    let mut order = ascending((0..y.len()).map(|i| x[(i, 0)]));
    order.retain(|&i| weights[i] > 0.0);
    let responses = y.iter().zip(*weights).filter(|row| *row.1 > 0.0).map(|row| *row.0);
    let (level, unit) = centre_and_spread(responses);
    let factor = shape.curvature.sign() * unit;
    let weight_unit = mean(weights.iter().copied().filter(|&weight| weight > 0.0));

    // Scaling by a power of two keeps nearly equal predictors apart.
    let span = x[(order[order.len() - 1], 0)] - x[(order[0], 0)];
    let x_unit = positive_or_one(span).log2().round().exp2();
    let (limit, sign) = (shape.lipschitz * x_unit / unit, shape.slope_sign(0));
    let mut data = Data::with_capacity(
        order.len(),
        [if sign > 0.0 { 0.0 } else { -limit }, if sign < 0.0 { 0.0 } else { limit }],
    );
    let mut point_of_row = vec![0; y.len()];
    for &i in &order {
        point_of_row[i] =
            data.push(x[(i, 0)] / x_unit, (y[i] - level) / factor, weights[i] / weight_unit);
    }

    let outcome = knots::search(&data, settings.max_iterations, watch)?;
    let heights = outcome.line.values(&data);
    let (lines, line_of_point) = supporting_lines(&outcome.line, &data);
    let centre = data.x[data.x.len() / 2];
    let planes = Planes {
        curvature: shape.curvature,
        centre: vec![centre * x_unit],
        heights: lines
            .iter()
            .map(|&(point, slope)| {
                level + factor * (heights[point] + slope * (centre - data.x[point]))
            })
            .collect(),
        slopes: Points::from_fn(lines.len(), 1, |j, _| lines[j].1 * (factor / x_unit) + 0.0),
    };
    let violation = outcome.line.violation(&data);
    let is_close = violation.max(outcome.gap) <= settings.tolerance;
    let status = match (outcome.settled, is_close) {
        (true, true) => Status::Optimal,
        (true, false) => Status::Stalled,
        (false, _) => Status::IterationLimit,
    };
    let certificate = Certificate {
        status,
        iterations: outcome.rounds,
        violation,
        gap: outcome.gap,
        dual_residual: outcome.dual_residual,
    };
    let values = point_of_row.iter().map(|&point| level + factor * heights[point]).collect();
    let plane_of_row = point_of_row.iter().map(|&point| line_of_point[point] as usize).collect();
    Ok(Fit { values, planes, plane_of_row, linear: Vec::new(), certificate, resolution: 0.0 })
}

/// The distinct least-norm supporting lines, as a point and a slope, and the line of each point.
fn supporting_lines(line: &BrokenLine, data: &Data) -> (Vec<(usize, f64)>, Vec<u32>) {
    let slopes = line.slopes(data);
    let (mut lines, mut line_of_point) =
        (Vec::<(usize, f64)>::new(), Vec::with_capacity(data.x.len()));
    let mut segment = 0;
    for point in 0..data.x.len() {
        let left = if point == 0 { data.tails[0] } else { slopes[segment] };
        segment += usize::from(line.knots.get(segment) == Some(&point));
        let right = if point + 1 == data.x.len() { data.tails[1] } else { slopes[segment] };
        let slope = left.max(0.0).min(right).clamp(data.tails[0], data.tails[1]);
        if lines.last().is_none_or(|last| last.1 != slope) {
            lines.push((point, slope));
        }
        line_of_point.push(lines.len() as u32 - 1);
    }
    (lines, line_of_point)
}
