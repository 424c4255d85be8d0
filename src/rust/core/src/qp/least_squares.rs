//! Minimises `‖y − X x‖²` on a polyhedron, for one design and any number of responses.
//!
//! The equalities are eliminated first, since they often remove what the columns have in common. A
//! pivoted QR then reduces what is left. If that is well conditioned, the dual active set tries
//! first. The primal one takes every response whose answer does not pass the check sharply.
//! Inconsistent constraints may only fail the check here; `confirm_consistent` proves them so.

use faer::{Mat, MatRef};

use super::check::{Check, Scale, freedom, snap};
use super::constraints::Halfspaces;
use super::polyhedron::{Kind, Polyhedron};
use super::primal::{self, Reduced};
use super::projection::Projection;
use super::tableau::{Tableau, remainder};
use crate::numeric::pivoted_qr::{Magnitudes, PivotedQr, length};
use crate::numeric::vector::{add_scaled, dot, positive_or_one, scale};
use crate::{Error, Result, Status, Watch};

/// Whitening by a factor with a smaller pivot than this bends the constraints too far.
pub const LEAST_WHITENING_PIVOT: f64 = 1e-3;

pub struct LeastSquares<'a> {
    design: Mat<f64>,
    units: Vec<f64>,
    polyhedron: &'a Polyhedron,
    tableau: Tableau<'a>,
    /// The points that meet the equalities are `origin` plus a combination of the free edges.
    origin: Vec<f64>,
    free_edges: Vec<Vec<(usize, f64)>>,
    /// The variables that the equalities fix, and their edges.
    fixed_edges: Vec<(usize, Vec<(usize, f64)>)>,
    /// For each coefficient that is not eliminated, its place among the free edges.
    places: Vec<Option<usize>>,
    /// The fitted values at `origin`.
    offset: Vec<f64>,
    factor: PivotedQr,
    method: Method,
}

enum Method {
    /// There are no inequalities. This holds an orthonormal basis of the directions with no effect.
    Direct(Vec<Vec<f64>>),
    Dual(Whitened),
    Primal,
}

/// The inequalities, in coordinates where the sum of squares is a distance.
struct Whitened {
    inverse_root: Mat<f64>,
    halfspaces: Halfspaces,
    /// Each one's place in the polyhedron, and what it was divided by.
    sources: Vec<(usize, f64)>,
}

/// One response's answer, and scratch space, so that a run of easy solves allocates nothing.
pub struct Fit {
    pub point: Vec<f64>,
    pub multipliers: Vec<f64>,
    pub residual: Vec<f64>,
    /// How many times the active set changed.
    pub steps: usize,
    side: Vec<f64>,
    pull: Vec<f64>,
    forces: Vec<f64>,
    response_length: f64,
    projection: Projection,
}

impl<'a> LeastSquares<'a> {
    pub fn of(design: Mat<f64>, polyhedron: &'a Polyhedron, watch: &Watch) -> Result<Self> {
        let magnitudes = Magnitudes::of(design.as_ref());
        Self::new(design, magnitudes, polyhedron, watch)
    }

    pub fn new(
        design: Mat<f64>,
        magnitudes: Magnitudes,
        polyhedron: &'a Polyhedron,
        watch: &Watch,
    ) -> Result<Self> {
        let ((height, dim), Magnitudes { units, rows }) = (design.shape(), magnitudes);
        watch.reserve(8.0 * dim as f64 * (2 * height + 4 * height.min(dim)) as f64)?;
        let tableau = Tableau::new(polyhedron, &units, watch)?;
        let (mut origin, mut places) = (vec![0.0; dim], vec![None; dim]);
        let (mut free_edges, mut fixed_edges, mut free_units) = (vec![], vec![], vec![]);
        for (column, &variable) in tableau.columns.iter().enumerate() {
            let edge: Vec<(usize, f64)> = tableau.edge(column).collect();
            if tableau.is_fixed(variable) {
                edge.iter().for_each(|&(i, rate)| origin[i] += rate * tableau.value(variable));
                fixed_edges.push((variable, edge));
            } else {
                places[variable] = Some(free_edges.len());
                free_units.push(tableau.unit(column));
                free_edges.push(edge);
            }
        }
        let combine = |terms: &mut dyn Iterator<Item = (usize, f64)>| {
            let mut sum = vec![0.0; height];
            terms.for_each(|(i, rate)| add_scaled(&mut sum, rate, design.col_as_slice(i)));
            watch.check().map(|()| sum)
        };
        let offset = combine(&mut origin.iter().copied().enumerate().filter(|term| term.1 != 0.0))?;
        let columns = free_edges.iter().map(|edge| combine(&mut edge.iter().copied()));
        let columns = columns.collect::<Result<_>>()?;
        let factor = PivotedQr::new(columns, Magnitudes { units: free_units, rows }, watch)?;
        let mut problem = Self {
            design,
            units,
            polyhedron,
            tableau,
            origin,
            free_edges,
            fixed_edges,
            places,
            offset,
            factor,
            method: Method::Primal,
        };
        if polyhedron.equalities() == polyhedron.count() {
            problem.method = Method::Direct(problem.idle_directions(watch)?);
        } else if problem.is_identified() && problem.factor.least_pivot >= LEAST_WHITENING_PIVOT {
            problem.method = Method::Dual(problem.whiten(watch)?);
        }
        Ok(problem)
    }

    /// Whether the design and the equalities alone leave one answer.
    pub fn is_identified(&self) -> bool {
        self.factor.has_full_rank()
    }

    pub fn design(&self) -> MatRef<'_, f64> {
        self.design.as_ref()
    }

    /// The rank of the design, in the directions that keep the equalities.
    pub fn rank(&self) -> usize {
        self.factor.rank()
    }

    /// Directions that keep the equalities, and that the design makes orthonormal.
    pub fn covariance_root(&self, watch: &Watch) -> Result<Mat<f64>> {
        watch.reserve(16.0 * self.units.len() as f64 * self.rank() as f64)?;
        let amounts = self.factor.inverse_root(watch)?;
        let mut root = Mat::zeros(self.units.len(), self.rank());
        for k in 0..self.rank() {
            self.add_edges(root.col_as_slice_mut(k), amounts.col_as_slice(k));
        }
        Ok(root)
    }

    /// Adds a combination of the free edges to a point.
    #[inline(always)]
    fn add_edges(&self, point: &mut [f64], amounts: &[f64]) {
        for (edge, amount) in self.free_edges.iter().zip(amounts) {
            edge.iter().for_each(|&(i, rate)| point[i] += rate * amount);
        }
    }

    /// An orthonormal basis of the directions that keep the equalities and the fitted values.
    pub fn idle_directions(&self, watch: &Watch) -> Result<Vec<Vec<f64>>> {
        let dim = self.units.len();
        watch.reserve(8.0 * dim as f64 * (self.free_edges.len() - self.factor.rank()) as f64)?;
        let mut basis = Vec::new();
        for null in self.factor.null_space() {
            watch.check()?;
            let mut direction = vec![0.0; dim];
            self.add_edges(&mut direction, &null);
            remove_span(&mut direction, &basis);
            let length = positive_or_one(length(&direction));
            scale(&mut direction, 1.0 / length);
            basis.push(direction);
        }
        Ok(basis)
    }

    fn whiten(&self, watch: &Watch) -> Result<Whitened> {
        let free = self.free_edges.len();
        watch.reserve(8.0 * free as f64 * (self.polyhedron.count() + 4 * free) as f64)?;
        let mut by_coefficient = vec![Vec::new(); self.units.len()];
        for (place, edge) in self.free_edges.iter().enumerate() {
            edge.iter().for_each(|&(i, rate)| by_coefficient[i].push((place, rate)));
        }
        let (mut reduced, mut indices) = (Polyhedron::new(free), Vec::new());
        let inequalities = self.polyhedron.iter().enumerate();
        for (k, constraint) in inequalities.filter(|pair| pair.1.kind == Kind::Inequality) {
            let mut normal = vec![0.0; free];
            for &(i, entry) in constraint.terms {
                for &(place, rate) in &by_coefficient[i] {
                    normal[place] = remainder(normal[place], entry * rate);
                }
            }
            let bound = remainder(constraint.bound, -constraint.value(&self.origin));
            reduced.push(normal.into_iter().enumerate(), bound, Kind::Inequality);
            indices.push(k);
        }
        let inverse_root = self.factor.inverse_root(watch)?;
        let (halfspaces, lengths) = reduced.halfspaces(Some(inverse_root.as_ref()), watch)?;
        Ok(Whitened {
            inverse_root,
            halfspaces,
            sources: indices.into_iter().zip(lengths).collect(),
        })
    }

    pub fn new_fit(&self) -> Fit {
        let (height, dim) = self.design.shape();
        Fit {
            point: vec![0.0; dim],
            multipliers: vec![0.0; self.polyhedron.count()],
            residual: vec![0.0; height],
            steps: 0,
            side: vec![0.0; height],
            pull: vec![0.0; dim],
            forces: vec![0.0; dim],
            response_length: 0.0,
            projection: Projection::new(vec![0.0; self.factor.rank()]),
        }
    }

    pub fn solve(&self, response: &[f64], fit: &mut Fit, watch: &Watch) -> Result<Check> {
        let rank = self.factor.rank();
        fit.response_length = length(response);
        fit.side.iter_mut().zip(response).zip(&self.offset).for_each(|((s, y), o)| *s = y - o);
        self.factor.reduce(&mut fit.side);
        match &self.method {
            Method::Direct(idle) => return Ok(self.solve_directly(idle, response, fit)),
            Method::Dual(whitened) => match self.project(whitened, fit, watch) {
                Ok(()) => {
                    let check = self.examine(response, fit);
                    if check.is_sharp() {
                        return Ok(check);
                    }
                }
                Err(Error::Infeasible | Error::Numerical(_)) => {}
                Err(error) => return Err(error),
            },
            Method::Primal => {}
        }
        let (fresh, factor, places) = (&self.tableau, &self.factor, &self.places[..]);
        let reduced = Reduced { fresh, factor, places, side: &fit.side[..rank] };
        let found = primal::solve(&reduced, self.polyhedron.count(), watch)?;
        (fit.point, fit.multipliers, fit.steps) = (found.point, found.multipliers, found.steps);
        let mut check = self.examine(response, fit);
        self.weigh_cancellation(&mut check, fit, &found.start);
        if !found.is_finished {
            check.stop_short(Status::IterationLimit);
        }
        Ok(check)
    }

    /// The answer of least norm, unless rounding in the idle directions would spoil it.
    fn solve_directly(&self, idle: &[Vec<f64>], response: &[f64], fit: &mut Fit) -> Check {
        let amounts = self.factor.solve(&fit.side[..self.factor.rank()]);
        let mut attempt = |idle: &[Vec<f64>]| {
            fit.multipliers.fill(0.0);
            fit.point.copy_from_slice(&self.origin);
            self.add_edges(&mut fit.point, &amounts);
            remove_span(&mut fit.point, idle);
            let mut check = self.examine(response, fit);
            self.weigh_cancellation(&mut check, fit, &self.origin);
            check
        };
        let check = attempt(idle);
        if check.is_sharp() || idle.is_empty() { check } else { attempt(&[]) }
    }

    fn project(&self, whitened: &Whitened, fit: &mut Fit, watch: &Watch) -> Result<()> {
        let rank = self.factor.rank();
        fit.projection.restart(&fit.side[..rank]);
        fit.projection.solve(&whitened.halfspaces, watch)?;
        fit.steps = fit.projection.steps();
        let amounts = &mut fit.pull[..rank];
        amounts.fill(0.0);
        for (k, &coordinate) in fit.projection.point().iter().enumerate() {
            add_scaled(amounts, coordinate, whitened.inverse_root.col_as_slice(k));
        }
        fit.point.copy_from_slice(&self.origin);
        self.add_edges(&mut fit.point, amounts);
        fit.multipliers.fill(0.0);
        for (index, multiplier) in fit.projection.multipliers() {
            let (k, length) = whitened.sources[index];
            fit.multipliers[k] = multiplier.max(0.0) / length;
        }
        Ok(())
    }

    /// Checks a point and the multipliers of its inequalities against the data themselves.
    fn examine(&self, response: &[f64], fit: &mut Fit) -> Check {
        snap(self.polyhedron, &mut fit.point, &fit.multipliers);
        let scale = self.scale(fit);
        fit.residual.copy_from_slice(response);
        for (i, &x) in fit.point.iter().enumerate().filter(|term| *term.1 != 0.0) {
            add_scaled(&mut fit.residual, -x, self.design.col_as_slice(i));
        }
        for (i, pull) in fit.pull.iter_mut().enumerate() {
            *pull = dot(self.design.col_as_slice(i), &fit.residual);
        }
        // The equalities take up whatever force the inequalities leave along their edges.
        fit.forces.copy_from_slice(&fit.pull);
        for (constraint, &multiplier) in self.polyhedron.iter().zip(&fit.multipliers) {
            if multiplier != 0.0 {
                constraint.add_to(&mut fit.forces, multiplier);
            }
        }
        for (variable, edge) in &self.fixed_edges {
            let force: f64 = edge.iter().map(|&(i, rate)| rate * fit.forces[i]).sum();
            self.tableau.hold(*variable, -force, &mut fit.multipliers);
        }
        let mut check = Check::default();
        let (answer, scratch) =
            ((&*fit.point, &*fit.multipliers), (&mut *fit.pull, &mut *fit.forces));
        check.optimality(self.polyhedron, answer, scratch, scale);
        check
    }

    fn weigh_cancellation(&self, check: &mut Check, fit: &Fit, start: &[f64]) {
        let needed = fit.response_length + Scale::terms(&self.units, start);
        check.cancellation(Scale::terms(&self.units, &fit.point), needed);
    }

    fn scale(&self, fit: &Fit) -> Scale<'_> {
        Scale::new(&self.units, &fit.point, fit.response_length)
    }

    /// The number of coefficients less the rank of the constraints that bind, which `binds` hears of.
    pub fn freedom(&self, fit: &Fit, binds: impl FnMut(usize), watch: &Watch) -> Result<usize> {
        freedom(self.polyhedron, &fit.point, self.scale(fit), binds, watch)
    }
}

/// Takes out of `vector` its part in the span of an orthonormal basis.
fn remove_span(vector: &mut [f64], basis: &[Vec<f64>]) {
    for direction in basis.iter().chain(basis) {
        add_scaled(vector, -dot(direction, vector), direction);
    }
}
