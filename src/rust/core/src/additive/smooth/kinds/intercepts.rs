//! An intercept for each level of a factor. Random ones have the identity for their penalty.

use crate::Mat;
use crate::additive::curve::Nonzeros;
use crate::additive::function::Function;
use crate::additive::model::{Levels, NO_LEVEL};
use crate::additive::smooth::basis::{Basis, Coordinates, Fitted};

pub struct Intercepts<'a> {
    pub levels: Levels<'a>,
    pub is_random: bool,
}

impl Basis for Intercepts<'_> {
    fn size(&self) -> usize {
        self.levels.count
    }

    #[inline(always)]
    fn at(&self, row: usize, mut visit: impl FnMut(Nonzeros)) {
        let code = self.levels.codes[row];
        if code != NO_LEVEL {
            visit(Nonzeros { first: code as usize, values: [1.0, 0.0, 0.0, 0.0] });
        }
    }

    fn point(&self, row: usize) -> [f64; 2] {
        [f64::from(self.levels.codes[row]), 0.0]
    }

    fn coordinates(&self, _: &[f64]) -> Coordinates {
        let penalties = if self.is_random { vec![vec![1.0; self.size()]] } else { Vec::new() };
        Coordinates { map: None, penalties, cone: Mat::zeros(0, self.size()), anchor: 0 }
    }

    fn function(&self, Fitted { local, unit, .. }: Fitted) -> Function {
        Function::Levels(local.iter().map(|effect| unit * effect).collect())
    }
}
