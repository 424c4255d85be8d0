//! The state of the interior-point method, and the operations that one iteration is made of.

mod derivatives;
#[cfg(test)]
mod tests;
mod working_set;

use super::block::Block;
use super::elimination::Elimination;
use super::model::{Model, Solution, Statistics};
use super::newton::{Accuracy, System, total};
use super::objective::Objective;
use super::orthant::Target;
use super::preconditioner::Preconditioner;
use super::scan;
use super::screening::Screening;
use crate::convex::hull_search::HullSearch;
use crate::numeric::points::Points;
use crate::runtime::parallel;
use crate::{Result, Watch};

pub struct Iterate<'a> {
    model: &'a Model,
    watch: &'a Watch<'a>,
    search: HullSearch,
    blocks: Vec<(Block, Elimination)>,
    objective: Objective<'a>,
    values: Vec<f64>,
    dual_residual: Vec<f64>,
    step: Vec<f64>,
    trial: Vec<f64>,
    preconditioner: Preconditioner,
    screening: Screening,
    first_mu: f64,
    /// How often the working set has grown.
    rounds: usize,
    statistics: Statistics,
}

/// How far an iterate is from the optimum of the working set.
#[derive(Debug, Clone, Copy)]
pub struct Measures {
    pub objective: f64,
    pub violation: f64,
    pub gap: f64,
    /// The gap but for the slopes' residuals, which one full step removes.
    pub primal_gap: f64,
    pub dual_residual: f64,
    /// In absolute terms, and no less than rounding leaves.
    pub squared_dual_residual: f64,
}

impl<'a> Iterate<'a> {
    pub fn new(model: &'a Model, watch: &'a Watch) -> Result<Self> {
        let planes = model.planes();
        watch.reserve(model.memory(planes * planes.min(30 + 2 * model.dim())))?;
        watch.check()?;
        let search = HullSearch::new(model.points.clone(), &model.support_heights(&model.start));
        let mu = model.tuning.first_mu * model.mean_weight();
        let (mut blocks, points) = (Vec::new(), scan::first_points(model, &search, watch)?);
        for run in parallel::pieces(planes, planes.div_ceil(model.tuning.most_blocks).max(100)) {
            let mut block = Block::new(model, run, mu);
            scan::begin(model, &mut block, &points, mu);
            blocks.push((block, Elimination::default()));
        }
        Ok(Self {
            model,
            watch,
            search,
            blocks,
            objective: Objective::new(model, mu),
            values: model.start.clone(),
            dual_residual: Vec::new(),
            step: vec![0.0; model.values()],
            trial: vec![0.0; model.values()],
            preconditioner: Preconditioner::new(&model.tuning),
            screening: Screening::new(planes),
            first_mu: mu,
            rounds: 0,
            statistics: Statistics::default(),
        })
    }

    /// The sum of slack times multiplier over all rows, and its mean `μ`.
    pub fn complementarity(&self) -> (f64, f64) {
        let blocks = self.blocks.iter().map(|(block, _)| block.complementarity(self.model));
        let (sum, count) =
            blocks.fold(self.objective.complementarity(), |a, b| (a.0 + b.0, a.1 + b.1));
        (sum, sum / count.max(1) as f64)
    }

    pub fn complementarity_after(&self, length: f64) -> f64 {
        let blocks = parallel::map(&self.blocks, |(block, elimination)| {
            elimination.complementarity_after(block, length)
        });
        self.objective.parts.complementarity_after(&self.objective.step, length)
            + blocks.iter().sum::<f64>()
    }

    /// How many pairs the working set has.
    pub fn pairs(&self) -> usize {
        let rows: usize = self.blocks.iter().map(|(block, _)| block.supports.len()).sum();
        rows - self.model.planes() * self.model.fixed_rows()
    }

    pub fn statistics(&self) -> Statistics {
        let Screening { is_screened, reliefs } = &self.screening;
        Statistics {
            pairs: self.pairs(),
            screened_planes: is_screened.iter().filter(|&&screened| screened).count(),
            relieved_points: reliefs.iter().filter(|&&relief| relief > 0.0).count(),
            ..self.statistics
        }
    }

    /// The loss alone. The residuals must be measured again before another step.
    pub fn loss_at(&mut self, values: &[f64]) -> f64 {
        self.objective.measure(values, &mut vec![0.0; values.len()]).objective
    }

    /// Computes all residuals.
    pub fn measure(&mut self) -> Measures {
        let (model, complementarity) = (self.model, self.complementarity().0);
        let (residuals, mut gradients): (Vec<_>, Vec<_>) =
            parallel::map(&mut self.blocks, |(block, _)| {
                let mut gradient = vec![0.0; model.values()];
                (block.measure(model, &self.values, &mut gradient), gradient)
            })
            .into_iter()
            .unzip();
        let loss = self.objective.measure(&self.values, &mut gradients[0]);
        self.dual_residual = total(model, gradients);
        let squared = self.objective.squared_size(&self.dual_residual)
            + loss.squared_dual_residual
            + residuals.iter().map(|block| block.squared_dual_residual).sum::<f64>();
        let primal_gap = complementarity
            + loss.residual_gap
            + residuals.iter().map(|block| block.residual_gap).sum::<f64>();
        Measures {
            objective: loss.objective + residuals.iter().map(|block| block.penalty).sum::<f64>(),
            violation: residuals.iter().map(|block| block.violation).fold(loss.violation, f64::max),
            gap: primal_gap + residuals.iter().map(|block| block.slope_gap).sum::<f64>(),
            primal_gap,
            dual_residual: (squared / (1.0 + loss.squared_gradient)).sqrt(),
            squared_dual_residual: squared.max(1e-12 * (1.0 + loss.squared_gradient)),
        }
    }

    /// Gives the logarithms their whole curvature, if the dual residual would then be under `goal`.
    pub fn settle_logarithms(&mut self, dual_residual: f64, goal: f64) {
        if self.objective.damping < 1.0 && 2.0 * self.objective.damping * dual_residual <= goal {
            self.objective.damping = 1.0;
            self.measure();
        }
    }

    pub fn has_costly_factor(&self) -> bool {
        self.preconditioner.is_incomplete()
    }

    pub fn factor(&mut self, keeps_preconditioner: bool) -> Result<()> {
        let mu = self.complementarity().1;
        parallel::map(&mut self.blocks, |(block, elimination)| {
            elimination.factor(self.model, block, mu, self.watch)
        })
        .into_iter()
        .collect::<Result<()>>()?;
        self.step.fill(0.0);
        if keeps_preconditioner {
            return Ok(());
        }
        let Self { model, blocks, objective, values, watch, .. } = self;
        self.preconditioner.update(model, blocks, objective, values, mu, watch)?;
        self.preconditioner.count(&mut self.statistics);
        Ok(())
    }

    /// Solves for a trial direction, starting from the last one. Returns the longest length, up to 1,
    /// at which the rows that leave their cones number at most `allowance · planes^⅝`.
    pub fn try_direction(
        &mut self,
        target: Target,
        accuracy: Accuracy,
        allowance: f64,
    ) -> Result<f64> {
        let model = self.model;
        parallel::map(&mut self.blocks, |(block, elimination)| {
            elimination.set_target(model, block, target)
        });
        self.objective.set_target(target);
        self.refine_direction(accuracy, allowance)
    }

    /// As `try_direction`, for the last target.
    pub fn refine_direction(&mut self, accuracy: Accuracy, allowance: f64) -> Result<f64> {
        let model = self.model;
        self.trial.copy_from_slice(&self.step);
        let mut trial = std::mem::take(&mut self.trial);
        let steps = self.system().solve(&self.dual_residual, &mut trial, accuracy, self.watch)?;
        (self.trial, self.statistics.cg_steps) = (trial, self.statistics.cg_steps + steps);
        let mut blocking = parallel::map(&mut self.blocks, |(block, elimination)| {
            elimination.complete(model, block, &self.trial)
        })
        .concat();
        self.objective.complete(&self.trial, &mut blocking);
        let spared = (allowance * (model.planes() as f64).powf(0.625)) as usize;
        if blocking.len() <= spared {
            return Ok(1.0);
        }
        Ok(blocking.select_nth_unstable_by(spared, f64::total_cmp).1.min(1.0))
    }

    fn system(&self) -> System<'_> {
        let Self { model, blocks, objective, preconditioner, .. } = self;
        System { model, blocks, objective, preconditioner }
    }

    pub fn accept_direction(&mut self) {
        std::mem::swap(&mut self.step, &mut self.trial);
        self.objective.accept_trial();
        self.blocks.iter_mut().for_each(|(block, elimination)| elimination.accept_trial(block));
    }

    /// Takes the accepted direction, and holds every row's complementarity at `floor` or above.
    /// Returns how far that took the logarithms.
    pub fn advance(&mut self, length: f64, floor: f64) -> f64 {
        self.objective.advance(length, floor);
        parallel::map(&mut self.blocks, |(block, elimination)| {
            elimination.advance(&self.model.tuning, block, length, floor)
        });
        self.objective.move_values(&mut self.values, &self.step, length)
    }

    pub fn snapshot(&self) -> (Solution, Screening) {
        let model = self.model;
        let pairs = parallel::map(&self.blocks, |(block, _)| {
            let pair =
                |r: usize| (model.point_of(block.supports[r] as usize), block.rows.multiplier[r]);
            let binding = |local: usize| block.binding(model, local).map(pair).collect();
            (0..block.planes.len()).map(binding).collect::<Vec<_>>()
        });
        let slopes = self.blocks.iter().flat_map(|(block, _)| {
            (0..block.planes.len()).flat_map(|local| block.slopes.at(local))
        });
        let slopes = Points::from_flat(model.planes(), model.dim(), slopes.copied().collect());
        let pairs = pairs.into_iter().flatten().collect();
        (
            Solution { values: self.values.clone(), slopes, pairs, statistics: self.statistics },
            self.screening.clone(),
        )
    }
}
