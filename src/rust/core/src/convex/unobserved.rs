//! Points that have a bound but no observation.
//!
//! The loss does not fix the value at such a point, and the solver leaves it anywhere in its range.
//! So the other planes are held to its bounds alone, and it keeps a plane of its own only if they
//! fall short. A bound that does not bind then changes nothing.

use super::engine::Model;
use super::{Curvature, Planes, Sense};
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, dot, scale};
use crate::{Result, Watch};

/// How far a ceiling may be above the solver's value, since the scan needs finite heights.
const HEADROOM: f64 = 1e3;

/// The range of one point's value. The solver's value is in it.
pub struct Unobserved {
    pub plane: usize,
    floor: f64,
    pub ceiling: f64,
}

/// In ascending order of plane.
pub fn find(model: &Model, values: &[f64]) -> Vec<Unobserved> {
    let mut room = vec![Some((f64::INFINITY, HEADROOM)); model.planes()];
    for row in model.observations.design.outer_iterator() {
        room[row.indices()[0]] = None;
    }
    for bound in &model.bounds {
        let (plane, entry) = bound.terms[0];
        let Some((down, up)) = &mut room[plane] else { continue };
        let spare =
            (-bound.violation(values, model.observations.logarithmic)).max(0.0) / entry.abs();
        let holds_up = bound.sense.sign() * entry > 0.0;
        if holds_up || bound.sense == Sense::Equal {
            *down = down.min(spare);
        }
        if !holds_up || bound.sense == Sense::Equal {
            *up = up.min(spare);
        }
    }
    let range = |(plane, room): (usize, Option<(f64, f64)>)| {
        room.map(|(down, up)| Unobserved {
            plane,
            floor: values[plane] - down,
            ceiling: values[plane] + up,
        })
    };
    room.into_iter().enumerate().filter_map(range).collect()
}

/// Moves each point's plane toward the highest observed plane there, as far as its floor allows.
/// Both meet every constraint on a plane, and so does any mixture of them.
pub fn settle(
    unobserved: &[Unobserved],
    points: &Points,
    levels: &mut [f64],
    slopes: &mut Points,
    watch: &Watch,
) -> Result<()> {
    if unobserved.is_empty() {
        return Ok(());
    }
    let places: Vec<usize> = unobserved.iter().map(|point| point.plane).collect();
    let observed: Vec<usize> =
        (0..points.count()).filter(|plane| places.binary_search(plane).is_err()).collect();
    let planes = Planes {
        curvature: Curvature::Convex,
        centre: vec![0.0; points.dim()],
        heights: observed.iter().map(|&j| levels[j] - dot(slopes.at(j), points.at(j))).collect(),
        slopes: slopes.select(&observed),
    };
    let highest = planes.evaluate(points.select(&places).as_matrix(), watch)?;
    for (&Unobserved { plane, floor, .. }, (reached, other)) in unobserved.iter().zip(highest) {
        let own_share =
            if reached >= floor { 0.0 } else { (floor - reached) / (levels[plane] - reached) };
        scale(slopes.at_mut(plane), own_share);
        add_scaled(slopes.at_mut(plane), 1.0 - own_share, planes.slopes.at(other));
        levels[plane] = reached.max(floor);
    }
    Ok(())
}
