//! Convex and concave regression, and the tools built on it.
//!
//! The problem is to minimise a loss on `y_i − θ_i` subject to `θ_i ≥ θ_j + (x_i − x_j) · ξ_j` for
//! all pairs. The code calls `θ` the values or heights, and `ξ` the slopes. A concave fit is the
//! negative of a convex one.

pub mod admm;
mod bends;
mod derivative;
mod disposal;
mod engine;
mod envelope;
pub mod few_planes;
mod frame;
mod hull_search;
mod locate;
mod log;
mod optimum;
pub mod penalised;
mod planes;
mod problem;
mod regression;
mod slope_range;
mod slopes;
mod smooth;
mod standardise;
mod univariate;
mod unobserved;

pub use bends::bends;
pub use derivative::derivatives;
pub use engine::{Statistics, Tuning};
pub use envelope::{Known, envelope};
pub use optimum::{Region, optimum};
pub use planes::{Curvature, Planes};
pub use problem::{
    Certificate, Fit, Problem, Returns, Sense, Settings, Shape, SlopePenalty, SlopeRow,
};
pub use regression::{fit, fit_by_pairs, fit_tuned, has_univariate_path};
pub use slope_range::{Tangents, slope_range};
pub use smooth::{Prox, smooth};
