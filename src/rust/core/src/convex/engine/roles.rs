//! Which points need a plane, and which hold the planes down.
//!
//! A point that its loss pushes down needs no plane of its own, since the planes that hold it up
//! pass through it: its plane *rests*. A point that its loss pushes up need not hold other planes
//! down, since whatever holds its own plane down does that too: the scan sees it *lifted*. So once
//! the residuals' signs are clear, three quarters of the pairs can be left out. The run ends by
//! moving these values onto the highest plane, which changes them little and lowers the loss.

use super::Solution;
use super::block::Block;
use super::model::Model;
use super::objective::Leaning;
use crate::convex::locate::highest_planes;
use crate::numeric::vector::dot;
use crate::{Result, Watch};

/// A sign is clear when the pull times the room is this many times the mean product.
const CLEAR: f64 = 4.0;
/// A plane rests only when its sign is this many times clearer still, so that it seldom wakes.
const RESTFUL: f64 = 4.0;

#[derive(Clone)]
pub struct Roles {
    pub is_resting: Vec<bool>,
    /// How far the other planes may pass above each point.
    pub lifts: Vec<f64>,
}

/// A plane that is needed again, and the plane nearest under its point.
pub struct Woken {
    pub plane: usize,
    pub guide: usize,
}

impl Roles {
    pub fn new(planes: usize) -> Self {
        Self { is_resting: vec![false; planes], lifts: vec![0.0; planes] }
    }

    /// Resting drops rows, which only an early iterate can bear.
    pub fn update(
        &mut self,
        model: &Model,
        blocks: &[&Block],
        leanings: &[Leaning],
        product: f64,
        is_early: bool,
    ) -> Vec<Woken> {
        let clarity =
            |point: usize| leanings[point].pull * leanings[point].room / (CLEAR * product);
        for (point, leaning) in leanings.iter().enumerate() {
            self.lifts[point] = if clarity(point) > 1.0 { leaning.room } else { 0.0 };
        }
        let planes = blocks.iter().flat_map(|&block| {
            block
                .planes
                .clone()
                .enumerate()
                .map(move |(local, plane)| (plane, block, block.pairs_of(model, local)))
        });
        if is_early {
            // Where a whole region leans down, its planes pass the load along, and must go on doing so.
            let mut is_held: Vec<bool> = (0..model.planes()).map(|k| clarity(k) > -1.0).collect();
            for (_, block, pairs) in planes.clone().filter(|plane| self.lifts[plane.0] > 0.0) {
                block.supports[pairs].iter().for_each(|&point| is_held[point as usize] = true);
            }
            for (plane, block, pairs) in planes.clone().filter(|plane| clarity(plane.0) < -RESTFUL)
            {
                let is_spare = block.supports[pairs].iter().all(|&point| is_held[point as usize]);
                self.is_resting[plane] |= is_held[plane] && is_spare;
            }
        }
        let mut nearest: Vec<_> = (0..model.planes()).map(|point| (point, f64::INFINITY)).collect();
        for (plane, block, pairs) in planes.filter(|plane| !self.is_resting[plane.0]) {
            for (&point, &slack) in
                block.supports[pairs.clone()].iter().zip(&block.rows.slack[pairs])
            {
                if slack < nearest[point as usize].1 {
                    nearest[point as usize] = (plane, slack);
                }
            }
        }
        let mut woken = Vec::new();
        for (plane, (guide, distance)) in nearest.into_iter().enumerate() {
            let is_adrift = !is_early && distance > leanings[plane].room;
            if self.is_resting[plane] && (clarity(plane) > -1.0 || is_adrift) {
                self.is_resting[plane] = false;
                woken.push(Woken { plane, guide });
            }
        }
        woken
    }

    /// Gives each resting or lifted point the slope of the highest plane there, and returns the
    /// values with those points moved onto it.
    pub fn settle(
        &self,
        model: &Model,
        solution: &mut Solution,
        watch: &Watch,
    ) -> Result<Vec<f64>> {
        let (points, mut values) = (&model.points, solution.values.clone());
        let awake: Vec<usize> = (0..model.planes()).filter(|&j| !self.is_resting[j]).collect();
        let is_loose = |&point: &usize| self.is_resting[point] || self.lifts[point] > 0.0;
        let loose: Vec<usize> = (0..model.planes()).filter(is_loose).collect();
        if awake.is_empty() {
            return Ok(values);
        }
        let slopes = solution.slopes.clone();
        let offsets: Vec<f64> =
            (0..model.planes()).map(|j| values[j] - dot(slopes.at(j), points.at(j))).collect();
        let highest =
            highest_planes(&offsets, &slopes, &points.select(&loose), &awake, 0.0, watch)?;
        for (point, plane) in loose.into_iter().zip(highest).filter(|pair| pair.0 != pair.1) {
            values[point] = offsets[plane] + dot(slopes.at(plane), points.at(point));
            solution.slopes.at_mut(point).copy_from_slice(slopes.at(plane));
            if self.is_resting[point] {
                let others = solution.pairs[plane].iter().filter(|pair| pair.0 != point);
                solution.pairs[point] = others.copied().chain([(plane, 0.0)]).collect();
            }
        }
        Ok(values)
    }
}
