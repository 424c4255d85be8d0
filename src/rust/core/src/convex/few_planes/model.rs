//! The function on standardised data, and the passes over the rows that give its derivatives.
//! None holds more than a few blocks of rows by planes.

use std::ops::Range;

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatRef, Par};

use super::rows::{Block, LANES, Lane, Rows, add_products, exp_of_negative, lane};
use crate::numeric::vector::{add_scaled, vectorised};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A plane this many `τ` under the highest has a share below rounding.
const NEGLIGIBLE: f64 = 50.0;
/// The most parts of the Gauss-Newton matrix that are in memory at once.
pub const GRAM_PARTS: usize = 12;
/// The blocks whose derivatives make one matrix product.
const PRODUCT_BLOCKS: usize = 8;

#[derive(Clone)]
pub struct Model {
    pub planes: usize,
    pub dim: usize,
    /// The predictor and the column of each entry of the quadratic's root, by column.
    pub root_entries: Vec<(usize, usize)>,
    /// Each plane's height and slopes, the root's entries, the linear coefficients, and `log τ`.
    pub theta: Vec<f64>,
}

/// The function at one block.
pub struct At {
    /// Each plane's part in the soft maximum. They add up to 1.
    pub shares: Vec<Lane>,
    /// The predictors times the root.
    turned: Vec<Lane>,
    /// The derivative in `log τ`.
    by_softness: Lane,
    pub residuals: Lane,
}

/// The weighted sum of squared residuals, and `J' W r`: minus half its gradient.
pub struct Loss {
    pub squares: f64,
    pub score: Vec<f64>,
}

impl Model {
    /// A plane's height, and then its slopes.
    pub fn plane(&self, k: usize) -> &[f64] {
        &self.theta[k * (self.dim + 1)..][..self.dim + 1]
    }

    /// Where the root's entries stand in `theta`.
    pub fn root(&self) -> Range<usize> {
        let start = self.planes * (self.dim + 1);
        start..start + self.root_entries.len()
    }

    pub fn rank(&self) -> usize {
        self.root_entries.last().map_or(0, |entry| entry.1 + 1)
    }

    /// The place of `log τ`.
    pub fn last(&self) -> usize {
        self.theta.len() - 1
    }

    pub fn linear(&self) -> &[f64] {
        &self.theta[self.root().end..self.last()]
    }

    pub fn softness(&self) -> f64 {
        self.theta[self.last()].exp()
    }

    #[inline(always)]
    fn evaluate(&self, block: Block, at: &mut At) {
        let softness = self.softness();
        let mut top = [f64::NEG_INFINITY; LANES];
        for (k, stored) in at.shares.iter_mut().enumerate() {
            let plane = self.plane(k);
            let mut heights = [plane[0]; LANES];
            for (x, slope) in block.x.iter().zip(&plane[1..]) {
                add_scaled(&mut heights, *slope, x);
            }
            top = lane(|i| if heights[i] > top[i] { heights[i] } else { top[i] });
            *stored = heights;
        }
        let (mut total, mut depth, sharpness) = ([0.0; LANES], [0.0; LANES], softness.recip());
        for shares in &mut at.shares {
            let under = lane(|i| (top[i] - shares[i]) * sharpness);
            let under = lane(|i| if under[i] < NEGLIGIBLE { under[i] } else { NEGLIGIBLE });
            *shares = exp_of_negative(&under);
            total = lane(|i| total[i] + shares[i]);
            depth = lane(|i| depth[i] + shares[i] * under[i]);
        }
        let (inverse, lift) = (lane(|i| total[i].recip()), lane(|i| softness * total[i].ln()));
        for shares in &mut at.shares {
            *shares = lane(|i| shares[i] * inverse[i]);
        }
        at.by_softness = lane(|i| lift[i] + softness * depth[i] * inverse[i]);
        at.turned.fill([0.0; LANES]);
        for (&(j, column), entry) in self.root_entries.iter().zip(&self.theta[self.root()]) {
            add_scaled(&mut at.turned[column], *entry, &block.x[j]);
        }
        at.residuals = lane(|i| block.y[i] - top[i] - lift[i]);
        for turned in &at.turned {
            at.residuals = lane(|i| at.residuals[i] - 0.5 * turned[i] * turned[i]);
        }
        for (z, coefficient) in block.z.iter().zip(self.linear()) {
            add_scaled(&mut at.residuals, -coefficient, z);
        }
    }

    /// Gives `take` each parameter's derivative times `factors`, as two lanes to multiply.
    #[inline(always)]
    fn derivatives(
        &self,
        block: Block,
        at: &At,
        factors: &Lane,
        mut take: impl FnMut(usize, &Lane, &Lane),
    ) {
        for (k, shares) in at.shares.iter().enumerate() {
            let (first, scaled) = (k * (self.dim + 1), lane(|i| shares[i] * factors[i]));
            take(first, shares, factors);
            for (j, x) in block.x.iter().enumerate() {
                take(first + 1 + j, &scaled, x);
            }
        }
        for (place, &(j, column)) in self.root().zip(&self.root_entries) {
            take(place, &lane(|i| at.turned[column][i] * factors[i]), &block.x[j]);
        }
        for (place, z) in (self.root().end..).zip(block.z) {
            take(place, z, factors);
        }
        take(self.last(), &at.by_softness, factors);
    }

    /// Shows each of some blocks to `visit`, with the function there.
    #[inline(always)]
    pub fn walk(&self, rows: &Rows, blocks: Range<usize>, mut visit: impl FnMut(Block, &At)) {
        let mut at = At {
            shares: vec![[0.0; LANES]; self.planes],
            turned: vec![[0.0; LANES]; self.rank()],
            by_softness: [0.0; LANES],
            residuals: [0.0; LANES],
        };
        vectorised(
            #[inline(always)]
            || {
                for index in blocks {
                    self.evaluate(rows.block(index), &mut at);
                    visit(rows.block(index), &at);
                }
            },
        );
    }

    /// The `length` sums to which `add` adds each block's part, by `add_products`.
    pub fn sum(
        &self,
        rows: &Rows,
        length: usize,
        watch: &Watch,
        add: impl Fn(Block, &At, &mut [[f64; 4]]) + Sync,
    ) -> Result<Vec<f64>> {
        let size = rows.blocks().div_ceil(64).max(32);
        let parts = parallel::gather(rows.blocks(), size, watch, |blocks| {
            let mut sums = vec![[0.0; 4]; length];
            self.walk(
                rows,
                blocks,
                #[inline(always)]
                |block, at| add(block, at, &mut sums),
            );
            Ok(sums.iter().map(|four| four.iter().sum::<f64>()).collect())
        })?;
        let mut sums = vec![0.0; length];
        parts.chunks(length).for_each(|part| add_scaled(&mut sums, 1.0, part));
        Ok(sums)
    }

    pub fn loss(&self, rows: &Rows, watch: &Watch) -> Result<Loss> {
        let size = self.theta.len();
        let mut score = self.sum(
            rows,
            size + 1,
            watch,
            #[inline(always)]
            |block, at, sums| {
                let pulls = lane(|i| block.weights[i] * at.residuals[i]);
                add_products(&mut sums[size], &pulls, &at.residuals);
                self.derivatives(
                    block,
                    at,
                    &pulls,
                    #[inline(always)]
                    |place, a, b| add_products(&mut sums[place], a, b),
                );
            },
        )?;
        let squares = score.remove(size);
        Ok(Loss { squares, score })
    }

    /// The total weight of each plane's shares.
    pub fn masses(&self, rows: &Rows, watch: &Watch) -> Result<Vec<f64>> {
        self.sum(rows, self.planes, watch, |block, at, sums| {
            sums.iter_mut()
                .zip(&at.shares)
                .for_each(|(sum, own)| add_products(sum, own, block.weights));
        })
    }

    /// The lower triangle of the Gauss-Newton matrix `J' W J`.
    pub fn gram(&self, rows: &Rows, watch: &Watch) -> Result<Mat<f64>> {
        let size = self.theta.len();
        let part = rows.blocks().div_ceil(GRAM_PARTS).max(4 * PRODUCT_BLOCKS);
        let parts = parallel::gather(rows.blocks(), part, watch, |blocks| {
            let mut gram = Mat::zeros(size, size);
            // The spare lane keeps the columns from sharing cache sets.
            let stride = PRODUCT_BLOCKS + 1;
            let mut jacobian = vec![[0.0; LANES]; size * stride];
            for first in blocks.clone().step_by(PRODUCT_BLOCKS) {
                watch.check()?;
                let mut filled = 0;
                self.walk(
                    rows,
                    first..blocks.end.min(first + PRODUCT_BLOCKS),
                    #[inline(always)]
                    |block, at| {
                        self.derivatives(
                            block,
                            at,
                            &lane(|i| block.weights[i].sqrt()),
                            #[inline(always)]
                            |place, a, b| jacobian[place * stride + filled] = lane(|i| a[i] * b[i]),
                        );
                        filled += 1;
                    },
                );
                let all =
                    MatRef::from_column_major_slice(jacobian.as_flattened(), stride * LANES, size);
                let (own, whole) = (all.subrows(0, filled * LANES), BlockStructure::Rectangular);
                let lower = BlockStructure::TriangularLower;
                matmul(
                    &mut gram,
                    lower,
                    Accum::Add,
                    own.transpose(),
                    whole,
                    own,
                    whole,
                    1.0,
                    Par::Seq,
                );
            }
            Ok(vec![gram])
        })?;
        Ok(parts.into_iter().fold(Mat::zeros(size, size), |mut sum, part| {
            sum += part;
            sum
        }))
    }

    /// About `size` rows that stand for all, of which half are shared equally among the planes.
    pub fn sample(&self, rows: &Rows, size: usize, watch: &Watch) -> Result<Rows> {
        let masses = self.masses(rows, watch)?;
        let even = masses.iter().sum::<f64>() / self.planes as f64;
        let emphasis = parallel::gather(rows.blocks(), 256, watch, |blocks| {
            let mut lanes = Vec::with_capacity(blocks.len());
            self.walk(rows, blocks, |_, at| {
                let mut emphasis = [1.0; LANES];
                for (shares, mass) in at.shares.iter().zip(&masses) {
                    add_scaled(&mut emphasis, even / mass.max(1.0), shares);
                }
                lanes.push(emphasis);
            });
            Ok(lanes)
        })?;
        Ok(rows.sample(size, |row| emphasis.as_flattened()[row]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_score_and_the_gram_matrix_are_those_of_numerical_derivatives() {
        let scattered = |i: usize| ((7 * i * i + 3 * i + 1) as f64).sin();
        let rows = Rows::from_fn(300, 2, 1, |i, k| scattered(5 * i + k) + f64::from(k == 4));
        let root_entries = vec![(0, 0), (1, 0), (1, 1)];
        let model =
            Model { planes: 3, dim: 2, root_entries, theta: (0..14).map(scattered).collect() };
        let value = |theta: &[f64], i: usize| {
            let (a, b) = (rows.entry(i, 0), rows.entry(i, 1));
            let term = |p: &[f64]| ((p[0] + p[1] * a + p[2] * b) / theta[13].exp()).exp();
            let soft = theta[13].exp() * theta[..9].chunks(3).map(term).sum::<f64>().ln();
            let squares = (theta[9] * a + theta[10] * b).powi(2) + (theta[11] * b).powi(2);
            soft + squares / 2.0 + theta[12] * rows.entry(i, 2)
        };
        let slope = |i: usize, place: usize| {
            let moved = |step: f64| {
                let mut theta = model.theta.clone();
                theta[place] += step;
                value(&theta, i)
            };
            (moved(1e-5) - moved(-1e-5)) / 2e-5
        };
        let total = |term: &dyn Fn(usize) -> f64| -> f64 {
            (0..300).map(|i| rows.entry(i, 4) * term(i)).sum()
        };
        let residual = |i: usize| rows.entry(i, 3) - value(&model.theta, i);
        let watch = Watch::default();
        let (loss, gram) = (model.loss(&rows, &watch).unwrap(), model.gram(&rows, &watch).unwrap());
        assert!((loss.squares - total(&|i| residual(i).powi(2))).abs() < 1e-10);
        for a in 0..14 {
            assert!((loss.score[a] - total(&|i| residual(i) * slope(i, a))).abs() < 1e-6);
            for b in 0..=a {
                assert!((gram[(a, b)] - total(&|i| slope(i, a) * slope(i, b))).abs() < 1e-6);
            }
        }
    }
}
