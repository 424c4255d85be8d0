//! Points stored one after another, and the grouping of equal ones.

use std::cmp::Ordering;

use faer::MatRef;

use crate::runtime::parallel;

/// Points of one dimension, each contiguous in memory.
#[derive(Debug, Clone, Default)]
pub struct Points {
    dim: usize,
    count: usize,
    coordinates: Vec<f64>,
}

impl Points {
    /// Coordinate `k` of point `i` is `entry(i, k)`.
    pub fn from_fn(count: usize, dim: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut coordinates = Vec::with_capacity(count * dim);
        for i in 0..count {
            coordinates.extend((0..dim).map(|k| entry(i, k)));
        }
        Self { dim, count, coordinates }
    }

    /// A point for each row.
    pub fn from_rows(matrix: MatRef<f64>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, k| matrix[(i, k)])
    }

    /// From the coordinates of one point after another.
    pub fn from_flat(count: usize, dim: usize, coordinates: Vec<f64>) -> Self {
        assert_eq!(coordinates.len(), count * dim);
        Self { dim, count, coordinates }
    }

    /// The points at these indices, in that order.
    pub fn select(&self, indices: &[usize]) -> Self {
        Self::from_fn(indices.len(), self.dim, |i, k| self.at(indices[i])[k])
    }

    /// The number of coordinates.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The number of points.
    pub fn count(&self) -> usize {
        self.count
    }

    /// One point's coordinates.
    #[inline(always)]
    pub fn at(&self, index: usize) -> &[f64] {
        &self.coordinates[index * self.dim..][..self.dim]
    }

    /// One point's coordinates, to change.
    pub fn at_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.coordinates[index * self.dim..][..self.dim]
    }

    /// Coordinate `k` of every point.
    pub fn column(&self, k: usize) -> impl Iterator<Item = f64> + Clone + '_ {
        self.coordinates.iter().skip(k).step_by(self.dim).copied()
    }

    /// A view with a row for each point.
    pub fn as_matrix(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice(&self.coordinates, self.count, self.dim)
    }

    /// Numbers the distinct points in lexicographic order.
    pub fn distinct(&self) -> Groups {
        let mut order = match self.dim {
            0 => (0..self.count).collect(),
            _ => ascending(self.column(0)),
        };
        let compare = |a: usize, b: usize| self.at(a).partial_cmp(self.at(b));
        if self.dim > 1 {
            for tied in order.chunk_by_mut(|&a, &b| self.at(a)[0] == self.at(b)[0]) {
                tied.sort_by(|&a, &b| compare(a, b).unwrap_or(Ordering::Equal));
            }
        }
        let mut groups =
            Groups { first: Vec::with_capacity(self.count), of_point: vec![0; self.count] };
        for equal in order.chunk_by(|&a, &b| self.at(a) == self.at(b)) {
            for &point in equal {
                groups.of_point[point] = groups.first.len();
            }
            groups.first.push(equal[0]);
        }
        groups
    }
}

pub struct Groups {
    /// The first point of each group.
    pub first: Vec<usize>,
    pub of_point: Vec<usize>,
}

/// The positions of `values` from least to greatest, with ties in their given order.
pub fn ascending(values: impl Iterator<Item = f64>) -> Vec<usize> {
    let mut keyed: Vec<(u64, usize)> = values.map(sort_key).zip(0..).collect();
    parallel::sort(&mut keyed, Ord::cmp);
    keyed.into_iter().map(|(_, position)| position).collect()
}

/// An integer that orders as `value` does, with both zeros equal.
pub fn sort_key(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

/// The inverse of a permutation: where each index stands in `order`.
pub fn ranks(order: &[usize]) -> Vec<usize> {
    let mut rank = vec![0; order.len()];
    for (position, &index) in order.iter().enumerate() {
        rank[index] = position;
    }
    rank
}
