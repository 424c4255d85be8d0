//! The kernel test of a shape in one predictor (after Yagi, Chen, Johnson and Kuosmanen 2020).
//!
//! Local lines are fitted at a few points, freely and under the shape. The statistic is the rise in
//! their kernel-weighted sum of squares.

use crate::convex::Curvature;
use crate::numeric::points::ascending;
use crate::numeric::vector::{centre_and_spread, dot};
use crate::qp::{Halfspaces, Projection};
use crate::{Direction, Result, Watch};

const LINES: usize = 12;

/// A local line, in two coordinates whose squares are what a change to the line costs.
struct Line {
    place: f64,
    /// What turns a response into each coordinate.
    filters: [Vec<f64>; 2],
    /// The kernel-weighted mean of the predictor.
    centre: f64,
    /// The roots of the kernel weights' total, and of their second moment about the centre.
    sizes: [f64; 2],
}

impl Line {
    fn new(place: f64, x: &[f64], weights: &[f64], bandwidth: f64) -> Self {
        let kernel =
            |(x, weight): (&f64, &f64)| weight * (-0.5 * ((x - place) / bandwidth).powi(2)).exp();
        let kernel: Vec<f64> = x.iter().zip(weights).map(kernel).collect();
        let total: f64 = kernel.iter().sum();
        let centre = dot(&kernel, x) / total;
        let moment: f64 = kernel.iter().zip(x).map(|(k, x)| k * (x - centre).powi(2)).sum();
        // An isolated point fixes no slope, which may then change for almost nothing.
        let sizes = [total.sqrt(), (moment + 1e-10 * total * bandwidth * bandwidth).sqrt()];
        let filters = [
            kernel.iter().map(|k| k / sizes[0]).collect(),
            kernel.iter().zip(x).map(|(k, x)| k * (x - centre) / sizes[1]).collect(),
        ];
        Self { place, filters, centre, sizes }
    }

    /// What multiplies the coordinates to give the line's value at `x`.
    fn at(&self, x: f64) -> [f64; 2] {
        [1.0 / self.sizes[0], (x - self.centre) / self.sizes[1]]
    }
}

/// The test for one set of predictors, ready for many responses.
pub struct KernelTest {
    x: Vec<f64>,
    lines: Vec<Line>,
    shape: Halfspaces,
}

impl KernelTest {
    /// The weights must be positive. With no `curvature`, the shape is the direction alone.
    pub fn new(
        x: &[f64],
        weights: &[f64],
        curvature: Option<Curvature>,
        direction: Direction,
        watch: &Watch,
    ) -> Result<Self> {
        watch.reserve((8 * (2 * LINES + 8) * x.len()) as f64)?;
        let (centre, spread) = centre_and_spread(x.iter().copied());
        let x: Vec<f64> = x.iter().map(|value| (value - centre) / spread).collect();
        let order = ascending(x.iter().copied());
        let mut places: Vec<f64> =
            (0..LINES).map(|k| x[order[(2 * k + 1) * x.len() / (2 * LINES)]]).collect();
        places.dedup();
        let bandwidth = 1.06 * (x.len() as f64).powf(-0.2);
        let lines: Vec<Line> =
            places.iter().map(|&place| Line::new(place, &x, weights, bandwidth)).collect();

        let mut shape = Halfspaces::new(2 * lines.len(), 0);
        // Asks that `sign · (line a at one place − line b at another)` is not negative.
        let mut require = |sign: f64, (a, at_a): (usize, f64), (b, at_b): (usize, f64)| {
            let mut normal = vec![0.0; 2 * lines.len()];
            for side in 0..2 {
                normal[2 * a + side] += sign * lines[a].at(at_a)[side];
                normal[2 * b + side] -= sign * lines[b].at(at_b)[side];
            }
            if sign != 0.0 {
                shape.push(normal, 0.0);
            }
        };
        let bend = curvature.map_or(0.0, Curvature::sign);
        for (k, &place) in places.iter().enumerate() {
            require(direction.sign(), (k, place + 1.0), (k, place));
            if let Some(&next) = places.get(k + 1) {
                require(bend, (k + 1, next), (k, next));
                require(bend, (k, place), (k + 1, place));
                require(direction.sign() * (1.0 - bend.abs()), (k + 1, next), (k, place));
            }
        }
        Ok(Self { x, lines, shape })
    }

    fn coordinates(&self, y: &[f64]) -> Vec<f64> {
        self.lines.iter().flat_map(|line| &line.filters).map(|filter| dot(filter, y)).collect()
    }

    /// What the shape costs the local lines of this response.
    pub fn statistic(&self, y: &[f64], watch: &Watch) -> Result<f64> {
        let mut projection = Projection::new(self.coordinates(y));
        projection.solve(&self.shape, watch)?;
        Ok(projection.distance().powi(2))
    }

    /// The response less the nearest free line, enlarged for that line's pull toward it.
    pub fn residuals(&self, y: &[f64]) -> Vec<f64> {
        let coordinates = self.coordinates(y);
        let residual = |(i, &x): (usize, &f64)| {
            let k = self
                .lines
                .windows(2)
                .filter(|pair| pair[0].place + pair[1].place < 2.0 * x)
                .count();
            let (line, at) = (&self.lines[k], self.lines[k].at(x));
            let leverage = at[0] * line.filters[0][i] + at[1] * line.filters[1][i];
            (y[i] - dot(&at, &coordinates[2 * k..][..2])) / (1.0 - leverage).max(0.3)
        };
        self.x.iter().enumerate().map(residual).collect()
    }
}
