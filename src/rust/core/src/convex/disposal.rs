//! The points at which weak disposability holds a function to the ground.

use faer::MatRef;

use super::Shape;
use crate::numeric::points::Points;
use crate::{Result, Watch};

/// The observations with their undesirable predictors set to 0. A point is left out if the
/// directions make its constraint follow from another's.
pub fn ground_points(
    x: MatRef<f64>,
    weights: &[f64],
    shape: &Shape,
    watch: &Watch,
) -> Result<Points> {
    if shape.undesirable.is_empty() {
        return Ok(Points::from_flat(0, x.ncols(), Vec::new()));
    }
    let rows: Vec<usize> = (0..x.nrows()).filter(|&i| weights[i] > 0.0).collect();
    let points = Points::from_fn(rows.len(), x.ncols(), |i, k| {
        if shape.undesirable.contains(&k) { 0.0 } else { x[(rows[i], k)] }
    });
    // In these coordinates a point can only follow from one that is earlier in lexicographic order.
    let turned = Points::from_fn(rows.len(), x.ncols(), |i, k| {
        if shape.slope_sign(k) > 0.0 { -points.at(i)[k] } else { points.at(i)[k] }
    });
    let mut kept: Vec<usize> = Vec::new();
    for point in turned.distinct().first {
        watch.check()?;
        let implies = |&other: &usize| {
            let pairs = turned.at(other).iter().zip(turned.at(point));
            pairs.enumerate().all(|(k, (a, b))| a == b || a < b && shape.slope_sign(k) != 0.0)
        };
        if !kept.iter().rev().any(implies) {
            kept.push(point);
        }
    }
    Ok(points.select(&kept))
}
