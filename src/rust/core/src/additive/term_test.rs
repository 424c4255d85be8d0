//! The test that a curve is zero, against its shape.
//!
//! The statistic is the squared length of the term's fit on its cone. Its smoothing is fixed
//! beforehand, so the null distribution can be drawn from small matrices, with no refit.

use faer::Side;

use super::arrow::{Arrow, Factor, balanced};
use crate::inference::normals;
use crate::numeric::matrix::times;
use crate::numeric::vector::dot;
use crate::qp::Cone;
use crate::runtime::parallel;
use crate::{Error, Mat, Result, Watch};

/// The degrees of freedom of the tested fit: its line, and two more.
const EDF: f64 = 3.0;
/// So smooth a fit has no use for more coordinates than this, nor for twice as many constraints.
const MOST_COORDINATES: usize = 20;

/// A curve's part of the undersmoothed fit, with all other terms swept out.
#[derive(Debug, Clone)]
pub struct TermTest {
    /// The Gram matrix of its coordinates.
    pub information: Mat<f64>,
    /// Their products with the response, over the root of the dispersion.
    pub score: Vec<f64>,
    /// The covariance of the score if the curve is zero.
    pub spread: Mat<f64>,
    /// The diagonal of the curve's penalty.
    pub penalty: Vec<f64>,
    /// The rows of its constraints.
    pub cone: Mat<f64>,
}

impl TermTest {
    /// The test on the smoothest coordinates, and evenly chosen constraints. It keeps its level, since
    /// the draws go through the same steps as the data.
    pub(super) fn coarsened(self) -> Self {
        let (size, count) = (self.score.len().min(MOST_COORDINATES), self.cone.nrows());
        let kept = count.min(2 * MOST_COORDINATES);
        let corner = |of: &Mat<f64>| of.get(..size, ..size).to_owned();
        Self {
            information: corner(&self.information),
            score: self.score[..size].to_vec(),
            spread: corner(&self.spread),
            penalty: self.penalty[..size].to_vec(),
            cone: Mat::from_fn(kept, size, |i, j| {
                self.cone[(i * (count - 1) / (kept - 1).max(1), j)]
            }),
        }
    }

    /// The factor at the smoothing parameter that leaves `EDF`, or nearly all that there is.
    fn factor(&self, watch: &Watch) -> Result<Factor> {
        let gram = Arrow::without_levels(self.information.clone());
        let middle = balanced(&gram.whole_diagonal(), &self.penalty);
        let at = |exponent: f64| {
            let prior: Vec<f64> =
                self.penalty.iter().map(|p| p * middle * exponent.exp()).collect();
            let factor = Factor::new(&gram, &prior, watch)?;
            let edf = factor.edf(&factor.inverse_diagonal(&factor.whitener(watch)?, watch)?);
            Result::Ok((factor, edf))
        };
        let (mut low, mut high) = (-8.0, 56.0);
        let wanted = EDF.min(0.9 * at(low)?.1);
        for _ in 0..16 {
            let half = 0.5 * (low + high);
            *(if at(half)?.1 > wanted { &mut low } else { &mut high }) = half;
        }
        Ok(at(high)?.0)
    }

    /// The statistic, and then `draws` of it from the null distribution at a known dispersion. They
    /// are the same draws every time.
    pub fn statistics(&self, draws: usize, watch: &Watch) -> Result<Vec<f64>> {
        let whitener = self.factor(watch)?.whitener(watch)?;
        let cone = Cone::new(&whitener, &[(0, self.cone.as_ref())], watch)?;
        let spread = (&whitener * &self.spread * whitener.transpose())
            .self_adjoint_eigen(Side::Lower)
            .map_err(|_| Error::Numerical("a term's covariance is not finite"))?;
        let slack = vec![0.0; self.cone.nrows()];
        let statistic = |draw: usize| {
            let mut point = if draw == 0 {
                times(whitener.as_ref(), &self.score)
            } else {
                let sizes = spread.S().column_vector().iter().map(|own| own.max(0.0).sqrt());
                let noise: Vec<f64> = sizes.zip(normals(draw as u64)).map(|(s, z)| s * z).collect();
                times(spread.U(), &noise)
            };
            let before = dot(&point, &point);
            cone.project(&mut point, &slack, 0.0, watch)?;
            // At the cone's apex only rounding is left.
            Ok(Some(dot(&point, &point)).filter(|&after| after > 1e-12 * before).unwrap_or(0.0))
        };
        parallel::gather(draws + 1, 16, watch, |draws| draws.map(statistic).collect())
    }
}
