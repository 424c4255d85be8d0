//! The caller's hold on a running computation: progress, a log, interruption and the memory limit.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use super::machine;
use crate::{Error, Result};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// Work of fewer bytes than this takes less time than measuring the free memory would.
const SMALL_WORK: f64 = 1e6;

/// Hears the share of the work that is done, and answers whether to stop.
pub type Listener<'a> = &'a (dyn Fn(f64) -> bool + Sync);

/// Hears whole lines of a solver's log.
pub type Printer<'a> = &'a (dyn Fn(&str) + Sync);

/// What a computation asks whether to go on, and how much memory it may take.
pub struct Watch<'a> {
    listener: Listener<'a>,
    printer: Option<Printer<'a>>,
    unprinted: Mutex<String>,
    /// The only thread that calls the listener and the printer: the one that made the watch.
    home: ThreadId,
    last_poll: Mutex<Instant>,
    stopped: Arc<AtomicBool>,
    share_done: AtomicU64,
    memory_limit: OnceLock<f64>,
}

impl Default for Watch<'_> {
    fn default() -> Self {
        Self::new(&|_| false, f64::INFINITY)
    }
}

impl<'a> Watch<'a> {
    /// The limit is in bytes. If there is none, it is measured when the work first needs much.
    pub fn new(listener: Listener<'a>, memory_limit: impl Into<Option<f64>>) -> Self {
        Self {
            listener,
            printer: None,
            unprinted: Mutex::default(),
            home: thread::current().id(),
            last_poll: Mutex::new(Instant::now()),
            stopped: Arc::default(),
            share_done: AtomicU64::new(0),
            memory_limit: memory_limit.into().map_or_else(OnceLock::new, OnceLock::from),
        }
    }

    /// Asks solvers for their log. It is printed as `run` polls, and when `run` ends.
    pub fn with_printer(self, printer: Option<Printer<'a>>) -> Self {
        Self { printer, ..self }
    }

    /// Runs `work` on a pool of its own while this thread keeps polling the listener.
    /// With no threads, or if the system has no room for them, the work runs right here.
    ///
    /// The pool lives for one call because rayon's global pool hangs in a forked child.
    pub fn run<T: Send>(&self, threads: usize, work: impl FnOnce() -> T + Send) -> T {
        let answer = self.run_on_pool(threads, work);
        self.print();
        answer
    }

    fn run_on_pool<T: Send>(&self, threads: usize, work: impl FnOnce() -> T + Send) -> T {
        let threads = if threads > 0 { threads.min(machine::threads_with_room()) } else { 0 };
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

    /// Adds a line to the log, if one is wanted.
    pub(crate) fn log(&self, line: impl FnOnce() -> String) {
        if let Some(Ok(mut unprinted)) = self.printer.map(|_| self.unprinted.lock()) {
            unprinted.push_str(&line());
            unprinted.push('\n');
        }
    }

    /// Refuses work that needs more memory than the limit.
    pub(crate) fn reserve(&self, bytes: f64) -> Result<()> {
        if bytes < SMALL_WORK && self.memory_limit.get().is_none() {
            return Ok(());
        }
        let limit = self.memory_limit();
        if bytes > limit { Err(Error::Memory { needed: bytes, limit }) } else { Ok(()) }
    }

    fn memory_limit(&self) -> f64 {
        *self.memory_limit.get_or_init(machine::available_memory)
    }

    /// Runs one of `count` simultaneous jobs, under a watch that stops with this one. It has an equal
    /// share of the memory, and keeps no log and its progress to itself.
    pub(super) fn with_share<T>(&self, count: usize, job: impl FnOnce(&Watch) -> T) -> T {
        let listener = |_| self.check().is_err();
        let share = Watch::new(&listener, self.memory_limit() / count as f64);
        job(&Watch { home: self.home, stopped: self.stopped.clone(), ..share })
    }

    /// The flag behind `check`, for a library's callback. Only `run` raises it in the meantime.
    pub(crate) fn stop_flag(&self) -> Arc<AtomicBool> {
        self.stopped.clone()
    }

    fn print(&self) {
        let lines = self.unprinted.lock().map(|mut lines| std::mem::take(&mut *lines));
        match (self.printer, lines) {
            (Some(printer), Ok(lines)) if !lines.is_empty() => printer(&lines),
            _ => {}
        }
    }

    fn poll(&self) {
        let Ok(mut last_poll) = self.last_poll.lock() else { return };
        if last_poll.elapsed() >= POLL_INTERVAL && !self.stopped.load(Relaxed) {
            self.print();
            let stop = (self.listener)(f64::from_bits(self.share_done.load(Relaxed)));
            self.stopped.store(stop, Relaxed);
            *last_poll = Instant::now();
        }
    }
}
