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
    pub threshold: f64,
    pub factor: Factor,
    pub log: (f64, f64, usize),
}

impl Preconditioner {
    pub fn new() -> Self {
        Self { threshold: 1.0, factor: Factor::default(), log: (0.0, 0.0, 0) }
    }

    pub fn update(&mut self, model: &Model, parts: &[(Block, Elimination)], objective: &Objective, watch: &Watch) -> Result<()> {
        let is_dense = model.values() <= crate::tune!("DENSE", LARGEST_DENSE as f64) as usize;
        let rows: usize = parts.iter().map(|(block, _)| block.supports.len()).sum();
        let (assembly, mut matrix) = loop {
            watch.check()?;
            let assembly = crate::timed!("assembly", Assembly::new(model, parts, objective, if is_dense { 0.0 } else { self.threshold }));
            let matrix = crate::timed!("upper", assembly.upper())?;
            if is_dense {
                self.factor.lay_out_dense(model.values());
                break (assembly, matrix);
            }
            let ordering = crate::timed!("amd", Ordering::minimum_degree(&matrix))?;
            self.log = (ordering.multiplications, ordering.fill, matrix.rows.len());
            let load = ordering.multiplications / (crate::tune!("BUDGET", BALANCED_WORK) * rows as f64);
            let highest = crate::tune!("THRMAX", THRESHOLDS.1);
            if load > 4.0 && self.threshold < highest {
                self.threshold = (4.0 * self.threshold).min(highest);
                continue;
            }
            self.threshold = (self.threshold * load.powf(0.4).max(0.5)).max(crate::tune!("THRMIN", THRESHOLDS.0)).min(highest);
            watch.reserve(super::iterate::memory(model, rows) + 10.0 * ordering.fill)?;
            watch.check()?;
            crate::timed!("symbolic", self.factor.lay_out(&matrix, ordering))?;
            break (assembly, matrix);
        };
        for safety in SAFETY {
            for (value, &end) in matrix.starts[1..].iter().enumerate() {
                matrix.entries[end as usize - 1] = assembly.diagonal(value, safety);
            }
            match crate::timed!("factor", self.factor.compute(&matrix, watch)) {
                Err(Error::NotPositiveDefinite) => {}
                outcome => return outcome,
            }
        }
        Err(Error::Numerical("the Newton system could not be factored"))
    }
}
