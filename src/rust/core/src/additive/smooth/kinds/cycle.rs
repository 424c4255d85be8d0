//! A penalised cubic spline that repeats. Its breaks are equally spaced around the circle, so the
//! waves of Fourier's series make the squared bends of its control polygon diagonal.

use std::f64::consts::TAU;

use crate::Mat;
use crate::additive::curve::{Curve, Nonzeros};
use crate::additive::function::Function;
use crate::additive::model::Axis;
use crate::additive::smooth::basis::{Basis, Coordinates, Fitted, finished};

pub struct Cycle<'a> {
    x: &'a [f64],
    period: f64,
    /// The B-splines over one period, from the least value on.
    curve: Curve,
}

impl<'a> Cycle<'a> {
    pub fn new(Axis { x, size, .. }: Axis<'a>, period: f64, rows: &[u32]) -> Self {
        let start = rows.iter().map(|&row| x[row as usize]).fold(f64::INFINITY, f64::min);
        let curve = Curve {
            degree: 3,
            breaks: (0..=size).map(|j| start + period * j as f64 / size as f64).collect(),
            coefficients: vec![0.0; size + 3],
            has_tangent: [false; 2],
            ends_at_breaks: false,
        };
        Self { x, period, curve }
    }
}

impl Basis for Cycle<'_> {
    fn size(&self) -> usize {
        self.curve.coefficients.len()
    }

    #[inline(always)]
    fn at(&self, row: usize, mut visit: impl FnMut(Nonzeros)) {
        visit(self.curve.basis(self.point(row)[0]));
    }

    fn point(&self, row: usize) -> [f64; 2] {
        let start = self.curve.breaks[0];
        [start + (self.x[row] - start).rem_euclid(self.period), 0.0]
    }

    fn coordinates(&self, means: &[f64]) -> Coordinates {
        let count = self.curve.breaks.len() - 1;
        let angle = |j: usize| TAU * j.div_ceil(2) as f64 / count as f64;
        // The wave `j` of length 1, at a break.
        let wave = |j: usize, at: f64| {
            let is_single = j == 0 || j + 1 == count && j % 2 == 1;
            let height = if j % 2 == 1 || j == 0 { f64::cos } else { f64::sin }(angle(j) * at);
            height * (if is_single { 1.0 } else { 2.0 } / count as f64).sqrt()
        };
        // The curve's end breaks repeat, so the two coefficients at each end are blends.
        let map = Mat::from_fn(count + 3, count, |i, j| match i {
            _ if i == 0 || i == count + 2 => {
                (wave(j, -1.0) + 4.0 * wave(j, 0.0) + wave(j, 1.0)) / 6.0
            }
            1 => (2.0 * wave(j, 0.0) + wave(j, 1.0)) / 3.0,
            _ if i == count + 1 => (2.0 * wave(j, 0.0) + wave(j, -1.0)) / 3.0,
            _ => wave(j, i as f64 - 1.0),
        });
        let bends = |j: usize| (count as f64 * (2.0 - 2.0 * angle(j).cos())).powi(2);
        let penalty = (0..count).map(bends).collect();
        Coordinates::centred([&map, &Mat::zeros(0, count)], vec![penalty], 0, means)
    }

    fn function(&self, Fitted { local, means, unit, .. }: Fitted) -> Function {
        finished(Curve { coefficients: local, ..self.curve.clone() }, [0.0; 2], means, unit)
    }
}
