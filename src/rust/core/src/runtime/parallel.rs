//! Loops that use threads inside `Watch::run`'s pool, and never touch rayon's global pool.
//!
//! Results come back in order, and callers cut work into pieces by its size alone, so no answer
//! depends on the number of threads.

use std::cmp::Ordering;
use std::ops::Range;

use rayon::prelude::*;

use crate::{Result, Watch};

/// How many threads the loops here may use.
pub fn threads() -> usize {
    rayon::current_thread_index().map_or(1, |_| rayon::current_num_threads())
}

fn in_pool() -> bool {
    threads() > 1
}

pub fn map<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    job: impl Fn(I) -> T + Sync + Send,
) -> Vec<T> {
    if in_pool() {
        let items: Vec<I> = items.into_iter().collect();
        items.into_par_iter().with_max_len(1).map(job).collect()
    } else {
        items.into_iter().map(job).collect()
    }
}

/// `0..count` in consecutive pieces of at most `size`.
pub fn pieces(count: usize, size: usize) -> impl Iterator<Item = Range<usize>> {
    let size = size.max(1);
    (0..count).step_by(size).map(move |start| start..count.min(start + size))
}

/// Joins what `job` makes of each piece of `0..count`, and checks the watch between pieces.
pub fn gather<T: Send>(
    count: usize,
    size: usize,
    watch: &Watch,
    job: impl Fn(Range<usize>) -> Result<Vec<T>> + Sync + Send,
) -> Result<Vec<T>> {
    let parts = map(pieces(count, size), |piece| watch.check().and_then(|()| job(piece)));
    let mut all = Vec::with_capacity(parts.iter().flatten().map(Vec::len).sum());
    for part in parts {
        all.extend(part?);
    }
    Ok(all)
}

pub fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    if in_pool() { rayon::join(first, second) } else { (first(), second()) }
}

/// `compare` must leave no ties between different items, or the result depends on the threads.
pub fn sort<T: Send>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering + Sync) {
    if in_pool() {
        items.par_sort_unstable_by(compare);
    } else {
        items.sort_unstable_by(compare);
    }
}
