//! Every model but plain least squares, by a damped Newton method. Each step is an exact weighted
//! least-squares fit that starts from the last one's knots.
//!
//! The quantile loss is rounded off, with `√(r² + smoothing²)` for `|r|`, and the smoothing falls
//! to nothing. Its Newton weights are the primal-dual ones of Chan, Golub and Mulet (1999), which
//! stay good as it falls. Steps on a logarithm are damped as by Levenberg and Marquardt.

use super::broken_line::BrokenLine;
use super::data::Data;
use super::knots::{self, Outcome};
use super::rows::Rows;
use crate::convex::log::{self, Line};
use crate::convex::{Certificate, Fit, Settings};
use crate::numeric::vector::{add_scaled, dot, mean};
use crate::{Loss, Result, Status, Watch};

/// A step must gain this share of what its slope promises.
const SUFFICIENT: f64 = 0.2;
const SHORTEST_STEP: f64 = 1e-10;
/// A value under a logarithm keeps at least this share of its size in one step.
const LEAST_KEPT: f64 = 0.1;
/// Any less, and rounding in the residuals would swamp the pulls of the rows that the fit touches.
const LEAST_SMOOTHING: f64 = 1e-12;
/// The smoothing falls to this share once a step promises less than `CENTRED` times its cost.
const SHARPER: f64 = 0.2;
const CENTRED: f64 = 0.5;
/// Iterations without progress that count as a stall.
const PATIENCE: usize = 25;
/// The same, once the tolerance is met and the run only sharpens its answer.
const SHARPENING: usize = 6;
const MOST_ROUNDS: usize = 500;

struct Newton<'a> {
    rows: &'a Rows,
    values: Vec<f64>,
    linear: Vec<f64>,
    residuals: Vec<f64>,
    /// The derivative of each row's loss, and the curvature that the step assumes for it.
    pulls: Vec<f64>,
    curvatures: Vec<f64>,
    /// The pulls that the last least-squares fit left. These are the dual variables.
    duals: Vec<f64>,
    smoothing: f64,
    /// The curvature that a logarithm adds, for each unit of pull.
    damping: f64,
}

/// The way to a least-squares fit.
struct Step {
    /// The change in each point's value, relative to the value if its logarithm is taken.
    values: Vec<f64>,
    /// The change in each row's linear terms.
    terms: Vec<f64>,
}

/// How good a least-squares fit is as an answer to the whole problem.
struct Measures {
    objective: f64,
    gap: f64,
    dual_residual: f64,
    /// The rate at which the step lowers the smoothed loss at first.
    promise: f64,
    /// What the smoothing adds to the loss.
    smoothing_cost: f64,
}

/// The best line, whose linear coefficients are the whole model's, and the bend that it may have
/// where the optimum has none.
pub fn solve(
    rows: &Rows,
    data: &mut Data,
    settings: Settings,
    watch: &Watch,
) -> Result<(BrokenLine, Certificate, f64)> {
    let (mut newton, tolerance) = (Newton::new(rows, data.x.len()), settings.tolerance);
    let mut knots = knots::ends(data);
    let heights = vec![newton.values[0]; knots.len()];
    let mut best = BrokenLine { knots: knots.clone(), heights, linear: newton.linear.clone() };
    let mut certificate = Certificate {
        status: Status::IterationLimit,
        iterations: 0,
        violation: 0.0,
        gap: 1.0,
        dual_residual: 1.0,
    };
    let (mut least_objective, mut idle) = (f64::INFINITY, 0);
    let mut resolution = 0.0;
    watch.log(|| log::heading("knots"));
    while certificate.iterations < settings.max_iterations {
        certificate.iterations += 1;
        newton.linearise(data, watch)?;
        let outcome = knots::search(data, knots, MOST_ROUNDS, watch, |_, _, _| {})?;
        let step = newton.step_to(&outcome);
        let measures = newton.measure(&step, &outcome);
        let Measures { objective, gap, dual_residual, .. } = measures;
        let (mut line, iteration) = (outcome.found.line, certificate.iterations);
        knots = line.knots.clone();
        let size = knots.len();
        watch.log(|| {
            Line { iteration, objective, gap, violation: 0.0, dual_residual, size }.to_string()
        });
        watch.report(gap.max(dual_residual).ln() / tolerance.ln());
        add_scaled(&mut line.linear, 1.0, &newton.linear);
        let length = newton.length(&step, measures.promise);
        newton.advance(&outcome.found.values, &line.linear, length);

        // The dual residual enters the objective's error squared.
        let is_solved = gap <= tolerance && dual_residual <= 0.1 * tolerance.sqrt();
        let was_solved = certificate.status == Status::Optimal;
        let is_sharp = match newton.is_smoothed() {
            true => newton.smoothing <= 0.1 * tolerance,
            false => dual_residual <= tolerance || dual_residual > 0.9 * certificate.dual_residual,
        };
        let has_gained = !was_solved && objective < least_objective * (1.0 - 0.01 * tolerance);
        idle = if has_gained || is_solved { 0 } else { idle + 1 };
        if is_solved || objective < least_objective && !was_solved {
            (best, certificate.gap, certificate.dual_residual) = (line, gap, dual_residual);
            resolution = if newton.is_smoothed() { newton.smoothing } else { dual_residual };
            certificate.status = if is_solved { Status::Optimal } else { certificate.status };
        }
        least_objective = least_objective.min(objective);
        if is_solved && is_sharp || was_solved && idle >= SHARPENING {
            break;
        } else if idle >= PATIENCE {
            certificate.status = Status::Stalled;
            break;
        }
        // A smoothing that is fine enough stays until it has given an answer.
        let is_centred = length >= 0.5 && measures.promise <= CENTRED * measures.smoothing_cost;
        if is_solved || is_centred && (was_solved || gap > 0.5 * tolerance) {
            newton.sharpen();
        }
        newton.adapt_damping(length);
    }
    Ok((best, certificate, resolution.min(Fit::ITERATIVE_RESOLUTION)))
}

impl<'a> Newton<'a> {
    /// Starts from a constant, which has every shape.
    fn new(rows: &'a Rows, points: usize) -> Self {
        let zeros = || vec![0.0; rows.response.len()];
        Self {
            rows,
            values: vec![rows.logarithm.unwrap_or(0.0); points],
            linear: vec![0.0; rows.terms.len()],
            residuals: rows.response.clone(),
            pulls: zeros(),
            curvatures: zeros(),
            duals: zeros(),
            smoothing: 1.0,
            damping: if rows.logarithm.is_some() { 1.0 } else { 0.0 },
        }
    }

    fn is_smoothed(&self) -> bool {
        matches!(self.rows.loss, Loss::Quantile(_))
    }

    /// A residual's loss and its derivative.
    #[inline(always)]
    fn loss(&self, residual: f64, smoothing: f64) -> (f64, f64) {
        let slope = match self.rows.loss {
            Loss::Squared => residual,
            Loss::Expectile(tau) => 2.0 * residual * if residual < 0.0 { 1.0 - tau } else { tau },
            Loss::Quantile(tau) => {
                let size = (residual * residual + smoothing * smoothing).sqrt();
                return ((tau - 0.5) * residual + 0.5 * size, tau - 0.5 + 0.5 * residual / size);
            }
        };
        (0.5 * slope * residual, slope)
    }

    #[inline(always)]
    fn curvature(&self, residual: f64, dual: f64) -> f64 {
        match self.rows.loss {
            Loss::Squared => 1.0,
            Loss::Expectile(tau) => 2.0 * if residual < 0.0 { 1.0 - tau } else { tau },
            Loss::Quantile(tau) => {
                let size = (residual * residual + self.smoothing * self.smoothing).sqrt();
                let side = (2.0 * (dual - tau) + 1.0).clamp(-1.0, 1.0);
                0.5 * (1.0 - side * residual / size).max(f64::EPSILON) / size
            }
        }
    }

    /// The derivative of a fitted value in its point's value.
    #[inline(always)]
    fn leverage(&self, point: usize) -> f64 {
        if self.rows.logarithm.is_some() { 1.0 / self.values[point] } else { 1.0 }
    }

    /// States the Newton step as a least-squares fit of the values and of the change in `linear`.
    fn linearise(&mut self, data: &mut Data, watch: &Watch) -> Result<()> {
        let Rows { weights, terms, .. } = self.rows;
        for (i, &residual) in self.residuals.iter().enumerate() {
            self.pulls[i] = self.loss(residual, self.smoothing).1;
            self.curvatures[i] = self.curvature(residual, self.duals[i]);
        }
        data.y.clear();
        data.weights.clear();
        for (point, rows) in self.rows.points().enumerate() {
            let (mut weight, mut pull, leverage) = (0.0, 0.0, self.leverage(point));
            for i in rows {
                weight += weights[i] * (self.curvatures[i] + self.damping * self.pulls[i].abs());
                pull += weights[i] * self.pulls[i];
            }
            data.weights.push(weight * leverage * leverage);
            data.y.push(self.values[point] + pull / (weight * leverage));
        }
        let count = terms.len();
        data.terms.columns.resize(count, Vec::new());
        data.terms.gram.resize(count * count, 0.0);
        data.terms.side.resize(count, 0.0);
        for (a, term) in terms.iter().enumerate() {
            watch.check()?;
            let weighted: Vec<f64> =
                (0..term.len()).map(|i| weights[i] * self.curvatures[i] * term[i]).collect();
            (0..=a).for_each(|b| data.terms.gram[a * count + b] = dot(&weighted, &terms[b]));
            let mut side = (0..term.len()).map(|i| weights[i] * self.pulls[i] * term[i]).sum();
            data.terms.columns[a].clear();
            for (point, rows) in self.rows.points().enumerate() {
                let coupling = self.leverage(point) * weighted[rows].iter().sum::<f64>();
                side += coupling * self.values[point];
                data.terms.columns[a].push(coupling / data.weights[point]);
            }
            data.terms.side[a] = side;
        }
        Ok(())
    }

    fn step_to(&self, outcome: &Outcome) -> Step {
        let change =
            |(point, value): (usize, &f64)| self.leverage(point) * (value - self.values[point]);
        let mut terms = vec![0.0; self.residuals.len()];
        for (term, &coefficient) in self.rows.terms.iter().zip(&outcome.found.line.linear) {
            add_scaled(&mut terms, coefficient, term);
        }
        Step { values: outcome.found.values.iter().enumerate().map(change).collect(), terms }
    }

    /// How a fitted value moves with its point's share of a step.
    #[inline(always)]
    fn moved(&self, change: f64) -> f64 {
        if self.rows.logarithm.is_some() { change.ln_1p() } else { change }
    }

    /// Sets the duals. They meet the shape's optimality conditions at the step's end, so what is
    /// left to measure is how far they are from the loss's derivatives there.
    fn measure(&mut self, step: &Step, outcome: &Outcome) -> Measures {
        let Rows { weights, terms, loss, logarithm, .. } = self.rows;
        let (mut objective, mut gap, mut squared_pull) = (0.0, 0.0, 0.0);
        let (mut promise, mut smoothing_cost) = (0.0, 0.0);
        let mut squared = outcome.standing.imbalance + outcome.standing.unmet;
        for (rows, &change) in self.rows.points().zip(&step.values) {
            let moved = self.moved(change);
            for i in rows {
                let residual = self.residuals[i] - moved - step.terms[i];
                let dual = self.pulls[i] - self.curvatures[i] * (change + step.terms[i]);
                let (cost, slope) = self.loss(residual, 0.0);
                let pull = if let Loss::Quantile(tau) = *loss {
                    dual.clamp(tau - 1.0, tau)
                } else {
                    slope
                };
                if self.is_smoothed() {
                    gap += weights[i] * (cost - pull * residual);
                    smoothing_cost += weights[i] * (self.loss(residual, self.smoothing).0 - cost);
                }
                let mut borne = dual;
                if logarithm.is_some() {
                    borne = (dual - self.damping * self.pulls[i].abs() * change) * (1.0 + change);
                }
                objective += weights[i] * cost;
                promise += weights[i] * self.pulls[i] * (change + step.terms[i]);
                squared += (borne - pull).powi(2);
                squared_pull += pull * pull;
                self.duals[i] = dual;
            }
        }
        for term in terms {
            squared +=
                (0..term.len()).map(|i| weights[i] * self.duals[i] * term[i]).sum::<f64>().powi(2)
                    / term.len() as f64;
        }
        Measures {
            objective,
            gap: (gap + outcome.standing.gain) / (1.0 + objective),
            dual_residual: (squared / (1.0 + squared_pull)).sqrt(),
            promise,
            smoothing_cost,
        }
    }

    /// Halves the step until it lowers the smoothed loss by enough.
    fn length(&self, step: &Step, promise: f64) -> f64 {
        let weights = &self.rows.weights;
        let shrinkage = step.values.iter().fold(0.0, |most, change| f64::max(most, -change));
        let mut length =
            self.rows.logarithm.map_or(1.0, |_| ((1.0 - LEAST_KEPT) / shrinkage).min(1.0));
        while length > SHORTEST_STEP {
            let (mut gain, mut total) = (0.0, 0.0);
            for (rows, &change) in self.rows.points().zip(&step.values) {
                let moved = self.moved(length * change);
                for i in rows {
                    let (now, _) = self.loss(self.residuals[i], self.smoothing);
                    let residual = self.residuals[i] - moved - length * step.terms[i];
                    gain += weights[i] * (now - self.loss(residual, self.smoothing).0);
                    total += weights[i] * (now + self.pulls[i].abs());
                }
            }
            if gain + 16.0 * f64::EPSILON * total >= SUFFICIENT * length * promise {
                return length;
            }
            length *= 0.5;
        }
        0.0
    }

    fn advance(&mut self, values: &[f64], linear: &[f64], length: f64) {
        let pairs = self.values.iter_mut().zip(values).chain(self.linear.iter_mut().zip(linear));
        if length > 0.0 {
            pairs.for_each(|(now, end)| *now = (1.0 - length) * *now + length * end);
        }
        for (rows, value) in self.rows.points().zip(&self.values) {
            let fitted = if self.rows.logarithm.is_some() { value.abs().ln() } else { *value };
            rows.for_each(|i| self.residuals[i] = self.rows.response[i] - fitted);
        }
        for (term, coefficient) in self.rows.terms.iter().zip(&self.linear) {
            add_scaled(&mut self.residuals, -coefficient, term);
        }
    }

    fn sharpen(&mut self) {
        let typical = mean(self.residuals.iter().map(|residual| residual.abs()));
        self.smoothing = (SHARPER * self.smoothing).min(typical).max(LEAST_SMOOTHING);
    }

    fn adapt_damping(&mut self, length: f64) {
        if length == 1.0 {
            self.damping *= 0.25;
        } else if self.rows.logarithm.is_some() {
            self.damping = (4.0 * self.damping).clamp(0.25, 1.0);
        }
    }
}
