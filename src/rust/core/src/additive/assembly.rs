//! The normal equations of a face, from one pass over the rows.

use std::ops::Range;

use sprs::CsMat;

use super::curve::Nonzeros;
use super::design::{Design, Knots};
use super::gram::{Gram, contracted};
use super::linear::Linear;
use super::row_basis::{BLOCK, RowBasis};
use super::tally::Tally;
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A face with up to the first number of coefficients is dense, and one with over the second is
/// not. In between it is dense if the rows are enough to fill its matrix.
const DENSE_SIZES: [usize; 2] = [600, 3000];

/// The Gram matrix of the face's basis under the working weights, and its products with the pulls.
/// Each term can trade a constant with the linear part; the matrix comes with that freedom removed.
pub fn normal_equations(
    design: &Design,
    knots: &Knots,
    pulls: &[[f64; 2]],
    watch: &Watch,
) -> Result<(Gram, Vec<f64>)> {
    let frame = design.frame(knots);
    let bases = design.terms.iter().zip(&frame).map(|(term, knots)| RowBasis::new(term, knots));
    let (spans, size) = (design.spans(&frame), design.size(&frame));
    let pass = Pass { linear: &design.linear, bases: bases.collect(), spans, size, pulls };
    let filled = (16 * pulls.len()).isqrt().clamp(DENSE_SIZES[0], DENSE_SIZES[1]);
    let is_dense = size <= filled.max(2 * design.linear.rank);
    let (mut gram, mut side) = if is_dense { pass.dense(watch)? } else { pass.sparse(watch)? };
    if design.size(knots) < size {
        let (blends, size) = (design.blends(knots, &frame), design.size(knots));
        (gram, side) = (gram.restricted(&blends, size), contracted(&blends, &side, size));
    }
    gram.anchor(design.spans(knots));
    Ok((gram, side))
}

struct Pass<'a> {
    linear: &'a Linear,
    bases: Vec<RowBasis<'a>>,
    spans: Vec<Range<usize>>,
    size: usize,
    pulls: &'a [[f64; 2]],
}

impl Pass<'_> {
    fn dense(&self, watch: &Watch) -> Result<(Gram, Vec<f64>)> {
        let (count, size) = (self.pulls.len(), self.size);
        let cells = Tally::cell_count(self.linear.rank, &self.bases);
        // Each job has a tally of its own, so there are fewer as the tallies grow.
        let jobs = (count / cells.max(1)).clamp(2, 32).min(count.div_ceil(1 << 11));
        watch.reserve(8.0 * (jobs * cells + 5 * size * size) as f64)?;
        let tallies = parallel::gather(count, count.div_ceil(jobs), watch, |rows| {
            let mut tally = Tally::new(self.linear.rank, &self.bases);
            for start in rows.clone().step_by(BLOCK) {
                watch.check()?;
                tally.add_block(self.linear, start..rows.end.min(start + BLOCK), self.pulls);
            }
            Ok(vec![tally])
        })?;
        let (mut entries, mut side) = (vec![0.0; size * size], vec![0.0; size]);
        tallies.iter().for_each(|tally| tally.spread(&self.spans, &mut entries, &mut side));
        for i in 0..size {
            (0..i).for_each(|j| entries[j * size + i] = entries[i * size + j]);
        }
        Ok((Gram::Dense { size, entries }, side))
    }

    fn sparse(&self, watch: &Watch) -> Result<(Gram, Vec<f64>)> {
        let (count, size, rank) = (self.pulls.len(), self.size, self.linear.rank);
        let width = rank + self.bases.iter().map(|basis| basis.width).sum::<usize>();
        let (mut gram, mut side) = (CsMat::<f64>::zero((size, size)), vec![0.0; size]);
        for rows in parallel::pieces(count, (1 << 24) / (width * width)) {
            watch.check()?;
            let most_entries = (gram.nnz() + rows.len() * width * width).min(size * size);
            watch.reserve(64.0 * most_entries as f64)?;
            let (mut columns, mut entries) =
                (vec![0; rows.len() * width], vec![0.0; rows.len() * width]);
            let mut put = |i: usize, place: usize, column: usize, entry: f64| {
                let [pull, weight] = self.pulls[rows.start + i];
                side[column] += pull * entry;
                columns[i * width + place] = column;
                entries[i * width + place] = weight.sqrt() * entry;
            };
            for (i, row) in rows.clone().enumerate() {
                self.linear.row(row).iter().enumerate().for_each(|(j, &entry)| put(i, j, j, entry));
            }
            let mut place = rank;
            for (basis, span) in self.bases.iter().zip(&self.spans) {
                basis.for_each(rows.clone(), |i, Nonzeros { first, values }| {
                    (0..basis.width)
                        .for_each(|j| put(i, place + j, span.start + first + j, values[j]));
                });
                place += basis.width;
            }
            let starts = (0..=rows.len()).map(|row| row * width).collect();
            let basis = CsMat::<f64>::new((rows.len(), size), starts, columns, entries);
            gram = &gram + &(&basis.transpose_view().to_csr() * &basis);
        }
        Ok((Gram::Sparse(gram), side))
    }
}
