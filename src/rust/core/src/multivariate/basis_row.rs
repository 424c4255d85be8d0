//! Rows with a basis or with general constraints, in coordinates where the basis is orthonormal.

use std::rc::Rc;

use faer::Mat;

use super::mode_search::ModeSearch;
use super::problem::{Profile, Row};
use super::sweep::RowSet;
use crate::numeric::matrix::{product, times};
use crate::numeric::pivoted_qr::PivotedQr;
use crate::qp::{Halfspaces, LEAST_WHITENING_PIVOT, Polyhedron, Projection};
use crate::{Result, Watch};

/// A basis, or the identity if there is none.
pub struct Span {
    width: usize,
    /// The map from coordinates to coefficients, and the basis times it.
    basis: Option<(Mat<f64>, Mat<f64>)>,
}

pub struct BasisRow {
    span: Rc<Span>,
    /// Every constraint but unimodality.
    constraints: Halfspaces,
    modes: Option<ModeSearch>,
    projection: Projection,
}

impl Span {
    /// Each row's span, or none if a basis is too ill-conditioned to be made orthonormal.
    pub fn all(rows: &[Row], width: usize, watch: &Watch) -> Result<Option<Vec<Rc<Self>>>> {
        let entries = |row: &Row| {
            let (dim, searches) = (row.dim(width), if row.is_unimodal() { 30 } else { 2 });
            dim * (4 * width + searches * dim + row.linear.map_or(0, Polyhedron::count))
        };
        watch.reserve(8.0 * rows.iter().map(entries).sum::<usize>() as f64)?;
        let mut all: Vec<Rc<Self>> = Vec::with_capacity(rows.len());
        for (j, row) in rows.iter().enumerate() {
            if j > 0 && row.shares_basis(&rows[0]) {
                all.push(all[0].clone());
                continue;
            }
            let mut span = Self { width, basis: None };
            if let Some(basis) = row.basis {
                let factor = PivotedQr::of(basis, watch)?;
                // Dependent columns can be left out only if nothing depends on which they are.
                let is_shaped = |row: &Row| {
                    row.linear.is_none() && (row.nonnegative || row.profile != Profile::Free)
                };
                let may_drop = factor.rank() > 0 && rows.iter().all(is_shaped);
                if factor.least_pivot < LEAST_WHITENING_PIVOT
                    || !(factor.has_full_rank() || may_drop)
                {
                    return Ok(None);
                }
                let inverse = factor.inverse_root(watch)?;
                let orthonormal = product(basis, inverse.as_ref(), watch)?;
                span.basis = Some((inverse, orthonormal));
            }
            all.push(span.into());
        }
        Ok(Some(all))
    }

    pub fn dim(&self) -> usize {
        self.basis.as_ref().map_or(self.width, |basis| basis.1.ncols())
    }

    pub fn values(&self, point: &[f64]) -> Vec<f64> {
        self.basis.as_ref().map_or_else(|| point.to_vec(), |basis| times(basis.1.as_ref(), point))
    }

    pub fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        self.basis
            .as_ref()
            .map_or_else(|| values.to_vec(), |basis| times(basis.1.transpose(), values))
    }

    pub fn coefficients(&self, point: &[f64]) -> Vec<f64> {
        self.basis.as_ref().map_or_else(|| point.to_vec(), |basis| times(basis.0.as_ref(), point))
    }

    /// Constraints on the coefficients, in these coordinates, and what each was divided by.
    pub fn halfspaces(
        &self,
        polyhedron: &Polyhedron,
        watch: &Watch,
    ) -> Result<(Halfspaces, Vec<f64>)> {
        polyhedron.halfspaces(self.basis.as_ref().map(|basis| basis.0.as_ref()), watch)
    }
}

impl BasisRow {
    pub fn new(row: &Row, span: Rc<Span>, watch: &Watch) -> Result<Self> {
        let halfspaces =
            |row: Row| span.halfspaces(&row.polyhedron(span.width), watch).map(|pair| pair.0);
        let (constraints, modes) = match row.profile {
            Profile::Unimodal { first, last } => {
                let rising = Row {
                    profile: Profile::Increasing,
                    nonnegative: false,
                    periodic: false,
                    linear: None,
                    ..*row
                };
                let modes = ModeSearch::new(halfspaces(rising)?, span.dim(), first, last);
                (halfspaces(row.with_modes(0, span.width - 1))?, Some(modes))
            }
            _ => (halfspaces(*row)?, None),
        };
        Ok(Self { projection: Projection::new(vec![0.0; span.dim()]), span, constraints, modes })
    }
}

impl RowSet for BasisRow {
    fn project(&mut self, values: &mut [f64], watch: &Watch) -> Result<()> {
        let target = self.span.coordinates(values);
        if let Some(modes) = &mut self.modes {
            self.projection = modes.nearest(&self.constraints, &target, watch)?.clone();
        } else {
            self.projection.retarget(&target);
            self.projection.solve(&self.constraints, watch)?;
        }
        values.copy_from_slice(&self.span.values(self.projection.point()));
        Ok(())
    }

    fn coefficients(&self, _: &[f64]) -> Vec<f64> {
        self.span.coefficients(self.projection.point())
    }
}
