//! The exact solver: one primal-dual interior-point run whose working set of pairs grows as it goes.
//!
//! Each iteration takes a predictor-corrector step on the working set, then scans for violated
//! pairs. README.md in this folder derives the method.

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
mod repair;
mod scan;
mod screening;
mod step;
mod termination;
mod tuning;

use faer::MatRef;

pub use bounds::Bound;
use iterate::{Iterate, Measures};
pub use model::{Model, Observations, Origin, Penalty, SlopeCost, Solution, Statistics};
use scan::ScanSummary;
use step::{Goals, Stepper};
use termination::Termination;
pub use tuning::Tuning;

use super::log::{self, Line};
use super::{Certificate, Settings};
use crate::{Error, Result, Status, Watch};

/// Solves to a violation of `violation_goal`, and otherwise to the tolerance in `settings`.
/// Fails with `Error::Infeasible` if no function meets the bounds.
pub fn solve(
    model: &Model,
    settings: Settings,
    violation_goal: f64,
    watch: &Watch,
) -> Result<(Solution, Certificate)> {
    run(&mut Iterate::new(model, watch)?, model, settings, violation_goal, watch)
}

/// How the observations' fitted values move as their responses move along each column. The loss
/// must be squared.
pub fn derivatives(model: &Model, directions: MatRef<f64>, watch: &Watch) -> Result<Vec<Vec<f64>>> {
    // The closer the run, the more clearly each row binds or not. One that rounding throws off is
    // followed by a looser one.
    for tolerance in [1e-10, 1e-7, 1e-4] {
        let mut iterate = Iterate::new(model, watch)?;
        run(&mut iterate, model, Settings { tolerance, ..Settings::default() }, tolerance, watch)?;
        let Measures { objective, gap, violation, .. } = iterate.measure();
        if gap <= 100.0 * tolerance * (1.0 + objective) && violation <= 100.0 * tolerance {
            match iterate.derivatives(directions) {
                Err(Error::Numerical(_)) => continue,
                outcome => return outcome,
            }
        }
    }
    Err(Error::Numerical("the fit is too far from its optimum to be differentiated"))
}

fn run(
    iterate: &mut Iterate,
    model: &Model,
    settings: Settings,
    violation_goal: f64,
    watch: &Watch,
) -> Result<(Solution, Certificate)> {
    let (mut termination, mut stepper) =
        (Termination::new(model, settings, violation_goal), Stepper::new(&model.tuning));
    let mut scanned = ScanSummary::BEFORE_ANY;
    let (mut best, mut iterations) = (iterate.snapshot(), 0);
    let (mut may_conflict, mut least_gap) = (conflict::is_possible(model), f64::INFINITY);
    watch.log(|| log::heading("pairs"));
    let ending = loop {
        let mut measures = iterate.measure();
        // A repair may have cleared all that a partial scan found, which must not end the run.
        let may_end = scanned.violation <= violation_goal
            && measures.gap <= settings.tolerance * (1.0 + measures.objective);
        if may_end && scanned.is_partial {
            scanned = iterate.scan_in_full(violation_goal)?;
            measures = iterate.measure();
        }
        let progress = termination.check(&measures, scanned.violation, iterations);
        watch.log(|| {
            let Measures { objective, gap, violation, dual_residual, .. } = measures;
            let (gap, violation) = (gap / (1.0 + objective), violation.max(scanned.violation));
            let (iteration, size) = (iterations, iterate.pairs());
            Line { iteration, objective, gap, violation, dual_residual, size }.to_string()
        });
        watch.report(progress.share_done);
        if progress.is_best {
            best = iterate.snapshot();
        }
        if let Some(ending) = progress.ending {
            break ending;
        }
        least_gap = least_gap.min(measures.gap);
        if may_conflict && measures.gap > model.tuning.divergence * least_gap {
            refuse_conflict(model, &best.0, violation_goal, watch)?;
            may_conflict = false;
        }
        let goals = Goals {
            gap: termination.gap_goal(&measures),
            violation: violation_goal,
            dual_residual: termination.dual_goal(),
        };
        let horizon = match stepper.step(iterate, &measures, scanned, goals) {
            Err(Error::Numerical(_)) => break termination.breakdown(),
            outcome => outcome?,
        };
        iterations += 1;
        scanned = iterate.grow_working_set(violation_goal, scanned, horizon)?;
    };
    if may_conflict && ending != Status::Optimal {
        refuse_conflict(model, &best.0, violation_goal, watch)?;
    }
    let mut certificate =
        termination.certificate(ending, iterations).ok_or(Error::Numerical("the data overflow"))?;
    let (mut solution, screening) = best;
    solution.statistics = iterate.statistics();
    let settled = screening.settle(model, &mut solution, watch)?;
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
    // That problem is badly conditioned near its optimum, and a clear conflict shows well before.
    let rough = Settings { tolerance: 1e-4, ..Settings::default() };
    for (settings, least) in [(rough, 100.0 * rough.tolerance), (Settings::default(), goal)] {
        let (nearest, proof) = solve(&relaxed, settings, goal, watch)?;
        if conflict::is_proven(&relaxed, &nearest.values, &proof, least) {
            return Err(Error::Infeasible);
        }
    }
    Ok(())
}
