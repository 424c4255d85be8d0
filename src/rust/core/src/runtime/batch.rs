//! Many independent jobs, such as the fits of a cross-validation, each whole on one thread.
//!
//! One small fit has too little parallel work to keep several threads busy. A thread that finds no
//! job left still helps with the loops of those that are running.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::parallel;
use crate::{Error, Result, Watch};

/// What `work` makes of each job, in their order. A job's failure stops no other.
///
/// Jobs that run together divide the memory limit. One that needs more runs alone afterwards, so
/// the outcomes do not depend on the number of threads.
pub fn run_batch<Job: Sync, T: Send>(
    jobs: &[Job],
    watch: &Watch,
    work: impl Fn(&Job, &Watch) -> Result<T> + Sync,
) -> Result<Vec<Result<T>>> {
    let lanes = parallel::threads().min(jobs.len());
    let (next, done) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let lane = |_| {
        let mut outcomes = Vec::new();
        loop {
            let index = next.fetch_add(1, Relaxed);
            if index >= jobs.len() || watch.check().is_err() {
                return outcomes;
            }
            outcomes.push((index, watch.with_share(lanes, |watch| work(&jobs[index], watch))));
            watch.report((done.fetch_add(1, Relaxed) + 1) as f64 / jobs.len() as f64);
        }
    };
    let mut outcomes: Vec<_> = parallel::map(0..lanes, lane).into_iter().flatten().collect();
    outcomes.sort_by_key(|outcome| outcome.0);
    for (index, outcome) in &mut outcomes {
        if lanes > 1 && matches!(outcome, Err(Error::Memory { .. })) {
            *outcome = work(&jobs[*index], watch);
        }
    }
    watch.check()?;
    Ok(outcomes.into_iter().map(|outcome| outcome.1).collect())
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn outcomes_keep_their_order_and_each_job_may_take_the_whole_limit() {
        let sizes = [1e6, 9e6, 2e7, 3e6, 8e6];
        let too_large = Err(Error::Memory { needed: 2e7, limit: 1e7 });
        for threads in [0, 1, 3, 8] {
            let watch = Watch::new(&|_| false, 1e7);
            let work = |&size: &f64, watch: &Watch| watch.reserve(size).map(|()| size);
            let outcomes = watch.run(threads, || run_batch(&sizes, &watch, work)).unwrap();
            assert_eq!(outcomes, [Ok(1e6), Ok(9e6), too_large.clone(), Ok(3e6), Ok(8e6)]);
        }
    }

    #[test]
    fn jobs_run_together_within_their_shares() {
        let (watch, both) = (Watch::new(&|_| false, 1e7), Barrier::new(2));
        let fits = |_: &(), watch: &Watch| {
            both.wait();
            Ok([4e6, 6e6].map(|size| watch.reserve(size).is_ok()))
        };
        let outcomes = watch.run(2, || run_batch(&[(); 2], &watch, fits)).unwrap();
        assert_eq!(outcomes, [Ok([true, false]), Ok([true, false])]);
    }

    #[test]
    fn a_stop_ends_the_running_jobs_and_starts_no_more() {
        for threads in [0, 2] {
            let (watch, started) = (Watch::new(&|_| true, None), AtomicUsize::new(0));
            let endless = |_: &(), watch: &Watch| -> Result<()> {
                started.fetch_add(1, Relaxed);
                loop {
                    watch.check()?;
                }
            };
            let outcomes = watch.run(threads, || run_batch(&[(); 9], &watch, endless));
            assert_eq!(outcomes, Err(Error::Interrupted));
            assert!(started.into_inner() <= threads.max(1));
        }
    }
}
