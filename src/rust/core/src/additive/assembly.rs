//! The normal equations of a face, from one pass over the rows.

use std::ops::Range;

use sprs::CsMat;

use super::curve::Nonzeros;
use super::design::{Design, Estimate, Knots};
use super::gram::{Gram, Plain, contracted};
use super::linear::Linear;
use super::precise::Precise;
use super::row_basis::{BLOCK, RowBasis};
use super::tally::Tally;
use crate::numeric::vector::scale;
use crate::qp::multiply;
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A face with up to the first number of coefficients is dense, and one with over the second is
/// not. In between it is dense if the rows are enough to fill its matrix.
const DENSE_SIZES: [usize; 2] = [600, 3000];

/// The Gram matrix of the face's basis under the working weights, and its products with the scores.
/// Each term can trade a constant with the linear part; the matrix comes with that freedom removed.
pub fn normal_equations(
    design: &Design,
    knots: &Knots,
    scores: &[[f64; 2]],
    watch: &Watch,
) -> Result<Plain> {
    let frame = design.frame(knots);
    let (pass, size) = (Pass::new(design, &frame, scores), design.size(&frame));
    let filled = (16 * scores.len()).isqrt().clamp(DENSE_SIZES[0], DENSE_SIZES[1]);
    let is_dense = size <= filled.max(2 * design.linear.rank);
    let (mut gram, mut rhs) = if is_dense { pass.dense(watch)? } else { pass.sparse(watch)? };
    if design.size(knots) < size {
        let (blends, size) = (design.blends(knots, &frame), design.size(knots));
        (gram, rhs) = (gram.restricted(&blends, size), contracted(&blends, &rhs, size));
    }
    gram.anchor(design.spans(knots));
    Ok(Plain { gram, rhs })
}

/// The same, with twice the digits.
pub fn precise_equations(
    design: &Design,
    knots: &Knots,
    scores: &[[f64; 2]],
    watch: &Watch,
) -> Result<Precise> {
    let frame = design.frame(knots);
    let (pass, size) = (Pass::new(design, &frame, scores), design.size(&frame));
    watch.reserve(56.0 * (size * size) as f64)?;
    let mut equations = Precise::new(pass.blocks(watch), size, scores)?;
    if design.size(knots) < size {
        let blends = design.blends(knots, &frame);
        equations = equations.restricted(&blends, design.size(knots), &vec![0.0; size]);
    }
    equations.anchor(design.spans(knots));
    Ok(equations)
}

/// The scores that would be left after a move, to first order.
pub fn scores_after(
    design: &Design,
    shift: &Estimate,
    scores: &[[f64; 2]],
    watch: &Watch,
) -> Result<Vec<[f64; 2]>> {
    let shift = design.moved(shift, design.frame(&shift.knots));
    let mut after = scores.to_vec();
    for block in Pass::new(design, &shift.knots, scores).blocks(watch) {
        let (rows, basis) = block?;
        let changes = multiply(&basis, &shift.coefficients);
        for ([score, weight], change) in after[rows].iter_mut().zip(changes) {
            *score -= *weight * change;
        }
    }
    Ok(after)
}

struct Pass<'a> {
    linear: &'a Linear,
    bases: Vec<RowBasis<'a>>,
    spans: Vec<Range<usize>>,
    size: usize,
    scores: &'a [[f64; 2]],
}

impl<'a> Pass<'a> {
    fn new(design: &'a Design<'a>, frame: &Knots, scores: &'a [[f64; 2]]) -> Self {
        let bases = design.terms.iter().zip(frame).map(|(term, knots)| RowBasis::new(term, knots));
        let (spans, size) = (design.spans(frame), design.size(frame));
        Self { linear: &design.linear, bases: bases.collect(), spans, size, scores }
    }

    fn dense(&self, watch: &Watch) -> Result<(Gram, Vec<f64>)> {
        let (count, size) = (self.scores.len(), self.size);
        let cells = Tally::cell_count(self.linear.rank, &self.bases);
        // Each job has a tally of its own, so there are fewer as the tallies grow.
        let jobs = (count / cells.max(1)).clamp(2, 32).min(count.div_ceil(1 << 11));
        watch.reserve(8.0 * (jobs * cells + 5 * size * size) as f64)?;
        let tallies = parallel::gather(count, count.div_ceil(jobs), watch, |rows| {
            let mut tally = Tally::new(self.linear.rank, &self.bases);
            for start in rows.clone().step_by(BLOCK) {
                watch.check()?;
                tally.add_block(self.linear, start..rows.end.min(start + BLOCK), self.scores);
            }
            Ok(vec![tally])
        })?;
        let (mut entries, mut rhs) = (vec![0.0; size * size], vec![0.0; size]);
        tallies.iter().for_each(|tally| tally.spread(&self.spans, &mut entries, &mut rhs));
        for i in 0..size {
            (0..i).for_each(|j| entries[j * size + i] = entries[i * size + j]);
        }
        Ok((Gram::Dense { size, entries }, rhs))
    }

    fn sparse(&self, watch: &Watch) -> Result<(Gram, Vec<f64>)> {
        // A sum of matrices drops its zeros, and a knot without weight must keep its diagonal.
        let mut gram = CsMat::<f64>::eye(self.size).map(|_| f64::MIN_POSITIVE);
        let mut rhs = vec![0.0; self.size];
        for block in self.blocks(watch) {
            let (rows, mut basis) = block?;
            let most_entries = (gram.nnz() + basis.nnz() * self.width()).min(self.size * self.size);
            watch.reserve(64.0 * most_entries as f64)?;
            let scores = &self.scores[rows];
            basis.iter().for_each(|(entry, (row, column))| rhs[column] += scores[row][0] * entry);
            for (row, [_, weight]) in basis.data_mut().chunks_mut(self.width()).zip(scores) {
                scale(row, weight.sqrt());
            }
            gram = &gram + &(&basis.transpose_view().to_csr() * &basis);
        }
        Ok((Gram::Sparse(gram), rhs))
    }

    /// How many functions can differ from zero at a row.
    fn width(&self) -> usize {
        self.linear.rank + self.bases.iter().map(|basis| basis.width).sum::<usize>()
    }

    /// The basis as a sparse matrix, for one run of rows after another.
    fn blocks(&self, watch: &Watch) -> impl Iterator<Item = Result<(Range<usize>, CsMat<f64>)>> {
        let width = self.width();
        let length = (1 << 24) / (width * width).max(16);
        parallel::pieces(self.scores.len(), length).map(move |rows| {
            watch.check()?;
            let (mut columns, mut entries) =
                (vec![0; rows.len() * width], vec![0.0; rows.len() * width]);
            let mut put = |i: usize, place: usize, column: usize, entry: f64| {
                (columns[i * width + place], entries[i * width + place]) = (column, entry);
            };
            for (i, row) in rows.clone().enumerate() {
                self.linear.row(row).iter().enumerate().for_each(|(j, &entry)| put(i, j, j, entry));
            }
            let mut place = self.linear.rank;
            for (basis, span) in self.bases.iter().zip(&self.spans) {
                basis.for_each(rows.clone(), |i, Nonzeros { first, values }| {
                    (0..basis.width)
                        .for_each(|j| put(i, place + j, span.start + first + j, values[j]));
                });
                place += basis.width;
            }
            let starts = (0..=rows.len()).map(|row| row * width).collect();
            let basis = CsMat::new((rows.len(), self.size), starts, columns, entries);
            Ok((rows, basis))
        })
    }
}
