//! The iteration log, which reads the same for every exact solver.

use std::fmt;

/// One iteration. The objective is that of the standardised data, and the measures are those of
/// the certificate.
pub struct Line {
    pub iteration: usize,
    pub objective: f64,
    pub gap: f64,
    pub violation: f64,
    pub dual_residual: f64,
    /// How many pairs or knots are in use.
    pub size: usize,
}

/// `size` names what the last column counts.
pub fn heading(size: &str) -> String {
    format!("iter       objective       gap  violation  dual res. {size:>9}")
}

impl fmt::Display for Line {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { iteration, objective, gap, violation, dual_residual, size } = self;
        write!(
            out,
            "{iteration:>4} {objective:>15.8e} {gap:>9.1e} {violation:>10.1e} {dual_residual:>10.1e} {size:>9}"
        )
    }
}
