//! Householder QR with column and row interchanges (Powell and Reid), cut off at the numerical rank.
//!
//! With both interchanges, each row's rounding is in proportion to that row's own size. A light row
//! therefore still counts beside one that is heavier by more than the precision. faer's pivoted QR
//! exchanges only columns, and cannot be interrupted.

use faer::{ColRef, Mat, MatRef};

use super::rank::LEAST_COLUMN_DISTANCE;
use super::vector::{add_scaled, long_dot, norm, positive_or_one, scale, vectorised};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// The entries that make one parallel job.
const JOB: usize = 1 << 17;

/// The magnitudes of the numbers that a matrix was computed from, which set its rounding.
#[derive(Clone)]
pub struct Magnitudes {
    /// The length of each column, or 1 if it is zero.
    pub units: Vec<f64>,
    /// The largest entry of each row, in those units.
    pub rows: Vec<f64>,
}

/// Swaps the leading entry with the one at `swap`, and then reflects: `I − weight · mirror mirror'`.
struct Reflection {
    swap: usize,
    weight: f64,
    mirror: Vec<f64>,
}

pub struct PivotedQr {
    reflections: Vec<Reflection>,
    /// The columns in the order of their pivots. The dependent ones come last.
    order: Vec<usize>,
    /// `R`, with a row for each pivot, and the columns in their given order and units.
    pub root: Mat<f64>,
    /// The magnitudes behind `root`.
    pub magnitudes: Magnitudes,
    /// For columns of unit length, or 1 if there is none.
    pub least_pivot: f64,
}

impl Magnitudes {
    pub fn of(matrix: MatRef<f64>) -> Self {
        let units: Vec<f64> =
            matrix.col_iter().map(|column| positive_or_one(column_length(column))).collect();
        let mut rows = vec![0.0_f64; matrix.nrows()];
        for (column, unit) in matrix.col_iter().zip(&units) {
            rows.iter_mut().zip(column.iter()).for_each(|(row, x)| *row = row.max(x.abs() / unit));
        }
        Self { units, rows }
    }
}

/// The length of a vector whose squares may overflow or underflow. faer's is slow on short ones.
#[inline(always)]
pub fn length(values: &[f64]) -> f64 {
    match norm(values) {
        length @ 1e-140..1e140 => length,
        _ => ColRef::from_slice(values).norm_l2(),
    }
}

pub fn column_length(column: ColRef<f64>) -> f64 {
    column.try_as_col_major().map_or_else(|| column.norm_l2(), |column| length(column.as_slice()))
}

/// A power of two near `value`, by which division is exact.
pub fn binary_unit(value: f64) -> f64 {
    f64::from_bits(positive_or_one(value).max(f64::MIN_POSITIVE).to_bits() & (0x7FF << 52))
}

/// Sums by halves, so that rounding does not grow with the length and pass for rank.
#[inline(always)]
fn pairwise_dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() <= 512 { long_dot(a, b) } else { dot_of_halves(a, b) }
}

fn dot_of_halves(a: &[f64], b: &[f64]) -> f64 {
    let half = a.len() / 2;
    pairwise_dot(&a[..half], &b[..half]) + pairwise_dot(&a[half..], &b[half..])
}

impl Reflection {
    /// The reflection that takes `tail` to a multiple of the first axis, and that multiple.
    fn clearing(mut tail: Vec<f64>) -> (Self, f64) {
        let larger =
            |best: usize, i: usize| if tail[i].abs() > tail[best].abs() { i } else { best };
        let swap = (0..tail.len()).fold(0, larger);
        tail.swap(0, swap);
        let lead = tail[0];
        if tail[1..].iter().all(|&entry| entry == 0.0) {
            return (Self { swap, weight: 0.0, mirror: Vec::new() }, lead);
        }
        let length = pairwise_dot(&tail, &tail).sqrt().copysign(lead);
        scale(&mut tail, 1.0 / (lead + length));
        tail[0] = 1.0;
        (Self { swap, weight: 1.0 + lead / length, mirror: tail }, -length)
    }

    #[inline(always)]
    fn apply(&self, tail: &mut [f64]) {
        tail.swap(0, self.swap);
        add_scaled(tail, -self.weight * pairwise_dot(&self.mirror, tail), &self.mirror);
    }
}

impl PivotedQr {
    pub fn of(matrix: MatRef<f64>, watch: &Watch) -> Result<Self> {
        watch.reserve(16.0 * matrix.nrows() as f64 * matrix.ncols() as f64)?;
        let columns = matrix.col_iter().map(|column| column.iter().copied().collect()).collect();
        Self::new(columns, Magnitudes::of(matrix), watch)
    }

    pub fn new(columns: Vec<Vec<f64>>, magnitudes: Magnitudes, watch: &Watch) -> Result<Self> {
        let Magnitudes { units, rows: mut sizes } = magnitudes;
        let (height, count) = (sizes.len(), columns.len());
        // Each column's index, its entries, and the squared length of those not yet in `R`.
        let scaled = |(j, mut column): (usize, Vec<f64>)| {
            scale(&mut column, 1.0 / binary_unit(units[j]));
            let rest = long_dot(&column, &column);
            (j, column, rest)
        };
        let mut columns: Vec<_> = columns.into_iter().enumerate().map(scaled).collect();
        let (mut reflections, mut rows, mut least_pivot) = (Vec::new(), Vec::new(), 1.0_f64);
        for k in 0..height.min(count) {
            if (height - k) * (count - k) > 1000 {
                watch.check()?;
            }
            let longer =
                |best: usize, j: usize| if columns[j].2 > columns[best].2 { j } else { best };
            let pivot = (k..count).fold(k, longer);
            let size = norm(&sizes[k..]).min(1.0);
            if columns[pivot].2.sqrt() <= LEAST_COLUMN_DISTANCE * size {
                break;
            }
            columns.swap(k, pivot);
            let (reflection, lead) = Reflection::clearing(columns[k].1.split_off(k));
            columns[k].1.push(lead);
            columns[k].1.shrink_to_fit();
            sizes.swap(k, k + reflection.swap);
            parallel::map(columns[k + 1..].chunks_mut(JOB.div_ceil(height - k)), |chunk| {
                vectorised(
                    #[inline(always)]
                    || {
                        for (_, column, rest) in chunk {
                            reflection.apply(&mut column[k..]);
                            *rest = long_dot(&column[k + 1..], &column[k + 1..]);
                        }
                    },
                )
            });
            reflections.push(reflection);
            rows.push(size);
            least_pivot = least_pivot.min(lead.abs());
        }
        let mut root = Mat::zeros(rows.len(), count);
        for (j, column, _) in &columns {
            add_scaled(root.col_as_slice_mut(*j), binary_unit(units[*j]), column);
        }
        let order = columns.iter().map(|column| column.0).collect();
        Ok(Self { reflections, order, root, magnitudes: Magnitudes { units, rows }, least_pivot })
    }

    pub fn rank(&self) -> usize {
        self.reflections.len()
    }

    pub fn has_full_rank(&self) -> bool {
        self.rank() == self.order.len()
    }

    /// Multiplies by `Q'`. The first `rank` entries are then the response that goes with `root`.
    #[inline(always)]
    pub fn reduce(&self, response: &mut [f64]) {
        for (k, reflection) in self.reflections.iter().enumerate() {
            reflection.apply(&mut response[k..]);
        }
    }

    /// Solves `root · x = side`, with zeros for the dependent columns. A short side ends in zeros.
    pub fn solve(&self, side: &[f64]) -> Vec<f64> {
        let (mut rest, mut solution) = (side.to_vec(), vec![0.0; self.order.len()]);
        for (k, &j) in self.order[..side.len()].iter().enumerate().rev() {
            solution[j] = rest[k] / self.root[(k, j)];
            if solution[j] != 0.0 {
                add_scaled(&mut rest[..k], -solution[j], self.root.col_as_slice(j));
            }
        }
        solution
    }

    /// The columns of `W`, for which the matrix times `W` is an orthonormal basis of its span.
    pub fn inverse_root(&self, watch: &Watch) -> Result<Mat<f64>> {
        let (mut inverse, mut axis) = (Mat::zeros(self.order.len(), self.rank()), vec![1.0]);
        for k in 0..self.rank() {
            if k >= 32 {
                watch.check()?;
            }
            inverse.col_as_slice_mut(k).copy_from_slice(&self.solve(&axis));
            axis.insert(k, 0.0);
        }
        Ok(inverse)
    }

    /// A basis of the null space, with a vector for each dependent column.
    pub fn null_space(&self) -> impl Iterator<Item = Vec<f64>> + '_ {
        let units = &self.magnitudes.units;
        self.order[self.rank()..].iter().map(move |&j| {
            let mut null = self.solve(self.root.col_as_slice(j));
            // An entry at the level of rounding would be magnified by a small unit.
            for (entry, unit) in null.iter_mut().zip(units) {
                if entry.abs() * unit <= LEAST_COLUMN_DISTANCE * units[j] {
                    *entry = 0.0;
                }
            }
            null[j] = -1.0;
            null
        })
    }
}
