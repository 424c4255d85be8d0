//! Where planes are put: at first on a shallow bowl, and later by splitting those that fit worst.

use faer::linalg::solvers::Solve;
use faer::{Col, ColRef, Mat, MatRef, Side};

use super::descent::{Estimate, USUAL_SOFTNESS};
use super::model::Model;
use super::rows::{Rows, add_products, lane};
use crate::numeric::points::ascending;
use crate::numeric::vector::{add_scaled, dot};
use crate::{Error, Result, Watch};

/// The curvature of the bowl whose tangents are the first planes, and the first root's diagonal.
const BOWL: f64 = 0.3;
/// About the most entries in the quadratic's root. With many predictors it has a low rank.
const ROOT_ENTRIES: usize = 500;

/// The greatest eigenvalue of a symmetric matrix, and its vector, whose largest entry is positive.
fn leading_axis(matrix: MatRef<f64>) -> Result<(f64, Col<f64>)> {
    let parts = matrix
        .self_adjoint_eigen(Side::Lower)
        .map_err(|_| Error::Numerical("the planes could not be placed"))?;
    let last = matrix.ncols() - 1;
    let axis = parts.U().col(last);
    Ok((parts.S()[last], axis * (axis.max().unwrap_or(0.0) + axis.min().unwrap_or(0.0)).signum()))
}

/// Some rows, with their mean and their sums of squares and products about it.
struct Cell {
    members: Vec<usize>,
    centre: Vec<f64>,
    offsets: Mat<f64>,
}

impl Cell {
    fn new(rows: &Rows, members: Vec<usize>) -> Self {
        let mean =
            |j| members.iter().map(|&i| rows.entry(i, j)).sum::<f64>() / members.len() as f64;
        let centre: Vec<f64> = (0..rows.dim).map(mean).collect();
        let offsets =
            Mat::from_fn(members.len(), rows.dim, |m, j| rows.entry(members[m], j) - centre[j]);
        Self { members, centre, offsets }
    }
}

/// The means of up to `count` cells, made by halving the widest across its principal axis.
/// A regular design is full of ties, and the slight biases here keep rounding from breaking them.
fn centres(rows: &Rows, count: usize) -> Result<Vec<Vec<f64>>> {
    let mut cells = vec![Cell::new(rows, (0..rows.count).collect())];
    while cells.len() < count {
        let width = |k: usize| cells[k].offsets.squared_norm_l2() * (1.0 - 1e-7 * k as f64);
        let widest = ascending((0..cells.len()).map(width))[cells.len() - 1];
        let Cell { members, offsets, .. } = &cells[widest];
        let mut scatter = offsets.transpose() * offsets;
        (0..rows.dim).for_each(|j| scatter[(j, j)] *= 1.0 - 1e-4 * j as f64);
        let along = offsets * leading_axis(scatter.as_ref())?.1;
        let halves = [true, false].map(|side| {
            let own = members.iter().zip(along.iter()).filter(|row| (*row.1 > 1e-9) == side);
            own.map(|row| *row.0).collect::<Vec<usize>>()
        });
        if halves.iter().any(Vec::is_empty) {
            break;
        }
        cells.remove(widest);
        cells.extend(halves.map(|members| Cell::new(rows, members)));
    }
    Ok(cells.into_iter().map(|cell| cell.centre).collect())
}

/// Linear regression, as a model of one plane.
pub fn flat(rows: &Rows, watch: &Watch) -> Result<Model> {
    let size = rows.dim + rows.terms + 2;
    let mut model =
        Model { planes: 1, dim: rows.dim, root_entries: Vec::new(), theta: vec![0.0; size] };
    let mut gram = model.gram(rows, watch)?;
    // Collinear columns share their effect.
    (0..size).for_each(|j| gram[(j, j)] += 1e-10 * (gram[(j, j)] + 1.0));
    let factor = gram.llt(Side::Lower).map_err(|_| Error::NotPositiveDefinite)?;
    let solution = factor.solve(ColRef::from_slice(&model.loss(rows, watch)?.score));
    model.theta = solution.iter().copied().collect();
    model.theta[size - 1] = USUAL_SOFTNESS.ln();
    Ok(model)
}

/// Up to `count` tangents of a bowl on top of the `flat` model, and a quadratic in the predictors
/// that are `curved`.
pub fn start(
    rows: &Rows,
    flat: &Model,
    count: usize,
    curved: &[usize],
    watch: &Watch,
) -> Result<Estimate> {
    let (centres, mut theta) = (centres(rows, count)?, Vec::new());
    for centre in &centres {
        let lift = USUAL_SOFTNESS * (centres.len() as f64).ln();
        let mut plane = flat.plane(0).to_vec();
        plane[0] -= BOWL * dot(centre, centre) / 2.0 + lift;
        add_scaled(&mut plane[1..], BOWL, centre);
        theta.extend(plane);
    }
    let rank = curved.len().min(ROOT_ENTRIES.div_ceil(curved.len().max(1)));
    let root_entries: Vec<(usize, usize)> =
        (0..rank).flat_map(|column| curved[column..].iter().map(move |&j| (j, column))).collect();
    theta.extend(root_entries.iter().map(|&(j, column)| BOWL * f64::from(j == curved[column])));
    theta.extend(&flat.theta[flat.root().end..]);
    Ok(Estimate {
        model: Model { planes: centres.len(), dim: rows.dim, root_entries, theta },
        variance: (flat.loss(rows, watch)?.squares / (2 * rows.count) as f64).max(1e-10),
        precision: 1.0,
        edf: 1.0,
        gcv: f64::INFINITY,
        gain: f64::INFINITY,
    })
}

/// For each plane, the sums of its shares times the products of `1, x`, and then those sums with
/// the residual as a further factor. Each is a lower triangle, by rows.
fn moments(model: &Model, rows: &Rows, watch: &Watch) -> Result<Vec<f64>> {
    let pairs = (rows.dim + 1) * (rows.dim + 2) / 2;
    watch.reserve((2048 * model.planes * pairs) as f64)?;
    model.sum(
        rows,
        2 * model.planes * pairs,
        watch,
        #[inline(always)]
        |block, at, sums| {
            let ones = lane(|_| 1.0);
            let column = |j: usize| if j == 0 { &ones } else { &block.x[j - 1] };
            for (a, b) in (0..=rows.dim).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                let (first, second) = (column(a), column(b));
                let product = lane(|i| block.weights[i] * first[i] * second[i]);
                let with_residual = lane(|i| product[i] * at.residuals[i]);
                for (shares, sums) in at.shares.iter().zip(sums.chunks_mut(2 * pairs)) {
                    add_products(&mut sums[a * (a + 1) / 2 + b], shares, &product);
                    add_products(&mut sums[pairs + a * (a + 1) / 2 + b], shares, &with_residual);
                }
            }
        },
    )
}

/// How much a plane's residuals curve, and the plane that is 0 at its centre and rises along the
/// direction in which they curve most.
fn best_split(moments: &[f64], dim: usize) -> Result<(f64, Vec<f64>)> {
    let (plain, with_residual) = moments.split_at(moments.len() / 2);
    let at = |sums: &[f64], a: usize, b: usize| sums[a.max(b) * (a.max(b) + 1) / 2 + a.min(b)];
    let mass = plain[0] + 1e-12;
    let centre: Vec<f64> = (1..=dim).map(|j| at(plain, j, 0) / mass).collect();
    let centred = |sums: &[f64]| {
        Mat::from_fn(dim, dim, |a, b| {
            at(sums, a + 1, b + 1) - centre[a] * at(sums, b + 1, 0) - centre[b] * at(sums, a + 1, 0)
                + centre[a] * centre[b] * sums[0]
        })
    };
    let covariance = centred(plain) / mass + Mat::<f64>::identity(dim, dim) * 1e-6;
    let factor = covariance.llt(Side::Lower).map_err(|_| Error::NotPositiveDefinite)?;
    let mut whiten = Mat::<f64>::identity(dim, dim);
    factor.L().solve_lower_triangular_in_place(&mut whiten);
    let (curve, axis) =
        leading_axis((&whiten * centred(with_residual) * whiten.transpose()).as_ref())?;
    let mut tilt: Vec<f64> = (whiten.transpose() * axis).iter().copied().collect();
    tilt.insert(0, -dot(&tilt, &centre));
    Ok((curve / (mass + 1.0).sqrt(), tilt))
}

/// Splits in two each of the `more` planes whose residuals curve most.
pub fn split(estimate: &Estimate, more: usize, rows: &Rows, watch: &Watch) -> Result<Estimate> {
    let (old, mut larger) = (&estimate.model, estimate.clone());
    let moments = moments(old, rows, watch)?;
    let splits = moments.chunks(moments.len() / old.planes).map(|own| best_split(own, old.dim));
    let splits = splits.collect::<Result<Vec<_>>>()?;
    let model = &mut larger.model;
    for k in ascending(splits.iter().map(|split| -split.0)).into_iter().take(more) {
        let [first, second] = [-0.3, 0.3].map(|side| {
            let mut half = old.plane(k).to_vec();
            half[0] -= old.softness() * 2.0_f64.ln();
            add_scaled(&mut half, side * old.softness(), &splits[k].1);
            half
        });
        model.theta[k * first.len()..][..first.len()].copy_from_slice(&first);
        let end = model.root().start;
        model.theta.splice(end..end, second);
        model.planes += 1;
    }
    Ok(larger)
}
