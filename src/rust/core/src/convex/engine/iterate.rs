//! The state of the interior-point method, and the operations that one iteration is made of.

use super::block::Block;
use super::elimination::Elimination;
use super::model::Model;
use super::newton::{System, total};
use super::objective::Objective;
use super::orthant::Aim;
use super::preconditioner::Preconditioner;
use super::scan;
use crate::convex::hull_search::HullSearch;
use crate::vector::{add_scaled, dot};
use crate::{Result, Watch, parallel};

const FIRST_MULTIPLIER: f64 = 0.01;
/// Each block sums into a vector of its own, so more of them would cost more than they spread.
const MOST_BLOCKS: usize = 8;

pub struct Iterate<'a> {
    model: &'a Model,
    watch: &'a Watch<'a>,
    search: HullSearch,
    pub parts: Vec<(Block, Elimination)>,
    objective: Objective<'a>,
    pub values: Vec<f64>,
    dual_residual: Vec<f64>,
    step: Vec<f64>,
    trial: Vec<f64>,
    pub preconditioner: Preconditioner,
    pub cg: usize,
    pub daring: f64,
}

/// How far an iterate is from the optimum of the working set.
#[derive(Debug, Clone, Copy)]
pub struct Measures {
    pub objective: f64,
    pub violation: f64,
    pub gap: f64,
    pub dual_residual: f64,
}

/// What a scan of all pairs found outside the working set.
#[derive(Debug, Clone, Copy)]
pub struct Findings {
    pub violation: f64,
    pub share_of_planes: f64,
}

/// The bytes that the engine needs with this many rows in its working set.
pub fn memory(model: &Model, rows: usize) -> f64 {
    let dim = model.dim();
    (rows * (150 + 12 * dim.next_multiple_of(4))) as f64 + (model.planes() * (400 + 24 * dim * dim)) as f64
}

impl<'a> Iterate<'a> {
    pub fn new(model: &'a Model, watch: &'a Watch) -> Result<Self> {
        let planes = model.planes();
        watch.reserve(memory(model, planes * planes.min(30 + 2 * model.dim())))?;
        let search = HullSearch::new(model.points.clone(), &model.support_heights(&model.start));
        let mut parts = Vec::new();
        let first = crate::tune!("L0", FIRST_MULTIPLIER);
        for run in parallel::pieces(planes, planes.div_ceil(MOST_BLOCKS).max(100)) {
            let mut block = Block::new(model, run, first);
            let mut rows = scan::first_rows(model, &search, &block, first, watch)?;
            block.revise(model, &mut rows, &[]);
            parts.push((block, Elimination::default()));
        }
        Ok(Self {
            model,
            watch,
            search,
            parts,
            objective: Objective::new(&model.observations, &model.start, first),
            values: model.start.clone(),
            dual_residual: Vec::new(),
            step: vec![0.0; model.values()],
            trial: vec![0.0; model.values()],
            preconditioner: Preconditioner::new(),
            cg: 0, daring: crate::tune!("Q", 0.05),
        })
    }

    /// The sum of all products of slack and multiplier, and their mean.
    pub fn products(&self) -> (f64, f64) {
        let parts = &self.objective.parts;
        let blocks = self.parts.iter().map(|(block, _)| block.products(self.model));
        let (sum, count) = blocks.fold((parts.products(), parts.slack.len()), |a, b| (a.0 + b.0, a.1 + b.1));
        (sum, sum / count.max(1) as f64)
    }

    pub fn products_after(&self, length: f64) -> f64 {
        let blocks = parallel::map(&self.parts, |(block, elimination)| elimination.products_after(block, length));
        self.objective.parts.products_after(&self.objective.step, length) + blocks.iter().sum::<f64>()
    }

    /// Scans all pairs, adds those violated by more than `margin`, and drops the stale ones.
    pub fn revise_working_set(&mut self, margin: f64, may_drop: bool) -> Result<Findings> {
        let (model, product) = (self.model, self.products().1);
        self.search.set_heights(&model.support_heights(&self.values));
        let found = parallel::map(&mut self.parts, |(block, elimination)| {
            let found = scan::violations(model, &self.search, block, &self.values, margin, self.watch)?;
            let mut rows: Vec<_> = found.iter().map(|found| scan::new_rows(model, found, product)).collect();
            block.revise(model, &mut rows, if may_drop { &elimination.stale } else { &[] });
            Ok(found.iter().filter_map(|found| found.items.first()).map(|worst| -worst.0).collect())
        });
        let worst = found.into_iter().collect::<Result<Vec<Vec<f64>>>>()?.concat();
        self.watch.reserve(memory(model, self.parts.iter().map(|(block, _)| block.supports.len()).sum()))?;
        let violation = worst.iter().copied().fold(0.0, f64::max);
        Ok(Findings { violation, share_of_planes: worst.len() as f64 / model.planes() as f64 })
    }

    /// Computes all residuals.
    pub fn measure(&mut self) -> Measures {
        let (model, (products, mean_product)) = (self.model, self.products());
        let (standings, mut gradients): (Vec<_>, Vec<_>) = parallel::map(&mut self.parts, |(block, _)| {
            let mut gradient = vec![0.0; model.values()];
            (block.measure(model, &self.values, mean_product, &mut gradient), gradient)
        })
        .into_iter()
        .unzip();
        let loss = self.objective.measure(&self.values, &mut gradients[0]);
        self.dual_residual = total(model, gradients);
        let squared = dot(&self.dual_residual, &self.dual_residual)
            + loss.squared_dual_residual
            + standings.iter().map(|block| block.squared_dual_residual).sum::<f64>();
        Measures {
            objective: loss.objective + standings.iter().map(|block| block.penalty).sum::<f64>(),
            violation: standings.iter().map(|block| block.violation).fold(0.0, f64::max),
            gap: products + loss.slippage + standings.iter().map(|block| block.slippage).sum::<f64>(),
            dual_residual: (squared / (1.0 + loss.squared_pull)).sqrt(),
        }
    }

    pub fn factor(&mut self) -> Result<()> {
        crate::timed!("qr", parallel::map(&mut self.parts, |(block, elimination)| elimination.factor(self.model, block)));
        self.step.fill(0.0);
        self.preconditioner.update(self.model, &self.parts, &self.objective, self.watch)
    }

    /// Solves for a trial direction, starting from the last one, and returns its longest length up
    /// to `limit`. `allowance` bounds the solve's error in units of the objective.
    pub fn try_direction(&mut self, aim: Aim, allowance: f64, limit: f64) -> Result<f64> {
        let model = self.model;
        crate::timed!("aim", parallel::map(&mut self.parts, |(block, elimination)| elimination.take_aim(model, block, aim)));
        self.objective.take_aim(aim);
        self.trial.copy_from_slice(&self.step);
        let system = System { model, parts: &self.parts, objective: &self.objective, preconditioner: &self.preconditioner.factor };
        self.cg += system.solve(&self.dual_residual, &mut self.trial, allowance, self.watch)?;
        let mut exits = Vec::new();
        let mut limit = self.objective.complete(&self.trial, &mut exits, limit);
        let lengths = crate::timed!("complete", parallel::map(&mut self.parts, |(block, elimination)| elimination.complete(model, block, &self.trial, limit)));
        for (length, more) in lengths {
            limit = limit.min(length);
            exits.extend(more);
        }
        let spared = (self.daring * model.planes() as f64) as usize;
        if exits.len() > spared {
            let first = exits.iter().copied().fold(1.0, f64::min);
            limit = limit.min(*exits.select_nth_unstable_by(spared, f64::total_cmp).1).min(first * crate::tune!("KAP", 1e9));
        }
        Ok(limit.min(1.0))
    }

    pub fn accept_direction(&mut self) {
        std::mem::swap(&mut self.step, &mut self.trial);
        self.objective.accept_trial();
        self.parts.iter_mut().for_each(|(block, elimination)| elimination.accept_trial(block));
    }

    pub fn advance(&mut self, length: f64, floor: f64) {
        add_scaled(&mut self.values, length, &self.step);
        self.objective.advance(length, floor);
        parallel::map(&mut self.parts, |(block, elimination)| elimination.advance(block, length, floor));
    }
}
