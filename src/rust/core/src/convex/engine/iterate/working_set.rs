//! How the working set grows after a step: by screening, scanning and repair.

use super::super::block::Block;
use super::super::repair::Repair;
use super::super::scan::{self, Scan, ScanSummary, Violations};
use super::super::screening::Restored;
use super::Iterate;
use crate::Result;
use crate::numeric::points::Points;
use crate::numeric::vector::add_scaled;
use crate::runtime::parallel;

impl Iterate<'_> {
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
    pub(super) fn scan(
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
}
