//! What a kind of term supplies: its basis, its penalties, its constraints and its fitted function.
//!
//! The local basis has few nonzeros at a row, so the rows are summed in it. The coordinates make
//! every penalty diagonal.

use crate::Mat;
use crate::additive::curve::{Curve, Nonzeros};
use crate::additive::function::Function;
use crate::numeric::vector::{dot, scale};

pub trait Basis {
    /// The number of local functions.
    fn size(&self) -> usize;

    /// Visits the runs of four functions that hold all nonzeros at a row, in ascending order. A run
    /// may pass the last function, with zeros.
    fn at(&self, row: usize, visit: impl FnMut(Nonzeros));

    /// Where the fitted function is evaluated for a row.
    fn point(&self, row: usize) -> [f64; 2];

    /// `means` are the weighted means of the local functions.
    fn coordinates(&self, means: &[f64]) -> Coordinates;

    /// The function, with no rounding left in its shape.
    fn function(&self, fitted: Fitted) -> Function;
}

pub struct Coordinates {
    /// The local coefficients of each coordinate. Indicators are their own coordinates.
    pub map: Option<Mat<f64>>,
    /// A diagonal for each smoothing parameter.
    pub penalties: Vec<Vec<f64>>,
    /// Rows whose products with the coordinates may not be negative.
    pub cone: Mat<f64>,
    /// The coordinate that was left out for the constant.
    pub anchor: usize,
}

/// A term's part of an estimate.
pub struct Fitted<'a> {
    pub coordinates: &'a [f64],
    /// The same, as local coefficients.
    pub local: Vec<f64>,
    /// Which rows of the cone it lies on.
    pub active: &'a [bool],
    pub means: &'a [f64],
    /// What the function is multiplied by.
    pub unit: f64,
}

/// Every local basis sums to 1, so a function moves with all its coefficients.
fn centre(coefficients: &mut [f64], means: &[f64]) {
    let mean = dot(coefficients, means);
    coefficients.iter_mut().for_each(|coefficient| *coefficient -= mean);
}

/// `curve`, less its mean and times `unit`.
pub fn finished(mut curve: Curve, ends: [f64; 2], means: &[f64], unit: f64) -> Function {
    centre(&mut curve.coefficients, means);
    scale(&mut curve.coefficients, unit);
    Function::Curve(curve, ends.map(|slope| unit * slope))
}

fn without_column(matrix: &Mat<f64>, column: usize) -> Mat<f64> {
    let entry = |i, j| matrix[(i, j + usize::from(j >= column))];
    Mat::from_fn(matrix.nrows(), matrix.ncols() - 1, entry)
}

impl Coordinates {
    /// Drops the coordinate `anchor`, which is no loss beside a constant, and centres the others.
    pub fn centred(
        [map, cone]: [&Mat<f64>; 2],
        mut penalties: Vec<Vec<f64>>,
        anchor: usize,
        means: &[f64],
    ) -> Self {
        let mut map = without_column(map, anchor);
        (0..map.ncols()).for_each(|j| centre(map.col_as_slice_mut(j), means));
        penalties.iter_mut().for_each(|penalty| _ = penalty.remove(anchor));
        Self { map: Some(map), penalties, cone: without_column(cone, anchor), anchor }
    }
}
