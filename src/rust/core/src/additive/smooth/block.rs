//! One term at one level of its `by`: its local basis, its coordinates, its penalties and its cone.
//!
//! The local basis has few nonzeros at a row, so the rows are summed in it. The coordinates leave
//! out the constant, have a weighted mean of zero, and make every penalty diagonal.

use super::arrow::times;
use super::margin::Margin;
use super::model::{Axis, Function, Levels, NO_LEVEL, Surface};
use crate::additive::curve::{Curve, Nonzeros};
use crate::additive::term::Term;
use crate::numeric::vector::{add_scaled, dot, scale};
use crate::{Mat, Result};

pub enum Basis<'a> {
    Spline(&'a [f64], Box<Margin>),
    Surface([&'a [f64]; 2], Box<[Margin; 2]>),
    /// The basis of a polygon on given knots.
    Polygon(&'a [f64], Curve),
    Indicators(Levels<'a>),
}

pub struct Block<'a> {
    pub basis: Basis<'a>,
    /// The weighted mean of each local function.
    means: Vec<f64>,
    /// The local coefficients of each coordinate. Indicators are their own coordinates.
    pub map: Option<Mat<f64>>,
    /// A diagonal for each smoothing parameter.
    pub penalties: Vec<Vec<f64>>,
    /// Rows whose products with the coordinates may not be negative.
    pub cone: Mat<f64>,
}

impl Basis<'_> {
    pub fn size(&self) -> usize {
        match self {
            Self::Spline(_, margin) => margin.size(),
            Self::Surface(_, margins) => margins[0].size() * margins[1].size(),
            Self::Polygon(_, curve) => curve.coefficients.len(),
            Self::Indicators(levels) => levels.count,
        }
    }

    /// Visits the runs of four functions that hold all nonzeros at a row, in ascending order. A run
    /// may pass the last function, with zeros.
    #[inline(always)]
    pub fn at(&self, row: usize, mut visit: impl FnMut(Nonzeros)) {
        match self {
            Self::Spline(x, margin) => visit(margin.basis(x[row])),
            Self::Surface(x, margins) => {
                let (down, across) = (margins[0].basis(x[0][row]), margins[1].basis(x[1][row]));
                for (i, share) in down.values.into_iter().enumerate() {
                    let first = (down.first + i) * margins[1].size() + across.first;
                    let mut values = across.values;
                    scale(&mut values, share);
                    visit(Nonzeros { first, values });
                }
            }
            Self::Polygon(x, curve) => visit(curve.basis(x[row])),
            Self::Indicators(levels) => {
                if levels.codes[row] != NO_LEVEL {
                    let first = levels.codes[row] as usize;
                    visit(Nonzeros { first, values: [1.0, 0.0, 0.0, 0.0] });
                }
            }
        }
    }

    fn means(&self, rows: &[u32], weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.size() + 3];
        for &row in rows {
            self.at(row as usize, |Nonzeros { first, values }| {
                add_scaled(&mut sums[first..first + 4], weights[row as usize], &values);
            });
        }
        sums.truncate(self.size());
        let total: f64 = sums.iter().sum();
        sums.iter().map(|sum| sum / total).collect()
    }
}

/// Every local basis sums to 1, so a function moves with all its coefficients.
fn centre(coefficients: &mut [f64], means: &[f64]) {
    let mean = dot(coefficients, means);
    coefficients.iter_mut().for_each(|coefficient| *coefficient -= mean);
}

fn without_column(matrix: &Mat<f64>, column: usize) -> Mat<f64> {
    let entry = |i, j| matrix[(i, j + usize::from(j >= column))];
    Mat::from_fn(matrix.nrows(), matrix.ncols() - 1, entry)
}

impl<'a> Block<'a> {
    /// Drops the coordinate `level`, which is no loss beside a constant, and centres the others.
    fn centred(
        (basis, means): (Basis<'a>, Vec<f64>),
        level: usize,
        [map, cone]: [&Mat<f64>; 2],
        mut penalties: Vec<Vec<f64>>,
    ) -> Self {
        let mut map = without_column(map, level);
        (0..map.ncols()).for_each(|j| centre(map.col_as_slice_mut(j), &means));
        penalties.iter_mut().for_each(|penalty| _ = penalty.remove(level));
        Self { basis, means, map: Some(map), penalties, cone: without_column(cone, level) }
    }

    pub fn spline(axis: Axis<'a>, rows: &[u32], weights: &[f64]) -> Result<Self> {
        let margin = Margin::new(axis, rows)?;
        let (map, cone, penalty) = (margin.rotation.clone(), margin.cone(), margin.penalty.clone());
        let basis = Basis::Spline(axis.x, Box::new(margin));
        let means = basis.means(rows, weights);
        Ok(Self::centred((basis, means), 0, [&map, &cone], vec![penalty]))
    }

    /// Every row and every column of the control net has the penalty and the shape of its margin.
    pub fn surface(axes: [Axis<'a>; 2], rows: &[u32], weights: &[f64]) -> Result<Self> {
        let [a, b] = [Margin::new(axes[0], rows)?, Margin::new(axes[1], rows)?];
        let (map, size) = (a.rotation.kron(&b.rotation), a.size() * b.size());
        let (down, across) = (a.cone().kron(&b.rotation), a.rotation.kron(b.cone()));
        let cone = Mat::from_fn(down.nrows() + across.nrows(), size, |i, j| {
            i.checked_sub(down.nrows()).map_or_else(|| down[(i, j)], |i| across[(i, j)])
        });
        let penalties = vec![
            (0..size).map(|j| a.penalty[j / b.size()]).collect(),
            (0..size).map(|j| b.penalty[j % b.size()]).collect(),
        ];
        let basis = Basis::Surface(axes.map(|axis| axis.x), Box::new([a, b]));
        let means = basis.means(rows, weights);
        Ok(Self::centred((basis, means), 0, [&map, &cone], penalties))
    }

    pub fn indicators(levels: Levels<'a>, is_random: bool) -> Self {
        Self {
            basis: Basis::Indicators(levels),
            means: Vec::new(),
            map: None,
            penalties: if is_random { vec![vec![1.0; levels.count]] } else { Vec::new() },
            cone: Mat::zeros(0, levels.count),
        }
    }

    /// The polygons of `term` on `knots`, with a row of the cone for each knot, which is zero if the
    /// knot is fixed. The coordinates are the heights above that at the knot that is returned.
    pub fn polygon(
        (x, term): (&'a [f64], &Term),
        knots: &[usize],
        rows: &[u32],
        weights: &[f64],
    ) -> (Self, usize) {
        let count = knots.len();
        let basis = Basis::Polygon(x, term.curve(knots, &vec![0.0; count]));
        let means = basis.means(rows, weights);
        let map = term.spline_face(knots).unwrap_or_else(|| Mat::identity(count, count));
        let masses = times(map.transpose(), &means);
        let heaviest = (0..count).max_by(|&a, &b| masses[a].total_cmp(&masses[b])).unwrap_or(0);
        let cone = Mat::from_fn(count, count, |k, j| {
            let corner = |k: usize| Some((*knots.get(k)?, f64::from(k == j)));
            let (before, own) = (k.checked_sub(1).and_then(corner), (knots[k], f64::from(k == j)));
            Some(term.bend(before, own, corner(k + 1)).0).filter(|b| b.is_finite()).unwrap_or(0.0)
        });
        (Self::centred((basis, means), heaviest, [&map, &cone], Vec::new()), heaviest)
    }

    /// The number of coordinates.
    pub fn size(&self) -> usize {
        self.cone.ncols()
    }

    /// `curve`, times `unit` and less its mean. It has this block's basis.
    pub fn finished(&self, mut curve: Curve, ends: [f64; 2], unit: f64) -> Function {
        centre(&mut curve.coefficients, &self.means);
        scale(&mut curve.coefficients, unit);
        Function::Curve(curve, ends.map(|slope| unit * slope))
    }

    /// `unit` times the function with these coordinates, with no rounding left in its shape.
    /// `active` says which rows of the cone it lies on.
    pub fn function(&self, coordinates: &[f64], active: &[bool], unit: f64) -> Function {
        let mut local = match &self.map {
            Some(map) => times(map.as_ref(), coordinates),
            None => coordinates.to_vec(),
        };
        match &self.basis {
            Basis::Spline(_, margin) => {
                let (coefficients, ends) = margin.exact(coordinates, active);
                self.finished(margin.curve(coefficients), ends, unit)
            }
            Basis::Polygon(_, curve) => {
                self.finished(Curve { coefficients: local, ..curve.clone() }, [0.0; 2], unit)
            }
            Basis::Surface(_, margins) => {
                let width = margins[1].size();
                put_in_order(&mut local, margins[1].values, |j| (j % width > 0).then(|| j - 1));
                put_in_order(&mut local, margins[0].values, |j| j.checked_sub(width));
                scale(&mut local, unit);
                let margins = margins.each_ref().map(|own| own.curve(vec![0.0; own.size()]));
                Function::Surface(Surface { margins, heights: local })
            }
            Basis::Indicators(_) => Function::Levels(local.iter().map(|b| unit * b).collect()),
        }
    }

    /// The value at a row of a function with this block's predictors.
    #[inline(always)]
    pub fn value(&self, function: &Function, row: usize) -> f64 {
        match (&self.basis, function) {
            (Basis::Spline(x, _) | Basis::Polygon(x, _), Function::Curve(curve, _)) => {
                curve.value(x[row])
            }
            (Basis::Surface(x, _), Function::Surface(surface)) => surface.value(x.map(|x| x[row])),
            (Basis::Indicators(levels), Function::Levels(effects)) => {
                effects.get(levels.codes[row] as usize).copied().unwrap_or(0.0)
            }
            _ => unreachable!("a function is of its block's kind"),
        }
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
