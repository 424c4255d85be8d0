//! A fitted term as a function of its predictors, and how well it keeps its shape.

use super::curve::{Curve, repeated_break};
use crate::runtime::parallel;
use crate::{Direction, Result, Watch};

/// A tensor product of two cubic splines, which is level beyond its breaks.
#[derive(Debug, Clone)]
pub struct Surface {
    /// The basis along each predictor. Their own coefficients are not read.
    pub margins: [Curve; 2],
    /// The control net, with the second predictor running fastest.
    pub heights: Vec<f64>,
}

impl Surface {
    /// The function at a point.
    pub fn value(&self, x: [f64; 2]) -> f64 {
        let [down, across] = [0, 1].map(|k| self.margins[k].basis(x[k]));
        let width = self.margins[1].breaks.len() + 2;
        let along =
            |i: usize| across.blend(&self.heights[(down.first + i) * width + across.first..][..4]);
        down.blend(&[0, 1, 2, 3].map(along))
    }

    /// The function at each pair of `x`.
    pub fn values(&self, x: [&[f64]; 2], watch: &Watch) -> Result<Vec<f64>> {
        parallel::gather(x[0].len(), 1 << 14, watch, |rows| {
            Ok(rows.map(|row| self.value(x.map(|x| x[row]))).collect())
        })
    }
}

/// A fitted term, or its part for one level of `by`. A curve or a surface has a weighted mean of zero.
#[derive(Debug, Clone)]
pub enum Function {
    /// A curve, and the slopes that are to be added to it on the left and the right of its breaks.
    /// A tiny end piece would leave no digits in a slope that came from the coefficients.
    Curve(Curve, [f64; 2]),
    /// A surface.
    Surface(Surface),
    /// The intercept of each level.
    Levels(Vec<f64>),
}

impl Function {
    /// The value at a point within the breaks. That of a factor is its code.
    #[inline(always)]
    pub fn value(&self, point: [f64; 2]) -> f64 {
        match self {
            Self::Curve(curve, _) => curve.value(point[0]),
            Self::Surface(surface) => surface.value(point),
            Self::Levels(effects) => effects.get(point[0] as usize).copied().unwrap_or(0.0),
        }
    }

    /// How far it is from having the monotonicity and the curvature of each predictor.
    pub(super) fn violation(&self, shapes: &[[Direction; 2]]) -> f64 {
        match self {
            Self::Curve(curve, _) => wrong_way(curve, &curve.coefficients, shapes[0]),
            Self::Surface(Surface { margins, heights }) => {
                let width = margins[1].coefficients.len();
                let down = (0..width).map(|j| {
                    let column: Vec<f64> = heights[j..].iter().step_by(width).copied().collect();
                    wrong_way(&margins[0], &column, shapes[0])
                });
                let across =
                    heights.chunks(width).map(|row| wrong_way(&margins[1], row, shapes[1]));
                down.chain(across).fold(0.0, f64::max)
            }
            Self::Levels(_) => 0.0,
        }
    }
}

/// The furthest that a point of a control polygon lies on the wrong side of the point before it, or of
/// the chord between its neighbours. The polygon has these `heights` in the basis of `curve`.
fn wrong_way(curve: &Curve, heights: &[f64], [monotonicity, curvature]: [Direction; 2]) -> f64 {
    let at = |j: usize, shift: isize| repeated_break(&curve.breaks, j, shift);
    let gap = |j: usize| at(j, 1) - at(j, 1 - curve.degree as isize);
    let steps = heights.windows(2).map(|two| monotonicity.sign() * (two[0] - two[1]));
    let bends = heights.windows(3).enumerate().filter(|_| curve.degree > 0).map(|(j, three)| {
        let share = gap(j) / (gap(j) + gap(j + 1));
        curvature.sign() * ((three[1] - three[0]) - share * (three[2] - three[0]))
    });
    steps.chain(bends).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;
    use Direction::{Decreasing, Free, Increasing};

    #[test]
    fn the_violation_is_the_distance_from_the_shape() {
        let violation = |degree, coefficients: &[f64], shape| {
            let (breaks, coefficients) = (vec![0.0, 3.0, 12.0], coefficients.to_vec());
            let curve = Curve {
                degree,
                breaks,
                coefficients,
                has_tangent: [false; 2],
                ends_at_breaks: false,
            };
            Function::Curve(curve, [0.0; 2]).violation(&[shape])
        };
        assert_eq!(violation(0, &[0.0, 2.0, 1.5], [Increasing, Free]), 0.5);
        assert_eq!(violation(1, &[0.0, 2.0, 4.0], [Increasing, Increasing]), 1.0);
        assert_eq!(violation(1, &[0.0, 2.0, 4.0], [Increasing, Decreasing]), 0.0);
        // The Greville sites are 0, 1, 5, 9 and 12, so the first of these is a straight line.
        assert!(violation(3, &[0.0, 1.0, 5.0, 9.0, 12.0], [Free, Decreasing]) < 1e-15);
        assert!(
            (violation(3, &[0.0, 1.0, 6.0, 9.0, 12.0], [Free, Increasing]) - 1.0).abs() < 1e-15
        );
    }
}
