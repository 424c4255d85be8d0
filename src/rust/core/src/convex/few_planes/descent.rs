//! Levenberg-Marquardt steps, projected on the slopes' limits, for a fixed number of planes.
//!
//! The objective is `squares / variance + precision · θ' P θ + log(τ / 0.3)²`, where `P` pulls the
//! planes toward their mean and the quadratic toward 0. MacKay's updates choose the variance and
//! the precision as the steps go.

use std::cell::Cell;

use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::{ColMut, Mat, Side};

use super::model::{GRAM_PARTS, Loss, Model};
use super::rows::Rows;
use crate::numeric::vector::dot;
use crate::{Error, Result, Watch};

/// The `τ` that a fit starts from, and is drawn to.
pub const USUAL_SOFTNESS: f64 = 0.3;
/// The least variance of the noise, as a share of the response's.
pub const LEAST_VARIANCE: f64 = 1e-12;
/// The rows that are enough for a start, or for the Gauss-Newton matrix of a small model.
pub const SAMPLE: usize = 20_000;
/// The penalty on the planes' heights, over that on their slopes.
const HEIGHT_PENALTY: f64 = 0.01;

/// A model, with what the steps have learnt of it.
#[derive(Clone)]
pub struct Estimate {
    pub model: Model,
    pub variance: f64,
    pub precision: f64,
    /// The effective degrees of freedom.
    pub edf: f64,
    /// The generalised cross-validation score.
    pub gcv: f64,
    /// The greater of the last two steps' gains in the objective, over the number of rows.
    pub gain: f64,
}

/// How long a descent goes on, and whether `τ` moves.
#[derive(Clone, Copy)]
pub struct Pace {
    pub least_steps: usize,
    pub most_steps: usize,
    /// An `Estimate::gain` at which to stop. One that is slight beside the noise always is.
    pub enough: f64,
    pub softens: bool,
}

pub struct Descent<'a> {
    /// The least and greatest slope in each predictor.
    pub limits: &'a [(f64, f64)],
    pub watch: &'a Watch<'a>,
    pub steps: Cell<usize>,
}

/// A model with its loss.
struct Point {
    model: Model,
    loss: Loss,
}

fn plane_penalty(coordinate: usize) -> f64 {
    if coordinate == 0 { HEIGHT_PENALTY } else { 1.0 }
}

/// `P θ`
fn shrinkage(model: &Model) -> Vec<f64> {
    let mut pull = vec![0.0; model.theta.len()];
    for j in 0..=model.dim {
        let places = (j..model.root().start).step_by(model.dim + 1);
        let mean =
            places.clone().map(|place| model.theta[place]).sum::<f64>() / model.planes as f64;
        places.for_each(|place| pull[place] = plane_penalty(j) * (model.theta[place] - mean));
    }
    pull[model.root()].copy_from_slice(&model.theta[model.root()]);
    pull
}

fn excess_softness(model: &Model) -> f64 {
    model.theta[model.last()] - USUAL_SOFTNESS.ln()
}

impl Estimate {
    /// The gain in the objective, for each row, that is slight beside the estimate's own noise.
    pub fn slight_gain(&self, rows: &Rows) -> f64 {
        (self.edf / 1000.0).max(0.02) / rows.count as f64
    }

    fn objective(&self, Point { model, loss }: &Point) -> f64 {
        loss.squares / self.variance
            + self.precision * dot(&model.theta, &shrinkage(model))
            + excess_softness(model).powi(2)
    }

    /// Minus half the objective's gradient.
    fn downhill(&self, Point { model, loss }: &Point) -> Vec<f64> {
        let pulls = loss.score.iter().zip(shrinkage(model));
        let mut downhill: Vec<f64> =
            pulls.map(|(score, pull)| score / self.variance - self.precision * pull).collect();
        downhill[model.last()] -= excess_softness(model);
        downhill
    }

    /// Factors half the objective's Hessian in the parameters that are `moving`, with `damping` on
    /// its diagonal.
    fn factor(&self, gram: &Mat<f64>, moving: &[usize], damping: f64) -> Option<Llt<f64>> {
        let (model, width) = (&self.model, self.model.dim + 1);
        let mut hessian = Mat::zeros(moving.len(), moving.len());
        for (column, &b) in moving.iter().enumerate() {
            for (entry, &a) in hessian.col_as_slice_mut(column).iter_mut().zip(moving).skip(column)
            {
                *entry = gram[(a, b)] / self.variance;
                if a < model.root().start && (a - b) % width == 0 {
                    let centring = f64::from(a == b) - 1.0 / model.planes as f64;
                    *entry += self.precision * plane_penalty(a % width) * centring;
                }
            }
            let own = f64::from(model.root().contains(&b)) * self.precision;
            let diagonal = hessian[(column, column)] + own + f64::from(b == model.last());
            hessian[(column, column)] = diagonal * (1.0 + 1e-12) + damping;
        }
        hessian.llt(Side::Lower).ok()
    }

    /// MacKay's updates.
    fn reweigh(&mut self, point: &Point, gram: &Mat<f64>, moving: &[usize], count: f64) {
        let Some(factor) = self.factor(gram, moving, 1e-9) else { return };
        let (inverse, model) = (factor.inverse(), &point.model);
        let mut trace = 0.0;
        for (column, &b) in moving.iter().enumerate() {
            let below = inverse.col_as_slice(column).iter().zip(moving).skip(column + 1);
            trace += 2.0 * below.map(|(entry, &a)| entry * gram[(a, b)]).sum::<f64>();
            trace += inverse[(column, column)] * gram[(b, b)];
        }
        self.edf = (trace / self.variance).clamp(1.0, count);
        self.variance = (point.loss.squares / (count - self.edf).max(1.0)).max(LEAST_VARIANCE);
        let penalised = (self.edf - (1 + model.dim + model.linear().len()) as f64).max(0.05);
        let wanted = penalised / dot(&model.theta, &shrinkage(model)).max(1e-12);
        self.precision = wanted.clamp(self.precision / 2.0, 2.0 * self.precision).min(1e6);
    }
}

impl Descent<'_> {
    fn limits_of(&self, model: &Model, place: usize) -> (f64, f64) {
        match place % (model.dim + 1) {
            j if j > 0 && place < model.root().start => self.limits[j - 1],
            _ => (f64::NEG_INFINITY, f64::INFINITY),
        }
    }

    /// The nearest model within the limits, and its loss.
    fn visit(&self, mut model: Model, rows: &Rows) -> Result<Point> {
        for place in 0..model.root().start {
            let (lower, upper) = self.limits_of(&model, place);
            model.theta[place] = model.theta[place].clamp(lower, upper);
        }
        Ok(Point { loss: model.loss(rows, self.watch)?, model })
    }

    /// The parameters that no limit holds back.
    fn moving(&self, model: &Model, downhill: &[f64], softens: bool) -> Vec<usize> {
        let moves = |&place: &usize| {
            let ((lower, upper), value) = (self.limits_of(model, place), model.theta[place]);
            if downhill[place] > 0.0 { value < upper } else { value > lower }
        };
        (0..model.last() + usize::from(softens)).filter(moves).collect()
    }

    /// Refuses a model with too many parameters for the memory.
    pub fn reserve(&self, parameters: usize) -> Result<()> {
        self.watch.reserve(8.0 * (GRAM_PARTS + 4) as f64 * (parameters as f64).powi(2))
    }

    pub fn run(&self, mut estimate: Estimate, rows: &Rows, pace: Pace) -> Result<Estimate> {
        self.reserve(estimate.model.theta.len())?;
        let mut point = self.visit(estimate.model.clone(), rows)?;
        if !point.loss.squares.is_finite() {
            return Err(Error::Numerical("the loss overflowed"));
        }
        let size = SAMPLE.max(30 * point.model.theta.len());
        let sample = (rows.count > 2 * size)
            .then(|| point.model.sample(rows, size, self.watch))
            .transpose()?;
        let (count, mut damping, mut last_gain) = (rows.count as f64, 1e-3, f64::INFINITY);
        for step in 1..=pace.most_steps {
            self.steps.set(self.steps.get() + 1);
            // How many steps a fit takes is not known in advance.
            self.watch.report(1.0 - (-(self.steps.get() as f64) / 80.0).exp());
            let gram = point.model.gram(sample.as_ref().unwrap_or(rows), self.watch)?;
            let moving = |estimate: &Estimate| {
                self.moving(&point.model, &estimate.downhill(&point), pace.softens)
            };
            if step > 2 {
                estimate.reweigh(&point, &gram, &moving(&estimate), count);
            }
            let (moving, before) = (moving(&estimate), estimate.objective(&point));
            let slight = estimate.slight_gain(rows);
            for _ in 0..20 {
                self.watch.check()?;
                let unit = count / estimate.variance / point.model.planes as f64;
                if let Some(factor) = estimate.factor(&gram, &moving, damping * unit) {
                    let (model, promised) = newton_step(&estimate, &point, &factor, &moving);
                    let next = self.visit(model, rows)?;
                    if estimate.objective(&next) < before {
                        point = next;
                        damping = (damping / 3.0).max(1e-10);
                        break;
                    } else if promised < 0.1 * slight * count {
                        break;
                    }
                }
                damping *= 4.0;
            }
            let gain = (before - estimate.objective(&point)) / count;
            estimate.gain = gain.max(std::mem::replace(&mut last_gain, gain));
            if step >= pace.least_steps && estimate.gain < slight.max(pace.enough) {
                break;
            }
        }
        // The factor 1.4 guards against the score's habit of choosing too much freedom.
        let spare = count - 1.4 * estimate.edf;
        let squares = point.loss.squares.max(LEAST_VARIANCE * count);
        estimate.gcv = if spare > 0.0 { squares / (spare * spare) } else { f64::INFINITY };
        Ok(Estimate { model: point.model, ..estimate })
    }
}

/// The model after a step, and about the gain that the step promises.
fn newton_step(
    estimate: &Estimate,
    point: &Point,
    factor: &Llt<f64>,
    moving: &[usize],
) -> (Model, f64) {
    let all = estimate.downhill(point);
    let downhill: Vec<f64> = moving.iter().map(|&place| all[place]).collect();
    let (mut step, mut model) = (downhill.clone(), point.model.clone());
    factor.solve_in_place(ColMut::from_slice_mut(&mut step));
    moving.iter().zip(&step).for_each(|(&place, change)| model.theta[place] += change);
    (model, dot(&downhill, &step))
}
