//! Eliminates each plane's slope from the Newton system.
//!
//! With `D = multiplier / slack`, a plane's slope solves a small least-squares problem in the rows
//! `√D (x_j − x_i)`. Its thin QR is used, not its Gram matrix, because `D` spans some 20 orders of
//! magnitude. With `U = √D Q`, a change `e` in the rows' slacks then changes their multipliers by
//! `(D − U U') e`.
//!
//! The origin's row enters as a pair's would. Where it has the opposite sense, its right-hand side
//! is negated on the way in, and its multiplier's step on the way out.

use super::ball::Ball;
use super::block::Block;
use super::model::Model;
use super::orthant::{PrimalDual, Target, least_inverse_scaling};
use super::tuning::Tuning;
use crate::convex::Sense;
use crate::numeric::vector::{
    add_scaled, dot, norm, scale, solve_lower, solve_lower_transposed, vectorised,
};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// Four columns of one row of `U`: one SIMD register.
pub type Quad = [f64; 4];

/// A plane costs about the cube of its unknowns.
const WORK_BETWEEN_CHECKS: usize = 1 << 20;

/// The Newton system of one block, and the steps that it yields.
#[derive(Default)]
pub struct Elimination {
    /// `D` for each row.
    pub scaling: Vec<f64>,
    /// Each plane's `U`, as one strip of all its rows for every four columns.
    basis: Vec<Quad>,
    /// Each plane's `R'`.
    triangles: Vec<f64>,
    /// The part of each plane's `Q` that belongs to its ball, by columns.
    ball_basis: Vec<f64>,
    /// The present `μ`, and then the one aimed at.
    mu: f64,
    change: Vec<f64>,
    /// The right-hand side of each row, of each ball's rows, and of each slope.
    rhs: Vec<f64>,
    ball_rhs: Vec<f64>,
    slope_rhs: Vec<f64>,
    pub step: Step,
    trial: Step,
}

#[derive(Default)]
pub struct Step {
    pub rows: PrimalDual,
    pub slopes: Vec<f64>,
}

impl Elimination {
    pub fn factor(
        &mut self,
        model: &Model,
        block: &mut Block,
        mu: f64,
        watch: &Watch,
    ) -> Result<()> {
        watch.check()?;
        self.mu = mu;
        let (count, dim, planes) = (block.supports.len(), model.dim(), block.planes.len());
        let ball_rows = if model.ball.is_some() { dim + 1 } else { 0 };
        self.scaling.resize(count, 0.0);
        self.basis.clear();
        self.basis.resize(count * dim.div_ceil(4), [0.0; 4]);
        self.triangles.resize(planes * dim * dim, 0.0);
        self.ball_basis.resize(planes * ball_rows * dim, 0.0);
        self.change.resize(count, 0.0);
        self.rhs.resize(count, 0.0);
        self.ball_rhs.resize(planes * ball_rows, 0.0);
        self.slope_rhs.resize(planes * dim, 0.0);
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
            let inverse_scaling = if slack > 0.0 { slack / block.rows.multiplier[r] } else { 0.0 };
            let least =
                least_inverse_scaling(&model.tuning, block.rows.multiplier[r] * block.units[local])
                    * area;
            self.scaling[r] = 1.0 / (inverse_scaling + softness + least);
            let root = self.scaling[r].sqrt();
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
        let ridge = block.ridge[local] * self.mu + model.tuning.least_ridge / area;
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
            let strip = &mut self.basis[rows.start * dim.div_ceil(4) + k / 4 * count..][..count];
            for ((quad, entry), root) in strip.iter_mut().zip(&*column).zip(&*roots) {
                quad[k % 4] = entry * root;
            }
        }
    }

    /// A plane's `U`, strip by strip.
    #[inline(always)]
    pub fn strips(
        &self,
        block: &Block,
        local: usize,
        dim: usize,
    ) -> impl Iterator<Item = &[Quad]> + Clone {
        let (rows, strips) = (block.rows_of(local), dim.div_ceil(4));
        (0..strips)
            .map(move |strip| &self.basis[rows.start * strips + strip * rows.len()..][..rows.len()])
    }

    /// Builds the right-hand side for a target.
    pub fn set_target(&mut self, model: &Model, block: &mut Block, target: Target) {
        vectorised(
            #[inline(always)]
            || block.rows.set_target(&model.tuning, target, &self.step.rows, &mut self.change),
        );
        if let Target::Mehrotra { mu, .. } = target {
            self.mu = mu;
        }
        self.build_rhs(model, block, |_| target);
    }

    /// Builds the right-hand side that gives each row the complementarity that it has in `wanted`.
    pub fn keep_complementarity(&mut self, model: &Model, block: &mut Block, wanted: &PrimalDual) {
        for (r, change) in self.change.iter_mut().enumerate() {
            *change = wanted.slack[r] * wanted.multiplier[r]
                - block.rows.slack[r] * block.rows.multiplier[r];
        }
        self.build_rhs(model, block, |ball| Target::Mehrotra {
            mu: ball.complementarity(),
            weight: 0.0,
        });
    }

    fn build_rhs(&mut self, model: &Model, block: &mut Block, target_of: impl Fn(&Ball) -> Target) {
        vectorised(
            #[inline(always)]
            || {
                let rows = block.rows.slack.iter().zip(&block.rows.multiplier).zip(&block.residual);
                for ((rhs, change), ((&slack, multiplier), residual)) in
                    self.rhs.iter_mut().zip(&self.change).zip(rows)
                {
                    *rhs = residual + if slack > 0.0 { change / multiplier } else { 0.0 };
                }
            },
        );
        turn_origin_rows(model, block, &mut self.rhs);
        let dim = model.dim();
        for local in 0..block.planes.len() {
            let rhs = &mut self.slope_rhs[local * dim..][..dim];
            rhs.fill(0.0);
            add_scaled(rhs, -1.0, block.slope_residual.at(local));
            add_scaled(rhs, -block.ridge[local] * self.mu, block.slopes.at(local));
            solve_lower(&self.triangles[local * dim * dim..], rhs);
            if let Some(ball) = block.balls.get_mut(local) {
                let ball_rhs = &mut self.ball_rhs[local * (dim + 1)..][..dim + 1];
                ball.set_target(target_of(ball), ball_rhs);
                for (k, rhs) in rhs.iter_mut().enumerate() {
                    *rhs += dot(&self.ball_basis[(local * dim + k) * (dim + 1)..], ball_rhs);
                }
            }
        }
    }

    /// How one plane answers a step in the values: the step in its multipliers, and `R` times the
    /// step in its slope. Unless `WITH_RHS`, only the part that is linear in the step counts.
    #[inline(always)]
    fn back_substitute<const WITH_RHS: bool>(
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
        if WITH_RHS {
            add_scaled(multipliers, 1.0, &self.rhs[rows.clone()]);
            slope.as_flattened_mut()[..dim].copy_from_slice(&self.slope_rhs[local * dim..][..dim]);
        }
        for (strip, slope) in self.strips(block, local, dim).zip(slope.iter_mut()) {
            let mut sum = *slope;
            for (quad, &shortfall) in strip.iter().zip(&*multipliers) {
                add_scaled(&mut sum, shortfall, quad);
            }
            *slope = sum;
        }
        for (multiplier, scaling) in multipliers.iter_mut().zip(&self.scaling[rows]) {
            *multiplier *= scaling;
        }
        for (strip, &slope) in self.strips(block, local, dim).zip(&*slope) {
            for (multiplier, quad) in multipliers.iter_mut().zip(strip) {
                *multiplier -= quad_dot(quad, &slope);
            }
        }
    }

    /// Adds this block's share of `rhs − S · step`, or of `−S · step` alone.
    pub fn add_residual<const WITH_RHS: bool>(
        &self,
        block: &Block,
        step: &[f64],
        residual: &mut [f64],
    ) {
        let mut slope = vec![[0.0; 4]; block.slopes.dim().div_ceil(4)];
        let mut multipliers = Vec::new();
        vectorised(
            #[inline(always)]
            || {
                for (local, plane) in block.planes.clone().enumerate() {
                    let supports = &block.supports[block.rows_of(local)];
                    // A screened plane has only rows on its slope.
                    if supports.last().is_none_or(|&support| support as usize == plane) {
                        continue;
                    }
                    if multipliers.len() < supports.len() {
                        multipliers.resize(supports.len(), 0.0);
                    }
                    let multipliers = &mut multipliers[..supports.len()];
                    if !WITH_RHS && slope.len() == 1 {
                        self.subtract_narrow_product(block, local, step, multipliers, residual);
                        continue;
                    }
                    self.back_substitute::<WITH_RHS>(block, local, step, multipliers, &mut slope);
                    let mut multiplier_sum = 0.0;
                    for (&support, &multiplier) in supports.iter().zip(&*multipliers) {
                        residual[support as usize] += multiplier;
                        multiplier_sum += multiplier;
                    }
                    residual[plane] -= multiplier_sum;
                }
            },
        );
    }

    /// One plane's share of `S · step` in up to four dimensions, where conjugate gradients spend most
    /// of their time. It makes two passes over the rows where the general case makes five.
    #[inline(always)]
    fn subtract_narrow_product(
        &self,
        block: &Block,
        local: usize,
        step: &[f64],
        shortfalls: &mut [f64],
        residual: &mut [f64],
    ) {
        let (rows, plane) = (block.rows_of(local), block.planes.start + local);
        let entries = block.supports[rows.clone()].iter().zip(&self.basis[rows.clone()]);
        let (own, mut slope, mut multiplier_sum) = (step[plane], [0.0; 4], 0.0);
        for ((&support, quad), shortfall) in entries.clone().zip(&mut *shortfalls) {
            *shortfall = own - step[support as usize];
            add_scaled(&mut slope, *shortfall, quad);
        }
        let scaled = shortfalls.iter().zip(&self.scaling[rows]);
        for ((&support, quad), (shortfall, scaling)) in entries.zip(scaled) {
            let multiplier = scaling * shortfall - quad_dot(quad, &slope);
            residual[support as usize] += multiplier;
            multiplier_sum += multiplier;
        }
        residual[plane] -= multiplier_sum;
    }

    /// Sets the trial step that goes with a step in the values. Returns the longest length that the
    /// balls allow, and the lengths at which rows leave the orthant.
    pub fn complete(&mut self, model: &Model, block: &mut Block, step: &[f64]) -> (f64, Vec<f64>) {
        let (dim, mut scaled) = (model.dim(), Vec::new());
        let mut trial = std::mem::take(&mut self.trial);
        let mut slope = vec![[0.0; 4]; dim.div_ceil(4)];
        vectorised(
            #[inline(always)]
            || {
                for local in 0..block.planes.len() {
                    let multipliers = &mut trial.rows.multiplier[block.rows_of(local)];
                    self.back_substitute::<true>(block, local, step, multipliers, &mut slope);
                    let (rotated, slope_step) =
                        (&slope.as_flattened()[..dim], &mut trial.slopes[local * dim..][..dim]);
                    slope_step.copy_from_slice(rotated);
                    solve_lower_transposed(&self.triangles[local * dim * dim..], slope_step);
                    if let Some(radii) = &model.ball {
                        scaled.clear();
                        scaled.extend(&self.ball_rhs[local * (dim + 1)..][..dim + 1]);
                        for (k, share) in rotated.iter().enumerate() {
                            add_scaled(
                                &mut scaled,
                                -share,
                                &self.ball_basis[(local * dim + k) * (dim + 1)..],
                            );
                        }
                        block.balls[local].complete(radii, slope_step, &mut scaled);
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
        let limits = block.balls.iter().map(|ball| ball.longest_step(&ball.trial, 1.0));

        let mut blocking = Vec::new();
        block.rows.find_blocking(&self.trial.rows, &mut blocking);
        (limits.fold(1.0, f64::min), blocking)
    }

    pub fn accept_trial(&mut self, block: &mut Block) {
        std::mem::swap(&mut self.step, &mut self.trial);
        for ball in &mut block.balls {
            std::mem::swap(&mut ball.step, &mut ball.trial);
        }
    }

    pub fn complementarity_after(&self, block: &Block, length: f64) -> f64 {
        let balls: f64 = block.balls.iter().map(|ball| ball.complementarity_after(length)).sum();
        block.rows.complementarity_after(&self.step.rows, length) + balls
    }

    pub fn advance(&self, tuning: &Tuning, block: &mut Block, length: f64, floor: f64) {
        block.rows.advance(tuning, &self.step.rows, length, floor);
        block.balls.iter_mut().for_each(|ball| ball.advance(length));
        for (local, step) in self.step.slopes.chunks(block.slopes.dim().max(1)).enumerate() {
            add_scaled(block.slopes.at_mut(local), length, step);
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
