//! An additive model as the caller states it: a list of terms, each of some kind.

use super::problem::{Problem, Shape, ShapedTerm};
use crate::Direction;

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
    pub monotonicity: Direction,
    /// How the spline's slope moves.
    pub curvature: Direction,
    /// The most coefficients along it, at least 4.
    pub size: usize,
}

/// What kind of function a term is.
#[derive(Debug, Clone, Copy)]
pub enum Kind<'a> {
    /// A penalised cubic spline.
    Curve(Axis<'a>),
    /// A free one that repeats with this period.
    Cycle(Axis<'a>, f64),
    /// A product of two such splines.
    Surface([Axis<'a>; 2]),
    /// A staircase, a broken line or a spline with no penalty.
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
    /// What a penalised spline is multiplied by at each row. Its values are of order 1.
    pub multiplier: Option<&'a [f64]>,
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
    /// How much a penalised fit is to give.
    pub wanted: Wanted,
}

/// Each gives more than the one before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wanted {
    /// The estimate alone.
    Estimate,
    /// All that intervals and tests need.
    Inference,
    /// Each row's leverage.
    Leverages,
}

impl<'a> Effect<'a> {
    /// The term, if it is one polygon over all rows.
    pub(super) fn polygon(&self) -> Option<ShapedTerm<'a>> {
        match (self.kind, self.by) {
            (Kind::Polygon(term), None) => Some(term),
            _ => None,
        }
    }

    /// The number of its functions.
    pub(super) fn block_count(&self) -> usize {
        self.by.map_or(1, |by| by.count)
    }

    /// The monotonicity and the curvature along each of its predictors.
    pub(super) fn shapes(&self) -> Vec<[Direction; 2]> {
        let of_axis = |axis: Axis| [axis.monotonicity, axis.curvature];
        match self.kind {
            Kind::Curve(axis) | Kind::Cycle(axis, _) => vec![of_axis(axis)],
            Kind::Surface(axes) => axes.map(of_axis).to_vec(),
            Kind::Polygon(ShapedTerm { shape: Shape { monotonicity, curvature, .. }, .. }) => {
                vec![[monotonicity, curvature]]
            }
            Kind::Random(_) | Kind::Fixed(_) => Vec::new(),
        }
    }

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
