//! Least squares on a polyhedron by a primal active set, for designs of any rank or condition.
//!
//! This is Lawson and Hanson's method for signs, carried over to the coordinates of a tableau. The
//! *passive* coordinates are fitted and the others are held. One joins them only if its column of
//! the design is independent of theirs and lowers the sum of squares by more than rounding. Both
//! tests read only the parts of the column and of the residual that the passive ones cannot reach.

use super::tableau::{Blocker, Tableau};
use crate::numeric::pivoted_qr::PivotedQr;
use crate::numeric::rank::LEAST_COLUMN_DISTANCE;
use crate::numeric::vector::{Rotation, add_scaled, vectorised};
use crate::{Result, Watch};

/// How many times to start again from the present point with fresh factors.
const MOST_ROUNDS: usize = 2;

/// The problem once the equalities are removed: minimise `‖side − root · x[free]‖`.
pub struct Reduced<'a> {
    pub fresh: &'a Tableau<'a>,
    pub factor: &'a PivotedQr,
    /// For each coefficient that was not eliminated, its column of the factor.
    pub places: &'a [Option<usize>],
    pub side: &'a [f64],
}

pub struct Outcome {
    pub point: Vec<f64>,
    /// Of the inequalities.
    pub multipliers: Vec<f64>,
    /// The first point that met the constraints.
    pub start: Vec<f64>,
    pub steps: usize,
    pub is_finished: bool,
}

struct Equation {
    entries: Vec<f64>,
    residual: f64,
    /// The squared magnitude that its entries were computed from, for unit columns.
    variance: f64,
}

/// The design in a tableau's coordinates, rotated so that the passive columns form a triangle.
struct Face<'a> {
    tableau: Tableau<'a>,
    equations: Vec<Equation>,
    passive: Vec<usize>,
    units: Vec<f64>,
}

pub fn solve(problem: &Reduced, count: usize, watch: &Watch) -> Result<Outcome> {
    let mut tableau = problem.fresh.clone();
    tableau.make_feasible(watch)?;
    let (start, mut steps) = (tableau.point(), 0);
    let mut face = Face::new(tableau, problem, watch)?;
    let mut is_finished = face.descend(&mut steps, watch)?;
    for _ in 0..MOST_ROUNDS {
        let mut tableau = face.tableau.rebuilt(problem.fresh, watch)?;
        tableau.make_feasible(watch)?;
        face = Face::new(tableau, problem, watch)?;
        for column in 0..face.units.len() {
            if face.tableau.is_loose(column) && face.is_independent(column) {
                face.admit(column, watch)?;
            }
        }
        let before = steps;
        is_finished = face.descend(&mut steps, watch)?;
        if steps == before || !is_finished {
            break;
        }
    }
    let (tableau, mut multipliers) = (&face.tableau, vec![0.0; count]);
    for (column, pull) in face.pulls().into_iter().enumerate() {
        if !tableau.can_move(column, pull) && !tableau.is_fixed(tableau.columns[column]) {
            tableau.hold(tableau.columns[column], -pull, &mut multipliers);
        }
    }
    Ok(Outcome { point: tableau.point(), multipliers, start, steps, is_finished })
}

impl<'a> Face<'a> {
    fn new(tableau: Tableau<'a>, problem: &Reduced, watch: &Watch) -> Result<Self> {
        let (root, width) = (&problem.factor.root, tableau.columns.len());
        let mut residuals = problem.side.to_vec();
        for (i, place) in problem.places.iter().enumerate() {
            if let Some(place) = place.filter(|_| tableau.value(i) != 0.0) {
                add_scaled(&mut residuals, -tableau.value(i), root.col_as_slice(place));
            }
        }
        let equation = |k: usize| Equation {
            entries: vec![0.0; width],
            residual: residuals[k],
            variance: problem.factor.magnitudes.rows[k].powi(2),
        };
        let mut equations: Vec<Equation> = (0..root.nrows()).map(equation).collect();
        let mut column = vec![0.0; root.nrows()];
        for j in 0..width {
            if j % 64 == 63 {
                watch.check()?;
            }
            column.fill(0.0);
            for (i, rate) in tableau.edge(j) {
                if let Some(place) = problem.places[i] {
                    add_scaled(&mut column, rate, root.col_as_slice(place));
                }
            }
            equations.iter_mut().zip(&column).for_each(|(row, &entry)| row.entries[j] = entry);
        }
        let units = (0..width).map(|j| tableau.unit(j)).collect();
        Ok(Self { tableau, equations, passive: Vec::new(), units })
    }

    /// Goes to the optimum, and returns false if the steps ran out first.
    fn descend(&mut self, steps: &mut usize, watch: &Watch) -> Result<bool> {
        let mut is_barred = vec![false; self.units.len()];
        self.fit_passive(steps, watch)?;
        for _ in 0..self.tableau.most_steps() {
            let Some(entering) = self.entering(&is_barred) else { return Ok(true) };
            let variable = self.tableau.columns[entering];
            let (value, before) = (self.tableau.value(variable), *steps);
            self.admit(entering, watch)?;
            self.fit_passive(steps, watch)?;
            *steps += 1;
            // A coordinate that rounding sends straight back must wait for another to move.
            let is_back = *steps <= before + 2 && self.tableau.columns[entering] == variable;
            if is_back && self.tableau.value(variable) == value && !self.passive.contains(&entering)
            {
                is_barred[entering] = true;
            } else {
                is_barred.fill(false);
            }
        }
        Ok(false)
    }

    /// Minus half the gradient in each coordinate, once the passive ones are fitted.
    fn pulls(&self) -> Vec<f64> {
        let mut pulls = vec![0.0; self.units.len()];
        for row in &self.equations[self.passive.len()..] {
            add_scaled(&mut pulls, row.residual, &row.entries);
        }
        pulls
    }

    fn is_independent(&self, column: usize) -> bool {
        let least = LEAST_COLUMN_DISTANCE * self.units[column];
        let rest = &self.equations[self.passive.len()..];
        rest.iter().any(|row| row.entries[column].abs() > least * row.variance.sqrt())
    }

    fn entering(&self, is_barred: &[bool]) -> Option<usize> {
        let pulls = self.pulls();
        let mut open: Vec<usize> = (0..pulls.len())
            .filter(|&j| !is_barred[j] && self.tableau.can_move(j, pulls[j]))
            .collect();
        let strength = |j: usize| pulls[j].abs() / self.units[j];
        open.sort_by(|&a, &b| strength(b).total_cmp(&strength(a)));
        // Rounding in the residual is followed like any other data, since a real gain can lie
        // beyond a step that is no larger. Only rounding in the design could make the steps cycle.
        let rest = &self.equations[self.passive.len()..];
        let noise: f64 = rest.iter().map(|row| row.residual.abs() * row.variance.sqrt()).sum();
        open.into_iter().find(|&j| strength(j) > f64::EPSILON * noise && self.is_independent(j))
    }

    /// Moves to the minimum over the passive coordinates, and holds those that meet a limit.
    fn fit_passive(&mut self, steps: &mut usize, watch: &Watch) -> Result<()> {
        while !self.passive.is_empty() {
            if self.passive.len() > 100 {
                watch.check()?;
            }
            let mut moves: Vec<(usize, f64)> = self.passive.iter().map(|&j| (j, 0.0)).collect();
            for (k, row) in self.equations[..moves.len()].iter().enumerate().rev() {
                let later: f64 = moves[k + 1..].iter().map(|&(j, by)| row.entries[j] * by).sum();
                moves[k].1 = (row.residual - later) / row.entries[moves[k].0];
            }
            let (made, blocker) = self.tableau.advance(&moves);
            self.equations[..moves.len()].iter_mut().for_each(|row| row.residual *= 1.0 - made);
            match blocker {
                Some(Blocker::Column(column)) => self.hold(column),
                Some(Blocker::Row(row)) => self.exchange(row, watch)?,
                None => {}
            }
            self.tableau.evaluate();
            if blocker.is_none() {
                break;
            }
            *steps += 1;
        }
        Ok(())
    }

    /// Rotates two equations so that the lower has a zero in a column.
    fn clear(&mut self, upper: usize, lower: usize, column: usize) {
        let (above, below) = self.equations.split_at_mut(lower);
        let (a, b) = (&mut above[upper], &mut below[0]);
        if b.entries[column] == 0.0 {
            return;
        }
        let rotation = Rotation::clearing(a.entries[column], b.entries[column]);
        vectorised(
            #[inline(always)]
            || rotation.apply_to_all(&mut a.entries, &mut b.entries),
        );
        b.entries[column] = 0.0;
        (a.residual, b.residual) = rotation.apply(a.residual, b.residual);
        let (cosine, sine) = rotation.apply(1.0, 0.0);
        let (kept, mixed) = (cosine * cosine, sine * sine);
        (a.variance, b.variance) =
            (kept * a.variance + mixed * b.variance, kept * b.variance + mixed * a.variance);
    }

    fn admit(&mut self, column: usize, watch: &Watch) -> Result<()> {
        if self.equations.len() * self.units.len() > 1000 {
            watch.check()?;
        }
        let next = self.passive.len();
        (next + 1..self.equations.len()).for_each(|lower| self.clear(next, lower, column));
        self.passive.push(column);
        Ok(())
    }

    fn hold(&mut self, column: usize) {
        let gap = self.passive.iter().take_while(|&&j| j != column).count();
        self.passive.remove(gap);
        (gap..self.passive.len()).for_each(|k| self.clear(k, k + 1, self.passive[k]));
    }

    /// Holds a row's variable at its limit, in place of a passive coordinate.
    fn exchange(&mut self, row: usize, watch: &Watch) -> Result<()> {
        let column = self
            .tableau
            .best_pivot(row, self.passive.iter().copied())
            .expect("only passive coordinates move a row");
        // At the front of the triangle, the column has one entry, so the others change in one row.
        let place = self.passive.iter().take_while(|&&j| j != column).count();
        (0..place).rev().for_each(|k| self.clear(k, k + 1, column));
        self.passive[..=place].rotate_right(1);
        let first = &mut self.equations[0].entries;
        let lead = first[column] / self.tableau.rate(row, column);
        let changed: Vec<usize> =
            (0..first.len()).filter(|&j| self.tableau.rate(row, j) != 0.0).collect();
        changed.iter().for_each(|&j| first[j] -= lead * self.tableau.rate(row, j));
        first[column] = lead;
        self.tableau.exchange(row, column, watch)?;
        changed.into_iter().for_each(|j| self.units[j] = self.tableau.unit(j));
        self.hold(column);
        Ok(())
    }
}
