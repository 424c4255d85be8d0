//! When a vector counts as dependent on others, and the rank of vectors of about unit length.
//!
//! The thresholds differ because they measure different things: a pivot of a Gram matrix is a
//! squared distance, and a solver must tell apart vectors that a count of freedom need not.

use std::collections::HashMap;

use faer::MatRef;
use sprs::CsVec;

/// The least pivot of a Gram matrix, as a share of its diagonal entry, that is more than rounding.
pub const LEAST_GRAM_PIVOT: f64 = 1e-14;
/// The least distance of a unit column of a design from the span of others that is more than rounding.
pub const LEAST_COLUMN_DISTANCE: f64 = 5e-14;
/// The least share of its terms that a sum of constraints' entries keeps, if it has not cancelled.
pub const LEAST_REMAINDER: f64 = 1e-12;
/// The least distance of a unit normal from the span of the active ones at which it can join them.
pub const LEAST_NORMAL_DISTANCE: f64 = 1e-11;
/// The least distance of a unit column from the span of those before it in a cone's basis.
pub const LEAST_BASIS_DISTANCE: f64 = 1e-10;
/// The least distance of a unit vector from the span of the others at which it adds to a rank.
const LEAST_COUNTED_DISTANCE: f64 = 1e-9;

pub fn of_columns(matrix: MatRef<f64>) -> usize {
    if matrix.nrows().min(matrix.ncols()) == 0 {
        return 0;
    }
    let factors = matrix.col_piv_qr();
    factors
        .thin_R()
        .diagonal()
        .column_vector()
        .iter()
        .filter(|entry| entry.abs() > LEAST_COUNTED_DISTANCE)
        .count()
}

/// By elimination, sparsest vectors first, so that a dense one fills no others.
pub fn of_sparse(mut vectors: Vec<CsVec<f64>>) -> usize {
    vectors.sort_by_key(CsVec::nnz);
    let mut by_leading_index: HashMap<usize, CsVec<f64>> = HashMap::new();
    for mut vector in vectors {
        loop {
            let (indices, entries) = vector
                .iter()
                .filter(|entry| entry.1.abs() > LEAST_COUNTED_DISTANCE)
                .map(|(k, &entry)| (k, entry))
                .unzip();
            vector = CsVec::new(vector.dim(), indices, entries);
            let Some(&leading) = vector.indices().first() else { break };
            let Some(pivot) = by_leading_index.get_mut(&leading) else {
                by_leading_index.insert(leading, vector);
                break;
            };
            if vector.data()[0].abs() > 100.0 * pivot.data()[0].abs() {
                std::mem::swap(pivot, &mut vector);
            }
            let ratio = vector.data()[0] / pivot.data()[0];
            vector = &vector + &pivot.map(|entry| -ratio * entry);
        }
    }
    by_leading_index.len()
}
