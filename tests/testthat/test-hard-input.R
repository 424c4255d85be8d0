# Every fitter on every kind of hard input gives a checked optimum, a warning that it is not one,
# or a classed error. SHAPEFIT_SWEEP sets the number of rounds.

rounds <- as.integer(Sys.getenv("SHAPEFIT_SWEEP", "2"))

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

# A fit is optimal if it is feasible and no worse than a rival from an independent solver.
expect_no_worse <- function(fitted, rival, y, w) {
  unit <- if (isTRUE(sd(y) > 0)) sd(y) else 1
  loss <- function(values) sum(w * (y - values)^2) / unit^2
  expect_lte(
    loss(fitted),
    loss(mean(y) + unit * rival) * (1 + 1e-5) + 1e-6 * max(median(w), exp(mean(log(w))))
  )
}

rival_of <- function(code, y) tryCatch(code, error = function(error) 0 * y)

check_convex <- function(fit, x, y, w) {
  expect_near(
    predict(fit, x[seq_len(ncol(fit$x))]),
    fitted(fit),
    1e-6 * max(sd(y), 1e-7 * abs(y), na.rm = TRUE)
  )
  if (length(y) > 1) {
    expect_no_worse(
      fitted(fit),
      rival_of(convex_by_quadprog(apply(fit$x, 2, standard), standard(y), w / mean(w)), y),
      y,
      w
    )
  }
}

check_order <- function(fit, x, y, w) {
  expect_true(all(outer(fitted(fit), fitted(fit), "<=")[dominance(fit$x)]))
  if (!inherits(fit, "gpav")) {
    expect_no_worse(
      fitted(fit),
      rival_of(isotonic_by_quadprog(dominance(fit$x), standard(y), w / mean(w)), y),
      y,
      w
    )
  }
}

check_finite_fit <- function(fit, x, y, w) {
  expect_true(all(is.finite(c(fitted(fit), predict(fit, x)))))
  expect_output(print(summary(fit)), "Residuals")
}

# The slopes of a non-negative fit are where the gradient vanishes, or zero where it points outward.
expect_nonnegative_fit <- function(coefficients, x, y) {
  x <- data.matrix(x) - rep(vapply(x, is.factor, NA), each = nrow(x))
  pull <- crossprod(x, y - x %*% coefficients) / pmax(sqrt(colSums(x^2) * sum(y^2)), 1e-300)
  share <- coefficients * sqrt(colSums(x^2) / sum(y^2))
  expect_lte(max(pull, abs(pull[share > 1e-9]), -share), 1e-7)
}

sweep_case <- function(fit, check) list(fit = fit, check = check)
first_column <- function(B, x, y, w) expect_nonnegative_fit(B[, 1], x, y)
first_row <- function(B, x, y, w) expect_nonnegative_fit(B[1, ], x, y)
fitters <- list(
  cvxreg = sweep_case(function(x, y, w) cvxreg(x, y, weights = w), check_convex),
  formula = sweep_case(
    function(x, y, w) cvxreg(y ~ ., cbind(x, y = y), weights = w, na.action = na.fail),
    function(fit, x, y, w) {
      expect_identical(unname(predict(fit, x)), unname(predict(cvxreg(x, y, weights = w), x)))
    }
  ),
  univariate = sweep_case(
    function(x, y, w) cvxreg(x[1], y + 0 * as.numeric(x[[2]]), weights = w),
    check_convex
  ),
  lipschitz = sweep_case(
    function(x, y, w) cvxreg(x, y, "concave", "increasing", 1, w),
    check_finite_fit
  ),
  quantile = sweep_case(
    function(x, y, w) cvxreg(x, y, weights = w, loss = "quantile", tau = 0.8),
    function(fit, x, y, w) {
      expect_lte(
        sum(w[residuals(fit) > 1e-4 * max(sd(y), 1e-7 * abs(y), na.rm = TRUE)]),
        0.2 * sum(w) * (1 + 1e-4)
      )
    }
  ),
  frontier = sweep_case(
    function(x, y, w) cvxreg(x, y, weights = w, returns = "constant", error = "multiplicative"),
    check_finite_fit
  ),
  admm = sweep_case(
    function(x, y, w) cvxreg_admm(x, y, weights = w, monotone = "increasing", lipschitz = 2),
    check_finite_fit
  ),
  smooth = sweep_case(
    function(x, y, w) cvxreg_smooth(cvxreg(x, y, weights = w), 0.1),
    check_finite_fit
  ),
  cv = sweep_case(function(x, y, w) cv_cvxreg(x, y, nfolds = 2, weights = w), check_finite_fit),
  stoned = sweep_case(function(x, y, w) stoned(cvxreg(x, y, weights = w)), check_finite_fit),
  pmcls = sweep_case(function(x, y, w) pmcls(x, y), function(fit, x, y, w) {
    expect_lte(
      fit$SSR,
      ssr(suppressWarnings(cvxreg(x, y, "concave", "increasing"))) + 1e-6 * sum((y - mean(y))^2)
    )
  }),
  dual_pmcls = sweep_case(
    function(x, y, w) dual_pmcls(x, y, M = 3, method = "literal"),
    function(fit, x, y, w) {
      total <- sum((y - mean(y))^2)
      objective <- function(fit) fit$SSR + 4.5 * fit$R2_aug * total
      expect_lte(objective(fit), objective(suppressWarnings(pmcls(x, y, M = 3))) + 1e-4 * total)
    }
  ),
  isotonic = sweep_case(function(x, y, w) isotonic(x, y, weights = w), check_order),
  gpav = sweep_case(function(x, y, w) gpav(x, y, weights = w), check_order),
  cone = sweep_case(function(x, y, w) cone_project(y, generators = x), function(fit, x, y, w) {
    expect_nonnegative_fit(coef(fit), x, y)
  }),
  cmls = sweep_case(function(x, y, w) cmls(x, y, "nonneg"), first_column),
  increasing = sweep_case(function(x, y, w) cmls(x, cbind(y, y), "monnon"), first_column),
  mlsei = sweep_case(function(x, y, w) mlsei(x, y, A = 1), first_row),
  mlsun = sweep_case(
    function(x, y, w) mlsun(x, cbind(y, y), A = diag(2), eps = 1e-20, maxit = 1e4),
    first_row
  ),
  cv.cmls = sweep_case(
    function(x, y, w) cv.cmls(x, cbind(y, y), const = "moninc"),
    function(cv, x, y, w) {
      expect_true(is.finite(cv$best.parameters$cvloss))
    }
  )
)

attempt <- function(fitter, data) {
  tryCatch(
    fitter$fit(data[2:3], data$y, data$w),
    shapefit_error = identity,
    shapefit_warning = identity
  )
}

# The cases that may end in a warning. All others must converge.
may_stop_short <- function(name, kind) {
  is_ill_conditioned <- kind %in% c("near_duplicates", "outlying_predictor", "extreme_weights")
  is_ill_conditioned || name == "admm" || name == "frontier" && kind == "outlying_response"
}

expect_classed_refusal <- function(result, name) {
  expect_s3_class(result, "shapefit_error")
  expect_false(
    inherits(result, c("shapefit_error_internal", "shapefit_error_numerical")),
    label = name
  )
}

expect_sound <- function(result, name, kind, data) {
  if (kind %in% names(unusable) || kind == "one_row" && name %in% c("cv", "cv.cmls")) {
    expect_classed_refusal(result, name)
  } else if (inherits(result, "shapefit_warning_convergence")) {
    expect_true(may_stop_short(name, kind), label = paste(name, "stopping short"))
  } else if (inherits(result, "condition")) {
    expect_s3_class(result, c("shapefit_warning_skewness", "shapefit_warning_variance"))
  } else {
    fitters[[name]]$check(result, data[2:3], data$y, data$w)
  }
}

for (kind in names(c(unusable, usable))) {
  for (name in names(fitters)) {
    test_that(paste("hard input:", kind, "in", name), {
      skip_if_not_installed("quadprog")
      skip_if_not_installed("tibble")
      for (round in seq_len(rounds)) {
        withr::local_seed(round)
        data <- data.frame(y = runif(10, 1, 2), a = runif(10, 1, 2), b = runif(10, 1, 2), w = 1)
        data <- c(unusable, usable)[[kind]](transform(data, y = y + a * b))
        expect_sound(attempt(fitters[[name]], data), name, kind, data)
      }
    })
  }
}
