//! The plane that a monotone fit follows between its observations.

use super::problem::{Predictors, Problem};
use crate::numeric::vector::{largest_magnitude, long_dot, positive_or_one};
use crate::qp::{Nonnegative, Sign};

/// No predictor adds more than this to a prediction, so that infinite ones cannot cancel to NaN.
const LARGEST_TERM: f64 = 1e300;

/// A plane that rises with every predictor, once each is turned to be increasing.
#[derive(Debug, Clone)]
pub struct Trend {
    /// A point in the turned predictors.
    pub centre: Vec<f64>,
    /// The plane's value there.
    pub level: f64,
    /// None is negative.
    pub slopes: Vec<f64>,
}

/// A column about its weighted mean, times the roots of the weights, and with no entry over 1.
struct Centred {
    mean: f64,
    unit: f64,
    entries: Vec<f64>,
}

impl Centred {
    /// The squares of `roots` add up to 1.
    fn new(mut entries: Vec<f64>, roots: &[f64]) -> Self {
        let first = entries.first().copied().unwrap_or(0.0);
        let shift: f64 = entries.iter().zip(roots).map(|(v, root)| root * root * (v - first)).sum();
        let mean = first + shift;
        entries.iter_mut().zip(roots).for_each(|(entry, root)| *entry = root * (*entry - mean));
        let unit = positive_or_one(largest_magnitude(&entries));
        entries.iter_mut().for_each(|entry| *entry /= unit);
        Self { mean, unit, entries }
    }
}

impl Trend {
    /// The weighted least-squares plane through the fitted values, at rows with finite predictors.
    /// It follows a quantile as well as a mean, which a plane through the responses would not.
    pub(super) fn new(predictors: Predictors, problem: &Problem, fitted: &[f64]) -> Self {
        let Predictors { x, directions } = predictors;
        let is_finite = |row: usize| x.row(row).iter().all(|entry| entry.is_finite());
        let rows: Vec<usize> =
            (0..x.nrows()).filter(|&row| problem.weight(row) > 0.0 && is_finite(row)).collect();
        let total: f64 = rows.iter().map(|&row| problem.weight(row)).sum();
        let roots: Vec<f64> =
            rows.iter().map(|&row| (problem.weight(row) / total).sqrt()).collect();
        let response = Centred::new(rows.iter().map(|&row| fitted[row]).collect(), &roots);
        let columns: Vec<Centred> = (directions.iter().zip(x.col_iter()))
            .map(|(direction, column)| {
                let turned = rows.iter().map(|&row| direction.sign() * column[row]);
                Centred::new(turned.collect(), &roots)
            })
            .collect();
        let products = |with: &Centred| -> Vec<f64> {
            columns.iter().map(|column| long_dot(&column.entries, &with.entries)).collect()
        };
        let gram: Vec<f64> = columns.iter().flat_map(products).collect();
        let (signs, mut slopes) = (vec![Sign::Nonnegative; x.ncols()], vec![0.0; x.ncols()]);
        // Slopes of the right signs keep a prediction monotone, even if rounding stops this short.
        Nonnegative::default().solve(&gram, &products(&response), &signs, &mut slopes);
        for (slope, column) in slopes.iter_mut().zip(&columns) {
            *slope = (*slope * response.unit / column.unit).clamp(0.0, f64::MAX);
        }
        let centre = columns.iter().map(|column| column.mean).collect();
        Self { centre, level: response.mean, slopes }
    }

    pub(super) fn at(&self, point: &[f64]) -> f64 {
        let terms = self.slopes.iter().zip(point).zip(&self.centre).filter(|term| *term.0.0 > 0.0);
        terms.fold(self.level, |sum, ((slope, x), centre)| {
            sum + (slope * (x - centre)).clamp(-LARGEST_TERM, LARGEST_TERM)
        })
    }
}
