//! Finds the large flat pieces of an iterate, for the preconditioner.
//!
//! All the rows within such a facet are strong, and many are long, so their exact factor is dense.
//! Yet together they say little more than that the facet's values stay on one plane. The
//! preconditioner therefore has that plane as unknowns, and ties both ends of a row to it instead
//! of to each other. That is a good stand-in for a row whose point lies about as near to the facet's
//! plane as to the row's own: on the central path, the iterate bends wherever bending is cheap.

use std::cmp::Reverse;
use std::ops::Range;

use super::block::Block;
use super::elimination::Elimination;
use super::model::Model;
use crate::numeric::vector::{add_scaled, cholesky, dot, solve_cholesky};
use crate::runtime::parallel;

/// How many of the facets around it a plane tries, from the largest down.
const TRIED: usize = 3;

/// A row's point and its scaling.
type Row = (usize, f64);

/// The strong rows of a block's planes.
struct Strong<'a> {
    block: &'a Block,
    rows: Vec<Row>,
    /// The planes that have more of them than unknowns, and where those rows are.
    runs: Vec<(usize, Range<usize>)>,
}

impl<'a> Strong<'a> {
    fn new(model: &Model, block: &'a Block, elimination: &Elimination, threshold: f64) -> Self {
        let (mut rows, mut runs) = (Vec::with_capacity(block.supports.len()), Vec::new());
        for local in 0..block.planes.len() {
            let (start, threshold) = (rows.len(), threshold / block.units[local].powi(2));
            let row = |r: usize| (block.supports[r] as usize, elimination.scaling[r]);
            rows.extend(block.pairs_of(model, local).map(row).filter(|row| row.1 > threshold));
            if rows.len() - start > model.dim() + 1 {
                runs.push((local, start..rows.len()));
            }
        }
        Self { block, rows, runs }
    }

    /// Each such plane, its slope and its strong rows.
    fn planes(&self) -> impl Iterator<Item = (usize, &[f64], &[Row])> {
        let Self { block, rows, runs } = self;
        runs.iter().map(|(local, run)| {
            (block.planes.start + local, block.slopes.at(*local), &rows[run.clone()])
        })
    }
}

pub struct Facets<'a> {
    model: &'a Model,
    values: &'a [f64],
    /// On the central path, a row's scaling times its squared slack.
    mu: f64,
    /// Each facet's height at the origin, and then its slope.
    planes: Vec<f64>,
    /// How many planes each facet has gathered.
    sizes: Vec<usize>,
    pub of_plane: Vec<Option<usize>>,
    /// The largest facet that each point has been found in.
    of_point: Vec<Option<usize>>,
}

/// Coordinate `k` of a point with a 1 put before it.
#[inline(always)]
pub fn homogeneous(model: &Model, point: usize, k: usize) -> f64 {
    if k == 0 { 1.0 } else { model.points.at(point)[k - 1] }
}

impl<'a> Facets<'a> {
    pub fn none(model: &'a Model, values: &'a [f64], mu: f64) -> Self {
        let (of_plane, of_point) = (vec![None; model.planes()], vec![None; model.planes()]);
        Self { model, values, mu, planes: Vec::new(), sizes: Vec::new(), of_plane, of_point }
    }

    /// Only rows whose scaling is above `threshold` count.
    pub fn find(&mut self, blocks: &[(Block, Elimination)], threshold: f64) {
        let model = self.model;
        let strong = parallel::map(blocks, |(block, elimination)| {
            Strong::new(model, block, elimination, threshold)
        });
        for (plane, slope, rows) in strong.iter().flat_map(Strong::planes) {
            self.join_or_found(plane, slope, rows);
        }
        if !self.keep_large() {
            return;
        }
        let members = parallel::map(&strong, |part| {
            let mut members = vec![Vec::new(); self.count()];
            for (plane, _, rows) in part.planes() {
                if let Some(facet) = self.of_plane[plane] {
                    members[facet].extend(rows.iter().filter(|&&row| self.holds(facet, row)));
                }
            }
            members
        });
        let refitted = parallel::map(0..self.count(), |facet| {
            self.refitted(facet, members.iter().flat_map(|part| &part[facet]))
        });
        self.planes = refitted.concat();
        let choices = parallel::map(&strong, |part| {
            let choose = |(plane, _, rows): (usize, &[f64], &[Row])| {
                let scored = |facet: usize| (self.held(facet, rows), Reverse(facet));
                let best = self.candidates(rows).map(scored).max().filter(|best| best.0 > 1);
                (plane, best.map(|best| best.1.0))
            };
            part.planes().map(choose).collect::<Vec<_>>()
        });
        choices.into_iter().flatten().for_each(|(plane, facet)| self.of_plane[plane] = facet);
    }

    pub fn count(&self) -> usize {
        self.sizes.len()
    }

    #[inline(always)]
    fn miss(&self, facet: usize, point: usize) -> f64 {
        let width = self.model.dim() + 1;
        let plane = &self.planes[facet * width..][..width];
        self.values[point] - plane[0] - dot(&plane[1..], self.model.points.at(point))
    }

    #[inline(always)]
    pub fn holds(&self, facet: usize, (point, scaling): Row) -> bool {
        scaling * self.miss(facet, point).powi(2) <= self.model.tuning.facet_looseness * self.mu
    }

    fn held(&self, facet: usize, rows: &[Row]) -> usize {
        rows.iter().filter(|&&row| self.holds(facet, row)).count()
    }

    /// The largest facets that the points of some rows are in.
    fn candidates(&self, rows: &[Row]) -> impl Iterator<Item = usize> + use<> {
        let mut largest = [None; TRIED];
        for facet in rows.iter().filter_map(|row| self.of_point[row.0]) {
            let mut entry = Some((self.sizes[facet], facet));
            if entry > largest[TRIED - 1] && !largest.contains(&entry) {
                for kept in &mut largest {
                    (*kept, entry) = (entry.max(*kept), entry.min(*kept));
                }
            }
        }
        largest.into_iter().flatten().map(|entry| entry.1)
    }

    /// A plane joins a facet that holds half its rows, or else founds one.
    fn join_or_found(&mut self, plane: usize, slope: &[f64], rows: &[Row]) {
        let joined = self.candidates(rows).find(|&facet| 2 * self.held(facet, rows) >= rows.len());
        let facet = joined.unwrap_or(self.count());
        if joined.is_none() {
            self.planes.push(self.values[plane] - dot(slope, self.model.points.at(plane)));
            self.planes.extend(slope);
            self.sizes.push(0);
        }
        self.of_plane[plane] = Some(facet);
        self.sizes[facet] += 1;
        for &row in rows {
            let is_larger = |old: usize| self.sizes[facet] > self.sizes[old];
            if self.of_point[row.0].is_none_or(is_larger) && self.holds(facet, row) {
                self.of_point[row.0] = Some(facet);
            }
        }
    }

    /// Drops the small facets, and says whether any is left.
    fn keep_large(&mut self) -> bool {
        let width = self.model.dim() + 1;
        let (planes, sizes) = (std::mem::take(&mut self.planes), std::mem::take(&mut self.sizes));
        let mut keep = |(plane, size): (&[f64], usize)| {
            (size >= self.model.tuning.least_facet_planes * width).then(|| {
                self.planes.extend(plane);
                self.sizes.push(size);
                self.sizes.len() - 1
            })
        };
        let places: Vec<Option<usize>> = planes.chunks(width).zip(sizes).map(&mut keep).collect();
        for facet in self.of_plane.iter_mut().chain(&mut self.of_point) {
            *facet = facet.and_then(|facet| places[facet]);
        }
        self.count() > 0
    }

    /// A facet's plane, moved to the least-squares fit of its rows' points.
    fn refitted<'r>(&self, facet: usize, rows: impl Iterator<Item = &'r Row>) -> Vec<f64> {
        let width = self.model.dim() + 1;
        let (mut gram, mut change) = (vec![0.0; width * width], vec![0.0; width]);
        let mut place = vec![1.0; width];
        for &(point, scaling) in rows {
            place[1..].copy_from_slice(self.model.points.at(point));
            add_scaled(&mut change, scaling * self.miss(facet, point), &place);
            for k in 0..width {
                add_scaled(&mut gram[k * width..][..=k], scaling * place[k], &place);
            }
        }
        let mut plane = self.planes[facet * width..][..width].to_vec();
        if cholesky(&mut gram, width, 1e-12) {
            solve_cholesky(&gram, &mut change);
            add_scaled(&mut plane, 1.0, &change);
        }
        plane
    }
}
