//! The numerics of shapefit: least squares under shape constraints. This crate knows nothing of R.
//!
//! Inputs must be finite and of matching sizes; the caller checks them.

#![warn(missing_docs)]

pub mod additive;
pub mod cone;
pub mod convex;
mod family;
pub mod frontier;
pub mod inference;
pub mod isotonic;
pub mod multivariate;
mod numeric;
mod qp;
mod runtime;

pub use faer::{Mat, MatRef};
pub use family::{Family, RowLoss, best_theta};
pub use numeric::direction::Direction;
pub use numeric::loss::Loss;
pub use numeric::points::Points;
pub use runtime::batch::run_batch;
pub use runtime::error::{Error, Result};
pub use runtime::machine::{available_memory, available_threads};
pub use runtime::status::Status;
pub use runtime::watch::Watch;
