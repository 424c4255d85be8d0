//! The face of the cone that a convex fit lies on: the changes to its values that keep each flat
//! piece flat. Its dimension is the fit's degrees of freedom (Meyer and Woodroofe 2000).

use faer::MatRef;

use super::subspace::{Subspace, Tie};
use crate::convex::Planes;
use crate::numeric::points::Points;
use crate::numeric::vector::{
    add_scaled, centre_and_spread, dot, largest_magnitude, mean, norm, positive_or_one,
    root_mean_square, scale, squared_distance, vectorised,
};
use crate::{Direction, Result, Watch};

/// Points this near a piece's span, as a share of its extent, lie in it.
const IN_SPAN: f64 = 1e-7;
/// Planes whose slopes differ by less than this share belong to one piece.
const SAME_SLOPE: f64 = 1e-5;

/// Where a fit is flat.
pub enum Pieces<'a> {
    /// Between these values of its one predictor, in order.
    Between(&'a [f64]),
    /// Where each of these planes touches it. Each observation's own plane is given too.
    Touching(&'a Planes, &'a [usize]),
}

/// A convex or concave fit, at its rows of positive weight.
pub struct Face<'a> {
    /// The predictors.
    pub x: MatRef<'a, f64>,
    /// The fitted function there.
    pub values: &'a [f64],
    /// Its flat pieces.
    pub pieces: Pieces<'a>,
    /// One for each predictor. A slope on its sign bound stays there.
    pub directions: &'a [Direction],
    /// Every plane passes through the origin.
    pub through_origin: bool,
    /// Values that differ by less than this are equal.
    pub tolerance: f64,
}

impl Face<'_> {
    /// The changes that stay on the face.
    pub fn subspace(&self, watch: &Watch) -> Result<Subspace> {
        watch.reserve(100.0 * (self.x.nrows() * (1 + self.x.ncols())) as f64)?;
        let column = |k: usize| (0..self.x.nrows()).map(move |i| self.x[(i, k)]);
        let spreads: Vec<f64> = (0..self.x.ncols())
            .map(|k| match self.through_origin {
                true => positive_or_one(root_mean_square(column(k))),
                false => centre_and_spread(column(k)).1,
            })
            .collect();
        let ties = match self.pieces {
            Pieces::Between(knots) => self.segments(knots, &spreads),
            Pieces::Touching(planes, own) => self.facets(planes, own, &spreads, watch)?,
        };
        Ok(Subspace { size: self.values.len(), ties })
    }

    fn segments(&self, knots: &[f64], spreads: &[f64]) -> Vec<Tie> {
        let mut members = vec![Vec::new(); knots.len() + 1];
        for (i, &x) in self.x.col(0).iter().enumerate() {
            let segment = knots.partition_point(|&knot| knot < x);
            members[segment].push(i);
            if knots.get(segment) == Some(&x) {
                members[segment + 1].push(i);
            }
        }
        let tie = |members: Vec<usize>| {
            let changes = members.iter().map(|&i| (self.values[i] - self.values[members[0]]).abs());
            let rise = changes.fold(0.0, f64::max);
            self.tie(members, &[rise], spreads)
        };
        members.into_iter().map(tie).collect()
    }

    fn facets(
        &self,
        planes: &Planes,
        own: &[usize],
        spreads: &[f64],
        watch: &Watch,
    ) -> Result<Vec<Tie>> {
        let (count, dim) = self.x.shape();
        let centred: Vec<Vec<f64>> = (0..dim)
            .map(|k| self.x.col(k).iter().map(|value| value - planes.centre[k]).collect())
            .collect();
        let rises =
            Points::from_fn(planes.heights.len(), dim, |j, k| planes.slopes.at(j)[k] * spreads[k]);
        let (mut ties, mut is_done) = (Vec::new(), vec![false; rises.count()]);
        let mut gaps = vec![0.0; count];
        for (point, &plane) in own.iter().enumerate() {
            if std::mem::replace(&mut is_done[plane], true) {
                continue;
            }
            watch.check()?;
            watch.report(point as f64 / count as f64);
            vectorised(
                #[inline(always)]
                || {
                    gaps.copy_from_slice(self.values);
                    for (column, slope) in centred.iter().zip(planes.slopes.at(plane)) {
                        add_scaled(&mut gaps, -slope, column);
                    }
                },
            );
            let touches = |&i: &usize| (gaps[i] - planes.heights[plane]).abs() <= self.tolerance;
            let members: Vec<usize> = (0..count).filter(touches).collect();
            // A large piece can come as many planes that differ only by the solver's error.
            let radius = SAME_SLOPE * largest_magnitude(rises.at(plane));
            for &i in &members {
                is_done[own[i]] |=
                    squared_distance(rises.at(own[i]), rises.at(plane)) <= radius * radius;
            }
            ties.push(self.tie(members, rises.at(plane), spreads));
        }
        ties.retain(|tie| !tie.followers.is_empty());
        Ok(ties)
    }

    /// Expresses a piece's points by those that span it best. `rises` says how far the piece climbs
    /// along each predictor.
    fn tie(&self, members: Vec<usize>, rises: &[f64], spreads: &[f64]) -> Tie {
        let is_free =
            |&k: &usize| self.directions[k] == Direction::Free || rises[k].abs() > self.tolerance;
        let axes: Vec<usize> = (0..self.x.ncols()).filter(is_free).collect();
        let centre = |&k: &usize| match self.through_origin {
            true => 0.0,
            false => mean(members.iter().map(|&i| self.x[(i, k)])),
        };
        let centres: Vec<f64> = axes.iter().map(centre).collect();
        let mut rest = Points::from_fn(members.len(), axes.len() + 1, |m, a| {
            axes.get(a).map_or(0.0, |&k| (self.x[(members[m], k)] - centres[a]) / spreads[k])
        });
        let extent = (0..members.len()).map(|m| norm(rest.at(m))).fold(0.0, f64::max);
        let extent = extent.max(IN_SPAN);
        if !self.through_origin {
            (0..members.len()).for_each(|m| rest.at_mut(m)[axes.len()] = extent);
        }

        // Gram-Schmidt, taking the farthest point each time.
        let (mut chosen, mut coordinates) = (Vec::new(), Vec::<Vec<f64>>::new());
        while chosen.len() < rest.dim() {
            let lengths = (0..members.len()).map(|m| (norm(rest.at(m)), m));
            let farthest = lengths.max_by(|a, b| a.0.total_cmp(&b.0));
            let Some((length, pivot)) = farthest.filter(|best| best.0 > IN_SPAN * extent) else {
                break;
            };
            let mut axis = rest.at(pivot).to_vec();
            scale(&mut axis, 1.0 / length);
            let along: Vec<f64> = (0..members.len()).map(|m| dot(rest.at(m), &axis)).collect();
            (0..members.len()).for_each(|m| add_scaled(rest.at_mut(m), -along[m], &axis));
            chosen.push(pivot);
            coordinates.push(along);
        }

        let (mut followers, mut shares) = (Vec::new(), Vec::new());
        let mut own = vec![0.0; chosen.len()];
        for m in (0..members.len()).filter(|m| !chosen.contains(m)) {
            for (a, along) in coordinates.iter().enumerate().rev() {
                let later: f64 = (a + 1..chosen.len()).map(|b| own[b] * along[chosen[b]]).sum();
                own[a] = (along[m] - later) / along[chosen[a]];
            }
            followers.push(members[m]);
            shares.extend(&own);
        }
        Tie { anchors: chosen.iter().map(|&m| members[m]).collect(), followers, shares }
    }
}
