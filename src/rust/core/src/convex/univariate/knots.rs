//! The active-set search for the knots.

use super::broken_line::BrokenLine;
use super::data::{Data, Runs};
use crate::numeric::hats::{self, Survey};
use crate::numeric::vector::add_scaled;
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A knot must pull by this share of the weight under its hat, which is far above rounding.
const SIGNIFICANT: f64 = 1e-13;

/// A convex line that is the best on its knots.
pub struct Evaluated {
    pub line: BrokenLine,
    pub values: Vec<f64>,
    residuals: Vec<f64>,
}

/// How far a line is from the best on any knots.
#[derive(Default)]
pub struct Standing {
    pub objective: f64,
    /// The sum over the runs of the most that one more knot could lower the objective.
    pub gain: f64,
    /// The squared norm of the pulls on the knots, each spread over the points under its hat.
    pub imbalance: f64,
    /// The same for the best place for a new knot in each run.
    pub unmet: f64,
}

pub struct Outcome {
    pub found: Evaluated,
    pub rounds: usize,
    /// No further knot would help.
    pub settled: bool,
    pub standing: Standing,
}

impl Evaluated {
    fn new(data: &Data, line: BrokenLine) -> Self {
        let values = line.values(data);
        let mut residuals: Vec<f64> = data.y.iter().zip(&values).map(|(y, fit)| y - fit).collect();
        for (column, coefficient) in data.terms.columns.iter().zip(&line.linear) {
            add_scaled(&mut residuals, -coefficient, column);
        }
        Self { line, values, residuals }
    }

    /// The change in the objective is the step times the mean of the two gradients.
    fn is_better_than(&self, other: &Self, data: &Data) -> bool {
        let gain = |i: usize| {
            let step = self.values[i] - other.values[i];
            data.weights[i] * step * (self.residuals[i] + other.residuals[i])
        };
        (0..data.x.len()).map(gain).sum::<f64>() > 0.0
    }
}

/// The ends of the data.
pub fn ends(data: &Data) -> Vec<usize> {
    let mut knots = vec![0, data.x.len() - 1];
    knots.dedup();
    knots
}

/// Starts from `knots`, which must hold each end whose tail is infinite. `log` hears of each round.
pub fn search(
    data: &Data,
    knots: Vec<usize>,
    most_rounds: usize,
    watch: &Watch,
    log: impl Fn(usize, &BrokenLine, &Standing),
) -> Result<Outcome> {
    let runs = data.runs(&knots, watch)?;
    let line = drop_all_concave(data, BrokenLine::best(data, knots, &runs), runs, watch)?;
    let mut found = Evaluated::new(data, line);
    for rounds in 1.. {
        let count = found.line.knots.len() + 1;
        let surveys = parallel::gather(count, count.div_ceil(16), watch, |runs| {
            let mut scratch = Vec::new();
            Ok(runs.map(|k| survey(data, &found, k, &mut scratch)).collect())
        })?;
        let standing = standing(data, &found, &surveys);
        log(rounds, &found.line, &standing);
        let mut knots = found.line.knots.clone();
        knots.extend(surveys.iter().filter_map(|survey| survey.candidate));
        knots.sort_unstable();
        let has_grown = knots.len() > found.line.knots.len();
        let next = has_grown.then(|| improve(data, &found, knots, watch)).transpose()?;
        match next.filter(|next| next.line.knots != found.line.knots) {
            Some(next) if rounds < most_rounds => found = next,
            next => return Ok(Outcome { found, rounds, settled: next.is_none(), standing }),
        }
    }
    unreachable!("the rounds are limited")
}

fn standing(data: &Data, found: &Evaluated, surveys: &[Survey]) -> Standing {
    let squares = data.weights.iter().zip(&found.residuals).map(|(weight, r)| weight * r * r);
    let mut standing = Standing { objective: 0.5 * squares.sum::<f64>(), ..Standing::default() };
    let points = |k: usize| data.run(&found.line.knots, k).len() as f64;
    for (k, survey) in surveys.iter().enumerate() {
        standing.gain += 0.5 * survey.gain;
        standing.unmet += survey.unmet * survey.unmet / (1.0 + points(k) / 3.0);
    }
    for (k, &knot) in found.line.knots.iter().enumerate() {
        let own = data.weights[knot] * found.residuals[knot];
        let pull = own + surveys[k].pulls[1] + surveys[k + 1].pulls[0];
        standing.imbalance += (pull * data.unit_at(found.values[knot])).powi(2)
            / (1.0 + (points(k) + points(k + 1)) / 3.0);
    }
    standing
}

/// Finds the point of run `k` whose multiplier is most negative.
fn survey(data: &Data, found: &Evaluated, k: usize, scratch: &mut Vec<[f64; 2]>) -> Survey {
    let Evaluated { line: BrokenLine { knots, .. }, values, residuals } = found;
    let run = data.run(knots, k);
    let ends = [k.checked_sub(1), Some(k)].map(|k| Some(data.x[*knots.get(k?)?]));
    let (weights, residuals) = (&data.weights[run.clone()], &residuals[run.clone()]);
    let entry = |i: usize| [weights[i] * residuals[i], weights[i]];
    let unit = |i: usize| data.unit_at(values[run.start + i]);
    let survey = hats::survey(&data.x[run.clone()], ends, entry, SIGNIFICANT, unit, scratch);
    // Equal tails leave one slope, and nothing to choose.
    match data.tails[0] < data.tails[1] {
        true => Survey { candidate: survey.candidate.map(|i| run.start + i), ..survey },
        false => Survey { pulls: survey.pulls, ..Survey::default() },
    }
}

/// A better convex line on some of `knots`, which include the current line's.
fn improve(
    data: &Data,
    current: &Evaluated,
    knots: Vec<usize>,
    watch: &Watch,
) -> Result<Evaluated> {
    let mut runs = data.runs(&knots, watch)?;
    let mut line = BrokenLine::best(data, knots, &runs);
    let bold = Evaluated::new(data, drop_all_concave(data, line.clone(), runs.clone(), watch)?);
    if bold.is_better_than(current, data) {
        return Ok(bold);
    }
    // Otherwise walk from the current line toward the best one, and drop each knot as it flattens.
    let mut kinks = vec![0.0; line.knots.len()];
    for (knot, kink) in current.line.knots.iter().zip(current.line.kinks(data)) {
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
            return Ok(Evaluated::new(data, line));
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
    mut runs: Runs,
    watch: &Watch,
) -> Result<BrokenLine> {
    loop {
        watch.check()?;
        let keep: Vec<bool> =
            line.kinks(data).iter().map(|kink| kink.is_nan() || *kink >= 0.0).collect();
        if !keep.contains(&false) {
            return Ok(line);
        }
        line = refit(data, &line.knots, &mut runs, &keep);
    }
}

/// The best line on the knots to keep. `runs` is merged to match.
fn refit(data: &Data, knots: &[usize], runs: &mut Runs, keep: &[bool]) -> BrokenLine {
    for (column, runs) in data.columns().zip(runs.iter_mut()) {
        let (mut merged, mut open) = (Vec::new(), runs[0]);
        for ((&knot, &keep), &after) in knots.iter().zip(keep).zip(&runs[1..]) {
            if keep {
                merged.push(std::mem::replace(&mut open, after));
            } else {
                open = data.merge(data.merge(open, data.moments(column, knot..knot + 1)), after);
            }
        }
        merged.push(open);
        *runs = merged;
    }
    let kept = knots.iter().zip(keep).filter(|pair| *pair.1).map(|pair| *pair.0).collect();
    BrokenLine::best(data, kept, runs)
}
