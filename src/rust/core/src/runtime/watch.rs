//! The caller's hold on a running computation: progress, interruption and the memory limit.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use crate::{Error, Result};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Hears the share of the work that is done, and answers whether to stop.
pub type Listener<'a> = &'a (dyn Fn(f64) -> bool + Sync);

/// What a computation asks whether to go on, and how much memory it may take.
pub struct Watch<'a> {
    listener: Listener<'a>,
    /// The only thread that calls the listener: the one that made the watch.
    home: ThreadId,
    last_poll: Mutex<Instant>,
    stopped: Arc<AtomicBool>,
    share_done: AtomicU64,
    memory_limit: f64,
}

impl Default for Watch<'_> {
    fn default() -> Self {
        Self::new(&|_| false, f64::INFINITY)
    }
}

impl<'a> Watch<'a> {
    /// The limit is in bytes.
    pub fn new(listener: Listener<'a>, memory_limit: f64) -> Self {
        Self {
            listener,
            home: thread::current().id(),
            last_poll: Mutex::new(Instant::now()),
            stopped: Arc::default(),
            share_done: AtomicU64::new(0),
            memory_limit,
        }
    }

    /// Runs `work` on a pool of its own while this thread keeps polling the listener.
    /// With no threads, or if the system refuses them, the work runs right here.
    ///
    /// The pool lives for one call because rayon's global pool hangs in a forked child.
    pub fn run<T: Send>(&self, threads: usize, work: impl FnOnce() -> T + Send) -> T {
        let builder = rayon::ThreadPoolBuilder::new().num_threads(threads);
        let Some(pool) = (threads > 0).then(|| builder.build().ok()).flatten() else {
            return work();
        };
        let (sender, receiver) = mpsc::channel();
        let answer = pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(work())));
            loop {
                match receiver.recv_timeout(POLL_INTERVAL) {
                    Err(RecvTimeoutError::Timeout) => self.poll(),
                    ended => return ended.ok(),
                }
            }
        });
        answer.expect("the scope has already passed on a worker's panic")
    }

    /// Fails once the listener has asked to stop. Cheap enough for every few microseconds.
    pub(crate) fn check(&self) -> Result<()> {
        if thread::current().id() == self.home {
            self.poll();
        }
        if self.is_stopped() { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Whether the listener has asked to stop.
    pub fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    /// Records the share of the work that is done. It never moves backwards.
    pub(crate) fn report(&self, share: f64) {
        if share > 0.0 {
            // Positive floats order as their bits do.
            self.share_done.fetch_max(share.min(1.0).to_bits(), Relaxed);
        }
    }

    /// Refuses work that needs more memory than the limit.
    pub(crate) fn reserve(&self, bytes: f64) -> Result<()> {
        if bytes > self.memory_limit {
            return Err(Error::Memory { needed: bytes, limit: self.memory_limit });
        }
        Ok(())
    }

    /// The flag behind `check`, for a library's callback. Only `run` raises it in the meantime.
    pub(crate) fn stop_flag(&self) -> Arc<AtomicBool> {
        self.stopped.clone()
    }

    fn poll(&self) {
        let Ok(mut last_poll) = self.last_poll.lock() else { return };
        if last_poll.elapsed() >= POLL_INTERVAL && !self.stopped.load(Relaxed) {
            let stop = (self.listener)(f64::from_bits(self.share_done.load(Relaxed)));
            self.stopped.store(stop, Relaxed);
            *last_poll = Instant::now();
        }
    }
}
