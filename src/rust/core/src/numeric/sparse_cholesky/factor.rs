//! The layout and the numeric phase of a complete factor.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, MatMut, MatRef, Par};

use super::ordering::{Ordering, supernodes};
use super::panel::{Level, Panel};
use super::upper::Upper;
use crate::numeric::vector::{cholesky, dot, solve_lower, vectorised};
use crate::runtime::parallel;
use crate::{Error, Result, Watch};

const WIDEST_PANEL: usize = 128;
/// The rows of a panel that make one parallel job.
const SLAB: usize = 128;
/// Products with fewer multiplications than this are not worth a call to faer.
const SMALL_PRODUCT: usize = 600;

#[derive(Default)]
pub struct Factor {
    pub(super) order: Vec<u32>,
    rank: Vec<u32>,
    pub(super) panels: Vec<Panel>,
    pub(super) levels: Vec<Level>,
    panel_of_column: Vec<usize>,
    pub(super) rows: Vec<u32>,
    pub(super) values: Vec<f64>,
    /// The values in single precision, if solves are to read those.
    pub(super) rounded: Vec<f32>,
}

impl Factor {
    /// Lays the factor out for a matrix's pattern, reusing this factor's memory.
    pub fn lay_out(&mut self, matrix: &Upper, mut ordering: Ordering) -> Result<()> {
        let symbolic = ordering.take_symbolic(matrix)?;
        (self.order, self.rank) = (ordering.order, ordering.rank);
        self.arrange(supernodes(&symbolic));
        Ok(())
    }

    /// Lays out a dense factor in the natural order.
    pub fn lay_out_dense(&mut self, size: usize) {
        self.order = (0..size as u32).collect();
        self.rank = self.order.clone();
        self.arrange(vec![(0..size, &[])]);
    }

    /// Cuts supernodes, given as their columns and the rows below, into panels in order of level.
    fn arrange(&mut self, supernodes: Vec<(Range<usize>, &[u32])>) {
        self.panels.clear();
        self.rows.clear();
        for (columns, below) in supernodes {
            let first_row = self.rows.len();
            self.rows.extend(columns.clone().map(|k| k as u32).chain(below.iter().copied()));
            for piece in parallel::pieces(columns.len(), WIDEST_PANEL) {
                let (columns, rows) = (
                    columns.start + piece.start..columns.start + piece.end,
                    first_row + piece.start..self.rows.len(),
                );
                self.panels.push(Panel { columns, rows, offset: 0, level: 0, sources: Vec::new() });
            }
        }
        self.index_columns();
        for k in 0..self.panels.len() {
            let Panel { columns, rows, level, .. } = &self.panels[k];
            if let Some(&row) = self.rows[rows.clone()].get(columns.len()) {
                let (parent, level) = (self.panel_of_column[row as usize], level + 1);
                self.panels[parent].level = self.panels[parent].level.max(level);
            }
        }
        self.panels.sort_by_key(|panel| panel.level);
        self.index_columns();
        let mut offset = 0;
        for k in 0..self.panels.len() {
            self.panels[k].offset = offset;
            let (rows, mut start) =
                (&self.rows[self.panels[k].rows.clone()], self.panels[k].columns.len());
            offset += rows.len() * start;
            let target = |row: &u32| self.panel_of_column[*row as usize];
            for run in rows[start..].chunk_by(|a, b| target(a) == target(b)) {
                self.panels[target(&run[0])].sources.push((k, start..start + run.len()));
                start += run.len();
            }
        }
        self.levels = Level::all(&self.panels);
        self.values.reserve_exact(offset.saturating_sub(self.values.len()));
        self.values.resize(offset, 0.0);
    }

    fn index_columns(&mut self) {
        self.panel_of_column.resize(self.order.len(), 0);
        for (k, panel) in self.panels.iter().enumerate() {
            self.panel_of_column[panel.columns.clone()].fill(k);
        }
    }

    /// Factors a matrix with the pattern that was laid out.
    pub fn compute(&mut self, matrix: &Upper, watch: &Watch) -> Result<()> {
        parallel::map(self.values.chunks_mut(1 << 18), |values| values.fill(0.0));
        self.rounded.clear();
        let places = parallel::map(parallel::pieces(matrix.size(), 256), |columns| {
            let mut places = Vec::new();
            for column in columns {
                let rows = &matrix.rows
                    [matrix.starts[column] as usize..matrix.starts[column + 1] as usize];
                places.extend(rows.iter().map(|&row| self.place(row as usize, column)));
            }
            places
        });
        for (&place, &entry) in places.iter().flatten().zip(&matrix.entries) {
            self.values[place] = entry;
        }
        let mut values = std::mem::take(&mut self.values);
        let outcome = self.levels.iter().try_for_each(|level| {
            let level = &self.panels[level.panels.clone()];
            let (done, rest) = values.split_at_mut(level[0].offset);
            self.finish_level(level, done, rest, watch)
        });
        self.values = values;
        outcome
    }

    /// Where an entry of the matrix lies among the values.
    fn place(&self, row: usize, column: usize) -> usize {
        let (a, b) = (self.rank[row], self.rank[column]);
        let panel = &self.panels[self.panel_of_column[a.min(b) as usize]];
        let row = self.rows[panel.rows.clone()].partition_point(|&row| row < a.max(b));
        panel.offset + row * panel.columns.len() + a.min(b) as usize - panel.columns.start
    }

    /// How many numbers the factor holds.
    pub fn entries(&self) -> usize {
        self.values.len()
    }

    /// Lets solves read the factor in single precision, which halves their traffic with memory. They
    /// are then only good enough for a preconditioner.
    pub fn round(&mut self) {
        self.rounded.resize(self.values.len(), 0.0);
        let pieces = self.rounded.chunks_mut(1 << 18).zip(self.values.chunks(1 << 18));
        parallel::map(pieces, |(rounded, values)| {
            rounded.iter_mut().zip(values).for_each(|(rounded, &value)| *rounded = value as f32)
        });
    }

    /// The logarithm of the factored matrix's determinant.
    pub fn log_determinant(&self) -> f64 {
        let pivots = self.panels.iter().flat_map(|panel| {
            let width = panel.columns.len();
            (0..width).map(move |k| self.values[panel.offset + k * width + k])
        });
        2.0 * pivots.map(f64::ln).sum::<f64>()
    }

    fn finish_level(
        &self,
        level: &[Panel],
        done: &[f64],
        mut rest: &mut [f64],
        watch: &Watch,
    ) -> Result<()> {
        // Small panels travel in groups, so that a job is worth handing to a thread.
        let (mut groups, mut rows) = (Vec::<Vec<_>>::new(), usize::MAX);
        for panel in level {
            if rows > SLAB {
                groups.push(Vec::new());
                rows = 0;
            }
            rows += panel.rows.len();
            let values;
            (values, rest) = rest.split_at_mut(panel.rows.len() * panel.columns.len());
            groups
                .last_mut()
                .into_iter()
                .zip([(panel, values)])
                .for_each(|(group, job)| group.push(job));
        }
        let outcomes = parallel::map(groups, |group| {
            watch.check()?;
            let mut scratch = Scratch::default();
            group.into_iter().try_for_each(|(panel, values)| {
                self.finish_panel(panel, done, values, &mut scratch)
            })
        });
        outcomes.into_iter().collect()
    }

    fn finish_panel(
        &self,
        panel: &Panel,
        done: &[f64],
        values: &mut [f64],
        scratch: &mut Scratch,
    ) -> Result<()> {
        let width = panel.columns.len();
        if panel.rows.len() <= SLAB {
            self.update(panel, 0, values, done, scratch);
        } else {
            parallel::map(values.chunks_mut(SLAB * width).enumerate(), |(k, slab)| {
                self.update(panel, k * SLAB, slab, done, &mut Scratch::default())
            });
        }
        let (diagonal, below) = values.split_at_mut(width * width);
        if !vectorised(
            #[inline(always)]
            || cholesky(diagonal, width, 0.0),
        ) {
            return Err(Error::NotPositiveDefinite);
        }
        if width <= 4 {
            below.chunks_exact_mut(width).for_each(|row| solve_lower(diagonal, row));
        } else {
            parallel::map(below.chunks_mut(SLAB * width), |slab| {
                let rows = MatMut::from_column_major_slice_mut(slab, width, slab.len() / width);
                solve_lower_triangular_in_place(
                    MatRef::from_row_major_slice(diagonal, width, width),
                    rows,
                    Par::Seq,
                );
            });
        }
        Ok(())
    }

    /// Subtracts the earlier panels' contributions from the rows of a panel that start at `first`.
    fn update(
        &self,
        panel: &Panel,
        first: usize,
        slab: &mut [f64],
        done: &[f64],
        scratch: &mut Scratch,
    ) {
        let width = panel.columns.len();
        let own_rows = &self.rows[panel.rows.start + first..][..slab.len() / width];
        for (source, across) in &panel.sources {
            let source = &self.panels[*source];
            let (rows, depth) = (&self.rows[source.rows.clone()], source.columns.len());
            let down = rows.partition_point(|row| *row < own_rows[0])
                ..rows.partition_point(|row| *row <= own_rows[own_rows.len() - 1]);
            let block = |range: &Range<usize>| {
                &done[source.offset + range.start * depth..][..range.len() * depth]
            };
            let (left, right) = (block(across), block(&down));
            let factors = (
                MatRef::from_row_major_slice(left, across.len(), depth),
                MatRef::from_column_major_slice(right, depth, down.len()),
            );
            let is_small = across.len() * down.len() * depth <= SMALL_PRODUCT;
            if !is_small && across.len() == width && down.len() == own_rows.len() {
                matmul(
                    MatMut::from_column_major_slice_mut(slab, width, down.len()),
                    Accum::Add,
                    factors.0,
                    factors.1,
                    -1.0,
                    Par::Seq,
                );
                continue;
            }
            let product = scratch.product(across.len() * down.len());
            if is_small {
                for (entries, right) in
                    product.chunks_exact_mut(across.len()).zip(right.chunks_exact(depth))
                {
                    entries
                        .iter_mut()
                        .zip(left.chunks_exact(depth))
                        .for_each(|(entry, left)| *entry = dot(left, right));
                }
            } else {
                matmul(
                    MatMut::from_column_major_slice_mut(product, across.len(), down.len()),
                    Accum::Replace,
                    factors.0,
                    factors.1,
                    1.0,
                    Par::Seq,
                );
            }
            let mut place = 0;
            for (row, entries) in rows[down].iter().zip(product.chunks_exact(across.len())) {
                if own_rows[place] != *row {
                    place += own_rows[place..].partition_point(|own| own < row);
                }
                let target = &mut slab[place * width..][..width];
                for (&column, entry) in rows[across.clone()].iter().zip(entries) {
                    target[column as usize - panel.columns.start] -= entry;
                }
                place += 1;
            }
        }
    }
}

#[derive(Default)]
struct Scratch(Vec<f64>);

impl Scratch {
    fn product(&mut self, length: usize) -> &mut [f64] {
        self.0.resize(self.0.len().max(length), 0.0);
        &mut self.0[..length]
    }
}
