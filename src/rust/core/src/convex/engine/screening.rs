//! Constraint screening: which points need a plane, and which hold the planes down.
//!
//! A point that its loss pushes down needs no plane of its own, since the planes that hold it up
//! pass through it: its plane is *screened* out. A point that its loss pushes up need not hold other
//! planes down, since whatever holds its own plane down does that too: the scan gives it a *relief*.
//! So once the residuals' signs are clear, three quarters of the pairs can be left out. The run ends
//! by moving these values onto the highest plane, which changes them little and lowers the loss.

use super::Solution;
use super::block::Block;
use super::model::Model;
use super::objective::Descent;
use crate::convex::locate::highest_planes;
use crate::numeric::vector::dot;
use crate::runtime::parallel;
use crate::{Result, Watch};

#[derive(Clone)]
pub struct Screening {
    pub is_screened: Vec<bool>,
    /// How far the other planes may pass above each point.
    pub reliefs: Vec<f64>,
}

/// A plane that is needed again, and the plane nearest under its point.
pub struct Restored {
    pub plane: usize,
    pub guide: usize,
}

fn nearer(a: (f64, usize), b: (f64, usize)) -> (f64, usize) {
    if b.0 < a.0 { b } else { a }
}

impl Screening {
    pub fn new(planes: usize) -> Self {
        Self { is_screened: vec![false; planes], reliefs: vec![0.0; planes] }
    }

    /// Screening a plane drops rows, which only an early iterate can bear.
    pub fn update(
        &mut self,
        model: &Model,
        blocks: &[&Block],
        descents: &[Descent],
        mu: f64,
        is_early: bool,
    ) -> Vec<Restored> {
        let clarity = |point: usize| {
            descents[point].rate * descents[point].room / (model.tuning.clear_sign * mu)
        };
        for (point, descent) in descents.iter().enumerate() {
            self.reliefs[point] = if clarity(point) > 1.0 { descent.room } else { 0.0 };
        }
        let planes = blocks.iter().flat_map(|&block| {
            block
                .planes
                .clone()
                .enumerate()
                .map(move |(local, plane)| (plane, block, block.pairs_of(model, local)))
        });
        if is_early {
            // Where a whole region is pushed down, its planes hold each other up, and must stay.
            let mut is_held: Vec<bool> = (0..model.planes()).map(|k| clarity(k) > -1.0).collect();
            for (_, block, pairs) in planes.clone().filter(|plane| self.reliefs[plane.0] > 0.0) {
                block.supports[pairs].iter().for_each(|&point| is_held[point as usize] = true);
            }
            for (plane, block, pairs) in
                planes.clone().filter(|plane| clarity(plane.0) < -model.tuning.screening_margin)
            {
                let is_spare = block.supports[pairs].iter().all(|&point| is_held[point as usize]);
                self.is_screened[plane] |= is_held[plane] && is_spare;
            }
        }
        // For each point, the slack and the plane of each block's nearest pair.
        let nearest = parallel::map(blocks, |block| {
            let mut nearest = vec![(f64::INFINITY, 0); model.planes()];
            for (local, plane) in block.planes.clone().enumerate() {
                for r in block.pairs_of(model, local).filter(|_| !self.is_screened[plane]) {
                    let least = &mut nearest[block.supports[r] as usize];
                    *least = nearer(*least, (block.rows.slack[r], plane));
                }
            }
            nearest
        });
        let mut restored = Vec::new();
        for plane in 0..model.planes() {
            let (distance, guide) =
                nearest.iter().map(|block| block[plane]).fold((f64::INFINITY, plane), nearer);
            let is_adrift = !is_early && distance > descents[plane].room;
            if self.is_screened[plane] && (clarity(plane) > -1.0 || is_adrift) {
                self.is_screened[plane] = false;
                restored.push(Restored { plane, guide });
            }
        }
        restored
    }

    /// Gives each screened or relieved point the slope of the highest plane there, and returns the
    /// values with those points moved onto it.
    pub fn settle(
        &self,
        model: &Model,
        solution: &mut Solution,
        watch: &Watch,
    ) -> Result<Vec<f64>> {
        let (points, mut values) = (&model.points, solution.values.clone());
        let in_use: Vec<usize> = (0..model.planes()).filter(|&j| !self.is_screened[j]).collect();
        let is_loose = |&point: &usize| self.is_screened[point] || self.reliefs[point] > 0.0;
        let loose: Vec<usize> = (0..model.planes()).filter(is_loose).collect();
        if in_use.is_empty() {
            return Ok(values);
        }
        let slopes = solution.slopes.clone();
        let offsets: Vec<f64> =
            (0..model.planes()).map(|j| values[j] - dot(slopes.at(j), points.at(j))).collect();
        let highest =
            highest_planes(&offsets, &slopes, &points.select(&loose), &in_use, 0.0, watch)?;
        for (point, plane) in loose.into_iter().zip(highest).filter(|pair| pair.0 != pair.1) {
            values[point] = offsets[plane] + dot(slopes.at(plane), points.at(point));
            solution.slopes.at_mut(point).copy_from_slice(slopes.at(plane));
            if self.is_screened[point] {
                let others = solution.pairs[plane].iter().filter(|pair| pair.0 != point);
                solution.pairs[point] = others.copied().chain([(plane, 0.0)]).collect();
            }
        }
        Ok(values)
    }
}
