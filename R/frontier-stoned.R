#' Frontiers and efficiency by StoNED
#'
#' A *frontier* is the most that a firm, or other unit, can make from its inputs, or the least cost
#' at which it can make its outputs. A unit can miss it by bad luck or by inefficiency, and
#' stochastic nonparametric envelopment of data (StoNED) separates the two. First fit a regression,
#' and then give it to `stoned()`. `vignette("frontiers")` has a whole analysis.
#'
#' For production the model is
#' \deqn{y_i = f(x_i) + v_i - u_i,}
#' where the noise \eqn{v} is normal with scale `sigma_v`, and the inefficiency \eqn{u} is
#' *half-normal*: the absolute value of a normal variable with scale `sigma_u`. For cost, \eqn{u} is
#' added. The regression finds the frontier \eqn{f} shifted by the mean of \eqn{u}. `stoned()`
#' estimates the two scales from its residuals, and shifts it back. The scales are in the response's
#' units. With a multiplicative error, all this holds for `log(y)`. Prefer that where units differ
#' much in size: there is a warning if one additive error is large beside the smaller units.
#'
#' Inefficiency shows as a long tail on one side of the residuals, or skewness: negative for
#' production, positive for cost. If the residuals are skewed the other way there is a warning, and
#' `sigma_u` is 0 unless the quasi-likelihood has a higher maximum elsewhere. If they are more
#' skewed than a half-normal variable, the moments give a negative noise variance; `sigma_v` is then
#' 0 and there is a warning. Skewness is fragile in small samples, so look at
#' `plot(which = "adjustments")`.
#'
#' A flexible fit follows the noise, and its residuals then understate both parts. There is a
#' warning if the fit has more than 0.4 degrees of freedom for each observation, where they
#' understate by about 30%. Use fewer predictors, hold the slopes back with `ridge` or `lipschitz`,
#' or fit an additive model by [shapegam()], usually to `log(y)`.
#'
#' @section Panels:
#' In a panel, a fit with an effect for each unit takes up all that lasts, so its residuals show
#' only the *passing* inefficiency, which changes from period to period. The scales, `inefficiency`,
#' `efficiency` and the frontier then refer to that part alone. A unit's *lasting* inefficiency is
#' how far its effect falls short of the best unit's. It includes any lasting difference that the
#' model leaves out, and the error in the best effect, which makes it too large in a short panel.
#'
#' By default the unit is a random intercept of [shapegam()], or the factor among the linear terms
#' that has the most levels. It must have ten levels, or at least three and as many as it has rows
#' for each. The printed result names it, and `unit` overrides the choice. If the fit has another
#' factor too, such as the year, there is a warning until `unit` is given.
#'
#' @param fit A least-squares fit from [cvxreg()], [cv_cvxreg()], [directional_distance()],
#'   [pmcls()], [isotonic()] or [shapegam()]. Its weights count as frequencies.
#' @param frontier `"production"` or `"cost"`. Left out for a convex, increasing fit, it warns.
#' @param method `"moments"` matches the variance and the skewness of the residuals, and
#'   `"quasi-likelihood"` maximises their likelihood under the model. For `predict()`, one of the
#'   methods that `fit` predicts by.
#' @param unit The label of the term that holds a panel's unit effects, such as `"factor(firm)"`, or
#'   `FALSE` if there is none.
#' @param logged Whether the response is a natural logarithm, which decides what `efficiency` is.
#'   The default reads that from the formula, so **give `TRUE` for a column that is already
#'   logged**.
#' @param object,x A result of `stoned()`.
#' @param which Whether to plot the `"frontier"`, or a histogram of the `"adjustments"`: each
#'   response less its frontier, in logs for a multiplicative error.
#' @param data The data to add columns to. The default is the fit's own variables.
#' @inheritParams predict.cvxreg
#' @param ... For `plot()`, graphical parameters.
#' @returns A list of class `stoned`, with the [usual methods][shapefit-methods]. `fitted()`,
#' `predict()` and `coef()` give the frontier and its planes, and `tidy()` the first four of these
#' fields:
#' * `sigma_u` and `sigma_v`: the scales of inefficiency and of noise.
#' * `mu`: the expected inefficiency.
#' * `lambda`: `sigma_u / sigma_v`.
#' * `inefficiency`: each unit's expected inefficiency `u`, given its residual.
#' * `efficiency`: between 0 and 1. It is `exp(-u)` for a multiplicative error, or a response that
#'   is `logged`. Otherwise it is `1 - u / frontier` for production and
#'   `frontier / (frontier + u)` for cost, or `NA` where the frontier is not positive.
#' * For a panel, each row's `lasting_inefficiency` and `lasting_efficiency`, and its
#'   `overall_efficiency`, which counts both parts. `augment()` adds them to the data.
#'
#' For a directional distance, `fitted()` and `predict()` give the distance to the frontier, and `u`
#' is in units of `direction`. Efficiency is the unit's ratio of outputs to inputs, at its own
#' shadow prices, as a share of that ratio after a move of `u`.
#' @seealso [confint.stoned()] for intervals, and [dea_scores()] for data with no noise.
#' @references
#' Kuosmanen, T. and Kortelainen, M. (2012). Stochastic non-smooth envelopment of data:
#' semi-parametric frontier estimation subject to shape constraints. *Journal of Productivity
#' Analysis*, 38, 11-28. \doi{10.1007/s11123-010-0201-3}
#'
#' Each unit's inefficiency is the conditional mean of:
#'
#' Jondrow, J., Lovell, C. A. K., Materov, I. S. and Schmidt, P. (1982). On the estimation of
#' technical inefficiency in the stochastic frontier production function model. *Journal of
#' Econometrics*, 19, 233-238. \doi{10.1016/0304-4076(82)90004-5}
#'
#' Section 4 of this paper describes the method of moments:
#'
#' Keshvari, A. (2017). A penalized method for multivariate concave least squares with application
#' to productivity analysis. *European Journal of Operational Research*, 257, 1016-1029.
#' @examples
#' set.seed(1)
#' firms <- data.frame(labour = runif(200, 1, 10))
#' firms$output <- 3 * sqrt(firms$labour) - abs(rnorm(200, sd = 1)) + rnorm(200, sd = 0.3)
#' fit <- cvxreg(output ~ labour, data = firms, shape = "concave", monotone = "increasing")
#' frontier <- stoned(fit)
#' summary(frontier)
#' plot(frontier)
#' @order 1
#' @export
stoned <- function(
  fit,
  frontier = c("production", "cost"),
  method = c("moments", "quasi-likelihood"),
  ...,
  unit = NULL,
  logged = NULL
) {
  check_no_dots(...)
  fit <- chosen_fit(fit)
  check_decomposable(fit)
  fit$is_logged <- if (!is.null(logged)) check_flag(logged, "logged")
  frontier <- check_frontier(frontier, fit, missing(frontier))
  method <- check_choice(method, "method", c("moments", "quasi-likelihood"))
  residuals <- check_finite(unname(fit$residuals), "residuals(fit)")
  # As in malmquist_index(), the name needs no quotes.
  given <- substitute(unit)
  is_label <- is.language(given) && deparse1(given) %in% names(level_counts(fit))
  unit <- if (is_label) deparse1(given) else with_data_errors(unit, "unit")
  panel <- unit_effects(fit, unit)
  request <- list(
    residuals = residuals,
    weights = model_weights(fit),
    frontier = frontier,
    method = method
  )
  parts <- call_core(rust_split_residuals, request, "Splitting the residuals")
  warn_of_uneven_sizes(fit)
  warn_about_moments(parts, frontier)
  warn_if_flexible(fit)
  if (!fit$converged) {
    warn_as(
      "convergence",
      "`fit` did not converge, and the skewness of its residuals may be far off."
    )
  }
  sigma_v <- sqrt(max(parts$noise_variance, 0))
  result <- list(
    sigma_u = parts$sigma_u,
    sigma_v = sigma_v,
    mu = parts$mu,
    lambda = if (parts$sigma_u > 0) parts$sigma_u / sigma_v else 0,
    frontier = frontier,
    error = fit[["error"]] %||% "additive"
  )
  at_data <- to_frontier(result, fit$fitted.values)
  inefficiency <- stats::setNames(parts$inefficiency, names(fit$residuals))
  scores <- c(
    list(inefficiency = inefficiency),
    list(efficiency = efficiency_of(fit, frontier, inefficiency, at_data)),
    if (!is.null(panel)) lasting_scores(fit, frontier, panel$effects, inefficiency, at_data)
  )
  result <- c(
    result,
    lapply(scores, stats::naresid, omit = fit$na.action),
    list(skewness = parts$skewness, method = method, fit = fit, unit_term = panel$label)
  )
  result <- new_fit(
    "stoned",
    result,
    fit_model(fit),
    at_data,
    residuals_from(fit, fit$y, at_data),
    fit$status,
    fit$iterations
  )
  with_call(result, match.call(), "stoned")
}

check_decomposable <- function(fit) {
  if (!inherits(fit, c("cvxreg", "isotonic", "shapegam"))) {
    wanted <- "a fit from `cvxreg()`, `directional_distance()`, `isotonic()` or `shapegam()`"
    abort_must("type", "fit", wanted, fit)
  }
  check_format(fit)
  if (loss_name(fit) != "squared") {
    message <- paste0("`stoned()` needs a fit with the squared loss, not the ", fit$loss, " loss.")
    abort_as("unsupported", message, "A fit at a high or low `tau` is already a frontier.")
  }
  family <- fit[["family"]]
  if (!is.null(family) && (family$family != "gaussian" || family$link != "identity")) {
    message <- paste0("`stoned()` needs the gaussian family, not ", family$family, ".")
    abort_as("unsupported", message, "For errors in proportion to the response, fit `log(y)`.")
  }
  for (name in c("lower", "upper")) {
    if (identical(unname(fit[[name]]), unname(fit$y))) {
      abort_as(
        "unsupported",
        paste("`stoned()` needs residuals of both signs, but", code(name), "rules that out."),
        "A fit that envelops the data is already a frontier."
      )
    }
  }
}

warn_of_uneven_sizes <- function(fit) {
  sizes <- if (!is_in_logs(fit)) unit_sizes(fit, fit)
  if (is.null(sizes)) {
    return(invisible())
  }
  ends <- stats::quantile(sizes[model_weights(fit) > 0], c(0.1, 0.9), names = FALSE)
  spread <- sqrt(stats::weighted.mean(fit$residuals^2, model_weights(fit)))
  if (ends[2] > 10 * ends[1] && spread > ends[1] / 2) {
    warn_as(
      "sizes",
      paste0(
        "One additive error serves units of very different size. Its spread is ",
        format(spread / ends[1], digits = 2),
        " times the size of a small unit, so the small units' efficiency and targets mean little."
      ),
      if (inherits(fit, "directional_distance")) {
        "Divide every column by a measure of size, or use `dea_scores()`."
      } else {
        "Fit `log(y)`, or use `error = \"multiplicative\"` in `cvxreg()`."
      }
    )
  }
}

warn_if_flexible <- function(fit) {
  # Where the degrees of freedom take refits, a rough figure will do.
  needs_refits <- inherits(fit, "cvxreg") && !is_approximate(fit) && !lies_on_face(fit)
  df <- if (needs_refits) probed_df(fit, ceiling(600 / nobs(fit))) else fit_df(fit)
  if (isTRUE(df > 0.4 * nobs(fit))) {
    warn_as(
      "flexible",
      paste0(
        "`fit` is so flexible that its residuals understate the noise, perhaps by ",
        round(100 * (1 - sqrt(residual_df(fit, df) / nobs(fit)))),
        "%: it has ",
        round(df),
        " degrees of freedom for ",
        count_of(nobs(fit), "observation"),
        "."
      ),
      "`sigma_v` and `sigma_u` may be far too small. Use fewer predictors, or restrain the fit."
    )
  }
}

warn_about_moments <- function(parts, frontier) {
  is_wrong <- isTRUE(parts$skewness * (if (frontier == "production") -1 else 1) < 0)
  if (parts$sigma_u == 0 || is_wrong) {
    wanted <- if (frontier == "production") "negative" else "positive"
    warn_as(
      "skewness",
      paste0(
        "The residuals have the wrong skewness (",
        format(parts$skewness, digits = 2),
        ") for a ",
        frontier,
        " frontier, so `sigma_u` is ",
        if (parts$sigma_u == 0) "0." else "poorly determined: 0 is another local maximum."
      ),
      paste(
        "Inefficiency would make it",
        paste0(wanted, "."),
        "Small samples often do this; also check `frontier`."
      )
    )
  } else if (parts$noise_variance < 0) {
    warn_as(
      "variance",
      paste0(
        "The moments give a negative noise variance (",
        format(parts$noise_variance, digits = 2),
        "), so `sigma_v` is 0."
      ),
      "The residuals are too skewed. Look for outliers, or try `method = \"quasi-likelihood\"`."
    )
  }
}

# Moves values to the frontier. Slopes move only if the shift is a factor.
to_frontier <- function(result, values, is_slope = FALSE) {
  shift <- if (result$frontier == "production") result$mu else -result$mu
  if (is_multiplicative(result)) values * exp(shift) else values + shift * !is_slope
}

is_in_logs <- function(fit) is_multiplicative(fit) || !is.null(log_unit(fit))

# The natural logarithm of the base, if the response is a logarithm.
log_unit <- function(fit) {
  if (!is.null(fit[["is_logged"]])) {
    return(if (fit$is_logged) 1)
  }
  unit_of <- function(response) {
    if (rlang::is_call(response, c("(", "I"), 1)) {
      unit_of(response[[2]])
    } else if (rlang::is_call(response, c("+", "-"), 2)) {
      if (identical(unit_of(response[[2]]), unit_of(response[[3]]))) unit_of(response[[2]])
    } else if (rlang::is_call(response, c("log", "log2", "log10"), 1)) {
      log(c(log = exp(1), log2 = 2, log10 = 10)[[rlang::call_name(response)]])
    }
  }
  unit_of(attr(attr(fit[["model"]], "terms"), "variables")[[2]] %||% fit$call[["y"]])
}

# `kind` says whether the `frontier` is of production or of cost.
efficiency_of <- function(fit, kind, inefficiency, frontier) {
  if (inherits(fit, "directional_distance")) {
    return(efficiency_at_own_prices(fit, inefficiency))
  }
  if (is_in_logs(fit)) {
    return(exp(-inefficiency * (log_unit(fit) %||% 1)))
  }
  share <- ifelse(inefficiency == 0, 0, inefficiency / replace(frontier, frontier <= 0, NA))
  if (kind == "production") pmax(1 - share, 0) else 1 / (1 + share)
}

efficiency_at_own_prices <- function(fit, inefficiency) {
  slopes <- abs(own_planes(fit)[, -1, drop = FALSE])
  # How much the priced columns of one side change, as a share of their value.
  change <- function(columns) {
    value <- rowSums((slopes * fit$x)[, columns, drop = FALSE])
    move <- inefficiency * drop(slopes[, columns, drop = FALSE] %*% fit$direction[columns])
    ifelse(move == 0, 0, move / replace(value, value <= 0, NA))
  }
  is_output <- fit$blueprint$columns %in% fit$blueprint$outputs
  pmax(1 - change(!is_output), 0) / (1 + change(is_output))
}

check_frontier <- function(frontier, fit, is_default) {
  if (is_default && identical(fit$shape, "convex") && all(fit$monotone == "increasing")) {
    warn_as(
      "argument",
      "`fit` is convex and increasing, so it looks like a cost function.",
      "`frontier` is \"production\" by default. Set it to \"cost\", or give it to confirm."
    )
  }
  frontier <- check_choice(frontier, "frontier", c("production", "cost"))
  if (frontier == "cost" && inherits(fit, "directional_distance")) {
    abort_as(
      "unsupported",
      "`frontier = \"cost\"` has no meaning for a directional distance.",
      "Its `direction` already says which way is efficient."
    )
  }
  frontier
}
