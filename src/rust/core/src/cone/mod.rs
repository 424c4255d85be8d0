//! Projection on a polyhedral cone, in a metric.
//!
//! Both ways to give the cone lead to one problem: the combination of some columns, with
//! non-negative coefficients, that is nearest to the data. For generators, that combination is the
//! projection. For constraints, the columns generate the polar cone and the projection is what remains.

mod metric;
mod mixed_basis;
mod problem;

use faer::{ColRef, Mat};
pub use metric::Metric;
use metric::Root;
use mixed_basis::Combination;
pub use problem::{Answer, Cone, Form, Method};

use crate::numeric::pivoted_qr::length;
use crate::numeric::rank;
use crate::numeric::vector::{add_scaled, dot, positive_or_one, scale};
use crate::qp::check::{Check, Scale, clear_rounding, snap};
use crate::qp::{Halfspaces, Kind, LeastSquares, Polyhedron, Projection};
use crate::{Error, Result, Watch};

/// A coordinate under this share of the data is zero.
const ZERO: f64 = 1e-13;
/// In more dimensions than these, the primal active set is too slow to try on constraints for the
/// last digits alone, and to try at all.
const LARGEST_REFINED: usize = 200;
const LARGEST_RESCUED: usize = 2000;

struct Problem<'a> {
    y: &'a [f64],
    cone: &'a Cone<'a>,
    metric: Metric<'a>,
    root: Root,
    /// The vectors and then the data, whitened and of unit length, and their lengths before that.
    /// Constraints change sign, and so generate the polar cone.
    columns: Mat<f64>,
    lengths: Vec<f64>,
    /// The constraints on the projection, or the signs of the generators' shares.
    polyhedron: Polyhedron,
}

struct Checked {
    found: Combination,
    method: Method,
    projection: Vec<f64>,
    check: Check,
}

/// The point of the cone that is nearest to `y` in the metric.
pub fn project(y: &[f64], cone: &Cone, metric: Metric, watch: &Watch) -> Result<Answer> {
    let (dim, count) = cone.vectors.shape();
    watch.reserve(8.0 * (6 * dim * (count + 1) + metric.entries()) as f64)?;
    let problem = Problem::new(y, cone, metric, watch)?;
    let walked =
        mixed_basis::walk(problem.columns.as_ref(), cone, &problem.lengths[..count], watch)?;
    let mut best = walked.map(|found| problem.examine(found, Method::MixedBases));
    let is_constrained = cone.form == Form::Constraints;
    if is_constrained && !best.as_ref().is_some_and(|best| best.check.is_optimal()) {
        best = problem.by_dual_active_set(watch)?.or(best);
    }
    let will_do = |best: &mut Checked| match dim {
        _ if best.check.is_sharp() => true,
        ..=LARGEST_REFINED => false,
        _ => best.check.is_optimal() || is_constrained && dim > LARGEST_RESCUED,
    };
    if let Some(best) = best.take_if(will_do) {
        return problem.describe(best, watch);
    }
    let careful = problem.by_primal_active_set(watch)?;
    problem.describe(
        best.filter(|best| !careful.check.is_no_worse_than(&best.check)).unwrap_or(careful),
        watch,
    )
}

impl<'a> Problem<'a> {
    fn new(y: &'a [f64], cone: &'a Cone<'a>, metric: Metric<'a>, watch: &Watch) -> Result<Self> {
        let ((dim, count), root) = (cone.vectors.shape(), Root::new(metric, watch)?);
        // The data ride along as the last column, so that one QR serves both.
        let mut columns =
            Mat::from_fn(
                dim,
                count + 1,
                |i, j| if j < count { cone.vectors[(i, j)] } else { y[i] },
            );
        let kind = |j: usize| if j < cone.unsigned { Kind::Equality } else { Kind::Inequality };
        let mut polyhedron =
            Polyhedron::new(if cone.form == Form::Constraints { dim } else { count });
        root.whiten(columns.subcols_mut(count, 1), watch)?;
        match cone.form {
            Form::Constraints => {
                for j in 0..count {
                    polyhedron.push(
                        columns.col_as_slice(j).iter().copied().enumerate(),
                        0.0,
                        kind(j),
                    );
                }
                root.whiten_normals(columns.subcols_mut(0, count), watch)?;
            }
            Form::Generators => {
                (cone.unsigned..count).for_each(|j| polyhedron.push([(j, 1.0)], 0.0, kind(j)));
                root.whiten(columns.subcols_mut(0, count), watch)?;
            }
        }
        let lengths: Vec<f64> =
            (0..=count).map(|j| positive_or_one(length(columns.col_as_slice(j)))).collect();
        for (j, length) in lengths.iter().enumerate() {
            let sign = if j < count && cone.form == Form::Constraints { -1.0 } else { 1.0 };
            scale(columns.col_as_slice_mut(j), sign / length);
        }
        Ok(Self { y, cone, metric, root, columns, lengths, polyhedron })
    }

    fn count(&self) -> usize {
        self.cone.vectors.ncols()
    }

    /// The multipliers or the coefficients, in the user's units.
    fn coefficients(&self, shares: &[f64]) -> Vec<f64> {
        let size = self.lengths[self.count()];
        shares.iter().zip(&self.lengths).map(|(share, length)| share * size / length).collect()
    }

    /// The user's point that a whitened one stands for.
    fn restore(&self, mut point: Vec<f64>) -> Vec<f64> {
        scale(&mut point, self.lengths[self.count()]);
        self.root.restore(&mut point);
        point
    }

    /// The generators' part of the data.
    fn generated(&self, residual: &[f64]) -> Vec<f64> {
        let mut point = self.columns.col_as_slice(self.count()).to_vec();
        add_scaled(&mut point, -1.0, residual);
        self.restore(point)
    }

    fn pulls(&self, residual: &[f64]) -> Vec<f64> {
        (0..self.count()).map(|j| dot(self.columns.col_as_slice(j), residual)).collect()
    }

    fn examine(&self, found: Combination, method: Method) -> Checked {
        let (mut check, polyhedron) = (Check::default(), &self.polyhedron);
        let mut forces = vec![0.0; polyhedron.dim()];
        if self.cone.form == Form::Generators {
            let (mut pull, units) = (self.pulls(&found.residual), vec![1.0; self.count()]);
            let holding = |j: usize| if found.shares[j] == 0.0 { (-pull[j]).max(0.0) } else { 0.0 };
            let multipliers: Vec<f64> = (self.cone.unsigned..self.count()).map(holding).collect();
            let scale = Scale::new(&units, &found.shares, 1.0);
            check.optimality(
                polyhedron,
                (&found.shares, &multipliers),
                (&mut pull, &mut forces),
                scale,
            );
            return Checked { projection: self.generated(&found.residual), found, method, check };
        }
        let (mut projection, units) = (self.restore(found.residual.clone()), self.metric.units());
        let scale = Scale::new(&units, &projection, self.lengths[self.count()]);
        let multipliers = self.coefficients(&found.shares);
        clear_rounding(polyhedron, &mut projection, scale);
        snap(polyhedron, &mut projection, &multipliers);
        let residual: Vec<f64> = self.y.iter().zip(&projection).map(|(y, fit)| y - fit).collect();
        let mut pull = self.metric.times(&residual);
        check.optimality(polyhedron, (&projection, &multipliers), (&mut pull, &mut forces), scale);
        Checked { found, method, projection, check }
    }

    fn by_dual_active_set(&self, watch: &Watch) -> Result<Option<Checked>> {
        let mut constraints = Halfspaces::new(self.y.len(), self.cone.unsigned);
        for j in 0..self.count() {
            constraints.push(self.columns.col_as_slice(j).iter().map(|entry| -entry), 0.0);
        }
        let mut projection = Projection::new(self.columns.col_as_slice(self.count()).to_vec());
        match projection.solve(&constraints, watch) {
            Err(Error::Infeasible | Error::Numerical(_)) => return Ok(None),
            outcome => outcome?,
        }
        let mut shares = vec![0.0; self.count()];
        for (j, multiplier) in projection.multipliers() {
            shares[j] = if j < self.cone.unsigned { multiplier } else { multiplier.max(0.0) };
        }
        let found = Combination {
            shares,
            residual: projection.point().to_vec(),
            pivots: projection.steps(),
        };
        Ok(Some(self.examine(found, Method::DualActiveSet)))
    }

    fn by_primal_active_set(&self, watch: &Watch) -> Result<Checked> {
        let (dim, count, size) = (self.y.len(), self.count(), self.lengths[self.count()]);
        let data = self.columns.col_as_slice(count);
        watch.reserve(56.0 * dim as f64 * self.polyhedron.dim() as f64)?;
        let design = match self.cone.form {
            Form::Generators => self.columns.subcols(0, count).to_owned(),
            Form::Constraints => {
                let mut design = Mat::identity(dim, dim);
                self.root.whiten(design.as_mut(), watch)?;
                design
            }
        };
        let problem = LeastSquares::of(design, &self.polyhedron, watch)?;
        let mut fit = problem.new_fit();
        let check = problem.solve(data, &mut fit, watch)?;
        let (projection, shares, residual) = match self.cone.form {
            Form::Generators => {
                let coefficients = self.coefficients(&fit.point);
                let projection = self.cone.vectors * ColRef::from_slice(&coefficients);
                (projection.iter().copied().collect(), fit.point, fit.residual)
            }
            Form::Constraints => (
                fit.point.iter().map(|entry| entry * size).collect(),
                fit.multipliers
                    .iter()
                    .zip(&self.lengths)
                    .map(|(force, length)| force * length)
                    .collect(),
                data.iter().zip(&fit.residual).map(|(data, rest)| data - rest).collect(),
            ),
        };
        let found = Combination { shares, residual, pivots: fit.steps };
        Ok(Checked { found, method: Method::PrimalActiveSet, projection, check })
    }

    fn describe(
        &self,
        Checked { found, method, projection, check }: Checked,
        watch: &Watch,
    ) -> Result<Answer> {
        let (dim, count, pulls) = (self.y.len(), self.count(), self.pulls(&found.residual));
        let binding: Vec<usize> =
            (0..count).filter(|&j| found.shares[j] != 0.0 || pulls[j].abs() <= ZERO).collect();
        let in_use: Vec<usize> =
            (0..count).filter(|&j| j < self.cone.unsigned || found.shares[j] > ZERO).collect();
        let binding_rank = || {
            rank::of_columns(
                binding.iter().map(|&j| self.columns.col_as_slice(j).to_vec()).collect(),
                watch,
            )
        };
        let (dimension, active) = match (self.cone.form, method == Method::MixedBases) {
            (Form::Constraints, true) => (dim - binding.len(), binding),
            (Form::Constraints, false) => (dim - binding_rank()?, binding),
            (Form::Generators, true) => (in_use.len(), in_use),
            (Form::Generators, false) => (binding_rank()?, in_use),
        };
        Ok(Answer {
            projection,
            coefficients: self.coefficients(&found.shares),
            active,
            dimension,
            pivots: found.pivots,
            method,
            status: check.verdict()?,
            violation: check.error(),
        })
    }
}
