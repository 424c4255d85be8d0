//! The inner loops of the dense normal equations.
//!
//! Products are summed by the pieces that a row lies in, not by coefficient. Each row then adds to
//! one short run of memory for each pair of terms, and neighbouring runs never overlap.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};

use super::curve::Nonzeros;
use super::linear::Linear;
use super::row_basis::{BLOCK, RowBasis};
use crate::numeric::vector::{add_scaled, vectorised};

/// The sums over some rows. A row's lead is its score, then its linear columns times its weight.
pub struct Tally<'a> {
    /// The linear columns times the leads.
    linear: Mat<f64>,
    terms: Vec<TermTally<'a>>,
    leads: Vec<f64>,
}

struct TermTally<'a> {
    basis: &'a RowBasis<'a>,
    /// The basis at the present block of rows.
    rows: Vec<Nonzeros>,
    /// For each piece, its functions times the leads, and times themselves.
    by_leads: Vec<f64>,
    by_itself: Vec<f64>,
    /// For each earlier term and each pair of pieces, this term's functions times that one's.
    by_earlier: Vec<Vec<f64>>,
}

/// The functions of all pieces, counted once for each piece that they reach.
fn extent(basis: &RowBasis) -> usize {
    basis.piece_count() * basis.width
}

/// Runs `$body` with the constant `$name` equal to `$width`, so that loops over it unroll.
macro_rules! with_width {
    ($width:expr, $name:ident, $body:expr) => {
        with_width!($width, $name, $body, 1 2 3 4)
    };
    ($width:expr, $name:ident, $body:expr, $($value:literal)*) => {
        match $width {
            $($value => {
                const $name: usize = $value;
                $body
            })*
            _ => unreachable!("no spline is more than cubic"),
        }
    };
}

impl<'a> Tally<'a> {
    /// About how many numbers a tally holds.
    pub fn cell_count(rank: usize, bases: &[RowBasis]) -> usize {
        let (mut cells, mut earlier) = (rank * (rank + 1), rank + 1);
        for basis in bases {
            cells += extent(basis) * (earlier + basis.width);
            earlier += extent(basis);
        }
        cells
    }

    pub fn new(rank: usize, bases: &'a [RowBasis<'a>]) -> Self {
        let term = |(k, basis): (usize, &'a RowBasis<'a>)| TermTally {
            basis,
            rows: vec![Nonzeros::default(); BLOCK],
            by_leads: vec![0.0; extent(basis) * (rank + 1)],
            by_itself: vec![0.0; extent(basis) * basis.width],
            by_earlier: bases[..k]
                .iter()
                .map(|other| vec![0.0; extent(basis) * extent(other)])
                .collect(),
        };
        Self {
            linear: Mat::zeros(rank, rank + 1),
            terms: bases.iter().enumerate().map(term).collect(),
            leads: vec![0.0; BLOCK * (rank + 1)],
        }
    }

    /// Adds at most `BLOCK` rows.
    pub fn add_block(&mut self, linear: &Linear, rows: Range<usize>, scores: &[[f64; 2]]) {
        let (scores, length) = (&scores[rows.clone()], linear.rank + 1);
        let leads = &mut self.leads[..scores.len() * length];
        for ((lead, &[score, weight]), row) in
            leads.chunks_exact_mut(length).zip(scores).zip(rows.clone())
        {
            lead[0] = score;
            lead[1..]
                .iter_mut()
                .zip(linear.row(row))
                .for_each(|(cell, entry)| *cell = weight * entry);
        }
        let (columns, by) =
            (linear.rows(rows.clone()), MatRef::from_row_major_slice(leads, scores.len(), length));
        matmul(&mut self.linear, Accum::Add, columns.transpose(), by, 1.0, Par::Seq);
        vectorised(
            #[inline(always)]
            || {
                for k in 0..self.terms.len() {
                    let (earlier, rest) = self.terms.split_at_mut(k);
                    let TermTally { basis, rows: own, .. } = &mut rest[0];
                    basis.for_each(
                        rows.clone(),
                        #[inline(always)]
                        |i, nonzeros| own[i] = nonzeros,
                    );
                    with_width!(basis.width, WIDTH, rest[0].add::<WIDTH>(earlier, leads, scores));
                }
            },
        );
    }

    /// Adds the sums to the lower triangle of a Gram matrix, and to its right-hand side.
    pub fn spread(&self, spans: &[Range<usize>], entries: &mut [f64], rhs: &mut [f64]) {
        let (size, rank) = (rhs.len(), self.linear.nrows());
        for i in 0..rank {
            rhs[i] += self.linear[(i, 0)];
            (0..rank).for_each(|j| entries[i * size + j] += self.linear[(i, j + 1)]);
        }
        let mut add = |row: usize, column: usize, sums: &[f64]| {
            add_scaled(&mut entries[row * size + column..], 1.0, sums);
        };
        for (term, span) in self.terms.iter().zip(spans) {
            let width = term.basis.width;
            let own = term.by_leads.chunks_exact(rank + 1).zip(term.by_itself.chunks_exact(width));
            for (place, (leads, itself)) in own.enumerate() {
                let first = span.start + place / width;
                rhs[first + place % width] += leads[0];
                add(first + place % width, 0, &leads[1..]);
                add(first + place % width, first, itself);
            }
            for ((cells, other), other_span) in term.by_earlier.iter().zip(&self.terms).zip(spans) {
                for (cells, first) in
                    cells.chunks_exact(width * extent(other.basis)).zip(span.start..)
                {
                    for (cell, column) in
                        cells.chunks_exact(width * other.basis.width).zip(other_span.start..)
                    {
                        for (sums, row) in cell.chunks_exact(other.basis.width).zip(first..) {
                            add(row, column, sums);
                        }
                    }
                }
            }
        }
    }
}

impl TermTally<'_> {
    #[inline(always)]
    fn add_own<const WIDTH: usize>(&mut self, leads: &[f64], length: usize, scores: &[[f64; 2]]) {
        for ((own, lead), &[_, weight]) in
            self.rows.iter().zip(leads.chunks_exact(length)).zip(scores)
        {
            let values = &own.values[..WIDTH];
            add_outer(&mut self.by_leads, own.first, 1.0, values, lead);
            add_outer(&mut self.by_itself, own.first, weight, values, values);
        }
    }

    #[inline(always)]
    fn add<const WIDTH: usize>(&mut self, earlier: &[Self], leads: &[f64], scores: &[[f64; 2]]) {
        match leads.len() / scores.len() {
            // A model with only an intercept is the commonest, and gains from a known length.
            2 => self.add_own::<WIDTH>(leads, 2, scores),
            length => self.add_own::<WIDTH>(leads, length, scores),
        }
        for (cells, other) in self.by_earlier.iter_mut().zip(earlier) {
            let pieces = other.basis.piece_count();
            let rows = self.rows.iter().zip(&other.rows).zip(scores);
            with_width!(other.basis.width, OTHER, {
                for ((own, other), &[_, weight]) in rows {
                    let cell = own.first * pieces + other.first;
                    add_outer(cells, cell, weight, &own.values[..WIDTH], &other.values[..OTHER]);
                }
            });
        }
    }
}

/// Adds `weight * left * right'` to one of the matrices that `cells` holds, row by row.
#[inline(always)]
fn add_outer(cells: &mut [f64], cell: usize, weight: f64, left: &[f64], right: &[f64]) {
    let size = left.len() * right.len();
    let cell = &mut cells[cell * size..][..size];
    for (a, left) in left.iter().enumerate() {
        add_scaled(&mut cell[a * right.len()..][..right.len()], weight * left, right);
    }
}
