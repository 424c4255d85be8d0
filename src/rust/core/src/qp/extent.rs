//! The least and the greatest value of linear functions on a polyhedron, by the simplex method.

use faer::MatRef;

use super::polyhedron::Polyhedron;
use super::tableau::{Blocker, Tableau, remainder};
use crate::runtime::parallel;
use crate::{Error, Result, Watch};

/// A move this long that meets no limit never will.
const ENDLESS: f64 = 1e150;
/// The functions that make one job.
const JOB: usize = 64;

/// The range of `row · x` on the polyhedron, for each row of `functions`. An open end is infinite.
pub fn extents(
    polyhedron: &Polyhedron,
    functions: MatRef<f64>,
    watch: &Watch,
) -> Result<Vec<[f64; 2]>> {
    let mut start = Tableau::new(polyhedron, &vec![1.0; polyhedron.dim()], watch)?;
    start.make_feasible(watch)?;
    let extent = |row: usize| {
        let greatest = |sign: f64| {
            let gains: Vec<f64> = functions.row(row).iter().map(|entry| sign * entry).collect();
            maximise(start.clone(), &gains, watch)
        };
        // Subtracting from zero turns −0 into 0.
        Ok([0.0 - greatest(-1.0)?, greatest(1.0)?])
    };
    parallel::gather(functions.nrows(), JOB, watch, |rows| rows.map(extent).collect())
}

fn maximise(mut tableau: Tableau, gains: &[f64], watch: &Watch) -> Result<f64> {
    for _ in 0..tableau.most_steps() {
        let slope = |column: usize| {
            tableau.edge(column).fold(0.0, |sum, (i, rate)| remainder(sum, rate * gains[i]))
        };
        let steepest = (0..gains.len())
            .map(|column| (column, slope(column)))
            .filter(|&(column, slope)| tableau.can_move(column, slope))
            .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        let Some((column, slope)) = steepest else {
            return Ok(tableau
                .point()
                .iter()
                .zip(gains)
                .fold(0.0, |sum, (x, gain)| sum + x * gain));
        };
        match tableau.advance(&[(column, ENDLESS.copysign(slope))]).1 {
            None => return Ok(f64::INFINITY),
            Some(Blocker::Row(row)) => tableau.exchange(row, column, watch)?,
            Some(Blocker::Column(_)) => {}
        }
        tableau.evaluate();
    }
    Err(Error::Numerical("the search for what the constraints allow went round in a circle"))
}
