//! The limits of a CV+ prediction interval (Barber, Candès, Ramdas and Tibshirani 2021).

use faer::MatRef;

use crate::runtime::parallel;
use crate::{Result, Watch};

/// For each row of `predictions`, which has a column for each fold, the `rank`-th largest of
/// `prediction + score` over all folds and their `scores`, and the `rank`-th least of
/// `prediction − score`. They come as (lower, upper). `rank` counts from 1.
pub fn prediction_limits(
    predictions: MatRef<f64>,
    mut scores: Vec<Vec<f64>>,
    rank: usize,
    watch: &Watch,
) -> Result<Vec<(f64, f64)>> {
    scores.iter_mut().for_each(|scores| scores.sort_unstable_by(|a, b| b.total_cmp(a)));
    parallel::gather(predictions.nrows(), 256, watch, |rows| {
        let limit = |row: usize, sign: f64| {
            let shifts: Vec<f64> = predictions.row(row).iter().map(|value| sign * value).collect();
            sign * select(&shifts, &scores, rank)
        };
        Ok(rows.map(|row| (limit(row, -1.0), limit(row, 1.0))).collect())
    })
}

/// The `rank`-th largest of `shifts[k] + lists[k][i]`, where each list falls.
fn select(shifts: &[f64], lists: &[Vec<f64>], mut rank: usize) -> f64 {
    let mut lists: Vec<&[f64]> = lists.iter().map(Vec::as_slice).collect();
    loop {
        // The list that is highest this far in has that many entries at or before the answer.
        let stride = (rank / lists.len()).max(1);
        let heads = lists.iter().enumerate().filter(|list| !list.1.is_empty()).map(|(k, list)| {
            let taken = stride.min(list.len());
            let sum = shifts[k] + list[taken - 1];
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
        let sums = lists.iter().zip(&shifts).flat_map(|(list, s)| list.iter().map(move |v| s + v));
        let mut all: Vec<f64> = sums.collect();
        all.sort_by(|a, b| b.total_cmp(a));
        for (place, expected) in all.into_iter().enumerate() {
            assert_eq!(select(&shifts, &lists, place + 1), expected);
        }
    }
}
