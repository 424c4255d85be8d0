//! The pieces that a factor is stored in, and the order in which they can be worked on.

use std::ops::Range;

use crate::runtime::parallel;

/// The entries of the factor that make one parallel job.
const JOB: usize = 1 << 15;

/// A panel, and some of the rows under its diagonal block.
pub type Slab = (usize, Range<usize>);

/// Panels that do not depend on each other.
pub struct Level {
    pub panels: Range<usize>,
    /// Their slabs in jobs of about equal size, or none if they are too small to share.
    pub jobs: Vec<Vec<Slab>>,
}

/// Consecutive columns of the factor that share their rows, stored row by row.
pub struct Panel {
    pub columns: Range<usize>,
    /// Its rows, as a range of `Factor::rows`. Its own columns come first.
    pub rows: Range<usize>,
    pub offset: usize,
    /// Panels on one level do not depend on each other.
    pub level: usize,
    /// The panels that update this one, and which of their rows are its columns.
    pub sources: Vec<(usize, Range<usize>)>,
}

pub fn below(panel: &Panel) -> Range<usize> {
    panel.columns.len()..panel.rows.len()
}

impl Level {
    /// The panels must be in order of level.
    pub fn all(panels: &[Panel]) -> Vec<Self> {
        let mut end = 0;
        let next = |level: &[Panel]| {
            let start = end;
            end += level.len();
            Self { panels: start..end, jobs: jobs(level, start) }
        };
        panels.chunk_by(|a, b| a.level == b.level).map(next).collect()
    }
}

fn jobs(level: &[Panel], first: usize) -> Vec<Vec<Slab>> {
    let entries = |panel: &Panel| panel.rows.len() * panel.columns.len();
    if level.iter().map(entries).sum::<usize>() < 2 * JOB {
        return Vec::new();
    }
    let (mut jobs, mut job, mut size) = (Vec::new(), Vec::new(), 0);
    for (place, panel) in (first..).zip(level) {
        let width = panel.columns.len();
        for rows in parallel::pieces(below(panel).len(), JOB / width) {
            size += rows.len() * width;
            job.push((place, width + rows.start..width + rows.end));
            if 2 * size > JOB {
                jobs.push(std::mem::take(&mut job));
                size = 0;
            }
        }
    }
    jobs.push(job);
    jobs
}
