//! Where a convex or concave function of one predictor bends.

use super::Curvature;
use crate::numeric::points::ascending;

/// The inner points of `x`, in order, whose values are more than `tolerance` off the chord between
/// their neighbours in the answer.
pub fn bends(x: &[f64], values: &[f64], curvature: Curvature, tolerance: f64) -> Vec<f64> {
    let mut order = ascending(x.iter().copied());
    order.dedup_by_key(|i| x[*i]);
    let mut corners: Vec<usize> = Vec::new();
    for next in order {
        while let [.., first, middle] = corners[..] {
            let along = (x[middle] - x[first]) / (x[next] - x[first]);
            let sag = along * (values[next] - values[first]) - (values[middle] - values[first]);
            if curvature.sign() * sag > tolerance {
                break;
            }
            corners.pop();
        }
        corners.push(next);
    }
    corners.pop();
    corners.into_iter().skip(1).map(|i| x[i]).collect()
}
