//! A matrix with a column for each unit of a panel, in space that grows with the rows alone:
//! `X = D + left · right'`, where `D` has one entry in each row.

use faer::{Mat, MatRef};

use super::product::times;
use crate::runtime::parallel;
use crate::{Result, Watch};

/// A panel's linear terms have this form, and so has their influence on the estimates.
#[derive(Clone, Copy)]
pub struct Panel<'a> {
    /// The column of each row's entry in `D`.
    pub column: &'a [usize],
    /// That entry.
    pub value: &'a [f64],
    /// A row for each row.
    pub left: MatRef<'a, f64>,
    /// A row for each column.
    pub right: MatRef<'a, f64>,
}

/// What a fit's shaped part changes in orthonormal terms `Z`. It is nothing but in a few directions.
pub struct Angles {
    /// Those directions among the terms, which are orthonormal.
    pub directions: Mat<f64>,
    /// Whether the shaped part follows each in full, so that the data do not fix it.
    pub is_lost: Vec<bool>,
    /// With `Z + to_span · directions'`, the columns span what the shaped part leaves of the terms.
    pub to_span: Mat<f64>,
    /// The same for each response's influence on the terms' coefficients.
    pub to_influence: Mat<f64>,
}

/// The inner product of each row of `a` with the same row of `b`.
pub(super) fn row_products(a: MatRef<f64>, b: MatRef<f64>) -> Vec<f64> {
    let mut sums = vec![0.0; a.nrows()];
    for (a, b) in a.col_iter().zip(b.col_iter()) {
        sums.iter_mut().zip(a.iter().zip(b.iter())).for_each(|(sum, (a, b))| *sum += a * b);
    }
    sums
}

impl Panel<'_> {
    /// `X · other`
    pub fn product(&self, other: MatRef<f64>, watch: &Watch) -> Result<Mat<f64>> {
        let inner = times(self.right.transpose(), other, watch)?;
        let mut sums = times(self.left, inner.as_ref(), watch)?;
        self.add_own_product(other, &mut sums);
        Ok(sums)
    }

    /// `X' · other`
    pub fn cross_product(&self, other: MatRef<f64>, watch: &Watch) -> Result<Mat<f64>> {
        let inner = times(self.left.transpose(), other, watch)?;
        Ok(times(self.right, inner.as_ref(), watch)? + self.own_cross_product(other))
    }

    /// Adds `D · other`.
    fn add_own_product(&self, other: MatRef<f64>, sums: &mut Mat<f64>) {
        for (j, factors) in other.col_iter().enumerate() {
            let entries = self.column.iter().zip(self.value);
            for (sum, (&k, value)) in sums.col_as_slice_mut(j).iter_mut().zip(entries) {
                *sum += value * factors[k];
            }
        }
    }

    /// `D' · other`
    pub(super) fn own_cross_product(&self, other: MatRef<f64>) -> Mat<f64> {
        let mut sums = Mat::zeros(self.right.nrows(), other.ncols());
        for (j, factors) in other.col_iter().enumerate() {
            let sums = sums.col_as_slice_mut(j);
            for ((&k, value), factor) in self.column.iter().zip(self.value).zip(factors.iter()) {
                sums[k] += value * factor;
            }
        }
        sums
    }

    /// The `H` for which `X X' = D D' + H left' + left H'`.
    fn half_gram(&self, watch: &Watch) -> Result<Mat<f64>> {
        let inner = times(self.right.transpose(), self.right, watch)? * 0.5;
        let mut half = times(self.left, inner.as_ref(), watch)?;
        self.add_own_product(self.right, &mut half);
        Ok(half)
    }

    /// Each row's sum of squares.
    pub fn row_squares(&self, watch: &Watch) -> Result<Vec<f64>> {
        let crosses = row_products(self.left, self.half_gram(watch)?.as_ref());
        let square = |(value, cross): (&f64, f64)| not_negative(value * value + 2.0 * cross);
        Ok(self.value.iter().zip(crosses).map(square).collect())
    }

    /// Each column's sum of squares.
    pub fn column_squares(&self, watch: &Watch) -> Result<Vec<f64>> {
        self.column_forms(self.value, self.left, watch)
    }

    /// The diagonal of `X' B X` for a symmetric `B`, given `B · left`, and the `values` that `B D`
    /// has in the cells of `D`.
    fn column_forms(&self, values: &[f64], left: MatRef<f64>, watch: &Watch) -> Result<Vec<f64>> {
        let inner = times(self.left.transpose(), left, watch)?;
        let beside = times(self.right, inner.as_ref(), watch)? + self.own_cross_product(left) * 2.0;
        let mut forms = row_products(beside.as_ref(), self.right);
        for ((&k, own), value) in self.column.iter().zip(self.value).zip(values) {
            forms[k] += own * value;
        }
        Ok(forms.into_iter().map(not_negative).collect())
    }

    /// The diagonal of `X' B X`, where `B` is `span · span' + extra · extra'` within each of the
    /// `groups` of rows, and 0 between them. It forms each group's block, so it suits small groups.
    pub fn group_forms(
        &self,
        span: &Panel,
        extra: &[f64],
        groups: &[Vec<usize>],
        watch: &Watch,
    ) -> Result<Vec<f64>> {
        let largest = groups.iter().map(Vec::len).max().unwrap_or(0);
        watch.reserve((24 * parallel::threads() * largest * largest) as f64)?;
        let halves = span.half_gram(watch)?;
        let within = |rows: &Vec<usize>| {
            let own =
                |of: MatRef<f64>| Mat::from_fn(rows.len(), of.ncols(), |a, j| of[(rows[a], j)]);
            let half = times(own(halves.as_ref()).as_ref(), own(span.left).transpose(), watch)?;
            let block = Mat::from_fn(rows.len(), rows.len(), |a, b| {
                let (i, j) = (rows[a], rows[b]);
                let shared = f64::from(span.column[i] == span.column[j]);
                half[(a, b)]
                    + half[(b, a)]
                    + shared * span.value[i] * span.value[j]
                    + extra[i] * extra[j]
            });
            let value = |a: usize| -> f64 {
                let sharing =
                    (0..rows.len()).filter(|&b| self.column[rows[b]] == self.column[rows[a]]);
                sharing.map(|b| block[(b, a)] * self.value[rows[b]]).sum()
            };
            let values: Vec<f64> = (0..rows.len()).map(value).collect();
            Ok((values, times(block.as_ref(), own(self.left).as_ref(), watch)?))
        };
        let parts = parallel::gather(groups.len(), groups.len().div_ceil(64), watch, |places| {
            groups[places].iter().map(within).collect()
        })?;
        let (mut values, mut left) = (self.value.to_vec(), self.left.to_owned());
        for (rows, (own_values, own_left)) in groups.iter().zip(parts) {
            for (a, &i) in rows.iter().enumerate() {
                values[i] = own_values[a];
                left.row_mut(i).copy_from(own_left.row(a));
            }
        }
        self.column_forms(&values, left.as_ref(), watch)
    }

    /// For orthonormal columns, where the shaped part projects by `basis · basis'`. A direction that
    /// keeps less than `precision` of its squares is lost.
    pub fn angles(&self, basis: MatRef<f64>, precision: f64, watch: &Watch) -> Result<Angles> {
        let overlap = self.cross_product(basis, watch)?;
        let parts = overlap.thin_svd().map_err(|_| crate::Error::Numerical("an SVD failed"))?;
        let (directions, cosines) = (parts.U().to_owned(), parts.S().column_vector());
        let kept: Vec<f64> = cosines.iter().map(|cosine| 1.0 - cosine * cosine).collect();
        let is_lost: Vec<bool> = kept.iter().map(|&share| share < precision).collect();
        let along = self.product(directions.as_ref(), watch)?;
        let free = &along - times(basis, (parts.V() * parts.S()).as_ref(), watch)?;
        let change = |power: f64| {
            let factor = |k: usize| if is_lost[k] { 0.0 } else { kept[k].powf(-power) };
            let factors: Vec<f64> = (0..kept.len()).map(factor).collect();
            Mat::from_fn(free.nrows(), free.ncols(), |i, k| {
                factors[k] * free[(i, k)] - along[(i, k)]
            })
        };
        Ok(Angles { to_span: change(0.5), to_influence: change(1.0), directions, is_lost })
    }
}

/// Rounding may take a sum of squares under 0. A missing one stays missing.
fn not_negative(square: f64) -> f64 {
    if square < 0.0 { 0.0 } else { square }
}
