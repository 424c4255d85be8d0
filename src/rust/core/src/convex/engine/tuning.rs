//! The engine's heuristics, in one place. They decide how soon a run ends, and whether it ends at
//! the optimum, but not what counts as the optimum. `tools/ablate.R` measures what each is worth.

/// Declares the struct with each default beside its field, and a setter by name.
macro_rules! tuning {
    ($($(#[$doc:meta])+ $name:ident: $kind:ty = $default:expr,)+) => {
        /// The constants of the interior-point engine.
        #[derive(Debug, Clone, Copy)]
        pub struct Tuning {
            $($(#[$doc])+ pub $name: $kind,)+
        }

        impl Default for Tuning {
            fn default() -> Self {
                Self { $($name: $default,)+ }
            }
        }

        impl Tuning {
            /// Applies a change such as `most_correctors=0`, unless it names no field or no value.
            pub fn with(mut self, change: &str) -> Option<Self> {
                match change.split_once('=')? {
                    $((stringify!($name), value) => self.$name = value.parse().ok()?,)+
                    _ => return None,
                }
                Some(self)
            }
        }
    };
}

tuning! {
    // The start

    /// The first `μ`, per unit of the mean weight, since the multipliers grow with the weights.
    first_mu: f64 = 0.01,
    /// The far points that each plane starts with, beside its neighbours.
    far_points: usize = 2,
    /// Far points come from this few. Within a large facet every pair is strong, and pairs with
    /// arbitrary points would make the factor dense.
    hubs: usize = 64,
    /// Each block sums into a vector of its own, so more of them would cost more than they spread.
    most_blocks: usize = 8,

    // The working set

    /// How many quotas of its worst violated points each plane gains in an iteration.
    violated_quotas: usize = 2,
    /// A second scan, this share of the last direction further on, finds points before they are
    /// violated. Those enter without a residual, which saves iterations.
    look_ahead: f64 = 0.8,
    /// It goes at most this share of the way to where `μ` vanishes. Beyond that, every pair in a
    /// facet would seem violated.
    look_ahead_limit: f64 = 0.7,
    /// How many quotas of the points so found each plane gains.
    foreseen_quotas: usize = 1,
    /// The planes that may choose one point, on average, before the scan takes strides.
    crowd: f64 = 8.0,
    /// The longest stride, a power of two.
    most_stride: usize = 64,
    /// A new row's slack is at least this share of `√μ`.
    entering_slack: f64 = 1.0,
    /// Or so small that its multiplier is this share of the sum of its plane's, if that is less.
    /// Late in a run a slacker row would take many iterations to bind.
    entering_share: f64 = 0.03,
    /// Rows may be dropped until `μ` has fallen to this share of its first value.
    early_mu: f64 = 0.003,
    /// Pruning also ends after this many iterations.
    pruning_rounds: usize = 20,
    /// Pruning leaves a plane this many pairs for each of its `d + 1` unknowns.
    kept_pairs: usize = 4,

    // Repair

    /// Planes are repaired once fewer than this share of them are violated.
    repair_share: f64 = 0.1,
    /// A repair may move a plane's multipliers by this many times `√μ`, in sum. One that needs more
    /// is a matter for the values.
    repair_budget: f64 = 300.0,
    /// The scans of one plane in a repair.
    repair_rounds: usize = 8,
    /// The Newton steps before each.
    repair_steps: usize = 30,
    /// A repair leaves a row's residual alone if it is under this share of `√μ`.
    slight_residual: f64 = 0.3,

    // Screening

    /// A residual's sign is clear when its rate of descent times its room is this many times `μ`.
    clear_sign: f64 = 4.0,
    /// A plane is screened out only when the sign is this many times clearer still, so that it
    /// seldom has to be restored.
    screening_margin: f64 = 2.0,

    // The step

    /// A step may pass this many blocking rows, times `planes^⅝`.
    allowance: f64 = 0.4,
    /// The same once the gap has met its goal. A row that is passed leaves a residual, and by then
    /// only residuals are left to remove.
    last_allowance: f64 = 0.04,
    /// A slack or multiplier that a step would take past 0 keeps at least this share of its size.
    least_kept: f64 = 0.25,
    /// The least centring parameter `σ`, the share of `μ` that a step aims at.
    least_centring: f64 = 0.1,
    /// The complementarity stays above this share of the logarithms' last move. An iterate that
    /// still has far to go would otherwise jam against the next row that it meets.
    log_centring: f64 = 0.1,
    /// It stays above this share of the gap. Less would only harm the conditioning.
    least_complementarity: f64 = 1e-3,
    /// At first it also stays above this share of the gap's goal, while the residuals catch up. Far
    /// under it, the cap on the scaling slows each step.
    last_complementarity: f64 = 0.1,
    /// That share falls by this factor in each further iteration, down to `least_complementarity`.
    /// Where the rows leave no interior, the multipliers run off if `μ` stands still.
    floor_decay: f64 = 0.3,
    /// The most that the gap can raise `σ` to.
    most_centring: f64 = 0.5,
    /// Gondzio's correctors in one step.
    most_correctors: usize = 3,
    /// A corrector raises a row's complementarity by at most this many times the low end of its
    /// range. The few rows that need far more are passed anyway, and would spoil the direction.
    most_raise: f64 = 50.0,
    /// A step of this length needs no corrector.
    long_step: f64 = 0.9,
    /// The share of the longest step that is taken.
    to_the_boundary: f64 = 0.99,
    /// A cone goes at most this share of the way to its boundary, where it would jam the next steps.
    to_the_cone: f64 = 0.9,

    // Regularisation

    /// The ridge on a slope, as a share of `μ`. Slopes on the hull are otherwise unbounded.
    slope_ridge: f64 = 3e-4,
    /// A steep slope's ridge falls until it is only this many times the rows' own push outward. So
    /// a slope that must be steep is not held back, and the ridge's share of the gap stays bounded.
    steep_ridge: f64 = 2.0,
    /// Keeps a slope's step finite in directions that no row sees.
    least_ridge: f64 = 1e-22,
    /// Caps the scaling `multiplier / slack`, so that cancellation among strong rows stays far
    /// below the weights. It damps the step and does not move the solution.
    least_inverse_scaling: f64 = 1e-11,
    /// Above this multiplier the cap rises in proportion, or such a multiplier could hardly move.
    large_multiplier: f64 = 1e3,

    // A multiplicative error

    /// A logarithm's argument grows or shrinks by at most this factor in one step. Holding it back
    /// leaves a residual in its rows, which later steps remove.
    most_log_change: f64 = 2.0,
    /// The least weight of a squared logarithmic residual.
    least_log_curvature: f64 = 0.1,
    /// The least share of the logarithms' own curvature that counts.
    least_log_damping: f64 = 0.02,

    // Conjugate gradients

    /// The most steps in one solve.
    most_cg_steps: usize = 300,
    /// A direction's error may cost this share of the complementarity.
    cg_energy: f64 = 0.005,
    /// Every solve cuts its squared error to this share, however small that was.
    least_cg_gain: f64 = 1e-2,
    /// The steps for which a solve also tries to cut the dual residual. What it leaves along strong
    /// rows costs the next iteration almost nothing, so it matters only in one that may be the last.
    residual_steps: usize = 1,
    /// The same near the end.
    late_residual_steps: usize = 8,
    /// The same once the working set is complete too.
    last_residual_steps: usize = 200,
    /// The run is near its end once the gap is within this factor of its goal.
    near_the_end: f64 = 50.0,

    // The preconditioner

    /// Up to this many values, the Schur complement itself is factored, densely.
    largest_dense: usize = 200,
    /// The least threshold, which is the scaling above which a row is strong.
    least_threshold: f64 = 0.1,
    /// The most. Above it, conjugate gradients cost more than any factor saves. An incomplete
    /// factor has from this to twice this.
    most_threshold: f64 = 10.0,
    /// The factor's multiplications for each row of the working set that balance the solves' cost.
    balanced_work: f64 = 1000.0,
    /// A linear term is *short* if at most this share of the observations have it, as a unit's effect is.
    short_term: f64 = 0.03,
    /// An observation whose weight is at most this loses the coupling of its short terms to the rest.
    weak_weight: f64 = 10.0,
    /// Up to this many planes, even a dense facet costs less than the steps that its stand-in adds.
    most_without_facets: usize = 700,
    /// A facet holds a row if the point's squared distance from it is at most this many times the
    /// row's squared slack. More gives a smaller factor, and more steps of conjugate gradients.
    facet_looseness: f64 = 20.0,
    /// A facet needs this many planes for each unknown that it adds.
    least_facet_planes: usize = 5,
    /// An incomplete factor pays once the complete one costs this many multiplications for each
    /// entry of the matrix.
    incomplete_work: f64 = 2000.0,
    /// It drops the couplings under this share of their values' own weights.
    drop_tolerance: f64 = 0.2,
    /// That share is quadrupled while the core costs more than this many balanced factors.
    most_core_cost: f64 = 8.0,
    /// How often it may be quadrupled.
    most_coarsenings: usize = 2,
    /// The unknowns that one thread of the incomplete stage starts with.
    widest_part: usize = 4000,
    /// Nested dissection pays once the core's factor costs this many multiplications for each entry.
    dissection_work: f64 = 4000.0,
    /// Solves read a factor with more entries than this in single precision. A smaller one is in cache.
    most_unrounded: f64 = 1e6,
    /// Whether an incomplete factor serves again while only violations are left.
    reuses_factor: bool = true,

    // Termination

    /// The share of the tolerance that the run's violation may use. Tidying the planes needs the rest.
    violation_share: f64 = 0.25,
    /// The gap is relative to `1 + objective`. The run goes on, while it gains, until it is as small
    /// relative to this plus the objective, which sharpens fits to nearly noise-free data.
    least_objective: f64 = 1e-3,
    /// Iterations without progress, on a settled working set, that count as a stall.
    patience: usize = 25,
    /// The same, once the tolerance is met and the run only sharpens its answer. With a
    /// multiplicative error the gap can jump a thousandfold then, and takes 4 iterations to return.
    sharpening: usize = 6,
    /// Bounds that conflict drive their multipliers up for ever. They are suspected once the gap has
    /// grown by this factor.
    divergence: f64 = 1e3,
    /// Points nearer than this are tied but for rounding.
    tie_distance: f64 = 1e-12,
    /// A slope's residual is measured against the mean length of its rows, or this if that is more.
    least_row_length: f64 = 1e-7,
}

impl Tuning {
    /// Starts further inside, stays nearer the central path, and ends closer. That is slower, but
    /// solves most of the rare problems on which the defaults stall.
    pub fn careful() -> Self {
        Self { first_mu: 1.0, least_centring: 0.3, violation_share: 0.02, ..Self::default() }
    }
}
