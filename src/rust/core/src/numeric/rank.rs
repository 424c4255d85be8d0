//! The rank of a set of vectors of about unit length.

use std::collections::HashMap;

use faer::MatRef;
use sprs::CsVec;

/// A vector this close to the span of the others adds nothing.
const NEGLIGIBLE: f64 = 1e-9;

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
        .filter(|entry| entry.abs() > NEGLIGIBLE)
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
                .filter(|entry| entry.1.abs() > NEGLIGIBLE)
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
