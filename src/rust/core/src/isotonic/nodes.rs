//! The distinct points that GPAV treats, turned so that every direction is increasing.

use faer::Mat;

use super::chain::Pool;
use super::predict::by_tree;
use super::problem::Predictors;
use crate::numeric::points::Points;
use crate::{Result, Watch};

/// In lexicographic order, which is a topological one. Rows with equal predictors are one node with
/// the sum of their weights. Rows of zero weight have no node.
pub struct Nodes {
    pub points: Points,
    pub y: Vec<f64>,
    pub weights: Vec<f64>,
    pub of_row: Vec<Option<usize>>,
    /// The first row of each node.
    pub rows: Vec<usize>,
}

impl Nodes {
    pub fn new(predictors: Predictors, y: &[f64], weights: &[f64], watch: &Watch) -> Result<Self> {
        watch.reserve((y.len() * (200 + 24 * predictors.directions.len())) as f64)?;
        let weighted: Vec<usize> = (0..y.len()).filter(|&row| weights[row] > 0.0).collect();
        let points = predictors.increasing_points(&weighted);
        let groups = points.distinct();
        watch.check()?;
        let mut pools = vec![Pool::new(0.0, 0.0); groups.first.len()];
        let mut of_row = vec![None; y.len()];
        for (&row, &node) in weighted.iter().zip(&groups.of_point) {
            let pool = Pool::new(y[row], weights[row]);
            pools[node] = if pools[node].weight == 0.0 { pool } else { pools[node].joined(pool) };
            of_row[row] = Some(node);
        }
        Ok(Self {
            points: points.select(&groups.first),
            y: pools.iter().map(|pool| pool.value).collect(),
            weights: pools.iter().map(|pool| pool.weight).collect(),
            of_row,
            rows: groups.first.iter().map(|&first| weighted[first]).collect(),
        })
    }

    /// The value of each row: its node's, or the prediction if it has no weight.
    pub fn spread(
        &self,
        predictors: Predictors,
        values: &[f64],
        watch: &Watch,
    ) -> Result<Vec<f64>> {
        let mut fitted: Vec<f64> =
            self.of_row.iter().map(|node| node.map_or(0.0, |node| values[node])).collect();
        let unweighted: Vec<usize> =
            (0..fitted.len()).filter(|&row| self.of_row[row].is_none()).collect();
        if !unweighted.is_empty() {
            let pick = |rows: &[usize]| {
                Mat::from_fn(rows.len(), predictors.x.ncols(), |i, k| predictors.x[(rows[i], k)])
            };
            let known = pick(&self.rows);
            let predictions = by_tree(
                Predictors { x: known.as_ref(), ..predictors },
                values,
                pick(&unweighted).as_ref(),
                watch,
            )?;
            unweighted.into_iter().zip(predictions).for_each(|(row, value)| fitted[row] = value);
        }
        Ok(fitted)
    }
}
