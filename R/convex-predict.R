#' Predictions, planes and knots of a convex or concave fit
#'
#' A convex fit is the highest of its planes at each point, and a concave fit the lowest. These
#' methods give its values and slopes, the planes themselves, and the places where it bends.
#'
#' A prediction that is further outside the range of the fitted values than that range is wide gets
#' a warning of class `shapefit_warning_extrapolation`, whose `rows` are those of `newdata`. If
#' those rows are near the data, fit with `ridge = "auto"`.
#'
#' @param object,x,Fn A fit from [cvxreg()], [cvxreg_admm()], [pmcls()] or
#'   [directional_distance()].
#' @param newdata A data frame, a matrix or a vector. Columns are matched by name, or by position
#'   where there are no names. Rows with missing values get `NA`. The default is the fit's own data.
#' @param type For `predict()`, the `"response"`, its `"gradient"` (the slope in each predictor), or
#'   its `"elasticity"` (the percentage by which it changes when a predictor grows by 1%). The
#'   elasticities are those of the columns as the formula has them, so in a model of logs take the
#'   gradient instead. They add up to the scale elasticity: that change when all predictors grow.
#'   For `coef()`, the `"planes"` or the `"linear"` terms.
#' @param method `"planes"` takes the highest of a convex fit's planes, or the lowest of a concave
#'   fit's. `"envelope"` interpolates the fitted values by the largest convex function through them
#'   (or the least concave one). The envelope is `NA`, with a warning, outside the data's convex
#'   hull: the least convex region that holds their predictors. `monotone`, `returns` and
#'   `undesirable` extend that region.
#' @param linear The new values of the linear terms, for a fit that was not made by formula.
#' @param ... `tidy()` passes these on to [vcov()][vcov.shapefit].
#' @param conf.int,conf.level Whether `tidy()` adds the linear terms' confidence limits, `conf.low`
#'   and `conf.high`, and at what level.
#' @param exponentiate Whether `tidy()` gives `exp()` of the linear terms' estimates and limits.
#'   With a multiplicative error, those are ratios.
#' @inheritParams shapefit-intervals
#' @returns
#' * `predict()`: a vector, or a matrix of gradients or elasticities. Where planes tie, the gradient
#'   is the slope of least norm, so at an observation it is that of `coef()`. [slope_range()] shows
#'   how far it could differ.
#' * `coef()`: a matrix with each observation's intercept and slopes, or the linear coefficients.
#' * `knots()`: the values of a single predictor at which the fit bends. Dates and times are in days
#'   since 1970.
#' * `tidy()`: a data frame of `observation`, `term` and `estimate`. Linear terms have no
#'   observation, and add `std.error`, `statistic` and `p.value`.
#'
#' Several `tau` give each of these one more dimension: a column, a layer or a list element for
#' each, or in `tidy()` a column `tau`.
#' @examples
#' fit <- cvxreg(dist ~ speed, data = cars)
#' knots(fit)
#' head(coef(fit))
#' predict(fit, data.frame(speed = c(10, 21)))
#' predict(fit, data.frame(speed = c(10, 21)), type = "gradient")
#' predict(fit, data.frame(speed = c(10, 21)), method = "envelope")
#' @order 1
#' @export
predict.cvxreg <- function(
  object,
  newdata = NULL,
  type = c("response", "gradient", "elasticity"),
  method = c("planes", "envelope"),
  linear = NULL,
  ...,
  se.fit = FALSE,
  interval = "none",
  level = 0.95,
  cl = NULL
) {
  check_format(object)
  check_no_dots(...)
  uncertainty <- check_uncertainty(se.fit, interval, level, cl)
  type <- check_choice(type, "type", c("response", "gradient", "elasticity"))
  method <- check_choice(method, "method", c("planes", "envelope"))
  prediction <- if (is.null(newdata) && type == "response" && method == "planes") {
    fitted(object)
  } else {
    predict_rows(object, newdata, linear, function(rows) {
      found <- evaluate_convex(object, rows$x, rows$z, method, type != "response")
      finish_prediction(object, found, rows$x, type)
    })
  }
  if (type == "response" && !is.null(newdata)) {
    warn_of_wild_planes(object, prediction)
  }
  prediction <- if (type == "response") prediction else in_layers(object, prediction)
  with_uncertainty(prediction, uncertainty, object, newdata, linear, type)
}

# A distance is near 0 at the data, and rightly large for a unit that is far from the frontier.
warn_of_wild_planes <- function(fit, predictions) {
  if (is.null(fit[["unit_step"]])) {
    remedy <- if (!isTRUE(fit[["ridge"]] > 0)) {
      "In `cvxreg()`, `ridge = \"auto\"` restrains the slopes at the edge of the data."
    }
    warn_if_wild(fit, predictions, remedy)
  }
}

# The `values`, and if asked the `gradient`, at coded predictors and linear terms. With several
# `tau`, the values have a column for each, and the gradients stand side by side.
evaluate_convex <- function(fit, x, z, method = "planes", with_gradient = FALSE) {
  UseMethod("evaluate_convex")
}

#' @export
evaluate_convex.cvxreg <- function(fit, x, z, method = "planes", with_gradient = FALSE) {
  found <- if (method == "planes") on_planes(fit, x, with_gradient) else on_envelope(fit, x)
  add_linear_terms(fit, found, z)
}

add_linear_terms <- function(fit, found, z) {
  found$values <- with_linear_terms(fit, found$values, z)
  if (is_multiplicative(fit) && !is.null(found$gradient)) {
    found$gradient <- with_linear_terms(fit, found$gradient, z)
  }
  found
}

on_planes <- function(fit, x, with_gradient = FALSE) {
  found <- call_core(
    rust_convex_predict,
    list(shape = fit$shape, planes = fit$planes, new = x),
    "Predicting",
    copies = 6
  )
  list(
    values = found$values,
    gradient = if (with_gradient) fit$planes$slopes[flattest_planes(fit, x), , drop = FALSE]
  )
}

# Where planes tie, the one whose slope has the least norm. At an observation the solver has
# already chosen it, in the fit's own metric.
flattest_planes <- function(fit, x) {
  used <- which(model_weights(fit) > 0)
  known <- fit$x[used, , drop = FALSE]
  planes <- if (is_approximate(fit)) rep(NA, nrow(x)) else fit$plane[used[match_rows(x, known)]]
  if (anyNA(planes)) {
    spread <- function(values) sqrt(mean((values - mean(values))^2))
    # A distance has no response to give it a scale.
    y <- if (is.null(fit$unit_step)) fit$y[used] else fit$values[used]
    has_own_norm <- is.finite(fit$lipschitz) || isTRUE(fit$ridge > 0)
    request <- list(
      shape = fit$shape,
      planes = fit$planes,
      new = x[is.na(planes), , drop = FALSE],
      metric = if (has_own_norm) fit$scales %||% rep(1, ncol(x)) else apply(known, 2, spread),
      tie = 1e-8 * if (is_multiplicative(fit)) min(spread(y), exp(mean(log(y)))) else spread(y)
    )
    planes[is.na(planes)] <- call_core(
      rust_convex_flattest,
      request,
      "Predicting",
      copies = 6
    )$plane
  }
  planes
}

# As match(), for the rows of two matrices.
match_rows <- function(x, table) {
  in_x <- numeric(nrow(x))
  in_table <- numeric(nrow(table))
  for (k in seq_len(ncol(x))) {
    keys <- in_table * nrow(table) + match(table[, k], table[, k])
    in_x <- match(in_x * nrow(table) + match(x[, k], table[, k]), keys)
    in_table <- as.double(match(keys, keys))
    in_x <- as.double(in_x)
  }
  in_x
}

# The fitted values and the shape, for the tools that interpolate them.
known_values <- function(fit, values = fit$values) {
  used <- takes_part(fit)
  c(
    list(
      x = fit$x[used, , drop = FALSE],
      values = values[used],
      weights = model_weights(fit)[used]
    ),
    shape_request(fit, fit$blueprint$columns)
  )
}

on_envelope <- function(fit, x, tau = NULL) {
  request <- c(known_values(fit), list(new = x, tau = tau))
  split_jet(call_core(rust_convex_envelope, request, "Predicting")$jet)
}

# The core returns each value and its gradient in one row, with NaN outside the hull.
split_jet <- function(jet) {
  jet[is.nan(jet)] <- NA
  list(values = jet[, 1], gradient = jet[, -1, drop = FALSE])
}

finish_prediction <- function(fit, found, x, type) {
  outside <- sum(!stats::complete.cases(found$values))
  if (outside > 0) {
    message <- paste0(
      "The envelope is NA at ",
      count_of(outside, "point"),
      " outside the convex hull of the data."
    )
    warn_as("outside", message, "`method = \"planes\"` predicts everywhere.")
  }
  if (type == "response") {
    return(found$values)
  }
  levels <- rep(seq_len(NCOL(found$values)), each = ncol(x))
  slopes <- found$gradient
  if (type == "elasticity") {
    check_has_elasticity(fit)
    slopes <- slopes * c(x) / as.matrix(found$values)[, levels, drop = FALSE]
  }
  `colnames<-`(slopes, rep_len(fit$blueprint$columns, length(levels)))
}

check_has_elasticity <- function(fit) {
  if (!is.null(fit$unit_step)) {
    abort_as(
      "unsupported",
      "A directional distance is near 0, and has no `\"elasticity\"`.",
      "`coef()` gives its shadow prices."
    )
  }
}

#' @export
fit_surface.cvxreg <- function(fit, x) evaluate_convex(fit, x, NULL)$values
