//! Random intercepts integrated out of a likelihood, by adaptive Gauss-Hermite quadrature.
//!
//! Each row gets the posterior means of its score and of its curvature, and each intercept stands at
//! its posterior mean. The normal equations of those rows have the score of the marginal likelihood,
//! and a little more than its curvature, so the steps on the cone are made as for any other model.

use std::f64::consts::TAU;
use std::sync::OnceLock;

use faer::Side;

use super::sums::Share;
use crate::additive::likelihood::Likelihood;
use crate::additive::model::Levels;
use crate::family::Slopes;
use crate::runtime::parallel;
use crate::{Family, Mat, Result, Watch};

/// The number of nodes for a posterior whose standard deviation, in units of the link, is under
/// each limit. The wider it is, the further from normal.
const ORDERS: [(f64, usize); 4] = [(0.2, 5), (0.6, 9), (1.2, 21), (f64::INFINITY, 41)];
/// About this many rows make one parallel job.
const JOB: usize = 2048;

/// The nodes of a rule for the standard normal, each with the log of its weight over the density.
/// They are found as Golub and Welsch do, and the weights by the recurrence, which keeps tiny ones.
fn rule(order: usize) -> Vec<(f64, f64)> {
    let entry = |i: usize, j: usize| if i == j + 1 { (i as f64).sqrt() } else { 0.0 };
    let nodes = Mat::from_fn(order, order, entry).self_adjoint_eigenvalues(Side::Lower);
    let weighted = |node: f64| {
        let (mut before, mut own, mut squares) = (0.0, 1.0_f64, 0.0);
        for k in 0..order {
            squares += own * own;
            (before, own) =
                (own, (node * own - (k as f64).sqrt() * before) / (k as f64 + 1.0).sqrt());
        }
        (node, 0.5 * (node * node + TAU.ln()) - squares.ln())
    };
    nodes.expect("the Jacobi matrix is small and finite").into_iter().map(weighted).collect()
}

fn rule_for(spread: f64) -> &'static [(f64, f64)] {
    static RULES: [OnceLock<Vec<(f64, f64)>>; ORDERS.len()] =
        [const { OnceLock::new() }; ORDERS.len()];
    let k = ORDERS.iter().position(|order| spread < order.0).unwrap_or(0);
    RULES[k].get_or_init(|| rule(ORDERS[k].1))
}

/// Sums over the groups.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    /// Minus twice the log of the marginal likelihood, from that of the saturated model.
    pub deviance: f64,
    /// How much the posterior variances exceed those of the normal equations.
    pub excess: f64,
    /// The observed information on the log of the intercepts' variance.
    pub information: f64,
    /// For a negative binomial, the marginal likelihood's derivatives in `θ`, but for the counts' part.
    pub theta: Slopes,
}

impl Totals {
    fn add(&mut self, other: Self) {
        self.deviance += other.deviance;
        self.excess += other.excess;
        self.information += other.information;
        self.theta.add(1.0, other.theta);
    }
}

#[derive(Clone, Copy, Default)]
pub struct Averaged {
    pub share: Share,
    /// The derivative of its score in the log of the intercepts' variance.
    pub sensitivity: f64,
}

pub struct Quadrature {
    /// The rows of each group in turn, and where each group starts among them.
    members: Vec<u32>,
    starts: Vec<usize>,
    /// What the last integration found. There are no rows before the first.
    pub rows: Vec<Averaged>,
    pub totals: Totals,
}

/// One group's rows, with all of `η` but the intercept, whose prior has the precision `lambda`.
struct Group<'a> {
    likelihood: &'a Likelihood<'a>,
    members: &'a [u32],
    rest: &'a [f64],
    lambda: f64,
}

impl Group<'_> {
    fn shares(&self, intercept: f64) -> impl Iterator<Item = Share> {
        let likelihood = self.likelihood;
        self.members.iter().map(move |&row| {
            Share::at(likelihood, row as usize, self.rest[row as usize] + intercept, false)
        })
    }

    /// The posterior's mode and its standard deviation there, by Newton's method within a bracket.
    fn mode(&self, mut at: f64) -> (f64, f64) {
        let (mut low, mut high, mut curvature) = (f64::NEG_INFINITY, f64::INFINITY, self.lambda);
        for _ in 0..200 {
            let add = |sums: (f64, f64), own: Share| (sums.0 + own.score, sums.1 + own.weight);
            let score;
            (score, curvature) = self.shares(at).fold((-self.lambda * at, self.lambda), add);
            *(if score > 0.0 { &mut low } else { &mut high }) = at;
            let reach = 2.0 + at.abs();
            let step = (score / curvature).clamp(-reach, reach);
            at = if (low..=high).contains(&(at + step)) { at + step } else { 0.5 * (low + high) };
            if step.abs() < 1e-3 * curvature.powf(-0.5).min(1.0) || !at.is_finite() {
                break;
            }
        }
        (at, curvature.powf(-0.5))
    }

    /// Appends the rows' averages to `averaged`, and returns the intercept.
    fn integrate(&self, start: f64, averaged: &mut Vec<Averaged>, totals: &mut Totals) -> f64 {
        let (lambda, count) = (self.lambda, self.members.len());
        let (mode, spread) = self.mode(start);
        let rule = rule_for(spread);
        // Each node's intercept, and its chance.
        let (mut nodes, mut shares) =
            (Vec::with_capacity(rule.len()), Vec::with_capacity(rule.len() * count));
        for &(node, log_weight) in rule {
            let (at, first) = (mode + spread * node, shares.len());
            shares.extend(self.shares(at));
            let deviance: f64 = shares[first..].iter().map(|own| own.deviance).sum();
            nodes.push((at, log_weight - 0.5 * (deviance + lambda * at * at)));
        }
        let highest = nodes.iter().fold(f64::NEG_INFINITY, |most, node| node.1.max(most));
        nodes.iter_mut().for_each(|node| node.1 = (node.1 - highest).exp());
        let mass: f64 = nodes.iter().map(|node| node.1).sum();
        nodes.iter_mut().for_each(|node| node.1 /= mass);
        let expect = |of: &dyn Fn(f64) -> f64| {
            nodes.iter().map(|&(at, chance)| chance * of(at)).sum::<f64>()
        };
        let (mean, energy) = (expect(&|at| at), expect(&|at| 0.5 * lambda * at * at));

        let first = averaged.len();
        averaged.resize(first + count, Averaged::default());
        let averaged = &mut averaged[first..];
        // A node of no chance may have overflowed.
        let likely = || nodes.iter().zip(shares.chunks(count.max(1))).filter(|pair| pair.0.1 > 0.0);
        for (&(at, chance), shares) in likely() {
            for (sum, own) in averaged.iter_mut().zip(shares) {
                sum.share.score += chance * own.score;
                sum.share.weight += chance * own.weight;
                sum.sensitivity += chance * (0.5 * lambda * at * at - energy) * own.score;
            }
        }
        // An exact integral leaves the intercept no score. Taking out what is left makes that so,
        // and takes most of the rule's error out of the other scores.
        let pivot = lambda + averaged.iter().map(|own| own.share.weight).sum::<f64>();
        let shift =
            (averaged.iter().map(|own| own.share.score).sum::<f64>() - lambda * mean) / pivot;
        averaged.iter_mut().for_each(|own| own.share.score -= shift * own.share.weight);

        totals.add(Totals {
            deviance: -2.0 * (highest + (mass * spread * (lambda / TAU).sqrt()).ln()),
            excess: expect(&|at| (at - mean).powi(2)) - 1.0 / pivot,
            information: energy - expect(&|at| (0.5 * lambda * at * at - energy).powi(2)),
            theta: self.theta_slopes(likely().map(|pair| *pair.0)),
        });
        mean + shift
    }

    /// By Louis's identity: the mean of the second derivatives, plus the variance of the first.
    fn theta_slopes(&self, nodes: impl Iterator<Item = (f64, f64)>) -> Slopes {
        let mut mean = Slopes::default();
        let Family::NegativeBinomial(theta) = self.likelihood.family else { return mean };
        for (at, chance) in nodes {
            let mut own = Slopes::default();
            for row in self.members.iter().map(|&row| row as usize) {
                let slopes =
                    Slopes::of_mean(self.likelihood.y[row], (self.rest[row] + at).exp(), theta);
                own.add(self.likelihood.weights[row], slopes);
            }
            mean.add(chance, Slopes { second: own.second + own.first * own.first, ..own });
        }
        Slopes { second: mean.second - mean.first * mean.first, ..mean }
    }
}

impl Quadrature {
    pub fn new(levels: Levels) -> Self {
        let mut members: Vec<u32> = (0..levels.codes.len() as u32).collect();
        members.sort_by_key(|&row| levels.codes[row as usize]);
        let start =
            |level| members.partition_point(|&row| (levels.codes[row as usize] as usize) < level);
        let starts = (0..=levels.count).map(start).collect();
        Self { members, starts, rows: Vec::new(), totals: Totals::default() }
    }

    /// `rest` is `η` without the `intercepts`. Those are where the search starts, and are replaced.
    pub fn integrate(
        &mut self,
        likelihood: &Likelihood,
        (rest, intercepts): (&[f64], &mut [f64]),
        lambda: f64,
        watch: &Watch,
    ) -> Result<()> {
        let (Self { members, starts, .. }, per_job) =
            (&*self, (JOB * intercepts.len()).div_ceil(rest.len()));
        let parts =
            parallel::map(intercepts.chunks_mut(per_job).enumerate(), |(job, intercepts)| {
                watch.check()?;
                let (mut averaged, mut totals) = (Vec::new(), Totals::default());
                for (intercept, level) in intercepts.iter_mut().zip(job * per_job..) {
                    let members = &members[starts[level]..starts[level + 1]];
                    let group = Group { likelihood, members, rest, lambda };
                    *intercept = group.integrate(*intercept, &mut averaged, &mut totals);
                }
                Ok((averaged, totals))
            });
        self.rows.resize(rest.len(), Averaged::default());
        self.totals = Totals::default();
        let mut places = self.members.iter();
        for part in parts {
            let (averaged, totals): (Vec<Averaged>, Totals) = Result::from(part)?;
            averaged
                .into_iter()
                .zip(&mut places)
                .for_each(|(own, &row)| self.rows[row as usize] = own);
            self.totals.add(totals);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::additive::Problem;

    #[test]
    fn the_integrals_are_those_of_a_fine_grid() {
        let (y, weights, rest) =
            ([0.0, 0.0, 1.0, 0.0, 0.0], [1.0, 3.0, 1.0, 2.0, 1.0], [0.3, -1.0, 2.0, 0.5, 0.0]);
        let (codes, linear) = ([0, 1, 0, 1, 0], Mat::zeros(5, 0));
        for family in
            [Family::Binomial, Family::Cloglog, Family::Poisson, Family::NegativeBinomial(2.0)]
        {
            for lambda in [0.3, 2.0, 40.0] {
                let problem = Problem {
                    family,
                    y: &y,
                    weights: &weights,
                    offset: None,
                    linear: linear.as_ref(),
                    terms: &[],
                };
                let (mut found, mut intercepts) =
                    (Quadrature::new(Levels { codes: &codes, count: 3 }), [9.0; 3]);
                let likelihood = Likelihood::new(&problem, &weights);
                found
                    .integrate(&likelihood, (&rest, &mut intercepts), lambda, &Watch::default())
                    .unwrap();

                let deviance = |rest: [f64; 5], lambda: f64| {
                    let group = |level: u32| {
                        let density = |at: f64| {
                            let rows = (0..5).filter(|&i| codes[i] == level);
                            let own: f64 = rows
                                .map(|i| weights[i] * family.loss(y[i], rest[i] + at).deviance)
                                .sum();
                            (lambda / TAU).sqrt() * (-0.5 * (own + lambda * at * at)).exp()
                        };
                        (-2000..2000).map(|k| 0.01 * density(0.01 * f64::from(k))).sum::<f64>().ln()
                    };
                    -2.0 * (group(0) + group(1))
                };
                let near =
                    |a: f64, b: f64| assert!((a - b).abs() < 5e-4, "{family:?} {lambda}: {a}, {b}");
                near(found.totals.deviance, deviance(rest, lambda));
                let mut moved = rest;
                moved[3] += 1e-6;
                near(
                    found.rows[3].share.score,
                    (deviance(rest, lambda) - deviance(moved, lambda)) / 2e-6,
                );
                let [down, own, up] =
                    [-0.01_f64, 0.0, 0.01].map(|step| deviance(rest, lambda * step.exp()));
                near(0.1 * found.totals.information, 0.1 * (down - 2.0 * own + up) / 2e-4);
                near(intercepts[2], 0.0);
            }
        }
    }
}
