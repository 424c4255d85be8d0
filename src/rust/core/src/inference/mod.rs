//! The numerics behind standard errors, intervals and tests.

mod band;
mod cross_conformal;
mod face;
mod kernel_test;
mod monotone_limits;
mod panel;
mod product;
mod random;
mod resample;
mod subspace;
mod wald;

pub use band::{Window, band};
pub use cross_conformal::prediction_limits;
pub use face::{Face, Pieces};
pub use kernel_test::KernelTest;
pub use monotone_limits::MonotoneLimits;
pub use panel::{Angles, Panel};
pub use product::product;
pub use random::{normals, uniforms};
pub use resample::{convex_losses, for_each_response, monotone_losses};
pub use subspace::{Projector, Subspace};
pub use wald::{InverseForms, full_forms, panel_forms};
