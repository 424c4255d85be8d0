#' Degrees of freedom, the noise level and the likelihood
#'
#' A shaped fit has no fixed number of parameters. Its degrees of freedom `D` are how much the
#' fitted values move with the response: the sum over `i` of `d fitted[i] / d y[i]`. They are worked
#' out when asked for, by these methods and as `glance(fit)$df`.
#'
#' * For [isotonic()] and [gpav()], `D` is the number of distinct fitted values that no bound fixes.
#' * For [cvxreg()], it is the number of ways to move the fit that keep its flat pieces flat, plus
#'   the linear terms. With a penalty, a `lipschitz` or bounds that bind, `undesirable` or
#'   non-increasing or non-decreasing returns, and for [directional_distance()], it is estimated
#'   from one more fit, by its derivatives along up to 100 directions.
#' * For [shapegam()], it counts the knots, levels and linear coefficients, and a penalised one as
#'   less than 1. With no staircase, broken line or `smooth = TRUE`, `nu` below is `n - D`.
#' * For [cvxreg_planes()], it is the penalised fit's effective number, and `nu` below is `n - D`.
#' * For [conlm()] and [cone_project()], it is the number of coefficients less that of the binding
#'   constraints. That of [conlm()] leaves out aliased columns, and a `ridge` lowers it.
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
#' [shapegam()] have their own likelihood. That of [isotonic()] is binomial for
#' [outcomes][isotonic], however they are coded.
#'
#' Quantile and expectile fits, and those from [cvxreg_admm()], [pmcls()], [cvxreg_smooth()] and
#' [stoned()], have none of these, and their `df` is `NA`.
#'
#' @param object A least-squares fit, or one from [shapegam()].
#' @param ... Ignored, with a warning. There is none for `REML`, which other packages pass: the
#'   likelihood is always the full one.
#' @returns A number. That of `logLik()` has the class `logLik`.
#' @references
#' Meyer, M. C. and Woodroofe, M. (2000). On the degrees of freedom in shape-restricted regression.
#' *Annals of Statistics*, 28, 1083-1104.
#' @examples
#' fit <- cvxreg(dist ~ speed, data = cars)
#' glance(fit)$df
#' sigma(fit)
#' AIC(fit, lm(dist ~ speed, data = cars))
#' @export
sigma.shapefit <- function(object, ...) {
  warn_of_dots(..., .harmless = "use.fallback")
  df <- required_df(object, "sigma()")
  warn_if_interpolating(object, df)
  sqrt(unname(stats::deviance(object)) / residual_df(object, df))
}

#' @rdname sigma.shapefit
#' @export
df.residual.shapefit <- function(object, ...) {
  warn_of_dots(...)
  residual_df(object, required_df(object, "df.residual()"))
}

#' @rdname sigma.shapefit
#' @export
logLik.shapefit <- function(object, ...) {
  warn_of_dots(..., .harmless = "REML")
  require_support(object, "likelihood", "logLik()")
  log_likelihood(object, fit_df(object))
}

# `df` is that of `fit_df()`, which can be costly.
log_likelihood <- function(fit, df) UseMethod("log_likelihood")

#' @export
log_likelihood.default <- function(fit, df) {
  warn_if_interpolating(fit, df)
  used <- model_weights(fit) > 0
  count <- sum(used)
  spread <- 2 * pi * unname(stats::deviance(fit)) / count
  jacobian <- if (is_multiplicative(fit)) sum(log(fit$y[used])) else 0
  value <- (sum(log(model_weights(fit)[used])) - count * (log(spread) + 1)) / 2 - jacobian
  structure(value, nobs = count, df = df + 1, class = "logLik")
}

# broom's columns, which are NA where the fit has no such measure.
likelihood_measures <- function(fit, df) {
  found <- if (supports(fit, "likelihood")) {
    suppressWarnings(log_likelihood(fit, df), "shapefit_warning_flexible")
  }
  measure <- function(use) if (is.null(found)) NA_real_ else use(found)
  list(
    logLik = measure(as.vector),
    AIC = measure(stats::AIC),
    BIC = measure(stats::BIC),
    df.residual = residual_df(fit, df)
  )
}

# The divergence of the fit, or NA where it is not defined.
fit_df <- function(fit) UseMethod("fit_df")

#' @export
fit_df.default <- function(fit) NA_real_

residual_df <- function(fit, df, count = observation_counts(fit)) {
  if (is_parametric(fit)) count - df else count * max(1 - df / count, 0)^1.4
}

# One for each response.
observation_counts <- function(fit) fit[["observations"]] %||% nobs(fit)

required_df <- function(fit, what) {
  require_support(fit, "freedom", what)
  fit_df(fit)
}

warn_if_interpolating <- function(fit, df) {
  if (!is_parametric(fit) && df > 0.8 * nobs(fit)) {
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
