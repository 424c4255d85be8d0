//! Parts of a model that the data cannot tell apart, whatever the response.

use super::problem::Problem;
use super::term::Term;
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A few rows spread over the data clear nearly every pair of parts.
const SAMPLE: usize = 64;

/// A part of the linear predictor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    /// A shaped term.
    Term(usize),
    /// A linear column.
    Column(usize),
}

/// The linear `dependencies` among columns and predictors, and every pair in which a term could
/// take over the other part's effect.
pub fn groups(
    problem: &Problem,
    terms: &[Term],
    dependencies: Vec<Vec<usize>>,
    watch: &Watch,
) -> Result<Vec<Vec<Part>>> {
    let width = problem.linear.ncols();
    let part = |j: usize| j.checked_sub(width).map_or(Part::Column(j), Part::Term);
    let mut groups = parallel::gather(terms.len(), 1, watch, |k| {
        let (own, term) = (Part::Term(k.start), &terms[k.start]);
        let count = term.x.len();
        let is_rival = |other: &Part| {
            let value = |row: usize| match *other {
                Part::Term(k) => terms[k].x[row],
                Part::Column(j) => problem.linear[(row, j)],
            };
            let is_twin =
                matches!(*other, Part::Term(k) if terms[k].distinct_count == term.distinct_count);
            let fits = |stride: usize| {
                let rows = term.order.iter().step_by(stride).map(|&[row, _]| row as usize);
                let trace = Trace::of(rows.map(|row| (term.x[row], value(row))));
                let is_mimicked = match term.is_stepped() {
                    true => trace.is_monotone && !term.shape.is_smooth,
                    false => trace.bends_one_way,
                };
                is_mimicked || is_twin && trace.is_monotone
            };
            *other != own
                && fits(count.div_ceil(SAMPLE))
                && (1..count).any(|row| value(row) != value(0))
                && fits(1)
        };
        Ok((0..width + terms.len())
            .map(part)
            .filter(is_rival)
            .map(|other| vec![own, other])
            .collect())
    })?;
    groups.extend(dependencies.into_iter().map(|group| group.into_iter().map(part).collect()));
    groups.iter_mut().for_each(|group| group.sort_unstable());
    groups.sort_unstable();
    groups.dedup();
    Ok(groups)
}

/// What kind of function of a predictor some values are. If they are none, all is false.
#[derive(Default)]
struct Trace {
    is_monotone: bool,
    bends_one_way: bool,
}

impl Trace {
    /// `points` are the predictor and the value of some rows, in the predictor's order.
    fn of(mut points: impl Iterator<Item = (f64, f64)>) -> Self {
        let (mut rises, mut falls, mut is_under, mut is_over) = (false, false, false, false);
        let (mut older, mut old) = (None::<(f64, f64)>, points.next().unwrap_or_default());
        for new in points {
            if new == old {
                continue;
            }
            (rises, falls) = (rises || new.1 > old.1, falls || new.1 < old.1);
            if let Some(older) = older {
                let chord = older.1 + (new.1 - older.1) * ((old.0 - older.0) / (new.0 - older.0));
                let noise = 1e-13 * (older.1.abs() + new.1.abs());
                is_under |= old.1 < chord - noise;
                is_over |= old.1 > chord + noise;
            }
            if new.0 == old.0 || rises && falls && is_under && is_over {
                return Self::default();
            }
            (older, old) = (Some(old), new);
        }
        Self { is_monotone: !(rises && falls), bends_one_way: !(is_under && is_over) }
    }
}
