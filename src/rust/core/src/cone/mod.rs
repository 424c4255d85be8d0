//! Projection on a polyhedral cone, in a metric.
//!
//! Both ways to give the cone lead to one problem: the combination of some columns, with
//! non-negative coefficients, that is nearest to the data. For generators, that combination is the
//! projection. For constraints, the columns generate the polar cone and the projection is what remains.

mod metric;
mod mixed_basis;

use faer::{Mat, MatRef};
pub use metric::Metric;
use metric::Root;

use crate::numeric::rank;
use crate::numeric::vector::{add_scaled, dot, positive_or_one, root_mean_square, scale};
use crate::qp::{Halfspaces, Projection};
use crate::{Result, Status, Watch};

/// The largest error in the optimality conditions, relative to the data, that counts as optimal.
const TOLERANCE: f64 = 1e-8;
/// A coordinate under this share of the data is zero.
const ZERO: f64 = 1e-13;

/// How a cone's vectors describe it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// `vector · η ≥ 0` for each vector (F1).
    Constraints,
    /// `η = Σ b · vector` with `b ≥ 0` (F2).
    Generators,
}

/// A polyhedral cone.
pub struct Cone<'a> {
    /// What the vectors stand for.
    pub form: Form,
    /// One in each column.
    pub vectors: MatRef<'a, f64>,
    /// The first this many are equalities, or generators whose coefficients have no sign.
    pub unsigned: usize,
}

/// A projection, and how it was reached.
pub struct Answer {
    /// The nearest point of the cone.
    pub projection: Vec<f64>,
    /// The constraints' multipliers, or the generators' coefficients.
    pub coefficients: Vec<f64>,
    /// The constraints that bind, or the generators in use.
    pub active: Vec<usize>,
    /// Of the smallest face that holds the projection.
    pub dimension: usize,
    /// How many times the basis or the active set changed.
    pub pivots: usize,
    /// The vectors were dependent, and the general solver was used.
    pub general: bool,
    /// Whether the optimality conditions hold.
    pub status: Status,
    /// The largest error in the optimality conditions, relative to the data.
    pub violation: f64,
}

/// The point of the cone that is nearest to `y` in the metric.
pub fn project(y: &[f64], cone: &Cone, metric: Metric, watch: &Watch) -> Result<Answer> {
    let (dim, count) = cone.vectors.shape();
    watch.reserve(8.0 * (4 * dim * (count + 1) + metric.entries()) as f64)?;
    let root = Root::new(metric)?;
    let length = |vector: &[f64]| {
        positive_or_one(root_mean_square(vector.iter().copied()) * (dim as f64).sqrt())
    };
    // The data ride along as the last column, so that one QR serves both.
    let mut columns =
        Mat::from_fn(dim, count + 1, |i, j| if j < count { cone.vectors[(i, j)] } else { y[i] });
    root.whiten(columns.subcols_mut(count, 1));
    match cone.form {
        Form::Constraints => root.whiten_normals(columns.subcols_mut(0, count)),
        Form::Generators => root.whiten(columns.subcols_mut(0, count)),
    }
    let lengths: Vec<f64> = (0..=count).map(|j| length(columns.col_as_slice(j))).collect();
    for (j, length) in lengths.iter().enumerate() {
        let sign = if j < count && cone.form == Form::Constraints { -1.0 } else { 1.0 };
        scale(columns.col_as_slice_mut(j), sign / length);
    }

    let walked = mixed_basis::walk(columns.as_ref(), cone, &lengths[..count], watch)?;
    let walked = walked
        .map(|(shares, pivots)| Combination::new(&columns, cone, shares, pivots))
        .filter(|found| found.violation <= TOLERANCE);
    let general = walked.is_none();
    let found = walked.map_or_else(|| by_general_solver(&columns, cone, watch), Ok)?;

    let binding: Vec<usize> =
        (0..count).filter(|&j| found.shares[j] != 0.0 || found.slacks[j].abs() <= ZERO).collect();
    let in_use: Vec<usize> =
        (0..count).filter(|&j| j < cone.unsigned || found.shares[j] > ZERO).collect();
    let binding_rank = || match general {
        true => rank::of_columns(
            Mat::from_fn(dim, binding.len(), |i, j| columns[(i, binding[j])]).as_ref(),
        ),
        false => binding.len(),
    };
    let mut whitened = found.residual;
    let (dimension, active) = match cone.form {
        Form::Constraints => (dim - binding_rank(), binding),
        Form::Generators => {
            whitened
                .iter_mut()
                .zip(columns.col_as_slice(count))
                .for_each(|(entry, data)| *entry = data - *entry);
            (if general { binding_rank() } else { in_use.len() }, in_use)
        }
    };
    scale(&mut whitened, lengths[count]);
    root.restore(&mut whitened);
    Ok(Answer {
        projection: whitened,
        coefficients: found
            .shares
            .iter()
            .zip(&lengths)
            .map(|(share, length)| share * lengths[count] / length)
            .collect(),
        active,
        dimension,
        pivots: found.pivots,
        general,
        status: if found.violation <= TOLERANCE { Status::Optimal } else { Status::Stalled },
        violation: found.violation,
    })
}

/// A combination of the unit columns, checked against the optimality conditions.
struct Combination {
    shares: Vec<f64>,
    residual: Vec<f64>,
    slacks: Vec<f64>,
    pivots: usize,
    violation: f64,
}

impl Combination {
    fn new(columns: &Mat<f64>, cone: &Cone, mut shares: Vec<f64>, pivots: usize) -> Self {
        shares[cone.unsigned..].iter_mut().for_each(|share| *share = share.max(0.0));
        let mut residual = columns.col_as_slice(shares.len()).to_vec();
        shares
            .iter()
            .enumerate()
            .for_each(|(j, share)| add_scaled(&mut residual, -share, columns.col_as_slice(j)));
        let slacks: Vec<f64> =
            (0..shares.len()).map(|j| -dot(columns.col_as_slice(j), &residual)).collect();
        let error = |j: usize| {
            if j < cone.unsigned || shares[j] > 0.0 { slacks[j].abs() } else { -slacks[j] }
        };
        let violation = (0..shares.len())
            .map(error)
            .fold(0.0, |most, error| if error <= most { most } else { error });
        Self { shares, residual, slacks, pivots, violation }
    }
}

fn by_general_solver(columns: &Mat<f64>, cone: &Cone, watch: &Watch) -> Result<Combination> {
    let count = cone.vectors.ncols();
    let mut polar = Halfspaces::new(columns.nrows(), cone.unsigned);
    for j in 0..count {
        polar.push(columns.col_as_slice(j).iter().map(|entry| -entry), 0.0);
    }
    let mut projection = Projection::new(columns.col_as_slice(count).to_vec());
    projection.solve(&polar, watch)?;
    let mut shares = vec![0.0; count];
    projection.multipliers().for_each(|(j, multiplier)| shares[j] = multiplier);
    Ok(Combination::new(columns, cone, shares, projection.steps()))
}
