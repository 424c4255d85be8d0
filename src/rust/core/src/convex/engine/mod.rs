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

use iterate::{Findings, Iterate};
pub use model::{Model, Observations, Penalty};
use orthant::Aim;

use super::{Certificate, Settings};
use crate::points::Points;
use crate::{Error, Result, Status, Watch};

/// The dual residual enters the objective's error squared, so it may be this much above the tolerance.
const DUAL_LENIENCY: f64 = 100.0;
/// The gap is relative to `1 + objective`. The run goes on, while it gains, until it is as small
/// relative to `NEAR_ZERO + objective`, which sharpens fits to nearly noise-free data.
const NEAR_ZERO: f64 = 1e-3;
/// Iterations without a new best, on a settled working set, that count as a stall.
const PATIENCE: usize = 25;

pub struct Solution {
    pub values: Vec<f64>,
    pub slopes: Points,
    /// In the penalised problem, each plane's working pairs, as (point, multiplier).
    pub pairs: Vec<Vec<(usize, f64)>>,
    pub certificate: Certificate,
}

/// Solves to a violation of `violation_goal`, and otherwise to the tolerance in `settings`.
pub fn solve(model: &Model, settings: Settings, violation_goal: f64, watch: &Watch) -> Result<Solution> {
    let tolerance = settings.tolerance;
    let mut iterate = crate::timed!("init", Iterate::new(model, watch))?;
    let mut best: Option<(f64, Solution)> = None;
    let (mut iterations, mut idle) = (0, 0);
    let mut findings = Findings { violation: f64::INFINITY, share_of_planes: 1.0 };
    let mut last = (0.0, 0.0);
    let status = loop {
        let measures = crate::timed!("measure", iterate.measure());
        let certificate = Certificate {
            status: Status::Optimal,
            iterations,
            violation: measures.violation.max(findings.violation),
            gap: measures.gap / (1.0 + measures.objective),
            dual_residual: measures.dual_residual,
        };
        let shortfall = (certificate.violation / violation_goal)
            .max(certificate.gap / tolerance)
            .max(certificate.dual_residual / (DUAL_LENIENCY * tolerance));
        if !(measures.gap + measures.dual_residual).is_finite() {
            break Status::Stalled;
        }
        idle += usize::from(findings.share_of_planes == 0.0);
        if shortfall <= 1.0 || best.as_ref().is_none_or(|best| shortfall < best.0) {
            idle = if best.as_ref().is_some_and(|best| shortfall > 0.9 * best.0) { idle } else { 0 };
            best = Some((shortfall, snapshot(model, &iterate, certificate)));
        }
        watch.report(1.0 - shortfall.ln() / (1.0 / violation_goal).ln());
        let solved = best.as_ref().is_some_and(|best| best.0 <= 1.0);
        let sharp = shortfall <= 1.0 && measures.gap <= tolerance * (NEAR_ZERO + measures.objective);
        if sharp || idle >= if solved { 3 } else { PATIENCE } {
            break Status::Stalled;
        }
        if iterations == settings.max_iterations {
            break Status::IterationLimit;
        }
        iterations += 1;
        if iterations > 5 && (measures.gap > last.0 || measures.dual_residual > crate::tune!("UP", 1.5) * last.1) { iterate.daring *= crate::tune!("DEC", 0.7); }
        last = (measures.gap, measures.dual_residual);
        let length = match take_step(&mut iterate, findings, &measures, tolerance) {
            Err(Error::Numerical(_)) => break Status::Stalled,
            outcome => outcome?,
        };
        if crate::tune!("TRACE", 0.0) > 0.0 {
            eprintln!("{iterations:3} mu {:.1e} obj {:.8e} viol {:.1e}/{:.1e} share {:.4} gap {:.1e} dual {:.1e} step {length:.2} rows {:.1} cg {} thr {:.1e} work {:.1e} fill {:.1e} nnz {:.1e}", iterate.products().1, measures.objective, measures.violation, findings.violation, findings.share_of_planes, certificate.gap, measures.dual_residual, iterate.parts.iter().map(|p| p.0.supports.len()).sum::<usize>() as f64 / model.planes() as f64, iterate.cg, iterate.preconditioner.threshold, iterate.preconditioner.log.0, iterate.preconditioner.log.1, iterate.preconditioner.log.2 as f64);
            iterate.cg = 0;
        }
        findings = crate::timed!("scan", iterate.revise_working_set(0.1 * violation_goal, iterations % crate::tune!("EVERY", 1.0) as usize == 0 && findings.share_of_planes > crate::tune!("DSH", 0.0)))?;
    };
    let (shortfall, mut solution) = best.ok_or(Error::Numerical("the data overflow"))?;
    solution.certificate.iterations = iterations;
    if shortfall > 1.0 {
        solution.certificate.status = status;
    }
    Ok(solution)
}

/// Mehrotra's predictor and corrector, then Gondzio's correctors while they lengthen the step.
fn take_step(iterate: &mut Iterate, findings: Findings, measures: &iterate::Measures, tolerance: f64) -> Result<f64> {
    let (products, mean_product) = iterate.products();
    iterate.factor()?;
    let allowance = crate::tune!("CG", 1e-2) * products;
    let predicted = iterate.try_direction(Aim::Predict, allowance * crate::tune!("CGP", 1.0), 1.0)?;
    iterate.accept_direction();
    // While many planes still gain rows, the products must not outrun the working set.
    let least_centring = if findings.share_of_planes > crate::tune!("SHARE", 0.02) { crate::tune!("SIG", 0.3) } else { crate::tune!("SIGMIN", 0.05) };
    let centring = (iterate.products_after(predicted) / products).powi(2).max(least_centring).max(crate::tune!("MUF", 0.1) * tolerance * (NEAR_ZERO + measures.objective) / measures.gap).min(1.0);
    let product = centring * mean_product;
    let frac = crate::tune!("FRAC", 0.99);
    let limit = 1.0 / frac;
    let mut length = iterate.try_direction(Aim::Correct { product, weight: predicted }, allowance, limit)?;
    iterate.accept_direction();
    for _ in 0..crate::tune!("GON", 3.0) as usize {
        if length >= crate::tune!("GSTOP", 0.9) {
            break;
        }
        let aim = Aim::Centre { length: (crate::tune!("GA", 1.5) * length + crate::tune!("GB", 0.2)).min(1.0), low: 0.1 * product, high: 10.0 * product };
        let longer = iterate.try_direction(aim, allowance, limit)?;
        if longer < 1.02 * length {
            break;
        }
        iterate.accept_direction();
        length = longer;
    }
    iterate.advance(frac * length, crate::tune!("FLOOR", 0.1) * (product + (1.0 - length) * (mean_product - product)));
    Ok(frac * length)
}

fn snapshot(model: &Model, iterate: &Iterate, certificate: Certificate) -> Solution {
    let mut slopes = Vec::with_capacity(model.planes() * model.dim());
    let mut pairs = Vec::new();
    for (block, _) in &iterate.parts {
        for local in 0..block.planes.len() {
            slopes.extend(block.slopes.at(local));
            if model.penalty.is_some() {
                let pair = |r: usize| (model.point_of(block.supports[r] as usize), block.rows.multiplier[r]);
                pairs.push(block.pairs_of(model, local).map(pair).collect());
            }
        }
    }
    let slopes = Points::from_flat(model.planes(), model.dim(), slopes);
    Solution { values: iterate.values.clone(), slopes, pairs, certificate }
}
