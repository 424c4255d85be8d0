#' Degrees of freedom, the noise level and the likelihood
#'
#' A shaped fit has no fixed number of parameters. Its degrees of freedom `D` are how much the
#' fitted values move with the response: the sum over `i` of `d fitted[i] / d y[i]`. They are worked
#' out when asked for, by these methods and as `glance(fit)$df`.
#'
#' * For [isotonic()] and [gpav()], `D` is the number of distinct fitted values that no bound fixes.
#' * For [cvxreg()], it is the number of ways to move the fit that keep its flat pieces flat, plus
#'   the linear terms. With `lipschitz`, a penalty, bounds, `undesirable` or non-increasing or
#'   non-decreasing returns, and for [directional_distance()], it is estimated by up to 100 refits
#'   to slightly moved responses.
#' * For [shapegam()], it counts the knots, levels and linear coefficients.
#' * For [conlm()] and [cone_project()], it is the number of coefficients less that of the binding
#'   constraints.
#'
#' The residual degrees of freedom are `nu = n * (1 - D / n)^1.4`, and `sigma()` is
#' `sqrt(deviance(fit) / nu)`, where the deviance of a least-squares fit is its residual sum of
#' squares. **This rule rests on simulation, not on theory**; `vignette("uncertainty")` has the
#' evidence. The usual `n - D`, which [conlm()] keeps, gives too small a `sigma` for a shaped fit.
#' Where `D` is over 0.8 `n` the fit nearly interpolates, and there is a warning: `sigma()` is then
#' too large, by much if the errors are skewed.
#'
#' `logLik()` assumes normal errors, on the log scale for a multiplicative error, and counts `D + 1`
#' parameters, so [AIC()] works. Weights are inverse variances, as in [lm()]. The families of
#' [shapegam()] have their own likelihood. That of [isotonic()] is binomial if the response is a
#' factor or `cbind(successes, failures)` and there are no `weights`, but normal for a logical or
#' numeric response.
#'
#' Quantile and expectile fits, and those from [cvxreg_admm()], [pmcls()], [cvxreg_smooth()] and
#' [stoned()], have none of these, and their `df` is `NA`.
#'
#' @param object A least-squares fit, or one from [shapegam()].
#' @param ... Not used.
#' @returns A number. That of `logLik()` has the class `logLik`.
#' @references
#' The degrees of freedom of a shape-restricted regression are those of Meyer and Woodroofe (2000).
#' @examples
#' fit <- cvxreg(dist ~ speed, data = cars)
#' glance(fit)$df
#' sigma(fit)
#' AIC(fit, lm(dist ~ speed, data = cars))
#' @export
sigma.shapefit <- function(object, ...) {
  df <- required_df(object, "sigma()")
  warn_if_interpolating(object, df)
  sqrt(unname(stats::deviance(object)) / residual_df(object, df))
}

#' @rdname sigma.shapefit
#' @export
df.residual.shapefit <- function(object, ...) {
  residual_df(object, required_df(object, "df.residual()"))
}

#' @rdname sigma.shapefit
#' @export
logLik.shapefit <- function(object, ...) {
  df <- required_df(object, "logLik()")
  check_has_likelihood(object)
  used <- model_weights(object) > 0
  count <- sum(used)
  trials <- outcome_trials(object)
  value <- if (is.null(trials) || is.null(object$blueprint$outcomes)) {
    warn_if_interpolating(object, df)
    spread <- 2 * pi * unname(stats::deviance(object)) / count
    jacobian <- if (is_multiplicative(object)) sum(log(object$y[used])) else 0
    df <- df + 1
    (sum(log(model_weights(object)[used])) - count * (log(spread) + 1)) / 2 - jacobian
  } else {
    successes <- round(object$y * trials)
    sum(stats::dbinom(successes, trials, object$fitted.values, log = TRUE)[used])
  }
  structure(value, nobs = count, df = df, class = "logLik")
}

check_has_likelihood <- function(fit) {
  if (is.matrix(fit$y)) {
    abort_as("unsupported", "`logLik()` needs a fit with one response.")
  }
  if (
    inherits(fit, "cone_projection") && !isTRUE(all.equal(fit$distance^2, sum(fit$residuals^2)))
  ) {
    abort_as("unsupported", "`logLik()` needs a projection with no `metric`.")
  }
}

# The divergence of the fit, or NA where it is not defined.
fit_df <- function(fit) UseMethod("fit_df")

#' @export
fit_df.default <- function(fit) NA_real_

#' @export
fit_df.cone_projection <- function(fit) as.double(fit$dimension)

#' @export
fit_df.isotonic <- function(fit) {
  if (loss_name(fit) != "squared") {
    return(NA_real_)
  }
  values <- fit$fitted.values
  is_fixed <- values <= (fit[["lower"]] %||% -Inf) | values >= (fit[["upper"]] %||% Inf)
  as.double(length(setdiff(values[model_weights(fit) > 0], values[is_fixed])))
}

residual_df <- function(fit, df) {
  count <- observation_counts(fit)
  is_linear <- inherits(fit, "conlm") || identical(ncol(fit$x), 0L)
  if (is_linear) count - df else count * max(1 - df / count, 0)^1.4
}

# One for each response.
observation_counts <- function(fit) fit[["observations"]] %||% nobs(fit)

required_df <- function(fit, what) {
  check_least_squares(fit, what)
  fit_df(fit)
}

# Refuses the fits to which the theory of least squares does not apply, and says what works.
check_least_squares <- function(fit, what) {
  check_format(fit)
  refuse <- function(kind, hint) {
    abort_as("unsupported", paste0(code(what), " is not available for ", kind, "."), hint)
  }
  if (loss_name(fit) != "squared") {
    refuse(
      paste("the", fit$loss, "loss"),
      "It needs the squared loss. For one `tau`, `predict(interval = \"prediction\")` works."
    )
  } else if (inherits(fit, "stoned")) {
    refuse("a StoNED fit, whose residuals are overfitted", "Use it on the regression, `$fit`.")
  } else if (inherits(fit, "cvxreg_smooth")) {
    refuse("a smoothed fit", "Use it on `$fit`. `predict(interval = \"prediction\")` works.")
  } else if (is_approximate(fit)) {
    refuse("an approximate fit", "Use `cvxreg()`. `predict(interval = \"prediction\")` works.")
  }
}

warn_if_interpolating <- function(fit, df) {
  if (!inherits(fit, "conlm") && df > 0.8 * nobs(fit)) {
    warn_as(
      "flexible",
      paste0(
        "The fit has ",
        figure(df),
        " degrees of freedom for ",
        count_of(nobs(fit), "observation"),
        ", so its residuals say little about the noise."
      ),
      "Use fewer predictors, a `ridge` or `lipschitz` in `cvxreg()`, or `shapegam()`."
    )
  }
}
