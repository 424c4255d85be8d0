#' Standard errors, intervals and tests for constrained coefficients
#'
#' A fit of [conlm()] to one response has [vcov()][vcov.shapefit], `confint()`, the errors of
#' `summary()` and `tidy()`, and confidence intervals from `predict()`. As for other fits, they
#' allow for unequal variances unless `type = "const"`.
#'
#' # Under equalities alone
#' Equalities leave an ordinary regression on fewer coefficients, and the errors are that
#' regression's. With `type = "const"` they are those of [lm()] or [glm()]. A coefficient that the
#' constraints fix has an error of 0 and no test.
#'
#' # Under inequalities
#' An estimate near a bound is far from normal, so no estimate plus or minus two errors holds its
#' level. The intervals start instead from the *relaxed fit*, which keeps only the equalities. Its
#' intervals are cut to the values that the constraints allow, and then stretched to hold the
#' estimate. Neither step can lose a true value, so the level holds on and near a bound, provided
#' that the constraints are true. Data that contradict them can shrink an interval to a point, so
#' see [shape_test()] first.
#'
#' `vcov()` and the standard errors are those of the relaxed fit. A p-value is under 5% just where
#' the 95% interval leaves out 0. So the t value is the relaxed fit's, except that it is 0 where the
#' estimate is 0 or has the other sign, and `NA` where the constraints rule out 0.
#'
#' # Comparing fits
#' [anova()][anova.shapefit] and `drop1()` make Wald tests from the relaxed fit. They count its
#' departure from the smaller model only as far as it goes the way of the fit's own. The smaller fit
#' may have fewer terms or more equalities. `drop1()` sets a term's coefficients to 0, and keeps
#' every constraint that involves another.
#'
#' **The test uses the order.** Some inequalities may concern only what is tested, and hold with
#' equality in the smaller model, as `a <= b <= c` does when the three are equal. The statistic then
#' has Bartholomew's null distribution, a mixture of F distributions, and the test finds a true
#' trend more often than the F test does. The mixture's weights come from draws that are the same
#' every time. A single coefficient keeps the two-sided test of `summary()`.
#' **Choose the order before seeing the data.**
#'
#' # Testing the constraints
#' `shape_test()` asks whether the data contradict the constraints, all together. Its statistic is
#' the share of the residual sum of squares that lifting them would remove. For other families it is
#' the like fall in the working problem of [glm()], which makes it a score test. The resamples hold
#' on its limit every inequality that is not more than three or four standard errors away from it,
#' which errs toward large p-values. **A large p-value is weak evidence for the constraints.**
#'
#' # Limits
#' There are no errors with a `ridge`, which biases the estimates, or where the relaxed fit is not
#' unique, as with more predictors than rows. A coefficient that is infinite in the relaxed fit, by
#' separation, gets `NA`. `vignette("uncertainty")` has the measured coverage and size.
#' @examples
#' fit <- conlm(mpg ~ wt + hp + disp, mtcars, constraints = c("disp >= 0", "hp <= 0"))
#' confint(fit)
#' predict(fit, mtcars[1:2, ], interval = "confidence")
#' set.seed(1)
#' shape_test(fit)
#' @name conlm-inference
NULL

#' @export
refusal.conlm <- function(fit, task) {
  is_inference <- task %in% c("errors", "comparison", "resampling") && !is.matrix(fit$y)
  if (is_inference && ridge_of(fit) > 0) {
    not_for("a fit with a `ridge`", "The ridge biases the estimates. Fit again without it.")
  } else if (is_inference && task == "errors" && fit$unidentified > 0) {
    not_for(
      "a fit whose predictors are collinear",
      "The data and the equalities must fix every coefficient. Drop a term, or add an equality."
    )
  } else {
    NextMethod()
  }
}

#' @export
linear_estimates.conlm <- function(fit) if (!is.matrix(fit$y)) fit$coefficients

has_inequalities <- function(constraints) length(constraints$bounds) > constraints$equalities

# The equalities, with the inequalities that can hold in no other way, as when `lower` is `upper`.
implied_equalities <- function(fit) {
  constraints <- fit$constraints
  is_equality <- seq_along(constraints$bounds) <= constraints$equalities
  suspects <- which(fit$binding > 0 & !is_equality)
  normals <- constraint_normals(constraints)[suspects, , drop = FALSE]
  slacks <- allowed_ranges(normals, constraints)[, 2] - constraints$bounds[suspects]
  is_equality[suspects] <- slacks <= 1e-12 * abs(normals) %*% abs(fit$coefficients)
  as_equalities(constraints, is_equality)
}

# Whether each coefficient, or each row of `functions` times the coefficients, changes along any of
# some `directions`.
moves_along <- function(directions, functions = NULL) {
  if (is.null(functions)) {
    return(rowSums(directions != 0) > 0)
  }
  rowSums(abs(functions %*% directions) > 1e-9 * abs(functions) %*% abs(directions)) > 0
}

# The system of the relaxed fit, whose coefficients are the `centres` of the intervals. It also
# holds the `idle` directions, in which those may be infinite.
#' @export
linear_system.conlm <- function(fit, wanted = NULL) {
  equalities <- implied_equalities(fit)
  is_relaxed <- sum(fit$binding > 0) == equalities$equalities
  relaxed <- if (is_relaxed) fit else solved_again(fit, constraints = equalities)
  relaxed$family <- family_of(relaxed)
  working <- working_values(relaxed)
  used <- model_weights(fit) > 0
  is_separated <- seq_along(used) %in% relaxed[["separated"]]
  weights <- replace(working$weights, is_separated, 0)[used]
  design <- full_design(fit$x, fit$blueprint)[used, , drop = FALSE]
  directions <- free_directions(design, weights, equalities)
  span <- (sqrt(weights) * design) %*% directions$root
  is_unfixed <- moves_along(directions$idle)
  system <- list(
    estimates = fit$coefficients,
    centres = relaxed$coefficients,
    allowed = allowed_ranges(diag(ncol(design)), fit$constraints),
    idle = directions$idle,
    influence = tcrossprod(span, directions$root),
    span = span,
    roots = sqrt(weights),
    is_unfixed = is_unfixed,
    residuals = ifelse(weights > 0, sqrt(weights) * working$residuals[used], 0),
    df = ncol(span) + ncol(directions$idle),
    leverages = rowSums(span^2),
    dispersion = if (has_known_scale(relaxed$family)) 1,
    doubts = list(doubt(
      "separation",
      names(fit$coefficients)[is_unfixed & any(is_separated)],
      "There is no standard error for",
      ", whose best value under the equalities alone may be infinite.",
      "Only separated observations inform it. Merge the level with another, or drop its rows."
    ))
  )
  c(system, trial_squares(relaxed, used, is_separated))
}

# Has a third column, of standard errors, for a confidence interval.
#' @export
limits_at.conlm <- function(fit, new, request, type = "response") {
  family <- family_of(fit)
  if (request$interval == "band") {
    abort_as("unsupported", "`conlm()` has no bands.", "`interval = \"confidence\"` works.")
  }
  if (request$interval == "prediction") {
    return(NextMethod())
  }
  require_support(fit, "errors", interval_call(request))
  found <- linear_inference(fit, request$covariance %||% "HC1", request$cluster)
  is_known <- stats::complete.cases(new$x, new$offset)
  design <- full_design(new$x, fit$blueprint)[is_known, , drop = FALSE]
  offset <- new$offset[is_known] %||% usual_offset(fit)
  eta <- drop(design %*% fit$coefficients) + offset
  errors <- combination_errors(found, design)
  reach <- outer(errors, stats::qt(c(1 - request$level, 1 + request$level) / 2, found$df))
  limits <- drop(design %*% found$system$centres) + offset + reach
  if (has_inequalities(fit$constraints)) {
    limits <- cut_limits(limits, allowed_ranges(design, fit$constraints) + offset, eta)
  }
  if (type == "response" && length(eta) > 0) {
    limits[] <- inverse_link(family, limits)
    errors <- errors * if (family$link == "log") exp(eta) else family$mu.eta(eta)
  }
  result <- matrix(NA_real_, length(is_known), 3)
  result[is_known, ] <- cbind(limits, errors)
  result
}

# The standard error of each row of `functions` times the coefficients. A triangular root of the
# covariance keeps the digits that the covariance itself would lose to a year and its square.
combination_errors <- function(found, functions) {
  if (anyNA(found$scores)) {
    return(rep(NA_real_, nrow(functions)))
  }
  factors <- qr(found$scores, LAPACK = TRUE)
  errors <- sqrt(rowSums(tcrossprod(functions[, factors$pivot, drop = FALSE], qr.R(factors))^2))
  is_doubted <- is.na(found$errors) & !found$system$is_unfixed
  is_lost <- moves_along(found$system$idle, functions) | drop((functions != 0) %*% is_doubted) > 0
  if (any(is_lost)) {
    warn_of_doubts(found$doubts)
  }
  replace(errors, is_lost, NA)
}
