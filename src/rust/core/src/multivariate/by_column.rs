//! Signs, zeros and periodicity, under which each column of `B` is a small problem of its own.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use faer::Mat;

use super::ordered_row::OrderedRow;
use super::whitening::Whitening;
use super::{Normal, Solution};
use crate::qp::{Nonnegative, Sign};
use crate::{Result, Status, Watch};

/// All rows must agree on `nonnegative` and `periodic`.
pub fn solve(normal: &Normal, rows: &[OrderedRow], watch: &Watch) -> Result<Solution> {
    let (count, width, code) = (rows.len(), normal.width(), rows[0].0);
    let gram: Vec<f64> = (0..count).flat_map(|j| normal.gram.col_as_slice(j)).copied().collect();
    let (mut values, mut status) = (normal.zeros(), Status::Optimal);
    let (mut side, mut signs, mut solution) =
        (vec![0.0; count], vec![Sign::Free; count], vec![0.0; count]);
    let (mut nonnegative, mut inverses) = (Nonnegative::default(), HashMap::new());
    for column in 0..width {
        if column % 64 == 63 {
            watch.check()?;
        }
        // Two tied columns are one problem, with the mean of their sides.
        let is_end = column == 0 || column + 1 == width;
        let twin = if code.periodic && is_end { width - 1 - column } else { column };
        for (j, row) in rows.iter().enumerate() {
            let is_pinned = row.is_pinned(column) || row.is_pinned(twin);
            side[j] = if is_pinned {
                0.0
            } else {
                0.5 * (normal.cross.at(j)[column] + normal.cross.at(j)[twin])
            };
            signs[j] = if is_pinned { Sign::Pinned } else { Sign::Nonnegative };
        }
        if !code.nonnegative {
            let free: Vec<usize> = (0..count).filter(|&j| signs[j] != Sign::Pinned).collect();
            let inverse = match inverses.entry(free.clone()) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(place) => place.insert(Whitening::of_gram(
                    Mat::from_fn(free.len(), free.len(), |a, b| normal.gram[(free[a], free[b])])
                        .as_ref(),
                )?),
            };
            solution.fill(0.0);
            let shortest =
                inverse.shortest_solution(&free.iter().map(|&j| side[j]).collect::<Vec<_>>());
            free.into_iter().zip(shortest).for_each(|(j, value)| solution[j] = value);
        } else if !nonnegative.solve(&gram, &side, &signs, &mut solution) {
            status = Status::Stalled;
        }
        (0..count).for_each(|j| values.at_mut(j)[column] = solution[j]);
    }
    let freedom = rows.iter().enumerate().map(|(j, row)| row.freedom(values.at(j))).collect();
    Ok(Solution::plain(values, freedom, 1, status))
}
