//! What either solver returns.

use super::curve::Curve;
use super::function::Function;
use super::problem::Certificate;
use super::term_test::TermTest;
use crate::{Family, Mat};

/// A fitted term, or its part for one level of `by`.
#[derive(Debug, Clone)]
pub struct FittedBlock {
    /// The function.
    pub function: Function,
    /// For a spline with no penalty, the coefficients of each function in a basis of its face. The
    /// face of any other polygon is spanned by the curve's own basis.
    pub face: Option<Mat<f64>>,
    /// Its effective degrees of freedom, on the face of the constraints that bind.
    pub edf: f64,
    /// The multiplier of each of its penalties, which are added to the deviance.
    pub lambda: Vec<f64>,
    /// Whether the fixed factor and the columns before it span its straight part.
    pub is_confounded: bool,
}

/// The estimate.
#[derive(Debug, Clone)]
pub struct Solution {
    /// The family, with any estimate of `θ`.
    pub family: Family,
    /// `η` at each row.
    pub predictor: Vec<f64>,
    /// The coefficient of each linear column, or none if the fixed factor and earlier columns span it.
    pub linear: Vec<Option<f64>>,
    /// The terms in order, each with a block for every level of its `by`.
    pub blocks: Vec<FittedBlock>,
    /// The effective degrees of freedom of the whole fit.
    pub edf: f64,
    /// The rows whose mean has gone to the edge of its range.
    pub separated: Vec<usize>,
    /// How close the fit is to the optimum at its smoothing parameters.
    pub certificate: Certificate,
    /// With random terms, what stands for the deviance once they are integrated out.
    pub marginal_deviance: Option<f64>,
    /// What a model with more than polygons has, if more than its estimate is wanted.
    pub penalised: Option<Penalised>,
}

/// What the choice of the smoothing parameters leaves behind.
#[derive(Debug, Clone)]
pub struct Penalised {
    /// Whether that choice settled before its updates ran out.
    pub is_settled: bool,
    /// The root of the dispersion that goes with the smoothing parameters.
    pub spread: f64,
    /// The block whose intercepts are integrated out by quadrature.
    pub integrated: Option<usize>,
    /// Each row's leverage on the face of the constraints that bind, if they are wanted.
    pub leverages: Vec<f64>,
    /// What intervals and tests are made from.
    pub undersmoothed: Undersmoothed,
}

/// The columns that a block, or its stand-in, has in the undersmoothed fit.
#[derive(Debug, Clone)]
pub struct Columns {
    /// The first of them.
    pub start: usize,
    /// How many they are.
    pub count: usize,
    /// The coefficients of each in the term's B-splines. A factor's columns are its indicators.
    pub map: Option<Mat<f64>>,
    /// For a curve or a stand-in, a spline in those B-splines.
    pub spline: Option<Curve>,
    /// And its test against zero.
    pub test: Option<TermTest>,
}

/// A covariance of the undersmoothed fit. At a row with the dense columns `x` and the level `g`, let
/// `d = x − shares[g]`. Its variance is `d' covariance d + 2 d' links[g] + variances[g]`.
#[derive(Debug, Clone)]
pub struct Variance {
    /// That of the dense columns.
    pub covariance: Mat<f64>,
    /// A column for each level.
    pub links: Mat<f64>,
    /// One for each level.
    pub variances: Vec<f64>,
}

/// The fit with no constraints and less smoothing. Its columns are the linear ones, the terms', and
/// last the indicators of the swept factor.
#[derive(Debug, Clone)]
pub struct Undersmoothed {
    /// The unit of all that follows.
    pub unit: f64,
    /// What the caller's weights were divided by.
    pub heaviest: f64,
    /// The caller's linear columns times this are the fit's.
    pub linear_map: Mat<f64>,
    /// Those of each block.
    pub columns: Vec<Columns>,
    /// The coefficient of each column.
    pub coefficients: Vec<f64>,
    /// The weighted mean of the dense columns in each level, shrunk by its prior.
    pub shares: Mat<f64>,
    /// The dense corner of the inverse of the penalised information.
    pub inverse: Mat<f64>,
    /// Each level's penalised information.
    pub pivots: Vec<f64>,
    /// The diagonal of the penalties.
    pub prior: Vec<f64>,
    /// The dispersion.
    pub scale: f64,
    /// The degrees of freedom of the dispersion, which are infinite if it is known.
    pub df: f64,
    /// The covariance that intervals use.
    pub variance: Variance,
    /// For each random term, its part of the model's own covariance.
    pub components: Vec<Variance>,
    /// The covariance of the logs of their variances, and last that of the dispersion.
    pub uncertainty: Mat<f64>,
}
