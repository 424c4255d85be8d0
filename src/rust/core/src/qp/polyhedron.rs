//! Linear constraints `normal · x ≥ bound` as the user gave them: sparse, and in the user's units.

use std::ops::Range;

use faer::MatRef;

use super::constraints::Halfspaces;
use crate::numeric::vector::add_scaled;
use crate::{Result, Watch};

/// What a constraint asks of its slack.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// The slack is zero.
    Equality,
    /// The slack is not negative.
    Inequality,
}

/// The points that meet some linear constraints.
#[derive(Debug, Clone, PartialEq)]
pub struct Polyhedron {
    dim: usize,
    terms: Vec<(usize, f64)>,
    constraints: Vec<(Range<usize>, f64, Kind)>,
}

#[derive(Clone, Copy)]
pub struct Constraint<'a> {
    /// The normal's nonzero entries, by ascending coefficient.
    pub terms: &'a [(usize, f64)],
    pub bound: f64,
    pub kind: Kind,
}

impl Constraint<'_> {
    pub fn value(&self, point: &[f64]) -> f64 {
        self.terms.iter().map(|&(i, entry)| entry * point[i]).sum()
    }

    /// Adds a multiple of the normal to `sum`.
    pub fn add_to(&self, sum: &mut [f64], factor: f64) {
        self.terms.iter().for_each(|&(i, entry)| sum[i] += factor * entry);
    }

    pub fn allows_zero(&self) -> bool {
        self.bound == 0.0 || self.bound < 0.0 && self.kind == Kind::Inequality
    }

    pub fn largest_entry(&self) -> f64 {
        self.terms.iter().fold(0.0, |largest, term| largest.max(term.1.abs()))
    }
}

impl Polyhedron {
    /// The whole space.
    pub fn new(dim: usize) -> Self {
        Self { dim, terms: Vec::new(), constraints: Vec::new() }
    }

    /// From `(constraint, coefficient, entry)` triplets. The first `equalities` are equalities.
    pub fn from_triplets(
        dim: usize,
        entries: impl Iterator<Item = (usize, usize, f64)>,
        bounds: &[f64],
        equalities: usize,
    ) -> Self {
        let mut triplets = sprs::TriMat::new((bounds.len(), dim));
        entries.for_each(|(row, column, entry)| triplets.add_triplet(row, column, entry));
        let mut polyhedron = Self::new(dim);
        for (k, normal) in triplets.to_csr::<usize>().outer_iterator().enumerate() {
            let kind = if k < equalities { Kind::Equality } else { Kind::Inequality };
            polyhedron.push(normal.iter().map(|(i, &entry)| (i, entry)), bounds[k], kind);
        }
        polyhedron
    }

    /// Adds a constraint, from its normal's entries by ascending coefficient.
    pub fn push(&mut self, terms: impl IntoIterator<Item = (usize, f64)>, bound: f64, kind: Kind) {
        let start = self.terms.len();
        self.terms.extend(terms.into_iter().filter(|term| term.1 != 0.0));
        self.constraints.push((start..self.terms.len(), bound, kind));
    }

    /// The product of some polyhedra: their coefficients and their constraints, one after another.
    pub(crate) fn product<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        let mut whole = Self::new(0);
        for part in parts {
            let offset = whole.dim;
            for Constraint { terms, bound, kind } in part.iter() {
                whole.push(terms.iter().map(|&(i, entry)| (offset + i, entry)), bound, kind);
            }
            whole.dim += part.dim;
        }
        whole
    }

    pub(crate) fn dim(&self) -> usize {
        self.dim
    }

    pub(crate) fn count(&self) -> usize {
        self.constraints.len()
    }

    pub(crate) fn entries(&self) -> usize {
        self.terms.len()
    }

    pub(crate) fn equalities(&self) -> usize {
        self.iter().filter(|constraint| constraint.kind == Kind::Equality).count()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Constraint<'_>> + Clone {
        self.constraints.iter().map(|(terms, bound, kind)| Constraint {
            terms: &self.terms[terms.clone()],
            bound: *bound,
            kind: *kind,
        })
    }

    /// The constraints on `u` where `x = map · u`, and what each was divided by. The equalities must
    /// come first. No map is the identity.
    pub(crate) fn halfspaces(
        &self,
        map: Option<MatRef<f64>>,
        watch: &Watch,
    ) -> Result<(Halfspaces, Vec<f64>)> {
        let transposed = map.map(|map| map.transpose().to_owned());
        let mut normal = vec![0.0; map.map_or(self.dim, |map| map.ncols())];
        let mut halfspaces = Halfspaces::new(normal.len(), self.equalities());
        let push = |constraint: Constraint| {
            normal.fill(0.0);
            match &transposed {
                Some(rows) => constraint
                    .terms
                    .iter()
                    .for_each(|&(i, entry)| add_scaled(&mut normal, entry, rows.col_as_slice(i))),
                None => constraint.add_to(&mut normal, 1.0),
            }
            if constraint.terms.len() * normal.len() > 10_000 {
                watch.check()?;
            }
            Ok(halfspaces.push(normal.iter().copied(), constraint.bound))
        };
        let lengths = self.iter().map(push).collect::<Result<_>>()?;
        Ok((halfspaces, lengths))
    }
}
