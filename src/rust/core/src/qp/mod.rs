//! General quadratic programs, for the parts of a problem that have no structure to use.

mod conic;
mod constraints;
mod nonnegative;
mod projection;

pub use conic::{SparseProgram, multiply};
pub use constraints::{Constraints, Halfspaces};
pub use nonnegative::{Nonnegative, Sign};
pub use projection::Projection;
