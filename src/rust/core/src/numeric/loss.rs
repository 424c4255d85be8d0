//! The losses that convex and monotone fits minimise.

/// What a residual `r` costs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Loss {
    /// `r²`
    Squared,
    /// `τ r` above the fit and `(1 − τ) |r|` below it.
    Quantile(f64),
    /// `τ r²` above the fit and `(1 − τ) r²` below it.
    Expectile(f64),
}
