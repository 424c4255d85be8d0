//! A unit's program in double-double arithmetic, for data whose near ties or extreme amounts defeat
//! the quick simplex method. An interior-point method has no more digits than that one.
//!
//! There are no tolerances. Each number carries a bound on its rounding, under which it is 0, and
//! each basis is inverted afresh so that those bounds stay small. Bland's rule prevents cycling.

use std::cmp::Ordering;

use faer::fx128 as Wide;

use super::program::{ACCURACY, Program};
use super::simplex::Outcome;
use crate::numeric::points::Points;

/// A unit that is out of reach by this share was meant to be on the frontier.
const LEEWAY: f64 = 1e-12;

pub fn solve(program: &Program, peers: &Points, unit: &[f64], barred: Option<usize>) -> Outcome {
    let attempt = |leeway: f64| {
        let found = Tableau::new(program, peers, unit, barred, leeway).optimise(program);
        found.unwrap_or(Outcome::Doubtful(f64::NAN))
    };
    match attempt(0.0) {
        Outcome::Infeasible => attempt(LEEWAY),
        outcome => outcome,
    }
}

#[derive(Clone, Copy)]
struct Number {
    value: Wide,
    /// What the value would be if nothing had cancelled. Its rounding is in proportion.
    size: f64,
}

impl Number {
    fn new(value: Wide, size: f64) -> Self {
        Self { value: if value.0.abs() > 1e-29 * size { value } else { Wide::ZERO }, size }
    }

    fn exact(value: f64) -> Self {
        Self::new(Wide::from_f64(value), value.abs())
    }

    fn get(self) -> f64 {
        self.value.0
    }

    fn times(self, other: Self) -> Self {
        let size = self.size * other.get().abs() + other.size * self.get().abs();
        Self::new(self.value * other.value, size)
    }

    fn over(self, other: Self) -> Self {
        let value = self.value / other.value;
        Self::new(value, (self.size + other.size * value.0.abs()) / other.get().abs())
    }

    fn minus(self, other: Self) -> Self {
        Self::new(self.value - other.value, self.size + other.size)
    }

    fn compare(self, other: Self) -> Ordering {
        self.minus(other).get().partial_cmp(&0.0).unwrap_or(Ordering::Equal)
    }
}

/// The variables are the peers' weights, the slacks, and `θ`. The sides are one more column.
struct Tableau {
    rows: Vec<Vec<Number>>,
    peers: usize,
    /// `θ` is first, and stays.
    basis: Vec<usize>,
}

impl Tableau {
    fn new(
        program: &Program,
        peers: &Points,
        unit: &[f64],
        barred: Option<usize>,
        leeway: f64,
    ) -> Self {
        // An equality is two inequalities.
        let signed = (0..program.rows()).map(|i| (i, 1.0));
        let signed: Vec<_> = signed.chain(program.equality.map(|i| (i, -1.0))).collect();
        let (count, zero) = (signed.len(), Number::exact(0.0));
        let row = |(place, &(i, sign)): (usize, &(usize, f64))| {
            let factor = Number::exact(sign * program.factors[i]);
            let entry = |point: &[f64]| factor.times(Number::exact(*point.get(i).unwrap_or(&1.0)));
            let own = entry(unit).minus(Number::exact(-leeway * entry(unit).get().abs()));
            let ends = if program.radial[i] == 0.0 { [zero, own] } else { [zero.minus(own), zero] };
            let weights = (0..peers.count())
                .map(|j| if Some(j) == barred { zero } else { entry(peers.at(j)) });
            let slacks = (0..count).map(|k| Number::exact(f64::from(k == place)));
            weights.chain(slacks).chain(ends).collect()
        };
        let (rows, peers) = (signed.iter().enumerate().map(row).collect(), peers.count());
        let input = program.radial.iter().position(|&entry| entry < 0.0);
        let slacks = (0..count).filter(|&i| Some(i) != input).map(|i| peers + i);
        Self { rows, peers, basis: [peers + count].into_iter().chain(slacks).collect() }
    }

    /// The rows in terms of the basis, in its order.
    fn reduced(&self) -> Option<Vec<Vec<Number>>> {
        let mut rows = self.rows.clone();
        for (place, &j) in self.basis.iter().enumerate() {
            let clarity = |i: usize| rows[i][j].get().abs() / rows[i][j].size;
            let open = (place..rows.len()).filter(|&i| rows[i][j].get() != 0.0);
            let best = open.max_by(|&a, &b| clarity(a).total_cmp(&clarity(b)))?;
            rows.swap(place, best);
            let pivots: Vec<_> = rows[place].iter().map(|a| a.over(rows[place][j])).collect();
            for row in &mut rows {
                let factor = row[j];
                row.iter_mut().zip(&pivots).for_each(|(a, b)| *a = a.minus(factor.times(*b)));
            }
            rows[place] = pivots;
        }
        Some(rows)
    }

    /// Dual steps until the basis is feasible, and then primal steps for the slacks.
    fn optimise(mut self, program: &Program) -> Option<Outcome> {
        let (count, peers) = (self.rows.len(), self.peers);
        let (variables, side) = (0..peers + count, peers + count + 1);
        let worth = |j: usize| {
            Number::exact(*j.checked_sub(peers).and_then(|i| program.worths.get(i)).unwrap_or(&0.0))
        };
        for _ in 0..program.pivot_limit() {
            let rows = self.reduced()?;
            // The first row holds the reduced costs, negated. None may say that `θ` could fall.
            if variables.clone().any(|j| rows[0][j].get() > 0.0) {
                return None;
            }
            let mut places: Vec<usize> = (1..count).collect();
            places.sort_unstable_by_key(|&place| self.basis[place]);
            if let Some(&place) = places.iter().find(|&&place| rows[place][side].get() < 0.0) {
                let open = variables.clone().filter(|&j| rows[place][j].get() < 0.0);
                match least(open, |j| rows[0][j].over(rows[place][j])) {
                    Some(j) => self.basis[place] = j,
                    None => return Some(Outcome::Infeasible),
                }
                continue;
            }
            let gain = |j: usize| {
                let lost = (1..count).map(|place| worth(self.basis[place]).times(rows[place][j]));
                lost.fold(worth(j), Number::minus).get()
            };
            if let Some(j) = variables.clone().find(|&j| rows[0][j].get() == 0.0 && gain(j) > 0.0) {
                let open = places.into_iter().filter(|&place| rows[place][j].get() > 0.0);
                self.basis[least(open, |place| rows[place][side].over(rows[place][j]))?] = j;
                continue;
            }
            let values = self.basis.iter().zip(&rows).map(|(&j, row)| (j, row[side].get()));
            let weights: Vec<_> = values.filter(|&(j, value)| j < peers && value > 0.0).collect();
            let theta = rows[0][side].get();
            let entry = |j: usize, i: usize| self.rows[i][j].get();
            let is_met = program.is_met(theta, &weights, entry, ACCURACY);
            return is_met.then(|| Outcome::Solved(program.mixture(theta, weights)));
        }
        None
    }
}

/// The first of those with the least ratio.
fn least(open: impl Iterator<Item = usize>, ratio: impl Fn(usize) -> Number) -> Option<usize> {
    open.map(|k| (k, ratio(k))).min_by(|a, b| a.1.compare(b.1)).map(|found| found.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::convex::Returns::*;
    use crate::frontier::simplex::{Columns, Simplex};
    use crate::frontier::technology::{Hull, Mixture, Orientation::*, Technology};

    #[test]
    fn it_agrees_with_the_quick_method_on_tied_data() {
        let amount =
            |i: usize, k: usize| ((i + 3) * (i + 5 * k + 1) * (k + 2) / 7 % 4 + k % 2) as f64;
        let units = Points::from_fn(40, 4, amount);
        let mut unscored = 0;
        for returns in [Variable, Constant, NonIncreasing, NonDecreasing] {
            for (orientation, i) in
                [Input, Output].into_iter().flat_map(|side| (0..40).map(move |i| (side, i)))
            {
                let technology = Technology { inputs: 2, orientation, returns, hull: Hull::Convex };
                let mut unit = units.at(i).to_vec();
                unit[3] += (i % 2) as f64;
                let program = Program::new(&technology, &[1.0; 4], &unit, 1.0);
                let columns = Columns::new(&units, program.rows());
                let quick = Simplex::new(&columns, program.rows()).solve(&program, Some(i));
                let net = |found: &Mixture| -> f64 {
                    (0..4).map(|k| technology.sign(k) * found.target(&units, k)).sum()
                };
                match (quick, solve(&program, &units, &unit, Some(i))) {
                    (Outcome::Solved(a), Outcome::Solved(b)) => {
                        assert!((a.efficiency - b.efficiency).abs() < 1e-10);
                        assert!((net(&a) - net(&b)).abs() < 1e-9);
                    }
                    (Outcome::Infeasible, Outcome::Infeasible) => unscored += 1,
                    _ => panic!("the outcomes differ for unit {i}"),
                }
            }
        }
        assert!((1..160).contains(&unscored));
    }
}
