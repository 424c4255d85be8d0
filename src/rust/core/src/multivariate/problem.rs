//! The statement of a multivariate problem, and its answer.

use faer::MatRef;

use crate::Status;
use crate::numeric::points::Points;
use crate::qp::check::Check;
use crate::qp::{Kind, Polyhedron};

/// Entries of a basis that differ by less than this share are equal but for rounding.
const FLAT: f64 = 1e-14;

/// The matrices to fit.
#[derive(Clone, Copy)]
pub struct Data<'a> {
    /// The predictors, with a column for each row of `B`.
    pub x: MatRef<'a, f64>,
    /// The responses, with a column for each column of `B`.
    pub y: MatRef<'a, f64>,
    /// `X'X`, if it is known.
    pub gram: Option<MatRef<'a, f64>>,
}

/// How a row's entries rise and fall.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Profile {
    /// As they like.
    Free,
    /// They never fall.
    Increasing,
    /// Rises, then falls, with its peak from position `first` to position `last`.
    Unimodal {
        /// The earliest place for the peak.
        first: usize,
        /// The latest place for the peak.
        last: usize,
    },
}

/// What one row of `B` must satisfy. Signs and shapes bind the values.
#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    /// If present, the row lies in the span of these columns.
    pub basis: Option<MatRef<'a, f64>>,
    /// Which values may differ from zero. With a basis, put zeros in the basis instead.
    pub support: Option<&'a [bool]>,
    /// How the entries rise and fall.
    pub profile: Profile,
    /// No entry is below zero.
    pub nonnegative: bool,
    /// The first and the last value are equal.
    pub periodic: bool,
    /// General constraints on the row's coefficients, with the equalities first.
    pub linear: Option<&'a Polyhedron>,
}

/// Backfitting stops when every row's squared change is under `tolerance` times its squared size,
/// to which `floor` times the typical row's is added. The test does not depend on units.
#[derive(Debug, Clone, Copy)]
pub struct Backfitting {
    /// The most passes over the rows.
    pub max_sweeps: usize,
    /// The relative change at which the passes stop.
    pub tolerance: f64,
    /// What keeps that ratio's denominator from zero.
    pub floor: f64,
}

/// The fitted rows.
#[derive(Debug, Clone)]
pub struct Solution<Outcome = Status> {
    /// Each row's entries.
    pub values: Points,
    /// Each row's coefficients in its basis.
    pub coefficients: Vec<Vec<f64>>,
    /// For each row, its free parameters less the rank of its binding constraints.
    pub freedom: Vec<f64>,
    /// The sweeps of backfitting, or the rounds of an exact method.
    pub iterations: usize,
    /// How the solver ended.
    pub status: Outcome,
}

/// A solution that awaits its verdict.
pub(super) type Answer = Solution<Check>;

impl Row<'_> {
    /// Its constraints are all orders, signs and zeros.
    pub(super) fn is_ordered(&self) -> bool {
        self.basis.is_none() && self.linear.is_none()
    }

    pub(super) fn is_unimodal(&self) -> bool {
        matches!(self.profile, Profile::Unimodal { .. })
    }

    pub(super) fn with_modes(self, first: usize, last: usize) -> Self {
        Self { profile: Profile::Unimodal { first, last }, ..self }
    }

    /// Rows that are given the very same basis share the work on it.
    pub(super) fn shares_basis(&self, other: &Self) -> bool {
        let identity = |row: &Self| row.basis.map(|basis| (basis.as_ptr(), basis.shape()));
        identity(self) == identity(other)
    }

    pub(super) fn is_like(&self, other: &Self) -> bool {
        let shape = |row: &Self| (row.profile, row.nonnegative, row.periodic, row.support);
        let linear = |row: &Self| row.linear.map(std::ptr::from_ref);
        self.shares_basis(other) && shape(self) == shape(other) && linear(self) == linear(other)
    }

    /// The number of coefficients.
    pub(super) fn dim(&self, width: usize) -> usize {
        self.basis.map_or(width, |basis| basis.ncols())
    }

    /// The position that the row must rise to, and the one that it must fall from. Between the
    /// first and the last mode, a unimodal row is left free, which makes its set convex.
    pub(super) fn slopes(&self, width: usize) -> (usize, usize) {
        match self.profile {
            Profile::Free => (0, width - 1),
            Profile::Increasing => (width - 1, width - 1),
            Profile::Unimodal { first, last } => (first, last),
        }
    }

    /// Every constraint on the coefficients, with the equalities first.
    pub(super) fn polyhedron(&self, width: usize) -> Polyhedron {
        let mut all = Polyhedron::new(self.dim(width));
        // The value at `high`, less that at `low` if there is one.
        let push = |all: &mut Polyhedron, high: usize, low: Option<usize>, kind: Kind| {
            let Some(basis) = self.basis else {
                let mut terms = [(high, 1.0), low.map_or((0, 0.0), |low| (low, -1.0))];
                terms.sort_by_key(|term| term.0);
                return all.push(terms, 0.0, kind);
            };
            let term = |k: usize| {
                let rise = basis[(high, k)] - low.map_or(0.0, |low| basis[(low, k)]);
                (k, if rise.abs() > FLAT * basis[(high, k)].abs() { rise } else { 0.0 })
            };
            all.push((0..basis.ncols()).map(term), 0.0, kind);
        };
        if self.periodic && width > 1 {
            push(&mut all, 0, Some(width - 1), Kind::Equality);
        }
        for (i, _) in self.support.into_iter().flatten().enumerate().filter(|pair| !pair.1) {
            push(&mut all, i, None, Kind::Equality);
        }
        for constraint in self.linear.into_iter().flat_map(Polyhedron::iter) {
            all.push(constraint.terms.iter().copied(), constraint.bound, constraint.kind);
        }
        // Under a shape, the lowest values are at the ends.
        let is_lowest = |&i: &usize| {
            self.profile == Profile::Free || i == 0 || i + 1 == width && self.is_unimodal()
        };
        for i in (0..width).filter(is_lowest).filter(|_| self.nonnegative) {
            push(&mut all, i, None, Kind::Inequality);
        }
        let (top, fall) = self.slopes(width);
        (0..top).for_each(|i| push(&mut all, i + 1, Some(i), Kind::Inequality));
        (fall..width - 1).for_each(|i| push(&mut all, i, Some(i + 1), Kind::Inequality));
        all
    }
}

impl Default for Backfitting {
    fn default() -> Self {
        Self { max_sweeps: 1000, tolerance: 1e-10, floor: 1e-6 }
    }
}

impl<Outcome> Solution<Outcome> {
    /// A solution whose rows have no basis.
    pub(super) fn plain(
        values: Points,
        freedom: Vec<f64>,
        iterations: usize,
        status: Outcome,
    ) -> Self {
        let coefficients = (0..values.count()).map(|row| values.at(row).to_vec()).collect();
        Self { values, coefficients, freedom, iterations, status }
    }
}
