//! The solutions of sparse equations `C θ = 0`: their dimension, and the projection on them.
//!
//! With unit rows and `M = C'C`, the matrix `ε (M + εI)⁻¹` tends to that projection as `ε` falls.
//! Its trace is the derivative of `log det (M + εI)` in `log ε`. So sparse Cholesky factors give
//! both, and no basis is ever formed.

use std::collections::BTreeMap;

use faer::{Mat, MatRef, Side};

use super::product::times;
use super::random::uniforms;
use crate::numeric::sparse_cholesky::{Factor, Ordering, Upper};
use crate::numeric::vector::{add_scaled, norm, scale};
use crate::runtime::parallel;
use crate::{Error, Result, Watch};

/// The values of `ε` to try in turn. Eigenvalues of `M` under it count as zero.
const SHIFTS: [f64; 3] = [1e-10, 1e-8, 1e-6];
/// Up to this many coordinates, leverages are exact.
const LEVERAGE_PROBES: usize = 1000;

/// Coordinates that are fixed combinations of a few others, the anchors.
pub(super) struct Tie {
    pub anchors: Vec<usize>,
    pub followers: Vec<usize>,
    /// For each follower, a share of each anchor.
    pub shares: Vec<f64>,
}

/// The vectors that meet some ties.
pub struct Subspace {
    pub(super) size: usize,
    pub(super) ties: Vec<Tie>,
}

/// The projection on a subspace, orthogonal once each coordinate is multiplied by its weight's root.
pub struct Projector {
    roots: Vec<f64>,
    factor: Factor,
    shift: f64,
}

impl Subspace {
    /// The number of free directions.
    pub fn dimension(&self, watch: &Watch) -> Result<usize> {
        let mut matrix = self.gram(&vec![1.0; self.size], watch)?;
        let (mut factor, shift) = least_shifted(&mut matrix, watch)?;
        let before = factor.log_determinant();
        add_to_diagonal(&mut matrix, shift);
        factor.compute(&matrix, watch)?;
        Ok(((factor.log_determinant() - before) / 2.0_f64.ln()).round() as usize)
    }

    /// The weights must be positive.
    pub fn projector(&self, weights: &[f64], watch: &Watch) -> Result<Projector> {
        let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        let (factor, shift) = least_shifted(&mut self.gram(&roots, watch)?, watch)?;
        Ok(Projector { roots, factor, shift })
    }

    /// `M`, for the coordinates multiplied by `roots`.
    fn gram(&self, roots: &[f64], watch: &Watch) -> Result<Upper> {
        let count: usize = self.ties.iter().map(|tie| tie.shares.len()).sum();
        watch.reserve(60.0 * (count + self.size) as f64)?;
        let mut entries: Vec<(u32, u32, f64)> = Vec::with_capacity(count + self.size);
        let mut diagonal = vec![0.0; self.size];
        let mut among_anchors = BTreeMap::new();
        for Tie { anchors, followers, shares } in &self.ties {
            watch.check()?;
            let rank = anchors.len();
            let (mut row, mut block) = (vec![0.0; rank + 1], vec![0.0; rank * rank]);
            for (k, &follower) in followers.iter().enumerate() {
                for (a, &anchor) in anchors.iter().enumerate() {
                    row[a] = shares[k * rank + a] / roots[anchor];
                }
                row[rank] = -1.0 / roots[follower];
                let length = norm(&row);
                scale(&mut row, 1.0 / length);
                diagonal[follower] += row[rank] * row[rank];
                for (a, &anchor) in anchors.iter().enumerate() {
                    let (column, place) = (anchor.max(follower), anchor.min(follower));
                    entries.push((column as u32, place as u32, row[a] * row[rank]));
                    add_scaled(&mut block[a * rank..][..rank], row[a], &row[..rank]);
                }
            }
            for (place, entry) in block.into_iter().enumerate() {
                let (column, row) = (anchors[place / rank] as u32, anchors[place % rank] as u32);
                if row <= column {
                    *among_anchors.entry((column, row)).or_insert(0.0) += entry;
                }
            }
        }
        entries.extend(among_anchors.into_iter().map(|((column, row), sum)| (column, row, sum)));
        entries.extend((0..).zip(diagonal).map(|(k, entry)| (k, k, entry)));
        entries.sort_by_key(|entry| (entry.0, entry.1));
        let mut matrix = Upper::default();
        for column in entries.chunk_by(|a, b| a.0 == b.0) {
            let cells = column.chunk_by(|a, b| a.1 == b.1);
            let sums: Vec<(u32, f64)> =
                cells.map(|cell| (cell[0].1, cell.iter().map(|entry| entry.2).sum())).collect();
            matrix.push_column(sums.iter().copied());
        }
        Ok(matrix)
    }
}

fn add_to_diagonal(matrix: &mut Upper, shift: f64) {
    matrix.starts[1..].iter().for_each(|&end| matrix.entries[end as usize - 1] += shift);
}

/// Adds the least shift at which the matrix can be factored, and returns the factor with it.
fn least_shifted(matrix: &mut Upper, watch: &Watch) -> Result<(Factor, f64)> {
    let ordering = Ordering::minimum_degree(matrix)?;
    watch.reserve(10.0 * ordering.fill)?;
    let (mut factor, mut shift) = (Factor::default(), 0.0);
    factor.lay_out(matrix, ordering)?;
    for more in SHIFTS {
        add_to_diagonal(matrix, more);
        shift += more;
        match factor.compute(matrix, watch) {
            Err(Error::NotPositiveDefinite) => continue,
            outcome => return outcome.map(|()| (factor, shift)),
        }
    }
    Err(Error::Numerical("the fit's face could not be factored"))
}

impl Projector {
    /// What the projection leaves of a vector.
    pub fn residual(&self, values: &[f64]) -> Vec<f64> {
        let scaled = values.iter().zip(&self.roots).map(|(value, root)| value * root).collect();
        self.scaled_residual(scaled)
            .iter()
            .zip(&self.roots)
            .map(|(rest, root)| rest / root)
            .collect()
    }

    fn scaled_residual(&self, mut rest: Vec<f64>) -> Vec<f64> {
        // The second pass takes out what rounding left of the subspace.
        for _ in 0..2 {
            let inside = self.project_scaled(rest.clone());
            add_scaled(&mut rest, -1.0, &inside);
        }
        rest
    }

    fn project_scaled(&self, mut values: Vec<f64>) -> Vec<f64> {
        self.factor.solve(&mut values);
        scale(&mut values, self.shift);
        values
    }

    /// Columns `B` for which `B B'` is the projection, with each coordinate multiplied by its
    /// weight's root. `None` if that takes `most` probes or more.
    pub fn basis(&self, dimension: usize, most: usize, watch: &Watch) -> Result<Option<Mat<f64>>> {
        let (size, mut probes) = (self.roots.len(), dimension + 10);
        while probes < most {
            watch.reserve((50 * size * probes) as f64)?;
            let draw = |seed| uniforms(seed).take(size).map(|u| u - 0.5);
            let random: Vec<f64> = (1..=probes as u64).flat_map(draw).collect();
            let random = MatRef::from_column_major_slice(&random, size, probes);
            // The second round gives the eigenvalues: 0 or 1, but where the face is barely flat.
            let (axes, lengths) = self.image(self.image(random, watch)?.0.as_ref(), watch)?;
            if lengths.len() < probes || lengths[0] < 1e-5 {
                let roots: Vec<f64> = lengths.iter().map(|length| length.min(1.0).sqrt()).collect();
                return Ok(Some(Mat::from_fn(size, roots.len(), |i, k| roots[k] * axes[(i, k)])));
            }
            probes *= 2;
        }
        Ok(None)
    }

    /// The left singular vectors of some projected columns, and their values in ascending order,
    /// for those over 1e-6 of the largest.
    fn image(&self, columns: MatRef<f64>, watch: &Watch) -> Result<(Mat<f64>, Vec<f64>)> {
        let inside = parallel::gather(columns.ncols(), 8, watch, |places| {
            let project = |k: usize| {
                let mut inside: Vec<f64> = columns.col(k).iter().copied().collect();
                let rest = self.scaled_residual(inside.clone());
                add_scaled(&mut inside, -1.0, &rest);
                inside
            };
            Ok(places.flat_map(project).collect())
        })?;
        let inside = MatRef::from_column_major_slice(&inside, columns.nrows(), columns.ncols());
        let parts = times(inside.transpose(), inside, watch)?
            .self_adjoint_eigen(Side::Lower)
            .map_err(|_| Error::Numerical("the fit's face has no basis"))?;
        let squares = parts.S().column_vector();
        let least = 1e-12 * squares.max().unwrap_or(0.0);
        let kept: Vec<usize> = (0..squares.nrows()).filter(|&k| squares[k] > least).collect();
        let lengths: Vec<f64> = kept.iter().map(|&k| squares[k].sqrt()).collect();
        let turn =
            Mat::from_fn(squares.nrows(), kept.len(), |j, k| parts.U()[(j, kept[k])] / lengths[k]);
        Ok((times(inside, turn.as_ref(), watch)?, lengths))
    }

    /// The projection's diagonal. Beyond `LEVERAGE_PROBES` coordinates, several share each probe
    /// with random signs, and both `h` and `1 − h` are good to a few percent.
    pub fn leverages(&self, watch: &Watch) -> Result<Vec<f64>> {
        let size = self.roots.len();
        let probes = size.min(LEVERAGE_PROBES);
        watch.reserve(200.0 * size as f64)?;
        let signs: Vec<f64> = uniforms(0).take(size).map(|u| (u - 0.5).signum()).collect();
        let parts = parallel::gather(probes, probes.div_ceil(8), watch, |chosen| {
            let mut squares = vec![[0.0; 2]; size];
            for probe in chosen {
                watch.check()?;
                let entry = |k: usize| if k % probes == probe { signs[k] } else { 0.0 };
                let inside = self.project_scaled((0..size).map(entry).collect());
                for (k, (sums, inside)) in squares.iter_mut().zip(inside).enumerate() {
                    *sums = [sums[0] + inside * inside, sums[1] + (entry(k) - inside).powi(2)];
                }
            }
            Ok(vec![squares])
        })?;
        let total = |k: usize, side: usize| parts.iter().map(|part| part[k][side]).sum::<f64>();
        Ok((0..size).map(|k| total(k, 0) / (total(k, 0) + total(k, 1))).collect())
    }
}
