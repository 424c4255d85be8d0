#' Convex and concave regression with a few planes
#'
#' Fits a small convex or concave function: the rounded maximum of a few planes. Use it to predict,
#' with many rows or predictors, or as a model to optimise over. Use [cvxreg()] for the exact
#' least-squares estimator, for frontiers and quantiles, and for tests.
#' `vignette("surrogates")` is an introduction.
#'
#' A convex fit is
#' \deqn{f(x) = \tau \log \sum_k \exp\left(\frac{a_k + b_k' x}{\tau}\right)
#'   + \frac{1}{2} \|L (x - c)\|^2.}{
#'   f(x) = tau log(sum_k exp((a_k + b_k' x) / tau)) + |L (x - c)|^2 / 2.}
#' The rows of `coef()` are the planes \eqn{a_k, b_k}. The fit's `softness` is \eqn{\tau}{tau}, its
#' `root` is \eqn{L}, and its `centre` is \eqn{c}, all in the data's units. A concave fit has
#' \eqn{-\tau}{-tau} in place of \eqn{\tau}{tau}, and subtracts the quadratic. At a softness of 0
#' the first part is the highest plane, or for a concave fit the lowest. Any linear terms are added.
#'
#' With `smooth = FALSE` the softness is 0 and there is no quadratic, so `coef()` is the whole
#' model but for any linear terms, ready for a linear program. Planes that decide the fit at no row
#' are dropped.
#'
#' The quadratic leaves out every predictor that has a direction or a limit on its slope. So the
#' shape, the directions and the limits hold everywhere, and not only at the data.
#'
#' @section How it is fitted:
#' The loss is the weighted sum of squares, with a penalty that pulls the planes toward their mean
#' and the quadratic toward 0. The data choose its strength, so a small or noisy sample gives nearly
#' the fit of [lm()]. The planes are doubled in number for as long as generalised cross-validation
#' gains, up to 128, or to about 700 coefficients.
#'
#' **The result is a local optimum**: another function of the same form may fit better. It has
#' `converged` once two steps in a row have each lowered the penalised loss by less than 1 part in
#' 10,000, or by far less than its noise. No random numbers are used. The result does not depend on
#' the threads or the order of the rows, nor beyond rounding on the data's units.
#'
#' One softness serves the whole function, so a sharp tip beside smooth sides, as a cone has, is
#' fitted less well. So is a function that bends far more in a small part of a skewed predictor's
#' range than in the rest.
#'
#' Each linear term is one more coefficient in a dense system, so hundreds of them are slow. They
#' have no standard errors, and the function has no confidence intervals. Prediction intervals work.
#'
#' @inheritParams cvxreg
#' @param formula A formula such as `y ~ x1 + log(x2)`. Terms after a bar enter linearly:
#'   `y ~ x1 + x2 | z`.
#' @param weights Non-negative weights, one for each observation. As in [lm()], they are inverse
#'   variances, and only their ratios matter. Rows of zero weight take no part.
#' @param planes The number of planes, or `NULL` to choose it.
#' @param smooth Whether to round the corners where planes meet, and to add a quadratic.
#' @param slopes The least and greatest slope: a list of such pairs that is named by predictor, as
#'   in `list(strike = c(-1, 0))`, or one pair for all predictors. A limit may be infinite.
#' @param max_iter The most further steps that the chosen model may take to converge.
#' @returns A list of class `cvxreg_planes`, with [predict()][predict.cvxreg_planes],
#'   [plot()][plot.shapefit] and the [usual methods][shapefit-methods]. Its fields include:
#' * `softness`, `root` and `centre`, as above;
#' * `edf`, the effective degrees of freedom, which [sigma()] and [AIC()] use;
#' * `converged`, `status` and `iterations`. A fit that has not converged warns.
#' @seealso [fitted_optimum()] for the fit's minimum or maximum.
#' @references
#' MacKay, D. J. C. (1992). Bayesian interpolation. *Neural Computation*, 4, 415-447.
#' @examples
#' fit <- cvxreg_planes(Ozone ~ Temp + Wind + Solar.R, data = airquality,
#'                      monotone = c(Temp = "increasing", Wind = "decreasing"))
#' fit
#' predict(fit, data.frame(Temp = 85, Wind = 8, Solar.R = 200), interval = "prediction")
#'
#' # Three plain planes, none of which rises by more than 6 for each inch of girth.
#' coef(cvxreg_planes(Volume ~ Girth + Height, data = trees, planes = 3, smooth = FALSE,
#'                    slopes = list(Girth = c(0, 6))))
#' @export
cvxreg_planes <- function(x, ...) UseMethod("cvxreg_planes", dispatch_object(x, ...))

#' @rdname cvxreg_planes
#' @export
cvxreg_planes.formula <- function(formula, data, subset, weights, na.action, ...) {
  model <- formula_model(formula, data, match.call(), parent.frame(), "linear")
  with_call(cvxreg_planes.default(model, NULL, ...), match.call(), "cvxreg_planes")
}

#' @rdname cvxreg_planes
#' @export
cvxreg_planes.default <- function(
  x,
  y,
  shape = c("convex", "concave"),
  monotone = "none",
  planes = NULL,
  smooth = TRUE,
  slopes = NULL,
  weights = NULL,
  linear = NULL,
  ...,
  max_iter = 500
) {
  check_no_dots(...)
  model <- as_model(x, y, weights, linear)
  spec <- convex_spec(model, shape, monotone)
  options <- list(
    shape = spec$shape,
    monotone = spec$monotone,
    planes = check_plane_count(planes, model),
    smooth = check_flag(smooth, "smooth"),
    limits = slope_limits(slopes, spec$monotone),
    max_iter = check_whole(max_iter, "max_iter")
  )
  check_combination(model, spec)
  fit <- solve_few_planes(model, options)
  if (!fit$converged) {
    hint <- "Raise `max_iter`. The fit has its shape all the same, and may be good enough."
    warn_unconverged(fit$status, fit$iterations, hint)
  }
  with_call(fit, match.call(), "cvxreg_planes")
}

check_plane_count <- function(planes, model) {
  if (is.null(planes)) {
    return(NULL)
  }
  planes <- check_whole(planes, "planes")
  rows <- sum(model_weights(model) > 0)
  if (planes > rows) {
    abort_as(
      "size",
      paste0("`planes` is ", planes, ", but the data have only ", count_of(rows, "row"), "."),
      "Ask for fewer, or leave `planes = NULL` to choose the number."
    )
  }
  planes
}

# The least and greatest slope that `slopes` and the directions allow, in a column for each
# predictor.
slope_limits <- function(slopes, monotone) {
  predictors <- names(monotone)
  limits <- rbind(
    lower = ifelse(monotone == "increasing", 0, -Inf),
    upper = ifelse(monotone == "decreasing", 0, Inf)
  )
  if (is.numeric(slopes) && !any(names(slopes) %in% predictors)) {
    slopes <- stats::setNames(rep(list(slopes), length(predictors)), predictors)
  }
  if (length(slopes) && !(is.list(slopes) && rlang::is_named(slopes))) {
    hint <- paste0("For example, `list(", predictors[1], " = c(-1, 0))`.")
    abort_must("argument", "slopes", "a list of pairs that is named by predictor", slopes, hint)
  }
  places <- if (length(slopes)) match_names(names(slopes), predictors, "slopes", "predictor")
  for (k in seq_along(places)) {
    j <- places[k]
    ends <- check_slope_pair(slopes[[k]], predictors[j])
    limits[, j] <- c(max(limits[1, j], ends[1]), min(limits[2, j], ends[2]))
    if (limits[1, j] > limits[2, j]) {
      cause <- paste("`slopes` does not allow", code(predictors[j]), "to be", monotone[j])
      abort_as("infeasible", paste0(cause, ", as `monotone` asks."))
    }
  }
  limits
}

check_slope_pair <- function(ends, predictor) {
  is_pair <- is.numeric(ends) && length(ends) == 2
  if (!is_pair || !isTRUE(ends[1] <= ends[2] && ends[1] < Inf && ends[2] > -Inf)) {
    given <- if (is_pair) paste(ends, collapse = " and ") else describe_value(ends)
    wanted <- paste("`slopes` must give", code(predictor), "a least and then a greatest slope")
    abort_as("argument", paste0(wanted, ", not ", given, "."))
  }
  as.double(ends)
}

solve_few_planes <- function(model, options) {
  weights <- model_weights(model)
  used <- weights > 0
  linear <- matrix(0, length(used), 0)
  if (!is.null(model$z)) {
    # The core's damped steps would crawl along terms that are nearly collinear.
    to_terms <- as.matrix(
      orthonormal_panel(model$z[used, , drop = FALSE], rep(1, sum(used)), centre = TRUE)$to_terms
    )
    linear <- matrix_product(model$z, to_terms)
  }
  problem <- c(list(x = model$x, y = model$y, weights = weights, linear = linear), options)
  found <- call_core(rust_few_planes_fit, problem, "Fitting", copies = 2)
  columns <- model$blueprint$columns
  fields <- c(
    options[names(options) != "planes"],
    found[c("planes", "softness", "edf")],
    list(
      planes_asked = options$planes,
      root = `colnames<-`(found$root, columns),
      centre = stats::setNames(found$planes$centre, columns),
      linear_coefficients = stats::setNames(
        if (is.null(model$z)) numeric() else c(to_terms %*% found$linear),
        colnames(model$z)
      )
    )
  )
  fitted <- with_linear_terms(fields, on_few_planes(fields, model$x)$values, model$z)
  new_fit("cvxreg_planes", fields, model, fitted, model$y - fitted, found$status, found$iterations)
}

on_few_planes <- function(fit, x, with_gradient = FALSE) {
  request <- c(
    fit[c("shape", "planes", "softness", "root")],
    list(new = x, gradient = with_gradient)
  )
  split_jet(call_core(rust_few_planes_predict, request, "Predicting")$jet)
}
