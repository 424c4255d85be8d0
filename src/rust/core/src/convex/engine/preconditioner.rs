//! A Cholesky factor of the Newton matrix at small sizes, and of its sparse stand-in beyond them.

use super::assembly::Assembly;
use super::block::Block;
use super::elimination::Elimination;
use super::model::Model;
use super::objective::Objective;
use crate::sparse_cholesky::{Factor, Ordering};
use crate::{Error, Result, Watch};

/// Up to this many values, the exact matrix is factored densely.
const LARGEST_DENSE: usize = 200;
/// The shares of the cancelled terms to add to the diagonal, tried in turn until the factor exists.
const SAFETY: [f64; 5] = [2e-15, 1e-13, 1e-11, 1e-8, 1e-4];
/// The threshold's range. Above it, conjugate gradients cost more than any factor saves.
const THRESHOLDS: (f64, f64) = (0.1, 10.0);
/// The factor's multiplications for each row of the working set that balance the solves' cost.
const BALANCED_WORK: f64 = 2000.0;

pub struct Preconditioner {
    /// Rows stiffer than this enter in full. It follows the cost of the last factor.
    threshold: f64,
    pub factor: Factor,
}

impl Preconditioner {
    pub fn new() -> Self {
        Self { threshold: 1.0, factor: Factor::default() }
    }

    pub fn update(
        &mut self,
        model: &Model,
        parts: &[(Block, Elimination)],
        objective: &Objective,
        watch: &Watch,
    ) -> Result<()> {
        let is_dense = model.values() <= LARGEST_DENSE;
        let rows: usize = parts.iter().map(|(block, _)| block.supports.len()).sum();
        let (assembly, mut matrix) = loop {
            watch.check()?;
            let assembly =
                Assembly::new(model, parts, objective, if is_dense { 0.0 } else { self.threshold });
            let matrix = assembly.upper()?;
            if is_dense {
                self.factor.lay_out_dense(model.values());
                break (assembly, matrix);
            }
            let ordering = Ordering::minimum_degree(&matrix)?;
            let load = ordering.multiplications / (BALANCED_WORK * rows as f64);
            let (lowest, highest) = THRESHOLDS;
            if load > 4.0 && self.threshold < highest {
                self.threshold = (4.0 * self.threshold).min(highest);
                continue;
            }
            self.threshold = (self.threshold * load.powf(0.4).max(0.5)).clamp(lowest, highest);
            watch.reserve(super::iterate::memory(model, rows) + 10.0 * ordering.fill)?;
            watch.check()?;
            self.factor.lay_out(&matrix, ordering)?;
            break (assembly, matrix);
        };
        for safety in SAFETY {
            for (value, &end) in matrix.starts[1..].iter().enumerate() {
                matrix.entries[end as usize - 1] = assembly.diagonal(value, safety);
            }
            match self.factor.compute(&matrix, watch) {
                Err(Error::NotPositiveDefinite) => {}
                outcome => return outcome,
            }
        }
        Err(Error::Numerical("the Newton system could not be factored"))
    }
}
