//! The state of the interior-point method, and the operations that one iteration is made of.

use super::Solution;
use super::block::Block;
use super::elimination::Elimination;
use super::model::Model;
use super::newton::{Accuracy, System, total};
use super::objective::Objective;
use super::orthant::{Aim, Pairs};
use super::preconditioner::Preconditioner;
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
const FORESEEN: usize = 1;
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
}

/// How far an iterate is from the optimum of the working set.
#[derive(Debug, Clone, Copy)]
pub struct Measures {
    pub objective: f64,
    pub violation: f64,
    pub gap: f64,
    pub dual_residual: f64,
    /// In absolute terms, and no less than rounding leaves.
    pub squared_dual_residual: f64,
}

impl<'a> Iterate<'a> {
    pub fn new(model: &'a Model, watch: &'a Watch) -> Result<Self> {
        let planes = model.planes();
        watch.reserve(model.memory(planes * planes.min(30 + 2 * model.dim())))?;
        let search = HullSearch::new(model.points.clone(), &model.support_heights(&model.start));
        let product = FIRST_PRODUCT
            * mean(model.observations.weights.iter().take(model.fitted_rows()).copied());
        let mut parts = Vec::new();
        for run in parallel::pieces(planes, planes.div_ceil(MOST_BLOCKS).max(100)) {
            let mut block = Block::new(model, run, product);
            let mut rows = scan::first_rows(model, &search, &block, product, watch)?;
            block.add_rows(model, &mut rows);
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

    /// Scans all pairs, and adds those that are violated, or soon will be. A violation of `goal` or
    /// less is exact; a greater one may fall short of the worst.
    pub fn grow_working_set(&mut self, goal: f64, last: Findings) -> Result<Findings> {
        let (model, margin) = (self.model, 0.1 * goal);
        let is_calm = last.share_of_planes < 0.5;
        let ahead = self.scan(LOOK_AHEAD, margin, VIOLATED + FORESEEN, |_| is_calm)?;
        // A plane that is clear further on is nearly always clear now.
        let is_suspect = |plane: usize| !is_calm || !ahead[plane].is_empty();
        let mut found = self.scan(0.0, margin, VIOLATED, is_suspect)?;
        if is_calm && Findings::new(&found).violation <= goal {
            found = self.scan(0.0, margin, VIOLATED, |_| true)?;
        }
        let (findings, product) = (Findings::new(&found), self.products().1);
        parallel::map(&mut self.parts, |(block, _)| {
            let points = |plane: usize| {
                let now = found[plane].iter().map(|item| item.1);
                let soon = ahead[plane].iter().map(|item| item.1);
                let soon = soon.filter(|point| !now.clone().any(|other| other == *point));
                now.clone().chain(soon.take(FORESEEN * scan::quota(model, block, plane))).collect()
            };
            let points: Vec<Vec<usize>> = block.planes.clone().map(points).collect();
            scan::admit(model, block, &points, &self.values, product);
        });
        let rows = self.parts.iter().map(|(block, _)| block.supports.len()).sum();
        self.watch.reserve(model.memory(rows))?;
        Ok(findings)
    }

    /// What each chosen plane violates, `reach` along the last direction.
    fn scan(
        &mut self,
        reach: f64,
        margin: f64,
        quotas: usize,
        is_chosen: impl Fn(usize) -> bool + Sync,
    ) -> Result<Vec<Violations>> {
        let (model, dim) = (self.model, self.model.dim());
        if !(0..model.planes()).any(&is_chosen) {
            return Ok(vec![Violations::new(); model.planes()]);
        }
        let mut values = self.values.clone();
        add_scaled(&mut values, reach, &self.step);
        self.search.set_heights(&model.support_heights(&values));
        let scan = Scan { model, search: &self.search, values: &values, margin, quotas };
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
        Measures {
            objective: loss.objective + standings.iter().map(|block| block.penalty).sum::<f64>(),
            violation: standings.iter().map(|block| block.violation).fold(loss.violation, f64::max),
            gap: products
                + loss.slippage
                + standings.iter().map(|block| block.slippage).sum::<f64>(),
            dual_residual: (squared / (1.0 + loss.squared_pull)).sqrt(),
            squared_dual_residual: squared.max(1e-12 * (1.0 + loss.squared_pull)),
        }
    }

    pub fn factor(&mut self) -> Result<()> {
        let product = self.products().1;
        parallel::map(&mut self.parts, |(block, elimination)| {
            elimination.factor(self.model, block, product)
        });
        self.step.fill(0.0);
        self.preconditioner.update(self.model, &self.parts, &self.objective, self.watch)
    }

    /// Solves for a trial direction, starting from the last one. Returns the longest length, up to 1,
    /// at which the rows that leave the orthant number at most `daring` for each plane.
    pub fn try_direction(&mut self, aim: Aim, accuracy: Accuracy, daring: f64) -> Result<f64> {
        let model = self.model;
        parallel::map(&mut self.parts, |(block, elimination)| {
            elimination.take_aim(model, block, aim)
        });
        self.objective.take_aim(aim);
        self.trial.copy_from_slice(&self.step);
        let system = System {
            model,
            parts: &self.parts,
            objective: &self.objective,
            preconditioner: &self.preconditioner,
        };
        system.solve(&self.dual_residual, &mut self.trial, accuracy, self.watch)?;
        let mut exits = Vec::new();
        let mut length = self.objective.complete(&self.trial, &mut exits);
        for (longest, more) in parallel::map(&mut self.parts, |(block, elimination)| {
            elimination.complete(model, block, &self.trial)
        }) {
            length = length.min(longest);
            exits.extend(more);
        }
        let spared = (daring * model.planes() as f64) as usize;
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

    /// Takes the accepted direction, and holds every product at `floor` or above.
    pub fn advance(&mut self, length: f64, floor: f64) {
        add_scaled(&mut self.values, length, &self.step);
        self.objective.advance(length, floor);
        parallel::map(&mut self.parts, |(block, elimination)| {
            elimination.advance(block, length, floor)
        });
    }

    pub fn snapshot(&self) -> Solution {
        let model = self.model;
        let (mut slopes, mut pairs) =
            (Vec::with_capacity(model.planes() * model.dim()), Vec::new());
        for (block, _) in &self.parts {
            for local in 0..block.planes.len() {
                slopes.extend(block.slopes.at(local));
                let Pairs { slack, multiplier } = &block.rows;
                let counts = |&r: &usize| model.penalty.is_some() || multiplier[r] > slack[r];
                let pair = |r: usize| (model.point_of(block.supports[r] as usize), multiplier[r]);
                pairs.push(block.pairs_of(model, local).filter(counts).map(pair).collect());
            }
        }
        Solution {
            values: self.values.clone(),
            slopes: Points::from_flat(model.planes(), model.dim(), slopes),
            pairs,
        }
    }
}
