//! The exact monotone fit against Clarabel, by each of its paths.

mod common;

use common::{Oracle, Random, seeded};
use proptest::prelude::*;
use shapefit_core::isotonic::{self, Graph, Order, Predictors, Sort};
use shapefit_core::{Direction, Mat, Watch};

fn check(order: Order, edges: &[(u32, u32)], random: &mut Random, count: usize, tied: bool) {
    let y: Vec<f64> = (0..count).map(|_| random.predictor(tied)).collect();
    let (weights, watch) = (random.weights(count), Watch::default());
    let mut oracle = Oracle::default();
    y.iter().zip(&weights).for_each(|(y, &weight)| _ = oracle.variable(weight, -2.0 * weight * y));
    edges.iter().for_each(|&(from, to)| {
        oracle.nonnegative(vec![(to as usize, 1.0), (from as usize, -1.0)])
    });
    let loss =
        |values: &[f64]| (0..count).map(|i| weights[i] * (y[i] - values[i]).powi(2)).sum::<f64>();
    let optimum = oracle.minimum() + loss(&vec![0.0; count]);
    let keeps_order = |values: &[f64]| {
        edges.iter().all(|&(from, to)| values[from as usize] <= values[to as usize])
    };

    let exact = isotonic::exact(order, &y, Some(&weights), &watch).unwrap();
    assert!(keeps_order(&exact));
    assert!(
        (loss(&exact) - optimum).abs() <= 1e-7 * (1.0 + optimum),
        "{} against {optimum}",
        loss(&exact)
    );
    for sort in [
        Sort::LeastValue,
        Sort::Predecessors,
        Sort::Successors,
        Sort::HasseFromBelow,
        Sort::HasseFromAbove,
    ] {
        let heuristic = isotonic::gpav(order, &y, Some(&weights), &sort, &watch).unwrap();
        assert!(keeps_order(&heuristic.values) && loss(&heuristic.values) >= loss(&exact) - 1e-10);
    }
}

fn pairs(count: usize) -> impl Iterator<Item = (u32, u32)> {
    (0..count as u32)
        .flat_map(move |a| (0..count as u32).map(move |b| (a, b)))
        .filter(|(a, b)| a != b)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn predictors(seed: u64, count in 1_usize..70, rising in prop::collection::vec(any::<bool>(), 1..5), tied: bool, tied_response: bool) {
        let mut random = Random(seed);
        let x = Mat::from_fn(count, rising.len(), |_, _| random.predictor(tied));
        let directions: Vec<_> = rising.iter().map(|&up| if up { Direction::Increasing } else { Direction::Decreasing }).collect();
        let is_below = |a: usize, b: usize| rising.iter().enumerate().all(|(k, &up)| if up { x[(a, k)] <= x[(b, k)] } else { x[(a, k)] >= x[(b, k)] });
        let edges: Vec<_> = pairs(count).filter(|&(a, b)| is_below(a as usize, b as usize)).collect();
        check(Order::Predictors(Predictors { x: x.as_ref(), directions: &directions }), &edges, &mut random, count, tied_response);
    }

    #[test]
    fn graphs(seed: u64, count in 1_usize..70, density in 0.0..1.0_f64, tied: bool) {
        let mut random = Random(seed);
        let heights: Vec<f64> = (0..count).map(|_| random.next()).collect();
        let edges: Vec<_> = pairs(count).filter(|&(a, b)| heights[a as usize] < heights[b as usize] && random.next() < density.powi(3)).collect();
        check(Order::Edges(&Graph::new(count, &edges)), &edges, &mut random, count, tied);
    }
}
