//! An additive model as the caller states it, and the measures of how well it was solved.

use faer::MatRef;

use crate::{Direction, Family, Status};

/// The shape of one term. At least one of the two directions is not free.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    /// How the function moves.
    pub monotonicity: Direction,
    /// How its slope moves: increasing for a convex function, decreasing for a concave one.
    pub curvature: Direction,
    /// Whether the function is a spline with a few knots.
    pub is_smooth: bool,
}

/// A predictor, and the shape of its effect.
#[derive(Debug, Clone, Copy)]
pub struct ShapedTerm<'a> {
    /// Its value at each row.
    pub x: &'a [f64],
    /// The shape.
    pub shape: Shape,
}

/// The data and the model. There is at least one row.
#[derive(Debug, Clone, Copy)]
pub struct Problem<'a> {
    /// The likelihood and its link.
    pub family: Family,
    /// The responses, within the family's range. A binomial one is a proportion.
    pub y: &'a [f64],
    /// The prior weights, all positive.
    pub weights: &'a [f64],
    /// A known part of the linear predictor.
    pub offset: Option<&'a [f64]>,
    /// The columns that enter linearly. If there is a shaped term, they must span the constant.
    pub linear: MatRef<'a, f64>,
    /// The shaped terms.
    pub terms: &'a [ShapedTerm<'a>],
}

/// How close a fit is to the optimum. The measures of deviance are shares of the fit's own.
#[derive(Debug, Clone, Copy)]
pub struct Certificate {
    /// How the search ended.
    pub status: Status,
    /// How many rounds it took.
    pub iterations: usize,
    /// The fall in deviance that was left to a Newton step with the best new knot in every segment.
    pub gap: f64,
    /// The root of the fall in deviance that was left to any one step or hinge, of all there are.
    pub dual_residual: f64,
}
