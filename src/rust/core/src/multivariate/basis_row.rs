//! Rows with a basis or with general constraints, in coordinates where the basis is orthonormal.

use std::rc::Rc;

use faer::{ColRef, Mat};

use super::backfit::RowSet;
use super::mode_search::ModeSearch;
use super::whitening::Whitening;
use super::{Profile, Row};
use crate::numeric::rank;
use crate::numeric::vector::{add_scaled, norm};
use crate::qp::{Constraints, Halfspaces, Projection};
use crate::{Result, Watch};

/// A slack under this share of the row's size binds.
const BINDING: f64 = 1e-11;
/// Rows of the orthonormal basis that differ by less than this are equal but for rounding.
const FLAT: f64 = 1e-13;

/// A basis, or the identity if there is none.
pub struct Span {
    width: usize,
    /// The whitening, and the basis times it.
    pub basis: Option<(Whitening, Mat<f64>)>,
}

pub struct BasisRow {
    pub span: Rc<Span>,
    /// Every constraint but unimodality.
    pub constraints: Halfspaces,
    modes: Option<ModeSearch>,
    projection: Projection,
}

pub fn times(matrix: faer::MatRef<f64>, vector: &[f64]) -> Vec<f64> {
    (matrix * ColRef::from_slice(vector)).iter().copied().collect()
}

impl Span {
    fn new(row: &Row, width: usize) -> Result<Self> {
        let whiten = |basis| {
            Whitening::of_columns(basis).map(|whitening| {
                let mut whitened: Mat<f64> = basis * &whitening.inverse_root;
                whitened.subcols_mut(whitening.rank, basis.ncols() - whitening.rank).fill(0.0);
                (whitening, whitened)
            })
        };
        Ok(Self { width, basis: row.basis.map(whiten).transpose()? })
    }

    pub fn dim(&self) -> usize {
        self.basis.as_ref().map_or(self.width, |basis| basis.1.ncols())
    }

    pub fn rank(&self) -> usize {
        self.basis.as_ref().map_or(self.width, |basis| basis.0.rank)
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
        self.basis
            .as_ref()
            .map_or_else(|| point.to_vec(), |basis| times(basis.0.inverse_root.as_ref(), point))
    }

    /// The normal of a constraint on the values, given by its nonzero entries.
    fn value_normal(&self, entries: &[(usize, f64)]) -> Vec<f64> {
        let mut normal = self.combine(entries.iter().copied(), |basis| &basis.1);
        if norm(&normal) <= FLAT {
            normal.fill(0.0);
        }
        normal
    }

    /// A combination of the rows of one of the basis's matrices, or of the identity.
    fn combine(
        &self,
        entries: impl Iterator<Item = (usize, f64)>,
        matrix: fn(&(Whitening, Mat<f64>)) -> &Mat<f64>,
    ) -> Vec<f64> {
        let mut sum = vec![0.0; self.dim()];
        for (i, entry) in entries {
            match self.basis.as_ref().map(matrix) {
                Some(matrix) => sum
                    .iter_mut()
                    .zip(matrix.row(i).iter())
                    .for_each(|(sum, term)| *sum += entry * term),
                None => sum[i] += entry,
            }
        }
        sum
    }

    fn rises(&self) -> impl Iterator<Item = Vec<f64>> + '_ {
        (1..self.width).map(|i| self.value_normal(&[(i, 1.0), (i - 1, -1.0)]))
    }
}

impl BasisRow {
    /// Rows that are given the very same basis share its decomposition.
    pub fn all(rows: &[Row], width: usize, watch: &Watch) -> Result<Vec<Self>> {
        let entries = |row: &Row| {
            let dim = row.basis.map_or(width, |basis| basis.ncols());
            let searches = if matches!(row.profile, Profile::Unimodal { .. }) { 30 } else { 2 };
            dim * (4 * width + searches * dim + row.linear.map_or(0, |linear| linear.count()))
        };
        watch.reserve(8.0 * rows.iter().map(entries).sum::<usize>() as f64)?;
        let identity = |row: &Row| row.basis.map(|basis| (basis.as_ptr(), basis.shape()));
        let mut all: Vec<Self> = Vec::with_capacity(rows.len());
        for row in rows {
            watch.check()?;
            let span = match all.first() {
                Some(first) if identity(row) == identity(&rows[0]) => first.span.clone(),
                _ => Rc::new(Span::new(row, width)?),
            };
            all.push(Self::new(row, span));
        }
        Ok(all)
    }

    fn new(row: &Row, span: Rc<Span>) -> Self {
        let linear = || row.linear.into_iter().flat_map(|linear| linear.constraints());
        let mut constraints = Halfspaces::new(
            span.dim(),
            usize::from(row.periodic) + linear().filter(|constraint| constraint.2).count(),
        );
        if row.periodic {
            constraints.push(span.value_normal(&[(0, 1.0), (span.width - 1, -1.0)]), 0.0);
        }
        for (normal, bound, _) in linear() {
            constraints.push(
                span.combine(normal.iter().map(|(k, &entry)| (k, entry)), |basis| {
                    &basis.0.inverse_root
                }),
                bound,
            );
        }
        // Under a shape, the lowest values are at the ends.
        let is_lowest = |&i: &usize| {
            row.profile == Profile::Free
                || i == 0
                || i + 1 == span.width && row.profile != Profile::Increasing
        };
        for i in (0..span.width).filter(is_lowest).filter(|_| row.nonnegative) {
            constraints.push(span.value_normal(&[(i, 1.0)]), 0.0);
        }
        let push_rises = |mut constraints: Halfspaces| {
            span.rises().for_each(|rise| _ = constraints.push(rise, 0.0));
            constraints
        };
        let (constraints, modes) = match row.profile {
            Profile::Free => (constraints, None),
            Profile::Increasing => (push_rises(constraints), None),
            Profile::Unimodal { first, last } => (
                constraints,
                Some(ModeSearch::new(
                    push_rises(Halfspaces::new(span.dim(), 0)),
                    span.dim(),
                    first,
                    last,
                )),
            ),
        };
        Self { projection: Projection::new(vec![0.0; span.dim()]), span, constraints, modes }
    }

    /// The dimension less the rank of the constraints that bind at `point`. `size` is the scale of
    /// the numbers that the point was computed from.
    pub fn freedom(&self, point: &[f64], size: f64) -> f64 {
        let (mut binding, mut normal) = (Vec::new(), vec![0.0; point.len()]);
        for constraints in
            std::iter::once(&self.constraints).chain(self.modes.as_ref().map(ModeSearch::rises))
        {
            let mut slacks = vec![0.0; constraints.count()];
            constraints.slacks(point, &mut slacks);
            for index in (0..slacks.len())
                .filter(|&index| slacks[index].abs() <= BINDING * size.max(norm(point)))
            {
                constraints.normal(index, &mut normal);
                binding.extend(&normal);
            }
        }
        (point.len()
            - rank::of_columns(faer::MatRef::from_column_major_slice(
                &binding,
                point.len(),
                binding.len() / point.len(),
            ))) as f64
    }
}

impl RowSet for BasisRow {
    fn project(&mut self, values: &mut [f64], watch: &Watch) -> Result<()> {
        // Along the basis's null space, the target is where the row already is.
        let (mut target, rank) = (self.span.coordinates(values), self.span.rank());
        add_scaled(&mut target[rank..], 1.0, &self.projection.point()[rank..]);
        if let Some(modes) = &mut self.modes {
            self.projection = modes.nearest(&self.constraints, &target, watch)?.clone();
        } else {
            self.projection.retarget(&target);
            self.projection.solve(&self.constraints, watch)?;
        }
        values.copy_from_slice(&self.span.values(self.projection.point()));
        Ok(())
    }

    fn describe(&self, _: &[f64]) -> (Vec<f64>, f64) {
        let point = self.projection.point();
        (self.span.coefficients(point), self.freedom(point, self.projection.distance()))
    }
}
