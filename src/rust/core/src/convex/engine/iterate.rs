//! The state of the interior-point method, and the operations that one iteration is made of.

use super::block::Block;
use super::elimination::Elimination;
use super::model::{Model, Solution};
use super::newton::{Accuracy, System, total};
use super::objective::Objective;
use super::orthant::Aim;
use super::preconditioner::Preconditioner;
use super::roles::{Roles, Woken};
use super::scan::{self, Findings, Scan, Violations};
use crate::convex::hull_search::HullSearch;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, mean};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// Per unit of the mean weight, since the multipliers grow with the weights.
const FIRST_PRODUCT: f64 = 0.01;
/// How many quotas of its worst violated points each plane gains in an iteration.
const VIOLATED: usize = 2;
/// A second scan, this share of the last direction further on, finds a few points before they are
/// violated. Those enter without a residual, which saves iterations.
const LOOK_AHEAD: f64 = 0.5;
/// It goes at most this share of the way to where the products vanish. Beyond that, every pair in a
/// facet would seem violated.
const FORESIGHT: f64 = 0.7;
const FORESEEN: usize = 1;
/// Rows may be dropped for this many iterations, until the products have fallen to this share.
const EARLY_ROUNDS: usize = 20;
const EARLY_SHARE: f64 = 0.01;
/// Each block sums into a vector of its own, so more of them would cost more than they spread.
const MOST_BLOCKS: usize = 8;

pub struct Iterate<'a> {
    model: &'a Model,
    watch: &'a Watch<'a>,
    search: HullSearch,
    parts: Vec<(Block, Elimination)>,
    objective: Objective<'a>,
    values: Vec<f64>,
    dual_residual: Vec<f64>,
    step: Vec<f64>,
    trial: Vec<f64>,
    preconditioner: Preconditioner,
    roles: Roles,
    first_product: f64,
    /// How often the working set has grown.
    rounds: usize,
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
        let product = FIRST_PRODUCT
            * mean(model.observations.weights.iter().take(model.fitted_rows()).copied());
        let (mut parts, points) = (Vec::new(), scan::first_points(model, &search, watch)?);
        for run in parallel::pieces(planes, planes.div_ceil(MOST_BLOCKS).max(100)) {
            let mut block = Block::new(model, run, product);
            scan::begin(model, &mut block, &points, product);
            parts.push((block, Elimination::default()));
        }
        Ok(Self {
            model,
            watch,
            search,
            parts,
            objective: Objective::new(model, product),
            values: model.start.clone(),
            dual_residual: Vec::new(),
            step: vec![0.0; model.values()],
            trial: vec![0.0; model.values()],
            preconditioner: Preconditioner::new(),
            roles: Roles::new(planes),
            first_product: product,
            rounds: 0,
        })
    }

    /// The sum of all products of slack and multiplier, and their mean.
    pub fn products(&self) -> (f64, f64) {
        let blocks = self.parts.iter().map(|(block, _)| block.products(self.model));
        let (sum, count) = blocks.fold(self.objective.products(), |a, b| (a.0 + b.0, a.1 + b.1));
        (sum, sum / count.max(1) as f64)
    }

    pub fn products_after(&self, length: f64) -> f64 {
        let blocks = parallel::map(&self.parts, |(block, elimination)| {
            elimination.products_after(block, length)
        });
        self.objective.parts.products_after(&self.objective.step, length)
            + blocks.iter().sum::<f64>()
    }

    /// How many pairs the working set has.
    pub fn pairs(&self) -> usize {
        let rows: usize = self.parts.iter().map(|(block, _)| block.supports.len()).sum();
        rows - self.model.planes() * self.model.fixed_rows()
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
        last: Findings,
        horizon: f64,
    ) -> Result<Findings> {
        let (model, margin, product) = (self.model, 0.9 * goal, self.products().1);
        self.rounds += 1;
        let is_chain = model.is_chain();
        if is_chain {
            // Its first pairs imply the rest, so only their rounding can call for more.
            let violation = self.measure().violation;
            if violation > goal {
                return Ok(Findings { violation, total: 0.0, ..last });
            }
        }
        let has_roles = model.has_common_planes() && !is_chain && self.rounds > 1;
        let is_early = has_roles && product > EARLY_SHARE * self.first_product;
        let mut fresh = vec![Vec::new(); model.planes()];
        if has_roles {
            let mut gradient = vec![0.0; model.values()];
            self.objective.measure(&self.values, &mut gradient);
            let leanings = self.objective.leanings(&gradient);
            let blocks: Vec<&Block> = self.parts.iter().map(|part| &part.0).collect();
            for woken in self.roles.update(model, &blocks, &leanings, product, is_early) {
                fresh[woken.plane] = self.wake(&woken, product);
            }
        }

        let blocks = self.parts.iter().map(|part| &part.0);
        let loads: Vec<f64> = blocks
            .flat_map(|block| (0..block.planes.len()).map(|j| block.load(model, j)))
            .collect();
        let is_awake: Vec<bool> = self.roles.is_resting.iter().map(|rests| !rests).collect();
        let (is_calm, mut shares) = (last.share_of_planes < 0.5 && !is_chain, last.shares);
        let (quotas, reach) = (VIOLATED + FORESEEN, LOOK_AHEAD.min(FORESIGHT * horizon));
        let ahead = self.scan(reach, margin, quotas, shares, |j| is_calm && is_awake[j])?;
        // A plane that is clear further on is nearly always clear now.
        let is_suspect = |j: usize| !is_calm && is_awake[j] || !ahead[j].is_empty();
        let mut found = self.scan(0.0, margin, VIOLATED, shares, is_suspect)?;
        if (is_calm || shares > 1)
            && Findings::new(&found, &loads, &self.roles, shares).violation <= goal
        {
            shares = 1;
            found = self.scan(0.0, margin, VIOLATED, shares, |j| is_awake[j])?;
        }

        let may_prune = is_early && self.rounds <= EARLY_ROUNDS;
        parallel::map(&mut self.parts, |(block, _)| {
            let points = |plane: usize| {
                let now = found[plane].iter().map(|item| item.1);
                let soon = ahead[plane].iter().map(|item| item.1);
                let soon = soon.filter(|point| !now.clone().any(|other| other == *point));
                let soon = soon.take(FORESEEN * scan::quota(model, block, plane));
                let mut points: Vec<usize> = now.clone().chain(soon).collect();
                points.extend(&fresh[plane]);
                points.sort_unstable();
                points.dedup();
                points
            };
            let points: Vec<Vec<usize>> = block.planes.clone().map(points).collect();
            scan::prune(model, block, &self.roles, may_prune);
            scan::admit(model, block, &points, &self.values, product);
        });
        self.watch.reserve(model.memory(self.pairs() + model.planes() * model.fixed_rows()))?;
        Ok(Findings::new(&found, &loads, &self.roles, shares))
    }

    /// Gives a woken plane the slope of its guide, and returns the points for its first pairs.
    fn wake(&mut self, &Woken { plane, guide }: &Woken, product: f64) -> Vec<usize> {
        let (model, size) = (self.model, self.parts[0].0.planes.len());
        let block = &self.parts[guide / size].0;
        let slope = block.slopes.at(guide % size).to_vec();
        let mut points = scan::neighbours(model, &self.search, plane);
        points.extend(block.binding(model, guide % size).map(|r| block.supports[r] as usize));
        let ((block, elimination), local) = (&mut self.parts[plane / size], plane % size);
        let present = &block.supports[block.pairs_of(model, local)];
        points.retain(|&point| point != plane && !present.contains(&(point as u32)));
        block.slopes.at_mut(local).copy_from_slice(&slope);
        elimination.step.slopes[local * slope.len()..][..slope.len()].fill(0.0);
        for (r, &(k, _)) in block.rows_of(local).zip(&model.signs) {
            block.rows.slack[r] = scan::entering_slack(slope[k], product, block.units[local], 0.0);
            block.rows.multiplier[r] = product / block.rows.slack[r];
        }
        points
    }

    /// What each chosen plane violates, `reach` along the last direction.
    fn scan(
        &mut self,
        reach: f64,
        margin: f64,
        quotas: usize,
        shares: usize,
        is_chosen: impl Fn(usize) -> bool + Sync,
    ) -> Result<Vec<Violations>> {
        let (model, dim) = (self.model, self.model.dim());
        if !(0..model.planes()).any(&is_chosen) {
            return Ok(vec![Violations::new(); model.planes()]);
        }
        let mut values = self.values.clone();
        add_scaled(&mut values, reach, &self.step);
        self.search.set_heights(&model.support_heights(&values), &self.roles.lifts);
        let (search, turn) = (&self.search, self.rounds);
        let scan = Scan { model, search, values: &values, margin, quotas, shares, turn };
        let found = parallel::map(&self.parts, |(block, elimination)| {
            let slopes = Points::from_fn(block.planes.len(), dim, |j, k| {
                block.slopes.at(j)[k] + reach * elimination.step.slopes[j * dim + k]
            });
            scan.violations(block, &slopes, &is_chosen, self.watch)
        });
        Ok(found.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// Computes all residuals.
    pub fn measure(&mut self) -> Measures {
        let (model, products) = (self.model, self.products().0);
        let (standings, mut gradients): (Vec<_>, Vec<_>) =
            parallel::map(&mut self.parts, |(block, _)| {
                let mut gradient = vec![0.0; model.values()];
                (block.measure(model, &self.values, &mut gradient), gradient)
            })
            .into_iter()
            .unzip();
        let loss = self.objective.measure(&self.values, &mut gradients[0]);
        self.dual_residual = total(model, gradients);
        let squared = self.objective.squared_size(&self.dual_residual)
            + loss.squared_dual_residual
            + standings.iter().map(|block| block.squared_dual_residual).sum::<f64>();
        let primal_gap =
            products + loss.slippage + standings.iter().map(|block| block.slippage).sum::<f64>();
        Measures {
            objective: loss.objective + standings.iter().map(|block| block.penalty).sum::<f64>(),
            violation: standings.iter().map(|block| block.violation).fold(loss.violation, f64::max),
            gap: primal_gap + standings.iter().map(|block| block.slope_slippage).sum::<f64>(),
            primal_gap,
            dual_residual: (squared / (1.0 + loss.squared_pull)).sqrt(),
            squared_dual_residual: squared.max(1e-12 * (1.0 + loss.squared_pull)),
        }
    }

    pub fn has_costly_factor(&self) -> bool {
        self.preconditioner.is_thinned()
    }

    pub fn factor(&mut self, keeps_preconditioner: bool) -> Result<()> {
        let product = self.products().1;
        parallel::map(&mut self.parts, |(block, elimination)| {
            elimination.factor(self.model, block, product, self.watch)
        })
        .into_iter()
        .collect::<Result<()>>()?;
        self.step.fill(0.0);
        if keeps_preconditioner {
            return Ok(());
        }
        let Self { model, parts, objective, values, watch, .. } = self;
        self.preconditioner.update(model, parts, objective, values, product, watch)
    }

    /// Solves for a trial direction, starting from the last one. Returns the longest length, up to 1,
    /// at which the rows that leave the orthant number at most `daring · planes^¾`.
    pub fn try_direction(&mut self, aim: Aim, accuracy: Accuracy, daring: f64) -> Result<f64> {
        let model = self.model;
        parallel::map(&mut self.parts, |(block, elimination)| {
            elimination.take_aim(model, block, aim)
        });
        self.objective.take_aim(aim);
        self.refine_direction(accuracy, daring)
    }

    /// As `try_direction`, for the last aim.
    pub fn refine_direction(&mut self, accuracy: Accuracy, daring: f64) -> Result<f64> {
        let model = self.model;
        self.trial.copy_from_slice(&self.step);
        let system = System {
            model,
            parts: &self.parts,
            objective: &self.objective,
            preconditioner: &self.preconditioner,
        };
        system.solve(&self.dual_residual, &mut self.trial, accuracy, self.watch)?;
        let (mut exits, mut length) = (Vec::new(), 1.0_f64);
        self.objective.complete(&self.trial, &mut exits);
        for (longest, more) in parallel::map(&mut self.parts, |(block, elimination)| {
            elimination.complete(model, block, &self.trial)
        }) {
            length = length.min(longest);
            exits.extend(more);
        }
        let spared = (daring * (model.planes() as f64).powf(0.75)) as usize;
        if exits.len() > spared {
            length = length.min(*exits.select_nth_unstable_by(spared, f64::total_cmp).1);
        }
        Ok(length)
    }

    pub fn accept_direction(&mut self) {
        std::mem::swap(&mut self.step, &mut self.trial);
        self.objective.accept_trial();
        self.parts.iter_mut().for_each(|(block, elimination)| elimination.accept_trial(block));
    }

    /// Takes the accepted direction, and holds every product at `floor` or above. Returns how far
    /// that took the logarithms.
    pub fn advance(&mut self, length: f64, floor: f64) -> f64 {
        self.objective.advance(length, floor);
        parallel::map(&mut self.parts, |(block, elimination)| {
            elimination.advance(block, length, floor)
        });
        self.objective.move_values(&mut self.values, &self.step, length)
    }

    pub fn snapshot(&self) -> (Solution, Roles) {
        let model = self.model;
        let pairs = parallel::map(&self.parts, |(block, _)| {
            let pair =
                |r: usize| (model.point_of(block.supports[r] as usize), block.rows.multiplier[r]);
            let binding = |local: usize| block.binding(model, local).map(pair).collect();
            (0..block.planes.len()).map(binding).collect::<Vec<_>>()
        });
        let slopes = self.parts.iter().flat_map(|(block, _)| {
            (0..block.planes.len()).flat_map(|local| block.slopes.at(local))
        });
        let slopes = Points::from_flat(model.planes(), model.dim(), slopes.copied().collect());
        let pairs = pairs.into_iter().flatten().collect();
        (Solution { values: self.values.clone(), slopes, pairs }, self.roles.clone())
    }
}
