//! Sparse vectors, end to end.

use std::ops::Range;

use super::upper::Upper;

#[derive(Default)]
pub struct Lists {
    pub ends: Vec<usize>,
    pub indices: Vec<u32>,
    pub entries: Vec<f64>,
}

impl Lists {
    /// Both triangles of a matrix, without the diagonal.
    pub fn off_diagonal(matrix: &Upper) -> Self {
        let above =
            |column: usize| matrix.starts[column] as usize..matrix.starts[column + 1] as usize - 1;
        let mut counts: Vec<usize> = (0..matrix.size()).map(|k| above(k).len()).collect();
        (0..matrix.size()).flat_map(above).for_each(|at| counts[matrix.rows[at] as usize] += 1);
        // Each end starts at the head of its list, and moves along as the list fills.
        let (mut ends, mut total) = (counts, 0);
        ends.iter_mut().for_each(|end| total += std::mem::replace(end, total));
        let mut lists = Self { ends, indices: vec![0; total], entries: vec![0.0; total] };
        for column in 0..matrix.size() {
            for at in above(column) {
                let row = matrix.rows[at] as usize;
                for (list, index) in [(column, row), (row, column)] {
                    lists.indices[lists.ends[list]] = index as u32;
                    lists.entries[lists.ends[list]] = matrix.entries[at];
                    lists.ends[list] += 1;
                }
            }
        }
        lists
    }

    fn range(&self, k: usize) -> Range<usize> {
        (if k == 0 { 0 } else { self.ends[k - 1] })..self.ends[k]
    }

    #[inline(always)]
    pub fn list(&self, k: usize) -> impl Iterator<Item = (usize, f64)> {
        let range = self.range(k);
        let indices = self.indices[range.clone()].iter().map(|&index| index as usize);
        indices.zip(self.entries[range].iter().copied())
    }
}
