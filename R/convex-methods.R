#' Predictions, planes and knots of a convex or concave fit
#'
#' @param object,x,Fn A fit from [cvxreg()], [cvxreg_admm()] or [pmcls()].
#' @param newdata A data frame, a matrix or a vector. Columns are matched by name, or by position
#'   where there are no names. Rows with missing values get `NA`. The default is the fit's own data.
#' @param type For `predict()`, the `"response"` or its `"gradient"` in the predictors. For
#'   `coef()`, the `"planes"` or the `"linear"` terms.
#' @param method `"planes"` takes the highest of a convex fit's planes, or the lowest of a concave
#'   fit's. `"envelope"` interpolates the fitted values by the largest convex function through them
#'   (or the least concave one): equation (18) of Mazumder et al. The envelope is `NA`, with a
#'   warning, outside the convex hull of the data. Monotone directions extend that hull.
#' @param linear The new values of the linear terms, for a fit that was not made by formula.
#' @param ... `tidy()` passes these on to [vcov()][vcov.shapefit].
#' @inheritParams shapefit-intervals
#' @returns
#' * `predict()`: a vector, or a matrix of gradients. Where planes tie, the gradient is the slope of
#'   least norm, so at an observation it is that of `coef()`.
#' * `coef()`: a matrix with each observation's intercept and slopes, or the linear coefficients.
#' * `knots()`: the values of a single predictor at which the fit bends.
#' * `tidy()`: a data frame of `observation`, `term` and `estimate`. Linear terms have no
#'   observation, and add `std.error`, `statistic` and `p.value`.
#' @examples
#' fit <- cvxreg(dist ~ speed, data = cars)
#' knots(fit)
#' head(coef(fit))
#' predict(fit, data.frame(speed = c(10, 21)))
#' predict(fit, data.frame(speed = c(10, 21)), type = "gradient")
#' predict(fit, data.frame(speed = c(10, 21)), method = "envelope")
#' @export
predict.cvxreg <- function(
  object,
  newdata = NULL,
  type = c("response", "gradient"),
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
  type <- check_choice(type, "type", c("response", "gradient"))
  method <- check_choice(method, "method", c("planes", "envelope"))
  prediction <- if (is.null(newdata) && type == "response" && method == "planes") {
    fitted(object)
  } else {
    predict_rows(object, newdata, linear, function(x, z) {
      found <- if (method == "planes") on_planes(object, x, type) else on_envelope(object, x)
      finish_prediction(object, found, z, type)
    })
  }
  with_uncertainty(prediction, uncertainty, object, newdata, linear, type)
}

on_planes <- function(fit, x, type = "response") {
  found <- call_core(
    rust_convex_predict,
    list(shape = fit$shape, planes = fit$planes, new = x),
    "Predicting"
  )
  list(
    values = found$values,
    gradient = if (type != "response") fit$planes$slopes[flattest_planes(fit, x), , drop = FALSE]
  )
}

is_approximate <- function(fit) inherits(fit, c("cvxreg_admm", "pmcls"))

# Where planes tie, the one whose slope has the least norm. At an observation the solver has
# already chosen it, in the fit's own metric.
flattest_planes <- function(fit, x) {
  used <- which(model_weights(fit) > 0)
  known <- fit$x[used, , drop = FALSE]
  planes <- if (is_approximate(fit)) rep(NA, nrow(x)) else fit$plane[used[match_rows(x, known)]]
  if (anyNA(planes)) {
    spread <- function(values) sqrt(mean((values - mean(values))^2))
    y <- fit$y[used]
    request <- list(
      shape = fit$shape,
      planes = fit$planes,
      new = x[is.na(planes), , drop = FALSE],
      metric = if (is.finite(fit$lipschitz)) rep(1, ncol(x)) else apply(known, 2, spread),
      tie = 1e-8 * if (is_multiplicative(fit)) min(spread(y), exp(mean(log(y)))) else spread(y)
    )
    planes[is.na(planes)] <- call_core(rust_convex_flattest, request, "Predicting")$plane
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

on_envelope <- function(fit, x, tau = NULL) {
  used <- model_weights(fit) > 0
  known <- list(x = fit$x[used, , drop = FALSE], values = fit$values[used], new = x, tau = tau)
  request <- c(known, fit[c("shape", "monotone", "lipschitz", "returns")])
  split_jet(call_core(rust_convex_envelope, request, "Predicting")$jet)
}

# The core returns each value and its gradient in one row, with NaN outside the hull.
split_jet <- function(jet) {
  jet[is.nan(jet)] <- NA
  list(values = jet[, 1], gradient = jet[, -1, drop = FALSE])
}

finish_prediction <- function(fit, found, z, type) {
  if (anyNA(found$values)) {
    message <- paste0(
      "The envelope is NA at ",
      count_of(sum(is.na(found$values)), "point"),
      " outside the convex hull of the data."
    )
    warn_as("outside", message, "`method = \"planes\"` predicts everywhere.")
  }
  if (type == "response") {
    return(with_linear_terms(fit, found$values, z))
  }
  colnames(found$gradient) <- fit$blueprint$columns
  if (is_multiplicative(fit)) with_linear_terms(fit, found$gradient, z) else found$gradient
}

#' @rdname predict.cvxreg
#' @export
coef.cvxreg <- function(object, type = c("planes", "linear"), ...) {
  check_format(object)
  if (check_choice(type, "type", c("planes", "linear")) == "linear") {
    return(object$linear_coefficients)
  }
  label_planes(object, plane_table(object$planes)[object$plane, , drop = FALSE])
}

label_planes <- function(fit, table) {
  dimnames(table) <- list(observation_names(fit), c("(Intercept)", fit$blueprint$columns))
  stats::napredict(fit$na.action, table)
}

plane_table <- function(planes) {
  cbind(planes$heights - drop(planes$slopes %*% planes$centre), planes$slopes)
}

#' @rdname predict.cvxreg
#' @export
tidy.cvxreg <- function(x, ...) {
  table <- plane_table(x$planes)[x$plane, , drop = FALSE]
  linear <- x$linear_coefficients
  estimates <- data.frame(
    observation = c(rep(observation_rows(x), each = ncol(table)), rep(NA, length(linear))),
    term = c(rep(c("(Intercept)", x$blueprint$columns), nrow(table)), names(linear)),
    estimate = c(t(table), unname(linear))
  )
  with_linear_errors(estimates, x, ...)
}

#' @export
fit_surface.cvxreg <- function(fit, x) on_planes(fit, x)$values

describe_shape <- function(fit) {
  traits <- c(
    describe_directions(fit$monotone),
    if (is.finite(fit$lipschitz)) paste("Lipschitz bound", figure(fit$lipschitz)),
    if (fit$returns == "constant") "constant returns",
    if (is_multiplicative(fit)) "multiplicative error",
    if (fit$loss != "squared") paste(fit$loss, "at", fit$tau)
  )
  paste0(
    fit$shape,
    " regression",
    if (length(traits)) paste0(" (", paste(traits, collapse = ", "), ")")
  )
}

describe_outcome <- function(fit) {
  paste(
    if (fit$converged) "Converged in" else paste0("NOT CONVERGED (", fit$status, ") after"),
    count_of(fit$iterations, "iteration")
  )
}

#' @export
describe_fit.cvxreg <- function(fit) {
  linear <- fit$linear_coefficients
  details <- c(
    describe_data(fit),
    if (length(linear)) {
      paste("Linear terms:", enumerate(paste(names(linear), vapply(linear, figure, "")), 4))
    },
    paste0(describe_outcome(fit), ". ", describe_accuracy(fit))
  )
  list(title = sub("^c", "C", describe_shape(fit)), details = details)
}

#' @export
fit_tables.cvxreg <- function(fit) {
  list(Slopes = five_numbers(fit$planes$slopes[fit$plane, , drop = FALSE], fit$blueprint$columns))
}

#' @export
fit_measures.cvxreg <- function(fit) {
  list(
    shape = fit$shape,
    loss = unname(total_loss(fit)),
    planes = length(fit$planes$heights),
    violation = fit$violation,
    gap = fit$gap
  )
}
