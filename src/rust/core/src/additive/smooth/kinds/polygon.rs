//! The polygons of a term on given knots. The coordinates are the heights above that at the knot of
//! most weight.

use crate::Mat;
use crate::additive::curve::{Curve, Nonzeros};
use crate::additive::function::Function;
use crate::additive::smooth::basis::{Basis, Coordinates, Fitted, finished};
use crate::additive::term::Term;
use crate::numeric::matrix::times;

pub struct Hats<'a> {
    x: &'a [f64],
    curve: Curve,
    map: Mat<f64>,
    /// A row for each knot, which is zero if the knot is fixed.
    cone: Mat<f64>,
}

impl<'a> Hats<'a> {
    pub fn new(x: &'a [f64], term: &Term, knots: &[usize]) -> Self {
        let count = knots.len();
        let cone = Mat::from_fn(count, count, |k, j| {
            let corner = |k: usize| Some((*knots.get(k)?, f64::from(k == j)));
            let (before, own) = (k.checked_sub(1).and_then(corner), (knots[k], f64::from(k == j)));
            Some(term.bend(before, own, corner(k + 1)).0).filter(|b| b.is_finite()).unwrap_or(0.0)
        });
        let map = term.spline_face(knots).unwrap_or_else(|| Mat::identity(count, count));
        Self { x, curve: term.curve(knots, &vec![0.0; count]), map, cone }
    }
}

impl Basis for Hats<'_> {
    fn size(&self) -> usize {
        self.curve.coefficients.len()
    }

    #[inline(always)]
    fn at(&self, row: usize, mut visit: impl FnMut(Nonzeros)) {
        visit(self.curve.basis(self.x[row]));
    }

    fn point(&self, row: usize) -> [f64; 2] {
        [self.x[row], 0.0]
    }

    fn coordinates(&self, means: &[f64]) -> Coordinates {
        let masses = times(self.map.transpose(), means);
        let heaviest = (0..masses.len()).max_by(|&a, &b| masses[a].total_cmp(&masses[b]));
        Coordinates::centred([&self.map, &self.cone], Vec::new(), heaviest.unwrap_or(0), means)
    }

    fn function(&self, Fitted { local, means, unit, .. }: Fitted) -> Function {
        finished(Curve { coefficients: local, ..self.curve.clone() }, [0.0; 2], means, unit)
    }
}
