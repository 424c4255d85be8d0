//! A convex or concave regression as the user states it, and its answer.

use faer::MatRef;

use super::{Curvature, Planes};
use crate::numeric::vector::dot;
use crate::qp::Halfspaces;
use crate::{Direction, Loss, Status};

/// How a quantity must compare with its bound.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sense {
    /// `≥`
    AtLeast,
    /// `≤`
    AtMost,
    /// `=`
    Equal,
}

impl Sense {
    /// The factor that turns a quantity's excess over its bound into a slack.
    pub(crate) fn sign(self) -> f64 {
        if self == Self::AtLeast { 1.0 } else { -1.0 }
    }

    /// How far such an excess is on the wrong side. Negative on the right one.
    pub(crate) fn violation(self, excess: f64) -> f64 {
        if self == Self::Equal { excess.abs() } else { -self.sign() * excess }
    }
}

/// Returns to scale, of a concave production function or a convex cost function.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Returns {
    /// The intercepts are free.
    Variable,
    /// Every plane passes through the origin.
    Constant,
    /// A concave function's intercepts are at least 0, and a convex one's at most 0.
    NonIncreasing,
    /// The reverse.
    NonDecreasing,
}

impl Returns {
    /// How the intercepts compare with 0 once the function is made convex.
    pub(crate) fn sense(self) -> Option<Sense> {
        match self {
            Self::Variable => None,
            Self::Constant => Some(Sense::Equal),
            Self::NonIncreasing => Some(Sense::AtMost),
            Self::NonDecreasing => Some(Sense::AtLeast),
        }
    }
}

/// A linear constraint that every slope meets, on `normal · slope`.
#[derive(Debug, Clone)]
pub struct SlopeRow {
    /// An entry for each predictor.
    pub normal: Vec<f64>,
    /// How the product compares with the bound.
    pub sense: Sense,
    /// The bound.
    pub bound: f64,
}

impl SlopeRow {
    pub(crate) fn excess(&self, slope: &[f64]) -> f64 {
        dot(&self.normal, slope) - self.bound
    }

    /// The rows as constraints on `metric ∘ slope`.
    pub(crate) fn halfspaces(rows: &[Self], metric: &[f64]) -> Halfspaces {
        let is_equality = |row: &&Self| row.sense == Sense::Equal;
        let mut halfspaces = Halfspaces::new(metric.len(), rows.iter().filter(is_equality).count());
        for row in
            rows.iter().filter(is_equality).chain(rows.iter().filter(|row| !is_equality(row)))
        {
            let sign = row.sense.sign();
            let normal = row.normal.iter().zip(metric).map(|(entry, metric)| sign * entry / metric);
            halfspaces.push(normal, sign * row.bound);
        }
        halfspaces
    }
}

/// The set of functions to choose from.
#[derive(Debug, Clone)]
pub struct Shape {
    /// Convex or concave.
    pub curvature: Curvature,
    /// One for each predictor.
    pub directions: Vec<Direction>,
    /// A bound on the Euclidean norm of every slope. May be infinite.
    pub lipschitz: f64,
    /// What each predictor's slope is multiplied by, in that norm and in the penalties. Positive.
    pub scales: Vec<f64>,
    /// What the intercepts may be.
    pub returns: Returns,
    /// Some slope must meet all of these, with the directions and the Lipschitz bound.
    pub slope_rows: Vec<SlopeRow>,
    /// The predictors that are weakly disposable. With these set to 0 in any observation, a concave
    /// function is still at least 0 (and a convex one at most 0).
    pub undesirable: Vec<usize>,
}

impl Shape {
    /// All functions with this curvature and these directions.
    pub fn new(curvature: Curvature, directions: Vec<Direction>) -> Self {
        Self {
            curvature,
            lipschitz: f64::INFINITY,
            scales: vec![1.0; directions.len()],
            directions,
            returns: Returns::Variable,
            slope_rows: Vec::new(),
            undesirable: Vec::new(),
        }
    }

    /// Whether every plane passes through the origin.
    pub fn constant_returns(&self) -> bool {
        self.returns == Returns::Constant
    }

    /// Whether adding a constant to a function keeps it in the set.
    pub(crate) fn has_free_level(&self) -> bool {
        self.returns == Returns::Variable && self.undesirable.is_empty()
    }

    /// The sign that slope `k` must have once the function is made convex, or 0 if it is free.
    pub(crate) fn slope_sign(&self, k: usize) -> f64 {
        self.curvature.sign() * self.directions[k].sign()
    }
}

/// An observation with the slope `β` pays its weight times `ridge · Σ β_k² + lasso · Σ |β_k|`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct SlopePenalty {
    /// At least 0.
    pub ridge: f64,
    /// At least 0.
    pub lasso: f64,
}

impl SlopePenalty {
    pub(crate) fn is_none(self) -> bool {
        self == Self::default()
    }
}

/// All numbers but the bounds must be finite, and some weight positive.
#[derive(Debug, Clone)]
pub struct Problem<'a> {
    /// The predictors, with a row for each observation.
    pub x: MatRef<'a, f64>,
    /// The response.
    pub y: &'a [f64],
    /// What each observation's loss is multiplied by. None is negative.
    pub weights: &'a [f64],
    /// Terms that enter linearly, one in each column. There may be none.
    pub linear: MatRef<'a, f64>,
    /// Further such terms that are mostly 0, as a panel's effects are. Each lists its rows and values.
    pub sparse_linear: Vec<Vec<(usize, f64)>>,
    /// The functions to choose from.
    pub shape: Shape,
    /// What a residual costs.
    pub loss: Loss,
    /// Residuals are `log y − log f(x) − linear terms`. Needs a positive `y`.
    pub multiplicative: bool,
    /// What the slopes cost.
    pub penalty: SlopePenalty,
    /// The least that each fitted value may be, with its linear terms. Empty if there is no bound.
    pub lower: &'a [f64],
    /// The most, in the same way. No upper bound is under its lower one.
    pub upper: &'a [f64],
}

impl<'a> Problem<'a> {
    /// Weighted least squares with an additive error and no linear terms.
    pub fn least_squares(
        x: MatRef<'a, f64>,
        y: &'a [f64],
        weights: &'a [f64],
        shape: Shape,
    ) -> Self {
        Self {
            x,
            y,
            weights,
            linear: x.subcols(0, 0),
            sparse_linear: Vec::new(),
            shape,
            loss: Loss::Squared,
            multiplicative: false,
            penalty: SlopePenalty::default(),
            lower: &[],
            upper: &[],
        }
    }

    /// The lower and the upper bound on a row's fitted value.
    pub fn bounds(&self, row: usize) -> (f64, f64) {
        (
            self.lower.get(row).copied().unwrap_or(f64::NEG_INFINITY),
            self.upper.get(row).copied().unwrap_or(f64::INFINITY),
        )
    }

    /// The rows and values where each linear term is not 0.
    pub(crate) fn linear_terms(&self) -> impl Iterator<Item = Vec<(usize, f64)>> {
        let dense = self.linear.col_iter().map(|column| {
            column.iter().copied().enumerate().filter(|entry| entry.1 != 0.0).collect()
        });
        dense.chain(self.sparse_linear.iter().cloned())
    }

    /// Whether some fitted value has a bound.
    pub(crate) fn is_bounded(&self) -> bool {
        self.lower.iter().chain(self.upper).any(|bound| bound.is_finite())
    }

    /// Whether it asks for no more than directions, constant returns, a Lipschitz bound and dense terms.
    pub(crate) fn is_basic(&self) -> bool {
        let Shape { returns, slope_rows, undesirable, .. } = &self.shape;
        matches!(returns, Returns::Variable | Returns::Constant)
            && slope_rows.is_empty()
            && undesirable.is_empty()
            && self.sparse_linear.is_empty()
            && self.penalty.is_none()
            && !self.is_bounded()
    }
}

/// When the solver stops.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// The limit on the shape violation and on the relative gap. Default 1e-8.
    pub tolerance: f64,
    /// Default 500, several times what the largest problems need.
    pub max_iterations: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { tolerance: 1e-8, max_iterations: 500 }
    }
}

/// How close a fit is to the optimum.
#[derive(Debug, Clone, Copy)]
pub struct Certificate {
    /// How the solver ended.
    pub status: Status,
    /// How many iterations it took.
    pub iterations: usize,
    /// The most that any plane passes beyond any fitted value, in units of the response's spread.
    pub violation: f64,
    /// The duality gap over one plus the objective, in standardised units.
    pub gap: f64,
    /// The relative error in the stationarity conditions.
    pub dual_residual: f64,
}

/// A fitted convex or concave function.
#[derive(Debug, Clone)]
pub struct Fit {
    /// The convex or concave function at each observation, without the linear terms.
    pub values: Vec<f64>,
    /// The distinct planes.
    pub planes: Planes,
    /// The plane that serves each observation.
    pub plane_of_row: Vec<usize>,
    /// The coefficients of the linear terms.
    pub linear: Vec<f64>,
    /// How close this is to the optimum.
    pub certificate: Certificate,
    /// The bend that the method may leave where the optimum has none, as a share of the response's
    /// range. An active set leaves none.
    pub resolution: f64,
}

impl Fit {
    /// The `resolution` of an iterative method, whose bends are about the root of its gap.
    pub const ITERATIVE_RESOLUTION: f64 = 1e-5;
}
