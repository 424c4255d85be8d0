//! Long rows without a basis, under sparse constraints.
//!
//! Clarabel guesses which constraints bind, and a solve on those in double-double arithmetic makes
//! the answer exact. Where the guess is too far off, the interior point runs in that arithmetic too.

use faer::fx128 as Wide;
use sprs::TriMat;

use super::joint::{Evidence, Joint};
use super::normal::Reduced;
use super::problem::Answer;
use crate::numeric::pivoted_qr::binary_unit;
use crate::qp::{Iterate, Kind, Polyhedron, PreciseProgram, STARTS, SparseProgram};
use crate::{Result, Status, Watch};

/// The problem with entries of about 1. Every unit is a power of two, since even the rounding of a
/// constraint's entries would add up along a chain of them.
struct Standard {
    /// Of the coefficients and the multipliers.
    units: Vec<f64>,
    multiplier_units: Vec<f64>,
    hessian: Vec<(usize, usize, Wide)>,
    linear: Vec<Wide>,
    polyhedron: Polyhedron,
}

pub fn solve(joint: &Joint, watch: &Watch) -> Result<Answer> {
    let factor = &joint.normal.reduced(watch)?.factor;
    let standard = Standard::new(joint, watch)?;
    let Standard { hessian, linear, polyhedron, .. } = &standard;
    let spectrum = (factor.least_pivot.powi(2), !factor.has_full_rank());
    let mut program =
        PreciseProgram::new(hessian.clone(), linear.clone(), polyhedron, spectrum, watch)?;
    let conclude = |at: Iterate| {
        let point = at.point.iter().zip(&standard.units).map(|(x, unit)| x.0 * unit).collect();
        let multiplier =
            |k: usize| f64::from(at.binds[k]) * at.multipliers[k].0 * standard.multiplier_units[k];
        let multipliers: Vec<f64> = (0..polyhedron.count()).map(multiplier).collect();
        joint.conclude(point, Evidence::Multipliers(&multipliers), at.iterations, watch)
    };
    let guess = standard.guess(watch)?.map(|guess| program.polish(guess, watch)).transpose()?;
    let mut best = guess.flatten().map(conclude).transpose()?;
    for start in STARTS {
        if best.as_ref().is_some_and(|best| best.status.is_optimal()) {
            break;
        }
        let end = program.follow_path(start, watch)?;
        let polished = program.polish(end.clone(), watch)?.map(conclude).transpose()?;
        let answer = polished
            .filter(|answer| answer.status.is_optimal())
            .map_or_else(|| conclude(end), Ok)?;
        best = best.filter(|best| !answer.status.is_no_worse_than(&best.status)).or(Some(answer));
    }
    Ok(best.expect("there is at least one start"))
}

impl Standard {
    fn new(joint: &Joint, watch: &Watch) -> Result<Self> {
        let (normal, given) = (joint.normal, joint.polyhedron());
        let (count, width) = (normal.count(), normal.width());
        watch.reserve(400.0 * (count * count * width + given.entries()) as f64)?;
        let Reduced { factor, response } = normal.reduced(watch)?;
        let row_units: Vec<f64> = (0..count).map(|j| binary_unit(normal.unit(j))).collect();
        // A row of `R'`, for a unit column of `X`, times a vector.
        let inner = |j: usize, vector: &[f64]| {
            let terms = factor.root.col_as_slice(j).iter().zip(vector);
            terms.fold(Wide::ZERO, |sum, (&a, &b)| {
                sum + Wide::from(a / row_units[j]) * Wide::from(b)
            })
        };
        let lengths: Vec<f64> = given
            .iter()
            .map(|c| {
                binary_unit(c.largest_entry())
                    / c.terms.first().map_or(1.0, |term| row_units[term.0 / width])
            })
            .collect();
        let needed = given.iter().zip(&lengths).map(|(c, length)| {
            (if c.kind == Kind::Equality { c.bound.abs() } else { c.bound }) / length
        });
        let size = binary_unit(needed.fold(response.norm_max(), f64::max));
        let mut polyhedron = Polyhedron::new(given.dim());
        for (c, length) in given.iter().zip(&lengths) {
            let terms =
                c.terms.iter().map(|&(i, entry)| (i, entry / (length * row_units[i / width])));
            polyhedron.push(terms, c.bound / length / size, c.kind);
        }
        let (mut hessian, mut linear) = (Vec::new(), Vec::with_capacity(count * width));
        for j in 0..count {
            watch.check()?;
            for (k, unit) in row_units.iter().enumerate().skip(j) {
                let entry = inner(j, factor.root.col_as_slice(k)) * Wide::from(1.0 / unit);
                hessian.extend((0..width).map(|i| (j * width + i, k * width + i, entry)));
            }
            linear.extend(
                (0..width).map(|i| inner(j, response.col_as_slice(i)) * Wide::from(-1.0 / size)),
            );
        }
        let units = (0..count * width).map(|i| size / row_units[i / width]).collect();
        let multiplier_units = lengths.iter().map(|length| size / length).collect();
        Ok(Self { units, multiplier_units, hessian, linear, polyhedron })
    }

    /// Clarabel's answer, if it thinks that it has one.
    fn guess(&self, watch: &Watch) -> Result<Option<Iterate>> {
        let (dim, count) = (self.linear.len(), self.polyhedron.count());
        let mut constraints: Vec<_> = self.polyhedron.iter().enumerate().collect();
        constraints.sort_by_key(|pair| pair.1.kind != Kind::Equality);
        let (mut hessian, mut normals) = (TriMat::new((dim, dim)), TriMat::new((count, dim)));
        self.hessian.iter().for_each(|&(i, j, entry)| hessian.add_triplet(i, j, entry.0));
        for (row, (_, constraint)) in constraints.iter().enumerate() {
            constraint.terms.iter().for_each(|&(i, entry)| normals.add_triplet(row, i, entry));
        }
        let program = SparseProgram {
            hessian: hessian.to_csc(),
            linear: self.linear.iter().map(|entry| entry.0).collect(),
            normals: normals.to_csc(),
            bounds: constraints.iter().map(|pair| pair.1.bound).collect(),
            equalities: self.polyhedron.equalities(),
        };
        let rough = program.attempt(1e-12, 1e-8, 1e-8, watch)?;
        let (mut multipliers, mut binds) = (vec![Wide::ZERO; count], vec![false; count]);
        for (row, &(k, _)) in constraints.iter().enumerate() {
            multipliers[k] = rough.multipliers[row].into();
            binds[k] = row < program.equalities || rough.slacks[row] < rough.multipliers[row];
        }
        let point = rough.point.into_iter().map(Wide::from).collect();
        let guess = Iterate { point, multipliers, binds, iterations: rough.iterations };
        Ok((rough.status == Status::Optimal).then_some(guess))
    }
}
