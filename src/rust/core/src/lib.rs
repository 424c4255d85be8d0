//! The numerics of shapefit: least squares under shape constraints. This crate knows nothing of R.
//!
//! Inputs must be finite and of matching sizes; the caller checks them.

pub mod cone;
pub mod convex;
mod direction;
pub mod efficiency;
mod error;
pub mod isotonic;
mod kd_tree;
pub mod multivariate;
mod parallel;
mod points;
mod qp;
mod rank;
mod sparse_cholesky;
mod status;
mod vector;
mod watch;

pub use direction::Direction;
pub use error::{Error, Result};
pub use faer::{Mat, MatRef};
pub use points::Points;
pub use status::Status;
pub use watch::Watch;
