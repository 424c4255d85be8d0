//! Runs the core on behalf of R, with R's thread count, memory limit, progress and interrupts.
//!
//! Errors go back as data, for R to raise: extendr would use their text as a printf format.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use extendr_api::prelude::*;
use shapefit_core::{Error, Watch};

use crate::values::{Fields, indices};

thread_local! {
    /// R's side of the polling. R values cannot cross threads, and only R's own thread polls.
    static POLL: RefCell<Option<Function>> = const { RefCell::new(None) };
}

/// The call is guarded, so an interrupt or an error in R comes back as a failure, not as a jump
/// past Rust's destructors.
fn poll(share_done: f64) -> bool {
    POLL.with_borrow(Clone::clone).is_some_and(|poll| {
        !matches!(poll.call(pairlist!(share_done)).map(|stop| stop.as_bool()), Ok(Some(false)))
    })
}

/// `host` holds `threads`, `memory_limit` and `poll`. Small work stays on R's thread.
pub fn run<T: Send>(
    host: &List,
    is_large: bool,
    work: impl FnOnce(&Watch) -> shapefit_core::Result<T> + Send,
    present: impl FnOnce(T) -> List,
) -> List {
    let host = Fields::new(host);
    let outer = POLL.replace(host.get("poll").as_function());
    let watch = Watch::new(&poll, host.number("memory_limit"));
    let threads = if is_large { host.count("threads") } else { 0 };
    let outcome = catch_unwind(AssertUnwindSafe(|| watch.run(threads, || work(&watch))));
    POLL.set(outer);
    match outcome {
        Ok(Ok(value)) if !watch.is_stopped() => present(value),
        Ok(Ok(_)) => failure(Error::Interrupted),
        Ok(Err(error)) => failure(error),
        Err(panic) => {
            let text = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            list!(failure = "internal", detail = text.unwrap_or("unknown"))
        }
    }
}

fn failure(error: Error) -> List {
    match error {
        Error::Interrupted => list!(failure = "interrupted"),
        Error::Memory { needed, limit } => {
            list!(failure = "memory", needed = needed, limit = limit)
        }
        Error::Infeasible => list!(failure = "infeasible"),
        Error::NotPositiveDefinite => list!(failure = "not_positive_definite"),
        Error::Cycle(nodes) => list!(failure = "cycle", nodes = indices(&nodes)),
        Error::NotTopological { earlier, later } => {
            list!(failure = "not_topological", nodes = indices(&[earlier, later]))
        }
        Error::CrossedBounds { below, above } => {
            list!(failure = "crossed_bounds", nodes = indices(&[below, above]))
        }
        Error::Numerical(detail) => list!(failure = "numerical", detail = detail),
    }
}

/// The processors that this process may use.
#[extendr]
fn rust_available_threads() -> i32 {
    std::thread::available_parallelism().map_or(1, |count| count.get() as i32)
}

extendr_module! {
    mod host;
    fn rust_available_threads;
}
