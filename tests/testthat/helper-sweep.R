# Every fitter on every kind of hard input gives a checked optimum, a warning that it is not one,
# or a classed error. Each fitter has a test-sweep file. SHAPEFIT_SWEEP sets the number of rounds.

sweep_rounds <- as.integer(Sys.getenv("SHAPEFIT_SWEEP", "2"))

# Each makes a data frame `y, a, b, w` hard. Those in `unusable` must be refused.
set_cell <- function(column, value) {
  function(data) replace(data, column, list(replace(data[[column]], 2, value)))
}
unusable <- list(
  empty = function(data) data[0, ],
  missing = set_cell("a", NA),
  not_a_number = set_cell("y", NaN),
  infinite = set_cell("b", Inf),
  text = function(data) transform(data, a = sub(".", ",", a, fixed = TRUE)),
  categories = function(data) transform(data, a = gl(3, 1, nrow(data), letters[1:3]))
)
usable <- list(
  plain = identity,
  one_row = function(data) data[1, ],
  two_rows = function(data) data[1:2, ],
  integer = function(data) {
    as.data.frame(lapply(data, function(column) as.integer(ceiling(5 * column))))
  },
  logical = function(data) transform(data, a = a > 1.5),
  factor = function(data) transform(data, b = factor(b > 1.5)),
  tibble = function(data) tibble::as_tibble(data),
  names = function(data) setNames(data, c("y", "95% {a} \u00e9", "b %s\n", "w")),
  tiny = function(data) data * 1e-12,
  huge = function(data) data * 1e12,
  mixed_scales = function(data) transform(data, a = a * 1e-12, b = b * 1e12),
  offsets = function(data) transform(data, a = a + 1e9, y = y + 1e7),
  ties = function(data) transform(data, a = round(a), b = round(b), y = round(y)),
  constant = function(data) transform(data, a = 1, y = 2),
  near_duplicates = function(data) {
    rbind(data, transform(data, a = a + 10^runif(1, -15, -5), y = rev(y)))
  },
  outlying_response = set_cell("y", 1e8),
  outlying_predictor = set_cell("a", 1e6),
  extreme_weights = function(data) transform(data, w = 10^runif(nrow(data), -8, 8)),
  one_heavy_weight = set_cell("w", 1e12)
)

standard <- function(values) {
  centred <- values - mean(values)
  if (any(centred != 0)) centred / sd(centred) else centred
}

spread_of <- function(y) if (isTRUE(sd(y) > 0)) sd(y) else 1

# A fit is optimal if it is feasible and no worse than a rival from an independent solver.
# The rival is fitted to the standardised response.
expect_no_worse <- function(fitted, rival, y, w, cost = function(residuals) residuals^2) {
  loss <- function(values) sum(w * cost((y - values) / spread_of(y)))
  expect_lte(
    loss(fitted),
    loss(mean(y) + spread_of(y) * rival) * (1 + 1e-5) + 1e-6 * max(median(w), exp(mean(log(w))))
  )
}

# A check that passes these fits of the wrong response checks nothing.
expect_check_can_fail <- function(case, n) {
  withr::local_seed(1)
  data <- sweep_data("plain", n)
  for (wrong in list(0 * data$y + 1e6, 0 * data$y + min(data$y), data$y + (data$a - 1.2) / 3)) {
    fit <- suppressWarnings(case$fit(data[2:3], wrong, data$w))
    outcome <- tryCatch(
      case$check(fit, data[2:3], data$y, data$w),
      expectation_failure = function(failure) "failed"
    )
    expect_identical(outcome, "failed")
  }
}

# `fit` and `check` take the predictors, the response and the weights; `check` takes the fit first.
# The kinds of input in `stops_short` may end in a convergence warning. All others must converge.
sweep_case <- function(fit, check, stops_short = ill_conditioned, refuses = NULL, accepts = NULL) {
  refuses <- setdiff(c(names(unusable), refuses), accepts)
  list(fit = fit, check = check, stops_short = stops_short, refuses = refuses)
}

ill_conditioned <- c("near_duplicates", "outlying_predictor", "extreme_weights")

expect_sound <- function(case, kind, data) {
  result <- tryCatch(
    case$fit(data[2:3], data$y, data$w),
    shapefit_error = identity,
    shapefit_warning = identity
  )
  if (kind %in% case$refuses) {
    expect_s3_class(result, "shapefit_error")
    expect_false(inherits(result, c("shapefit_error_internal", "shapefit_error_numerical")))
  } else if (inherits(result, "shapefit_warning_convergence")) {
    expect_true(kind %in% case$stops_short, label = "leave to stop short")
  } else if (inherits(result, "condition")) {
    fail(conditionMessage(result))
  } else {
    case$check(result, data[2:3], data$y, data$w)
  }
}

sweep_data <- function(kind, n = 10) {
  data <- data.frame(y = runif(n, 1, 2), a = runif(n, 1, 2), b = runif(n, 1, 2), w = 1)
  data$y <- data$y + data$a * data$b
  c(unusable, usable)[[kind]](data)
}

run_sweep <- function(cases, n = 10, kinds = names(c(unusable, usable))) {
  for (name in names(cases)) {
    test_that(paste("the sweep's check of", name, "fails on a wrong fit"), {
      skip_on_cran()
      skip_if_not_installed("quadprog")
      expect_check_can_fail(cases[[name]], n)
    })
  }
  for (kind in kinds) {
    for (name in names(cases)) {
      test_that(paste("hard input:", kind, "in", name), {
        skip_on_cran()
        skip_if_not_installed("quadprog")
        skip_if_not_installed("tibble")
        for (round in seq_len(sweep_rounds)) {
          withr::local_seed(round)
          expect_sound(cases[[name]], kind, sweep_data(kind, n))
        }
      })
    }
  }
}
