//! The sparse symmetric matrices that are factored.

use faer::sparse::SymbolicSparseColMatRef;

use crate::{Error, Result};

pub(super) const TOO_LARGE: Error = Error::Numerical("the sparse factor is too large");

/// The upper triangle of a symmetric matrix, by columns with ascending rows.
pub struct Upper {
    pub starts: Vec<u32>,
    pub rows: Vec<u32>,
    pub entries: Vec<f64>,
}

impl Default for Upper {
    fn default() -> Self {
        Self { starts: vec![0], rows: Vec::new(), entries: Vec::new() }
    }
}

impl Upper {
    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn push_column(&mut self, column: impl Iterator<Item = (u32, f64)> + Clone) {
        self.rows.extend(column.clone().map(|(row, _)| row));
        self.entries.extend(column.map(|(_, entry)| entry));
        self.starts.push(self.rows.len() as u32);
    }

    /// Puts runs of columns side by side.
    pub fn join(pieces: Vec<Self>) -> Result<Self> {
        let count: usize = pieces.iter().map(|piece| piece.rows.len()).sum();
        if count > i32::MAX as usize {
            return Err(TOO_LARGE);
        }
        let mut whole = Self::default();
        whole.rows.reserve_exact(count);
        whole.entries.reserve_exact(count);
        for piece in pieces {
            whole.starts.extend(piece.starts[1..].iter().map(|end| whole.rows.len() as u32 + end));
            whole.rows.extend(piece.rows);
            whole.entries.extend(piece.entries);
        }
        Ok(whole)
    }

    pub(super) fn pattern(&self) -> SymbolicSparseColMatRef<'_, u32> {
        let size = self.size();
        SymbolicSparseColMatRef::new_checked(size, size, &self.starts, None, &self.rows)
    }
}
