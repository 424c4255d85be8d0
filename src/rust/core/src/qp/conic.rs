//! Large sparse quadratic programs, handed to Clarabel.

use std::sync::atomic::Ordering::Relaxed;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultInfo, DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT,
};
use sprs::CsMat;

use super::check::proves_inconsistent;
use super::polyhedron::Polyhedron;
use crate::{Error, Result, Status, Watch};

/// Minimise `x' hessian x / 2 + linear · x` subject to `normals x ≥ bounds`, with equality in the
/// first `equalities` rows.
pub struct SparseProgram {
    pub hessian: CsMat<f64>,
    pub linear: Vec<f64>,
    pub normals: CsMat<f64>,
    pub bounds: Vec<f64>,
    pub equalities: usize,
}

pub struct SparseSolution {
    pub point: Vec<f64>,
    pub slacks: Vec<f64>,
    pub multipliers: Vec<f64>,
    pub status: Status,
    pub iterations: usize,
    pub infeasibility: f64,
    pub dual_residual: f64,
    pub gap: f64,
}

fn to_clarabel(matrix: &CsMat<f64>, factor: f64) -> CscMatrix<f64> {
    let (rows, columns) = matrix.shape();
    let (starts, indices, entries) =
        matrix.map(|entry| factor * entry).into_csc().into_raw_storage();
    CscMatrix::new(rows, columns, starts, indices, entries)
}

impl SparseProgram {
    /// Aims at `tolerance`, and counts anything within `acceptable` as optimal.
    pub fn solve(&self, tolerance: f64, acceptable: f64, watch: &Watch) -> Result<SparseSolution> {
        // Degenerate programs can stall Clarabel, and which regularisation avoids that varies.
        let mut solution = self.attempt(tolerance, acceptable, 1e-8, watch)?;
        for regularisation in [1e-6, 1e-10, 1e-5] {
            if solution.status != Status::Optimal {
                let next = self.attempt(tolerance, acceptable, regularisation, watch)?;
                if next.status == Status::Optimal || next.gap < solution.gap {
                    solution = next;
                }
            }
        }
        Ok(solution)
    }

    fn polyhedron(&self) -> Polyhedron {
        let entries = self.normals.iter().map(|(&entry, (row, column))| (row, column, entry));
        Polyhedron::from_triplets(self.linear.len(), entries, &self.bounds, self.equalities)
    }

    /// One run of Clarabel.
    pub fn attempt(
        &self,
        tolerance: f64,
        acceptable: f64,
        regularisation: f64,
        watch: &Watch,
    ) -> Result<SparseSolution> {
        let settings = DefaultSettings {
            static_regularization_constant: regularisation,
            verbose: false,
            tol_gap_abs: tolerance,
            tol_gap_rel: tolerance,
            tol_feas: tolerance,
            reduced_tol_gap_abs: acceptable,
            reduced_tol_gap_rel: acceptable,
            reduced_tol_feas: acceptable,
            ..DefaultSettings::default()
        };
        let cones = [
            SupportedConeT::ZeroConeT(self.equalities),
            SupportedConeT::NonnegativeConeT(self.bounds.len() - self.equalities),
        ];
        let (hessian, normals) =
            (to_clarabel(&self.hessian, 1.0), to_clarabel(&self.normals, -1.0));
        let sides: Vec<f64> = self.bounds.iter().map(|bound| -bound).collect();
        let mut solver =
            DefaultSolver::new(&hessian, &self.linear, &normals, &sides, &cones, settings)
                .map_err(|_| Error::Numerical("Clarabel refused the problem"))?;
        let stopped = watch.stop_flag();
        solver.set_termination_callback(move |_: &DefaultInfo<f64>| stopped.load(Relaxed));
        solver.solve();
        watch.check()?;
        let solution = solver.solution;
        let status = match solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => Status::Optimal,
            // Clarabel also says this of constraints that only a very distant point meets.
            SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible
                if proves_inconsistent(&self.polyhedron(), &solution.z) =>
            {
                return Err(Error::Infeasible);
            }
            SolverStatus::MaxIterations => Status::IterationLimit,
            _ => Status::Stalled,
        };
        Ok(SparseSolution {
            point: solution.x,
            slacks: solution.s,
            multipliers: solution.z,
            status,
            iterations: solution.iterations as usize,
            infeasibility: solution.r_prim,
            dual_residual: solution.r_dual,
            gap: (solution.obj_val - solution.obj_val_dual).abs() / (1.0 + solution.obj_val.abs()),
        })
    }
}

/// `matrix · vector`
pub fn multiply(matrix: &CsMat<f64>, vector: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; matrix.rows()];
    for (entry, (row, column)) in matrix {
        product[row] += entry * vector[column];
    }
    product
}
