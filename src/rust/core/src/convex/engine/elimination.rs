//! Eliminates each plane's slope from the Newton system.
//!
//! With `D = multiplier / slack`, a plane's slope solves a small least-squares problem in the rows
//! `√D (x_j − x_i)`. Its thin QR is used, not its Gram matrix, because `D` spans some 20 orders of
//! magnitude. With `U = √D Q`, a change `e` in the rows' slacks then changes their multipliers by
//! `(D − U U') e`.
//!
//! The origin's row enters as a pair's would. Where it has the opposite sense, its right-hand side
//! is negated on the way in, and its multiplier's step on the way out.

use pulp::as_arrays;

use super::ball::Ball;
use super::block::Block;
use super::model::Model;
use super::orthant::{PrimalDual, Target, least_inverse_scaling};
use super::tuning::Tuning;
use crate::convex::Sense;
use crate::numeric::vector::{
    add_scaled, dot, norm, scale, solve_lower, solve_lower_transposed, unrolled,
};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A plane's rows are stored in *tiles* of this many, the last padded with zeros.
const TILE: usize = 4;
/// One number for each row of a tile: one SIMD register.
type Lanes = [f64; TILE];

/// A plane costs about the cube of its unknowns.
const WORK_BETWEEN_CHECKS: usize = 1 << 20;

/// The Newton system of one block, and the steps that it yields.
#[derive(Default)]
pub struct Elimination {
    /// `D` for each row.
    pub scaling: Vec<f64>,
    /// Where each plane's tiles start, and where the last ends.
    tile_starts: Vec<usize>,
    /// Each tile's supports.
    supports: Vec<[u32; TILE]>,
    /// Each tile's `D`, and then its columns of `U`.
    tiles: Vec<Lanes>,
    /// The planes that have a part in the Schur complement. A screened one has only rows on its slope.
    coupled: Vec<usize>,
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

/// Room for the back-substitution of one plane.
struct Work {
    shortfalls: Vec<Lanes>,
    sums: Vec<Lanes>,
    /// `R` times the step in the slope.
    slope: Vec<f64>,
}

impl Work {
    fn new(dim: usize) -> Self {
        Self { shortfalls: Vec::new(), sums: vec![[0.0; TILE]; dim], slope: vec![0.0; dim] }
    }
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
        self.tile_starts.resize(planes + 1, 0);
        for local in 0..planes {
            self.tile_starts[local + 1] =
                self.tile_starts[local] + block.rows_of(local).len().div_ceil(TILE);
        }
        self.coupled.clear();
        self.coupled
            .extend((0..planes).filter(|&j| block.rows_of(j).len() > model.rows_on_slope()));
        self.supports.resize(self.tile_starts[planes], [0; TILE]);
        self.tiles.resize(self.tile_starts[planes] * (dim + 1), [0.0; TILE]);
        self.triangles.resize(planes * dim * dim, 0.0);
        self.ball_basis.resize(planes * ball_rows * dim, 0.0);
        self.change.resize(count, 0.0);
        // The last tile reads past the last row.
        self.rhs.resize(count + TILE, 0.0);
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
            unrolled(
                dim,
                #[inline(always)]
                |dim| {
                    for local in run {
                        self.factor_plane(model, block, local, dim, &mut columns, &mut roots);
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
        dim: usize,
        columns: &mut Vec<f64>,
        roots: &mut Vec<f64>,
    ) {
        let (plane, rows) = (block.planes.start + local, block.rows_of(local));
        let (count, own, fixed) = (rows.len(), &model.points.at(plane)[..dim], model.fixed_rows());
        let ball_rows = if model.ball.is_some() { dim + 1 } else { 0 };
        let height = (count + ball_rows + dim).next_multiple_of(TILE);
        let area = block.units[local].powi(2);
        let run = self.tile_starts[local]..self.tile_starts[local + 1];
        let tiles = &mut self.tiles[run.start * (dim + 1)..run.end * (dim + 1)];
        let supports = self.supports[run].as_flattened_mut();
        columns.clear();
        columns.resize(height * dim, 0.0);
        roots.clear();
        roots.resize(supports.len(), 0.0);
        if let Some(last) = tiles.rchunks_exact_mut(dim + 1).next() {
            last[0] = [0.0; TILE];
            supports[count..].fill(plane as u32);
        }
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
            (roots[i], supports[i]) = (root, support as u32);
            tiles[i / TILE * (dim + 1)][i % TILE] = self.scaling[r];
            if is_pair {
                let point = &model.points.at(model.point_of(support))[..dim];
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
            let entries = as_arrays::<TILE, _>(column).0.iter().zip(as_arrays(roots).0);
            for (tile, (entries, roots)) in tiles.chunks_exact_mut(dim + 1).zip(entries) {
                tile[k + 1] = product(entries, roots);
            }
        }
    }

    /// The entry of a plane's `U` in its row `i` and column `k`.
    #[inline(always)]
    pub fn basis(&self, local: usize, dim: usize) -> impl Fn(usize, usize) -> f64 {
        let tiles = &self.tiles[self.tile_starts[local] * (dim + 1)..];
        move |i, k| tiles[i / TILE * (dim + 1) + k + 1][i % TILE]
    }

    /// Builds the right-hand side for a target.
    pub fn set_target(&mut self, model: &Model, block: &mut Block, target: Target) {
        block.rows.set_target(&model.tuning, target, &self.step.rows, &mut self.change);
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
        unrolled(
            model.dim(),
            #[inline(always)]
            |dim| {
                let rows = block.rows.slack.iter().zip(&block.rows.multiplier).zip(&block.residual);
                for ((rhs, change), ((&slack, multiplier), residual)) in
                    self.rhs.iter_mut().zip(&self.change).zip(rows)
                {
                    *rhs = residual + if slack > 0.0 { change / multiplier } else { 0.0 };
                }
                for local in 0..block.planes.len() {
                    self.build_slope_rhs(block, local, dim, &target_of);
                }
            },
        );
        turn_origin_rows(model, block, &mut self.rhs);
    }

    #[inline(always)]
    fn build_slope_rhs(
        &mut self,
        block: &mut Block,
        local: usize,
        dim: usize,
        target_of: impl Fn(&Ball) -> Target,
    ) {
        let rhs = &mut self.slope_rhs[local * dim..][..dim];
        let (residual, slope) = (block.slope_residual.at(local), block.slopes.at(local));
        for k in 0..dim {
            rhs[k] = -residual[k] - block.ridge[local] * self.mu * slope[k];
        }
        solve_lower(&self.triangles[local * dim * dim..][..dim * dim], rhs);
        if let Some(ball) = block.balls.get_mut(local) {
            let ball_rhs = &mut self.ball_rhs[local * (dim + 1)..][..dim + 1];
            ball.set_target(target_of(ball), ball_rhs);
            for (k, rhs) in rhs.iter_mut().enumerate() {
                *rhs += dot(&self.ball_basis[(local * dim + k) * (dim + 1)..][..dim + 1], ball_rhs);
            }
        }
    }

    /// How one plane answers a step in the values. Passes each tile's first row, supports and step in
    /// the multipliers to `take`, and leaves the slope's step in `work`. Unless `WITH_RHS`, only the
    /// part that is linear in the step counts. Conjugate gradients spend most of their time here.
    #[inline(always)]
    fn back_substitute<const WITH_RHS: bool>(
        &self,
        (block, local, dim): (&Block, usize, usize),
        step: &[f64],
        work: &mut Work,
        mut take: impl FnMut(usize, &[u32; TILE], Lanes),
    ) {
        let run = self.tile_starts[local]..self.tile_starts[local + 1];
        let tiles = self.tiles[run.start * (dim + 1)..run.end * (dim + 1)].chunks_exact(dim + 1);
        let (supports, first) = (&self.supports[run], block.starts[local]);
        if work.shortfalls.len() < supports.len() {
            work.shortfalls.resize(supports.len(), [0.0; TILE]);
        }
        let (sums, slope) = (&mut work.sums[..dim], &mut work.slope[..dim]);
        let (own, rhs) = (step[block.planes.start + local], as_arrays(&self.rhs[first..]).0);
        sums.fill([0.0; TILE]);
        let entries = supports.iter().zip(tiles);
        for (((supports, tile), shortfalls), rhs) in
            entries.clone().zip(&mut work.shortfalls).zip(rhs)
        {
            let mut lanes: Lanes = if WITH_RHS { *rhs } else { [-0.0; TILE] };
            (0..TILE).for_each(|i| lanes[i] += own - step[supports[i] as usize]);
            (0..dim).for_each(|k| add_scaled(&mut sums[k], 1.0, &product(&tile[k + 1], &lanes)));
            *shortfalls = lanes;
        }
        for k in 0..dim {
            slope[k] =
                total(sums[k]) + if WITH_RHS { self.slope_rhs[local * dim + k] } else { -0.0 };
        }
        for (place, ((supports, tile), shortfalls)) in entries.zip(&work.shortfalls).enumerate() {
            let mut multipliers = product(&tile[0], shortfalls);
            (0..dim).for_each(|k| add_scaled(&mut multipliers, -slope[k], &tile[k + 1]));
            take(first + place * TILE, supports, multipliers);
        }
    }

    /// Adds this block's share of `rhs − S · step`, or of `−S · step` alone.
    pub fn add_residual<const WITH_RHS: bool>(
        &self,
        block: &Block,
        step: &[f64],
        residual: &mut [f64],
    ) {
        unrolled(
            block.slopes.dim(),
            #[inline(always)]
            |dim| {
                let mut work = Work::new(dim);
                for &local in &self.coupled {
                    let mut sum = [0.0; TILE];
                    self.back_substitute::<WITH_RHS>(
                        (block, local, dim),
                        step,
                        &mut work,
                        #[inline(always)]
                        |_, supports, multipliers| {
                            (0..TILE)
                                .for_each(|i| residual[supports[i] as usize] += multipliers[i]);
                            add_scaled(&mut sum, 1.0, &multipliers);
                        },
                    );
                    residual[block.planes.start + local] -= total(sum);
                }
            },
        );
    }

    /// Sets the trial step that goes with a step in the values. Returns the lengths, under 1, at
    /// which rows and balls leave their cones.
    pub fn complete(&mut self, model: &Model, block: &mut Block, step: &[f64]) -> Vec<f64> {
        let (mut trial, mut blocking) = (std::mem::take(&mut self.trial), Vec::new());
        // Each plane's last tile writes past its rows.
        trial.rows.multiplier.extend([0.0; TILE]);
        unrolled(
            model.dim(),
            #[inline(always)]
            |dim| {
                let (mut work, mut scaled) = (Work::new(dim), vec![0.0; dim + 1]);
                for local in 0..block.planes.len() {
                    self.back_substitute::<true>(
                        (block, local, dim),
                        step,
                        &mut work,
                        #[inline(always)]
                        |r, _, lanes| trial.rows.multiplier[r..][..TILE].copy_from_slice(&lanes),
                    );
                    let slope_step = &mut trial.slopes[local * dim..][..dim];
                    slope_step.copy_from_slice(&work.slope[..dim]);
                    solve_lower_transposed(
                        &self.triangles[local * dim * dim..][..dim * dim],
                        slope_step,
                    );
                    if let Some(radii) = &model.ball {
                        let scaled = &mut scaled[..dim + 1];
                        scaled.copy_from_slice(&self.ball_rhs[local * (dim + 1)..][..dim + 1]);
                        for k in 0..dim {
                            let column = &self.ball_basis[(local * dim + k) * (dim + 1)..];
                            add_scaled(scaled, -work.slope[k], &column[..dim + 1]);
                        }
                        let longest = block.balls[local].complete(radii, slope_step, scaled);
                        blocking.extend((longest < 1.0).then_some(longest));
                    }
                }
                trial.rows.multiplier.truncate(block.supports.len());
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
        block.rows.find_blocking(&self.trial.rows, &mut blocking);
        blocking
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
        block.balls.iter_mut().for_each(|ball| ball.advance(tuning, length));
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
fn product(a: &Lanes, b: &Lanes) -> Lanes {
    [a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]]
}

#[inline(always)]
fn total(lanes: Lanes) -> f64 {
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
}
