//! The free disposal hull: each unit is tried as the only peer, at its best scale.

use super::technology::{Mixture, Orientation, Technology};
use crate::numeric::points::Points;

/// Of the peers that give the best score, the one that leaves the most slack.
pub fn solve(
    technology: &Technology,
    means: &[f64],
    units: &Points,
    unit: &[f64],
    barred: Option<usize>,
) -> Option<Mixture> {
    let (least, most) = technology.weight_range();
    let (x, y) = unit.split_at(technology.inputs);
    // `max` passes over the NaN of 0 / 0, which asks for nothing.
    let cover = |over: &[f64], under: &[f64]| {
        over.iter().zip(under).map(|(over, under)| over / under).fold(0.0, f64::max)
    };
    let mut best: Option<(f64, f64, usize, f64)> = None;
    for j in (0..units.count()).filter(|&j| Some(j) != barred) {
        let peer = units.at(j);
        // A weight of `needed` makes the unit's outputs, and one of `1 / used` takes its inputs.
        let (used, needed) = (cover(&peer[..x.len()], x), cover(y, &peer[x.len()..]));
        let (weight, efficiency) = match technology.orientation {
            Orientation::Input => (needed.max(least), needed.max(least) * used),
            Orientation::Output => ((1.0 / used).min(most), needed * used.max(1.0 / most)),
        };
        let bar = best.map_or(f64::MAX, |best| best.0);
        if (least..=most).contains(&weight) && efficiency <= bar {
            let net =
                (0..peer.len()).map(|k| technology.sign(k) * weight * peer[k] / means[k]).sum();
            if best.is_none_or(|best| efficiency < best.0 || net < best.1) {
                best = Some((efficiency, net, j, weight));
            }
        }
    }
    best.map(|(efficiency, _, peer, weight)| Mixture { efficiency, peers: vec![(peer, weight)] })
}
