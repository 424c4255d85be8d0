//! The one check that ends every constrained least-squares fit, in the user's own terms.
//!
//! Solvers only propose a point and its multipliers. This file alone says whether that is a result,
//! a warning or an error, and whether constraints have been proved inconsistent.

use sprs::CsVec;

use super::polyhedron::{Constraint, Kind, Polyhedron};
use crate::numeric::rank;
use crate::numeric::vector::{largest_magnitude, norm, positive_or_one};
use crate::{Error, Result, Status, Watch};

/// An answer with errors under these is final. Otherwise a more careful solver is worth a try.
const SHARP: Errors = Errors { violation: 1e-10, suboptimality: 1e-12 };
/// An answer with errors under these is the optimum.
const OPTIMAL: Errors = Errors { violation: 1e-9, suboptimality: 1e-9 };
/// A point that violates a constraint by more than this share of its scale is no answer at all.
const INFEASIBLE: f64 = 1e-6;
/// A number under this share of those it was computed from is rounding.
const ROUNDING: f64 = 1e-13;
/// A constraint with a zero bound has no scale where its terms vanish, and borrows this share of
/// the scale of all the coefficients.
const BORROWED: f64 = 1e-3;
/// At best, a constraint with a bound holds on the scale of that bound and this share of its terms.
const LENT: f64 = 1e-5;
/// How nearly the normals in a proof of inconsistency must cancel.
const CANCELLED: f64 = 1e-11;
/// Terms this many times the size of their sum leave the fitted values under six digits.
const WORST_CANCELLATION: f64 = 1e10;

/// The sizes that errors are measured against.
#[derive(Clone, Copy)]
pub struct Scale<'a> {
    /// The length of each coefficient's column of the design.
    pub units: &'a [f64],
    /// The length of the response, plus that of each coefficient's term in the fitted values.
    pub size: f64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Errors {
    violation: f64,
    suboptimality: f64,
}

/// How far an answer is from meeting the optimality conditions.
#[derive(Debug, Clone, Copy, Default)]
pub struct Check {
    errors: Errors,
    /// The violation on the scale that a careful solver could reach.
    strict_violation: f64,
    /// A reason for doubt that the errors may not show.
    shortfall: Option<Status>,
}

/// One constraint at one point.
struct Measure {
    slack: f64,
    /// The sum of the magnitudes of its terms and its bound.
    own: f64,
    /// For a zero bound, that sum if each coefficient were as large as any.
    shared: f64,
}

/// Raises `worst` to a ratio. One that is not a number counts as infinite.
fn raise(worst: &mut f64, error: f64, scale: f64) {
    if error.is_nan() || scale.is_nan() {
        *worst = f64::INFINITY;
    } else if error > *worst * scale {
        *worst = error / scale;
    }
}

impl<'a> Scale<'a> {
    /// For coefficients that make up the whole fit, to a response of length `response`.
    pub fn new(units: &'a [f64], point: &[f64], response: f64) -> Self {
        Self { units, size: response + Self::terms(units, point) }
    }

    /// The summed lengths of the coefficients' terms in the fitted values.
    pub fn terms(units: &[f64], point: &[f64]) -> f64 {
        units.iter().zip(point).map(|(unit, x)| unit * x.abs()).sum()
    }

    #[inline(always)]
    fn measure(self, constraint: Constraint, point: &[f64], largest: f64) -> Measure {
        let (mut slack, mut own, mut shared) = (-constraint.bound, constraint.bound.abs(), 0.0);
        for &(i, entry) in constraint.terms {
            slack += entry * point[i];
            own += (entry * point[i]).abs();
            if constraint.bound == 0.0 {
                let is_within_reach = largest * self.units[i] <= self.size;
                shared +=
                    entry.abs() * if is_within_reach { largest } else { self.size / self.units[i] };
            }
        }
        Measure { slack, own, shared }
    }
}

impl Measure {
    fn scale(&self) -> f64 {
        self.own + BORROWED * self.shared
    }
}

/// Sets coefficients that are all rounding to zero, if zero is allowed. A dual method reaches the
/// apex of a cone only so nearly, and there the constraints have no scale of their own.
pub fn clear_rounding(polyhedron: &Polyhedron, point: &mut [f64], scale: Scale) {
    if Scale::terms(scale.units, point) <= 0.1 * ROUNDING * scale.size
        && polyhedron.iter().all(|constraint| constraint.allows_zero())
    {
        point.fill(0.0);
    }
}

/// Makes the constraints on single coefficients hold exactly, and with equality where they have a
/// multiplier.
pub fn snap(polyhedron: &Polyhedron, point: &mut [f64], multipliers: &[f64]) {
    for (k, constraint) in polyhedron.iter().enumerate() {
        if let &[(i, entry)] = constraint.terms {
            let is_held = multipliers.get(k).is_some_and(|&multiplier| multiplier != 0.0);
            if is_held || constraint.kind == Kind::Equality || entry * point[i] < constraint.bound {
                // Adding zero turns −0 into 0.
                point[i] = constraint.bound / entry + 0.0;
            }
        }
    }
}

impl Check {
    /// Records how far `point` is outside the polyhedron.
    pub fn feasibility(&mut self, polyhedron: &Polyhedron, point: &[f64], scale: Scale) {
        self.constraints(polyhedron, point, &[], scale);
    }

    /// Records all the optimality conditions. `pull` is minus half the gradient of the sum of
    /// squares, which the multipliers must balance. It and `forces` are used up as scratch.
    pub fn optimality(
        &mut self,
        polyhedron: &Polyhedron,
        (point, multipliers): (&[f64], &[f64]),
        (pull, forces): (&mut [f64], &mut [f64]),
        scale: Scale,
    ) {
        self.constraints(polyhedron, point, multipliers, scale);
        forces.fill(0.0);
        for (constraint, &multiplier) in polyhedron.iter().zip(multipliers) {
            if constraint.terms.len() > 1 && (multiplier > 0.0 || constraint.kind == Kind::Equality)
            {
                for &(i, entry) in constraint.terms {
                    pull[i] += multiplier * entry;
                    forces[i] += (multiplier * entry).abs();
                }
            }
        }
        // A coefficient on its bound is held by whatever force it takes.
        for constraint in polyhedron.iter() {
            if let &[(i, entry)] = constraint.terms {
                let is_holding = constraint.kind == Kind::Equality || entry * pull[i] < 0.0;
                if is_holding && point[i] == constraint.bound / entry {
                    pull[i] = 0.0;
                }
            }
        }
        for ((pull, force), unit) in pull.iter().zip(forces).zip(scale.units) {
            // A gradient that has underflowed would pass for zero.
            if scale.size > 0.0 && unit * scale.size < 1e-290 {
                self.stop_short(Status::Stalled);
            }
            self.step((pull.abs() - 0.1 * ROUNDING * *force) / unit, scale.size);
        }
    }

    /// A constraint with a multiplier must bind. Slacks that are small on their own can add up along
    /// a chain of constraints, which their sum with the multipliers as weights shows.
    fn constraints(&mut self, all: &Polyhedron, point: &[f64], multipliers: &[f64], scale: Scale) {
        let (largest, mut gap) = (largest_magnitude(point), 0.0);
        for (k, constraint) in all.iter().enumerate() {
            let measure = scale.measure(constraint, point, largest);
            let multiplier = multipliers.get(k).copied().unwrap_or(0.0);
            let binds = multiplier != 0.0 || constraint.kind == Kind::Equality;
            let miss = if binds { measure.slack.abs() } else { -measure.slack };
            if miss <= 4.0 * f64::EPSILON * measure.own {
                continue;
            }
            let is_inside = constraint.kind == Kind::Inequality && measure.slack > 0.0;
            if is_inside && miss > OPTIMAL.violation * measure.scale() {
                self.step(miss, measure.scale());
            } else {
                self.violation(miss, measure.scale());
            }
            if constraint.bound != 0.0 {
                raise(
                    &mut self.strict_violation,
                    miss,
                    constraint.bound.abs() + LENT * measure.own,
                );
            } else if measure.own > 10.0 * ROUNDING * measure.shared {
                raise(&mut self.strict_violation, miss, measure.own);
            }
            gap += multiplier.abs() * miss / positive_or_one(scale.size);
        }
        self.step(gap, scale.size);
    }

    /// Records a distance from the constraints, beside its scale.
    pub fn violation(&mut self, distance: f64, scale: f64) {
        raise(&mut self.errors.violation, distance, scale);
    }

    /// Records how far the fitted values could still move for the better, beside the data's size.
    pub fn step(&mut self, distance: f64, size: f64) {
        raise(&mut self.errors.suboptimality, distance, size);
    }

    /// Records the summed lengths of the terms of the fitted values, beside what the data and the
    /// constraints call for.
    pub fn cancellation(&mut self, terms: f64, needed: f64) {
        if terms > WORST_CANCELLATION * needed {
            self.stop_short(Status::LostRank);
        }
    }

    /// Records that a solver did not reach its own end.
    pub fn stop_short(&mut self, status: Status) {
        self.shortfall = self.shortfall.or(Some(status));
    }

    /// The check of two answers together.
    pub fn join(mut self, other: Self) -> Self {
        self.violation(other.errors.violation, 1.0);
        self.step(other.errors.suboptimality, 1.0);
        raise(&mut self.strict_violation, other.strict_violation, 1.0);
        Self { shortfall: self.shortfall.or(other.shortfall), ..self }
    }

    /// The largest relative error in the optimality conditions.
    pub fn error(&self) -> f64 {
        self.errors.violation.max(self.errors.suboptimality)
    }

    fn is_within(&self, limits: Errors) -> bool {
        self.errors.violation <= limits.violation
            && self.errors.suboptimality <= limits.suboptimality
    }

    /// No other solver could do much better.
    pub fn is_sharp(&self) -> bool {
        self.is_within(SHARP)
            && self.strict_violation <= SHARP.violation
            && self.shortfall.is_none()
    }

    pub fn is_optimal(&self) -> bool {
        self.is_within(OPTIMAL) && self.shortfall.is_none()
    }

    /// Whether to keep this answer over one from a less careful solver.
    pub fn is_no_worse_than(&self, other: &Self) -> bool {
        self.is_within(OPTIMAL) || self.error() <= other.error()
    }

    /// A result, a result to warn of, or an error.
    pub fn verdict(&self) -> Result<Status> {
        if self.errors.violation > INFEASIBLE {
            return Err(Error::Numerical(
                "it found neither a point that meets the constraints nor a proof that there is none",
            ));
        }
        let measured = if self.is_within(OPTIMAL) { Status::Optimal } else { Status::Stalled };
        Ok(self.shortfall.unwrap_or(measured))
    }
}

/// Whether the multipliers combine the constraints into `0 ≥ a positive number` (Farkas's lemma).
pub fn proves_inconsistent(polyhedron: &Polyhedron, multipliers: &[f64]) -> bool {
    let weighted = polyhedron.iter().zip(multipliers.iter().copied());
    let weighted = weighted.filter(|(c, multiplier)| *multiplier > 0.0 || c.kind == Kind::Equality);
    let strength = |(c, multiplier): &(Constraint, f64)| multiplier.abs() * c.largest_entry();
    let strongest = weighted.clone().map(|pair| strength(&pair)).fold(0.0, f64::max);
    // Multipliers that should be zero spoil a proof, and any part of them that makes one will do.
    [0.0, 1e-20, 1e-14, 1e-8].into_iter().any(|cut| {
        let (mut sums, mut bound) = (vec![(0.0, 0.0); polyhedron.dim()], (0.0, 0.0));
        let add = |sum: &mut (f64, f64), term: f64| *sum = (sum.0 + term, sum.1 + term.abs());
        for (c, multiplier) in weighted.clone().filter(|pair| strength(pair) >= cut * strongest) {
            c.terms.iter().for_each(|&(i, entry)| add(&mut sums[i], multiplier * entry));
            add(&mut bound, multiplier * c.bound);
        }
        bound.0 > CANCELLED * bound.1 && sums.iter().all(|sum| sum.0.abs() <= CANCELLED * sum.1)
    })
}

/// The number of coefficients less the rank of the constraints that bind at `point`.
/// `binds` hears the index of each of those.
pub fn freedom(
    polyhedron: &Polyhedron,
    point: &[f64],
    scale: Scale,
    mut binds: impl FnMut(usize),
    watch: &Watch,
) -> Result<usize> {
    let largest = largest_magnitude(point);
    // This runs for each of millions of small problems, which an allocation would slow.
    let (mut few, mut many) = ([false; 32], Vec::new());
    let is_held = few.get_mut(..point.len()).unwrap_or_else(|| {
        many.resize(point.len(), false);
        &mut many
    });
    let (mut latest, mut general) = (None, Vec::new());
    for (k, constraint) in polyhedron.iter().enumerate() {
        let measure = scale.measure(constraint, point, largest);
        if constraint.kind == Kind::Equality || measure.slack <= SHARP.violation * measure.scale() {
            binds(k);
            match constraint.terms {
                &[(i, _)] => is_held[i] = true,
                _ => general.extend(latest.replace(constraint)),
            }
        }
    }
    let free = is_held.iter().filter(|&&is_held| !is_held).count();
    let is_open = |constraint: &Constraint| constraint.terms.iter().any(|term| !is_held[term.0]);
    if general.is_empty() {
        return Ok(free - usize::from(latest.as_ref().is_some_and(is_open)));
    }
    general.extend(latest);
    general.retain(is_open);
    let unit_normal = |constraint: &Constraint| {
        let free = constraint.terms.iter().filter(|term| !is_held[term.0]);
        let (indices, entries): (_, Vec<f64>) =
            free.map(|&(i, entry)| (i, entry / constraint.largest_entry())).unzip();
        let length = positive_or_one(norm(&entries));
        CsVec::new(point.len(), indices, entries).map(|entry| entry / length)
    };
    let entries: usize = general.iter().map(|constraint| constraint.terms.len()).sum();
    let rank = if point.len() > 100 && 8 * entries < general.len() * point.len() {
        rank::of_sparse(general.iter().map(unit_normal).collect(), watch)?
    } else {
        let dense = |constraint| unit_normal(constraint).to_dense().to_vec();
        rank::of_columns(general.iter().map(dense).collect(), watch)?
    };
    Ok(free - rank)
}
