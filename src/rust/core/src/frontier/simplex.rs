//! A dense revised simplex method for the few rows of a `Program`.
//!
//! A basis whose prices are feasible is a facet of the technology, whichever unit is scored. So the
//! dual method walks from the last unit's facet to this one's, and needs no first phase. The primal
//! method then maximises the slacks, among the columns that tie with the optimum.
//!
//! Data are not negative, so a tolerance relative to each column's size is one more linear function
//! of the column, and is folded into the prices at no cost.

use super::program::{ACCURACY, Program};
use super::technology::Mixture;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, dot, largest_magnitude, scale, vectorised};

const LANES: usize = 8;
/// Pivots, infeasibilities and reduced costs of a smaller relative size are rounding.
const NEGLIGIBLE: f64 = 1e-11;
/// Added to the reduced costs in the ratio test, so that the largest pivot wins a tie.
const ROOM: f64 = 1e-12;

/// The possible peers, laid out for pricing: blocks of `LANES` units, row by row.
pub struct Columns<'a> {
    units: &'a Points,
    blocks: Vec<[f64; LANES]>,
}

impl<'a> Columns<'a> {
    pub fn new(units: &'a Points, rows: usize) -> Self {
        let mut blocks = vec![[0.0; LANES]; units.count().div_ceil(LANES) * rows];
        for j in 0..units.count() {
            for i in 0..rows {
                blocks[j / LANES * rows + i][j % LANES] = *units.at(j).get(i).unwrap_or(&1.0);
            }
        }
        Self { units, blocks }
    }

    /// `forms` are two linear functions of a unit. Visits each unit whose first is under `bar` times
    /// its second, with both values. A visit returns the new bar.
    fn scan(
        &self,
        forms: &[[f64; 2]],
        mut bar: f64,
        mut visit: impl FnMut(usize, f64, f64) -> f64,
    ) {
        vectorised(
            #[inline(always)]
            || {
                for (number, block) in self.blocks.chunks_exact(forms.len()).enumerate() {
                    let (mut first, mut second) = ([0.0; LANES], [0.0; LANES]);
                    for (row, form) in block.iter().zip(forms) {
                        for lane in 0..LANES {
                            first[lane] += form[0] * row[lane];
                        }
                        for lane in 0..LANES {
                            second[lane] += form[1] * row[lane];
                        }
                    }
                    let is_under = |lane: usize, bar: f64| first[lane] < bar * second[lane];
                    if (0..LANES).fold(false, |any, lane| any | is_under(lane, bar)) {
                        for lane in 0..LANES {
                            if is_under(lane, bar) {
                                bar = visit(number * LANES + lane, first[lane], second[lane]);
                            }
                        }
                    }
                }
            },
        );
    }
}

/// Ordered for Bland's rule.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Variable {
    Slack(usize),
    Weight(usize),
    Theta,
}

pub enum Outcome {
    Solved(Mixture),
    Infeasible,
    /// The method cycled, or its answer failed the check. It holds the last efficiency.
    Doubtful(f64),
}

pub struct Simplex<'a> {
    columns: &'a Columns<'a>,
    /// The unit that may not be a peer.
    barred: Option<usize>,
    basis: Vec<Variable>,
    /// A row for each basic variable.
    inverse: Vec<f64>,
    /// Where `θ` is in the basis. It never leaves.
    theta: usize,
    /// The last optimum's prices of the unscaled rows, or nothing if its basis is of no use.
    facet: Vec<f64>,
    column: Vec<f64>,
    direction: Vec<f64>,
    forms: Vec<[f64; 2]>,
}

impl<'a> Simplex<'a> {
    pub fn new(columns: &'a Columns<'a>, rows: usize) -> Self {
        Self {
            columns,
            barred: None,
            basis: Vec::new(),
            inverse: vec![0.0; rows * rows],
            theta: 0,
            facet: Vec::new(),
            column: vec![0.0; rows],
            direction: vec![0.0; rows],
            forms: vec![[0.0; 2]; rows],
        }
    }

    /// Starts from the last call's optimum, if it had one.
    pub fn solve(&mut self, program: &Program, barred: Option<usize>) -> Outcome {
        let is_warm = self.barred.is_none() && barred.is_none() && self.resume(program);
        self.barred = barred;
        self.facet.clear();
        if !is_warm {
            let input = program.radial.iter().position(|&entry| entry < 0.0);
            self.clear(program);
            self.theta = input.expect("every unit has an input");
            self.load(program, Variable::Theta);
            self.pivot(self.theta, Variable::Theta);
        }
        self.optimise(program).unwrap_or_else(|| {
            Outcome::Doubtful(program.efficiency(self.value(program, self.theta)))
        })
    }

    fn optimise(&mut self, program: &Program) -> Option<Outcome> {
        for _ in 0..program.pivot_limit() {
            let Some((leaving, sign)) = self.most_infeasible(program) else {
                return self.finish(program).map(Outcome::Solved);
            };
            let Some(entering) = self.dual_ratio_test(program, leaving, sign) else {
                // No column can mend this row, which is Farkas's proof if `θ` cannot either.
                let ray = self.row(leaving);
                let is_proof = dot(ray, &program.radial).abs()
                    <= ACCURACY * self.value(program, leaving).abs().min(largest_magnitude(ray));
                return is_proof.then_some(Outcome::Infeasible);
            };
            self.load(program, entering);
            self.pivot(leaving, entering);
        }
        None
    }

    fn finish(&mut self, program: &Program) -> Option<Mixture> {
        let theta = self.value(program, self.theta);
        let ties = self.check_prices(program, theta)?;
        if !ties.is_empty() {
            self.maximise_slacks(program, ties)?;
        }
        let peers = self.check_weights(program, theta)?;
        let prices = &self.inverse[self.theta * program.rows()..];
        self.facet
            .extend(program.factors.iter().zip(prices).map(|(factor, price)| -factor * price));
        Some(program.mixture(theta, peers))
    }

    #[inline(always)]
    fn row(&self, place: usize) -> &[f64] {
        &self.inverse[place * self.column.len()..][..self.column.len()]
    }

    #[inline(always)]
    fn value(&self, program: &Program, place: usize) -> f64 {
        dot(self.row(place), &program.sides)
    }

    fn may_enter(&self, program: &Program, variable: Variable) -> bool {
        !self.basis.contains(&variable)
            && Some(variable) != program.equality.map(Variable::Slack)
            && Some(variable) != self.barred.map(Variable::Weight)
    }

    /// Makes the slacks the basis.
    fn clear(&mut self, program: &Program) {
        self.basis = (0..program.rows()).map(Variable::Slack).collect();
        self.inverse.fill(0.0);
        self.inverse.iter_mut().step_by(program.rows() + 1).for_each(|entry| *entry = 1.0);
    }

    /// Inverts the last basis for a new unit, if that unit's ray meets its facet.
    fn resume(&mut self, program: &Program) -> bool {
        let prices = self.facet.iter().zip(&program.factors).map(|(price, factor)| price / factor);
        let (along, size) =
            prices.zip(&program.radial).fold((0.0, 0.0), |sums, (price, radial)| {
                (sums.0 - price * radial, sums.1 + price.abs())
            });
        if along <= 1e-3 * size {
            return false;
        }
        let wanted = std::mem::take(&mut self.basis);
        self.clear(program);
        for &variable in wanted.iter().filter(|variable| !matches!(variable, Variable::Slack(_))) {
            self.load(program, variable);
            let is_open = |&i: &usize| {
                self.basis[i] == Variable::Slack(i) && !wanted.contains(&self.basis[i])
            };
            let size = |i: usize| self.direction[i].abs();
            let open = (0..program.rows()).filter(is_open);
            let place = open.max_by(|&a, &b| size(a).total_cmp(&size(b)));
            let Some(place) = place.filter(|&i| size(i) > 1e-7 * largest_magnitude(&self.column))
            else {
                return false;
            };
            self.pivot(place, variable);
            if variable == Variable::Theta {
                self.theta = place;
            }
        }
        true
    }

    fn set_column(&mut self, program: &Program, variable: Variable) {
        for (i, entry) in self.column.iter_mut().enumerate() {
            *entry = match variable {
                Variable::Slack(row) => f64::from(row == i),
                Variable::Weight(j) => program.entry(self.columns.units.at(j), i),
                Variable::Theta => program.radial[i],
            };
        }
    }

    /// Sets the variable's `column`, and its `direction` in terms of the basis.
    fn load(&mut self, program: &Program, variable: Variable) {
        self.set_column(program, variable);
        for (entry, row) in self.direction.iter_mut().zip(self.inverse.chunks_exact(program.rows()))
        {
            *entry = dot(row, &self.column);
        }
    }

    /// Puts the loaded variable at `place` in the basis.
    fn pivot(&mut self, place: usize, variable: Variable) {
        let rows = self.column.len();
        self.column.copy_from_slice(&self.inverse[place * rows..][..rows]);
        scale(&mut self.column, 1.0 / self.direction[place]);
        for (i, row) in self.inverse.chunks_exact_mut(rows).enumerate() {
            if i == place {
                row.copy_from_slice(&self.column);
            } else {
                add_scaled(row, -self.direction[i], &self.column);
            }
            // A row with slack has no price at all, however large its entries are.
            if let Variable::Slack(k) = variable {
                row[k] = f64::from(i == place);
            }
        }
        self.basis[place] = variable;
    }

    /// By steepest edge. The sign is that of the variable's value.
    fn most_infeasible(&self, program: &Program) -> Option<(usize, f64)> {
        let (mut worst, mut found) = (NEGLIGIBLE * NEGLIGIBLE, None);
        for place in (0..program.rows()).filter(|&place| place != self.theta) {
            let value = self.value(program, place);
            if value < 0.0 || Some(self.basis[place]) == program.equality.map(Variable::Slack) {
                let distance = value * value / dot(self.row(place), self.row(place));
                if distance > worst {
                    (worst, found) = (distance, Some((place, value.signum())));
                }
            }
        }
        found
    }

    fn dual_ratio_test(
        &mut self,
        program: &Program,
        leaving: usize,
        sign: f64,
    ) -> Option<Variable> {
        let room = ROOM * largest_magnitude(self.row(self.theta));
        let least_pivot = NEGLIGIBLE * largest_magnitude(self.row(leaving));
        let (mut bar, mut entering) = (f64::INFINITY, None);
        for (i, factor) in program.factors.iter().enumerate() {
            let (price, pivot) = (-self.row(self.theta)[i], sign * self.row(leaving)[i]);
            let (room, least_pivot) = (room * is_live(price), least_pivot * is_live(pivot));
            self.forms[i] =
                [price * factor + room * factor.abs(), pivot * factor - least_pivot * factor.abs()];
            let ratio = (price + room).max(0.0) / (pivot - least_pivot);
            if pivot > least_pivot && ratio < bar && self.may_enter(program, Variable::Slack(i)) {
                (bar, entering) = (ratio, Some(Variable::Slack(i)));
            }
        }
        self.columns.scan(&self.forms, bar, |j, cost, pivot| {
            if pivot > 0.0 && bar > 0.0 && self.may_enter(program, Variable::Weight(j)) {
                (bar, entering) = (cost.max(0.0) / pivot, Some(Variable::Weight(j)));
            }
            bar
        });
        entering
    }

    /// Checks from the data that the prices are feasible, and that they value the unit at `theta`.
    /// Returns the variables that could enter at no cost.
    fn check_prices(&mut self, program: &Program, theta: f64) -> Option<Vec<Variable>> {
        let largest = largest_magnitude(self.row(self.theta));
        let (mut ties, mut gap, mut is_feasible) = (Vec::new(), 0.0, true);
        for (i, factor) in program.factors.iter().enumerate() {
            let price = -self.row(self.theta)[i];
            if price <= NEGLIGIBLE * largest && self.may_enter(program, Variable::Slack(i)) {
                is_feasible &= price >= -ACCURACY * largest;
                ties.push(Variable::Slack(i));
            }
            gap += price * (program.sides[i] - theta * program.radial[i]);
            self.forms[i] = [price * factor, largest * is_live(price) * factor.abs()];
        }
        // The least positive number takes in the columns that have no priced entry.
        self.forms.iter_mut().for_each(|form| form[1] += f64::MIN_POSITIVE.sqrt());
        self.columns.scan(&self.forms, NEGLIGIBLE, |j, cost, size| {
            is_feasible &= cost >= -0.1 * ACCURACY * size || self.barred == Some(j);
            if self.may_enter(program, Variable::Weight(j)) {
                ties.push(Variable::Weight(j));
            }
            NEGLIGIBLE
        });
        let is_scaled = (dot(self.row(self.theta), &program.radial) - 1.0).abs() <= ACCURACY;
        // Tolerances mean little unless the rows are near their intended size.
        let is_sized = (1e-3..1e3).contains(&theta);
        (is_feasible && is_scaled && is_sized && gap.abs() <= ACCURACY * theta).then_some(ties)
    }

    /// The peers, if they meet every row when it is summed from the data.
    fn check_weights(&self, program: &Program, theta: f64) -> Option<Vec<(usize, f64)>> {
        let mut peers = Vec::with_capacity(program.rows());
        for (place, &variable) in self.basis.iter().enumerate() {
            let weight = self.value(program, place);
            match variable {
                Variable::Weight(j) if weight > 1e-13 * largest_magnitude(self.row(place)) => {
                    peers.push((j, weight));
                }
                _ => {}
            }
        }
        let entry = |j: usize, i: usize| program.entry(self.columns.units.at(j), i);
        program.is_met(theta, &peers, entry, ACCURACY).then_some(peers)
    }

    /// The primal method on the `ties`. Bland's rule takes over if the steepest gain seems to cycle.
    fn maximise_slacks(&mut self, program: &Program, mut ties: Vec<Variable>) -> Option<()> {
        let worth =
            |variable| if let Variable::Slack(i) = variable { program.worths[i] } else { 0.0 };
        let floor = 1e-3 * largest_magnitude(&program.worths);
        for step in 0..program.pivot_limit() {
            let mut prices = vec![0.0; program.rows()];
            for (place, &variable) in self.basis.iter().enumerate() {
                add_scaled(&mut prices, worth(variable), self.row(place));
            }
            let sizes: Vec<f64> = prices
                .iter()
                .zip(&program.worths)
                .map(|(price, own)| price.abs() + own + floor)
                .collect();
            let (mut best, mut entering) = (10.0 * NEGLIGIBLE, None::<usize>);
            for (k, &variable) in ties.iter().enumerate() {
                self.set_column(program, variable);
                let size: f64 =
                    self.column.iter().zip(&sizes).map(|(a, size)| a.abs() * size).sum();
                let gain = (worth(variable) - dot(&prices, &self.column)) / size;
                if gain > best && step < 10 * program.rows() {
                    (best, entering) = (gain, Some(k));
                } else if gain > best && entering.is_none_or(|first| variable < ties[first]) {
                    entering = Some(k);
                }
            }
            let Some(k) = entering else { return Some(()) };
            self.load(program, ties[k]);
            let leaving = self.primal_ratio_test(program)?;
            let left = self.basis[leaving];
            self.pivot(leaving, ties.swap_remove(k));
            if self.may_enter(program, left) {
                ties.push(left);
            }
        }
        None
    }

    fn primal_ratio_test(&self, program: &Program) -> Option<usize> {
        let ratio = |place: usize| {
            let (row, value) = (self.row(place), self.value(program, place));
            let live = row.iter().zip(&self.column).map(|(entry, a)| is_live(*entry) * a.abs());
            let size = largest_magnitude(row);
            let is_fixed = Some(self.basis[place]) == program.equality.map(Variable::Slack);
            let pivot = if is_fixed { self.direction[place].abs() } else { self.direction[place] };
            (place != self.theta && pivot > NEGLIGIBLE * size * live.sum::<f64>())
                .then(|| (if value > ROOM * size { value / pivot } else { 0.0 }, place))
        };
        let order = |a: &(f64, usize), b: &(f64, usize)| {
            a.0.total_cmp(&b.0).then(self.basis[a.1].cmp(&self.basis[b.1]))
        };
        (0..program.rows()).filter_map(ratio).min_by(order).map(|least| least.1)
    }
}

/// 1 for an entry of the inverse that may hold rounding, and 0 for an exact zero.
#[inline(always)]
fn is_live(entry: f64) -> f64 {
    f64::from(entry != 0.0)
}
