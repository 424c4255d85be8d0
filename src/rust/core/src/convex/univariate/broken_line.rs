//! Least squares over the broken lines with given knots: a tridiagonal solve in the hat basis,
//! bordered by the linear terms.
//!
//! Each hat is 1 at a data point, so nearly equal predictors do not harm the conditioning.

use super::data::{Data, Moments, Runs};
use crate::numeric::vector::{add_scaled, cholesky, dot, solve_cholesky};

/// The shares of their own weights that hold the linear terms back, tried in turn until their
/// system can be factored. The knots can leave a term undetermined.
const RIDGES: [f64; 4] = [1e-12, 1e-9, 1e-6, 1e-3];

#[derive(Clone)]
pub struct BrokenLine {
    /// Data points, in ascending order. There is at least one.
    pub knots: Vec<usize>,
    pub heights: Vec<f64>,
    /// The coefficients of the linear terms.
    pub linear: Vec<f64>,
}

/// The factored normal equations of the hats on some knots.
struct Hats<'a> {
    data: &'a Data,
    knots: &'a [usize],
    pivots: Vec<f64>,
    /// What ties each knot to the next.
    links: Vec<f64>,
}

/// Where a run's centre lies between the knots around it.
struct Span {
    width: f64,
    /// The hats of the knot after the run and of the knot before it, at the centre.
    up: f64,
    down: f64,
}

impl<'a> Hats<'a> {
    fn new(data: &'a Data, knots: &'a [usize], runs: &[Moments]) -> Self {
        let count = knots.len();
        let pivots = knots.iter().map(|&knot| data.weights[knot]).collect();
        let mut hats = Self { data, knots, pivots, links: vec![0.0; count] };
        hats.pivots[0] += runs[0].weight;
        hats.pivots[count - 1] += runs[count].weight;
        for (k, run) in runs[..count].iter().enumerate().skip(1).filter(|run| run.1.weight > 0.0) {
            let Span { width, up, down } = hats.span(k, run);
            let (own, spread) = (hats.pivots[k - 1], run.xx / width / width);
            hats.pivots[k - 1] += run.weight * down * down + spread;
            hats.links[k - 1] = run.weight * up * down - spread;
            // Writing the pivot through the run's determinant leaves only positive terms in it.
            let far = run.weight * up * up + spread;
            hats.pivots[k] += (far * own + run.weight * spread) / hats.pivots[k - 1];
        }
        hats
    }

    /// How far a run's centre lies beyond a knot.
    fn beyond(&self, knot: usize, run: &Moments) -> f64 {
        self.data.x[run.first] - self.data.x[self.knots[knot]] + run.x
    }

    fn span(&self, k: usize, run: &Moments) -> Span {
        let width = self.data.x[self.knots[k]] - self.data.x[self.knots[k - 1]];
        Span { width, up: self.beyond(k - 1, run) / width, down: -self.beyond(k, run) / width }
    }

    /// The tails that hold points, each with its knot and its slope.
    fn tails<'r>(&self, runs: &'r [Moments]) -> impl Iterator<Item = (&'r Moments, usize, f64)> {
        let (last, [low, high]) = (self.knots.len() - 1, self.data.tails);
        [(&runs[0], 0, low), (&runs[last + 1], last, high)].into_iter().filter(|t| t.0.weight > 0.0)
    }

    /// The weighted product of each hat with a column, whose moments are `runs`.
    fn load(&self, column: &[f64], runs: &[Moments]) -> Vec<f64> {
        let mut load: Vec<f64> =
            self.knots.iter().map(|&knot| self.data.weights[knot] * column[knot]).collect();
        self.tails(runs).for_each(|(run, knot, _)| load[knot] += run.weight * run.y);
        let inner = runs[..self.knots.len()].iter().enumerate().skip(1);
        for (k, run) in inner.filter(|run| run.1.weight > 0.0) {
            let Span { width, up, down } = self.span(k, run);
            load[k - 1] += run.weight * down * run.y - run.xy / width;
            load[k] += run.weight * up * run.y + run.xy / width;
        }
        load
    }

    fn solve(&self, mut side: Vec<f64>) -> Vec<f64> {
        for k in 1..side.len() {
            side[k] -= self.links[k - 1] / self.pivots[k - 1] * side[k - 1];
        }
        for k in (0..side.len()).rev() {
            let next = side.get(k + 1).copied().unwrap_or(0.0);
            side[k] = (side[k] - self.links[k] * next) / self.pivots[k];
        }
        side
    }

    /// The best linear coefficients. `heights` are the best without them, and are corrected.
    fn fit_terms(&self, runs: &[Vec<Moments>], heights: &mut [f64]) -> Vec<f64> {
        let (terms, count) = (&self.data.terms, runs.len());
        let (mut reduced, mut linear) = (terms.gram.clone(), terms.side.clone());
        let mut answers = Vec::new();
        for (a, (column, runs)) in terms.columns.iter().zip(runs).enumerate() {
            let load = self.load(column, runs);
            linear[a] -= dot(&load, heights);
            for (run, knot, slope) in self.tails(runs) {
                linear[a] -= slope * (run.xy + run.weight * run.y * self.beyond(knot, run));
            }
            answers.push(self.solve(load.clone()));
            (0..=a).for_each(|b| reduced[a * count + b] -= dot(&load, &answers[b]));
        }
        let factor = |ridge: f64| {
            let mut matrix = reduced.clone();
            for at in (0..count).map(|a| a * count + a) {
                matrix[at] += ridge * terms.gram[at] + f64::MIN_POSITIVE.sqrt();
            }
            cholesky(&mut matrix, count, 0.0).then_some(matrix)
        };
        match RIDGES.into_iter().find_map(factor) {
            Some(factor) => solve_cholesky(&factor, &mut linear),
            None => linear.fill(0.0),
        }
        answers.iter().zip(&linear).for_each(|(answer, share)| add_scaled(heights, -share, answer));
        linear
    }
}

impl BrokenLine {
    /// The best line on `knots`, given the moments of each run between and around them.
    pub fn best(data: &Data, knots: Vec<usize>, runs: &Runs) -> Self {
        let hats = Hats::new(data, &knots, &runs[0]);
        let mut load = hats.load(&data.y, &runs[0]);
        for (run, knot, slope) in hats.tails(&runs[0]) {
            load[knot] -= run.weight * slope * hats.beyond(knot, run);
        }
        let mut heights = hats.solve(load);
        let linear = hats.fit_terms(&runs[1..], &mut heights);
        Self { knots, heights, linear }
    }

    /// The slope of each run: the left tail, the segments, then the right tail.
    pub fn slopes(&self, data: &Data) -> Vec<f64> {
        let slope = |k: usize| {
            (self.heights[k] - self.heights[k - 1])
                / (data.x[self.knots[k]] - data.x[self.knots[k - 1]])
        };
        let mut slopes = vec![data.tails[0]];
        slopes.extend((1..self.knots.len()).map(slope));
        slopes.push(data.tails[1]);
        slopes
    }

    /// The rise in slope at each knot.
    pub fn kinks(&self, data: &Data) -> Vec<f64> {
        self.slopes(data).windows(2).map(|pair| pair[1] - pair[0]).collect()
    }

    pub fn values(&self, data: &Data) -> Vec<f64> {
        let mut values = Vec::with_capacity(data.x.len());
        for (k, slope) in self.slopes(data).into_iter().enumerate() {
            // Working from the lesser end keeps small values accurate beside large ones.
            let ends = [k.max(1) - 1, k.min(self.knots.len() - 1)];
            let anchor =
                ends[usize::from(self.heights[ends[1]].abs() < self.heights[ends[0]].abs())];
            let (origin, height) = (data.x[self.knots[anchor]], self.heights[anchor]);
            values.extend(
                data.x[data.run(&self.knots, k)].iter().map(|x| height + slope * (x - origin)),
            );
            values.extend(self.heights.get(k));
        }
        values
    }

    /// A bound on how far any supporting line can pass above any point.
    pub fn violation(&self, data: &Data) -> f64 {
        let span = data.x[data.x.len() - 1] - data.x[0];
        self.kinks(data).iter().fold(0.0, |sum, kink| sum + span * (-kink).max(0.0))
    }
}
