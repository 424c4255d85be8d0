#' Test a fit's shape
#'
#' With `null = "linear"`, this asks whether the data need the shape at all: whether a convex or
#' concave fit is better than a straight one, or a monotone fit better than a flat one. With
#' `null = "shape"`, it asks whether the data contradict the shape.
#'
#' # Straight or flat, against the shape
#' The statistic is `T = 1 - RSS / RSS0`, where `RSS` is the residual sum of squares with the shape
#' and `RSS0` that of the straight or flat *null model*. A small p-value says that the shape removes
#' more than chance would. Linear terms, and the other terms of [shapegam()], are in both models. A
#' convex fit's `monotone`, `lipschitz` and penalties are left out of both.
#'
#' Its distribution comes from the wild bootstrap, which gives each of the null model's
#' residuals a random sign. So the errors must be independent, but need
#' not be normal or have equal variances. For the binomial and Poisson families of [shapegam()], the
#' deviance replaces `RSS`, and responses are drawn from the null model.
#'
#' # The shape, against any smooth function
#' For one predictor. Lines are fitted locally at 12 quantiles of the predictor, once freely and
#' once under the shape and its direction. The statistic is what the shape adds to their sum of
#' squares. The test is conservative unless the function is straight or flat, and misses narrow
#' departures. **A large p-value is weak evidence for the shape.**
#'
#' `vignette("uncertainty")` has the measured size and power of both.
#'
#' @param fit A least-squares fit from [cvxreg()] or [cv_cvxreg()] with an additive error, or from
#'   [isotonic()]; or a fit from [shapegam()]. It cannot have bounds, `undesirable`, or
#'   non-increasing or non-decreasing returns.
#' @param null `"linear"` or `"shape"`.
#' @param nsim The number of resamples. They use R's random numbers, so [set.seed()] fixes the
#'   result, whatever the threads and `cl`.
#' @param cl A cluster from [parallel::makeCluster()] to spread the resamples over.
#' @param term For [shapegam()], the shaped term to test: its label, its variable or its number. It
#'   may be left out if there is only one.
#' @returns An object of class `htest`, as from [t.test()].
#' @references
#' The test against a straight or flat function follows Sen and Meyer (2017), and the test of the
#' shape itself follows Yagi et al. (2020).
#' @examples
#' set.seed(1)
#' fit <- cvxreg(mpg ~ hp, data = mtcars)
#' shape_test(fit)
#' shape_test(fit, null = "shape")
#' @export
shape_test <- function(fit, null = c("linear", "shape"), nsim = 999, cl = NULL, term = NULL) {
  fit <- chosen_fit(fit)
  check_testable(fit, term)
  null <- check_choice(null, "null", c("linear", "shape"))
  nsim <- check_whole(nsim, "nsim")
  check_cluster(cl)
  test <- if (null == "shape") kernel_test(fit) else null_test(fit, term)
  # Each resample has a seed of its own, so the batches do not affect the result.
  seeds <- floor(stats::runif(nsim) * 2^32)
  size <- max(1, min(floor(2e5 / nobs(fit) / test$cost), ceiling(nsim / max(length(cl), 10))))
  batches <- split(seeds, ceiling(seq_len(nsim) / size))
  resampled <- unlist(map_tasks(batches, resample_statistics, test, cl, "Resampling"))
  observed <- test_statistics(test, cbind(test$y))
  result <- list(
    statistic = c(T = observed),
    parameter = c(resamples = nsim),
    p.value = (1 + sum(resampled >= observed - 1e-7 * max(observed, resampled))) / (nsim + 1),
    method = test$method,
    alternative = test$alternative,
    data.name = deparse1(stats::formula(fit))
  )
  structure(result, class = "htest")
}

check_testable <- function(fit, term) {
  if (!inherits(fit, c("cvxreg", "isotonic", "shapegam", "stoned", "cvxreg_smooth"))) {
    abort_must("type", "fit", "a fit from `cvxreg()`, `isotonic()` or `shapegam()`", fit)
  }
  check_least_squares(fit, "shape_test()")
  if (!is.null(term) && !inherits(fit, "shapegam")) {
    abort_as("argument", "`term` is only for a fit from `shapegam()`.")
  }
  obstacles <- c(
    `a multiplicative error` = is_multiplicative(fit),
    `bounds on the fitted values` = is_bounded(fit),
    `undesirable outputs` = length(fit[["undesirable"]]) > 0,
    `one-sided returns` = any(fit[["returns"]] %in% c("nonincreasing", "nondecreasing")),
    `a directional distance` = inherits(fit, "directional_distance"),
    `the heuristic of gpav()` = inherits(fit, "gpav")
  )
  if (any(obstacles)) {
    message <- paste0("`shape_test()` is not available for ", names(which(obstacles))[1], ".")
    abort_as("unsupported", message, "Test a plain fit of `cvxreg()` or `isotonic()` instead.")
  }
}

# A test holds the response `y`, the null model's `centre` and `residuals`, the `cost` of a row
# against that in one predictor, and the words for its result.
null_test <- function(fit, term) UseMethod("null_test")

# The statistic for each column of `responses`.
test_statistics <- function(test, responses) UseMethod("test_statistics")

# A response for each column of uniform numbers.
draw_responses <- function(test, uniforms) UseMethod("draw_responses")

#' @export
draw_responses.default <- function(test, uniforms) {
  test$centre + test$residuals * sign(uniforms - 0.5)
}

resample_statistics <- function(seeds, test) {
  test_statistics(test, draw_responses(test, seeded_uniforms(seeds, length(test$y))))
}

# The test against a linear model with these columns.
linear_null_test <- function(fit, class, design, problem, null, alternative) {
  roots <- sqrt(model_weights(fit))
  factors <- qr(roots * design)
  if (nobs(fit) <= factors$rank) {
    abort_as("size", "The null model fits every observation, so there is nothing to test.")
  }
  leverages <- rowSums(qr.Q(factors)[, seq_len(factors$rank), drop = FALSE]^2)
  residuals <- ifelse(roots > 0, qr.resid(factors, roots * fit$y) / roots, 0)
  test <- list(
    y = residuals,
    centre = 0,
    residuals = residuals / sqrt(pmax(1 - leverages, 1e-10)),
    roots = roots,
    factors = factors,
    problem = problem,
    cost = if (NCOL(fit$x) == 1) 1 else 100,
    method = paste("Wild bootstrap test of a", null, "function"),
    alternative = paste("the function is", alternative, "and not", null)
  )
  structure(test, class = c(class, "linear_null_test"))
}

#' @export
null_test.cvxreg <- function(fit, term) {
  model <- fit_model(fit)
  spec <- convex_spec(model, fit$shape, "none", returns = fit$returns)
  design <- cbind(fit$x, fit$z)
  if (fit$returns == "variable") {
    design <- cbind(1, sweep(design, 2, colMeans(design)))
  }
  problem <- convex_problem(model, spec)
  linear_null_test(fit, "convex_test", design, problem, "straight", fit$shape)
}

#' @export
null_test.isotonic <- function(fit, term) {
  if (is.null(fit$x)) {
    abort_as(
      "unsupported",
      "`shape_test()` needs a fit with predictors, not one made from `edges`."
    )
  }
  problem <- list(x = fit$x, weights = model_weights(fit), monotone = fit$monotone)
  design <- matrix(1, length(fit$y))
  linear_null_test(fit, "monotone_test", design, problem, "flat", describe_directions(fit$monotone))
}

#' @export
test_statistics.linear_null_test <- function(test, responses) {
  binding <- if (inherits(test, "convex_test")) rust_convex_losses else rust_isotonic_losses
  found <- call_core(binding, c(test$problem, list(responses = responses)), "Resampling")
  warn_if_unconverged(found$converged)
  share_removed(found$losses, colSums(qr.resid(test$factors, test$roots * responses)^2))
}

share_removed <- function(loss, null_loss) ifelse(null_loss > 0, pmax(1 - loss / null_loss, 0), 0)

warn_if_unconverged <- function(converged) {
  if (isFALSE(converged)) {
    warn_as("convergence", "Some of the test's fits did not converge, so its p-value may be off.")
  }
}

kernel_test <- function(fit) {
  used <- model_weights(fit) > 0
  is_curve <- inherits(fit, c("cvxreg", "isotonic")) && identical(ncol(fit$x), 1L)
  if (!is_curve || !is.null(fit$z) || fit$monotone == "unimodal") {
    abort_as(
      "unsupported",
      "`null = \"shape\"` needs a convex, concave or monotone fit in one predictor alone.",
      "`null = \"linear\"` works."
    )
  }
  x <- check_finite(fit$x[used, 1], fit$blueprint$columns)
  if (length(unique(x)) < 3) {
    abort_as("size", "`null = \"shape\"` needs at least 3 distinct values of the predictor.")
  }
  y <- fit$y[used] - mean(fit$y[used])
  problem <- list(
    x = x,
    weights = model_weights(fit)[used],
    shape = fit[["shape"]],
    monotone = fit$monotone
  )
  shape <- paste(c(fit[["shape"]], setdiff(fit$monotone, "none")), collapse = " and ")
  test <- list(
    y = y,
    centre = 0,
    residuals = call_core(
      rust_kernel_test,
      c(problem, list(responses = cbind(y))),
      "Fitting"
    )$residuals,
    problem = problem,
    cost = 1,
    method = "Kernel test of a shape",
    alternative = paste("the function is not", shape)
  )
  structure(test, class = "kernel_test")
}

#' @export
test_statistics.kernel_test <- function(test, responses) {
  call_core(rust_kernel_test, c(test$problem, list(responses = responses)), "Resampling")$statistics
}
