//! Sparse Cholesky factors. faer orders the matrix, finds its supernodes and multiplies the blocks.
//!
//! The numeric phase is scheduled here, not by faer, so that it can be interrupted, runs on the
//! caller's pool, and rounds the same way on any number of threads.

mod dissection;
mod factor;
mod incomplete;
mod lists;
mod ordering;
mod panel;
mod substitution;
#[cfg(test)]
mod tests;
mod upper;

pub use factor::Factor;
pub use incomplete::Incomplete;
pub use ordering::Ordering;
pub use upper::Upper;
