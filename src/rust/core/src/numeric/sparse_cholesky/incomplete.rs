//! The first stage of an incomplete Cholesky factor: it eliminates the unknowns that have few large
//! couplings, drops the small couplings as it goes, and leaves a core for an exact factor.
//!
//! A dropped entry is added to both its diagonal entries, as by Ajiz and Jennings, so the product
//! of the factors is never less than the matrix and stays positive definite.
//!
//! The unknowns are cut into consecutive *parts*. Each part eliminates, on a thread of its own, those
//! with no large coupling outside it. The parts then merge in pairs, until one is left.

use super::lists::Lists;
use super::upper::Upper;
use crate::runtime::parallel;
use crate::{Error, Result, Watch};

/// Each pass eliminates the unknowns with at most this many large couplings. Beyond the last, the
/// supernodal factor is quicker.
const PASSES: [u32; 10] = [2, 4, 6, 8, 11, 15, 20, 27, 36, 48];

#[derive(Default)]
pub struct Incomplete {
    /// In the order of elimination.
    parts: Vec<Part>,
    /// How many unknowns the parts have in each round. The last part of a round may have fewer.
    widths: Vec<usize>,
    size: usize,
    /// The unknowns that are left, in ascending order.
    core: Vec<u32>,
}

/// The columns of the factor that one part made.
#[derive(Default)]
struct Part {
    /// Its first unknown.
    start: usize,
    /// Each eliminated unknown, and its diagonal entry in the factor.
    pivots: Vec<(u32, f64)>,
    /// The factor under the diagonal, with a list for each pivot.
    below: Lists,
    /// For each of those entries, its pivot and the entry before it in its row.
    links: Vec<(u32, Link)>,
    /// What its dropped entries add to diagonals outside it.
    raises: Vec<(u32, f64)>,
}

/// An entry of the factor, by its part and its place there.
type Link = Option<(u32, u32)>;

struct Unknown {
    diagonal: f64,
    /// The last entry in its row of the factor.
    last: Link,
    /// A count of its large couplings that ignores new ones, so it errs low.
    degree: u32,
    /// The least and the greatest unknown that it was first coupled to by a large entry.
    span: (usize, usize),
}

/// The matrix that is not yet eliminated. Its rows are formed on demand.
#[derive(Clone)]
struct Remainder<'a> {
    scales: &'a [f64],
    /// The original rows, without their diagonal.
    rows: &'a Lists,
    /// Those of the earlier rounds.
    parts: &'a [Part],
    is_gone: Vec<bool>,
}

/// One row of the remainder.
struct Row {
    sums: Vec<f64>,
    is_listed: Vec<bool>,
    /// The first `count` of these have been added to.
    listed: Vec<u32>,
    count: usize,
    large: Vec<(u32, f64)>,
    small: Vec<(u32, f64)>,
}

impl Row {
    fn new(size: usize) -> Self {
        let (sums, is_listed) = (vec![0.0; size], vec![false; size]);
        Self {
            sums,
            is_listed,
            listed: vec![0; size + 1],
            count: 0,
            large: Vec::new(),
            small: Vec::new(),
        }
    }

    #[inline(always)]
    fn add(&mut self, factor: f64, terms: impl Iterator<Item = (usize, f64)>) {
        let (sums, listed, mut count) = (&mut self.sums[..], &mut self.listed[..], self.count);
        let is_listed = &mut self.is_listed[..sums.len()];
        for (index, term) in terms {
            // A branch here would be mispredicted half the time.
            listed[count] = index as u32;
            count += usize::from(!std::mem::replace(&mut is_listed[index], true));
            sums[index] += factor * term;
        }
        self.count = count;
    }
}

impl Incomplete {
    /// Returns the matrix on the core. An entry is small if it is at most `scales[i] * scales[j]`.
    /// The first parts have at most `width` unknowns.
    pub fn eliminate(
        &mut self,
        matrix: &Upper,
        scales: &[f64],
        width: usize,
        watch: &Watch,
    ) -> Result<Upper> {
        let (size, rows) = (scales.len(), &Lists::off_diagonal(matrix));
        let rounds = size.div_ceil(width).next_power_of_two().ilog2();
        let widths = (0..=rounds).map(|round| size.div_ceil(1 << rounds).max(1) << round).collect();
        *self = Self { widths, size, ..Self::default() };
        let whole = Remainder::new(scales, rows, &[]);
        let mut unknowns = parallel::gather(size, 1024, watch, |run| {
            Ok(run
                .map(|k| whole.unknown(k, matrix.entries[matrix.starts[k + 1] as usize - 1]))
                .collect())
        })?;
        for &width in &self.widths {
            let rest = Remainder::new(scales, rows, &self.parts);
            let parts = parallel::map(unknowns.chunks_mut(width).enumerate(), |(k, unknowns)| {
                rest.clone().eliminate_part(self.parts.len() + k, k * width, unknowns, watch)
            });
            for part in parts {
                let part = part?;
                part.raises.iter().for_each(|&(k, raise)| unknowns[k as usize].diagonal += raise);
                self.parts.push(part);
            }
        }
        let rest = Remainder::new(scales, rows, &self.parts);
        self.core = (0..size as u32).filter(|&k| !rest.is_gone[k as usize]).collect();
        self.core_matrix(&rest, &unknowns, watch)
    }

    fn core_matrix(&self, rest: &Remainder, unknowns: &[Unknown], watch: &Watch) -> Result<Upper> {
        let (count, mut places) = (self.core.len(), vec![0; self.size]);
        self.core.iter().zip(0..).for_each(|(&unknown, place)| places[unknown as usize] = place);
        let pieces = parallel::gather(count, count.div_ceil(16), watch, |columns| {
            let (mut row, mut piece) = (Row::new(self.size), Upper::default());
            for &unknown in &self.core[columns] {
                let k = unknown as usize;
                rest.form_row(k, unknowns[k].last, &Part::default(), &mut row);
                row.large.retain(|&(other, _)| other < unknown);
                row.large.sort_unstable_by_key(|&(other, _)| other);
                row.large.push((unknown, unknowns[k].diagonal + rest.raise(k, &row)));
                piece.push_column(row.large.iter().map(|&(j, entry)| (places[j as usize], entry)));
            }
            Ok(vec![piece])
        })?;
        Upper::join(pieces)
    }

    /// Solves in place. `solve_core` does so for the matrix that `eliminate` returned.
    pub fn solve(&self, rhs: &mut [f64], solve_core: impl FnOnce(&mut [f64])) {
        let mut parts = &self.parts[..];
        let round = |&width: &usize| {
            let these;
            (these, parts) = parts.split_at(self.size.div_ceil(width));
            (width, these)
        };
        let rounds: Vec<_> = self.widths.iter().map(round).collect();
        for &(width, parts) in &rounds {
            parallel::map(parts.iter().zip(rhs.chunks_mut(width)), |(part, rhs)| part.forward(rhs));
        }
        let mut core: Vec<f64> = self.core.iter().map(|&k| rhs[k as usize]).collect();
        solve_core(&mut core);
        self.core.iter().zip(core).for_each(|(&k, value)| rhs[k as usize] = value);
        for &(width, parts) in rounds.iter().rev() {
            parallel::map(parts.iter().zip(rhs.chunks_mut(width)), |(part, rhs)| part.back(rhs));
        }
    }
}

impl Part {
    fn forward(&self, rhs: &mut [f64]) {
        for (k, &(unknown, pivot)) in self.pivots.iter().enumerate() {
            let value = rhs[unknown as usize - self.start] / pivot;
            rhs[unknown as usize - self.start] = value;
            self.below.list(k).for_each(|(other, entry)| rhs[other - self.start] -= entry * value);
        }
    }

    fn back(&self, rhs: &mut [f64]) {
        for (k, &(unknown, pivot)) in self.pivots.iter().enumerate().rev() {
            let terms = self.below.list(k).map(|(other, entry)| entry * rhs[other - self.start]);
            let (known, own) = (terms.sum::<f64>(), unknown as usize - self.start);
            rhs[own] = (rhs[own] - known) / pivot;
        }
    }
}

impl<'a> Remainder<'a> {
    fn new(scales: &'a [f64], rows: &'a Lists, parts: &'a [Part]) -> Self {
        let mut is_gone = vec![false; scales.len()];
        parts
            .iter()
            .flat_map(|part| &part.pivots)
            .for_each(|pivot| is_gone[pivot.0 as usize] = true);
        Self { scales, rows, parts, is_gone }
    }

    fn is_large(&self, k: usize, other: usize, entry: f64) -> bool {
        entry.abs() > self.scales[k] * self.scales[other]
    }

    fn unknown(&self, k: usize, diagonal: f64) -> Unknown {
        let (mut degree, mut span) = (0, (k, k));
        for (other, _) in self.rows.list(k).filter(|&(other, entry)| self.is_large(k, other, entry))
        {
            (degree, span) = (degree + 1, (span.0.min(other), span.1.max(other)));
        }
        Unknown { diagonal, last: None, degree, span }
    }

    /// Eliminates what it can of the `unknowns`, which begin at `start`, as the part of this `number`.
    /// No elimination so far has touched an entry between two parts, so the spans tell which are large.
    fn eliminate_part(
        mut self,
        number: usize,
        start: usize,
        unknowns: &mut [Unknown],
        watch: &Watch,
    ) -> Result<Part> {
        let (mut part, mut row) = (Part { start, ..Part::default() }, Row::new(self.scales.len()));
        let end = start + unknowns.len();
        let is_inside = |(first, last): (usize, usize)| start <= first && last < end;
        let mut waiting: Vec<usize> =
            (start..end).filter(|&k| is_inside(unknowns[k - start].span)).collect();
        for most in PASSES {
            watch.check()?;
            waiting.retain(|&k| !self.is_gone[k]);
            for &k in &waiting {
                let unknown = &mut unknowns[k - start];
                if unknown.degree <= most {
                    self.form_row(k, unknown.last, &part, &mut row);
                    unknown.degree = row.large.len() as u32;
                }
                if unknown.degree <= most {
                    self.eliminate(k, &row, (number, &mut part), unknowns)?;
                }
            }
        }
        Ok(part)
    }

    /// Both rows that hold an entry sum its terms in one order, so they agree on whether it is small.
    /// A link to no earlier part is to the `present` one.
    fn form_row(&self, k: usize, mut link: Link, present: &Part, row: &mut Row) {
        row.add(1.0, self.rows.list(k));
        while let Some((part, place)) = link {
            let Part { below, links, .. } = self.parts.get(part as usize).unwrap_or(present);
            let (own, (pivot, before)) = (below.entries[place as usize], links[place as usize]);
            row.add(-own, below.list(pivot as usize));
            link = before;
        }
        row.large.clear();
        row.small.clear();
        for &index in &row.listed[..std::mem::take(&mut row.count)] {
            let other = index as usize;
            let entry = std::mem::take(&mut row.sums[other]);
            row.is_listed[other] = false;
            if other == k || self.is_gone[other] || entry == 0.0 {
                continue;
            }
            let kind = if self.is_large(k, other, entry) { &mut row.large } else { &mut row.small };
            kind.push((index, entry));
        }
    }

    /// A diagonal entry's share of its row's small entries.
    fn raise(&self, k: usize, row: &Row) -> f64 {
        let shares = row.small.iter().map(|&(j, entry)| entry.abs() / self.scales[j as usize]);
        self.scales[k] * shares.sum::<f64>()
    }

    /// Adds the factor's column for an unknown to a part.
    fn eliminate(
        &mut self,
        k: usize,
        row: &Row,
        (number, part): (usize, &mut Part),
        unknowns: &mut [Unknown],
    ) -> Result<()> {
        let pivot = (unknowns[k - part.start].diagonal + self.raise(k, row)).sqrt();
        if pivot.is_nan() || pivot == 0.0 {
            return Err(Error::NotPositiveDefinite);
        }
        for &(other, entry) in &row.small {
            let raise = entry.abs() * self.scales[other as usize] / self.scales[k];
            match unknowns.get_mut((other as usize).wrapping_sub(part.start)) {
                Some(inside) => inside.diagonal += raise,
                None => part.raises.push((other, raise)),
            }
        }
        for &(other, entry) in &row.large {
            let coupled = &mut unknowns[other as usize - part.start];
            let before = coupled.last.replace((number as u32, part.links.len() as u32));
            coupled.diagonal -= (entry / pivot).powi(2);
            coupled.degree = coupled.degree.saturating_sub(1);
            part.links.push((part.pivots.len() as u32, before));
            part.below.indices.push(other);
            part.below.entries.push(entry / pivot);
        }
        part.below.ends.push(part.below.indices.len());
        part.pivots.push((k as u32, pivot));
        self.is_gone[k] = true;
        Ok(())
    }
}
