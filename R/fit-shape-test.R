#' Test a fit's shape
#'
#' With `null = "linear"`, this asks whether the data need the shape at all: whether a convex or
#' concave fit is better than a straight one, or a monotone fit better than a flat one. With
#' `null = "shape"`, it asks whether the data contradict the shape. For [conlm()] that is the
#' only test: see [conlm-inference].
#'
#' # Straight or flat, against the shape
#' The statistic is `T = 1 - RSS / RSS0`, where `RSS` is the residual sum of squares with the shape
#' and `RSS0` that of the straight or flat *null model*. A small p-value says that the shape removes
#' more than chance would. Linear terms, and the other terms of [shapegam()], are in both models. A
#' convex fit's `monotone`, `lipschitz` and penalties are left out of both.
#'
#' Its distribution comes from the wild bootstrap, which gives each of the null model's
#' residuals a random sign. So the errors must be independent, but need
#' not be normal or have equal variances.
#'
#' For [outcomes][isotonic] and counts, responses are drawn from the null model instead, so the
#' trials must be independent. In [shapegam()] the statistic is then the fall in deviance, and in
#' [isotonic()] `RSS0` is that of the single trials. Grouping the trials changes neither.
#'
#' # The shape, against any smooth function
#' For one predictor. Lines are fitted locally at 12 quantiles of the predictor, once freely and
#' once under the shape and its direction. The statistic is what the shape adds to their sum of
#' squares. The test is conservative unless the function is straight or flat, and misses narrow
#' departures. **A large p-value is weak evidence for the shape.**
#'
#' For a `term` of [shapegam()], a smooth curve with the shape is compared with a free one, by the
#' bootstrap above. Responses are drawn from the fit with the shape.
#'
#' `vignette("uncertainty")` has the measured size and power of both.
#'
#' @param fit A least-squares fit from [cvxreg()] or [cv_cvxreg()] with an additive error, or from
#'   [isotonic()]; or a fit from [shapegam()]. It cannot have bounds, `undesirable`, or
#'   non-increasing or non-decreasing returns. Or a fit of [conlm()] to one response.
#' @param null `"linear"` or `"shape"`.
#' @param nsim The number of resamples. They use R's random numbers, so [set.seed()] fixes the
#'   result, whatever the threads and `cl`.
#' @param cl A cluster from [parallel::makeCluster()] to spread the resamples over.
#' @param term For [shapegam()], the shaped term to test: its label, its variable or its number. It
#'   may be left out if there is only one.
#' @returns An object of class `htest`, as from [t.test()].
#' @references
#' The test against a straight or flat function follows Sen and Meyer (2017),
#' \doi{10.1111/rssb.12178}. The test of the shape itself follows Yagi et al. (2020).
#' @examples
#' set.seed(1)
#' fit <- cvxreg(mpg ~ hp, data = mtcars)
#' shape_test(fit)
#' shape_test(fit, null = "shape")
#' @export
shape_test <- function(fit, null = c("linear", "shape"), nsim = 999, cl = NULL, term = NULL) {
  fit <- chosen_fit(fit)
  if (!inherits(fit, "shapefit")) {
    refuse_test(fit)
  }
  require_support(fit, "resampling", "shape_test()")
  null <- if (!missing(null)) check_choice(null, "null", c("linear", "shape"))
  nsim <- check_whole(nsim, "nsim")
  check_cluster(cl)
  test <- null_test(fit, null, term)
  found <- run_test(test, nsim, cl)
  result <- list(
    statistic = c(T = found$statistic),
    parameter = c(resamples = nsim),
    p.value = found$p.value,
    method = test$method,
    alternative = test$alternative,
    data.name = deparse1(stats::formula(fit))
  )
  structure(result, class = "htest")
}

# The test of a `null` as `shape_test()` names it, or with NULL of the class's usual one. It is for
# `run_test()`, and has the words for its result: its `method` and `alternative`.
null_test <- function(fit, null, term) UseMethod("null_test")

#' @export
null_test.default <- function(fit, null, term) {
  if (identical(null, "shape")) refuse_kernel_test() else refuse_test(fit)
}

refuse_test <- function(fit) {
  abort_must("type", "fit", "a fit from `cvxreg()`, `isotonic()`, `shapegam()` or `conlm()`", fit)
}

refuse_kernel_test <- function() {
  abort_as(
    "unsupported",
    "`null = \"shape\"` needs a convex, concave or monotone fit in one predictor alone.",
    "`null = \"linear\"` works."
  )
}

check_no_term <- function(term) {
  if (!is.null(term)) {
    abort_as("argument", "`term` is only for a fit from `shapegam()`.")
  }
}

# The test against a linear model with these columns. `problem` is the fit's own, for the core.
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
  structure(test, class = class)
}

# The `full` and the `null` model's sums of squares for each response. `binding` fits the first.
linear_null_losses <- function(test, responses, binding) {
  found <- call_core(binding, c(test$problem, list(responses = responses)), "Resampling")
  warn_if_unconverged(found$converged)
  list(full = found$losses, null = colSums(qr.resid(test$factors, test$roots * responses)^2))
}

# The test of one predictor's curvature and direction, by local lines.
kernel_test <- function(fit, term) {
  check_no_term(term)
  if (ncol(fit$x) != 1 || !is.null(fit$z) || fit$monotone == "unimodal") {
    refuse_kernel_test()
  }
  used <- model_weights(fit) > 0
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
  local <- call_core(rust_kernel_test, c(problem, list(responses = cbind(y))), "Fitting")
  shape <- paste(c(fit[["shape"]], setdiff(fit$monotone, "none")), collapse = " and ")
  test <- list(
    y = y,
    centre = 0,
    residuals = local$residuals,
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
