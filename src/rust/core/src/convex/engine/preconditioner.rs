//! A Cholesky factor of the Schur complement at small sizes, and of its sparse stand-in beyond them.
//!
//! Where even the stand-in's factor costs too much, its first stage is incomplete.

use super::assembly::Assembly;
use super::block::Block;
use super::elimination::Elimination;
use super::facets::Facets;
use super::model::{Model, Statistics};
use super::objective::Objective;
use super::tuning::Tuning;
use crate::numeric::sparse_cholesky::{Factor, Incomplete, Ordering, Upper};
use crate::{Error, Result, Watch};

/// The shares of the cancelled terms to add to the diagonal, tried in turn until the factor exists.
const REGULARISATIONS: [f64; 5] = [2e-15, 1e-13, 1e-11, 1e-8, 1e-4];

pub struct Preconditioner {
    /// Rows whose scaling is above this are strong. It follows the cost of the last factor.
    threshold: f64,
    /// Once begun, it lasts for the run.
    incomplete: Option<FirstStage>,
    is_dense: bool,
    has_facets: bool,
    factor: Factor,
    /// The values, and then the facets' unknowns.
    size: usize,
}

#[derive(Default)]
struct FirstStage {
    factor: Incomplete,
    /// How often the drop tolerance has been quadrupled.
    coarseness: usize,
    /// Whether nested dissection has beaten minimum degree, on a core that is still costly.
    is_dissected: bool,
}

impl Preconditioner {
    pub fn new(tuning: &Tuning) -> Self {
        Self {
            threshold: 1_f64.clamp(tuning.least_threshold, tuning.most_threshold),
            is_dense: false,
            has_facets: false,
            incomplete: None,
            factor: Factor::default(),
            size: 0,
        }
    }

    pub fn is_incomplete(&self) -> bool {
        self.incomplete.is_some()
    }

    /// Counts the present factor.
    pub fn count(&self, statistics: &mut Statistics) {
        statistics.dense_factors += usize::from(self.is_dense);
        statistics.sparse_factors += usize::from(!self.is_dense && !self.is_incomplete());
        statistics.incomplete_factors += usize::from(self.is_incomplete());
        statistics.factors_with_facets += usize::from(self.has_facets);
    }

    pub fn solve(&self, rhs: &[f64]) -> Vec<f64> {
        let mut answer = vec![0.0; self.size];
        answer[..rhs.len()].copy_from_slice(rhs);
        match &self.incomplete {
            Some(incomplete) => {
                incomplete.factor.solve(&mut answer, |core| self.factor.solve(core))
            }
            None => self.factor.solve(&mut answer),
        }
        answer.truncate(rhs.len());
        answer
    }

    pub fn update(
        &mut self,
        model: &Model,
        blocks: &[(Block, Elimination)],
        objective: &Objective,
        values: &[f64],
        mu: f64,
        watch: &Watch,
    ) -> Result<()> {
        let is_dense = model.values() <= model.tuning.largest_dense;
        let rows: usize = blocks.iter().map(|(block, _)| block.supports.len()).sum();
        let (assembly, mut matrix) = loop {
            watch.check()?;
            let mut facets = Facets::none(model, values, mu);
            if !is_dense
                && model.planes() > model.tuning.most_without_facets
                && model.penalty.is_none()
                && !model.is_chain()
            {
                facets.find(blocks, self.threshold);
            }
            let assembly = Assembly::new(
                model,
                blocks,
                objective,
                if is_dense { 0.0 } else { self.threshold },
                &facets,
            );
            let matrix = assembly.upper()?;
            (self.size, self.is_dense, self.has_facets) =
                (matrix.size(), is_dense, facets.count() > 0);
            if is_dense {
                self.factor.lay_out_dense(model.values());
            } else if self.incomplete.is_none() {
                let ordering = Ordering::minimum_degree(&matrix)?;
                let (relative_cost, highest) =
                    (relative_cost(&model.tuning, &ordering, rows), model.tuning.most_threshold);
                if relative_cost > 4.0 && self.threshold < highest {
                    self.threshold = (4.0 * self.threshold).min(highest);
                    continue;
                }
                let is_filled = ordering.multiplications
                    > model.tuning.incomplete_work * matrix.rows.len() as f64;
                if is_filled && relative_cost > 1.0 {
                    self.incomplete = Some(FirstStage::default());
                } else {
                    self.lay_out(model, rows, &matrix, ordering, watch)?;
                }
            }
            break (assembly, matrix);
        };
        for regularisation in REGULARISATIONS {
            for (value, &end) in matrix.starts[1..].iter().enumerate() {
                matrix.entries[end as usize - 1] = assembly.diagonal(value, regularisation);
            }
            let outcome = match &mut self.incomplete {
                None => self.factor.compute(&matrix, watch),
                Some(incomplete) => incomplete
                    .eliminate(&model.tuning, &matrix, &assembly.own_weights, rows, watch)
                    .and_then(|(core, ordering)| {
                        self.lay_out(model, rows, &core, ordering, watch)?;
                        self.factor.compute(&core, watch)
                    }),
            };
            if !matches!(outcome, Err(Error::NotPositiveDefinite)) {
                if self.factor.entries() as f64 > model.tuning.most_unrounded {
                    self.factor.round()
                }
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
        let tuning = &model.tuning;
        let (lowest, highest) = if self.incomplete.is_some() {
            (tuning.most_threshold, 2.0 * tuning.most_threshold)
        } else {
            (tuning.least_threshold, tuning.most_threshold)
        };
        self.threshold = (self.threshold
            * relative_cost(&model.tuning, &ordering, rows).powf(0.4).max(0.5))
        .clamp(lowest, highest);
        watch.reserve(model.memory(rows) + 14.0 * ordering.fill)?;
        watch.check()?;
        self.factor.lay_out(matrix, ordering)
    }
}

impl FirstStage {
    /// The core that this stage leaves, and its order.
    fn eliminate(
        &mut self,
        tuning: &Tuning,
        matrix: &Upper,
        own_weights: &[f64],
        rows: usize,
        watch: &Watch,
    ) -> Result<(Upper, Ordering)> {
        loop {
            let share = tuning.drop_tolerance * 4_f64.powi(self.coarseness as i32);
            let scales: Vec<f64> =
                own_weights.iter().map(|weight| (share * weight).sqrt()).collect();
            let core = self.factor.eliminate(matrix, &scales, tuning.widest_part, watch)?;
            let ordering = self.order(tuning, &core, watch)?;
            let cost = relative_cost(tuning, &ordering, rows);
            if cost <= tuning.most_core_cost || self.coarseness == tuning.most_coarsenings {
                self.coarseness = self.coarseness.saturating_sub(usize::from(cost < 1.0));
                return Ok((core, ordering));
            }
            self.coarseness += 1;
        }
    }

    fn order(&mut self, tuning: &Tuning, core: &Upper, watch: &Watch) -> Result<Ordering> {
        let costly = tuning.dissection_work * core.rows.len() as f64;
        if self.is_dissected {
            let ordering = Ordering::nested_dissection(core, watch)?;
            self.is_dissected = 2.0 * ordering.multiplications > costly;
            return Ok(ordering);
        }
        let by_degree = Ordering::minimum_degree(core)?;
        if by_degree.multiplications <= costly {
            return Ok(by_degree);
        }
        let dissected = Ordering::nested_dissection(core, watch)?;
        self.is_dissected = dissected.multiplications < by_degree.multiplications;
        Ok(if self.is_dissected { dissected } else { by_degree })
    }
}

/// A factor's cost, relative to the balanced one. In a solve, ten of its entries cost as much as a row.
fn relative_cost(tuning: &Tuning, ordering: &Ordering, rows: usize) -> f64 {
    ordering.multiplications / (tuning.balanced_work * (rows as f64 + 0.1 * ordering.fill))
}
