//! The exact solver: one primal-dual interior-point run whose working set of pairs grows as it goes.
//!
//! `model` states the problem. Each iteration takes a predictor-corrector step on the working set,
//! then scans all pairs for violated ones. The run is never restarted.

mod assembly;
mod ball;
mod block;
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

use iterate::Iterate;
pub use model::{Model, Observations, Penalty};
use scan::Findings;
use step::Stepper;
use stopping::Judge;

use super::{Certificate, Settings};
use crate::numeric::points::Points;
use crate::{Error, Result, Watch};

pub struct Solution {
    pub values: Vec<f64>,
    pub slopes: Points,
    /// Each plane's binding pairs, as (point, multiplier). The penalised problem keeps all its pairs.
    pub pairs: Vec<Vec<(usize, f64)>>,
}

/// Solves to a violation of `violation_goal`, and otherwise to the tolerance in `settings`.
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
        match stepper.step(&mut iterate, &measures, findings, judge.gap_goal(&measures)) {
            Err(Error::Numerical(_)) => break judge.breakdown(),
            outcome => outcome?,
        }
        iterations += 1;
        findings = iterate.grow_working_set(violation_goal, findings)?;
    };
    Ok((best, judge.certificate(ending, iterations).ok_or(Error::Numerical("the data overflow"))?))
}
