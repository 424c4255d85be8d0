#' Frontiers and efficiency by StoNED
#'
#' Splits a fit's residuals into normal noise and half-normal inefficiency, and shifts the fit to
#' the frontier: up by the expected inefficiency for production, and down for cost. With a
#' multiplicative error the shift is a factor.
#'
#' Inefficiency shows as skewness: negative for production, positive for cost. If the residuals are
#' skewed the other way, `sigma_u` is 0 and there is a warning. If they are more skewed than a
#' half-normal variable, the moments give a negative noise variance; `sigma_v` is then 0 and there
#' is a warning. Skewness is fragile in small samples, so look at `plot(which = "adjustments")`.
#'
#' @param fit A least-squares fit from [cvxreg()] or [pmcls()]. Its weights count as frequencies.
#' @param frontier `"production"` or `"cost"`.
#' @param method The method of `"moments"`, or `"quasi-likelihood"`.
#' @param object,x A result of `stoned()`.
#' @param which Whether to plot the `"frontier"`, or a histogram of the `"adjustments"`: each
#'   response less its frontier.
#' @param data The data to add columns to. The default is the fit's own variables.
#' @inheritParams predict.cvxreg
#' @param ... For `plot()`, graphical parameters.
#' @returns A list of class `stoned`, with the [usual methods][shapefit-methods]. `fitted()` and
#' `predict()` give the frontier, and `tidy()` the first four of these fields:
#' * `sigma_u` and `sigma_v`: the scales of inefficiency and of noise.
#' * `mu`: the expected inefficiency.
#' * `lambda`: `sigma_u / sigma_v`.
#' * `inefficiency`: each unit's expected inefficiency `u`, given its residual (Jondrow et al.).
#' * `efficiency`: between 0 and 1. It is `exp(-u)` for a multiplicative error. For an additive one
#'   it is `1 - u / frontier` for production and `frontier / (frontier + u)` for cost, or `NA`
#'   where the frontier is not positive.
#' @inherit pmcls references
#' @examples
#' set.seed(1)
#' firms <- data.frame(labour = runif(200, 1, 10))
#' firms$output <- 3 * sqrt(firms$labour) - abs(rnorm(200, sd = 1)) + rnorm(200, sd = 0.3)
#' fit <- cvxreg(output ~ labour, data = firms, shape = "concave", monotone = "increasing")
#' frontier <- stoned(fit)
#' summary(frontier)
#' plot(frontier)
#' @export
stoned <- function(
  fit,
  frontier = c("production", "cost"),
  method = c("moments", "quasi-likelihood")
) {
  check_convex_fit(fit)
  if (fit$loss != "squared") {
    message <- paste0("`stoned()` needs a fit with the squared loss, not the ", fit$loss, " loss.")
    abort_as("unsupported", message, "A fit at a high or low `tau` is already a frontier.")
  }
  frontier <- check_choice(frontier, "frontier", c("production", "cost"))
  method <- check_choice(method, "method", c("moments", "quasi-likelihood"))
  residuals <- check_finite(unname(fit$residuals), "residuals(fit)")
  parts <- rust_decompose_residuals(list(
    residuals = residuals,
    weights = model_weights(fit),
    frontier = frontier,
    method = method
  ))
  warn_about_moments(parts, frontier)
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
    error = fit$error
  )
  at_data <- to_frontier(result, fit$fitted.values)
  inefficiency <- stats::setNames(parts$inefficiency, names(fit$residuals))
  result <- c(
    result,
    list(
      inefficiency = inefficiency,
      efficiency = efficiency_of(result, inefficiency, at_data),
      skewness = parts$skewness,
      method = method,
      fit = fit,
      call = match.call()
    )
  )
  new_fit(
    "stoned",
    result,
    fit_model(fit),
    at_data,
    residuals_from(fit, fit$y, at_data),
    fit$status,
    fit$iterations
  )
}

warn_about_moments <- function(parts, frontier) {
  if (parts$sigma_u == 0) {
    wanted <- if (frontier == "production") "negative" else "positive"
    warn_as(
      "skewness",
      paste0(
        "The residuals have the wrong skewness (",
        format(parts$skewness, digits = 2),
        ") for a ",
        frontier,
        " frontier, so `sigma_u` is 0."
      ),
      paste(
        "Inefficiency would make it",
        wanted,
        "and these data show none. Small samples often do this; also check `frontier`."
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

to_frontier <- function(result, values) {
  shift <- if (result$frontier == "production") result$mu else -result$mu
  if (is_multiplicative(result)) values * exp(shift) else values + shift
}

efficiency_of <- function(result, inefficiency, frontier) {
  if (is_multiplicative(result)) {
    return(exp(-inefficiency))
  }
  share <- ifelse(inefficiency == 0, 0, inefficiency / replace(frontier, frontier <= 0, NA))
  if (result$frontier == "production") pmax(1 - share, 0) else 1 / (1 + share)
}

#' @rdname stoned
#' @export
predict.stoned <- function(object, newdata = NULL, linear = NULL, ...) {
  check_format(object)
  check_no_dots(...)
  to_frontier(object, predict(object$fit, newdata, linear = linear))
}

#' @rdname stoned
#' @export
plot.stoned <- function(x, which = c("frontier", "adjustments"), ...) {
  if (check_choice(which, "which", c("frontier", "adjustments")) == "frontier") {
    return(plot.shapefit(x, ...))
  }
  style <- list(
    main = NULL,
    xlab = paste(x$blueprint$response, "less its frontier"),
    ylab = "Units",
    col = "#C6DEEE",
    border = "white",
    breaks = 20
  )
  do.call(
    graphics::hist,
    c(list(quote(x$y - x$fitted.values)), utils::modifyList(style, list(...)))
  )
  graphics::abline(v = 0, col = plot_colours[["other"]], lwd = 2)
  invisible(x)
}

#' @rdname stoned
#' @export
tidy.stoned <- function(x, ...) estimates_table(fit_measures(x))

#' @rdname stoned
#' @export
augment.stoned <- function(x, data = NULL, newdata = NULL, ...) {
  if (!is.null(newdata)) {
    return(NextMethod())
  }
  add_columns(
    x,
    data,
    list(
      .fitted = x$fitted.values,
      .resid = x$residuals,
      .inefficiency = x$inefficiency,
      .efficiency = x$efficiency
    )
  )
}

#' @export
glance.stoned <- function(x, ...) {
  data.frame(
    fit_measures(x),
    glance(x$fit)[c("nobs", "ssr", "r.squared", "converged")],
    mean_efficiency = mean(x$efficiency, na.rm = TRUE)
  )
}

#' @export
fit_measures.stoned <- function(fit) fit[c("sigma_u", "sigma_v", "mu", "lambda")]

#' @export
fit_surface.stoned <- function(fit, x) to_frontier(fit, fit_surface(fit$fit, x))

#' @export
fit_tables.stoned <- function(fit) {
  list(
    Units = five_numbers(cbind(fit$inefficiency, fit$efficiency), c("Inefficiency", "Efficiency"))
  )
}

#' @export
describe_fit.stoned <- function(fit) {
  details <- c(
    paste0(count_of(nobs(fit), "unit"), ", by ", fit$method),
    paste0(
      "sigma_u ",
      figure(fit$sigma_u),
      ", sigma_v ",
      figure(fit$sigma_v),
      ", expected inefficiency ",
      figure(fit$mu)
    ),
    if (fit$sigma_u == 0) "The residuals have the wrong skewness, and show no inefficiency",
    paste("Mean efficiency", figure(mean(fit$efficiency, na.rm = TRUE)))
  )
  list(
    title = paste("StoNED", fit$frontier, "frontier from a", describe_shape(fit$fit)),
    details = details
  )
}
