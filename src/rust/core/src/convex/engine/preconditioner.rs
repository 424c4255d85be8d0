//! A Cholesky factor of the Newton matrix at small sizes, and of its sparse stand-in beyond them.
//!
//! Where even the stand-in's factor costs too much, it is thinned first.

use super::assembly::Assembly;
use super::block::Block;
use super::elimination::Elimination;
use super::facets::Facets;
use super::model::Model;
use super::objective::Objective;
use crate::numeric::sparse_cholesky::{Factor, Ordering, Thinning, Upper};
use crate::{Error, Result, Watch};

/// Up to this many values, the exact matrix is factored densely.
const LARGEST_DENSE: usize = 200;
/// Up to this many planes, even a dense facet costs less than the steps that its stand-in adds.
const MOST_WITHOUT_FACETS: usize = 700;
/// The shares of the cancelled terms to add to the diagonal, tried in turn until the factor exists.
const SAFETY: [f64; 5] = [2e-15, 1e-13, 1e-11, 1e-8, 1e-4];
/// The threshold's range. Above it, conjugate gradients cost more than any factor saves.
const THRESHOLDS: (f64, f64) = (0.1, 10.0);
const THINNED_THRESHOLDS: (f64, f64) = (10.0, 20.0);
/// The factor's multiplications for each row of the working set that balance the solves' cost.
const BALANCED_WORK: f64 = 1000.0;
/// Thinning pays once the factor costs this many multiplications for each entry of the matrix.
const THINNING_WORK: f64 = 2000.0;
/// Thinning drops the couplings under one of these shares of their values' own weights. It takes
/// the next while the core's load is above `HEAVY_LOAD`, and goes back once the load is light.
const SMALL_COUPLINGS: [f64; 3] = [0.2, 0.8, 3.2];
const HEAVY_LOAD: f64 = 8.0;

pub struct Preconditioner {
    /// Rows stiffer than this enter in full. It follows the cost of the last factor.
    threshold: f64,
    /// Once begun, it lasts for the run.
    thinning: Option<Thinning>,
    coarseness: usize,
    factor: Factor,
    /// The values, and then the facets' unknowns.
    size: usize,
}

impl Preconditioner {
    pub fn new() -> Self {
        Self { threshold: 1.0, thinning: None, coarseness: 0, factor: Factor::default(), size: 0 }
    }

    pub fn is_thinned(&self) -> bool {
        self.thinning.is_some()
    }

    pub fn solve(&self, side: &[f64]) -> Vec<f64> {
        let mut answer = vec![0.0; self.size];
        answer[..side.len()].copy_from_slice(side);
        match &self.thinning {
            Some(thinning) => thinning.solve(&mut answer, |core| self.factor.solve(core)),
            None => self.factor.solve(&mut answer),
        }
        answer.truncate(side.len());
        answer
    }

    pub fn update(
        &mut self,
        model: &Model,
        parts: &[(Block, Elimination)],
        objective: &Objective,
        values: &[f64],
        product: f64,
        watch: &Watch,
    ) -> Result<()> {
        let is_dense = model.values() <= LARGEST_DENSE;
        let rows: usize = parts.iter().map(|(block, _)| block.supports.len()).sum();
        let (assembly, mut matrix) = loop {
            watch.check()?;
            let mut facets = Facets::none(model, values, product);
            if model.planes() > MOST_WITHOUT_FACETS && model.penalty.is_none() && !model.is_chain()
            {
                facets.find(parts, self.threshold);
            }
            let assembly = Assembly::new(
                model,
                parts,
                objective,
                if is_dense { 0.0 } else { self.threshold },
                &facets,
            );
            let matrix = assembly.upper()?;
            self.size = matrix.size();
            if is_dense {
                self.factor.lay_out_dense(model.values());
            } else if self.thinning.is_none() {
                let ordering = Ordering::minimum_degree(&matrix)?;
                let (load, highest) = (load(&ordering, rows), THRESHOLDS.1);
                if load > 4.0 && self.threshold < highest {
                    self.threshold = (4.0 * self.threshold).min(highest);
                    continue;
                }
                let is_filled = ordering.multiplications > THINNING_WORK * matrix.rows.len() as f64;
                if is_filled && load > 1.0 {
                    self.thinning = Some(Thinning::default());
                } else {
                    self.lay_out(model, rows, &matrix, ordering, watch)?;
                }
            }
            break (assembly, matrix);
        };
        for safety in SAFETY {
            for (value, &end) in matrix.starts[1..].iter().enumerate() {
                matrix.entries[end as usize - 1] = assembly.diagonal(value, safety);
            }
            let outcome = match &mut self.thinning {
                None => self.factor.compute(&matrix, watch),
                Some(thinning) => thin(
                    thinning,
                    &mut self.coarseness,
                    &matrix,
                    &assembly.own_weights,
                    rows,
                    watch,
                )
                .and_then(|(core, ordering)| {
                    self.lay_out(model, rows, &core, ordering, watch)?;
                    self.factor.compute(&core, watch)
                }),
            };
            if !matches!(outcome, Err(Error::NotPositiveDefinite)) {
                return outcome;
            }
        }
        Err(Error::Numerical("the Newton system could not be factored"))
    }

    /// Makes room for a factor, and sets the next threshold by its cost.
    fn lay_out(
        &mut self,
        model: &Model,
        rows: usize,
        matrix: &Upper,
        ordering: Ordering,
        watch: &Watch,
    ) -> Result<()> {
        let (lowest, highest) =
            if self.thinning.is_some() { THINNED_THRESHOLDS } else { THRESHOLDS };
        self.threshold =
            (self.threshold * load(&ordering, rows).powf(0.4).max(0.5)).clamp(lowest, highest);
        watch.reserve(model.memory(rows) + 10.0 * ordering.fill)?;
        watch.check()?;
        self.factor.lay_out(matrix, ordering)
    }
}

/// The core that thinning leaves, and its order. `coarseness` is a place in `SMALL_COUPLINGS`.
fn thin(
    thinning: &mut Thinning,
    coarseness: &mut usize,
    matrix: &Upper,
    own_weights: &[f64],
    rows: usize,
    watch: &Watch,
) -> Result<(Upper, Ordering)> {
    loop {
        let share = SMALL_COUPLINGS[*coarseness];
        let scales: Vec<f64> = own_weights.iter().map(|weight| (share * weight).sqrt()).collect();
        let core = thinning.eliminate(matrix, &scales, watch)?;
        let ordering = Ordering::minimum_degree(&core)?;
        let load = load(&ordering, rows);
        if load <= HEAVY_LOAD || *coarseness + 1 == SMALL_COUPLINGS.len() {
            *coarseness = coarseness.saturating_sub(usize::from(load < 1.0));
            return Ok((core, ordering));
        }
        *coarseness += 1;
    }
}

/// A factor's cost, relative to the balanced one. In a solve, ten of its entries cost as much as a row.
fn load(ordering: &Ordering, rows: usize) -> f64 {
    ordering.multiplications / (BALANCED_WORK * (rows as f64 + 0.1 * ordering.fill))
}
