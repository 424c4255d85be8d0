//! The active-set search for the knots.

use super::broken_line::{BrokenLine, Data, Moments};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A knot must pull by this share of the weight under its hat, which is far above rounding.
const SIGNIFICANT: f64 = 1e-13;

pub struct Outcome {
    pub line: BrokenLine,
    pub rounds: usize,
    /// No further knot would help.
    pub settled: bool,
    pub gap: f64,
    pub dual_residual: f64,
}

/// What the residuals of one run say.
#[derive(Default)]
struct Survey {
    candidate: Option<usize>,
    /// The most that one more knot here could lower the objective, if the others stood still.
    gain: f64,
    /// The residuals' pull on the knot before the run and on the knot after it.
    pulls: [f64; 2],
    objective: f64,
}

pub fn search(data: &Data, most_rounds: usize, watch: &Watch) -> Result<Outcome> {
    let last = data.x.len() - 1;
    let mut knots: Vec<usize> = [0, last]
        .into_iter()
        .zip(data.tails)
        .filter(|end| end.1.is_infinite())
        .map(|end| end.0)
        .collect();
    knots.dedup();
    if knots.is_empty() {
        knots.push(last / 2);
    }
    let runs = all_moments(data, &knots, watch)?;
    let mut line = BrokenLine::best(data, knots, &runs);
    for rounds in 1.. {
        let values = line.values(data);
        let surveys =
            parallel::gather(line.knots.len() + 1, job_size(&line.knots), watch, |runs| {
                Ok(runs.map(|k| survey(data, &line.knots, &values, k)).collect())
            })?;
        let mut knots = line.knots.clone();
        // Equal tails leave one slope, and nothing to choose.
        knots.extend(
            surveys
                .iter()
                .filter_map(|survey| survey.candidate)
                .filter(|_| data.tails[0] < data.tails[1]),
        );
        knots.sort_unstable();
        let next = if knots.len() > line.knots.len() {
            improve(data, &line, &values, knots, watch)?
        } else {
            line.clone()
        };
        let settled = next.knots == line.knots;
        if settled || rounds >= most_rounds {
            return Ok(conclude(data, line, &surveys, rounds, settled));
        }
        line = next;
    }
    unreachable!("the rounds are limited")
}

fn conclude(
    data: &Data,
    line: BrokenLine,
    surveys: &[Survey],
    rounds: usize,
    settled: bool,
) -> Outcome {
    let mut objective: f64 = surveys.iter().map(|survey| survey.objective).sum();
    let mut imbalance = 0.0;
    for (k, &knot) in line.knots.iter().enumerate() {
        let residual = data.y[knot] - line.heights[k];
        objective += 0.5 * data.weights[knot] * residual * residual;
        imbalance +=
            (data.weights[knot] * residual + surveys[k].pulls[1] + surveys[k + 1].pulls[0]).powi(2);
    }
    let gain = if data.tails[0] < data.tails[1] {
        surveys.iter().map(|survey| survey.gain).sum()
    } else {
        0.0
    };
    Outcome {
        line,
        rounds,
        settled,
        gap: gain / (1.0 + objective),
        dual_residual: (imbalance / (1.0 + 2.0 * objective)).sqrt(),
    }
}

fn job_size(knots: &[usize]) -> usize {
    knots.len().div_ceil(16)
}

fn all_moments(data: &Data, knots: &[usize], watch: &Watch) -> Result<Vec<Moments>> {
    parallel::gather(knots.len() + 1, job_size(knots), watch, |runs| {
        Ok(runs.map(|k| data.moments(data.run(knots, k))).collect())
    })
}

/// Finds the point of a run whose multiplier is most negative. The multipliers are double cumulative
/// sums of the residuals; taken within one run, they keep their accuracy at any size.
fn survey(data: &Data, knots: &[usize], values: &[f64], k: usize) -> Survey {
    let run = data.run(knots, k);
    let (left, right) =
        (k.checked_sub(1).map(|k| data.x[knots[k]]), knots.get(k).map(|&knot| data.x[knot]));
    // A hat's two sides, unscaled. In a tail the outer side is flat.
    let rise = |x: f64| left.map_or(1.0, |left| x - left);
    let fall = |x: f64| right.map_or(1.0, |right| right - x);
    let width = left.zip(right).map_or(1.0, |(left, right)| right - left);
    let mut survey = Survey::default();
    // Sums from the right are stored, since a total less a prefix would cancel beside a knot.
    let mut after = Vec::with_capacity(run.len());
    let (mut sum, mut mass) = (0.0, 0.0);
    for i in run.clone().rev() {
        after.push([sum, mass]);
        let (residual, lever) = (data.y[i] - values[i], data.weights[i] * fall(data.x[i]));
        (sum, mass) = (sum + lever * residual, mass + lever * fall(data.x[i]));
        survey.objective += 0.5 * data.weights[i] * residual * residual;
    }
    survey.pulls[0] = sum / width;
    let (mut sum, mut mass, mut best) = (0.0, 0.0, 0.0);
    for (i, [sum_after, mass_after]) in run.zip(after.into_iter().rev()) {
        let (up, down) = (rise(data.x[i]), fall(data.x[i]));
        (sum, mass) = (
            sum + data.weights[i] * up * (data.y[i] - values[i]),
            mass + data.weights[i] * up * up,
        );
        let multiplier = -(sum * down + sum_after * up);
        if multiplier > 0.0 {
            let pull = multiplier / (up * down);
            let hat_weight = mass / (up * up) + mass_after / (down * down);
            survey.gain = survey.gain.max(0.5 * pull * pull / hat_weight);
            if multiplier > best && pull > SIGNIFICANT * hat_weight {
                (best, survey.candidate) = (multiplier, Some(i));
            }
        }
    }
    survey.pulls[1] = sum / width;
    survey
}

/// A better convex line on some of `knots`, which include the current line's.
fn improve(
    data: &Data,
    current: &BrokenLine,
    values: &[f64],
    knots: Vec<usize>,
    watch: &Watch,
) -> Result<BrokenLine> {
    let mut runs = all_moments(data, &knots, watch)?;
    let mut line = BrokenLine::best(data, knots, &runs);
    let bold = drop_all_concave(data, line.clone(), runs.clone(), watch)?;
    let loss_change = |((new, old), (y, weight)): ((&f64, &f64), (&f64, &f64))| {
        weight * (new - old) * (new + old - 2.0 * y)
    };
    if bold
        .values(data)
        .iter()
        .zip(values)
        .zip(data.y.iter().zip(&data.weights))
        .map(loss_change)
        .sum::<f64>()
        < 0.0
    {
        return Ok(bold);
    }
    // Otherwise walk from the current line toward the best one, and drop each knot as it flattens.
    let mut kinks = vec![0.0; line.knots.len()];
    for (knot, kink) in current.knots.iter().zip(current.kinks(data)) {
        kinks[line.knots.partition_point(|other| other < knot)] = kink;
    }
    loop {
        watch.check()?;
        let wanted = line.kinks(data);
        let reach = |k: usize| {
            if wanted[k] < 0.0 { kinks[k] / (kinks[k] - wanted[k]) } else { f64::INFINITY }
        };
        let length = (0..kinks.len()).map(reach).fold(f64::INFINITY, f64::min);
        if length.is_infinite() {
            return Ok(line);
        }
        let keep: Vec<bool> = (0..kinks.len()).map(|k| reach(k) > length).collect();
        let moved = |k: usize| {
            if kinks[k].is_finite() {
                (kinks[k] + length * (wanted[k] - kinks[k])).max(0.0)
            } else {
                kinks[k]
            }
        };
        kinks = (0..kinks.len()).filter(|&k| keep[k]).map(moved).collect();
        line = refit(data, &line.knots, &mut runs, &keep);
    }
}

/// Drops every concave knot at once, until none is left. Fast, but not sure to lower the objective.
fn drop_all_concave(
    data: &Data,
    mut line: BrokenLine,
    mut runs: Vec<Moments>,
    watch: &Watch,
) -> Result<BrokenLine> {
    loop {
        watch.check()?;
        let keep: Vec<bool> = line.kinks(data).iter().map(|&kink| kink >= 0.0).collect();
        if !keep.contains(&false) {
            return Ok(line);
        }
        line = refit(data, &line.knots, &mut runs, &keep);
    }
}

/// The best line on the knots to keep. `runs` is merged to match.
fn refit(data: &Data, knots: &[usize], runs: &mut Vec<Moments>, keep: &[bool]) -> BrokenLine {
    let (mut kept, mut merged, mut open) = (Vec::new(), Vec::new(), runs[0]);
    for ((&knot, &keep), &after) in knots.iter().zip(keep).zip(&runs[1..]) {
        if keep {
            kept.push(knot);
            merged.push(std::mem::replace(&mut open, after));
        } else {
            open = data.merge(data.merge(open, data.moments(knot..knot + 1)), after);
        }
    }
    merged.push(open);
    *runs = merged;
    BrokenLine::best(data, kept, runs)
}
