//! Small least-squares problems with sign bounds, from their Gram matrix (Lawson and Hanson).

use crate::numeric::rank::LEAST_GRAM_PIVOT;
use crate::numeric::vector::dot;

/// The values that a variable may take.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sign {
    Free,
    Nonnegative,
    Nonpositive,
    /// Zero alone.
    Pinned,
}

impl From<f64> for Sign {
    /// The sign of a number, where zero has none.
    fn from(number: f64) -> Self {
        match number {
            0.0 => Self::Free,
            ..0.0 => Self::Nonpositive,
            _ => Self::Nonnegative,
        }
    }
}

impl Sign {
    /// The length of a move from zero, which is negative if the sign forbids it.
    fn allowed(self, change: f64) -> f64 {
        match self {
            Self::Free => change.abs(),
            Self::Nonnegative => change,
            Self::Nonpositive => -change,
            Self::Pinned => -change.abs(),
        }
    }
}

/// Scratch space, so that a run of small solves allocates nothing.
#[derive(Default)]
pub struct Nonnegative {
    /// The variables off their bounds, and the rows of the Cholesky factor of their Gram matrix.
    passive: Vec<usize>,
    lower: Vec<f64>,
    trial: Vec<f64>,
    barred: Vec<bool>,
}

impl Nonnegative {
    /// Minimises `x' gram x / 2 − side · x` under the signs. Returns false if rounding made it
    /// cycle.
    pub fn solve(
        &mut self,
        gram: &[f64],
        side: &[f64],
        signs: &[impl Into<Sign> + Copy],
        x: &mut [f64],
    ) -> bool {
        let size = side.len();
        x.fill(0.0);
        self.passive.clear();
        self.lower.resize(size * size, 0.0);
        self.barred.clear();
        self.barred.resize(size, false);
        for _ in 0..20 + 10 * size {
            let mut best = (0.0, None);
            for k in
                (0..size).filter(|&k| x[k] == 0.0 && !self.barred[k] && !self.passive.contains(&k))
            {
                let row = &gram[k * size..][..size];
                let pull = side[k] - dot(row, x);
                let noise = 4.0
                    * f64::EPSILON
                    * (side[k].abs()
                        + row.iter().zip(&*x).map(|(g, x)| (g * x).abs()).sum::<f64>());
                let gain = signs[k].into().allowed(pull);
                if gain > noise && gain / row[k].sqrt() > best.0 {
                    best = (gain / row[k].sqrt(), Some(k));
                }
            }
            let Some(entering) = best.1 else { return true };
            if self.admit(gram, size, entering) {
                self.descend(gram, side, signs, x);
            }
            // A variable that rounding keeps at its bound must wait for another to move.
            if x[entering] == 0.0 {
                self.barred[entering] = true;
            } else {
                self.barred.fill(false);
            }
        }
        false
    }

    /// Extends the factor by one variable, unless it depends on the others.
    fn admit(&mut self, gram: &[f64], size: usize, variable: usize) -> bool {
        let count = self.passive.len();
        let (earlier, row) = self.lower.split_at_mut(count * size);
        for (j, &other) in self.passive.iter().enumerate() {
            row[j] = (gram[variable * size + other] - dot(&earlier[j * size..][..j], row))
                / earlier[j * size + j];
        }
        let diagonal = gram[variable * size + variable];
        let pivot = diagonal - dot(&row[..count], row);
        row[count] = pivot.sqrt();
        let is_independent = pivot > LEAST_GRAM_PIVOT * diagonal;
        if is_independent {
            self.passive.push(variable);
        }
        is_independent
    }

    /// Moves toward the minimum over the passive variables, and drops those that reach their bounds.
    fn descend(
        &mut self,
        gram: &[f64],
        side: &[f64],
        signs: &[impl Into<Sign> + Copy],
        x: &mut [f64],
    ) {
        let size = side.len();
        loop {
            self.trial.clear();
            for (j, &k) in self.passive.iter().enumerate() {
                self.trial.push(
                    (side[k] - dot(&self.lower[j * size..][..j], &self.trial))
                        / self.lower[j * size + j],
                );
            }
            for j in (0..self.trial.len()).rev() {
                self.trial[j] /= self.lower[j * size + j];
                (0..j).for_each(|i| self.trial[i] -= self.lower[j * size + i] * self.trial[j]);
            }
            let crossing = self
                .passive
                .iter()
                .zip(&self.trial)
                .filter(|&(&k, trial)| signs[k].into().allowed(*trial) < 0.0);
            let blocker = crossing
                .map(|(&k, trial)| (x[k] / (x[k] - trial), k))
                .min_by(|a, b| a.0.total_cmp(&b.0));
            for (&k, &trial) in self.passive.iter().zip(&self.trial) {
                x[k] = blocker.map_or(trial, |(length, _)| x[k] + length * (trial - x[k]));
            }
            let Some((_, blocker)) = blocker else { return };
            for k in std::mem::take(&mut self.passive) {
                if k == blocker || signs[k].into().allowed(x[k]) < 0.0 || !self.admit(gram, size, k)
                {
                    x[k] = 0.0;
                }
            }
        }
    }
}
