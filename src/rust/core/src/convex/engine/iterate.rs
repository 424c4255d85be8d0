//! The state of the interior-point method, and the operations that one iteration is made of.

#[cfg(test)]
mod tests;

use faer::MatRef;

use super::block::Block;
use super::elimination::Elimination;
use super::model::{Model, Solution, Statistics};
use super::newton::{Accuracy, System, total};
use super::objective::Objective;
use super::orthant::Target;
use super::preconditioner::Preconditioner;
use super::repair::Repair;
use super::scan::{self, Scan, ScanSummary, Violations};
use super::screening::{Restored, Screening};
use crate::convex::hull_search::HullSearch;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, dot};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// Newton steps toward the central path, before a derivative is taken.
const CENTRING_STEPS: usize = 4;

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

    /// Scans the pairs, and adds those that are violated, or soon will be. A violation of `goal` or
    /// less is exact; a greater one may fall short of the worst.
    pub fn grow_working_set(
        &mut self,
        goal: f64,
        last: ScanSummary,
        horizon: f64,
    ) -> Result<ScanSummary> {
        let (model, margin, mu) = (self.model, 0.9 * goal, self.complementarity().1);
        self.rounds += 1;
        let is_chain = model.is_chain();
        if is_chain {
            // Its first pairs imply the rest, so only their rounding can call for more.
            let violation = self.measure().violation;
            if violation > goal {
                return Ok(ScanSummary { violation, ..last });
            }
        }
        let may_screen = model.has_common_planes() && !is_chain && self.rounds > 1;
        let is_early = may_screen && mu > model.tuning.early_mu * self.first_mu;
        let mut fresh = vec![Vec::new(); model.planes()];
        if may_screen {
            let mut gradient = vec![0.0; model.values()];
            self.objective.measure(&self.values, &mut gradient);
            let descents = self.objective.descents(&gradient);
            let blocks: Vec<&Block> = self.blocks.iter().map(|part| &part.0).collect();
            for restored in self.screening.update(model, &blocks, &descents, mu, is_early) {
                fresh[restored.plane] = self.restore(&restored, mu);
            }
        }

        let is_in_use: Vec<bool> =
            self.screening.is_screened.iter().map(|screened| !screened).collect();
        let (is_calm, mut stride) = (last.share_of_planes < 0.5 && !is_chain, last.stride);
        let (quotas, reach) = (
            model.tuning.violated_quotas + model.tuning.foreseen_quotas,
            model.tuning.look_ahead.min(model.tuning.look_ahead_limit * horizon),
        );
        let ahead = self.scan(reach, margin, quotas, stride, |j| is_calm && is_in_use[j])?;
        // A plane that is clear further on is nearly always clear now.
        let is_suspect = |j: usize| !is_calm && is_in_use[j] || !ahead[j].is_empty();
        let mut found = self.scan(0.0, margin, model.tuning.violated_quotas, stride, is_suspect)?;
        // Only a scan of every plane against every point can show that nothing is left.
        let mut is_partial = is_calm || stride > 1;
        if is_partial && scan::worst(&found) <= goal {
            (is_partial, stride) = (false, 1);
            found =
                self.scan(0.0, margin, model.tuning.violated_quotas, stride, |j| is_in_use[j])?;
        }

        let may_prune = is_early && self.rounds <= model.tuning.pruning_rounds;
        parallel::map(&mut self.blocks, |(block, _)| {
            let points = |plane: usize| {
                let now = found[plane].iter().map(|item| item.1);
                let soon = ahead[plane].iter().map(|item| item.1);
                let soon = soon.filter(|point| !now.clone().any(|other| other == *point));
                let soon =
                    soon.take(model.tuning.foreseen_quotas * scan::quota(model, block, plane));
                let mut points: Vec<usize> = now.clone().chain(soon).collect();
                points.extend(&fresh[plane]);
                points.sort_unstable();
                points.dedup();
                points
            };
            let points: Vec<Vec<usize>> = block.planes.clone().map(points).collect();
            scan::prune(model, block, &self.screening, may_prune);
            scan::admit(model, block, &points, &self.values, mu);
        });
        let in_use = is_in_use.iter().filter(|&&is_used| is_used).count();
        self.repair(&mut found, in_use, margin, mu)?;
        self.watch.reserve(model.memory(self.pairs() + model.planes() * model.fixed_rows()))?;
        Ok(ScanSummary {
            is_partial,
            ..ScanSummary::new(&model.tuning, &found, &self.screening, stride)
        })
    }

    /// Scans every plane against every point, and adds what it finds.
    pub fn scan_in_full(&mut self, goal: f64) -> Result<ScanSummary> {
        let (model, mu) = (self.model, self.complementarity().1);
        let is_screened = self.screening.is_screened.clone();
        let found =
            self.scan(0.0, 0.9 * goal, model.tuning.violated_quotas, 1, |j| !is_screened[j])?;
        parallel::map(&mut self.blocks, |(block, _)| {
            let points = |plane: usize| found[plane].iter().map(|item| item.1).collect();
            let points: Vec<Vec<usize>> = block.planes.clone().map(points).collect();
            scan::admit(model, block, &points, &self.values, mu);
        });
        Ok(ScanSummary::new(&model.tuning, &found, &self.screening, 1))
    }

    /// Repairs the planes that violate their rows, if they are few, and updates what they were
    /// `found` to violate.
    fn repair(
        &mut self,
        found: &mut [Violations],
        in_use: usize,
        margin: f64,
        mu: f64,
    ) -> Result<()> {
        let most = self.model.tuning.repair_share * in_use as f64;
        let violated = found.iter().filter(|found| !found.is_empty()).count();
        if violated as f64 >= most || self.model.penalty.is_some() || self.model.is_chain() {
            return Ok(());
        }
        self.measure();
        self.search.set_heights(&self.model.support_heights(&self.values), &self.screening.reliefs);
        let (Self { model, search, values, watch, .. }, size) =
            (&*self, self.blocks[0].0.planes.len());
        let scan = Scan {
            model,
            search,
            values,
            margin,
            quotas: model.tuning.violated_quotas,
            stride: 1,
            turn: 0,
        };
        let repair = Repair { scan, mu, no_step: vec![0.0; values.len()], watch };
        let block_of = |j: usize| &self.blocks[j / size].0;
        let is_needed =
            |&j: &usize| !self.screening.is_screened[j] && repair.is_needed(block_of(j), j % size);
        let planes: Vec<usize> = (0..model.planes()).filter(is_needed).collect();
        if planes.len() as f64 >= most {
            return Ok(());
        }
        let outcomes =
            parallel::gather(planes.len(), planes.len().div_ceil(32), watch, |places| {
                let mut scratch = vec![0.0; values.len()];
                let run = |&j: &usize| repair.run(block_of(j).extract(j % size), &mut scratch);
                planes[places].iter().map(run).collect()
            })?;
        let mut singles = vec![Vec::new(); self.blocks.len()];
        for (single, violations) in outcomes.into_iter().flatten() {
            found[single.planes.start] = violations;
            self.statistics.repairs += 1;
            singles[single.planes.start / size].push(single);
        }
        let changed = self.blocks.iter_mut().zip(singles).filter(|pair| !pair.1.is_empty());
        parallel::map(changed, |((block, _), singles)| block.replace(self.model, singles));
        Ok(())
    }

    /// Gives a restored plane the slope of its guide, and returns the points for its first pairs.
    fn restore(&mut self, &Restored { plane, guide }: &Restored, mu: f64) -> Vec<usize> {
        let (model, size) = (self.model, self.blocks[0].0.planes.len());
        let block = &self.blocks[guide / size].0;
        let slope = block.slopes.at(guide % size).to_vec();
        let mut points = scan::neighbours(model, &self.search, plane);
        points.extend(block.binding(model, guide % size).map(|r| block.supports[r] as usize));
        let ((block, elimination), local) = (&mut self.blocks[plane / size], plane % size);
        let present = &block.supports[block.pairs_of(model, local)];
        points.retain(|&point| point != plane && !present.contains(&(point as u32)));
        block.slopes.at_mut(local).copy_from_slice(&slope);
        elimination.step.slopes[local * slope.len()..][..slope.len()].fill(0.0);
        for (r, &(k, _)) in block.rows_of(local).zip(&model.signs) {
            block.rows.slack[r] =
                scan::entering_slack(&model.tuning, slope[k], mu, block.units[local], 0.0);
            block.rows.multiplier[r] = mu / block.rows.slack[r];
        }
        points
    }

    /// What each chosen plane violates, `reach` along the last direction.
    fn scan(
        &mut self,
        reach: f64,
        margin: f64,
        quotas: usize,
        stride: usize,
        is_chosen: impl Fn(usize) -> bool + Sync,
    ) -> Result<Vec<Violations>> {
        let (model, dim) = (self.model, self.model.dim());
        if !(0..model.planes()).any(&is_chosen) {
            return Ok(vec![Violations::new(); model.planes()]);
        }
        let mut values = self.values.clone();
        add_scaled(&mut values, reach, &self.step);
        self.search.set_heights(&model.support_heights(&values), &self.screening.reliefs);
        let (search, turn) = (&self.search, self.rounds);
        let scan = Scan { model, search, values: &values, margin, quotas, stride, turn };
        let found = parallel::map(&self.blocks, |(block, elimination)| {
            let slopes = Points::from_fn(block.planes.len(), dim, |j, k| {
                block.slopes.at(j)[k] + reach * elimination.step.slopes[j * dim + k]
            });
            scan.violations(block, &slopes, &is_chosen, self.watch)
        });
        Ok(found.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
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

    /// See `engine::derivatives`. The residuals must have been measured.
    pub fn derivatives(&mut self, directions: MatRef<f64>) -> Result<Vec<Vec<f64>>> {
        let (model, watch, (complementarity, mu)) =
            (self.model, self.watch, self.complementarity());
        let within = |energy: f64| Accuracy { energy, residual: f64::INFINITY, residual_steps: 0 };
        // A cone's scaling has the cone's curvature only on the central path.
        for _ in 0..if model.ball.is_some() { CENTRING_STEPS } else { 0 } {
            self.factor(false)?;
            let (target, energy) = (Target::Mehrotra { mu, weight: 0.0 }, 1e-4 * complementarity);
            let length = self.try_direction(target, within(energy), model.tuning.last_allowance)?;
            self.accept_direction();
            self.advance(model.tuning.to_the_boundary * length, 0.1 * mu);
            self.measure();
        }
        self.factor(false)?;
        self.objective.take_exact_curvature(&self.values);
        let (system, weights) = (self.system(), &model.observations.weights);
        let rows = || system.objective.jacobian.outer_iterator().take(weights.len());
        parallel::gather(directions.ncols(), 1, watch, |place| {
            watch.report(place.start as f64 / directions.ncols() as f64);
            let direction: Vec<f64> = directions.col(place.start).iter().copied().collect();
            let pulls: Vec<f64> = direction.iter().zip(weights).map(|(d, w)| d * w).collect();
            let (mut rhs, mut step) = (vec![0.0; model.values()], vec![0.0; model.values()]);
            for (row, pull) in rows().zip(&pulls) {
                row.iter().for_each(|(k, entry)| rhs[k] += entry * pull);
            }
            system.remove(rhs, &mut step, within(1e-11 * dot(&pulls, &direction)), watch)?;
            Ok(vec![rows().map(|row| row.iter().map(|(k, entry)| entry * step[k]).sum()).collect()])
        })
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
