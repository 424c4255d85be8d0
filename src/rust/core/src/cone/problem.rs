//! The statement of a projection on a cone, and its answer.

use faer::MatRef;

use crate::Status;

/// How a cone's vectors describe it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// `vector · η ≥ 0` for each vector (F1).
    Constraints,
    /// `η = Σ b · vector` with `b ≥ 0` (F2).
    Generators,
}

/// A polyhedral cone.
pub struct Cone<'a> {
    /// What the vectors stand for.
    pub form: Form,
    /// One in each column.
    pub vectors: MatRef<'a, f64>,
    /// The first this many are equalities, or generators whose coefficients have no sign.
    pub unsigned: usize,
}

/// How a projection was found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Fraser and Massam's walk, which needs independent vectors.
    MixedBases,
    /// For dependent constraints.
    DualActiveSet,
    /// For generators that are dependent or nearly so, and wherever the others fail the check.
    PrimalActiveSet,
}

/// A projection, and how it was reached.
pub struct Answer {
    /// The nearest point of the cone.
    pub projection: Vec<f64>,
    /// The constraints' multipliers, or the generators' coefficients.
    pub coefficients: Vec<f64>,
    /// The constraints that bind, or the generators in use.
    pub active: Vec<usize>,
    /// Of the smallest face that holds the projection.
    pub dimension: usize,
    /// How many times the basis or the active set changed.
    pub pivots: usize,
    /// The method that took them.
    pub method: Method,
    /// Whether the optimality conditions hold.
    pub status: Status,
    /// The largest relative error in the optimality conditions.
    pub violation: f64,
}
