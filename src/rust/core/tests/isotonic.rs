//! The exact monotone fit against Clarabel, by each of its paths, for each loss, and with bounds.

mod common;

use std::collections::BTreeSet;

use clarabel::solver::SupportedConeT::NonnegativeConeT;
use common::{Oracle, Random, seeded};
use proptest::prelude::*;
use shapefit_core::isotonic::{self, Graph, Order, Outline, Predictors, Problem, Sort};
use shapefit_core::{Direction, Error, Loss, Mat, Watch};

type Edges = [(u32, u32)];

/// A problem that owns its data.
#[derive(Clone)]
struct Case {
    y: Vec<f64>,
    weights: Vec<f64>,
    losses: Vec<Loss>,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl Case {
    /// `feasible` keeps the order, and any bounds that vary lie around it.
    fn new(random: &mut Random, feasible: &[f64]) -> Self {
        let (count, tied) = (feasible.len(), random.next() < 0.5);
        let y = (0..count).map(|_| random.predictor(tied)).collect();
        // Whole weights and round values of τ leave a quantile fit many optima.
        let round = |weight: f64| if tied { weight.ceil() } else { weight };
        let weights = random.weights(count).into_iter().map(round).collect();
        let taus = [0.1, 0.5, 0.5 + 0.49 * random.next()];
        let losses = match (3.0 * random.next()) as u8 {
            0 => vec![Loss::Squared],
            1 => taus.map(Loss::Quantile).to_vec(),
            _ => taus.map(Loss::Expectile).to_vec(),
        };
        let [lower, upper] = [-1.0, 1.0].map(|side: f64| match (3.0 * random.next()) as u8 {
            0 => vec![side * f64::INFINITY; count],
            1 => vec![2.5 + side; count],
            _ => {
                let gap = |share: f64| [0.0, share, share, f64::INFINITY][(4.0 * share) as usize];
                feasible.iter().map(|value| value + side * gap(random.next())).collect()
            }
        });
        Self { y, weights, losses, lower, upper }
    }

    fn problem(&self) -> Problem<'_> {
        let Self { y, weights, losses, lower, upper } = self;
        Problem { y, weights: Some(weights), losses, lower, upper }
    }

    fn cost(&self, loss: Loss, values: &[f64]) -> f64 {
        let of = |r: f64| match loss {
            Loss::Squared => r * r,
            Loss::Quantile(tau) => (tau * r).max((tau - 1.0) * r),
            Loss::Expectile(tau) => r * r * if r > 0.0 { tau } else { 1.0 - tau },
        };
        (0..values.len()).map(|i| self.weights[i] * of(self.y[i] - values[i])).sum()
    }

    /// The least of the loss plus `pull` times the sum of the values that have weight.
    fn optimum(&self, loss: Loss, edges: &Edges, pull: f64) -> f64 {
        // Tied rows share a variable, since Clarabel stalls on pairs of opposite inequalities.
        let mut first: Vec<usize> = (0..self.y.len()).collect();
        let listed: BTreeSet<_> = edges.iter().copied().collect();
        for &(a, b) in edges.iter().filter(|&&(a, b)| listed.contains(&(b, a))) {
            first[a as usize] = first[a as usize].min(b as usize);
        }
        let (mut oracle, mut variables) = (Oracle::default(), Vec::new());
        for i in 0..first.len() {
            let pulled = (0..first.len()).filter(|&j| first[j] == i && self.weights[j] > 0.0);
            variables.push(match first[i] == i {
                true => oracle.variable(0.0, pull * pulled.count() as f64),
                false => variables[first[i]],
            });
        }
        for (i, (&y, &weight)) in self.y.iter().zip(&self.weights).enumerate() {
            // Each side of the residual has a variable that bounds it.
            for (sign, bound) in [(1.0, self.lower[i]), (-1.0, self.upper[i])] {
                let tilt = |tau: f64| weight * if sign > 0.0 { tau } else { 1.0 - tau };
                let part = match loss {
                    Loss::Squared => oracle.variable(weight, 0.0),
                    Loss::Quantile(tau) => oracle.variable(0.0, tilt(tau)),
                    Loss::Expectile(tau) => oracle.variable(tilt(tau), 0.0),
                };
                let bound = (vec![(variables[i], sign)], (-sign * bound).min(10.0));
                let residual = (vec![(part, 1.0), (variables[i], sign)], -sign * y);
                oracle.require(NonnegativeConeT(2), vec![bound, residual]);
                if matches!(loss, Loss::Quantile(_)) {
                    oracle.nonnegative(vec![(part, 1.0)]);
                }
                if weight == 0.0 {
                    oracle.require(NonnegativeConeT(1), vec![(vec![(part, -1.0)], 20.0)]);
                }
            }
        }
        let ends =
            edges.iter().map(|&(from, to)| (variables[from as usize], variables[to as usize]));
        for (from, to) in ends.filter(|(from, to)| from != to).collect::<BTreeSet<_>>() {
            oracle.nonnegative(vec![(to, 1.0), (from, -1.0)]);
        }
        oracle.minimum()
    }

    fn allows(&self, edges: &Edges, values: &[f64]) -> bool {
        edges.iter().all(|&(from, to)| values[from as usize] <= values[to as usize])
            && values.iter().all(|value| value.is_finite())
            && (0..values.len()).all(|i| (self.lower[i]..=self.upper[i]).contains(&values[i]))
    }
}

fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-7 * (1.0 + expected), "{found} against {expected}");
}

fn assert_never_cross(fits: &[isotonic::Fit]) {
    for pair in fits.windows(2) {
        assert!(pair[0].values.iter().zip(&pair[1].values).all(|(low, high)| low <= high));
    }
}

fn check_exact(order: Order, edges: &Edges, case: &Case) -> Vec<isotonic::Fit> {
    let fits = isotonic::exact(order, &case.problem(), &Watch::default()).unwrap();
    assert_never_cross(&fits);
    for (&loss, fit) in case.losses.iter().zip(&fits) {
        let cost = case.cost(loss, &fit.values);
        assert!(case.allows(edges, &fit.values));
        assert_near(cost, case.optimum(loss, edges, 0.0));
        if loss == Loss::Quantile(0.5) && case.weights.iter().all(|weight| weight.fract() == 0.0) {
            // The loss changes at rates that are multiples of a half, so a weaker pull downward
            // only chooses among the optima.
            let weighted = fit.values.iter().zip(&case.weights).filter(|pair| *pair.1 > 0.0);
            let pull = 0.4 / case.y.len() as f64;
            let total = cost + pull * weighted.map(|pair| pair.0).sum::<f64>();
            assert_near(total, case.optimum(loss, edges, pull));
        }
    }
    fits
}

fn check_gpav(order: Order, edges: &Edges, case: &Case) {
    let (problem, watch) = (Problem::least_squares(&case.y, Some(&case.weights)), Watch::default());
    let exact = &isotonic::exact(order, &problem, &watch).unwrap()[0].values;
    for sort in [
        Sort::LeastValue,
        Sort::Predecessors,
        Sort::Successors,
        Sort::HasseFromBelow,
        Sort::HasseFromAbove,
    ] {
        let values =
            isotonic::gpav(order, problem.y, problem.weights, &sort, &watch).unwrap().values;
        assert!(edges.iter().all(|&(from, to)| values[from as usize] <= values[to as usize]));
        assert!(case.cost(Loss::Squared, &values) >= case.cost(Loss::Squared, exact) - 1e-10);
    }
}

/// Crosses the bounds along an edge. The error must name two rows that do contradict the order.
fn check_contradiction(order: Order, edges: &Edges, mut case: Case) {
    let Some(&(from, to)) = edges.get(edges.len() / 2) else { return };
    (case.lower[from as usize], case.upper[from as usize]) = (2.6, 9.0);
    (case.lower[to as usize], case.upper[to as usize]) = (0.0, 2.4);
    let result = isotonic::exact(order, &case.problem(), &Watch::default());
    let Err(Error::CrossedBounds { below, above }) = result else { panic!("no contradiction") };
    let mut reached = vec![false; case.y.len()];
    reached[below] = true;
    for _ in 0..case.y.len() {
        edges.iter().for_each(|&(from, to)| reached[to as usize] |= reached[from as usize]);
    }
    assert!(reached[above] && case.lower[below] > case.upper[above]);
}

fn pairs(count: usize) -> impl Iterator<Item = (u32, u32)> {
    (0..count as u32)
        .flat_map(move |a| (0..count as u32).map(move |b| (a, b)))
        .filter(|(a, b)| a != b)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn predictors(seed: u64, count in 1_usize..60, rising in prop::collection::vec(any::<bool>(), 1..5), tied: bool) {
        let mut random = Random(seed);
        let x = Mat::from_fn(count, rising.len(), |_, _| random.predictor(tied));
        let directions: Vec<_> = rising.iter().map(|&up| if up { Direction::Increasing } else { Direction::Decreasing }).collect();
        let height = |i: usize, k: usize| if rising[k] { x[(i, k)] } else { 5.0 - x[(i, k)] };
        let is_below = |a: usize, b: usize| (0..rising.len()).all(|k| height(a, k) <= height(b, k));
        let edges: Vec<_> = pairs(count).filter(|&(a, b)| is_below(a as usize, b as usize)).collect();
        let feasible: Vec<f64> = (0..count).map(|i| (height(i, 0) + height(i, rising.len() - 1)).clamp(3.0, 7.0) / 2.0).collect();
        let order = Order::Predictors(Predictors { x: x.as_ref(), directions: &directions });
        let case = Case::new(&mut random, &feasible);
        for fit in check_exact(order, &edges, &case) {
            let Outline::Surface { corners, .. } = fit.outline else { continue };
            let corners = corners.rows;
            for row in 0..count {
                // The nearest corner of a row's level is under it, and a corner has no other.
                let under = corners.iter().filter(|&&corner| is_below(corner, row) && fit.values[corner] == fit.values[row]).count();
                assert!(under == 1 || under > 1 && !corners.contains(&row));
            }
        }
        check_gpav(order, &edges, &case);
        check_contradiction(order, &edges, case);
    }

    #[test]
    fn graphs(seed: u64, count in 1_usize..60, density in 0.0..1.1_f64) {
        let mut random = Random(seed);
        let heights: Vec<f64> = (0..count).map(|_| 1.5 + 2.0 * random.next()).collect();
        let edges: Vec<_> = pairs(count).filter(|&(a, b)| heights[a as usize] < heights[b as usize] && random.next() < density.powi(3)).collect();
        let (graph, case) = (Graph::new(count, &edges), Case::new(&mut random, &heights));
        check_exact(Order::Edges(&graph), &edges, &case);
        check_gpav(Order::Edges(&graph), &edges, &case);
        check_contradiction(Order::Edges(&graph), &edges, case);
    }

    #[test]
    fn one_peak(seed: u64, count in 1_usize..14, tied: bool) {
        let mut random = Random(seed);
        let x = Mat::from_fn(count, 1, |_, _| (random.predictor(false) * if tied { 2.0 } else { 1e6 }).floor());
        let at = |row: u32| x[(row as usize, 0)];
        let rank = |row: u32| (0..count as u32).filter(|&other| at(other) < at(row)).count() as f64 / count as f64;
        let feasible: Vec<f64> = (0..count as u32).map(|row| 3.5 - 3.0 * (rank(row) - 0.4).abs()).collect();
        let case = Case::new(&mut random, &feasible);
        let orders: Vec<Vec<(u32, u32)>> = (0..count as u32)
            .map(|mode| pairs(count).filter(|&(a, b)| at(a) <= at(b) && at(b) <= at(mode) || at(a) >= at(b) && at(b) >= at(mode)).collect::<Vec<_>>())
            .filter(|edges| edges.iter().all(|&(a, b)| case.lower[a as usize] <= case.upper[b as usize]))
            .collect();
        let fit = |case: &Case| isotonic::one_peak(x.as_ref(), &case.problem(), &Watch::default()).unwrap();
        let together = fit(&case);
        assert_never_cross(&together);
        for (&loss, joint) in case.losses.iter().zip(together) {
            let alone = &fit(&Case { losses: vec![loss], ..case.clone() })[0].values;
            let optima = orders.iter().map(|edges| case.optimum(loss, edges, 0.0));
            assert_near(case.cost(loss, alone), optima.fold(f64::INFINITY, f64::min));
            for values in [alone, &joint.values] {
                assert!(orders.iter().any(|edges| case.allows(edges, values)));
            }
        }
    }
}
