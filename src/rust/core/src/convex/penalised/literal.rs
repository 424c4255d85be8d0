//! Problems (4), (6) and (8) with the paper's own matrices, for a general solver.
//!
//! The variables `ψ` are the slopes, predictor by predictor, and then the `n²` slacks. Entry `j` of
//! `X_i ψ` is `(x_j − x_i) · β_j + s_ij`. The residuals are `y − ȳ − A_1⁻¹ X_1 ψ`.

use std::f64::consts::SQRT_2;

use sprs::{CsMat, TriMat};

use super::Penalised;
use crate::convex::frame::Frame;
use crate::convex::{Certificate, Problem};
use crate::numeric::points::Points;
use crate::numeric::vector::{centre_and_spread, dot};
use crate::qp::{SparseProgram, multiply};
use crate::{Result, Watch};

pub fn solve(
    problem: &Problem,
    penalty: f64,
    by_dual: bool,
    with_dual: bool,
    watch: &Watch,
) -> Result<Penalised> {
    let points = Points::from_rows(problem.x);
    let frame = Frame::new(&points, &problem.shape, watch)?;
    let x = frame.standardise(&points);
    let (count, dim) = (x.count(), x.dim());
    watch.reserve((count as f64 * (dim + 3) as f64).powi(2) * 600.0)?;
    // The paper's problem is concave, so a convex one is turned over.
    let (level, unit) = centre_and_spread(problem.y.iter().copied());
    let factor = -problem.shape.curvature.sign() * unit;
    let mut centred: Vec<f64> = problem.y.iter().map(|y| -SQRT_2 * (y - level) / factor).collect();
    centred.resize(count * count, 0.0);
    let f = stacked_blocks(&x, penalty);
    let f_transposed: CsMat<f64> = f.transpose_view().to_csr();
    let c = multiply(&f_transposed, &centred);

    let mut signs = [vec![0.0; count * dim], vec![1.0; count * count]].concat();
    frame
        .signs(&problem.shape)
        .into_iter()
        .for_each(|(k, sign)| signs[k * count..][..count].fill(-sign));
    let (free, signed): (Vec<usize>, Vec<usize>) = (0..signs.len()).partition(|&k| signs[k] == 0.0);
    let chosen = if by_dual { [&free[..], &signed].concat() } else { signed };
    let mut selection = TriMat::new((chosen.len(), signs.len()));
    chosen.iter().enumerate().for_each(|(row, &k)| {
        selection.add_triplet(row, k, if signs[k] < 0.0 { -1.0 } else { 1.0 })
    });
    let selection: CsMat<f64> = selection.to_csr();
    let program = if by_dual {
        let bounds = multiply(&selection, &c).into_iter().map(|entry| -entry).collect();
        SparseProgram {
            hessian: CsMat::eye(count * count),
            linear: vec![0.0; count * count],
            normals: &selection * &f_transposed,
            bounds,
            equalities: free.len(),
        }
    } else {
        // `F'F` would fill in, so `w = F ψ` is carried as further variables.
        let (size, identity) = (signs.len() + count * count, CsMat::<f64>::eye(count * count));
        let mut hessian = TriMat::new((size, size));
        (signs.len()..size).for_each(|k| hessian.add_triplet(k, k, 1.0));
        let negated = f.map(|entry| -entry);
        let normals = sprs::bmat(&[
            [Some(negated.view()), Some(identity.view())],
            [Some(selection.view()), None],
        ]);
        let linear = [c, vec![0.0; count * count]].concat();
        SparseProgram {
            hessian: hessian.to_csc(),
            linear,
            bounds: vec![0.0; normals.rows()],
            normals,
            equalities: count * count,
        }
    };
    let solution = program.solve(1e-11, 1e-7, watch)?;
    let (psi, w) = match by_dual {
        true => (multiply(&selection.transpose_into(), &solution.multipliers), solution.point),
        false => (solution.point[..signs.len()].to_vec(), multiply(&f, &solution.point)),
    };
    Ok(Penalised {
        values: w[..count].iter().map(|w| level + factor * w / SQRT_2).collect(),
        slopes: frame.user_slopes(&Points::from_fn(count, dim, |j, k| psi[k * count + j]), factor),
        squared_violation: dot(&w[count..], &w[count..]) * (factor / penalty).powi(2),
        dual: with_dual.then(|| w.iter().map(|w| factor * w).collect()),
        certificate: Certificate {
            status: solution.status,
            iterations: solution.iterations,
            violation: solution.infeasibility,
            gap: solution.gap,
            dual_residual: solution.dual_residual,
        },
    })
}

/// The paper's `F`: `√2 A_1⁻¹ X_1`, and under it `M (X_1 − A_1 A_i⁻¹ X_i)` for each later `i`.
fn stacked_blocks(x: &Points, penalty: f64) -> CsMat<f64> {
    let (count, dim) = (x.count(), x.dim());
    let mut f = TriMat::new((count * count, count * dim + count * count));
    // Adds `factor` times row `j` of `X_i` to a row of `F`.
    let mut add = |row: usize, factor: f64, i: usize, j: usize| {
        for k in (0..dim).filter(|_| i != j) {
            f.add_triplet(row, k * count + j, factor * (x.at(j)[k] - x.at(i)[k]));
        }
        f.add_triplet(row, count * dim + i * count + j, factor);
    };
    for (row, j) in (0..count).flat_map(|row| (0..count).map(move |j| (row, j))) {
        let inverse =
            if j == 0 { 1.0 / count as f64 } else { f64::from(row == j) - 1.0 / count as f64 };
        add(row, SQRT_2 * inverse, 0, j);
    }
    for (i, j) in (1..count).flat_map(|i| (0..count).map(move |j| (i, j))) {
        let row = i * count + j;
        add(row, penalty, 0, j);
        if j == 0 {
            add(row, -penalty, i, i);
        } else {
            add(row, penalty, i, 0);
        }
        if j != 0 && j != i {
            add(row, -penalty, i, j);
        }
    }
    f.to_csr()
}
