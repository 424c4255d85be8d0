//! The fitted function in the user's units.

use faer::MatRef;

use crate::convex::planes::Planes;
use crate::numeric::points::Points;
use crate::numeric::vector::{add_scaled, dot};
use crate::runtime::parallel;
use crate::{Result, Watch};

/// The soft maximum of some planes plus `‖root · (x − centre)‖² / 2`, or if they are concave, their
/// soft minimum less that.
#[derive(Debug, Clone)]
pub struct Surface {
    /// The planes, with the curvature and the centre.
    pub planes: Planes,
    /// `τ`, in the response's units. At 0 the maximum is the plain one.
    pub softness: f64,
    /// The rows of the quadratic's root.
    pub root: Points,
}

impl Surface {
    /// The value at each row of `x`, followed by the gradient if that is wanted.
    pub fn evaluate(&self, x: MatRef<f64>, with_gradient: bool, watch: &Watch) -> Result<Points> {
        let Planes { curvature, centre, heights, slopes } = &self.planes;
        let (sign, width) = (curvature.sign(), 1 + usize::from(with_gradient) * centre.len());
        let jets = parallel::gather(x.nrows(), 2048, watch, |rows| {
            watch.report(rows.start as f64 / x.nrows() as f64);
            let mut jets = vec![0.0; rows.len() * width];
            let (mut offset, mut shares) = (centre.clone(), heights.clone());
            for (i, jet) in rows.zip(jets.chunks_mut(width)) {
                offset.iter_mut().enumerate().for_each(|(j, entry)| *entry = x[(i, j)] - centre[j]);
                for (k, share) in shares.iter_mut().enumerate() {
                    *share = sign * (heights[k] + dot(slopes.at(k), &offset));
                }
                let top = shares.iter().copied().fold(f64::NEG_INFINITY, f64::max);
                for share in &mut shares {
                    *share =
                        if *share == top { 1.0 } else { ((*share - top) / self.softness).exp() };
                }
                let total: f64 = shares.iter().sum();
                jet[0] = sign * (top + self.softness * total.ln());
                if with_gradient {
                    for (k, share) in shares.iter().enumerate() {
                        add_scaled(&mut jet[1..], share / total, slopes.at(k));
                    }
                }
                for row in (0..self.root.count()).map(|r| self.root.at(r)) {
                    let turned = dot(row, &offset);
                    jet[0] += sign * turned * turned / 2.0;
                    add_scaled(&mut jet[1..], sign * turned, row);
                }
            }
            Ok(jets)
        })?;
        Ok(Points::from_flat(x.nrows(), width, jets))
    }
}
