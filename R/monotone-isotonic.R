#' Monotone regression on a partial order
#'
#' Finds the best fit that never falls (or never rises) as the predictors grow. This is also called
#' isotonic regression, and its result is a step function. With several predictors the order is
#' *partial*: two observations are compared only if one is at or below the other in all of them.
#' `vignette("monotone")` is an introduction.
#'
#' `isotonic()` gives the exact optimum, for means, quantiles or expectiles. `gpav()` is the
#' generalised pool-adjacent-violators (GPAV) heuristic of Burdakov, Grimvall and Sysoev for least
#' squares: its values keep the order, but usually fit a little worse.
#'
#' With the weights \eqn{w} and the loss \eqn{\rho}{rho}, the fitted values \eqn{u} minimise
#' \deqn{\sum_i w_i \, \rho(y_i - u_i)}{sum_i w_i rho(y_i - u_i)}
#' with \eqn{u_i \le u_j}{u_i <= u_j} wherever observation \eqn{i} is below observation \eqn{j},
#' and with each between its `lower` and `upper`.
#'
#' | `loss` | \eqn{\rho(r)}{rho(r)} for a positive residual | for a negative one |
#' | --- | --- | --- |
#' | `"squared"` | \eqn{r^2} | \eqn{r^2} |
#' | `"quantile"` | \eqn{\tau r}{tau r} | \eqn{(\tau - 1) r}{(tau - 1) r} |
#' | `"expectile"` | \eqn{\tau r^2}{tau r^2} | \eqn{(1 - \tau) r^2}{(1 - tau) r^2} |
#'
#' Only the order of each predictor matters, and not its units, so it may be infinite, as `log(0)`
#' is. Rows with equal predictors share one value. A row of zero weight gets the largest fitted
#' value below it, or the least of all if there is none, as far as the bounds allow. (In `gpav()` on
#' a graph, it gets some value that keeps the order.)
#'
#' For least squares in one predictor, `isotonic()` pools neighbours that are out of order.
#' `vignette("methods")` describes its other solvers. Its memory grows in proportion to the data.
#' `gpav()` builds the graph of the order, which with five or more predictors can be very large; one
#' that would not fit the memory limit is refused.
#'
#' @section Quantiles:
#' A quantile fit is often not unique. `isotonic()` returns the least one: no optimal fit is lower
#' at any observation of positive weight. For a single group that is `quantile(y, tau, type = 1)`,
#' so the median of an even number of values is the lower of the middle two. Fits at several `tau`
#' never cross, and nor do their predictions.
#'
#' @section Outcomes:
#' The response can be a factor with two levels, of which the second is a success, or
#' `cbind(successes, failures)`. Counts are fitted as shares of successes, with the weights
#' multiplied by the numbers of trials. The fitted values are then probabilities.
#'
#' A logical response, one of zeros and ones, and shares whose `weights` are their numbers of trials
#' are outcomes too. Intervals, tests, `logLik()`, Pearson residuals and `simulate()` treat them all
#' as binomial, and none has a prediction interval. Whole weights count as frequencies, as in
#' [glm()], so grouped, single and weighted outcomes give the same intervals and tests. Weights that
#' are not all whole, such as a survey's, say only how much each row counts, and add no trials.
#'
#' No `family` is needed: the least-squares fit is also the binomial maximum likelihood fit, and
#' for a response of counts the Poisson one (Robertson, Wright and Dykstra 1988). For Poisson rates,
#' fit `count / exposure` with `weights = exposure`.
#'
#' @section One peak:
#' With one predictor, `monotone = "unimodal"` gives the best fit that rises to a mode and then
#' falls, over all modes. Either side may be empty. Least squares takes linear time after sorting.
#' The mode is the best for the given loss and bounds; for outcomes, another mode can have a higher
#' likelihood. Each `tau` has its own mode, unless the fits would then cross. In that case all start
#' to fall at the one place with the least total loss.
#'
#' @section The orders of `gpav()`:
#' GPAV takes the observations one at a time, each after all that are below it, and pools it with
#' those whose value is too high. The result depends on their sequence.
#'
#' | `order` | Observations are treated by |
#' | --- | --- |
#' | `"MinVal"` | the least response among those with all lower ones done |
#' | `"Hasse1"`, `"Hasse2"` | layers counted from the bottom or the top, each by its responses |
#' | `"NumPred"`, `"NumSucc"` | the number of all points below, or above |
#' | `"1stComp"` | the first predictor, with ties settled by the next |
#' | `"SumOrd"`, `"SumComp"` | the sum of the predictors' ranks, or of the predictors |
#'
#' The last three need predictors, and `"SumComp"` depends on their units.
#'
#' @inheritParams cvxreg
#' @param x The predictors: a vector, a matrix or a data frame. Columns may be numeric, logical,
#'   ordered factors or factors with two levels. For `tidy()`, a fit.
#' @param y The response: numbers, a factor with two levels, or two columns that count successes
#'   and failures.
#' @param monotone `"increasing"` or `"decreasing"`: one value, one for each predictor, or named by
#'   predictor. With `edges`, one value. `isotonic()` also takes `"unimodal"` for one predictor.
#' @param edges The order as a graph, in place of `x`. It can be a two-column matrix whose rows run
#'   from a lower observation to a higher one, a dense or sparse adjacency matrix with those entries
#'   nonzero, or a directed igraph object. Redundant edges, and loops on one node, are allowed.
#'   Nodes are matched by name if their names are those of `y`, or the numbers from 1 up, and
#'   otherwise by position.
#' @param order One of the names below, or a permutation of the observations that puts each after
#'   all that are below it.
#' @param tau One or more increasing levels of the quantile or expectile, strictly between 0 and 1.
#' @param lower,upper Bounds on the fitted values, in the response's units: one number, or one for
#'   each observation. The formula method looks for them in `data`, as it does for `weights`. Bounds
#'   that contradict the order are an error of class `shapefit_error_infeasible`, whose `rows` are
#'   two observations in conflict.
#' @returns A list of class `isotonic`, with [predict()][predict.isotonic], [plot()][plot.shapefit]
#'   and the [usual methods][shapefit-methods]. `coef()` gives the distinct fitted values, and
#'   `tidy()` adds their counts and weights. With several `tau`, `fitted()` and `residuals()` have a
#'   column for each, and `coef()` is a list. The field `response_type` is `"counts"`, `"binary"` if
#'   the response is all 0 and 1, or `"numeric"`.
#'
#'   A `gpav()` fit also has class `gpav`, each observation's block in `blocks`, the
#'   permutation that was used in `order`, and the `status` `"heuristic"`.
#' @references
#' Burdakov, O., Grimvall, A. and Sysoev, O. (2006). Data preordering in generalized PAV algorithm
#' for monotonic regression. *Journal of Computational Mathematics*, 24, 771-790.
#'
#' Robertson, T., Wright, F. T. and Dykstra, R. L. (1988). *Order Restricted Statistical
#' Inference*. Wiley.
#' @examples
#' fit <- isotonic(Ozone ~ Temp + Wind, data = airquality, monotone = c(Wind = "decreasing"))
#' fit
#' predict(fit, data.frame(Temp = 85, Wind = 7))
#'
#' plot(isotonic(dist ~ speed, data = cars, loss = "quantile", tau = c(0.1, 0.5, 0.9)))
#' plot(isotonic(Temp ~ Month, data = airquality, monotone = "unimodal"))
#' tidy(isotonic(cbind(ncases, ncontrols) ~ alcgp, data = esoph))
#'
#' # A graph on which GPAV's answer depends on the order of treatment.
#' star <- rbind(c(1, 2), c(1, 3))
#' fitted(gpav(y = c(8, 7, 0), edges = star, order = 1:3))
#' fitted(isotonic(y = c(8, 7, 0), edges = star))
#' @order 1
#' @export
isotonic <- function(x, ...) UseMethod("isotonic", dispatch_object(x, ...))

#' @rdname isotonic
#' @order 2
#' @export
isotonic.formula <- function(
  formula,
  data,
  subset,
  weights,
  na.action,
  ...,
  lower = -Inf,
  upper = Inf
) {
  model <- formula_model(formula, data, match.call(), parent.frame(), c(monotone_input, "bounds"))
  with_call(isotonic.default(model, NULL, ...), match.call(), "isotonic")
}

#' @rdname isotonic
#' @order 3
#' @export
isotonic.default <- function(
  x = NULL,
  y,
  monotone = "increasing",
  weights = NULL,
  edges = NULL,
  ...,
  loss = c("squared", "quantile", "expectile"),
  tau = 0.5,
  lower = -Inf,
  upper = Inf
) {
  check_no_dots(...)
  model <- with_bounds(ordered_model(x, y, monotone, weights, edges, "unimodal"), lower, upper)
  loss <- check_choice(loss, "loss", c("squared", "quantile", "expectile"))
  tau <- check_tau(tau, loss, several = TRUE)
  with_call(fit_isotonic(model, loss, tau), match.call(), "isotonic")
}

monotone_input <- c("ordered", "infinite", "outcomes")

# `shapes` are the choices of `monotone` besides the two directions.
ordered_model <- function(x, y, monotone, weights, edges, shapes = NULL) {
  if (is.null(x) == is.null(edges) || missing(y)) {
    abort_as("argument", "Give `y`, and its order by exactly one of `x` and `edges`.")
  }
  model <- if (is.null(edges)) {
    as_model(x, y, weights, accepts = monotone_input)
  } else {
    blueprint <- list(response = "y")
    new_model(NULL, y, weights, NULL, blueprint, response_names(y), accepts = monotone_input)
  }
  model$monotone <- check_monotone(
    monotone,
    model$blueprint$columns %||% "edges",
    c("increasing", "decreasing", shapes)
  )
  if (is_unimodal(model)) {
    require_one_predictor(model, "`monotone = \"unimodal\"`")
  }
  model$graph <- if (!is.null(edges)) edge_list(edges, length(model$y), model$row_names)
  model
}

is_unimodal <- function(model) any(model$monotone == "unimodal")

falls_along_edges <- function(model) is.null(model$x) && model$monotone == "decreasing"

require_one_predictor <- function(model, what) {
  if (!identical(ncol(model$x), 1L)) {
    found <- ncol(model$x) %||% "`edges`"
    abort_as("unsupported", paste0(what, " needs a fit with one predictor, not ", found, "."))
  }
}

ordered_problem <- function(model, y = model$y) {
  list(x = model$x, y = y, weights = model$weights, monotone = model$monotone)
}

fit_isotonic <- function(model, loss, tau) {
  # Turning the edges, and not the response, keeps the least quantile fit the least.
  is_turned <- falls_along_edges(model)
  problem <- c(
    ordered_problem(model),
    if (is_turned) list(from = model$graph$to, to = model$graph$from) else model$graph,
    list(loss = loss, tau = tau, lower = model$lower %||% -Inf, upper = model$upper %||% Inf)
  )
  explain <- function(failure) {
    if (failure$failure == "crossed_bounds") {
      abort_crossed_bounds(model, failure$nodes)
    }
    if (is_turned) {
      failure$nodes <- rev(failure$nodes)
    }
    explain_graph(failure)
  }
  fits <- call_core(
    rust_isotonic_exact,
    problem,
    "Fitting",
    explain,
    if (is.null(model$x)) 6 else 3
  )$fits
  outlines <- lapply(fits, function(fit) located(fit$outline, model$x, fit$values))
  values <- by_tau(lapply(fits, `[[`, "values"), tau)
  new_fit("isotonic", monotone_fields(model, outlines, loss, tau), model, values)
}

# The one vector, or a matrix with a column for each `tau`.
by_tau <- function(columns, tau) {
  if (length(columns) == 1) {
    return(columns[[1]])
  }
  do.call(cbind, stats::setNames(columns, tau_labels(tau)))
}

monotone_fields <- function(model, outlines, loss = "squared", tau = 0.5) {
  list(
    monotone = model$monotone,
    edge_count = length(model$graph$from),
    loss = loss,
    tau = tau,
    response_type = response_type(model),
    outlines = if (!is.null(model$x)) outlines
  )
}

# The first row's lower bound exceeds the second's upper bound.
abort_crossed_bounds <- function(model, rows) {
  labels <- paste("row", model$row_names[rows] %||% rows)
  bounds <- vapply(c(model$lower[rows[1]], model$upper[rows[2]]), format, "", digits = 15)
  reason <- if (rows[1] == rows[2]) {
    "No value lies between them."
  } else if (is_unimodal(model) && model$x[rows[1]] != model$x[rows[2]]) {
    "A row beyond the second has too high a `lower` as well, so the fit would need two peaks."
  } else {
    paste0("The order needs the fit at ", labels[1], " to be at most that at ", labels[2], ".")
  }
  message <- paste0(
    "The bounds cannot be met: `lower` is ",
    paste(bounds, "in", labels, collapse = ", but `upper` is "),
    "."
  )
  abort_as("infeasible", message, reason, rows = rows)
}
