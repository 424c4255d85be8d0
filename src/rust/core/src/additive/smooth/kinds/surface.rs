//! A tensor product of two penalised splines. Every row and every column of its control net has the
//! penalty and the shape of its margin.

use crate::additive::curve::Nonzeros;
use crate::additive::function::{Function, Surface};
use crate::additive::model::Axis;
use crate::additive::smooth::basis::{Basis, Coordinates, Fitted};
use crate::additive::smooth::margin::Margin;
use crate::numeric::vector::scale;
use crate::{Mat, Result};

pub struct Net<'a> {
    x: [&'a [f64]; 2],
    margins: [Margin; 2],
}

impl<'a> Net<'a> {
    pub fn new(axes: [Axis<'a>; 2], rows: &[u32]) -> Result<Box<Self>> {
        let margins = [Margin::new(axes[0], rows)?, Margin::new(axes[1], rows)?];
        Ok(Box::new(Self { x: axes.map(|axis| axis.x), margins }))
    }
}

impl Basis for Net<'_> {
    fn size(&self) -> usize {
        self.margins[0].size() * self.margins[1].size()
    }

    #[inline(always)]
    fn at(&self, row: usize, mut visit: impl FnMut(Nonzeros)) {
        let Self { x, margins } = self;
        let (down, across) = (margins[0].basis(x[0][row]), margins[1].basis(x[1][row]));
        for (i, share) in down.values.into_iter().enumerate() {
            let first = (down.first + i) * margins[1].size() + across.first;
            let mut values = across.values;
            scale(&mut values, share);
            visit(Nonzeros { first, values });
        }
    }

    fn point(&self, row: usize) -> [f64; 2] {
        self.x.map(|x| x[row])
    }

    fn coordinates(&self, means: &[f64]) -> Coordinates {
        let ([a, b], size) = (&self.margins, self.size());
        let (down, across) = (a.cone().kron(&b.rotation), a.rotation.kron(b.cone()));
        let cone = Mat::from_fn(down.nrows() + across.nrows(), size, |i, j| {
            i.checked_sub(down.nrows()).map_or_else(|| down[(i, j)], |i| across[(i, j)])
        });
        let penalties = vec![
            (0..size).map(|j| a.penalty[j / b.size()]).collect(),
            (0..size).map(|j| b.penalty[j % b.size()]).collect(),
        ];
        Coordinates::centred([&a.rotation.kron(&b.rotation), &cone], penalties, 0, means)
    }

    fn function(&self, Fitted { local: mut heights, unit, .. }: Fitted) -> Function {
        let ([a, b], width) = (&self.margins, self.margins[1].size());
        put_in_order(&mut heights, b.monotonicity, |j| (j % width > 0).then(|| j - 1));
        put_in_order(&mut heights, a.monotonicity, |j| j.checked_sub(width));
        scale(&mut heights, unit);
        let margins = [a, b].map(|own| own.curve(vec![0.0; own.size()]));
        Function::Surface(Surface { margins, heights })
    }
}

/// A running maximum or minimum along one side of a net. It keeps any order along the other.
fn put_in_order(heights: &mut [f64], sign: f64, before: impl Fn(usize) -> Option<usize>) {
    for j in 0..heights.len() {
        if let Some(i) = before(j).filter(|&i| sign * (heights[j] - heights[i]) < 0.0) {
            heights[j] = heights[i];
        }
    }
}
