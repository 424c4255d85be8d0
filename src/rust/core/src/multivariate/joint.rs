//! All the rows' coefficients as one vector, with each row's constraints written out.

use std::ops::Range;
use std::rc::Rc;

use faer::Mat;

use super::normal::{Normal, Reduced};
use super::ordered_row::OrderedRow;
use super::problem::{Answer, Row};
use crate::numeric::matrix::times;
use crate::numeric::pivoted_qr::Magnitudes;
use crate::numeric::points::Points;
use crate::numeric::vector::scale;
use crate::qp::check::{Check, Scale, clear_rounding, freedom, snap};
use crate::qp::{LeastSquares, Polyhedron};
use crate::{Result, Watch};

pub struct Joint<'a> {
    pub normal: &'a Normal<'a>,
    pub rows: &'a [Row<'a>],
    pub polyhedra: Vec<Rc<Polyhedron>>,
    /// Each row's place in the vector.
    pub places: Vec<Range<usize>>,
    /// Of the design, which is the Kronecker product of `X` and the bases.
    units: Vec<f64>,
    /// The largest entry that any basis has at each position, for columns of unit length.
    position_sizes: Vec<f64>,
}

/// What a solver offers to show that its coefficients are the optimum.
#[derive(Clone, Copy)]
pub enum Evidence<'a> {
    /// One for each constraint, row after row.
    Multipliers(&'a [f64]),
    /// The outcome of backfitting's own test, which says nothing of feasibility.
    Swept(Check),
    /// The whole check.
    Checked(Check),
}

impl<'a> Joint<'a> {
    pub fn new(normal: &'a Normal<'a>, rows: &'a [Row<'a>], watch: &Watch) -> Result<Self> {
        let width = normal.width();
        let entries = |row: &Row| width * row.basis.map_or(4, |basis| basis.ncols() + 2);
        watch.reserve(32.0 * rows.iter().map(entries).sum::<usize>() as f64)?;
        let (mut polyhedra, mut places) = (Vec::<Rc<Polyhedron>>::new(), Vec::new());
        let (mut units, mut position_sizes) = (Vec::new(), vec![0.0_f64; width]);
        let mut own = Magnitudes { units: vec![1.0; width], rows: vec![1.0; width] };
        for (j, row) in rows.iter().enumerate() {
            watch.check()?;
            let is_alike = j > 0 && row.is_like(&rows[j - 1]);
            polyhedra.push(if is_alike {
                polyhedra[j - 1].clone()
            } else {
                row.polyhedron(width).into()
            });
            if let Some(basis) = row.basis.filter(|_| j == 0 || !row.shares_basis(&rows[j - 1])) {
                own = Magnitudes::of(basis);
            }
            places.push(units.len()..units.len() + own.units.len());
            units.extend(own.units.iter().map(|unit| unit * normal.unit(j)));
            position_sizes.iter_mut().zip(&own.rows).for_each(|(size, own)| *size = size.max(*own));
        }
        Ok(Self { normal, rows, polyhedra, places, units, position_sizes })
    }

    /// The number of coefficients.
    pub fn dim(&self) -> usize {
        self.units.len()
    }

    pub fn polyhedron(&self) -> Polyhedron {
        Polyhedron::product(self.polyhedra.iter().map(Rc::as_ref))
    }

    fn values(&self, coefficients: &[f64]) -> Points {
        let values = self.rows.iter().zip(&self.places).flat_map(|(row, place)| {
            let own = &coefficients[place.clone()];
            row.basis.map_or_else(|| own.to_vec(), |basis| times(basis, own))
        });
        Points::from_flat(self.rows.len(), self.normal.width(), values.collect())
    }

    /// The optimum for any design, from the Kronecker product of `X`'s triangle and the bases.
    pub fn solve_densely(&self, watch: &Watch) -> Result<Answer> {
        let Reduced { factor, response } = self.normal.reduced(watch)?;
        let (width, height) = (self.normal.width(), factor.rank() * self.normal.width());
        watch.reserve(24.0 * height as f64 * self.dim() as f64)?;
        let mut design = Mat::zeros(height, self.dim());
        for (j, (row, place)) in self.rows.iter().zip(&self.places).enumerate() {
            for (k, column) in place.clone().enumerate() {
                watch.check()?;
                let parts = design.col_as_slice_mut(column).chunks_mut(width);
                for (part, &entry) in parts.zip(factor.root.col_as_slice(j)) {
                    match row.basis {
                        Some(basis) => {
                            part.iter_mut().zip(basis.col(k).iter()).for_each(|(a, b)| *a = *b)
                        }
                        None => part[k] = 1.0,
                    }
                    scale(part, entry);
                }
            }
        }
        let sizes = factor.magnitudes.rows.iter();
        let rows = sizes.flat_map(|size| self.position_sizes.iter().map(move |own| size * own));
        let magnitudes = Magnitudes { units: self.units.clone(), rows: rows.collect() };
        let polyhedron = self.polyhedron();
        let problem = LeastSquares::new(design, magnitudes, &polyhedron, watch)?;
        let side: Vec<f64> = (0..height).map(|i| response[(i / width, i % width)]).collect();
        let mut fit = problem.new_fit();
        let check = problem.solve(&side, &mut fit, watch)?;
        self.conclude(fit.point, Evidence::Checked(check), 1, watch)
    }

    /// Checks some coefficients, and describes them.
    pub fn conclude(
        &self,
        mut coefficients: Vec<f64>,
        evidence: Evidence,
        iterations: usize,
        watch: &Watch,
    ) -> Result<Answer> {
        let size = self.normal.size(&self.values(&coefficients));
        let scale = |j: usize| Scale { units: &self.units[self.places[j].clone()], size };
        let (mut check, mut rest) = match evidence {
            Evidence::Multipliers(multipliers) => (Check::default(), multipliers),
            Evidence::Swept(check) | Evidence::Checked(check) => (check, &[][..]),
        };
        let mut multipliers = Vec::new();
        for (j, (polyhedron, place)) in self.polyhedra.iter().zip(&self.places).enumerate() {
            let own;
            (own, rest) = rest.split_at(polyhedron.count().min(rest.len()));
            multipliers.push(own);
            if !matches!(evidence, Evidence::Checked(_)) {
                clear_rounding(polyhedron, &mut coefficients[place.clone()], scale(j));
                snap(polyhedron, &mut coefficients[place.clone()], own);
            }
        }
        let mut values = self.values(&coefficients);
        let mut coefficients: Vec<Vec<f64>> =
            self.places.iter().map(|place| coefficients[place.clone()].to_vec()).collect();
        let mut freedoms = Vec::new();
        for (j, (polyhedron, point)) in self.polyhedra.iter().zip(&coefficients).enumerate() {
            match evidence {
                Evidence::Multipliers(_) => {
                    let mut pull = self.normal.pull(&values, j);
                    if let Some(basis) = self.rows[j].basis {
                        pull = times(basis.transpose(), &pull);
                    }
                    let scratch = (&mut pull[..], &mut vec![0.0; point.len()][..]);
                    check.optimality(polyhedron, (point, multipliers[j]), scratch, scale(j));
                }
                Evidence::Swept(_) => check.feasibility(polyhedron, point, scale(j)),
                Evidence::Checked(_) => {}
            }
            freedoms.push(freedom(polyhedron, point, scale(j), drop, watch)? as f64);
        }
        // Pooling makes signs and shapes exact where they hold but for rounding. A range of modes
        // is only a relaxation here.
        for (j, row) in self.rows.iter().enumerate().filter(|pair| pair.1.linear.is_none()) {
            let (top, fall) = row.slopes(values.dim());
            if !row.is_unimodal() || top == fall {
                OrderedRow(row).project_values(values.at_mut(j));
            }
            if row.basis.is_none() {
                coefficients[j].copy_from_slice(values.at(j));
            }
        }
        Ok(Answer { values, coefficients, freedom: freedoms, iterations, status: check })
    }
}
