//! Radial scores and slacks against Clarabel on each unit's whole program, as it is usually stated.

mod common;

use clarabel::solver::SupportedConeT::{NonnegativeConeT, ZeroConeT};
use common::{Oracle, Random, seeded};
use proptest::prelude::*;
use shapefit_core::convex::Returns;
use shapefit_core::frontier::dea::{self, Appraisal, Hull, Orientation, Scored, Technology};
use shapefit_core::{Mat, Points, Watch};

fn technologies() -> impl Strategy<Value = Technology> {
    use Returns::*;
    let returns = prop::sample::select(vec![Variable, Constant, NonIncreasing, NonDecreasing]);
    let orientation = prop::sample::select(vec![Orientation::Input, Orientation::Output]);
    (1..4usize, orientation, returns).prop_map(|(inputs, orientation, returns)| Technology {
        inputs,
        orientation,
        returns,
        hull: Hull::Convex,
    })
}

/// With `levels`, the amounts are whole numbers under it, and so are often tied or 0.
fn units(random: &mut Random, count: usize, inputs: usize, dim: usize, levels: usize) -> Points {
    let mut amounts = Vec::new();
    for _ in 0..count {
        for width in [inputs, dim - inputs] {
            let positive = (random.next() * width as f64) as usize;
            amounts.extend((0..width).map(|k| match levels {
                0 => 0.2 + 3.0 * random.next(),
                _ => (levels as f64 * random.next()).floor().max(f64::from(k == positive)),
            }));
        }
    }
    Points::from_flat(count, dim, amounts)
}

fn appraise(technology: Technology, reference: &Points, scored: Scored) -> Appraisal {
    dea::appraise(technology, reference, scored, &Watch::default()).unwrap()
}

/// The best score. Given one, the least of the targets' inputs less outputs, each over its `means`.
fn literal(
    technology: Technology,
    peers: &Points,
    unit: &[f64],
    second_phase: Option<(f64, &[f64])>,
) -> Option<f64> {
    let sign = |k: usize| if k < technology.inputs { 1.0 } else { -1.0 };
    let aim = if technology.orientation == Orientation::Input { 1.0 } else { -1.0 };
    let mut oracle = Oracle::default();
    for j in 0..peers.count() {
        let net =
            |means: &[f64]| (0..unit.len()).map(|k| sign(k) * peers.at(j)[k] / means[k]).sum();
        let weight = oracle.variable(0.0, second_phase.map_or(0.0, |given| net(given.1)));
        oracle.nonnegative(vec![(weight, 1.0)]);
    }
    let score = oracle.variable(0.0, if second_phase.is_none() { aim } else { 0.0 });
    for (k, own) in unit.iter().enumerate() {
        let mut terms: Vec<_> = peers.column(k).map(|value| -sign(k) * value).enumerate().collect();
        let is_scaled = sign(k) == aim;
        terms.extend(is_scaled.then_some((score, sign(k) * own)));
        let constant = if is_scaled { 0.0 } else { sign(k) * own };
        oracle.require(NonnegativeConeT(1), vec![(terms, constant)]);
    }
    let sum = |sign: f64| vec![((0..peers.count()).map(|j| (j, sign)).collect(), -sign)];
    match technology.returns {
        Returns::Variable => oracle.require(ZeroConeT(1), sum(1.0)),
        Returns::NonIncreasing => oracle.require(NonnegativeConeT(1), sum(-1.0)),
        Returns::NonDecreasing => oracle.require(NonnegativeConeT(1), sum(1.0)),
        Returns::Constant => {}
    }
    if let Some((best, _)) = second_phase {
        oracle.require(NonnegativeConeT(1), vec![(vec![(score, -aim)], aim * best + 1e-11)]);
        return Some(oracle.minimum());
    }
    oracle.minimum_if_feasible().map(|least| aim * least).filter(|&best| best > 1e-7)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn scores_and_slacks_are_optimal(
        technology in technologies(),
        outputs in 1..4usize,
        count in prop::sample::select(vec![2, 3, 8, 40, 130]),
        levels in prop::sample::select(vec![0, 2, 3, 6]),
        seed: u64,
    ) {
        let (mut random, dim) = (Random(seed), technology.inputs + outputs);
        let reference = units(&mut random, count, technology.inputs, dim, levels);
        let new = units(&mut random, 10, technology.inputs, dim, levels);
        let means: Vec<f64> =
            (0..dim).map(|k| reference.column(k).sum::<f64>().max(1e-9) / count as f64).collect();
        for scored in [Scored::Own, Scored::LeftOut, Scored::New(&new)] {
            let found = appraise(technology, &reference, scored);
            prop_assert_eq!(found.fallbacks, 0);
            let units = if let Scored::New(new) = scored { new } else { &reference };
            for i in (0..units.count()).step_by(1 + count / 10) {
                let is_peer = |&j: &usize| j != i || !matches!(scored, Scored::LeftOut);
                let peers = reference.select(&(0..count).filter(is_peer).collect::<Vec<_>>());
                let score = found.scores[i];
                let Some(best) = literal(technology, &peers, units.at(i), None) else {
                    prop_assert!(score.is_nan());
                    continue;
                };
                prop_assert!((score - best).abs() < 1e-7 * best.max(1.0), "{score} against {best}");
                prop_assert_eq!(score == 1.0, (best - 1.0).abs() < 1e-7);
                let sign = |k: usize| if k < technology.inputs { 1.0 } else { -1.0 };
                let net: f64 = (0..dim).map(|k| sign(k) * found.targets.at(i)[k] / means[k]).sum();
                let least = literal(technology, &peers, units.at(i), Some((score, &means))).unwrap();
                prop_assert!((net - least).abs() < 1e-5, "{net} against {least}");
            }
        }
    }

    #[test]
    fn constant_returns_ignore_size(technology in technologies(), free: bool, seed: u64) {
        let hull = if free { Hull::Free } else { Hull::Convex };
        let technology = Technology { returns: Returns::Constant, hull, ..technology };
        let (mut random, dim) = (Random(seed), technology.inputs + 2);
        let plain = units(&mut random, 150, technology.inputs, dim, 4 * (seed % 2) as usize);
        let sizes: Vec<f64> = (0..150 + dim).map(|_| 1e12_f64.powf(random.next())).collect();
        let scaled = Points::from_fn(150, dim, |i, k| plain.at(i)[k] * sizes[i] * sizes[150 + k]);
        let [plain, scaled] = [plain, scaled].map(|units| appraise(technology, &units, Scored::Own));
        for (a, b) in plain.scores.iter().zip(&scaled.scores) {
            prop_assert!((a / b - 1.0).abs() < 1e-9, "{a} against {b}");
        }
    }

    #[test]
    fn a_bootstrap_sample_is_a_new_reference(technology in technologies(), seed: u64) {
        let (mut random, dim) = (Random(seed), technology.inputs + 1);
        let own = units(&mut random, 30, technology.inputs, dim, 0);
        let factors: Vec<f64> = (0..60).map(|_| 0.5 + random.next()).collect();
        let factors = Mat::from_fn(30, 2, |i, draw| factors[30 * draw + i]);
        let found = dea::resampled_scores(technology, &own, &own, factors.as_ref(), &Watch::default());
        let second = Points::from_fn(30, dim, |i, k| {
            let is_scaled = (k < technology.inputs) == (technology.orientation == Orientation::Input);
            own.at(i)[k] * if is_scaled { factors[(i, 1)] } else { 1.0 }
        });
        let right = appraise(technology, &second, Scored::New(&own)).scores;
        prop_assert!(found.unwrap()[30..].iter().zip(right).all(|(a, b)| (a - b).abs() < 1e-9));
    }
}
