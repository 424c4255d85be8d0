//! A regression with constrained coefficients, for each of many responses that share a design.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use faer::{Mat, MatRef};

use super::face::{compared, equalise_ties, hat_trace};
use crate::numeric::vector::{add_scaled, dot};
use crate::qp::check::Check;
use crate::qp::{Fit, LeastSquares, Polyhedron, confirm_consistent};
use crate::runtime::parallel;
use crate::{Result, Status, Watch};

/// The entries of the design, summed over responses, that make one job.
const JOB: usize = 1 << 19;
/// The entries of the designs that a job keeps for the patterns of missing cells that it has met.
const REMEMBERED: usize = 1 << 20;

/// All of a regression but its response.
#[derive(Clone, Copy)]
pub struct Regression<'a> {
    /// A row for each observation.
    pub design: MatRef<'a, f64>,
    /// The constraints on the coefficients.
    pub polyhedron: &'a Polyhedron,
    /// None are ones.
    pub weights: Option<&'a [f64]>,
    /// The price of each coefficient's square. None are zeros.
    pub ridges: Option<&'a [f64]>,
    /// Whether the degrees of freedom count the coefficients that the data do not fix, as in CMLS.
    pub counts_aliased: bool,
}

impl<'a> Regression<'a> {
    /// One with no weights and no ridge.
    pub fn plain(design: MatRef<'a, f64>, polyhedron: &'a Polyhedron) -> Self {
        Self { design, polyhedron, weights: None, ridges: None, counts_aliased: false }
    }

    pub(super) fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    /// A ridge is an observation of zero on one coefficient. These are that coefficient and its entry.
    pub(super) fn ridge_rows(&self) -> Vec<(usize, f64)> {
        let roots = self.ridges.unwrap_or(&[]).iter().map(|ridge| ridge.sqrt());
        roots.enumerate().filter(|row| row.1 > 0.0).collect()
    }

    /// Some rows of the design, each times a factor, above those of the ridge.
    pub(super) fn stacked(&self, rows: &[(usize, f64)]) -> Mat<f64> {
        let ridges = self.ridge_rows();
        let entry = |i: usize, j: usize| match rows.get(i) {
            Some(&(row, factor)) => factor * self.design[(row, j)],
            None if ridges[i - rows.len()].0 == j => ridges[i - rows.len()].1,
            None => 0.0,
        };
        Mat::from_fn(rows.len() + ridges.len(), self.design.ncols(), entry)
    }
}

/// The fits to the responses. One that has no observation gets NaN throughout.
pub struct Regressions {
    /// Those of one response after another.
    pub coefficients: Vec<f64>,
    /// The weighted sums of squared residuals.
    pub deviances: Vec<f64>,
    /// The trace of the hat matrix, with the binding constraints as equalities.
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

/// What the responses with one pattern of missing cells use in turn.
struct Scratch {
    fit: Fit,
    /// The degrees of freedom for each set of binding constraints that has been met.
    traces: HashMap<Vec<usize>, f64>,
}

impl Scratch {
    fn of(problem: &LeastSquares) -> Self {
        Self { fit: problem.new_fit(), traces: HashMap::new() }
    }
}

/// Minimises `Σ weight · (y − design · x)² + Σ ridge · x²` on the polyhedron for each column `y`,
/// over the cells that are not NaN.
pub fn regress(model: Regression, responses: MatRef<f64>, watch: &Watch) -> Result<Regressions> {
    let Regression { design, polyhedron, .. } = model;
    let (ridges, dim, count) = (model.ridge_rows(), design.ncols(), responses.ncols());
    let height = design.nrows() + ridges.len();
    watch.reserve(
        8.0 * (2.0 * count as f64 * (dim + 3) as f64 + 3.0 * height as f64 * dim as f64),
    )?;
    let roots = (0..design.nrows()).map(|i| (i, model.weight(i).sqrt()));
    let weighed: Vec<(usize, f64)> = roots.filter(|row| row.1 > 0.0).collect();
    let prepare = |rows: &[(usize, f64)]| LeastSquares::of(model.stacked(rows), polyhedron, watch);
    confirm_consistent(polyhedron, f64::INFINITY, watch)?;
    let complete = prepare(&weighed)?;
    let has_ties = polyhedron.iter().any(|constraint| compared(constraint).is_some());
    let mut coefficients = vec![f64::NAN; dim * count];
    let mut summaries = vec![[f64::NAN, f64::NAN, 0.0]; count];
    let size = JOB.div_ceil((height + polyhedron.count()) * dim).min(8192);
    let outputs = coefficients.chunks_mut(size * dim).zip(summaries.chunks_mut(size));
    let parts = parallel::map(
        parallel::pieces(count, size).zip(outputs),
        |(columns, (coefficients, summaries))| {
            watch.check()?;
            let (mut tally, mut usual) = (Tally::new(polyhedron.count()), Scratch::of(&complete));
            let mut partial: HashMap<Vec<usize>, (LeastSquares, Scratch)> = HashMap::new();
            let (mut side, mut binding) = (Vec::with_capacity(height), Vec::new());
            for (k, column) in columns.clone().map(|j| responses.col(j)).enumerate() {
                side.clear();
                side.extend(weighed.iter().map(|&(i, root)| root * column[i]));
                let (problem, Scratch { fit, traces }) = if side.iter().any(|value| value.is_nan())
                {
                    if partial.len() * height * dim > REMEMBERED {
                        partial.clear();
                    }
                    let gaps = (0..side.len()).filter(|&i| side[i].is_nan()).collect();
                    side.retain(|value| !value.is_nan());
                    let (problem, scratch) = match partial.entry(gaps) {
                        Entry::Occupied(known) => known.into_mut(),
                        Entry::Vacant(place) => {
                            let seen =
                                weighed.iter().copied().filter(|row| !column[row.0].is_nan());
                            let problem = prepare(&seen.collect::<Vec<_>>())?;
                            let scratch = Scratch::of(&problem);
                            place.insert((problem, scratch))
                        }
                    };
                    (&*problem, scratch)
                } else {
                    (&complete, &mut usual)
                };
                let seen = side.len();
                if seen == 0 {
                    continue;
                }
                side.resize(seen + ridges.len(), 0.0);
                let check = problem.solve(&side, fit, watch)?;
                binding.clear();
                let free = problem.freedom(fit, |constraint| binding.push(constraint), watch)?;
                let freedom =
                    if ridges.is_empty() && problem.is_identified() || model.counts_aliased {
                        free as f64
                    } else if let Some(&known) = traces.get(&binding) {
                        known
                    } else {
                        let trace = hat_trace(problem, polyhedron, &binding, &ridges, watch)?;
                        *traces.entry(binding.clone()).or_insert(trace)
                    };
                if has_ties {
                    equalise_ties(polyhedron, &binding, &mut fit.point);
                }
                coefficients[k * dim..][..dim].copy_from_slice(&fit.point);
                let residuals = &fit.residual[..seen];
                summaries[k] = [dot(residuals, residuals), freedom, seen as f64];
                binding.iter().for_each(|&constraint| tally.binding[constraint] += 1.0);
                tally.add(usize::from(!problem.is_identified()), fit.steps, check);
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
