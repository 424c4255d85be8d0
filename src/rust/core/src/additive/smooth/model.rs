//! A model with penalised terms as the caller states it, and its fitted terms.

use crate::additive::curve::Curve;
use crate::additive::problem::{Problem, ShapedTerm};
use crate::runtime::parallel;
use crate::{Direction, Mat, Result, Watch};

/// The code of a row that is in no level.
pub const NO_LEVEL: u32 = u32::MAX;

/// A factor.
#[derive(Debug, Clone, Copy)]
pub struct Levels<'a> {
    /// Each row's level, counted from zero.
    pub codes: &'a [u32],
    /// The number of levels.
    pub count: usize,
}

/// One predictor of a penalised spline. It has at least two distinct values.
#[derive(Debug, Clone, Copy)]
pub struct Axis<'a> {
    /// Its value at each row.
    pub x: &'a [f64],
    /// How the spline moves along it.
    pub values: Direction,
    /// How the spline's slope moves. That of a surface is free.
    pub slopes: Direction,
    /// The most coefficients along it, at least 4.
    pub size: usize,
}

/// What kind of function a term is.
#[derive(Debug, Clone, Copy)]
pub enum Kind<'a> {
    /// A penalised cubic spline.
    Curve(Axis<'a>),
    /// A product of two such splines.
    Surface([Axis<'a>; 2]),
    /// A staircase, a broken line or a spline with no penalty, as in the parent module.
    Polygon(ShapedTerm<'a>),
    /// An intercept for each level, with a normal prior.
    Random(Levels<'a>),
    /// A free intercept for each level. There is at most one such term, and no other factor has
    /// more levels.
    Fixed(Levels<'a>),
}

/// A term of the model.
#[derive(Debug, Clone, Copy)]
pub struct Effect<'a> {
    /// Its kind.
    pub kind: Kind<'a>,
    /// A factor, each of whose levels has some rows and gets a curve or a surface of its own.
    pub by: Option<Levels<'a>>,
}

/// The data and the model.
#[derive(Debug, Clone, Copy)]
pub struct Model<'a> {
    /// The family, the rows and the linear columns. Its own terms are not read.
    pub base: Problem<'a>,
    /// All other terms.
    pub effects: &'a [Effect<'a>],
    /// Whether the dispersion is 1.
    pub has_known_scale: bool,
    /// Whether a negative binomial's `θ` is only a start, and is to be estimated.
    pub estimates_theta: bool,
}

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

/// The columns that a term has in the rough fit.
#[derive(Debug, Clone)]
pub struct Columns {
    /// The first of them.
    pub start: usize,
    /// How many they are.
    pub count: usize,
    /// The coefficients of each in the term's B-splines. A factor's columns are its indicators.
    pub map: Option<Mat<f64>>,
}

impl Effect<'_> {
    /// The factor, if this is a term of intercepts.
    pub(super) fn groups(&self) -> Option<Levels<'_>> {
        match self.kind {
            Kind::Random(levels) | Kind::Fixed(levels) => Some(levels),
            _ => None,
        }
    }

    /// The rows of each level of `by`, or all rows as one.
    pub(super) fn subsets(&self, count: usize) -> Vec<Vec<u32>> {
        let Some(by) = self.by else { return vec![(0..count as u32).collect()] };
        let mut subsets = vec![Vec::new(); by.count];
        by.codes.iter().zip(0..).for_each(|(&code, row)| subsets[code as usize].push(row));
        subsets
    }
}
