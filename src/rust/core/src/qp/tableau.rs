//! A polyhedron as a simplex tableau, in which every constraint is a limit on one variable.
//!
//! The variables are the coefficients, and the value of each constraint with several terms. Those
//! in the *columns* are coordinates, and each of the others has a *row* that gives it in terms of
//! them. A constraint is made to bind by exchanging its variable into a column. This is elimination
//! and not rotation, so no step depends on the units of a coefficient, a constraint or the response.

use super::check::proves_inconsistent;
use super::polyhedron::{Kind, Polyhedron};
use crate::numeric::rank::LEAST_REMAINDER;
use crate::numeric::vector::positive_or_one;
use crate::{Error, Result, Watch};

/// A variable within this share of its terms from a limit is on it.
const TOUCHING: f64 = 2e-14;

#[derive(Clone, Copy)]
struct Limit {
    value: f64,
    /// The constraint that sets it, and the variable's entry there.
    source: Option<(usize, f64)>,
}

#[derive(Clone, Copy)]
struct Variable {
    value: f64,
    lower: Limit,
    upper: Limit,
    /// The rounding in `value`.
    noise: f64,
    /// A move in proportion to the design's units, which differs a little between variables.
    stride: f64,
    /// An infinitesimal distance from its limit, which breaks ties so that they cannot cycle (Wolfe).
    leeway: f64,
}

/// What ended a move early.
#[derive(Clone, Copy)]
pub enum Blocker {
    Row(usize),
    Column(usize),
}

#[derive(Clone)]
pub struct Tableau<'a> {
    polyhedron: &'a Polyhedron,
    units: Vec<f64>,
    variables: Vec<Variable>,
    /// The variable in each column, and in each row.
    pub columns: Vec<usize>,
    rows: Vec<usize>,
    /// For each column, how fast each row's variable changes with it.
    rates: Vec<Vec<f64>>,
}

/// `a + b`, or zero if they cancel but for rounding.
pub fn remainder(a: f64, b: f64) -> f64 {
    if (a + b).abs() > LEAST_REMAINDER * a.abs() { a + b } else { 0.0 }
}

impl Variable {
    fn free(index: usize, scale: f64) -> Self {
        let none = |value| Limit { value, source: None };
        let (lower, upper) = (none(f64::NEG_INFINITY), none(f64::INFINITY));
        let stride = scale * (1.0 + (index as f64 * 0.618_033_988_749_895).fract());
        Self { value: 0.0, lower, upper, noise: 0.0, stride, leeway: stride }
    }

    fn limit(&self, direction: f64) -> Limit {
        if direction > 0.0 { self.upper } else { self.lower }
    }

    /// The distance to the limit in a direction, which is negative beyond it.
    fn room(&self, direction: f64) -> f64 {
        (self.limit(direction).value - self.value) * direction.signum()
    }

    /// The direction back to its limits, if it is outside them.
    fn violation(&self) -> Option<f64> {
        [1.0, -1.0].into_iter().find(|direction| self.room(-direction) < -self.noise)
    }
}

impl<'a> Tableau<'a> {
    /// Puts the equalities in columns, which never move. `units` are the lengths of the design's
    /// columns: a coefficient that matters little to the fit is the first to be eliminated.
    pub fn new(polyhedron: &'a Polyhedron, units: &[f64], watch: &Watch) -> Result<Self> {
        let dim = polyhedron.dim();
        let height = polyhedron.iter().filter(|constraint| constraint.terms.len() != 1).count();
        watch.reserve(24.0 * dim as f64 * height as f64)?;
        let mut variables: Vec<_> = (0..dim).map(|i| Variable::free(i, 1.0 / units[i])).collect();
        let mut rates = vec![vec![0.0; height]; dim];
        for (k, constraint) in polyhedron.iter().enumerate() {
            let (index, entry) = match constraint.terms {
                &[term] => term,
                terms => {
                    terms.iter().for_each(|&(i, entry)| rates[i][variables.len() - dim] = entry);
                    let scale = terms.iter().map(|&(i, entry)| entry.abs() / units[i]).sum();
                    variables.push(Variable::free(variables.len(), scale));
                    (variables.len() - 1, 1.0)
                }
            };
            let limit = Limit { value: constraint.bound / entry, source: Some((k, entry)) };
            let (variable, is_equality) =
                (&mut variables[index], constraint.kind == Kind::Equality);
            if (entry > 0.0 || is_equality) && limit.value > variable.lower.value {
                variable.lower = limit;
            }
            if (entry < 0.0 || is_equality) && limit.value < variable.upper.value {
                variable.upper = limit;
            }
        }
        let (columns, rows) = ((0..dim).collect(), (dim..dim + height).collect());
        let mut tableau =
            Self { polyhedron, units: units.to_vec(), variables, columns, rows, rates };
        for i in 0..dim {
            let Variable { lower, upper, .. } = tableau.variables[i];
            if lower.value > upper.value {
                tableau.refute([(i, 1.0), (i, -1.0)])?;
            }
            tableau.variables[i].value = 0.0_f64.max(lower.value).min(upper.value);
        }
        for row in 0..height {
            let is_equality = tableau.is_fixed(dim + row);
            let movable =
                (0..dim).filter(|&j| is_equality && !tableau.is_fixed(tableau.columns[j]));
            if let Some(column) = tableau.best_pivot(row, movable) {
                tableau.exchange(row, column, watch)?;
                tableau.variables[dim + row].value = tableau.variables[dim + row].lower.value;
            }
        }
        tableau.evaluate();
        Ok(tableau)
    }

    pub fn is_fixed(&self, variable: usize) -> bool {
        self.variables[variable].lower.value >= self.variables[variable].upper.value
    }

    pub fn value(&self, variable: usize) -> f64 {
        self.variables[variable].value
    }

    /// Whether a column's variable may move in a direction.
    pub fn can_move(&self, column: usize, direction: f64) -> bool {
        direction != 0.0 && self.variables[self.columns[column]].room(direction) > 0.0
    }

    /// Whether a column's variable is off its limits.
    pub fn is_loose(&self, column: usize) -> bool {
        self.can_move(column, 1.0) && self.can_move(column, -1.0)
    }

    pub fn rate(&self, row: usize, column: usize) -> f64 {
        self.rates[column][row]
    }

    /// How each coefficient changes with a column's variable.
    pub fn edge(&self, column: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let others = self.rows.iter().copied().zip(self.rates[column].iter().copied());
        std::iter::once((self.columns[column], 1.0))
            .chain(others)
            .filter(|&(variable, rate)| rate != 0.0 && variable < self.units.len())
    }

    /// The summed lengths of the design's columns that make up an edge.
    pub fn unit(&self, column: usize) -> f64 {
        positive_or_one(self.edge(column).map(|(i, rate)| rate.abs() * self.units[i]).sum())
    }

    /// The column that moves a row's variable most for the least change in the fit.
    pub fn best_pivot(&self, row: usize, columns: impl Iterator<Item = usize>) -> Option<usize> {
        let usable = columns.filter(|&column| self.rate(row, column) != 0.0);
        let sized = usable.map(|column| (self.rate(row, column).abs() / self.unit(column), column));
        sized.max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
    }

    /// Checks the watch, unless that would cost as much as a step does.
    fn check(&self, watch: &Watch) -> Result<()> {
        if self.rows.len() * self.columns.len() > 1000 { watch.check() } else { Ok(()) }
    }

    /// Makes a row's variable a coordinate, in place of a column's.
    pub fn exchange(&mut self, row: usize, column: usize, watch: &Watch) -> Result<()> {
        self.check(watch)?;
        let mut leaving = std::mem::take(&mut self.rates[column]);
        let pivot = std::mem::replace(&mut leaving[row], 1.0);
        for other in self.rates.iter_mut().filter(|other| !other.is_empty() && other[row] != 0.0) {
            let factor = -std::mem::take(&mut other[row]) / pivot;
            other.iter_mut().zip(&leaving).for_each(|(a, b)| *a = remainder(*a, factor * b));
        }
        leaving.iter_mut().for_each(|rate| *rate /= pivot);
        self.rates[column] = leaving;
        std::mem::swap(&mut self.rows[row], &mut self.columns[column]);
        Ok(())
    }

    /// For a move of the columns, each row's change and the summed magnitudes of its terms.
    fn row_changes(&self, moves: impl Iterator<Item = (usize, f64)>) -> Vec<(f64, f64)> {
        let mut changes = vec![(0.0, 0.0); self.rows.len()];
        for (column, amount) in moves.filter(|change| change.1 != 0.0) {
            for (change, rate) in changes.iter_mut().zip(&self.rates[column]) {
                *change = (change.0 + amount * rate, change.1 + (amount * rate).abs());
            }
        }
        changes
    }

    /// Works out the rows' variables from the columns'.
    pub fn evaluate(&mut self) {
        let values = self.row_changes(self.columns.iter().map(|&v| self.value(v)).enumerate());
        for (&v, (value, terms)) in self.rows.iter().zip(values) {
            (self.variables[v].value, self.variables[v].noise) = (value, TOUCHING * terms);
        }
    }

    /// Moves the columns by up to the whole of `moves`, and stops where a variable meets a limit
    /// that it was within. Returns the share of the move that was made. A row that blocks must
    /// then be exchanged, and the tableau evaluated.
    pub fn advance(&mut self, moves: &[(usize, f64)]) -> (f64, Option<Blocker>) {
        let rows = self.row_changes(moves.iter().copied()).into_iter().enumerate();
        let rows = rows.filter(|&(_, (change, terms))| change.abs() > LEAST_REMAINDER * terms);
        let rows = rows.map(|(row, (change, _))| (self.rows[row], change, Blocker::Row(row)));
        let columns =
            moves.iter().map(|&(j, change)| (self.columns[j], change, Blocker::Column(j)));
        let moving: Vec<_> = columns.filter(|moving| moving.1 != 0.0).chain(rows).collect();
        let within = moving.iter().map(|&(v, change, by)| (self.variables[v], v, change, by));
        let share = |variable: &Variable, change: f64, margin: f64| {
            (variable.room(change).max(0.0) + margin) / change.abs()
        };
        // Of the limits met within rounding of the first, take the one met most squarely (Harris).
        let longest =
            within.clone().map(|(v, _, change, _)| share(&v, change, v.noise)).fold(1.0, f64::min);
        let first = within
            .filter(|(variable, _, change, _)| {
                longest < 1.0 && share(variable, *change, 0.0) <= longest
            })
            .min_by(|a, b| (a.0.leeway / a.2.abs()).total_cmp(&(b.0.leeway / b.2.abs())));
        let is_tie =
            first.is_some_and(|(variable, _, change, _)| variable.room(change) <= variable.noise);
        let made = first
            .map_or(1.0, |(v, _, change, _)| if is_tie { 0.0 } else { share(&v, change, 0.0) });
        if let Some((blocking, _, pace, _)) = first.filter(|_| is_tie) {
            for &(v, change, _) in &moving {
                let variable = &mut self.variables[v];
                let shift = (change / pace).abs() * blocking.leeway;
                let is_closing = variable.room(change) <= variable.noise;
                variable.leeway =
                    (variable.leeway + if is_closing { -shift } else { shift }).max(0.0);
            }
        } else {
            self.variables.iter_mut().for_each(|variable| variable.leeway = variable.stride);
        }
        for &(column, change) in moves {
            let variable = &mut self.variables[self.columns[column]];
            variable.value = (variable.value + made * change)
                .max(variable.lower.value)
                .min(variable.upper.value);
        }
        if let Some((variable, v, change, _)) = first {
            let value = variable.limit(change).value;
            self.variables[v] = Variable { value, noise: 0.0, leeway: 0.0, ..variable };
        }
        (made, first.map(|first| first.3))
    }

    /// Moves to a point that meets every constraint, by the simplex method on one violation at a
    /// time. A violation that cannot be mended, and is no proof, is left for the final check.
    pub fn make_feasible(&mut self, watch: &Watch) -> Result<()> {
        let mut steps = self.most_steps();
        for row in 0..self.rows.len() {
            while let Some(direction) = self.variables[self.rows[row]].violation() {
                let target = self.rows[row];
                let helps =
                    |&column: &usize| self.can_move(column, direction * self.rate(row, column));
                let Some(column) = self.best_pivot(row, (0..self.columns.len()).filter(helps))
                else {
                    let forces = self.columns.iter().zip(&self.rates);
                    let forces = forces.map(|(&v, rates)| (v, -direction * rates[row]));
                    self.refute(forces.chain([(target, direction)]))?;
                    break;
                };
                let Some(left) = steps.checked_sub(1) else { return Ok(()) };
                steps = left;
                // The rows that are still to be mended must not block.
                let waiting: Vec<(usize, Variable)> = self.rows[row..]
                    .iter()
                    .map(|&v| (v, self.variables[v]))
                    .filter(|waiting| waiting.1.violation().is_some())
                    .collect();
                let goal = self.variables[target].limit(-direction).value;
                let needed = (goal - self.value(target)) / self.rate(row, column);
                waiting.iter().for_each(|&(v, _)| self.variables[v] = Variable::free(v, 1.0));
                let (_, blocker) = self.advance(&[(column, needed)]);
                waiting.into_iter().for_each(|(v, variable)| self.variables[v] = variable);
                match blocker {
                    Some(Blocker::Row(other)) => self.exchange(other, column, watch)?,
                    Some(Blocker::Column(_)) => self.check(watch)?,
                    None => {
                        (self.variables[target].value, self.variables[target].noise) = (goal, 0.0);
                        self.exchange(row, column, watch)?;
                    }
                }
                self.evaluate();
            }
        }
        Ok(())
    }

    /// More steps than any method takes that is not cycling.
    pub fn most_steps(&self) -> usize {
        100 + 30 * self.variables.len()
    }

    /// Sets the multiplier of the constraint that holds a variable with a given upward force.
    pub fn hold(&self, variable: usize, force: f64, multipliers: &mut [f64]) {
        if let Some((k, entry)) = self.variables[variable].limit(-force).source {
            multipliers[k] += force / entry;
        }
    }

    /// Fails if these forces on the variables prove the constraints inconsistent.
    fn refute(&self, forces: impl IntoIterator<Item = (usize, f64)>) -> Result<()> {
        let mut multipliers = vec![0.0; self.polyhedron.count()];
        forces.into_iter().for_each(|(v, force)| self.hold(v, force, &mut multipliers));
        if proves_inconsistent(self.polyhedron, &multipliers) {
            Err(Error::Infeasible)
        } else {
            Ok(())
        }
    }

    /// The same point, worked out from `fresh` without past rounding. The variables that are held at
    /// limits stay coordinates, and the others are chosen anew.
    pub fn rebuilt(&self, fresh: &Self, watch: &Watch) -> Result<Self> {
        let mut rebuilt = Self { variables: self.variables.clone(), ..fresh.clone() };
        let mut is_held = vec![false; self.variables.len()];
        self.columns.iter().enumerate().for_each(|(j, &v)| is_held[v] = !self.is_loose(j));
        for row in (0..self.rows.len()).filter(|&row| is_held[fresh.rows[row]]) {
            let spare = (0..self.columns.len()).filter(|&j| !is_held[rebuilt.columns[j]]);
            if let Some(column) = rebuilt.best_pivot(row, spare) {
                rebuilt.exchange(row, column, watch)?;
            }
        }
        rebuilt.evaluate();
        Ok(rebuilt)
    }

    /// The coefficients, after one step of refinement against the constraints themselves.
    pub fn point(&self) -> Vec<f64> {
        let dim = self.units.len();
        let mut point: Vec<f64> = (0..dim).map(|i| self.value(i)).collect();
        let general = self.polyhedron.iter().filter(|constraint| constraint.terms.len() != 1);
        let reached: Vec<f64> = general.map(|constraint| constraint.value(&point)).collect();
        for (column, &v) in self.columns.iter().enumerate().filter(|pair| *pair.1 >= dim) {
            let miss = self.value(v) - reached[v - dim];
            self.edge(column).for_each(|(i, rate)| point[i] += miss * rate);
        }
        point
    }
}
