//! The limits of a CV+ prediction interval (Barber, Candès, Ramdas and Tibshirani 2021).

use faer::MatRef;

use crate::runtime::parallel;
use crate::{Result, Watch};

/// The (lower, upper) limits at each row of `predictions` and `spreads`, which have a column for
/// each fold. Over all folds and their scores, these are the `rank`-th least of
/// `prediction − spread × below` and the `rank`-th largest of `prediction + spread × above`.
/// `rank` counts from 1, and the spreads are positive.
pub fn prediction_limits(
    predictions: MatRef<f64>,
    spreads: MatRef<f64>,
    [mut below, mut above]: [Vec<Vec<f64>>; 2],
    rank: usize,
    watch: &Watch,
) -> Result<Vec<(f64, f64)>> {
    for scores in below.iter_mut().chain(&mut above) {
        scores.sort_unstable_by(|a, b| b.total_cmp(a));
    }
    parallel::gather(predictions.nrows(), 256, watch, |rows| {
        let limit = |row: usize, sign: f64, scores: &[Vec<f64>]| {
            let candidate =
                |k, score: f64| sign * predictions[(row, k)] + spreads[(row, k)] * score;
            sign * select(candidate, scores, rank)
        };
        Ok(rows.map(|row| (limit(row, -1.0, &below), limit(row, 1.0, &above))).collect())
    })
}

/// The `rank`-th largest of `candidate(k, lists[k][i])`, which falls along each list.
fn select(candidate: impl Fn(usize, f64) -> f64, lists: &[Vec<f64>], mut rank: usize) -> f64 {
    let mut lists: Vec<&[f64]> = lists.iter().map(Vec::as_slice).collect();
    loop {
        // The list that is highest this far in has that many entries at or before the answer.
        let stride = (rank / lists.len()).max(1);
        let heads = lists.iter().enumerate().filter(|list| !list.1.is_empty()).map(|(k, list)| {
            let taken = stride.min(list.len());
            let sum = candidate(k, list[taken - 1]);
            (if sum.is_nan() { f64::INFINITY } else { sum }, k, taken)
        });
        let Some((value, k, taken)) = heads.max_by(|a, b| a.0.total_cmp(&b.0)) else {
            return f64::NEG_INFINITY;
        };
        if rank <= taken {
            return value;
        }
        (lists[k], rank) = (&lists[k][taken..], rank - taken);
    }
}

#[cfg(test)]
mod tests {
    use super::super::random::uniforms;
    use super::select;

    #[test]
    fn selection_agrees_with_a_sort() {
        let mut draws = uniforms(1);
        let shifts: Vec<f64> = draws.by_ref().take(5).collect();
        let mut lists: Vec<Vec<f64>> =
            [40, 1, 0, 17, 60].map(|count| draws.by_ref().take(count).collect()).into();
        lists.iter_mut().for_each(|list| list.sort_by(|a, b| b.total_cmp(a)));
        let candidate = |k: usize, score: f64| shifts[k] + (k + 1) as f64 * score;
        let sums = (0..5).flat_map(|k| lists[k].iter().map(move |&score| candidate(k, score)));
        let mut all: Vec<f64> = sums.collect();
        all.sort_by(|a, b| b.total_cmp(a));
        for (place, expected) in all.into_iter().enumerate() {
            assert_eq!(select(candidate, &lists, place + 1), expected);
        }
    }
}
