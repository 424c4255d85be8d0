//! The price of every new knot in one run of a convex broken line.
//!
//! At the best line on the present knots, a new hinge pulls on the residuals exactly as the hat
//! that it peaks does. A hat reaches no further than the two nearest knots, so its sums keep their
//! accuracy at any size.

/// What the residuals between two knots say.
#[derive(Debug, Clone, Copy, Default)]
pub struct Survey {
    /// The point whose hinge has the most negative multiplier, counted within the run.
    pub candidate: Option<usize>,
    /// The most that one hat could lower the weighted sum of squares, if all else stood still.
    pub gain: f64,
    /// The greatest pull on such a hat, times its `unit`.
    pub unmet: f64,
    /// The residuals' pull on the knot before the run and on the knot after it.
    pub pulls: [f64; 2],
}

/// Surveys the points `x`, which lie strictly between the knots at `ends`. A missing end makes the
/// run a tail, where the hat's outer side is flat. `entry` gives a point's weighted residual and
/// its weight. A hat that would move by no more than `resolution` times its `unit` is no candidate.
#[inline(always)]
pub fn survey(
    x: &[f64],
    ends: [Option<f64>; 2],
    entry: impl Fn(usize) -> [f64; 2],
    resolution: f64,
    unit: impl Fn(usize) -> f64,
    scratch: &mut Vec<[f64; 2]>,
) -> Survey {
    let (Some(&first), Some(&last)) = (x.first(), x.last()) else { return Survey::default() };
    let [left, right] = ends;
    let per_width = 1.0 / (right.unwrap_or(last) - left.unwrap_or(first));
    let rise = |x: f64| left.map_or(1.0, |left| (x - left) * per_width);
    let fall = |x: f64| right.map_or(1.0, |right| (right - x) * per_width);

    // Sums from the right are stored, since a total less a prefix would cancel beside a knot.
    scratch.clear();
    let (mut sum, mut mass) = (0.0, 0.0);
    scratch.extend((0..x.len()).rev().map(|i| {
        let (after, [pull, weight], down) = ([sum, mass], entry(i), fall(x[i]));
        (sum, mass) = (sum + pull * down, mass + weight * down * down);
        after
    }));

    let mut survey = Survey { pulls: [sum, 0.0], ..Survey::default() };
    let (mut sum, mut mass, mut best) = (0.0, 0.0, 0.0);
    for (i, (&x, [sum_after, mass_after])) in x.iter().zip(scratch.iter().rev()).enumerate() {
        let ([pull, weight], up, down) = (entry(i), rise(x), fall(x));
        (sum, mass) = (sum + pull * up, mass + weight * up * up);
        // These are the hat's pull times `up * down`, and its weight times the square of that.
        let price = -(sum * down + sum_after * up);
        let hat_weight = mass * down * down + mass_after * up * up;
        if price > 0.0 && hat_weight > 0.0 {
            let unit = unit(i);
            survey.gain = survey.gain.max(price * price / hat_weight);
            survey.unmet = survey.unmet.max(unit * price / (up * down));
            if price > best && price * up * down > resolution * unit * hat_weight {
                (best, survey.candidate) = (price, Some(i));
            }
        }
    }
    survey.pulls[1] = sum;
    survey
}
