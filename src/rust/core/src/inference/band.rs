//! Simultaneous intervals for the means of runs of neighbouring points (after Dümbgen 2003).
//!
//! An increasing function is at least the lower limit of any run on its left, and at most the upper
//! limit of any run on its right.

use std::ops::Range;

use super::random::normals;
use crate::runtime::parallel;
use crate::{Result, Watch};

const SIMULATIONS: usize = 1000;
/// The critical value is simulated on this many points at most. Finer runs barely change it.
const SIMULATED_POINTS: usize = 1024;

/// A run of neighbouring points.
pub struct Window {
    /// The points in it.
    pub points: Range<usize>,
    /// How many standard errors its interval reaches to each side.
    pub reach: f64,
}

/// The runs of 1, 2, 4, ... points, each a quarter of its length after the last.
fn runs(count: usize) -> impl Iterator<Item = Range<usize>> {
    let lengths = (0..usize::BITS).map(|k| 1 << k).take_while(move |&length| length < count);
    lengths.chain([count]).flat_map(move |length| {
        let starts = (0..count - length).step_by((length / 4).max(1)).chain([count - length]);
        starts.map(move |start| start..start + length)
    })
}

/// Short runs are many, so each must reach further.
fn allowance(run: &Range<usize>, count: usize) -> f64 {
    (2.0 * (1.0 + (count as f64 / run.len() as f64).ln())).sqrt()
}

/// Runs whose intervals all hold with probability `level`, under normal noise.
pub fn band(count: usize, level: f64, watch: &Watch) -> Result<Vec<Window>> {
    // There are about 3 runs for each point, and R gets a copy of them.
    watch.reserve(300.0 * count as f64)?;
    let size = count.min(SIMULATED_POINTS);
    let tests: Vec<_> =
        runs(size).map(|run| (allowance(&run, size), (run.len() as f64).sqrt(), run)).collect();
    let mut worst = parallel::gather(SIMULATIONS, 50, watch, |seeds| {
        let simulate = |seed: usize| {
            let mut sums = vec![0.0];
            normals(seed as u64)
                .take(size)
                .for_each(|noise| sums.push(sums[sums.len() - 1] + noise));
            let excess = tests.iter().map(|(allowance, root, run)| {
                (sums[run.end] - sums[run.start]).abs() / root - allowance
            });
            excess.fold(f64::NEG_INFINITY, f64::max)
        };
        Ok(seeds.map(simulate).collect())
    })?;
    worst.sort_unstable_by(f64::total_cmp);
    let critical = worst[((level * SIMULATIONS as f64).ceil() as usize).min(SIMULATIONS - 1)];
    let window = |points| Window { reach: critical + allowance(&points, count), points };
    Ok(runs(count).map(window).collect())
}
