//! How a computation runs and ends: errors, status, the caller's watch, and threads.

pub mod batch;
pub mod error;
pub mod machine;
pub mod parallel;
pub mod status;
pub mod watch;
