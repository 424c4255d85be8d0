//! The price of every step and hinge, from cumulative sums of the scores in each predictor's order.

use std::ops::Range;

use super::curve::Nonzeros;
use super::design::{Design, Knots};
use super::row_basis::RowBasis;
use super::term::Term;
use crate::numeric::hats::{self, Survey};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// About how many rows make one parallel job.
const JOB: usize = 1 << 15;

pub struct Prices {
    /// The present knots, and the most promising new one of every segment.
    pub knots: Knots,
    /// The most that any one new knot could lower the deviance, if all else stood still.
    pub gain: f64,
}

/// Knots to try before any are priced: a grid, and closer ones toward the ends, where fits turn
/// most. Prices alone would take a round for each halving of the segments.
pub fn first_knots(term: &Term) -> Vec<usize> {
    let count = term.sites.len();
    // A little above the rates at which the knots of a noisy fit grow with the data.
    let pieces = (count as f64).powf(if term.is_stepped() { 0.41 } else { 0.31 });
    let width = count.div_ceil(pieces as usize);
    let near_ends = (0..width.ilog2()).flat_map(|power| [1 << power, count - 1 - (1 << power)]);
    let mut knots: Vec<usize> =
        (0..count).step_by(width).chain(near_ends).chain([count - 1]).collect();
    knots.sort_unstable();
    knots.dedup();
    knots
}

/// A knot that would move by no more than `resolution`, if all else stood still, is passed over.
pub fn survey(
    design: &Design,
    knots: &Knots,
    scores: &[[f64; 2]],
    resolution: f64,
    watch: &Watch,
) -> Result<Prices> {
    let jobs = design.terms.iter().zip(knots).enumerate().flat_map(|(k, (term, knots))| {
        // Segment `s` ends at knot `s`, and the last is the tail beyond all knots.
        let count = knots.len() + 1;
        let jobs = if term.spline.is_some() { 1 } else { scores.len().div_ceil(JOB) };
        parallel::pieces(count, count.div_ceil(jobs)).map(move |segments| (k, segments))
    });
    let found = parallel::map(jobs, |(k, segments)| {
        watch.check()?;
        Ok((k, survey_segments(&design.terms[k], &knots[k], segments, scores, resolution)))
    });
    let mut prices = Prices { knots: vec![Vec::new(); knots.len()], gain: 0.0 };
    for outcome in found {
        let (k, (knots, gain)) = outcome?;
        prices.knots[k].extend(knots);
        prices.gain = prices.gain.max(gain);
    }
    Ok(prices)
}

/// The candidate and the closing knot of each segment, and the greatest gain.
pub fn survey_segments(
    term: &Term,
    knots: &[usize],
    segments: Range<usize>,
    scores: &[[f64; 2]],
    resolution: f64,
) -> (Vec<usize>, f64) {
    let (mut all, mut gain) = (Vec::new(), 0.0_f64);
    let (mut sums, mut scratch) = (Vec::new(), Vec::new());
    let of_spline = term.spline.as_ref().map(|_| spline_sums(term, scores));
    for k in segments {
        let (left, right) = (k.checked_sub(1).map(|k| knots[k]), knots.get(k).copied());
        let run = left.map_or(0, |left| left + 1)..right.unwrap_or(term.sites.len());
        if !run.is_empty() {
            let sites = run.start - usize::from(term.is_stepped())..run.end;
            let sums = match &of_spline {
                Some(all) => &all[sites],
                None => site_sums(term, sites, scores, &mut sums),
            };
            let survey = if term.is_stepped() {
                survey_level(sums[0], &sums[1..], resolution, &mut scratch)
            } else {
                let ends = [left, right].map(|end| end.map(|site| term.sites[site]));
                let x = &term.sites[run.clone()];
                hats::survey(x, ends, |i| sums[i], resolution, |_| 1.0, &mut scratch)
            };
            all.extend(survey.candidate.map(|place| run.start + place));
            gain = gain.max(survey.gain);
        }
        all.extend(right);
    }
    (all, gain)
}

/// The score and the weight at each of `sites`, turned so that the term is increasing or convex.
fn site_sums<'a>(
    term: &Term,
    sites: Range<usize>,
    scores: &[[f64; 2]],
    sums: &'a mut Vec<[f64; 2]>,
) -> &'a [[f64; 2]] {
    let place = |site: usize| term.order.partition_point(|&[_, rank]| (rank as usize) < site);
    let (order, sign) = (&term.order[place(sites.start)..place(sites.end)], term.sign());
    // The reads are far apart. In a loop of their own, many of them are under way at once.
    sums.clear();
    sums.extend(
        order
            .iter()
            .map(|&[row, _]| scores[row as usize])
            .map(|[score, weight]| [sign * score, weight]),
    );
    if order.len() > sites.len() {
        for (i, &[_, rank]) in order.iter().enumerate() {
            let [score, weight] = std::mem::take(&mut sums[i]);
            let sum = &mut sums[rank as usize - sites.start];
            *sum = [sum[0] + score, sum[1] + weight];
        }
    }
    &sums[..sites.len()]
}

/// The same for the control points of a spline, among which each row is shared out.
fn spline_sums(term: &Term, scores: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let (basis, sign) = (RowBasis::new(term, &[]), term.sign());
    let mut sums = vec![[0.0; 2]; term.sites.len()];
    basis.for_each(0..scores.len(), |row, Nonzeros { first, values }| {
        let [score, weight] = scores[row];
        for (sum, share) in sums[first..first + basis.width].iter_mut().zip(values) {
            *sum = [sum[0] + sign * share * score, sum[1] + share * weight];
        }
    });
    sums
}

/// Prices a rise just before each site of `run`, which shares a level with the knot before it.
fn survey_level(
    knot: [f64; 2],
    run: &[[f64; 2]],
    resolution: f64,
    scratch: &mut Vec<[f64; 2]>,
) -> Survey {
    let add = |a: [f64; 2], b: &[f64; 2]| [a[0] + b[0], a[1] + b[1]];
    let mut total = [0.0; 2];
    scratch.clear();
    scratch.extend(run.iter().rev().map(|entry| {
        total = add(total, entry);
        total
    }));
    let per_weight = 1.0 / (total[1] + knot[1]);
    let (mut survey, mut before, mut best) = (Survey::default(), knot, 0.0);
    for (i, (entry, after)) in run.iter().zip(scratch.iter().rev()).enumerate() {
        // The score and the weight of a step that leaves the level's mean where it is.
        let (left, right) = (before[1] * per_weight, after[1] * per_weight);
        let (price, weight) = (after[0] * left - before[0] * right, left * after[1]);
        if price > resolution * weight && weight > 0.0 {
            survey.gain = survey.gain.max(price * price / weight);
            // The greatest price marks a step that the level's own isotonic fit has.
            if price > best {
                (best, survey.candidate) = (price, Some(i));
            }
        }
        before = add(before, entry);
    }
    survey
}
