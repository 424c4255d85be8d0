//! Convex regression in one predictor, in linear memory and without forming pairs.
//!
//! The fit is a broken line. An active-set method chooses its knots: each round costs one pass over
//! the data, and adds the most promising knot of every segment. A monotone direction or a Lipschitz
//! bound fixes the slopes of the two tails, outside the first and the last knot. Other losses and
//! errors are a sequence of such fits: see `reweighting`.

mod broken_line;
mod data;
mod knots;
mod reweighting;
mod rows;

use broken_line::BrokenLine;
use data::Data;
use knots::Standing;
use rows::Rows;

use super::log::{self, Line};
use super::{Certificate, Fit, Planes, Problem, Settings};
use crate::numeric::points::Points;
use crate::{Loss, Result, Status, Watch};

/// Lines under this slope, in standard units, round too little to matter anywhere.
const STEEP: f64 = 1e4;

/// Rows of zero weight are left for the caller to predict.
pub fn fit(problem: &Problem, settings: Settings, watch: &Watch) -> Result<Fit> {
    let (count, terms) = problem.linear.shape();
    let is_plain = problem.loss == Loss::Squared && terms == 0 && !problem.multiplicative;
    watch.reserve(count as f64 * if is_plain { 140.0 } else { 200.0 + 16.0 * terms as f64 })?;
    let (rows, mut data) = Rows::new(problem);
    let (line, mut certificate, resolution) = if is_plain {
        rows.pool(&mut data);
        let (line, certificate) = least_squares(&data, settings, watch)?;
        (line, certificate, 0.0)
    } else {
        reweighting::solve(&rows, &mut data, settings, watch)?
    };

    let heights = line.values(&data);
    let (lines, line_of_point) = supporting_lines(&line, &data);
    let (level, factor, linear) = rows.user_units(&line.linear);
    let centre = centre(&lines, &data);
    let at_centre =
        |&(point, slope): &(usize, f64)| heights[point] + slope * (centre - data.x[point]);
    let planes = Planes {
        curvature: problem.shape.curvature,
        centre: vec![centre * rows.x_unit],
        heights: lines.iter().map(|line| level + factor * at_centre(line)).collect(),
        slopes: Points::from_fn(lines.len(), 1, |j, _| lines[j].1 * (factor / rows.x_unit) + 0.0),
    };
    // A steep line far from the centre rounds, and then misses its own points.
    let rounding = |&(point, slope): &(usize, f64)| {
        f64::EPSILON * (slope * (centre - data.x[point])).abs()
            / data.unit_at(heights[point]).max(1.0)
    };
    certificate.violation = lines.iter().map(rounding).fold(line.violation(&data), f64::max);
    if certificate.status == Status::Optimal && certificate.violation > settings.tolerance {
        certificate.status = Status::Stalled;
    }
    let (mut values, mut plane_of_row) = (vec![0.0; count], vec![0; count]);
    for (point, tied) in rows.points().enumerate() {
        for &row in &rows.order[tied] {
            values[row] = level + factor * heights[point];
            plane_of_row[row] = line_of_point[point] as usize;
        }
    }
    Ok(Fit { values, planes, plane_of_row, linear, certificate, resolution })
}

fn least_squares(
    data: &Data,
    settings: Settings,
    watch: &Watch,
) -> Result<(BrokenLine, Certificate)> {
    let measures = |standing: &Standing| {
        let Standing { objective, gain, imbalance, .. } = standing;
        (gain / (1.0 + objective), (imbalance / (1.0 + 2.0 * objective)).sqrt())
    };
    watch.log(|| log::heading("knots"));
    let log_round = |iteration: usize, line: &BrokenLine, standing: &Standing| {
        let ((gap, dual_residual), size) = (measures(standing), line.knots.len());
        let objective = standing.objective;
        watch.log(|| {
            Line { iteration, objective, gap, violation: 0.0, dual_residual, size }.to_string()
        });
    };
    let outcome =
        knots::search(data, knots::ends(data), settings.max_iterations, watch, log_round)?;
    let (gap, dual_residual) = measures(&outcome.standing);
    let status = match (outcome.settled, gap <= settings.tolerance) {
        (true, true) => Status::Optimal,
        (true, false) => Status::Stalled,
        (false, _) => Status::IterationLimit,
    };
    let iterations = outcome.rounds;
    Ok((outcome.found.line, Certificate { status, iterations, violation: 0.0, gap, dual_residual }))
}

/// The place to hold the lines about. The steepest are at the ends, and it lies nearer the steeper,
/// so that both round alike.
fn centre(lines: &[(usize, f64)], data: &Data) -> f64 {
    let [(first, left), (last, right)] = [lines[0], lines[lines.len() - 1]];
    let (left, right) = (left.abs(), right.abs());
    let middle = data.x[data.x.len() / 2];
    if left.max(right) < STEEP {
        return middle;
    }
    data.x[first] + right / (left + right) * (data.x[last] - data.x[first])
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
