//! A convex or concave regression as the user states it, and its answer.

use faer::MatRef;

use super::Planes;
use crate::{Direction, Status};

/// Which way a function bends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Curvature {
    /// It is the highest of its planes.
    Convex,
    /// It is the lowest of its planes.
    Concave,
}

impl Curvature {
    /// The factor that makes a function of this curvature convex.
    pub(crate) fn sign(self) -> f64 {
        match self {
            Self::Convex => 1.0,
            Self::Concave => -1.0,
        }
    }
}

/// What a residual `r` costs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Loss {
    /// `r²`
    Squared,
    /// `τ r` above the fit and `(1 − τ) |r|` below it.
    Quantile(f64),
    /// `τ r²` above the fit and `(1 − τ) r²` below it.
    Expectile(f64),
}

/// The set of functions to choose from.
#[derive(Debug, Clone)]
pub struct Shape {
    /// Convex or concave.
    pub curvature: Curvature,
    /// One for each predictor.
    pub directions: Vec<Direction>,
    /// A bound on the Euclidean norm of every slope, in the user's units. May be infinite.
    pub lipschitz: f64,
    /// Every plane passes through the origin.
    pub constant_returns: bool,
}

impl Shape {
    /// The sign that slope `k` must have once the function is made convex, or 0 if it is free.
    pub(crate) fn slope_sign(&self, k: usize) -> f64 {
        self.curvature.sign() * self.directions[k].sign()
    }
}

/// All numbers must be finite, and some weight positive.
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
    /// The functions to choose from.
    pub shape: Shape,
    /// What a residual costs.
    pub loss: Loss,
    /// Residuals are `log y − log f(x) − linear terms`. Needs a positive `y`.
    pub multiplicative: bool,
}

impl<'a> Problem<'a> {
    /// Weighted least squares with an additive error and no linear terms.
    pub fn least_squares(
        x: MatRef<'a, f64>,
        y: &'a [f64],
        weights: &'a [f64],
        shape: Shape,
    ) -> Self {
        let linear = x.subcols(0, 0);
        Self { x, y, weights, linear, shape, loss: Loss::Squared, multiplicative: false }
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
