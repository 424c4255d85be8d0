//! Efficiency analysis: data envelopment, and StoNED's split of a fit's residuals.

pub mod dea;
mod fallback;
mod free_hull;
mod precise;
mod program;
mod simplex;
pub mod stoned;
mod technology;
