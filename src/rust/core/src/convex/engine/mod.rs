//! The exact solver: one primal-dual interior-point run whose working set of pairs grows as it goes.
//!
//! `model` states the problem. Each iteration takes a predictor-corrector step on the working set,
//! then scans all pairs for violated ones. The run is never restarted.

mod assembly;
mod ball;
mod block;
mod bounds;
mod conflict;
mod elimination;
mod iterate;
mod model;
mod newton;
mod objective;
mod orthant;
mod preconditioner;
mod scan;
mod step;
mod stopping;

pub use bounds::Bound;
use iterate::Iterate;
pub use model::{Model, Observations, Origin, Penalty, SlopeCost};
use scan::Findings;
use step::Stepper;
use stopping::Judge;

use super::{Certificate, Settings};
use crate::numeric::points::Points;
use crate::{Error, Result, Status, Watch};

/// Bounds that conflict drive their multipliers up for ever. They are suspected once the gap has
/// grown by this factor.
const DIVERGING: f64 = 1e3;

pub struct Solution {
    pub values: Vec<f64>,
    pub slopes: Points,
    /// Each plane's binding pairs, as (point, multiplier). The penalised problem keeps all its pairs.
    pub pairs: Vec<Vec<(usize, f64)>>,
}

/// Solves to a violation of `violation_goal`, and otherwise to the tolerance in `settings`.
/// Fails with `Error::Infeasible` if no function meets the bounds.
pub fn solve(
    model: &Model,
    settings: Settings,
    violation_goal: f64,
    watch: &Watch,
) -> Result<(Solution, Certificate)> {
    let mut iterate = Iterate::new(model, watch)?;
    let (mut judge, mut stepper) = (Judge::new(settings, violation_goal), Stepper::new());
    let mut findings = Findings { violation: f64::INFINITY, share_of_planes: 1.0 };
    let (mut best, mut iterations) = (iterate.snapshot(), 0);
    let (mut may_conflict, mut least_gap) = (!model.bounds.is_empty(), f64::INFINITY);
    let ending = loop {
        let measures = iterate.measure();
        let verdict = judge.judge(&measures, findings.violation, iterations);
        watch.report(verdict.share_done);
        if verdict.is_best {
            best = iterate.snapshot();
        }
        if let Some(ending) = verdict.ending {
            break ending;
        }
        least_gap = least_gap.min(measures.gap);
        if may_conflict && measures.gap > DIVERGING * least_gap {
            refuse_conflict(model, &best, violation_goal, watch)?;
            may_conflict = false;
        }
        match stepper.step(&mut iterate, &measures, findings, judge.gap_goal(&measures)) {
            Err(Error::Numerical(_)) => break judge.breakdown(),
            outcome => outcome?,
        }
        iterations += 1;
        findings = iterate.grow_working_set(violation_goal, findings)?;
    };
    if may_conflict && ending != Status::Optimal {
        refuse_conflict(model, &best, violation_goal, watch)?;
    }
    Ok((best, judge.certificate(ending, iterations).ok_or(Error::Numerical("the data overflow"))?))
}

/// Fails if no function meets the model's bounds.
fn refuse_conflict(model: &Model, best: &Solution, goal: f64, watch: &Watch) -> Result<()> {
    let relaxed = conflict::least_violation(model, &best.values);
    let (nearest, proof) = solve(&relaxed, Settings::default(), goal, watch)?;
    let is_proven = conflict::is_proven(&relaxed, &nearest.values, &proof, goal);
    if is_proven { Err(Error::Infeasible) } else { Ok(()) }
}
