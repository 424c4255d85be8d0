//! Operations on plain slices, for vectors too short or too scattered to repay a faer call.

use pulp::as_arrays;

/// Runs `kernel` compiled for the widest vector instructions of this processor.
/// Mark the closure, and all it calls, `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<T>(kernel: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(kernel)
}

/// As `vectorised`, with a copy of `kernel` for each of the usual dimensions, in which the loops over
/// coordinates unroll. For that, cut each slice to the `dim` that the kernel is given.
#[inline(always)]
pub fn unrolled<T>(dim: usize, kernel: impl FnOnce(usize) -> T) -> T {
    vectorised(
        #[inline(always)]
        || match dim {
            2 => kernel(2),
            3 => kernel(3),
            4 => kernel(4),
            _ => kernel(dim),
        },
    )
}

/// Keeps separate partial sums, so that the compiler may vectorise the loop.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let ((a_fours, a_rest), (b_fours, b_rest)) =
        (as_arrays::<4, _>(&a[..length]), as_arrays::<4, _>(&b[..length]));
    let mut sums = [0.0; 4];
    for (a, b) in a_fours.iter().zip(b_fours) {
        for lane in 0..4 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let total = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    a_rest.iter().zip(b_rest).fold(total, |sum, (a, b)| sum + a * b)
}

/// As `dot`, with enough partial sums to hide the latency of addition on long vectors.
#[inline(always)]
pub fn long_dot(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let ((a_runs, a_rest), (b_runs, b_rest)) =
        (as_arrays::<16, _>(&a[..length]), as_arrays::<16, _>(&b[..length]));
    if a_runs.is_empty() {
        return dot(a_rest, b_rest);
    }
    let mut sums = [0.0; 16];
    for (a, b) in a_runs.iter().zip(b_runs) {
        for lane in 0..16 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    dot(&sums, &[1.0; 16]) + dot(a_rest, b_rest)
}

/// `target += factor * source`
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[impl Copy + Into<f64>]) {
    for (target, &source) in target.iter_mut().zip(source) {
        *target += factor * source.into();
    }
}

#[inline(always)]
pub fn scale(values: &mut [f64], factor: f64) {
    for value in values {
        *value *= factor;
    }
}

#[inline(always)]
pub fn norm(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}

#[inline(always)]
pub fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

pub fn largest_magnitude(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| largest.max(value.abs()))
}

/// The root mean square, without overflow or underflow in the squares.
pub fn root_mean_square(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let (largest, count) =
        values.clone().fold((0.0_f64, 0.0), |(most, count), v| (most.max(v.abs()), count + 1.0));
    if largest == 0.0 {
        return 0.0;
    }
    largest * (values.map(|value| (value / largest).powi(2)).sum::<f64>() / count).sqrt()
}

/// The mean, taken about the first value: exact for equal values, and blind to a large offset.
pub fn mean(mut values: impl Iterator<Item = f64>) -> f64 {
    let first = values.next().unwrap_or(0.0);
    let (sum, count) = values.fold((0.0, 1.0), |(sum, count), v| (sum + (v - first), count + 1.0));
    first + sum / count
}

/// The mean, and a positive scale for the deviations from it.
pub fn centre_and_spread(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    let centre = mean(values.clone());
    (centre, positive_or_one(root_mean_square(values.map(|value| value - centre))))
}

/// `value` if it is positive, and otherwise 1: a scale that is safe to divide by.
pub fn positive_or_one(value: f64) -> f64 {
    if value > 0.0 { value } else { 1.0 }
}

/// Factors a small symmetric matrix as `L L'`, with row `i` of `L` at `i * size`.
/// Fails if a pivot is not above `floor` times its diagonal entry.
#[inline(always)]
pub fn cholesky(matrix: &mut [f64], size: usize, floor: f64) -> bool {
    for i in 0..size {
        for j in 0..=i {
            let entry = matrix[i * size + j];
            let rest = entry - dot(&matrix[i * size..][..j], &matrix[j * size..][..j]);
            matrix[i * size + j] = if j < i {
                rest / matrix[j * size + j]
            } else if rest > floor * entry {
                rest.sqrt()
            } else {
                return false;
            };
        }
    }
    true
}

/// Solves `L x = b` in place, with `L` laid out as `cholesky` leaves it.
#[inline(always)]
pub fn solve_lower(lower: &[f64], b: &mut [f64]) {
    let size = b.len();
    for i in 0..size {
        b[i] = (b[i] - dot(&lower[i * size..][..i], &b[..i])) / lower[i * size + i];
    }
}

/// Solves `L' x = b` in place.
#[inline(always)]
pub fn solve_lower_transposed(lower: &[f64], b: &mut [f64]) {
    let size = b.len();
    for i in (0..size).rev() {
        let value = b[i] / lower[i * size + i];
        b[i] = value;
        add_scaled(&mut b[..i], -value, &lower[i * size..][..i]);
    }
}

/// Solves `L L' x = b` in place.
pub fn solve_cholesky(lower: &[f64], b: &mut [f64]) {
    solve_lower(lower, b);
    solve_lower_transposed(lower, b);
}

/// A plane rotation.
#[derive(Debug, Clone, Copy)]
pub struct Rotation {
    cosine: f64,
    sine: f64,
}

impl Rotation {
    /// The rotation that turns `(a, b)` into `(length, 0)`.
    pub fn clearing(a: f64, b: f64) -> Self {
        match a.hypot(b) {
            0.0 => Self { cosine: 1.0, sine: 0.0 },
            length => Self { cosine: a / length, sine: b / length },
        }
    }

    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> (f64, f64) {
        (self.cosine * a + self.sine * b, self.cosine * b - self.sine * a)
    }

    #[inline(always)]
    pub fn apply_to_all(self, first: &mut [f64], second: &mut [f64]) {
        for (a, b) in first.iter_mut().zip(second) {
            (*a, *b) = self.apply(*a, *b);
        }
    }
}
