//! Seeded data, and Clarabel as an independent solver of whole problems.

// Each test file uses only some of this.
#![allow(dead_code)]

pub mod convex;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};
use proptest::test_runner::{Config, RngSeed};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub struct Random(pub u64);

impl Random {
    /// Uniform on [0, 1).
    pub fn next(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        ((mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB) >> 11) as f64
            / (1_u64 << 53) as f64
    }

    /// A positive predictor, from only three values if `tied`.
    pub fn predictor(&mut self, tied: bool) -> f64 {
        1.0 + if tied { (3.0 * self.next()).floor() } else { 3.0 * self.next() }
    }

    /// The first is positive, and about one in six of the others is zero.
    pub fn weights(&mut self, count: usize) -> Vec<f64> {
        (0..count)
            .map(|i| if i > 0 && self.next() < 0.15 { 0.0 } else { 0.2 + 2.0 * self.next() })
            .collect()
    }
}

/// A sum of `(variable, coefficient)` terms, and a constant.
pub type Expression = (Vec<(usize, f64)>, f64);

/// Minimises `Σ (quadratic[k] x_k² + linear[k] x_k)`.
#[derive(Default)]
pub struct Oracle {
    quadratic: Vec<f64>,
    linear: Vec<f64>,
    rows: Vec<Expression>,
    cones: Vec<SupportedConeT<f64>>,
}

impl Oracle {
    pub fn variable(&mut self, quadratic: f64, linear: f64) -> usize {
        self.quadratic.push(2.0 * quadratic);
        self.linear.push(linear);
        self.linear.len() - 1
    }

    pub fn require(&mut self, cone: SupportedConeT<f64>, rows: Vec<Expression>) {
        self.cones.push(cone);
        self.rows.extend(rows);
    }

    pub fn nonnegative(&mut self, terms: Vec<(usize, f64)>) {
        self.require(SupportedConeT::NonnegativeConeT(1), vec![(terms, 0.0)]);
    }

    pub fn minimum(self) -> f64 {
        self.minimum_if_feasible().expect("the constraints can be met")
    }

    pub fn minimum_if_feasible(self) -> Option<f64> {
        match self.try_minimum() {
            Err(SolverStatus::PrimalInfeasible) => None,
            outcome => Some(outcome.unwrap()),
        }
    }

    pub fn try_minimum(self) -> Result<f64, SolverStatus> {
        let size = self.linear.len();
        let hessian =
            CscMatrix::new(size, size, (0..=size).collect(), (0..size).collect(), self.quadratic);
        let (mut rows, mut columns, mut entries) = (vec![], vec![], vec![]);
        for (row, (terms, _)) in self.rows.iter().enumerate() {
            for &(column, entry) in terms {
                rows.push(row);
                columns.push(column);
                entries.push(-entry);
            }
        }
        let matrix = CscMatrix::new_from_triplets(self.rows.len(), size, rows, columns, entries);
        let constants: Vec<f64> = self.rows.iter().map(|row| row.1).collect();
        let settings = DefaultSettings {
            verbose: false,
            tol_gap_abs: 1e-10,
            tol_gap_rel: 1e-10,
            tol_feas: 1e-10,
            ..DefaultSettings::default()
        };
        let mut solver =
            DefaultSolver::new(&hessian, &self.linear, &matrix, &constants, &self.cones, settings)
                .unwrap();
        solver.solve();
        match solver.solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => Ok(solver.solution.obj_val),
            status => Err(status),
        }
    }
}
