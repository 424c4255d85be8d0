//! General quadratic programs, for the parts of a problem that have no structure to use.

pub mod check;
mod conic;
mod consistency;
mod constraints;
mod dual_cone;
mod extent;
mod least_squares;
mod nonnegative;
mod polyhedron;
mod precise;
mod primal;
mod projection;
mod tableau;
#[cfg(test)]
mod tests;

pub use conic::{SparseProgram, multiply};
pub use consistency::confirm_consistent;
pub use constraints::{Constraints, Halfspaces};
pub use dual_cone::{Cone, Face};
pub use extent::extents;
pub use least_squares::{Fit, LEAST_WHITENING_PIVOT, LeastSquares};
pub use nonnegative::{Nonnegative, Sign};
pub use polyhedron::{Constraint, Kind, Polyhedron};
pub use precise::{Iterate, PreciseProgram, STARTS};
pub use projection::Projection;
