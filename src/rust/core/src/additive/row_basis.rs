//! A term's local basis at the rows: indicators, hats or B-splines.

use std::ops::Range;

use super::curve::{Nonzeros, b_splines};
use super::term::Term;

/// Rows are taken in blocks of this many, whose bases stay in the cache.
pub const BLOCK: usize = 128;

/// The basis of the polygons on given knots. A smooth term has that of its whole spline, whatever
/// the knots.
pub struct RowBasis<'a> {
    term: &'a Term<'a>,
    /// How many functions can differ from zero at a row.
    pub width: usize,
    breaks: Vec<f64>,
    /// The rank at which each piece gives way to the next.
    ends: Vec<u32>,
    /// The piece that holds every `1 << shift`-th rank, which spares each row a binary search.
    shortcuts: Vec<u32>,
    shift: u32,
}

impl<'a> RowBasis<'a> {
    pub fn new(term: &'a Term<'a>, knots: &[usize]) -> Self {
        let (degree, ranks, breaks) = match &term.spline {
            Some(spline) => (spline.degree, &spline.ranks[..], spline.breaks.clone()),
            None => (
                usize::from(!term.is_stepped() && knots.len() > 1),
                knots,
                knots.iter().map(|&knot| term.sites[knot]).collect(),
            ),
        };
        let inner = &ranks[1..ranks.len() - degree.min(1)];
        let ends: Vec<u32> = inner.iter().map(|&rank| rank as u32).chain([u32::MAX]).collect();
        let shift = (term.distinct_count / (64 * ends.len())).max(1).ilog2();
        let mut piece = 0;
        let shortcut = |rank: u32| {
            while ends[piece] <= rank {
                piece += 1;
            }
            piece as u32
        };
        let shortcuts = (0..term.distinct_count as u32).step_by(1 << shift).map(shortcut).collect();
        Self { term, width: degree + 1, breaks, ends, shortcuts, shift }
    }

    /// The number of pieces. The first nonzero function at a row has the number of the row's piece.
    pub fn piece_count(&self) -> usize {
        self.ends.len()
    }

    #[inline(always)]
    fn piece(&self, rank: u32) -> usize {
        let mut piece = self.shortcuts[(rank >> self.shift) as usize] as usize;
        while self.ends[piece] <= rank {
            piece += 1;
        }
        piece
    }

    /// Calls `visit` with the basis at each of `rows`, and the row's place among them.
    #[inline(always)]
    pub fn for_each(&self, rows: Range<usize>, mut visit: impl FnMut(usize, Nonzeros)) {
        let pieces = self.term.rank_of_row[rows.clone()].iter().map(|&rank| self.piece(rank));
        let places = pieces.zip(&self.term.x[rows]).enumerate();
        macro_rules! visit_all {
            (|$first:ident, $x:pat_param| $values:expr) => {
                for (i, ($first, &$x)) in places {
                    visit(i, Nonzeros { first: $first, values: $values });
                }
            };
        }
        match self.width {
            1 => visit_all!(|first, _| [1.0, 0.0, 0.0, 0.0]),
            2 => visit_all!(|first, x| {
                let (left, right) = (self.breaks[first], self.breaks[first + 1]);
                let share = ((x - left) / (right - left)).clamp(0.0, 1.0);
                [1.0 - share, share, 0.0, 0.0]
            }),
            3 => visit_all!(|first, x| b_splines(2, &self.breaks, first, x)),
            _ => visit_all!(|first, x| b_splines(3, &self.breaks, first, x)),
        }
    }

    /// Adds the function with these coefficients to `sums`, at each of `rows`.
    pub fn add_function(&self, coefficients: &[f64], rows: Range<usize>, sums: &mut [f64]) {
        let width = self.width;
        self.for_each(
            rows,
            #[inline(always)]
            |i, Nonzeros { first, values }| {
                let own = &coefficients[first..first + width];
                sums[i] += own.iter().zip(values).map(|(c, value)| c * value).sum::<f64>();
            },
        );
    }
}
