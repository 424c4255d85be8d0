//! Newton's method on the cone, with the smoothing parameters chosen on the way.
//!
//! Each pass chooses them anew until they settle, and then they are frozen. What is left is convex,
//! and a step is halved until it lowers the penalised deviance, so the passes converge.

use super::design::Design;
use super::quadrature::Quadrature;
use super::smoothing::{Smoothing, Working, prior};
use super::sums::{Share, Sums, dense_predictor, sum_rows};
use crate::additive::arrow::Factor;
use crate::additive::likelihood::{Likelihood, RESOLUTION};
use crate::additive::model::Model;
use crate::family::Slopes;
use crate::numeric::matrix::times;
use crate::numeric::vector::{add_scaled, dot};
use crate::qp::{Cone, Face};
use crate::{Error, Family, Mat, Result, Status, Watch, best_theta};

/// The smoothing parameters freeze when no penalty's degrees of freedom move by this much in a
/// pass, or else after this many passes.
const FREEZE: (f64, usize) = (0.01, 60);
/// The same for a quantile, whose working model is too noisy to settle, and the degrees of freedom
/// that it keeps under each penalty.
const QUANTILE_FREEZE: (f64, usize) = (0.02, 5);
const QUANTILE_FLOOR: f64 = 0.5;
/// The share of the penalised deviance that the last Newton decrement may be, and the share that is
/// acceptable if rounding keeps a step from gaining it.
const TOLERANCE: [f64; 2] = [1e-9, 1e-6];
/// The nodes of a quadrature follow the estimate, so its deviance can miss a gain of this size.
const QUADRATURE_NOISE: f64 = 0.01;
/// A step under a larger ridge than this can be short and be far from the optimum.
const LARGEST_RIDGE: f64 = 1e-7;

pub struct Descent<'a> {
    pub design: Design<'a>,
    pub likelihood: Likelihood<'a>,
    model: &'a Model<'a>,
    pub watch: &'a Watch<'a>,
    pub coordinates: Vec<f64>,
    pub fixed_prior: Vec<f64>,
    pub smoothing: Smoothing,
    is_frozen: bool,
    least_scale: Option<f64>,
    /// For outcomes and counts whose swept factor is random.
    pub quadrature: Option<Quadrature>,
    /// The sums, and `η` where they were taken.
    pub sums: Sums,
    pub predictor: Vec<f64>,
    first_deviance: f64,
    pub passes: usize,
}

/// The minimum of the quadratic model on the cone.
pub struct Step {
    change: Vec<f64>,
    decrement: f64,
    /// For each block, which of its constraints bind.
    pub active: Vec<Vec<bool>>,
    is_exact: bool,
    pub factor: Factor,
    pub whitener: Mat<f64>,
    pub face: Face,
}

pub struct Outcome {
    pub status: Status,
    /// The last Newton decrement, as a share of the yardstick.
    pub gap: f64,
    pub step: Step,
}

impl<'a> Descent<'a> {
    /// Starts at the linear coordinates `start`, with every term zero.
    pub fn new(
        model: &'a Model<'a>,
        (design, likelihood): (Design<'a>, Likelihood<'a>),
        mut start: Vec<f64>,
        watch: &'a Watch<'a>,
    ) -> Result<Self> {
        start.resize(design.size(), 0.0);
        let mut predictor = vec![0.0; likelihood.count()];
        let sums = sum_rows(
            (&design, &likelihood),
            &start,
            &mut predictor,
            None,
            watch,
            |row, eta, _| Share::at(&likelihood, row, eta, true),
        )?;
        if !sums.deviance.is_finite() {
            return Err(Error::Numerical("the deviance overflows"));
        }
        let integrated =
            design.swept.filter(|own| model.has_known_scale && design.blocks[own.1].is_random());
        Ok(Self {
            quadrature: integrated.map(|own| Quadrature::new(own.0)),
            least_scale: (!model.has_known_scale).then(|| likelihood.least_dispersion()),
            first_deviance: sums.deviance.min(likelihood.ordinary_deviance()),
            fixed_prior: vec![0.0; design.size()],
            coordinates: start,
            smoothing: Smoothing::default(),
            is_frozen: false,
            passes: 0,
            design,
            likelihood,
            model,
            watch,
            sums,
            predictor,
        })
    }

    pub fn working(&self) -> Working<'_> {
        Working {
            design: &self.design,
            coordinates: &self.coordinates,
            sums: &self.sums,
            fixed_prior: &self.fixed_prior,
            count: self.predictor.len(),
            least_scale: self.least_scale,
            excess: self.quadrature.as_ref().map_or(0.0, |own| own.totals.excess),
            watch: self.watch,
        }
    }

    /// Takes the sums at the present coordinates. In least squares the Gram matrix stays as it is.
    pub fn evaluate(&mut self, is_expected: bool) -> Result<()> {
        self.take_sums(is_expected, self.likelihood.is_least_squares())
    }

    /// Takes one step of scoring from a linear predictor that the model need not span.
    pub fn start_near(&mut self, start: &[f64]) -> Result<()> {
        let Self { ref design, ref likelihood, ref coordinates, watch, .. } = *self;
        let share = |row: usize, eta: f64, _: &_| {
            let start = start[row] / likelihood.unit;
            let own = Share::at(likelihood, row, start, true);
            Share { score: own.score + own.weight * (start - eta), ..own }
        };
        let (rows, gram) = ((design, likelihood), Some(&self.sums.gram));
        self.sums = sum_rows(rows, coordinates, &mut self.predictor, gram, watch, share)?;
        self.smoothing = self.working().choose(QUANTILE_FLOOR, 1.0)?;
        let step = self.step()?;
        add_scaled(&mut self.coordinates, 1.0, &step.change);
        self.take_sums(true, true)
    }

    pub fn take_sums(&mut self, is_expected: bool, keeps_gram: bool) -> Result<()> {
        if self.quadrature.is_some() {
            return self.integrate();
        }
        let Self { ref design, ref likelihood, ref coordinates, watch, .. } = *self;
        self.sums = sum_rows(
            (design, likelihood),
            coordinates,
            &mut self.predictor,
            keeps_gram.then_some(&self.sums.gram),
            watch,
            #[inline(always)]
            |row, eta, _| Share::at(likelihood, row, eta, is_expected),
        )?;
        Ok(())
    }

    /// Takes the sums of the marginal likelihood, and moves the intercepts to their posterior means.
    fn integrate(&mut self) -> Result<()> {
        let lambda = self.prior().get(self.design.dense_size).copied().unwrap_or(0.0);
        let Self {
            design,
            likelihood,
            coordinates,
            predictor,
            watch,
            quadrature: Some(quadrature),
            ..
        } = self
        else {
            return Ok(());
        };
        let rest = dense_predictor((design, likelihood), coordinates, watch)?;
        let intercepts = &mut coordinates[design.dense_size..];
        quadrature.integrate(likelihood, (&rest, intercepts), lambda, watch)?;
        // The objective adds this again.
        let deviance = quadrature.totals.deviance - lambda * dot(intercepts, intercepts);
        let averaged = |row: usize, _, _: &_| quadrature.rows[row].share;
        let sums = sum_rows((design, likelihood), coordinates, predictor, None, watch, averaged)?;
        self.sums = Sums { deviance, ..sums };
        Ok(())
    }

    /// A row's share of the present sums, with the observed curvature.
    pub fn share(&self, row: usize) -> Share {
        match &self.quadrature {
            Some(quadrature) => quadrature.rows[row].share,
            None => Share::at(&self.likelihood, row, self.predictor[row], false),
        }
    }

    fn prior(&self) -> Vec<f64> {
        prior(&self.design, &self.smoothing.lambda, self.fixed_prior.clone())
    }

    /// The penalised deviance.
    pub fn objective(&self) -> f64 {
        let penalties = self.prior().into_iter().zip(&self.coordinates).map(|(p, c)| p * c * c);
        self.sums.deviance + penalties.sum::<f64>()
    }

    /// The error that rounding may leave in the deviance.
    pub fn deviance_noise(&self) -> f64 {
        match self.likelihood.family {
            Family::Gaussian => 2.0 * (self.sums.noise * self.sums.deviance).sqrt(),
            _ => self.sums.noise / RESOLUTION,
        }
    }

    /// What gains are measured against. It has a floor, since a perfect fit has no deviance left.
    pub fn yardstick(&self) -> f64 {
        let share = if self.likelihood.family == Family::Gaussian { 1e-10 } else { 1e-3 };
        self.objective().abs() + share * self.first_deviance.abs() + self.sums.noise / TOLERANCE[0]
    }

    /// Runs until the Newton decrement is nothing, and leaves that step to `finish`.
    pub fn run(&mut self, most_passes: usize) -> Result<Outcome> {
        let (is_linear, is_quantile) =
            (self.likelihood.is_least_squares(), self.likelihood.check.is_some());
        let (freeze, floor) =
            if is_quantile { (QUANTILE_FREEZE, QUANTILE_FLOOR) } else { (FREEZE, 0.0) };
        let mut theta_change = if self.model.estimates_theta { f64::INFINITY } else { 0.0 };
        let mut last_decrement = f64::INFINITY;
        loop {
            self.passes += 1;
            if !self.is_frozen {
                let chosen = self.working().choose(floor, 1.0)?;
                let is_near = chosen.is_near(&self.smoothing.edf, &self.design, freeze.0);
                let is_settled = is_linear || is_near && theta_change < freeze.0;
                self.is_frozen = is_settled || self.passes >= freeze.1;
                self.smoothing = chosen;
                self.smoothing.has_run_out |= !is_settled;
                // A marginal likelihood depends on the new variance, and a quantile steps by the
                // observed curvature.
                if is_quantile || self.quadrature.is_some() {
                    self.evaluate(false)?;
                }
            }
            let step = self.step()?;
            let gap = step.decrement / self.yardstick().max(f64::MIN_POSITIVE);
            self.watch.report(gap.ln() / TOLERANCE[0].ln());
            let is_ready = self.is_frozen && theta_change < 1e-6 && step.is_exact;
            // Steps go on for as long as they shrink, even if the deviance cannot show their gain.
            let has_shrunk =
                step.decrement < 0.5 * std::mem::replace(&mut last_decrement, step.decrement);
            let is_rounding = !has_shrunk && step.decrement <= self.deviance_noise();
            if is_ready && (gap <= TOLERANCE[0] || is_rounding) {
                return Ok(Outcome { status: Status::Optimal, gap, step });
            }
            let status = if !self.advance(&step)? && self.is_frozen && theta_change < 1e-6 {
                Some(if is_ready && gap <= TOLERANCE[1] {
                    Status::Optimal
                } else {
                    Status::Stalled
                })
            } else {
                (self.passes >= most_passes).then_some(Status::IterationLimit)
            };
            if let Some(status) = status {
                return Ok(Outcome { status, gap, step: Step { change: Vec::new(), ..step } });
            }
            if is_linear && !has_shrunk {
                self.go_further(&step.change)?;
            }
            if self.model.estimates_theta {
                theta_change = self.update_theta()?;
            }
        }
    }

    /// Takes the last step, which is too small to need checking. The sums stay behind.
    pub fn finish(&mut self, outcome: &Outcome) {
        add_scaled(&mut self.coordinates, 1.0, &outcome.step.change);
    }

    /// Returns the change in the log of the variance at the mean count.
    fn update_theta(&mut self) -> Result<f64> {
        let Family::NegativeBinomial(old) = self.likelihood.family else { return Ok(0.0) };
        let (y, weights) = (self.model.base.y, self.likelihood.weights);
        let new = match &self.quadrature {
            Some(quadrature) => {
                let (mut slopes, of_count) = (quadrature.totals.theta, Slopes::of_count(old));
                y.iter().zip(weights).for_each(|(&y, &weight)| slopes.add(weight, of_count(y)));
                slopes.uphill_from(old)
            }
            None => best_theta(y, weights, &self.predictor, old, self.watch)?,
        };
        self.likelihood.set_theta(new);
        self.evaluate(!self.is_frozen)?;
        Ok(self.likelihood.variance_change(old, new))
    }

    pub fn step(&self) -> Result<Step> {
        let (Self { design, watch, .. }, prior) = (self, self.prior());
        let rhs = self.working().score(&prior);
        let factor = Factor::new(&self.sums.gram, &prior, watch)?;
        let whitener = factor.whitener(watch)?;
        let blocks = design.blocks.iter().zip(&design.spans);
        let parts: Vec<_> = blocks.map(|(block, span)| (span.start, block.cone.as_ref())).collect();
        let cone = Cone::new(&whitener, &parts, watch)?;
        let slack: Vec<f64> = (parts.iter())
            .flat_map(|&(start, rows)| times(rows, &self.coordinates[start..][..rows.ncols()]))
            .collect();

        let mut point = factor.whitened(&rhs);
        let face = cone.project(
            &mut point,
            &slack,
            (self.first_deviance.abs() + self.yardstick()).sqrt(),
            watch,
        )?;
        let levels = rhs[design.dense_size..].iter().zip(&factor.pivots);
        let decrement = dot(&point, &point) + levels.map(|(s, pivot)| s * s / pivot).sum::<f64>();
        if !decrement.is_finite() {
            return Err(Error::Numerical("the Newton step overflowed"));
        }
        let is_exact = face.check.is_optimal() && factor.ridge < LARGEST_RIDGE;
        let mut flags = vec![false; slack.len()];
        face.active.iter().for_each(|&k| flags[k] = true);
        let mut flags = flags.into_iter();
        let active =
            parts.iter().map(|part| flags.by_ref().take(part.1.nrows()).collect()).collect();
        let change = factor.completed(point, &rhs);
        Ok(Step { change, decrement, active, is_exact, factor, whitener, face })
    }

    /// In least squares one step would do, but for the factor's ridge, which shortens it along a
    /// direction that the data hardly see. So it is doubled for as long as that gains, within the cone.
    fn go_further(&mut self, change: &[f64]) -> Result<()> {
        let mut room = f64::INFINITY;
        for (block, span) in self.design.blocks.iter().zip(&self.design.spans) {
            let rows = block.cone.as_ref();
            let [slack, rates] = [&self.coordinates[..], change]
                .map(|values| times(rows, &values[span.start..][..rows.ncols()]));
            let closing = slack.iter().zip(&rates).filter(|(_, rate)| **rate < 0.0);
            room = closing.fold(room, |room, (slack, rate)| room.min(slack / -rate));
        }
        let mut length = 1.0;
        while 2.0 * length - 1.0 <= room {
            let (before, origin) = (self.objective(), self.coordinates.clone());
            add_scaled(&mut self.coordinates, length, change);
            self.evaluate(false)?;
            if self.objective() + self.deviance_noise() >= before || self.objective().is_nan() {
                self.coordinates = origin;
                return self.evaluate(false);
            }
            length *= 2.0;
        }
        Ok(())
    }

    /// Goes as much of the step as lowers the penalised deviance, and says whether any of it did.
    fn advance(&mut self, step: &Step) -> Result<bool> {
        let mut noise =
            self.deviance_noise() + self.quadrature.as_ref().map_or(0.0, |_| QUADRATURE_NOISE);
        let (before, origin) = (self.objective(), self.coordinates.clone());
        let (least, mut length) = (f64::EPSILON * self.yardstick(), 1.0);
        while length * step.decrement > least {
            add_scaled(&mut self.coordinates, length, &step.change);
            self.evaluate(!self.is_frozen)?;
            if before - self.objective() + noise >= 1e-4 * length * step.decrement {
                return Ok(true);
            }
            self.coordinates.clone_from(&origin);
            (length, noise) = (length * if length > 0.1 { 0.5 } else { 0.1 }, 0.0);
        }
        self.evaluate(!self.is_frozen).map(|()| false)
    }
}
