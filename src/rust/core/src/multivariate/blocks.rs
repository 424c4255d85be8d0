//! The parts of a problem that do not affect each other.

use faer::{Mat, MatRef};

use super::problem::{Profile, Row};
use crate::numeric::union_find::find_root;
use crate::qp::Polyhedron;

/// Columns of a matrix, and the rows where any of them is not zero.
#[derive(Default)]
pub struct Block {
    pub columns: Vec<usize>,
    pub rows: Vec<usize>,
}

/// Columns that are joined so far, each pointing toward the least of its group.
struct Groups(Vec<usize>);

impl Groups {
    fn root(&mut self, item: usize) -> usize {
        find_root(&mut self.0, item)
    }

    fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b)] = a.min(b);
    }
}

impl Block {
    pub fn of(&self, matrix: MatRef<f64>) -> Mat<f64> {
        Mat::from_fn(self.rows.len(), self.columns.len(), |i, j| {
            matrix[(self.rows[i], self.columns[j])]
        })
    }

    /// The constraints on this block's coefficients. `places` gives each coefficient's block, and
    /// its index there. Empty constraints go with the first block.
    fn split(
        polyhedron: &Polyhedron,
        blocks: &[Self],
        places: &[(usize, usize)],
    ) -> Vec<Polyhedron> {
        let mut parts: Vec<_> =
            blocks.iter().map(|block| Polyhedron::new(block.columns.len())).collect();
        for constraint in polyhedron.iter() {
            let block = constraint.terms.first().map_or(0, |term| places[term.0].0);
            let terms = constraint.terms.iter().map(|&(i, entry)| (places[i].1, entry));
            parts[block].push(terms, constraint.bound, constraint.kind);
        }
        parts
    }
}

/// Columns are in one block if they share a row, or a link joins them. No matrix is the identity.
fn blocks(
    matrix: Option<MatRef<f64>>,
    count: usize,
    links: impl Iterator<Item = (usize, usize)>,
) -> Vec<Block> {
    let mut groups = Groups((0..count).collect());
    links.for_each(|(a, b)| groups.join(a, b));
    let mut owners: Vec<Option<usize>> = (0..count).map(Some).collect();
    if let Some(matrix) = matrix {
        owners = vec![None; matrix.nrows()];
        for (j, column) in matrix.col_iter().enumerate() {
            for (owner, _) in owners.iter_mut().zip(column.iter()).filter(|pair| *pair.1 != 0.0) {
                groups.join(*owner.get_or_insert(j), j);
            }
        }
    }
    let mut blocks: Vec<Block> = (0..count).map(|_| Block::default()).collect();
    (0..count).for_each(|j| blocks[groups.root(j)].columns.push(j));
    for (i, owner) in owners.into_iter().enumerate() {
        owner.into_iter().for_each(|j| blocks[groups.root(j)].rows.push(i));
    }
    blocks.retain(|block| !block.columns.is_empty());
    blocks
}

/// The groups of rows of `B` that share no observation, or none if they all hang together.
pub fn of_rows(x: MatRef<f64>) -> Option<Vec<Block>> {
    if x.row(0).iter().all(|&entry| entry != 0.0) {
        return None;
    }
    Some(blocks(Some(x), x.ncols(), std::iter::empty()))
        .filter(|all| all.len() > 1 || all[0].rows.is_empty())
}

/// Groups of coefficients, the same in every row, that share no value and no constraint.
pub struct ColumnBlocks {
    pub blocks: Vec<Block>,
    /// The different sets of constraints, each split by block, and which of them each row has.
    constraints: Vec<Vec<Polyhedron>>,
    choices: Vec<usize>,
}

impl ColumnBlocks {
    /// None unless the rows have one basis and general constraints alone, and these split.
    pub fn new(rows: &[Row], width: usize) -> Option<Self> {
        let is_general = |row: &Row| {
            (row.profile, row.nonnegative, row.periodic) == (Profile::Free, false, false)
                && row.support.is_none()
                && row.shares_basis(&rows[0])
        };
        let (mut distinct, mut choices) = (Vec::<&Polyhedron>::new(), Vec::new());
        for row in rows {
            let linear = row.linear.filter(|_| is_general(row))?;
            if distinct.last().is_none_or(|&last| !std::ptr::eq(last, linear)) {
                distinct.push(linear);
            }
            choices.push(distinct.len() - 1);
        }
        let constraints = distinct.iter().flat_map(|polyhedron| polyhedron.iter());
        let links = constraints.flat_map(|c| c.terms.windows(2).map(|pair| (pair[0].0, pair[1].0)));
        let dim = rows[0].dim(width);
        let blocks = blocks(rows[0].basis, dim, links);
        if blocks.len() == 1 || blocks.iter().any(|block| block.rows.is_empty()) {
            return None;
        }
        let mut places = vec![(0, 0); dim];
        for (b, block) in blocks.iter().enumerate() {
            block.columns.iter().enumerate().for_each(|(k, &i)| places[i] = (b, k));
        }
        let constraints = distinct.iter().map(|all| Block::split(all, &blocks, &places)).collect();
        Some(Self { blocks, constraints, choices })
    }

    pub fn constraints(&self, row: usize, block: usize) -> &Polyhedron {
        &self.constraints[self.choices[row]][block]
    }
}
