//! The penalised problem with its slacks eliminated.
//!
//! For a concave fit `f`, let `g_ij = f_i − f_j − (x_i − x_j) · β_j`. Problem (4) is then to minimise
//!
//! `‖y − f‖² + (M² / 2) Σ_{i≥2} [t_i² + Σ_{j≠1,i} max(0, g_ij − t_i)²]`
//!
//! subject to `g_1j ≤ 0` and `g_i1 ≤ t_i`. With `f_i − t_i` as a second height at each point, these
//! are the engine's rows, most of them soft.

use sprs::TriMat;

use super::Penalised;
use crate::convex::engine::{self, Model, Observations, Penalty};
use crate::convex::frame::Frame;
use crate::convex::slopes::Subgradients;
use crate::convex::standardise::spatial_order;
use crate::convex::{Problem, Settings};
use crate::numeric::points::{Points, ranks};
use crate::numeric::vector::centre_and_spread;
use crate::{Loss, Result, Watch};

pub fn solve(
    problem: &Problem,
    penalty: f64,
    with_dual: bool,
    settings: Settings,
    watch: &Watch,
) -> Result<Penalised> {
    let (y, count) = (problem.y, problem.y.len());
    let points = Points::from_rows(problem.x);
    let frame = Frame::new(&points, &problem.shape, watch)?;
    let points = frame.standardise(&points);
    let order = spatial_order(&points);
    let rank = ranks(&order);
    let (level, unit) = centre_and_spread(y.iter().copied());
    let (factor, weight) = (problem.shape.curvature.sign() * unit, 0.5 * penalty * penalty);

    let mut design = TriMat::new((2 * count, 2 * count + 1));
    for point in 0..count {
        design.add_triplet(point, point, 1.0);
        design.add_triplet(count + point, point, 1.0);
        design.add_triplet(count + point, count + point, -1.0);
    }
    let observations = Observations {
        design: design.to_csr(),
        response: order
            .iter()
            .map(|&i| (y[i] - level) / factor)
            .chain(std::iter::repeat_n(0.0, count))
            .collect(),
        weights: [vec![1.0; count], vec![weight; count]].concat(),
        loss: Loss::Squared,
        logarithmic: false,
    };
    let model = Model {
        penalty: Some(Penalty { first: rank[0], softness: 1.0 / weight }),
        ..Model::new(
            points.select(&order),
            frame.signs(&problem.shape),
            observations,
            vec![0.0; 2 * count + 1],
        )
    };
    let (solution, certificate) = engine::solve(&model, settings, settings.tolerance, watch)?;
    let slopes = Subgradients::new(
        &model,
        &solution,
        frame.metric(&problem.shape),
        0.005 * settings.tolerance,
    )
    .least_norm(watch)?;
    let values: Vec<f64> =
        rank.iter().map(|&point| level + factor * solution.values[point]).collect();

    // The violations come from the multipliers, which keeps `w` feasible however large `M` is.
    let mut dual = with_dual.then(|| vec![0.0; count * count]);
    let mut squared_violation = 0.0;
    for (plane, pairs) in solution.pairs.iter().enumerate() {
        let shift = (plane, solution.values[plane] - solution.values[model.support(plane)]);
        let excess = |&(point, multiplier): &(usize, f64)| {
            (point, model.softness(plane, model.support(point)) * multiplier)
        };
        for (point, violation) in pairs.iter().map(excess).chain([shift]) {
            squared_violation += (factor * violation).powi(2);
            if let Some(dual) = &mut dual {
                dual[order[point] * count + order[plane]] = penalty * factor * violation;
            }
        }
    }
    for (entry, value) in dual.iter_mut().flatten().zip(&values) {
        *entry = std::f64::consts::SQRT_2 * (value - level);
    }
    Ok(Penalised {
        values,
        slopes: frame.user_slopes(&slopes.select(&rank), factor),
        squared_violation,
        dual,
        certificate,
    })
}
