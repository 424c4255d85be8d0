//! The kinds of term. Each file says all that the solver knows of one.

mod curve;
mod cycle;
mod intercepts;
mod polygon;
mod surface;

pub use curve::Spline;
pub use cycle::Cycle;
pub use intercepts::Intercepts;
pub use polygon::Hats;
pub use surface::Net;

use super::basis::{Basis, Coordinates, Fitted};
use crate::additive::curve::Nonzeros;
use crate::additive::function::Function;

/// A basis of any kind. It is no trait object, so that a pass over the rows can inline it.
pub enum AnyBasis<'a> {
    Spline(Box<Spline<'a>>),
    Cycle(Cycle<'a>),
    Net(Box<Net<'a>>),
    Hats(Hats<'a>),
    Intercepts(Intercepts<'a>),
}

macro_rules! each {
    ($basis:expr, $own:ident => $call:expr) => {
        match $basis {
            AnyBasis::Spline($own) => $call,
            AnyBasis::Cycle($own) => $call,
            AnyBasis::Net($own) => $call,
            AnyBasis::Hats($own) => $call,
            AnyBasis::Intercepts($own) => $call,
        }
    };
}

impl Basis for AnyBasis<'_> {
    fn size(&self) -> usize {
        each!(self, own => own.size())
    }

    #[inline(always)]
    fn at(&self, row: usize, visit: impl FnMut(Nonzeros)) {
        each!(self, own => own.at(row, visit));
    }

    #[inline(always)]
    fn point(&self, row: usize) -> [f64; 2] {
        each!(self, own => own.point(row))
    }

    fn coordinates(&self, means: &[f64]) -> Coordinates {
        each!(self, own => own.coordinates(means))
    }

    fn function(&self, fitted: Fitted) -> Function {
        each!(self, own => own.function(fitted))
    }
}
