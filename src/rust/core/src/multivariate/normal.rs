//! The data reduced to what the solvers need: the normal equations, and on demand a QR of `X`.

use std::sync::{Arc, OnceLock};

use faer::{Mat, MatRef};

use super::problem::Data;
use crate::numeric::matrix::product;
use crate::numeric::pivoted_qr::{PivotedQr, column_length, length};
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, long_dot, norm, positive_or_one, scale, vectorised};
use crate::runtime::parallel;
use crate::{Error, Result, Watch};

/// The normal equations lose about as many digits as the largest variance inflation factor has.
const MOST_INFLATION: f64 = 1e6;
const OUT_OF_RANGE: Error =
    Error::Numerical("the cross-products are outside the range of double precision");

/// The inverse of a well-conditioned Gram matrix `G`, as `W W'`.
#[derive(Clone)]
pub struct Whitening {
    /// `W`, which is upper triangular, with `W' G W = I`.
    pub inverse_root: Mat<f64>,
    /// The largest diagonal entry of the inverse, for columns of unit length.
    pub inflation: f64,
}

/// `‖Y − X B‖²` is `‖response − factor.root · B‖²`, plus a constant.
pub struct Reduced {
    pub factor: Arc<PivotedQr>,
    pub response: Mat<f64>,
}

pub struct Normal<'a> {
    data: Data<'a>,
    /// `X'X`
    pub gram: Mat<f64>,
    /// The rows of `X'Y`.
    pub cross: Points,
    /// None if the normal equations cannot be trusted.
    pub whitening: Option<Whitening>,
    /// The length of each column of `Y`.
    lengths: Vec<f64>,
    reduced: OnceLock<Reduced>,
}

/// The rows of `X'Y`.
pub fn cross_products(data: Data, watch: &Watch) -> Result<Points> {
    let (count, width) = (data.x.ncols() as f64, data.y.ncols() as f64);
    watch.reserve(64.0 * count * (count + width))?;
    let cross = product(data.y.transpose(), data.x, watch)?;
    cross.is_all_finite().then(|| Points::from_rows(cross.transpose())).ok_or(OUT_OF_RANGE)
}

impl Whitening {
    /// Borders `W` a column at a time, and gives up as soon as the inflation is too large.
    pub fn of(gram: &Mat<f64>, watch: &Watch) -> Result<Option<Self>> {
        let size = gram.nrows();
        let (mut root, mut inflations) = (Mat::zeros(size, size), vec![0.0; size]);
        for j in 0..size {
            if j >= 64 {
                watch.check()?;
            }
            let (mut column, mut pivot) = (vec![0.0; j + 1], gram[(j, j)]);
            vectorised(
                #[inline(always)]
                || {
                    for k in 0..j {
                        let earlier = &root.col_as_slice(k)[..=k];
                        let share = long_dot(earlier, gram.col_as_slice(j));
                        add_scaled(&mut column, -share, earlier);
                        pivot -= share * share;
                    }
                },
            );
            column[j] = 1.0;
            scale(&mut column, 1.0 / pivot.sqrt());
            (0..=j).for_each(|k| inflations[k] += column[k] * gram[(k, k)] * column[k]);
            if !inflations[..=j].iter().all(|&inflation| inflation <= MOST_INFLATION) {
                return Ok(None);
            }
            root.col_as_slice_mut(j)[..=j].copy_from_slice(&column);
        }
        Ok(Some(Self { inverse_root: root, inflation: inflations.into_iter().fold(1.0, f64::max) }))
    }
}

impl<'a> Normal<'a> {
    pub fn new(data: Data<'a>, watch: &Watch) -> Result<Self> {
        let cross = cross_products(data, watch)?;
        let gram = match data.gram {
            Some(gram) => gram.to_owned(),
            None => product(data.x.transpose(), data.x, watch)?,
        };
        let underflows =
            |j: usize| gram[(j, j)] < 1e-290 && cross.at(j).iter().any(|&entry| entry != 0.0);
        if !gram.is_all_finite() || (0..gram.nrows()).any(underflows) {
            return Err(OUT_OF_RANGE);
        }
        let whitening = Whitening::of(&gram, watch)?;
        let lengths = data.y.col_iter().map(column_length).collect();
        Ok(Self { data, gram, cross, whitening, lengths, reduced: OnceLock::new() })
    }

    /// The problem for some columns of `Y`.
    pub fn select(&self, columns: &[usize], watch: &Watch) -> Result<Self> {
        let Reduced { factor, response } = self.reduced(watch)?;
        let response =
            Mat::from_fn(response.nrows(), columns.len(), |k, i| response[(k, columns[i])]);
        Ok(Self {
            data: self.data,
            gram: self.gram.clone(),
            cross: Points::from_fn(self.count(), columns.len(), |j, i| {
                self.cross.at(j)[columns[i]]
            }),
            whitening: self.whitening.clone(),
            lengths: columns.iter().map(|&i| self.lengths[i]).collect(),
            reduced: Reduced { factor: factor.clone(), response }.into(),
        })
    }

    pub fn reduced(&self, watch: &Watch) -> Result<&Reduced> {
        if let Some(reduced) = self.reduced.get() {
            return Ok(reduced);
        }
        let Data { x, y, .. } = self.data;
        let factor = PivotedQr::of(x, watch)?;
        let (rank, size) = (factor.rank(), (1_usize << 24).div_ceil(x.nrows() * x.ncols()));
        let heads: Vec<f64> = parallel::gather(y.ncols(), size, watch, |columns| {
            let mut heads = Vec::with_capacity(rank * columns.len());
            for i in columns {
                let mut column: Vec<f64> = y.col(i).iter().copied().collect();
                factor.reduce(&mut column);
                heads.extend(&column[..rank]);
            }
            Ok(heads)
        })?;
        let response = MatRef::from_column_major_slice(&heads, rank, y.ncols()).to_owned();
        Ok(self.reduced.get_or_init(|| Reduced { factor: factor.into(), response }))
    }

    /// Whether `X'X` has lost nothing: any columns that nearly depend on others do so exactly.
    pub fn is_faithful(&self, watch: &Watch) -> Result<bool> {
        Ok(self.whitening.is_some()
            || self.reduced(watch)?.factor.least_pivot.powi(-2) <= MOST_INFLATION)
    }

    /// The number of rows to fit.
    pub fn count(&self) -> usize {
        self.cross.count()
    }

    /// The number of entries in each row.
    pub fn width(&self) -> usize {
        self.cross.dim()
    }

    pub fn zeros(&self) -> Points {
        Points::from_fn(self.count(), self.width(), |_, _| 0.0)
    }

    /// The length of a column of `X`, or 1 if it is zero.
    pub fn unit(&self, row: usize) -> f64 {
        positive_or_one(self.gram[(row, row)].sqrt())
    }

    /// The length of `Y`, plus that of each row's term in the fitted values.
    pub fn size(&self, values: &Points) -> f64 {
        length(&self.lengths)
            + (0..self.count()).map(|j| self.unit(j) * norm(values.at(j))).sum::<f64>()
    }

    /// Minus half the loss's gradient in one row.
    pub fn pull(&self, values: &Points, row: usize) -> Vec<f64> {
        let mut pull = self.cross.at(row).to_vec();
        (0..self.count())
            .for_each(|other| add_scaled(&mut pull, -self.gram[(row, other)], values.at(other)));
        pull
    }
}
