//! The order in which a factor eliminates the unknowns, and the pattern that this gives it.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::linalg::{SupernodalThreshold, SymbolicSupernodalParams, amd};

use super::dissection::nested_dissection;
use super::upper::{TOO_LARGE, Upper};
use crate::{Result, Watch};

/// A fill-reducing order, and what the factor will cost in it.
pub struct Ordering {
    pub(super) order: Vec<u32>,
    pub(super) rank: Vec<u32>,
    /// Found early if the costs come from it.
    symbolic: Option<SymbolicCholesky<u32>>,
    pub multiplications: f64,
    pub fill: f64,
}

impl Ordering {
    pub fn minimum_degree(matrix: &Upper) -> Result<Self> {
        let size = matrix.size();
        let (mut order, mut rank) = (vec![0; size], vec![0; size]);
        let mut memory = MemBuffer::new(amd::order_scratch::<u32>(size, matrix.rows.len()));
        let counts = amd::order(
            &mut order,
            &mut rank,
            matrix.pattern(),
            Default::default(),
            MemStack::new(&mut memory),
        )
        .map_err(|_| TOO_LARGE)?;
        let (multiplications, fill) = (counts.n_mult_subs_ldl, counts.n_div);
        Ok(Self { order, rank, symbolic: None, multiplications, fill })
    }

    pub fn nested_dissection(matrix: &Upper, watch: &Watch) -> Result<Self> {
        let order = nested_dissection(matrix, watch)?;
        let mut rank = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&unknown, place)| rank[unknown as usize] = place);
        let mut ordering = Self { order, rank, symbolic: None, multiplications: 0.0, fill: 0.0 };
        let symbolic = ordering.take_symbolic(matrix)?;
        for (columns, below) in supernodes(&symbolic) {
            for height in (below.len()..).take(columns.len()) {
                ordering.fill += height as f64;
                ordering.multiplications += 0.5 * (height as f64).powi(2);
            }
        }
        Ok(Self { symbolic: Some(symbolic), ..ordering })
    }

    /// The pattern of the factor.
    pub(super) fn take_symbolic(&mut self, matrix: &Upper) -> Result<SymbolicCholesky<u32>> {
        if let Some(symbolic) = self.symbolic.take() {
            return Ok(symbolic);
        }
        let params = CholeskySymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
            supernodal_params: SymbolicSupernodalParams {
                relax: Some(&[(4, 0.3), (32, 0.15), (usize::MAX, 0.05)]),
            },
            ..Default::default()
        };
        let order = PermRef::new_checked(&self.order, &self.rank, self.order.len());
        let order = SymmetricOrdering::Custom(order);
        factorize_symbolic_cholesky(matrix.pattern(), faer::Side::Upper, order, params)
            .map_err(|_| TOO_LARGE)
    }
}

/// Each supernode's columns, and the rows below them.
pub(super) fn supernodes(symbolic: &SymbolicCholesky<u32>) -> Vec<(Range<usize>, &[u32])> {
    let SymbolicCholeskyRaw::Supernodal(nodes) = symbolic.raw() else {
        // faer declines when there is no fill to share: the matrix is diagonal.
        return (0..symbolic.nrows()).map(|k| (k..k + 1, &[][..])).collect();
    };
    let columns = |k: usize| nodes.supernode_begin()[k] as usize..nodes.supernode_end()[k] as usize;
    (0..nodes.n_supernodes()).map(|k| (columns(k), nodes.supernode(k).pattern())).collect()
}
