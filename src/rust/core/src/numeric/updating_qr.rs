//! The `R` of a QR factorisation whose columns come and go, as an active set's do.
//!
//! The caller keeps `Q` in whatever form suits it, and applies to it the rotations made here.

use super::vector::{Rotation, add_scaled, long_dot};

#[derive(Debug, Clone, Default)]
pub struct Triangle {
    /// Each down to its diagonal.
    columns: Vec<Vec<f64>>,
    /// Kept between removals, so that they allocate nothing.
    rotations: Vec<Rotation>,
}

impl Triangle {
    /// Adds a last column, which is one longer than the one before.
    pub fn push(&mut self, column: Vec<f64>) {
        debug_assert_eq!(column.len(), self.columns.len() + 1);
        self.columns.push(column);
    }

    /// Takes out every column.
    pub fn drain(&mut self) -> impl Iterator<Item = Vec<f64>> {
        self.columns.drain(..)
    }

    /// Takes out a column, and closes the gap. Returns the column as it was, and the rotations that
    /// did so: the first of rows `position` and `position + 1`, and each next one a row lower.
    #[inline(always)]
    pub fn remove(&mut self, position: usize) -> (Vec<f64>, &[Rotation]) {
        let removed = self.columns.remove(position);
        self.rotations.clear();
        for (k, column) in self.columns.iter_mut().enumerate().skip(position) {
            rotate(&self.rotations, &mut column[position..]);
            let rotation = Rotation::clearing(column[k], column[k + 1]);
            column[k] = rotation.apply(column[k], column[k + 1]).0;
            column.pop();
            self.rotations.push(rotation);
        }
        (removed, &self.rotations)
    }

    /// Solves `R x = values` in place.
    #[inline(always)]
    pub fn solve(&self, values: &mut [f64]) {
        for (k, column) in self.columns.iter().enumerate().rev() {
            let value = values[k] / column[k];
            values[k] = value;
            add_scaled(&mut values[..k], -value, column);
        }
    }

    /// Solves `R' x = values` in place.
    pub fn solve_transposed(&self, values: &mut [f64]) {
        for (k, column) in self.columns.iter().enumerate() {
            values[k] = (values[k] - long_dot(&column[..k], values)) / column[k];
        }
    }
}

/// Applies each rotation to a pair of entries, from the first two down.
#[inline(always)]
pub fn rotate(rotations: &[Rotation], entries: &mut [f64]) {
    let mut carried = entries[0];
    for (k, rotation) in rotations.iter().enumerate() {
        (entries[k], carried) = rotation.apply(carried, entries[k + 1]);
    }
    entries[rotations.len()] = carried;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::vector::{dot, squared_distance};

    #[test]
    fn a_removal_keeps_the_products_and_the_solves_invert_them() {
        let column = |j: usize| (0..=j).map(|i| 2.0 + ((3 * i + 7 * j) as f64).sin()).collect();
        for position in 0..6 {
            let mut before: Vec<Vec<f64>> = (0..6).map(column).collect();
            let mut triangle = Triangle::default();
            before.iter().for_each(|column| triangle.push(column.clone()));
            let (mut removed, rotations) = triangle.remove(position);
            let original = before.remove(position);
            removed.resize(6, 0.0);
            rotate(rotations, &mut removed[position..]);

            // The regression of the removed column on the others meets its normal equations.
            let side: Vec<f64> = before.iter().map(|column| dot(column, &original)).collect();
            let mut shares = side.clone();
            triangle.solve_transposed(&mut shares);
            assert!(squared_distance(&shares, &removed[..5]) < 1e-20);
            triangle.solve(&mut shares);
            let mut fit = vec![0.0; 6];
            before.iter().zip(&shares).for_each(|(column, &by)| add_scaled(&mut fit, by, column));
            let products: Vec<f64> = before.iter().map(|column| dot(column, &fit)).collect();
            assert!(squared_distance(&products, &side) < 1e-20);
        }
    }
}
