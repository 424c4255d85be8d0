//! Runs the core on behalf of R, with R's thread count, memory limit, progress, log and interrupts.
//!
//! Errors go back as data, for R to raise: extendr would use their text as a printf format.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use extendr_api::prelude::*;
use shapefit_core::{Error, Watch, available_memory, available_threads};

use crate::values::{Fields, indices};

thread_local! {
    /// R's side of the polling. R values cannot cross threads, and only R's own thread polls.
    static POLL: RefCell<Option<Function>> = const { RefCell::new(None) };
    static PRINT: RefCell<Option<Function>> = const { RefCell::new(None) };
}

/// The call is guarded, so an interrupt or an error in R comes back as a failure, not as a jump
/// past Rust's destructors.
fn poll(share_done: f64) -> bool {
    POLL.with_borrow(Clone::clone).is_some_and(|poll| {
        !matches!(poll.call(pairlist!(share_done)).map(|stop| stop.as_bool()), Ok(Some(false)))
    })
}

/// Through R, since `Rprintf` can jump on an interrupt. A log that cannot be printed stops nothing.
fn print(lines: &str) {
    if let Some(print) = PRINT.with_borrow(Clone::clone) {
        drop(print.call(pairlist!(lines)));
    }
}

/// `host` holds `poll`, `print` if a log is wanted, and the user's `threads` and `memory_limit` if
/// they are set. Small work stays on R's thread.
pub fn run<T: Send>(
    host: &List,
    is_large: bool,
    work: impl FnOnce(&Watch) -> shapefit_core::Result<T> + Send,
    present: impl FnOnce(T) -> List,
) -> List {
    let host = Fields::new(host);
    let setting = |name: &str| host.optional(name).map(|_| host.number(name));
    let outer = POLL.replace(host.get("poll").as_function());
    let outer_print = PRINT.replace(host.optional("print").and_then(Robj::as_function));
    let watch = Watch::new(&poll, setting("memory_limit"))
        .with_printer(host.optional("print").map(|_| &print as _));
    let threads = match is_large {
        true => setting("threads").map_or_else(default_threads, |count| count as usize),
        false => 0,
    };
    let outcome = catch_unwind(AssertUnwindSafe(|| watch.run(threads, || work(&watch))));
    POLL.set(outer);
    PRINT.set(outer_print);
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

pub fn failure(error: Error) -> List {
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

/// CRAN allows two threads while it checks a package.
fn default_threads() -> usize {
    let is_set = |name: &str| {
        std::env::var(name)
            .is_ok_and(|value| !["", "false"].contains(&value.to_lowercase().as_str()))
    };
    let is_checking = is_set("_R_CHECK_LIMIT_CORES_") || is_set("_R_CHECK_PACKAGE_NAME_");
    available_threads().min(if is_checking { 2 } else { usize::MAX })
}

#[extendr]
fn rust_available_threads() -> i32 {
    default_threads() as i32
}

#[extendr]
fn rust_available_memory() -> f64 {
    available_memory()
}

extendr_module! {
    mod host;
    fn rust_available_threads;
    fn rust_available_memory;
}
