//! A penalised cubic spline in one predictor.

use crate::Result;
use crate::additive::curve::{Curve, Nonzeros};
use crate::additive::function::Function;
use crate::additive::model::Axis;
use crate::additive::smooth::basis::{Basis, Coordinates, Fitted, finished};
use crate::additive::smooth::margin::Margin;

pub struct Spline<'a> {
    x: &'a [f64],
    margin: Margin,
}

impl<'a> Spline<'a> {
    pub fn new(axis: Axis<'a>, rows: &[u32]) -> Result<Box<Self>> {
        Ok(Box::new(Self { x: axis.x, margin: Margin::new(axis, rows)? }))
    }

    pub fn zero(&self) -> Curve {
        self.margin.curve(vec![0.0; self.size()])
    }
}

impl Basis for Spline<'_> {
    fn size(&self) -> usize {
        self.margin.size()
    }

    #[inline(always)]
    fn at(&self, row: usize, mut visit: impl FnMut(Nonzeros)) {
        visit(self.margin.basis(self.x[row]));
    }

    fn point(&self, row: usize) -> [f64; 2] {
        [self.x[row], 0.0]
    }

    fn coordinates(&self, means: &[f64]) -> Coordinates {
        let margin = &self.margin;
        Coordinates::centred(
            [&margin.rotation, &margin.cone()],
            vec![margin.penalty.clone()],
            0,
            means,
        )
    }

    fn function(&self, Fitted { coordinates, active, means, unit, .. }: Fitted) -> Function {
        let (coefficients, ends) = self.margin.exact(coordinates, active);
        finished(self.margin.curve(coefficients), ends, means, unit)
    }
}
