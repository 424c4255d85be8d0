//! Fits convex problems under changes to the engine's tuning. `tools/ablate.R` runs it.
//!
//! The arguments are problem files, and changes such as `far_points=0,hubs=1` or `none`. A file's
//! first line holds its options. Each further line holds a response, the predictors, and with the
//! option `panel` the number of a unit.

use std::fs::read_to_string;
use std::time::Instant;

use shapefit_core::convex::{self, Curvature, Problem, Returns, Settings, Shape, Tuning};
use shapefit_core::{Direction, Loss, Mat, Watch};

/// The processor time of this thread where Linux tells it, since other work does not disturb that.
fn seconds(start: Instant) -> f64 {
    let nanoseconds = read_to_string("/proc/thread-self/schedstat")
        .ok()
        .and_then(|line| line.split(' ').next()?.parse::<f64>().ok());
    nanoseconds.map_or(start.elapsed().as_secs_f64(), |count| 1e-9 * count)
}

fn fit_file(path: &str, changes: &[String]) {
    let text = read_to_string(path).expect("a problem file");
    let options: Vec<&str> = text.lines().next().expect("options").split(' ').collect();
    let has = |word: &str| options.contains(&word);
    let number =
        |name: &str| options.iter().find_map(|word| word.strip_prefix(name)?.parse::<f64>().ok());
    let parse = |line: &str| line.split(' ').map(|word| word.parse().expect("a number")).collect();
    let rows: Vec<Vec<f64>> = text.lines().skip(1).map(parse).collect();
    let (count, dim) = (rows.len(), rows[0].len() - 1 - usize::from(has("panel")));
    let x = Mat::from_fn(count, dim, |i, k| rows[i][k + 1]);
    let (y, weights): (Vec<f64>, _) = (rows.iter().map(|row| row[0]).collect(), vec![1.0; count]);
    let unit = |i: usize| rows[i].get(dim + 1).map_or(1, |&unit| unit as usize);
    let effects = (0..count).map(unit).max().unwrap_or(1) - 1;
    let linear = Mat::from_fn(count, effects, |i, k| f64::from(unit(i) == k + 2));

    let curvature = if has("concave") { Curvature::Concave } else { Curvature::Convex };
    let direction = if has("increasing") { Direction::Increasing } else { Direction::Free };
    let shape = Shape {
        lipschitz: number("lipschitz=").unwrap_or(f64::INFINITY),
        returns: if has("constant") { Returns::Constant } else { Returns::Variable },
        ..Shape::new(curvature, vec![direction; dim])
    };
    let mut problem = Problem::least_squares(x.as_ref(), &y, &weights, shape);
    let loss =
        number("quantile=").map(Loss::Quantile).or(number("expectile=").map(Loss::Expectile));
    (problem.loss, problem.multiplicative) = (loss.unwrap_or(Loss::Squared), has("log"));
    problem.linear = linear.as_ref();
    problem.penalty.lasso = number("lasso=").unwrap_or(0.0);
    let mut settings = Settings::default();
    settings.tolerance = number("tolerance=").unwrap_or(settings.tolerance);

    let print = |lines: &str| eprint!("{lines}");
    let watch = Watch::default().with_printer(has("verbose").then_some(&print));
    for change in changes {
        let mut steps = change.split(',').filter(|&step| step != "none");
        let tuning = steps.try_fold(Tuning::default(), Tuning::with).expect("a field and a value");
        let start = Instant::now();
        let before = seconds(start);
        let outcome = watch.run(0, || convex::fit_tuned(&problem, settings, tuning, &watch));
        let summary = outcome.map_or("Error 0 0".into(), |(fit, statistics)| {
            let convex::Certificate { status, iterations, .. } = fit.certificate;
            format!("{status:?} {iterations} {}", statistics.cg_steps)
        });
        println!("{path} {change} {summary} {:.4}", seconds(start) - before);
    }
}

fn main() {
    let (changes, paths): (Vec<String>, Vec<String>) =
        std::env::args().skip(1).partition(|word| word.contains('=') || word == "none");
    paths.iter().for_each(|path| fit_file(path, &changes));
}
