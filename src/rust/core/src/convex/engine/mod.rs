//! The exact solver: one primal-dual interior-point run whose working set of pairs grows as it goes.
//!
//! `model` states the problem. Each iteration takes a predictor-corrector step on the working set,
//! then scans for violated pairs among those that `roles` leaves. The run is never restarted.

mod assembly;
mod ball;
mod block;
mod bounds;
mod conflict;
mod elimination;
mod facets;
mod iterate;
mod model;
mod newton;
mod objective;
mod orthant;
mod preconditioner;
mod roles;
mod scan;
mod step;
mod stopping;

pub use bounds::Bound;
use iterate::{Iterate, Measures};
pub use model::{Model, Observations, Origin, Penalty, SlopeCost, Solution};
use scan::Findings;
use step::{Goals, Stepper};
use stopping::Judge;

use super::log::{self, Line};
use super::{Certificate, Settings};
use crate::{Error, Result, Status, Watch};

/// Bounds that conflict drive their multipliers up for ever. They are suspected once the gap has
/// grown by this factor.
const DIVERGING: f64 = 1e3;

/// Solves to a violation of `violation_goal`, and otherwise to the tolerance in `settings`.
/// Fails with `Error::Infeasible` if no function meets the bounds.
pub fn solve(
    model: &Model,
    settings: Settings,
    violation_goal: f64,
    watch: &Watch,
) -> Result<(Solution, Certificate)> {
    let mut iterate = Iterate::new(model, watch)?;
    let (mut judge, mut stepper) =
        (Judge::new(settings, violation_goal), Stepper::new(model.planes()));
    let mut findings = Findings::BEFORE_ANY;
    let (mut best, mut iterations) = (iterate.snapshot(), 0);
    let (mut may_conflict, mut least_gap) = (conflict::is_possible(model), f64::INFINITY);
    watch.log(|| log::heading("pairs"));
    let ending = loop {
        let measures = iterate.measure();
        let verdict = judge.judge(&measures, findings.violation, iterations);
        watch.log(|| {
            let Measures { objective, gap, violation, dual_residual, .. } = measures;
            let (gap, violation) = (gap / (1.0 + objective), violation.max(findings.violation));
            let (iteration, size) = (iterations, iterate.pairs());
            Line { iteration, objective, gap, violation, dual_residual, size }.to_string()
        });
        watch.report(verdict.share_done);
        if verdict.is_best {
            best = iterate.snapshot();
        }
        if let Some(ending) = verdict.ending {
            break ending;
        }
        least_gap = least_gap.min(measures.gap);
        if may_conflict && measures.gap > DIVERGING * least_gap {
            refuse_conflict(model, &best.0, violation_goal, watch)?;
            may_conflict = false;
        }
        let goals = Goals {
            gap: judge.gap_goal(&measures),
            violation: violation_goal,
            dual_residual: judge.dual_goal(),
        };
        let horizon = match stepper.step(&mut iterate, &measures, findings, goals) {
            Err(Error::Numerical(_)) => break judge.breakdown(),
            outcome => outcome?,
        };
        iterations += 1;
        findings = iterate.grow_working_set(violation_goal, findings, horizon)?;
    };
    if may_conflict && ending != Status::Optimal {
        refuse_conflict(model, &best.0, violation_goal, watch)?;
    }
    let mut certificate =
        judge.certificate(ending, iterations).ok_or(Error::Numerical("the data overflow"))?;
    let (mut solution, roles) = best;
    let settled = roles.settle(model, &mut solution, watch)?;
    if ending == Status::Optimal {
        let [before, after] = [&solution.values, &settled].map(|values| iterate.loss_at(values));
        certificate.gap += ((after - before) / (1.0 + before)).max(0.0);
        if !after.is_finite() || certificate.gap > settings.tolerance {
            certificate.status = Status::Stalled;
        }
        solution.values = settled;
    }
    Ok((solution, certificate))
}

/// Fails if no function meets the model's bounds.
fn refuse_conflict(model: &Model, best: &Solution, goal: f64, watch: &Watch) -> Result<()> {
    let relaxed = conflict::least_violation(model, &best.values);
    let (nearest, proof) = solve(&relaxed, Settings::default(), goal, watch)?;
    let is_proven = conflict::is_proven(&relaxed, &nearest.values, &proof, goal);
    if is_proven { Err(Error::Infeasible) } else { Ok(()) }
}
