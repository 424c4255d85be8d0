//! Radial data envelopment analysis. Units have no negative coordinate, and at least one input and
//! one output that is positive.
//!
//! Only the units on the frontier, its *frame*, can be peers. They are found first, and every
//! program then prices them alone.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use faer::MatRef;

use super::program::{Program, row_count};
use super::simplex::{Columns, Outcome, Simplex};
pub use super::technology::{Hull, Orientation, Technology};
use super::technology::{Mixture, column_means};
use super::{fallback, free_hull, precise};
use crate::convex::Returns;
use crate::numeric::kd_tree::KdTree;
use crate::numeric::points::Points;
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A score this near 1 is 1, and a slack that is this share of its coordinate is 0.
const ROUNDING: f64 = 1e-9;

/// What the analysis finds for each unit. One that cannot be scored has NaN, and no peers.
#[derive(Debug, Clone)]
pub struct Appraisal {
    /// Farrell's: at most 1 along the inputs and at least 1 along the outputs, behind the frontier.
    pub scores: Vec<f64>,
    /// A unit, one of its peers, and that peer's weight.
    pub peers: Vec<(usize, usize, f64)>,
    /// The weighted sum of each unit's peers.
    pub targets: Points,
    /// How much better the target is than the unit after its radial move.
    pub slacks: Points,
    /// How many programs the quick simplex method left to the others.
    pub fallbacks: usize,
}

/// The units to score, against a technology that the reference units span.
#[derive(Debug, Clone, Copy)]
pub enum Scored<'a> {
    /// The reference units.
    Own,
    /// Each reference unit against the others: its super-efficiency.
    LeftOut,
    /// Other units.
    New(&'a Points),
}

/// Scores units, and maximises their slacks, each relative to its mean among the `reference` units.
pub fn appraise(
    technology: Technology,
    reference: &Points,
    scored: Scored,
    watch: &Watch,
) -> Result<Appraisal> {
    let units = if let Scored::New(units) = scored { units } else { reference };
    let (count, dim) = (units.count(), units.dim());
    watch.reserve(((count + reference.count()) * (100 + 100 * dim)) as f64)?;
    let study = Study::new(technology, reference, watch);
    let order = study.neighbourly(reference);
    let mut frame = study.frame(reference, &order)?;
    let order = if let Scored::New(units) = scored { study.neighbourly(units) } else { order };
    let mut mixtures = vec![None; count];
    watch.report(0.5);
    let found = study.measure(reference, &frame, units, &order, Pass::Last)?;
    order.iter().zip(found).for_each(|(&i, mixture)| mixtures[i] = mixture);
    match scored {
        Scored::Own => {
            for (i, mixture) in mixtures.iter_mut().enumerate() {
                if !study.is_behind(reference, reference.at(i), mixture.as_ref(), ROUNDING) {
                    *mixture = Some(Mixture { efficiency: 1.0, peers: vec![(i, 1.0)] });
                }
            }
        }
        Scored::LeftOut => {
            // When a unit of the frame goes, only the frame of the rest can take its place.
            let leaders = frame.clone();
            let mut is_rest = vec![true; count];
            leaders.iter().for_each(|&i| is_rest[i] = false);
            let rest: Vec<usize> = order.into_iter().filter(|&i| is_rest[i]).collect();
            frame.extend(study.frame(reference, &rest)?);
            let found = study.measure(reference, &frame, units, &leaders, Pass::LeftOut)?;
            leaders.iter().zip(found).for_each(|(&i, mixture)| mixtures[i] = mixture);
        }
        Scored::New(_) => {}
    }
    Ok(study.appraisal(reference, units, mixtures))
}

/// The scores of `units` against bootstrap samples, one sample after another. Each column of
/// `factors` makes a sample, by multiplying the scaled side of every reference unit.
pub fn resampled_scores(
    technology: Technology,
    reference: &Points,
    units: &Points,
    factors: MatRef<f64>,
    watch: &Watch,
) -> Result<Vec<f64>> {
    let study = Study::new(technology, reference, watch);
    let (reference_order, order) = (study.neighbourly(reference), study.neighbourly(units));
    parallel::gather(factors.ncols(), 1, watch, |draw| {
        let sample = Points::from_fn(reference.count(), reference.dim(), |i, k| {
            reference.at(i)[k] * if technology.scales(k) { factors[(i, draw.start)] } else { 1.0 }
        });
        let frame = study.frame(&sample, &reference_order)?;
        let mut scores = vec![f64::NAN; units.count()];
        for (&i, found) in
            order.iter().zip(study.measure(&sample, &frame, units, &order, Pass::Plain)?)
        {
            scores[i] = found.map_or(f64::NAN, |mixture| technology.score(mixture.efficiency));
        }
        Ok(scores)
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Plain,
    /// Reports the second half of the progress.
    Last,
    /// The units are the first of the peers, and none may be its own.
    LeftOut,
}

struct Study<'a> {
    technology: Technology,
    means: Vec<f64>,
    fallbacks: AtomicUsize,
    watch: &'a Watch<'a>,
}

impl<'a> Study<'a> {
    fn new(technology: Technology, reference: &Points, watch: &'a Watch<'a>) -> Self {
        Self { technology, means: column_means(reference), fallbacks: AtomicUsize::new(0), watch }
    }

    /// An order in which neighbours have a like mix and size, and so meet nearby facets.
    fn neighbourly(&self, units: &Points) -> Vec<usize> {
        let (dim, technology) = (units.dim(), &self.technology);
        let total = |i: usize, is_scaled: bool| -> f64 {
            let side = (0..dim).filter(|&k| technology.scales(k) == is_scaled);
            side.map(|k| units.at(i)[k] / self.means[k]).sum()
        };
        let size_weight = if technology.returns == Returns::Constant { 0.0 } else { 0.2 };
        let places = Points::from_fn(units.count(), dim + 1, |i, k| match units.at(i).get(k) {
            Some(value) => value / self.means[k] / total(i, technology.scales(k)),
            None => size_weight * total(i, false).ln(),
        });
        if units.count() == 0 { Vec::new() } else { KdTree::new(&places, 2).order }
    }

    /// Those of the `members` that no mixture of them beats, in their order and without repeats.
    /// The frame of every fourth member rules out most of the others cheaply.
    fn frame(&self, units: &Points, members: &[usize]) -> Result<Vec<usize>> {
        let unbeaten = |peers: &[usize], tried: &[usize]| -> Result<Vec<usize>> {
            let found = self.measure(units, peers, units, tried, Pass::Plain)?;
            let stays = |(i, mixture): &(usize, Option<Mixture>)| {
                mixture
                    .as_ref()
                    .is_some_and(|mixture| mixture.peers.iter().any(|peer| peer.0 == *i))
                    || !self.is_behind(units, units.at(*i), mixture.as_ref(), 100.0 * ROUNDING)
            };
            Ok(tried.iter().copied().zip(found).filter(stays).map(|pair| pair.0).collect())
        };
        let mut hopefuls = members.to_vec();
        if members.len() > 100 {
            let few: Vec<usize> = members.iter().copied().step_by(4).collect();
            hopefuls = unbeaten(&self.frame(units, &few)?, members)?;
        }
        let mut first = units.select(&hopefuls).distinct().first;
        first.sort_unstable();
        let hopefuls: Vec<usize> = first.into_iter().map(|place| hopefuls[place]).collect();
        unbeaten(&hopefuls, &hopefuls)
    }

    /// Whether the mixture beats the unit by this share, radially or in one coordinate.
    fn is_behind(&self, peers: &Points, unit: &[f64], mixture: Option<&Mixture>, by: f64) -> bool {
        mixture.is_some_and(|mixture| {
            let has_slack = |k: usize| self.slack(peers, unit, mixture, k) > by * unit[k];
            mixture.efficiency < 1.0 - by
                || mixture.efficiency <= 1.0 && (0..unit.len()).any(has_slack)
        })
    }

    fn slack(&self, peers: &Points, unit: &[f64], mixture: &Mixture, k: usize) -> f64 {
        let moved = self.technology.moved(unit, mixture.efficiency, k);
        let slack = self.technology.sign(k) * (moved - mixture.target(peers, k));
        if slack > 2.0 * ROUNDING * moved { slack } else { 0.0 }
    }

    /// The best mixture of the `peers` among the `reference` for each of the `tried` among `units`.
    fn measure(
        &self,
        reference: &Points,
        peers: &[usize],
        units: &Points,
        tried: &[usize],
        pass: Pass,
    ) -> Result<Vec<Option<Mixture>>> {
        let rows = row_count(&self.technology, units.dim());
        let (points, done) = (reference.select(peers), AtomicUsize::new(0));
        let columns = Columns::new(&points, rows);
        parallel::gather(tried.len(), 128, self.watch, |piece| {
            if pass == Pass::Last {
                let done = done.fetch_add(piece.len(), Relaxed);
                self.watch.report(0.5 + 0.5 * done as f64 / tried.len() as f64);
            }
            let mut simplex = Simplex::new(&columns, rows);
            let solve = |place: usize| {
                if place % 16 == 15 {
                    self.watch.check()?;
                }
                let (unit, barred) =
                    (units.at(tried[place]), (pass == Pass::LeftOut).then_some(place));
                let mut found = match self.technology.hull {
                    Hull::Convex => self.by_program(&mut simplex, &points, unit, barred)?,
                    Hull::Free => {
                        free_hull::solve(&self.technology, &self.means, &points, unit, barred)
                    }
                };
                if let Some(mixture) = &mut found {
                    mixture.peers.iter_mut().for_each(|peer| peer.0 = peers[peer.0]);
                    if (mixture.efficiency - 1.0).abs() <= ROUNDING {
                        mixture.efficiency = 1.0;
                    }
                }
                Ok(found)
            };
            piece.map(solve).collect()
        })
    }

    /// A doubtful answer is sought afresh, on the scale that it suggests, then with twice the
    /// digits, and then by Clarabel.
    fn by_program(
        &self,
        simplex: &mut Simplex,
        peers: &Points,
        unit: &[f64],
        barred: Option<usize>,
    ) -> Result<Option<Mixture>> {
        let program = |guess: f64| Program::new(&self.technology, &self.means, unit, guess);
        let mut guess = 1.0;
        for _ in 0..3 {
            match simplex.solve(&program(guess), barred) {
                Outcome::Solved(mixture) => return Ok(Some(mixture)),
                Outcome::Infeasible => return Ok(None),
                Outcome::Doubtful(last) if last > 0.0 && last.is_finite() => guess = last,
                Outcome::Doubtful(_) => {}
            }
        }
        self.fallbacks.fetch_add(1, Relaxed);
        self.watch.check()?;
        match precise::solve(&program(1.0), peers, unit, barred) {
            Outcome::Solved(mixture) => Ok(Some(mixture)),
            Outcome::Infeasible => Ok(None),
            Outcome::Doubtful(_) => fallback::solve(&program(guess), peers, barred, self.watch),
        }
    }

    fn appraisal(
        self,
        reference: &Points,
        units: &Points,
        mixtures: Vec<Option<Mixture>>,
    ) -> Appraisal {
        let table = |entry: &dyn Fn(usize, &Mixture, usize) -> f64| {
            Points::from_fn(units.count(), units.dim(), |i, k| {
                mixtures[i].as_ref().map_or(f64::NAN, |mixture| entry(i, mixture, k))
            })
        };
        let mut peers = Vec::new();
        for (i, mixture) in mixtures.iter().enumerate() {
            let own = mixture.iter().flat_map(|mixture| &mixture.peers);
            peers.extend(own.map(|&(peer, weight)| (i, peer, weight)));
        }
        peers.sort_unstable_by_key(|&(unit, peer, _)| (unit, peer));
        let score = |mixture: &Mixture| self.technology.score(mixture.efficiency);
        Appraisal {
            scores: mixtures.iter().map(|found| found.as_ref().map_or(f64::NAN, score)).collect(),
            peers,
            targets: table(&|_, mixture, k| mixture.target(reference, k)),
            slacks: table(&|i, mixture, k| self.slack(reference, units.at(i), mixture, k)),
            fallbacks: self.fallbacks.load(Relaxed),
        }
    }
}
