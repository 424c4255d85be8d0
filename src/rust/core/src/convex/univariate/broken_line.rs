//! Least squares over the broken lines with given knots: a tridiagonal solve in the hat basis.
//!
//! Each hat is 1 at a data point, so nearly equal predictors do not harm the conditioning.

use std::ops::Range;

/// Distinct predictors in ascending order, with their mean responses and total weights.
pub struct Data {
    pub x: Vec<f64>,
    pub y: Vec<f64>,
    pub weights: Vec<f64>,
    /// The least and the greatest slope allowed. An infinite one makes its end a knot for good.
    pub tails: [f64; 2],
}

#[derive(Clone)]
pub struct BrokenLine {
    /// Data points, in ascending order. There is at least one.
    pub knots: Vec<usize>,
    pub heights: Vec<f64>,
}

/// The weighted centre and spread of a run of points, which merge without cancellation.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    first: usize,
    weight: f64,
    /// The mean predictor, measured from the run's first point.
    x: f64,
    y: f64,
    xx: f64,
    xy: f64,
}

impl Data {
    pub fn with_capacity(count: usize, tails: [f64; 2]) -> Self {
        let empty = || Vec::with_capacity(count);
        Self { x: empty(), y: empty(), weights: empty(), tails }
    }

    /// Adds the next observation in order, and returns its point.
    pub fn push(&mut self, x: f64, y: f64, weight: f64) -> usize {
        if self.x.last() != Some(&x) {
            self.x.push(x);
            self.y.push(y);
            self.weights.push(weight);
            return self.x.len() - 1;
        }
        let last = self.x.len() - 1;
        self.weights[last] += weight;
        self.y[last] += (y - self.y[last]) * (weight / self.weights[last]);
        last
    }

    /// The points strictly between a knot and the one before it. The last run is the right tail.
    pub fn run(&self, knots: &[usize], k: usize) -> Range<usize> {
        (if k == 0 { 0 } else { knots[k - 1] + 1 })..knots.get(k).copied().unwrap_or(self.x.len())
    }

    pub fn moments(&self, run: Range<usize>) -> Moments {
        let mut moments = Moments { first: run.start, ..Moments::default() };
        if run.is_empty() {
            return moments;
        }
        let (origin, base) = (self.x[run.start], self.y[run.start]);
        let points = self.x[run.clone()].iter().zip(&self.y[run.clone()]).zip(&self.weights[run]);
        for ((x, y), weight) in points.clone() {
            moments.weight += weight;
            moments.x += weight * (x - origin);
            moments.y += weight * (y - base);
        }
        (moments.x, moments.y) = (moments.x / moments.weight, base + moments.y / moments.weight);
        for ((x, y), weight) in points {
            let offset = x - origin - moments.x;
            moments.xx += weight * offset * offset;
            moments.xy += weight * offset * (y - moments.y);
        }
        moments
    }

    /// The moments of a run followed by another.
    pub fn merge(&self, a: Moments, b: Moments) -> Moments {
        if a.weight == 0.0 || b.weight == 0.0 {
            return if a.weight == 0.0 { b } else { a };
        }
        let (dx, dy) = (self.x[b.first] - self.x[a.first] + b.x - a.x, b.y - a.y);
        let share = b.weight / (a.weight + b.weight);
        Moments {
            first: a.first,
            weight: a.weight + b.weight,
            x: a.x + share * dx,
            y: a.y + share * dy,
            xx: a.xx + b.xx + a.weight * share * dx * dx,
            xy: a.xy + b.xy + a.weight * share * dx * dy,
        }
    }
}

impl BrokenLine {
    /// The best line on `knots`, given the moments of each run between and around them.
    pub fn best(data: &Data, knots: Vec<usize>, runs: &[Moments]) -> Self {
        let count = knots.len();
        // Row k of the normal equations is `own[k] h_k + link[k] h_{k+1} + link[k−1] h_{k−1}`.
        let mut own: Vec<f64> = knots.iter().map(|&knot| data.weights[knot]).collect();
        let mut heights: Vec<f64> =
            knots.iter().map(|&knot| data.weights[knot] * data.y[knot]).collect();
        let (mut link, mut determinant) = (vec![0.0; count], vec![0.0; count]);
        let mut far = vec![0.0; count];
        let mut near = vec![0.0; count];
        for (k, run) in runs.iter().enumerate().filter(|(_, run)| run.weight > 0.0) {
            let from = |knot: usize| data.x[run.first] - data.x[knots[knot]] + run.x;
            if k == 0 || k == count {
                let (knot, slope) =
                    if k == 0 { (0, data.tails[0]) } else { (count - 1, data.tails[1]) };
                own[knot] += run.weight;
                heights[knot] += run.weight * (run.y - slope * from(knot));
                continue;
            }
            let width = data.x[knots[k]] - data.x[knots[k - 1]];
            let (up, down, spread) =
                (from(k - 1) / width, -from(k) / width, run.xx / width / width);
            near[k - 1] = run.weight * down * down + spread;
            far[k - 1] = run.weight * up * up + spread;
            link[k - 1] = run.weight * up * down - spread;
            determinant[k - 1] = run.weight * spread;
            heights[k - 1] += run.weight * down * run.y - run.xy / width;
            heights[k] += run.weight * up * run.y + run.xy / width;
        }
        // Writing each pivot through the run's determinant leaves only positive terms in it.
        for k in 1..count {
            let pivot = own[k - 1] + near[k - 1];
            own[k] += (far[k - 1] * own[k - 1] + determinant[k - 1]) / pivot;
            heights[k] -= link[k - 1] / pivot * heights[k - 1];
        }
        for k in (0..count).rev() {
            let next = heights.get(k + 1).copied().unwrap_or(0.0);
            heights[k] = (heights[k] - link[k] * next) / (own[k] + near[k]);
        }
        Self { knots, heights }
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
            let anchor = k.max(1) - 1;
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
