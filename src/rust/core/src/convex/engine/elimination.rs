//! Eliminates each plane's slope from the Newton system.
//!
//! With `D = multiplier / slack`, a plane's slope solves a small least-squares problem in the rows
//! `√D (x_j − x_i)`. Its thin QR is used, not its Gram matrix, because `D` spans some 20 orders of
//! magnitude. With `U = √D Q`, a change `e` in the rows' slacks then changes their multipliers by
//! `(D − U U') e`.
//!
//! The origin's row enters as a pair's would. Where it has the opposite sense, its right-hand side
//! is negated on the way in, and its multiplier's step on the way out.

use super::block::Block;
use super::model::Model;
use super::orthant::{Aim, Pairs, least_compliance};
use crate::convex::Sense;
use crate::numeric::vector::{
    add_scaled, dot, norm, scale, solve_lower, solve_lower_transposed, vectorised,
};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// Four columns of one row of `U`: one SIMD register.
pub type Quad = [f64; 4];

/// Keeps a slope's step finite in directions that no row sees.
const LEAST_RIDGE: f64 = 1e-22;
/// A plane costs about the cube of its unknowns.
const WORK_BETWEEN_CHECKS: usize = 1 << 20;
/// A plane goes at most this many times as far as its own rows allow, whatever the others do.
const OVERSHOOT: f64 = 8.0;
/// The same for the length that weighs its second-order terms, which would otherwise fling a plane
/// that the predictor moved far.
const TRUST: f64 = 4.0;

/// The Newton system of one block, and the steps that it yields.
#[derive(Default)]
pub struct Elimination {
    /// `D` for each row.
    pub stiffness: Vec<f64>,
    /// Each plane's `U`, as one panel of all its rows for every four columns.
    basis: Vec<Quad>,
    /// Each plane's `R'`.
    triangles: Vec<f64>,
    /// The part of each plane's `Q` that belongs to its ball, by columns.
    ball_basis: Vec<f64>,
    /// The mean product of slack and multiplier: the present one, and then the one aimed at.
    product: f64,
    change: Vec<f64>,
    /// The right-hand side of each row, of each ball's rows, and of each slope.
    side: Vec<f64>,
    ball_side: Vec<f64>,
    slope_side: Vec<f64>,
    pub step: Step,
    trial: Step,
}

#[derive(Default)]
pub struct Step {
    pub rows: Pairs,
    pub slopes: Vec<f64>,
}

impl Elimination {
    pub fn factor(
        &mut self,
        model: &Model,
        block: &mut Block,
        product: f64,
        watch: &Watch,
    ) -> Result<()> {
        watch.check()?;
        self.product = product;
        let (count, dim, planes) = (block.supports.len(), model.dim(), block.planes.len());
        let ball_rows = if model.ball.is_some() { dim + 1 } else { 0 };
        self.stiffness.resize(count, 0.0);
        self.basis.clear();
        self.basis.resize(count * dim.div_ceil(4), [0.0; 4]);
        self.triangles.resize(planes * dim * dim, 0.0);
        self.ball_basis.resize(planes * ball_rows * dim, 0.0);
        self.change.resize(count, 0.0);
        self.side.resize(count, 0.0);
        self.ball_side.resize(planes * ball_rows, 0.0);
        self.slope_side.resize(planes * dim, 0.0);
        for step in [&mut self.step, &mut self.trial] {
            step.rows.resize(count);
            step.slopes.resize(planes * dim, 0.0);
        }
        block.balls.iter_mut().for_each(|ball| ball.update_scaling());
        let (mut columns, mut roots) = (Vec::new(), Vec::new());
        for run in parallel::pieces(planes, WORK_BETWEEN_CHECKS / (1 + dim).pow(3)) {
            watch.check()?;
            vectorised(
                #[inline(always)]
                || {
                    for local in run {
                        self.factor_plane(model, block, local, &mut columns, &mut roots);
                    }
                },
            );
        }
        Ok(())
    }

    #[inline(always)]
    fn factor_plane(
        &mut self,
        model: &Model,
        block: &Block,
        local: usize,
        columns: &mut Vec<f64>,
        roots: &mut Vec<f64>,
    ) {
        let (plane, rows, dim) = (block.planes.start + local, block.rows_of(local), model.dim());
        let (count, own, fixed) = (rows.len(), model.points.at(plane), model.fixed_rows());
        let ball_rows = if model.ball.is_some() { dim + 1 } else { 0 };
        let height = (count + ball_rows + dim).next_multiple_of(4);
        let area = block.units[local].powi(2);
        columns.clear();
        columns.resize(height * dim, 0.0);
        roots.clear();
        for (i, r) in rows.clone().enumerate() {
            let (support, slack) = (block.supports[r] as usize, block.rows.slack[r]);
            let is_pair = i >= fixed;
            let softness = if is_pair { model.softness(plane, support) } else { 0.0 };
            let compliance = if slack > 0.0 { slack / block.rows.multiplier[r] } else { 0.0 };
            let least = least_compliance(block.rows.multiplier[r] * block.units[local]) * area;
            self.stiffness[r] = 1.0 / (compliance + softness + least);
            let root = self.stiffness[r].sqrt();
            roots.push(root);
            if is_pair {
                let point = model.points.at(model.point_of(support));
                (0..dim).for_each(|k| columns[k * height + i] = root * (own[k] - point[k]));
            } else if let Some(&(k, sign)) = model.signs.get(i) {
                columns[k * height + i] = root * sign;
            } else if let Some(row) = model.slope_rows.get(i - model.signs.len()) {
                let root = root * row.sense.sign();
                (0..dim).for_each(|k| columns[k * height + i] = root * row.normal[k]);
            } else if let Some(origin) = &model.origin {
                (0..dim).for_each(|k| columns[k * height + i] = root * (own[k] - origin.point[k]));
            }
        }
        let ridge = block.ridge[local] * self.product + LEAST_RIDGE / area;
        let triangle = &mut self.triangles[local * dim * dim..][..dim * dim];
        triangle.fill(0.0);
        for k in 0..dim {
            let (done, rest) = columns.split_at_mut(k * height);
            let column = &mut rest[..height];
            if let Some(radii) = &model.ball {
                block.balls[local].column(radii, k, &mut column[count..][..ball_rows]);
            }
            column[count + ball_rows + k] = (ridge + model.slope_cost(plane, k).1).sqrt();
            // Gram-Schmidt, repeated while a pass cancels most of the column.
            let mut length = norm(column);
            for _ in 0..if k == 0 { 0 } else { 3 } {
                for (j, earlier) in done.chunks_exact(height).enumerate() {
                    let share = dot(earlier, column);
                    triangle[k * dim + j] += share;
                    add_scaled(column, -share, earlier);
                }
                let before = std::mem::replace(&mut length, norm(column));
                if length > 0.3 * before {
                    break;
                }
            }
            triangle[k * dim + k] = length;
            scale(column, 1.0 / length);
            self.ball_basis[(local * dim + k) * ball_rows..][..ball_rows]
                .copy_from_slice(&column[count..][..ball_rows]);
            let panel = &mut self.basis[rows.start * dim.div_ceil(4) + k / 4 * count..][..count];
            for ((quad, entry), root) in panel.iter_mut().zip(&*column).zip(&*roots) {
                quad[k % 4] = entry * root;
            }
        }
    }

    /// A plane's `U`, panel by panel.
    #[inline(always)]
    pub fn panels(
        &self,
        block: &Block,
        local: usize,
        dim: usize,
    ) -> impl Iterator<Item = &[Quad]> + Clone {
        let (rows, panels) = (block.rows_of(local), dim.div_ceil(4));
        (0..panels)
            .map(move |panel| &self.basis[rows.start * panels + panel * rows.len()..][..rows.len()])
    }

    /// Builds the right-hand side for an aim.
    pub fn take_aim(&mut self, model: &Model, block: &mut Block, aim: Aim) {
        vectorised(
            #[inline(always)]
            || {
                for local in 0..block.planes.len() {
                    let (rows, mut aim) = (block.rows_of(local), aim);
                    if let Aim::Correct { weight, .. } = &mut aim {
                        *weight = TRUST
                            * block.rows.longest_step(
                                &self.step.rows,
                                rows.clone(),
                                *weight / TRUST,
                            );
                    }
                    block.rows.take_aim(aim, &self.step.rows, rows, &mut self.change);
                }
                let rows = block.rows.slack.iter().zip(&block.rows.multiplier).zip(&block.residual);
                for ((side, change), ((&slack, multiplier), residual)) in
                    self.side.iter_mut().zip(&self.change).zip(rows)
                {
                    *side = residual + if slack > 0.0 { change / multiplier } else { 0.0 };
                }
            },
        );
        turn_origin_rows(model, block, &mut self.side);
        let dim = model.dim();
        if let Aim::Correct { product, .. } = aim {
            self.product = product;
        }
        for local in 0..block.planes.len() {
            let side = &mut self.slope_side[local * dim..][..dim];
            side.fill(0.0);
            add_scaled(side, -1.0, block.slope_residual.at(local));
            add_scaled(side, -block.ridge[local] * self.product, block.slopes.at(local));
            solve_lower(&self.triangles[local * dim * dim..], side);
            if let Some(ball) = block.balls.get_mut(local) {
                let ball_side = &mut self.ball_side[local * (dim + 1)..][..dim + 1];
                ball.take_aim(aim, ball_side);
                for (k, side) in side.iter_mut().enumerate() {
                    *side += dot(&self.ball_basis[(local * dim + k) * (dim + 1)..], ball_side);
                }
            }
        }
    }

    /// How one plane answers a step in the values: the step in its multipliers, and `R` times the
    /// step in its slope. Unless `AIMED`, only the part that is linear in the step counts.
    #[inline(always)]
    fn respond<const AIMED: bool>(
        &self,
        block: &Block,
        local: usize,
        step: &[f64],
        multipliers: &mut [f64],
        slope: &mut [Quad],
    ) {
        let (rows, dim) = (block.rows_of(local), block.slopes.dim());
        let own = step[block.planes.start + local];
        for (shortfall, &support) in multipliers.iter_mut().zip(&block.supports[rows.clone()]) {
            *shortfall = own - step[support as usize];
        }
        slope.fill([0.0; 4]);
        if AIMED {
            add_scaled(multipliers, 1.0, &self.side[rows.clone()]);
            slope.as_flattened_mut()[..dim].copy_from_slice(&self.slope_side[local * dim..][..dim]);
        }
        for (panel, slope) in self.panels(block, local, dim).zip(slope.iter_mut()) {
            let mut sum = *slope;
            for (quad, &shortfall) in panel.iter().zip(&*multipliers) {
                add_scaled(&mut sum, shortfall, quad);
            }
            *slope = sum;
        }
        for (multiplier, stiffness) in multipliers.iter_mut().zip(&self.stiffness[rows]) {
            *multiplier *= stiffness;
        }
        for (panel, &slope) in self.panels(block, local, dim).zip(&*slope) {
            for (multiplier, quad) in multipliers.iter_mut().zip(panel) {
                *multiplier -= quad_dot(quad, &slope);
            }
        }
    }

    /// Adds to `force` what the multipliers' answer to `step` does to the values' negative gradient.
    pub fn add_force<const AIMED: bool>(&self, block: &Block, step: &[f64], force: &mut [f64]) {
        let mut slope = vec![[0.0; 4]; block.slopes.dim().div_ceil(4)];
        let mut multipliers = Vec::new();
        vectorised(
            #[inline(always)]
            || {
                for (local, plane) in block.planes.clone().enumerate() {
                    let supports = &block.supports[block.rows_of(local)];
                    // A resting plane has only rows on its slope.
                    if supports.last().is_none_or(|&support| support as usize == plane) {
                        continue;
                    }
                    if multipliers.len() < supports.len() {
                        multipliers.resize(supports.len(), 0.0);
                    }
                    let multipliers = &mut multipliers[..supports.len()];
                    if !AIMED && slope.len() == 1 {
                        self.add_narrow_force(block, local, step, multipliers, force);
                        continue;
                    }
                    self.respond::<AIMED>(block, local, step, multipliers, &mut slope);
                    let mut load = 0.0;
                    for (&support, &multiplier) in supports.iter().zip(&*multipliers) {
                        force[support as usize] += multiplier;
                        load += multiplier;
                    }
                    force[plane] -= load;
                }
            },
        );
    }

    /// One plane's linear force in up to four dimensions, where conjugate gradients spend most of
    /// their time. It makes two passes over the rows where the general case makes five.
    #[inline(always)]
    fn add_narrow_force(
        &self,
        block: &Block,
        local: usize,
        step: &[f64],
        shortfalls: &mut [f64],
        force: &mut [f64],
    ) {
        let (rows, plane) = (block.rows_of(local), block.planes.start + local);
        let entries = block.supports[rows.clone()].iter().zip(&self.basis[rows.clone()]);
        let (own, mut slope, mut load) = (step[plane], [0.0; 4], 0.0);
        for ((&support, quad), shortfall) in entries.clone().zip(&mut *shortfalls) {
            *shortfall = own - step[support as usize];
            add_scaled(&mut slope, *shortfall, quad);
        }
        let springs = shortfalls.iter().zip(&self.stiffness[rows]);
        for ((&support, quad), (shortfall, stiffness)) in entries.zip(springs) {
            let multiplier = stiffness * shortfall - quad_dot(quad, &slope);
            force[support as usize] += multiplier;
            load += multiplier;
        }
        force[plane] -= load;
    }

    /// Sets the trial step that goes with a step in the values. Returns the longest length that the
    /// balls allow, and the lengths at which rows leave the orthant.
    pub fn complete(&mut self, model: &Model, block: &mut Block, step: &[f64]) -> (f64, Vec<f64>) {
        let (dim, mut limit) = (model.dim(), 1.0);
        let mut trial = std::mem::take(&mut self.trial);
        let mut slope = vec![[0.0; 4]; dim.div_ceil(4)];
        vectorised(
            #[inline(always)]
            || {
                for local in 0..block.planes.len() {
                    let multipliers = &mut trial.rows.multiplier[block.rows_of(local)];
                    self.respond::<true>(block, local, step, multipliers, &mut slope);
                    let (rotated, slope_step) =
                        (&slope.as_flattened()[..dim], &mut trial.slopes[local * dim..][..dim]);
                    slope_step.copy_from_slice(rotated);
                    solve_lower_transposed(&self.triangles[local * dim * dim..], slope_step);
                    if let Some(radii) = &model.ball {
                        let mut scaled = self.ball_side[local * (dim + 1)..][..dim + 1].to_vec();
                        for (k, share) in rotated.iter().enumerate() {
                            add_scaled(
                                &mut scaled,
                                -share,
                                &self.ball_basis[(local * dim + k) * (dim + 1)..],
                            );
                        }
                        limit = block.balls[local].complete(radii, slope_step, &scaled, limit);
                    }
                }
                turn_origin_rows(model, block, &mut trial.rows.multiplier);
                let rows = block.rows.slack.iter().zip(&block.rows.multiplier).zip(&self.change);
                for ((ds, dm), ((&slack, multiplier), change)) in
                    trial.rows.slack.iter_mut().zip(&trial.rows.multiplier).zip(rows)
                {
                    *ds = if slack > 0.0 { (change - slack * dm) / multiplier } else { 0.0 };
                }
            },
        );
        self.trial = trial;
        let mut exits = Vec::new();
        block.rows.find_exits(&self.trial.rows, &mut exits);
        (limit, exits)
    }

    pub fn accept_trial(&mut self, block: &mut Block) {
        std::mem::swap(&mut self.step, &mut self.trial);
        for ball in &mut block.balls {
            std::mem::swap(&mut ball.step, &mut ball.trial);
        }
    }

    pub fn products_after(&self, block: &Block, length: f64) -> f64 {
        let balls: f64 = block.balls.iter().map(|ball| ball.products_after(length)).sum();
        block.rows.products_after(&self.step.rows, length) + balls
    }

    pub fn advance(&self, block: &mut Block, length: f64, floor: f64) {
        let dim = block.slopes.dim();
        for local in 0..block.planes.len() {
            let rows = block.rows_of(local);
            let own = OVERSHOOT
                * block.rows.longest_step(&self.step.rows, rows.clone(), length / OVERSHOOT);
            block.rows.advance(&self.step.rows, rows, own, floor);
            block.balls.get_mut(local).into_iter().for_each(|ball| ball.advance(own));
            add_scaled(block.slopes.at_mut(local), own, &self.step.slopes[local * dim..]);
        }
    }
}

/// Negates the entries of the origin's rows, if their sense is opposite to a pair's.
fn turn_origin_rows(model: &Model, block: &Block, entries: &mut [f64]) {
    if model.origin.as_ref().is_some_and(|origin| origin.sense == Sense::AtLeast) {
        for start in &block.starts[..block.planes.len()] {
            entries[start + model.rows_on_slope()] *= -1.0;
        }
    }
}

#[inline(always)]
pub fn quad_dot(a: &Quad, b: &Quad) -> f64 {
    (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])
}
