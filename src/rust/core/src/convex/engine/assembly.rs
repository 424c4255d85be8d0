//! The Schur complement `S` on the values, or a sparser stand-in.
//!
//! A row whose scaling is above a threshold enters as it is. A weaker row keeps its part in its
//! own plane, loses its coupling to its point, and adds its scaling to that point's diagonal.
//! Leaving the weak rows out altogether makes a poor preconditioner. A strong row that a facet holds
//! is cut in the same way, with both ends tied to the facet's plane. The facets' unknowns come last.
//!
//! A unit's effect couples points from all over the data, which would fill the factor. So an
//! observation of ordinary weight is cut in two as well: its short terms, and the rest.

use sprs::CsMat;

use super::block::Block;
use super::elimination::Elimination;
use super::facets::{Facets, homogeneous};
use super::model::Model;
use super::objective::Objective;
use crate::Result;
use crate::numeric::sparse_cholesky::Upper;
use crate::numeric::vector::{add_scaled, dot, unrolled};
use crate::runtime::parallel;

/// The strong rows of a block's planes, with an entry for each plane's own value among them, in
/// ascending order of value.
#[derive(Default)]
struct Cliques {
    values: Vec<u32>,
    /// The scaling of each entry's row; 0 for a plane's own entry.
    scaling: Vec<f64>,
    /// Each entry's row of `U`.
    basis: Vec<f64>,
    /// For each entry, where its clique starts and where that plane's own entry is.
    clique: Vec<(u32, u32)>,
    /// Each value's share of the diagonal, and the size of the terms that cancelled in it.
    diagonal: Vec<(f64, f64)>,
    /// The scaling of the weak rows that each value supports.
    weak: Vec<f64>,
    /// For each facet, the point and the scaling of each row that it holds.
    held: Vec<Vec<(usize, f64)>>,
}

pub struct Assembly<'a> {
    /// What holds each value by itself: its weak rows, and its observations up to a weight of 1.
    /// It is 0 for the linear terms, whose many small couplings add up.
    pub own_weights: Vec<f64>,
    model: &'a Model,
    /// For each facet, its points and the total scaling of their rows.
    members: Vec<Vec<(usize, f64)>>,
    cliques: Vec<Cliques>,
    /// For each value, its entries as (block, position), from `starts[value]` on.
    entries: Vec<(u32, u32)>,
    starts: Vec<usize>,
    diagonal: Vec<(f64, f64)>,
    objective: &'a Objective<'a>,
    jacobian_columns: CsMat<f64>,
    /// For each value, whether it is the coefficient of a short term that weak observations let go of.
    is_short: Vec<bool>,
}

impl Cliques {
    #[inline(always)]
    fn new(
        model: &Model,
        dim: usize,
        block: &Block,
        elimination: &Elimination,
        threshold: f64,
        facets: &Facets,
    ) -> Self {
        let width = dim + 1;
        let size = model.values() + facets.count() * width;
        let (diagonal, weak) = (vec![(0.0, 0.0); size], vec![0.0; size]);
        let held = vec![Vec::new(); facets.count()];
        let mut cliques = Self { diagonal, weak, held, ..Self::default() };
        // A plane's held rows make one entry for each of the facet's unknowns.
        let (mut moments, mut facet_basis) = (vec![0.0; width], vec![0.0; width * dim]);
        let squared = |row: &[f64]| dot(row, row);
        let mut own_basis = vec![0.0; dim];
        for (local, plane) in block.planes.clone().enumerate() {
            let (rows, basis) = (block.rows_of(local), elimination.basis(local, dim));
            own_basis.fill(0.0);
            for i in model.rows_on_slope()..rows.len() {
                (0..dim).for_each(|k| own_basis[k] -= basis(i, k));
            }
            let weighted: f64 =
                elimination.scaling[rows.start + model.rows_on_slope()..rows.end].iter().sum();
            cliques.add_to_diagonal(plane, weighted, squared(&own_basis));
            let pairs = block.pairs_of(model, local);
            let own_place = pairs.start
                + block.supports[pairs.clone()].partition_point(|&s| (s as usize) < plane);
            let (start, mut own) = (cliques.values.len(), 0);
            let (facet, threshold) =
                (facets.of_plane[plane], threshold / block.units[local].powi(2));
            moments.fill(0.0);
            facet_basis.fill(0.0);
            for r in pairs.start..=pairs.end {
                if r == own_place {
                    own = cliques.values.len();
                    cliques.values.push(plane as u32);
                    cliques.scaling.push(0.0);
                    cliques.basis.extend(&own_basis);
                }
                if r == pairs.end {
                    break;
                }
                let (scaling, end) = (elimination.scaling[r], cliques.basis.len());
                let (support, i) = (block.supports[r] as usize, r - rows.start);
                if scaling <= threshold {
                    cliques.weak[support] += scaling;
                } else if let Some(facet) = facet.filter(|&f| facets.holds(f, (support, scaling))) {
                    cliques.held[facet].push((support, scaling));
                    for (k, weighted) in moments.iter_mut().enumerate() {
                        let coordinate = homogeneous(model, support, k);
                        *weighted += scaling * coordinate;
                        (0..dim).for_each(|j| facet_basis[k * dim + j] += coordinate * basis(i, j));
                    }
                } else {
                    cliques.values.push(block.supports[r]);
                    cliques.scaling.push(scaling);
                    cliques.basis.extend((0..dim).map(|k| basis(i, k)));
                }
                cliques.add_to_diagonal(support, scaling, squared(&cliques.basis[end..]));
            }
            if let Some(facet) = facet {
                for (k, value) in (model.values() + facet * width..).take(width).enumerate() {
                    cliques.values.push(value as u32);
                    cliques.add_to_diagonal(value, 0.0, squared(&facet_basis[k * dim..][..dim]));
                }
                cliques.scaling.extend(&moments);
                cliques.basis.extend(&facet_basis);
            }
            cliques.clique.resize(cliques.values.len(), (start as u32, own as u32));
        }
        cliques
    }

    fn add_to_diagonal(&mut self, value: usize, scaling: f64, released: f64) {
        self.diagonal[value].0 += scaling - released;
        self.diagonal[value].1 += scaling;
    }
}

/// For each facet, its points and the total scaling of the rows that it holds at each.
fn members(model: &Model, cliques: &[Cliques], facets: usize) -> Vec<Vec<(usize, f64)>> {
    let mut totals = vec![0.0; model.planes()];
    let of_facet = |facet: usize| {
        let rows = cliques.iter().flat_map(|part| &part.held[facet]);
        rows.clone().for_each(|&(point, scaling)| totals[point] += scaling);
        let taken = rows.map(|&(point, _)| (point, std::mem::take(&mut totals[point])));
        taken.filter(|member| member.1 > 0.0).collect()
    };
    (0..facets).map(of_facet).collect()
}

impl<'a> Assembly<'a> {
    pub fn new(
        model: &'a Model,
        blocks: &[(Block, Elimination)],
        objective: &'a Objective,
        threshold: f64,
        facets: &Facets,
    ) -> Self {
        let mut cliques = parallel::map(blocks, |(block, elimination)| {
            unrolled(
                model.dim(),
                #[inline(always)]
                |dim| Cliques::new(model, dim, block, elimination, threshold, facets),
            )
        });
        let mut diagonal: Vec<_> = objective.diagonal.iter().map(|&entry| (entry, entry)).collect();
        let members = members(model, &cliques, facets.count());
        for members in &members {
            for k in 0..=model.dim() {
                let share = |&(point, scaling): &(usize, f64)| {
                    2.0 * scaling * homogeneous(model, point, k).powi(2)
                };
                let entry: f64 = members.iter().map(share).sum();
                diagonal.push((entry, entry));
            }
        }
        let size = diagonal.len();
        let mut own_weights = vec![0.0; size];
        for (row, weight) in objective.jacobian.outer_iterator().zip(&objective.weight) {
            for (value, entry) in row.iter() {
                let share = weight * entry * entry;
                diagonal[value] = (diagonal[value].0 + share, diagonal[value].1 + share);
                own_weights[value] =
                    (own_weights[value] + share).min(objective.units[value].powi(-2));
            }
        }
        let mut starts = vec![0; size + 1];
        for part in &mut cliques {
            add_scaled(&mut own_weights, 1.0, &std::mem::take(&mut part.weak));
            for (total, share) in diagonal.iter_mut().zip(std::mem::take(&mut part.diagonal)) {
                *total = (total.0 + share.0, total.1 + share.1);
            }
            part.values.iter().for_each(|&value| starts[value as usize + 1] += 1);
        }
        own_weights[model.ground()..].fill(0.0);
        diagonal[model.ground()] = (1.0, 1.0);
        (0..size).for_each(|value| starts[value + 1] += starts[value]);
        let (mut next, mut entries) = (starts.clone(), vec![(0, 0); starts[size]]);
        for (block, part) in cliques.iter().enumerate() {
            for (position, &value) in part.values.iter().enumerate() {
                entries[next[value as usize]] = (block as u32, position as u32);
                next[value as usize] += 1;
            }
        }
        let jacobian_columns = objective.jacobian.to_other_storage();
        let most = model.tuning.short_term * objective.jacobian.rows() as f64;
        let is_short = (jacobian_columns.outer_iterator().enumerate())
            .map(|(value, column)| {
                threshold > 0.0 && value > model.ground() && column.nnz() as f64 <= most
            })
            .collect();
        Self {
            is_short,
            own_weights,
            model,
            members,
            cliques,
            entries,
            starts,
            diagonal,
            objective,
            jacobian_columns,
        }
    }

    /// The matrix, with a place for the diagonal at the end of each column.
    pub fn upper(&self) -> Result<Upper> {
        let size = self.diagonal.len();
        let pieces = parallel::map(parallel::pieces(size, size.div_ceil(16).max(64)), |columns| {
            let (mut sums, mut seen) = (vec![0.0; columns.end], vec![usize::MAX; columns.end]);
            let (mut piece, mut rows) = (Upper::default(), Vec::<u32>::new());
            for column in columns {
                rows.clear();
                let add = |row: usize, term: f64| {
                    if std::mem::replace(&mut seen[row], column) != column {
                        rows.push(row as u32);
                    }
                    sums[row] += term;
                };
                unrolled(
                    self.model.dim(),
                    #[inline(always)]
                    |dim| self.column(column, dim, add),
                );
                rows.sort_unstable();
                rows.push(column as u32);
                piece.push_column(rows.iter().map(|&row| (row, sums[row as usize])));
                rows.iter().for_each(|&row| sums[row as usize] = 0.0);
            }
            piece
        });
        Upper::join(pieces)
    }

    /// A diagonal entry, raised by `regularisation` times the terms that cancelled in it.
    pub fn diagonal(&self, value: usize, regularisation: f64) -> f64 {
        let (entry, cancelled) = self.diagonal[value];
        entry.max(0.0) + regularisation * cancelled + f64::MIN_POSITIVE.sqrt()
    }

    /// Passes the terms of a column above its diagonal to `add`, with their rows.
    #[inline(always)]
    fn column(&self, column: usize, dim: usize, mut add: impl FnMut(usize, f64)) {
        for &(block, position) in &self.entries[self.starts[column]..self.starts[column + 1]] {
            let (part, position) = (&self.cliques[block as usize], position as usize);
            let (start, own) = (part.clique[position].0 as usize, part.clique[position].1 as usize);
            let rows = &part.values[start..position];
            let basis = &part.basis[position * dim..][..dim];
            for (&row, other) in rows.iter().zip(part.basis[start * dim..].chunks_exact(dim.max(1)))
            {
                add(row as usize, -dot(basis, other));
            }
            if own < position {
                add(part.values[own] as usize, -part.scaling[position]);
            } else if own == position {
                rows.iter()
                    .zip(&part.scaling[start..])
                    .for_each(|(&row, scaling)| add(row as usize, -scaling));
            }
        }
        if let Some(place) = column.checked_sub(self.model.values()) {
            let (facet, k) = (place / (dim + 1), place % (dim + 1));
            for &(point, scaling) in &self.members[facet] {
                let weighted = scaling * homogeneous(self.model, point, k);
                add(point, -weighted);
                for earlier in 0..k {
                    add(
                        column - k + earlier,
                        2.0 * weighted * homogeneous(self.model, point, earlier),
                    );
                }
            }
        }
        for (observation, entry) in
            self.jacobian_columns.outer_view(column).iter().flat_map(|view| view.iter())
        {
            let weighted = self.objective.weight[observation] * entry;
            let is_strong = self.objective.weight[observation] > self.model.tuning.weak_weight;
            for (row, other) in
                self.objective.jacobian.outer_view(observation).iter().flat_map(|view| view.iter())
            {
                if row < column && (is_strong || self.is_short[row] == self.is_short[column]) {
                    add(row, weighted * other);
                }
            }
        }
    }
}
