//! All blocks side by side: the linear columns, the terms in order, and last the swept factor.

use std::ops::Range;

use faer::MatRef;

use super::basis::Basis;
use super::block::Block;
use crate::additive::arrow::Arrow;
use crate::additive::curve::Nonzeros;
use crate::additive::function::Function;
use crate::additive::linear::Linear;
use crate::additive::model::{Effect, Kind, Levels, NO_LEVEL};
use crate::numeric::matrix::product;
use crate::{Mat, Result, Watch};

pub struct Design<'a> {
    pub linear: &'a Linear,
    pub blocks: Vec<Block<'a>>,
    /// For each term but the swept one, its first block.
    terms: Vec<(usize, Effect<'a>)>,
    /// The swept factor, and its block.
    pub swept: Option<(Levels<'a>, usize)>,
    /// Where each block stands among the coordinates, and where it starts among the local functions.
    pub spans: Vec<Range<usize>>,
    starts: Vec<usize>,
    /// The number of dense coordinates, and that of their local functions, with room for a run of
    /// four to start at any.
    pub dense_size: usize,
    pub local_size: usize,
}

/// One smoothing parameter's penalty.
pub struct Penalty<'a> {
    /// The coordinates that it lies on.
    pub span: Range<usize>,
    pub diagonal: &'a [f64],
    pub is_random: bool,
}

/// The functions that are not zero at a row.
#[derive(Default)]
pub struct Row {
    /// In ascending order.
    pub runs: Vec<Nonzeros>,
    /// The level of the swept factor.
    pub level: Option<usize>,
}

/// The term whose diagonal block is swept out: the fixed factor, or else the largest random one.
pub fn swept_term(effects: &[Effect]) -> Option<usize> {
    let rank =
        |k: usize| Some((matches!(effects[k].kind, Kind::Fixed(_)), effects[k].groups()?.count));
    (0..effects.len()).filter(|&k| rank(k).is_some()).max_by_key(|&k| rank(k))
}

impl<'a> Design<'a> {
    pub fn new(linear: &'a Linear, effects: &'a [Effect<'a>], blocks: Vec<Block<'a>>) -> Self {
        let (mut terms, mut swept, mut first) = (Vec::new(), None, 0);
        for (k, effect) in effects.iter().enumerate() {
            match effect.groups().filter(|_| swept_term(effects) == Some(k)) {
                Some(levels) => swept = Some((levels, first)),
                None => terms.push((first, *effect)),
            }
            first += effect.block_count();
        }
        let (spans, starts) = (vec![0..0; blocks.len()], vec![0; blocks.len()]);
        let mut design =
            Self { linear, blocks, terms, swept, spans, starts, dense_size: 0, local_size: 0 };
        design.lay_out();
        design
    }

    /// Finds the blocks' places, as is needed whenever one is replaced.
    pub fn lay_out(&mut self) {
        let (mut dense, mut local) = (self.linear.rank, self.linear.rank);
        for (k, block) in self.blocks.iter().enumerate() {
            if self.swept.is_none_or(|swept| swept.1 != k) {
                (self.spans[k], self.starts[k]) = (dense..dense + block.size(), local);
                (dense, local) = (dense + block.size(), local + block.basis.size());
            }
        }
        (self.dense_size, self.local_size) = (dense, local + 3);
        if let Some((levels, k)) = self.swept {
            self.spans[k] = dense..dense + levels.count;
        }
    }

    pub fn level_count(&self) -> usize {
        self.swept.map_or(0, |swept| swept.0.count)
    }

    pub fn size(&self) -> usize {
        self.dense_size + self.level_count()
    }

    pub fn penalties(&self) -> impl Iterator<Item = Penalty<'_>> {
        self.blocks.iter().zip(&self.spans).flat_map(|(block, span)| {
            let is_random = block.is_random();
            block.penalties.iter().map(move |own| Penalty {
                span: span.clone(),
                diagonal: own,
                is_random,
            })
        })
    }

    /// The block of each term but the swept one that a row belongs to, with any multiplier.
    #[inline(always)]
    fn blocks_at(&self, row: usize) -> impl Iterator<Item = (usize, Option<f64>)> {
        self.terms.iter().map(move |(first, Effect { by, multiplier, .. })| {
            (first + by.map_or(0, |by| by.codes[row] as usize), multiplier.map(|own| own[row]))
        })
    }

    #[inline(always)]
    pub fn read(&self, row: usize, into: &mut Row) {
        into.runs.clear();
        for (run, own) in self.linear.row(row).chunks(4).enumerate() {
            let entry = |j: usize| own.get(j).copied().unwrap_or(0.0);
            let values = [entry(0), entry(1), entry(2), entry(3)];
            into.runs.push(Nonzeros { first: 4 * run, values });
        }
        for (k, multiplier) in self.blocks_at(row) {
            self.blocks[k].basis.at(
                row,
                #[inline(always)]
                |Nonzeros { first, values }| {
                    let values = multiplier.map_or(values, |by| values.map(|own| by * own));
                    into.runs.push(Nonzeros { first: self.starts[k] + first, values });
                },
            );
        }
        let code = self.swept.map_or(NO_LEVEL, |swept| swept.0.codes[row]);
        into.level = (code != NO_LEVEL).then_some(code as usize);
    }

    /// The sum of the blocks' `functions` at a row.
    pub fn value(&self, functions: &[Function], row: usize) -> f64 {
        let blocks = self.blocks_at(row).chain(self.swept.map(|swept| (swept.1, None)));
        blocks
            .map(|(k, by)| by.unwrap_or(1.0) * functions[k].value(self.blocks[k].basis.point(row)))
            .sum()
    }

    /// Turns each column from dense coordinates into local coefficients. Or, if not `to_local`, turns
    /// products with the local functions into those with the coordinates' functions.
    fn mapped(&self, from: MatRef<f64>, to_local: bool, watch: &Watch) -> Result<Mat<f64>> {
        let height = if to_local { self.local_size } else { self.dense_size };
        let (mut to, rank) = (Mat::zeros(height, from.ncols()), self.linear.rank);
        to.get_mut(..rank, ..).copy_from(from.get(..rank, ..));
        for (k, block) in self.blocks.iter().enumerate() {
            if from.ncols() == 0 || self.swept.is_some_and(|swept| swept.1 == k) {
                continue;
            }
            let (span, local) =
                (self.spans[k].clone(), self.starts[k]..self.starts[k] + block.basis.size());
            let (source, target) = if to_local { (span, local) } else { (local, span) };
            let (source, mut target) = (from.get(source, ..), to.get_mut(target, ..));
            match block
                .map
                .as_ref()
                .map(|map| if to_local { map.as_ref() } else { map.transpose() })
            {
                Some(map) => target.copy_from(product(map, source, watch)?),
                None => target.copy_from(source),
            }
        }
        Ok(to)
    }

    /// As `mapped`, for a vector that ends with the levels.
    pub fn mapped_vector(&self, from: &[f64], to_local: bool, watch: &Watch) -> Result<Vec<f64>> {
        let (dense, levels) = from.split_at(from.len() - self.level_count());
        let dense = MatRef::from_column_major_slice(dense, dense.len(), 1);
        Ok([self.mapped(dense, to_local, watch)?.col_as_slice(0), levels].concat())
    }

    /// As `mapped`, on both sides of a matrix.
    pub fn mapped_arrow(&self, from: Arrow, to_local: bool, watch: &Watch) -> Result<Arrow> {
        let half = self.mapped(from.dense.as_ref(), to_local, watch)?;
        Ok(Arrow {
            dense: self.mapped(half.transpose(), to_local, watch)?,
            cross: self.mapped(from.cross.as_ref(), to_local, watch)?,
            diagonal: from.diagonal,
        })
    }
}
