//! A regression with constrained coefficients, for each of many responses that share a design.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use faer::{Mat, MatRef};

use crate::numeric::vector::{add_scaled, dot};
use crate::qp::check::Check;
use crate::qp::{Fit, LeastSquares, Polyhedron, confirm_consistent};
use crate::runtime::parallel;
use crate::{Result, Status, Watch};

/// The entries of the design, summed over responses, that make one job.
const JOB: usize = 1 << 19;
/// The entries of the designs that a job keeps for the patterns of missing cells that it has met.
const REMEMBERED: usize = 1 << 20;

/// The fits to the responses. One that has no observation gets NaN throughout.
pub struct Regressions {
    /// Those of one response after another.
    pub coefficients: Vec<f64>,
    /// The weighted sums of squared residuals.
    pub deviances: Vec<f64>,
    /// The number of coefficients less the rank of the binding constraints.
    pub freedom: Vec<f64>,
    /// The cells that are not missing and have a positive weight.
    pub observations: Vec<f64>,
    /// What holds of all the responses together.
    pub tally: Tally,
    /// How the worst fit ended.
    pub status: Status,
}

/// Totals over some responses.
pub struct Tally {
    /// For each constraint, the responses for which it binds.
    pub binding: Vec<f64>,
    /// The responses with too few independent observations to be sure of one answer.
    pub unidentified: usize,
    /// The most changes of the active set for any response.
    pub steps: usize,
    pub(super) check: Check,
}

impl Tally {
    fn new(constraints: usize) -> Self {
        Self { binding: vec![0.0; constraints], unidentified: 0, steps: 0, check: Check::default() }
    }

    fn add(&mut self, unidentified: usize, steps: usize, check: Check) {
        self.unidentified += unidentified;
        self.steps = self.steps.max(steps);
        self.check = self.check.join(check);
    }

    /// The largest relative error in the optimality conditions.
    pub fn error(&self) -> f64 {
        self.check.error()
    }
}

/// Minimises `Σ weight · (y − design · x)²` on the polyhedron for each column `y`, over the cells
/// that are not NaN.
pub fn regress(
    design: MatRef<f64>,
    responses: MatRef<f64>,
    weights: Option<&[f64]>,
    polyhedron: &Polyhedron,
    watch: &Watch,
) -> Result<Regressions> {
    let ((height, dim), count) = (design.shape(), responses.ncols());
    watch.reserve(
        8.0 * (2.0 * count as f64 * (dim + 3) as f64 + 3.0 * height as f64 * dim as f64),
    )?;
    let roots = (0..height).map(|i| (i, weights.map_or(1.0, |weights| weights[i].sqrt())));
    let weighed: Vec<(usize, f64)> = roots.filter(|row| row.1 > 0.0).collect();
    let prepare = |rows: &[(usize, f64)]| {
        let design = Mat::from_fn(rows.len(), dim, |i, j| rows[i].1 * design[(rows[i].0, j)]);
        LeastSquares::of(design, polyhedron, watch)
    };
    confirm_consistent(polyhedron, f64::INFINITY, watch)?;
    let complete = prepare(&weighed)?;
    let mut coefficients = vec![f64::NAN; dim * count];
    let mut summaries = vec![[f64::NAN, f64::NAN, 0.0]; count];
    let size = JOB.div_ceil((height + polyhedron.count()) * dim).min(8192);
    let outputs = coefficients.chunks_mut(size * dim).zip(summaries.chunks_mut(size));
    let parts = parallel::map(
        parallel::pieces(count, size).zip(outputs),
        |(columns, (coefficients, summaries))| {
            watch.check()?;
            let (mut tally, mut complete_fit) =
                (Tally::new(polyhedron.count()), complete.new_fit());
            let mut partial: HashMap<Vec<usize>, (LeastSquares, Fit)> = HashMap::new();
            let mut side = Vec::with_capacity(weighed.len());
            for (k, column) in columns.clone().map(|j| responses.col(j)).enumerate() {
                side.clear();
                side.extend(weighed.iter().map(|&(i, root)| root * column[i]));
                let (problem, fit) = if side.iter().any(|value| value.is_nan()) {
                    if partial.len() * height * dim > REMEMBERED {
                        partial.clear();
                    }
                    let gaps = (0..side.len()).filter(|&i| side[i].is_nan()).collect();
                    side.retain(|value| !value.is_nan());
                    let (problem, fit) = match partial.entry(gaps) {
                        Entry::Occupied(known) => known.into_mut(),
                        Entry::Vacant(place) => {
                            let seen =
                                weighed.iter().copied().filter(|row| !column[row.0].is_nan());
                            let problem = prepare(&seen.collect::<Vec<_>>())?;
                            let fit = problem.new_fit();
                            place.insert((problem, fit))
                        }
                    };
                    (&*problem, fit)
                } else {
                    (&complete, &mut complete_fit)
                };
                if !side.is_empty() {
                    let check = problem.solve(&side, fit, watch)?;
                    let freedom = problem.freedom(
                        fit,
                        |constraint| tally.binding[constraint] += 1.0,
                        watch,
                    )?;
                    coefficients[k * dim..][..dim].copy_from_slice(&fit.point);
                    summaries[k] =
                        [dot(&fit.residual, &fit.residual), freedom as f64, side.len() as f64];
                    tally.add(usize::from(!problem.is_identified()), fit.steps, check);
                }
            }
            watch.report(columns.end as f64 / count as f64);
            Ok(tally)
        },
    );
    let mut tally = Tally::new(polyhedron.count());
    for part in parts {
        let part: Tally = part?;
        add_scaled(&mut tally.binding, 1.0, &part.binding);
        tally.add(part.unidentified, part.steps, part.check);
    }
    let [deviances, freedom, observations] =
        [0, 1, 2].map(|k| summaries.iter().map(|summary| summary[k]).collect());
    let status = tally.check.verdict()?;
    Ok(Regressions { coefficients, deviances, freedom, observations, tally, status })
}
