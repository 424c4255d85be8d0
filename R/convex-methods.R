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
#' @param ... Not used.
#' @returns
#' * `predict()`: a vector, or a matrix of gradients.
#' * `coef()`: a matrix with each observation's intercept and slopes, or the linear coefficients.
#' * `knots()`: the values of a single predictor at which the fit bends.
#' * `tidy()`: a data frame of `observation`, `term` and `estimate`. Linear terms have no
#'   observation.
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
  ...
) {
  check_format(object)
  check_no_dots(...)
  type <- check_choice(type, "type", c("response", "gradient"))
  method <- check_choice(method, "method", c("planes", "envelope"))
  if (is.null(newdata) && type == "response" && method == "planes") {
    return(fitted(object))
  }
  predict_rows(object, newdata, linear, function(x, z) {
    found <- if (method == "planes") on_planes(object, x, type) else on_envelope(object, x)
    finish_prediction(object, found, z, type)
  })
}

on_planes <- function(fit, x, type = "response") {
  found <- call_core(
    rust_convex_predict,
    list(shape = fit$shape, planes = fit$planes, new = x),
    "Predicting"
  )
  list(
    values = found$values,
    gradient = if (type == "gradient") fit$planes$slopes[found$plane, , drop = FALSE]
  )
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
  table <- plane_table(object$planes)[object$plane, , drop = FALSE]
  dimnames(table) <- list(names(object$fitted.values), c("(Intercept)", object$blueprint$columns))
  stats::napredict(object$na.action, table)
}

plane_table <- function(planes) {
  cbind(planes$heights - drop(planes$slopes %*% planes$centre), planes$slopes)
}

#' @rdname predict.cvxreg
#' @export
knots.cvxreg <- function(Fn, ...) {
  if (ncol(Fn$x) != 1) {
    abort_as(
      "unsupported",
      paste0("`knots()` needs a fit with one predictor, not ", ncol(Fn$x), ".")
    )
  }
  used <- model_weights(Fn) > 0
  values <- Fn$values[used]
  # An interior-point solve leaves bends of about the root of its gap where there should be none.
  is_active_set <- Fn$loss == "squared" &&
    Fn$returns == "variable" &&
    is.null(Fn$z) &&
    !is_multiplicative(Fn) &&
    class(Fn)[1] == "cvxreg"
  noise <- if (is_active_set) 0 else 1e-5 * diff(range(Fn$y[used]))
  rust_convex_knots(list(
    x = Fn$x[used, 1],
    values = values,
    shape = Fn$shape,
    tolerance = noise + 1e-14 * max(abs(values))
  ))
}

#' @rdname predict.cvxreg
#' @export
tidy.cvxreg <- function(x, ...) {
  table <- plane_table(x$planes)[x$plane, , drop = FALSE]
  linear <- x$linear_coefficients
  data.frame(
    observation = c(rep(seq_len(nrow(table)), each = ncol(table)), rep(NA, length(linear))),
    term = c(rep(c("(Intercept)", x$blueprint$columns), nrow(table)), names(linear)),
    estimate = c(t(table), unname(linear))
  )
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

describe_accuracy <- function(fit) {
  paste0(
    "Shape violation ",
    format(fit$violation, digits = 2),
    ", relative gap ",
    format(fit$gap, digits = 2)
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
  slopes <- five_numbers(fit$planes$slopes[fit$plane, , drop = FALSE], fit$blueprint$columns)
  linear <- fit$linear_coefficients
  c(list(Slopes = slopes), if (length(linear)) list(`Linear terms` = cbind(Estimate = linear)))
}

#' @export
fit_measures.cvxreg <- function(fit) {
  weights <- model_weights(fit)
  loss <- sum((weights * loss_of(fit, fit$residuals))[weights > 0])
  list(
    shape = fit$shape,
    loss = loss,
    planes = length(fit$planes$heights),
    violation = fit$violation,
    gap = fit$gap
  )
}
