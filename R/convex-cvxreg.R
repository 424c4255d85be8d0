#' Convex and concave regression
#'
#' Finds the convex or concave function that fits the data best, exactly. The function is made of
#' one plane for each observation, and can also be monotone, Lipschitz or homogeneous.
#'
#' With one predictor, least squares uses an active set on the knots, in linear memory. All else
#' uses an interior-point method on a growing set of pairs of observations. See
#' `vignette("methods")`.
#'
#' The fitted values of a least-squares fit are unique, but its slopes are not. Each observation
#' gets the slope of least norm: in standardised units, or in the data's own when `lipschitz` is
#' finite. Predictions therefore do not depend on the order of the rows. A quantile fit need not be
#' unique even in its fitted values.
#'
#' Rows of zero weight take no part, and get predictions as their fitted values. Predictors with no
#' direction that are collinear to within 1e-7 count as collinear, as in [lm()]. Rows on the edge of
#' the data that nearly coincide, to between about 1e-12 and 1e-6 of its spread, can call for slopes
#' too steep to compute. The fit then warns; round the predictors, or set `lipschitz`.
#'
#' @section Frontier models:
#' `loss`, `returns`, `error`, the linear terms, `monotone` and `lipschitz` can all be combined.
#'
#' With `error = "multiplicative"` the model is `y = f(x) * exp(linear terms + error)`. The
#' response must be positive, `fitted()` is on its scale, and `residuals()` are
#' `log(y) - log(fitted)`. This problem is not convex: the result meets the optimality conditions,
#' but is only known to be a local optimum.
#'
#' A linear term that is constant, or a linear function of the predictors, cannot be told from the
#' shaped part, and is refused. In a least-squares fit, one that the data do not fix for another
#' reason gets a warning. See [vcov()][vcov.shapefit] for their standard errors.
#'
#' @param x The predictors: a vector, a matrix or a data frame. Columns may be numeric, logical or
#'   factors with two levels, which are coded 0 and 1. Dates, times and durations count in days.
#' @param y The response, which keeps its own units.
#' @param formula A formula such as `y ~ x1 + log(x2)`. In [cvxreg()] and [cv_cvxreg()], terms after
#'   a bar enter linearly: `y ~ x1 + x2 | z`.
#' @param data,subset,na.action As in [lm()].
#' @param weights Non-negative weights, one for each observation.
#' @param shape `"convex"` or `"concave"`.
#' @param monotone `"none"`, `"increasing"` or `"decreasing"`: one value, one for each predictor, or
#'   named by predictor.
#' @param lipschitz A bound on the Euclidean norm of every slope, in the data's units.
#' @param loss `"squared"`, or the `"quantile"` or `"expectile"` loss at level `tau`.
#' @param tau The level of the quantile or expectile, strictly between 0 and 1.
#' @param returns `"constant"` makes every plane pass through the origin.
#' @param error `"additive"` or `"multiplicative"`.
#' @param linear Terms that enter linearly: a vector, a matrix or a data frame. Factors are coded as
#'   in [lm()].
#' @param control The result of [cvxreg_control()].
#' @param ... The formula method passes these on to the default method.
#' @returns A list of class `cvxreg`, with [predict()][predict.cvxreg], [coef()][coef.cvxreg],
#'   [plot()][plot.shapefit] and the [usual methods][shapefit-methods]. Its fields include:
#' * `converged`, `status` and `iterations`. A fit that stops short of the tolerance warns.
#' * `violation`, `gap` and `dual_residual`: the three measures of [cvxreg_control()].
#' @seealso [cv_cvxreg()] to choose `lipschitz`, [stoned()] for efficiency, [cvxreg_smooth()].
#' @examples
#' fit <- cvxreg(Volume ~ Girth + Height, data = trees, monotone = "increasing")
#' fit
#' predict(fit, data.frame(Girth = 15, Height = 80))
#'
#' # An upper quantile, with a linear term.
#' cvxreg(mpg ~ wt + hp | factor(am), data = mtcars, monotone = "decreasing",
#'        loss = "quantile", tau = 0.9)
#' @export
cvxreg <- function(x, ...) UseMethod("cvxreg", dispatch_object(x, ...))

#' @rdname cvxreg
#' @export
cvxreg.formula <- function(formula, data, subset, weights, na.action, ...) {
  model <- formula_model(formula, data, match.call(), parent.frame(), "linear")
  with_call(cvxreg.default(model, NULL, ...), match.call(), "cvxreg")
}

#' @rdname cvxreg
#' @export
cvxreg.default <- function(
  x,
  y,
  shape = c("convex", "concave"),
  monotone = "none",
  lipschitz = Inf,
  weights = NULL,
  loss = c("squared", "quantile", "expectile"),
  tau = 0.5,
  returns = c("variable", "constant"),
  error = c("additive", "multiplicative"),
  linear = NULL,
  control = cvxreg_control(),
  ...
) {
  check_no_dots(...)
  model <- as_model(x, y, weights, linear)
  spec <- convex_spec(model, shape, monotone, lipschitz, loss, tau, returns, error)
  check_combination(model, spec)
  if (!is.list(control)) {
    abort_must("argument", "control", "the result of `cvxreg_control()`", control)
  }
  problem <- c(convex_problem(model, spec), do.call(cvxreg_control, control))
  fit <- new_cvxreg(model, spec, call_core(rust_convex_fit, problem, "Fitting"))
  if (!fit$converged) {
    warn_short_of(fit, problem$tolerance)
  }
  warn_if_unidentified(fit)
  with_call(fit, match.call(), "cvxreg")
}

# The checked options that say which function is wanted.
convex_spec <- function(
  model,
  shape,
  monotone,
  lipschitz = Inf,
  loss = "squared",
  tau = 0.5,
  returns = "variable",
  error = "additive"
) {
  loss <- check_choice(loss, "loss", c("squared", "quantile", "expectile"))
  list(
    shape = check_choice(shape, "shape", c("convex", "concave")),
    monotone = check_monotone(monotone, model$blueprint$columns),
    lipschitz = check_nonnegative(lipschitz, "lipschitz"),
    loss = loss,
    tau = check_tau(tau, loss),
    returns = check_choice(returns, "returns", c("variable", "constant")),
    error = check_choice(error, "error", c("additive", "multiplicative"))
  )
}

convex_problem <- function(model, spec) {
  c(list(x = model$x, y = model$y, weights = model_weights(model), linear = model$z), spec)
}

check_combination <- function(model, spec) {
  if (spec$error == "multiplicative") {
    check_multiplicative(model, spec)
  }
  if (!is.null(model$z)) {
    check_identified(model, spec)
  }
}

check_multiplicative <- function(model, spec) {
  if (min(model$y) <= 0) {
    first <- which(model$y <= 0)[1]
    message <- paste0(
      "The response ",
      code(model$blueprint$response),
      " must be positive for a multiplicative error, but row ",
      first,
      " is ",
      model$y[first],
      "."
    )
    abort_as("value", message)
  }
  if (spec$returns == "constant") {
    signs <- c(none = 0, increasing = 1, decreasing = -1)[spec$monotone]
    can_add <- t(model$x) * signs > 0 | t(model$x) != 0 & signs == 0
    stuck <- which((colSums(can_add) == 0 | spec$lipschitz == 0) & model_weights(model) > 0)
    if (length(stuck)) {
      abort_as(
        "unsupported",
        paste0(
          "A multiplicative error needs a positive fit, which constant returns rule out at row ",
          stuck[1],
          "."
        ),
        "Its predictors are all zero, or `monotone` or `lipschitz` keeps the fit from rising."
      )
    }
  }
}

# The shaped part can absorb a level, unless returns are constant, or a scale. With an additive
# error it can also absorb any plane.
check_identified <- function(model, spec) {
  used <- model_weights(model) > 0
  is_additive <- spec$error == "additive"
  columns <- cbind(if (is_additive) model$x, model$z)[used, , drop = FALSE]
  if (!is_additive || spec$returns == "variable") {
    columns <- sweep(columns, 2, columns[1, ])
  }
  factors <- qr(columns, tol = 1e-9)
  shaped <- ncol(columns) - ncol(model$z)
  dependent <- factors$pivot[seq_along(factors$pivot) > factors$rank & factors$pivot > shaped]
  if (length(dependent) == 0) {
    return(invisible())
  }
  labels <- c(model$blueprint$columns[seq_len(shaped)], colnames(model$z))
  sizes <- sqrt(colSums(columns^2))
  shares <- abs(qr.coef(factors, columns[, dependent[1]])) * sizes
  partners <- which(shares > 1e-7 * sizes[dependent[1]])
  if (length(partners) == 0) {
    abort_unidentified(labels[dependent])
  }
  is_absorbed <- any(partners <= shaped)
  abort_unidentified(
    labels[dependent],
    paste("collinear with", enumerate(code(labels[partners]))),
    paste(
      if (is_absorbed) "The shaped part already holds any straight line in the predictors.",
      if (is_absorbed && grepl(":", labels[dependent[1]], fixed = TRUE)) {
        paste(
          "An interaction such as `g:x` has a slope for every level, and these add up to `x`.",
          "Leave one level out, as in `I((g == \"b\") * x)`."
        )
      } else {
        "Remove the term."
      }
    )
  )
}

# `result` is the core's fit. `first` are fields that must open the list.
new_cvxreg <- function(model, spec, result, class = NULL, first = NULL) {
  linear <- stats::setNames(result$linear, colnames(model$z))
  certificate <- result$certificate
  fields <- c(
    spec,
    result[c("values", "planes", "plane", "resolution")],
    list(linear_coefficients = linear),
    certificate[c("violation", "gap", "dual_residual")]
  )
  fitted <- with_linear_terms(fields, result$values, model$z)
  residuals <- residuals_from(spec, model$y, fitted)
  new_fit(
    c(class, "cvxreg"),
    c(first, fields),
    model,
    fitted,
    residuals,
    certificate$status,
    certificate$iterations
  )
}

with_linear_terms <- function(fit, values, z) {
  if (is.null(z)) {
    return(values)
  }
  effect <- drop(z %*% fit$linear_coefficients)
  if (is_multiplicative(fit)) values * exp(effect) else values + effect
}
