#' Monotone regression on a partial order
#'
#' Finds the values nearest the response, in weighted least squares, that never fall along an
#' order. `isotonic()` gives the exact optimum. `gpav()` is the generalised pool-adjacent-violators
#' heuristic of Burdakov, Grimvall and Sysoev: its values keep the order, but usually fit a little
#' worse.
#'
#' With predictors, one observation is below another if it is at or below it in every predictor.
#' Rows with equal predictors share one value. Rows of zero weight get their predictions, or in a
#' graph some value that keeps the order.
#'
#' `isotonic()` pools adjacent violators on a total order. Otherwise it splits the data again and
#' again, by a sweep for two predictors and by a minimum cut for more, or for a graph. With three or
#' more predictors, and in `gpav()`, the graph of the order is built; one that would not fit the
#' memory limit is refused.
#'
#' @section The orders of `gpav()`:
#' | `order` | Observations are treated by |
#' | --- | --- |
#' | `"MinVal"` | the least response among those whose predecessors are done |
#' | `"Hasse1"`, `"Hasse2"` | layers counted from the bottom or the top, each by its responses |
#' | `"NumPred"`, `"NumSucc"` | the number of all points below, or above |
#' | `"1stComp"` | the predictors, lexicographically |
#' | `"SumOrd"`, `"SumComp"` | the sum of the predictors' ranks, or of the predictors |
#'
#' The last three need predictors.
#'
#' @inheritParams cvxreg
#' @param x The predictors: a vector, a matrix or a data frame. Columns may be numeric, logical,
#'   ordered factors or factors with two levels. For `tidy()`, a fit.
#' @param monotone `"increasing"` or `"decreasing"`: one value, one for each predictor, or named by
#'   predictor. With `edges`, one value.
#' @param edges The order as a graph, in place of `x`. It can be a two-column matrix whose rows run
#'   from a lower observation to a higher one, a dense or sparse adjacency matrix with those entries
#'   nonzero, or a directed igraph object. Redundant edges, and loops on one node, are allowed.
#'   Nodes are matched by name if their names are those of `y`, or the numbers from 1 up, and
#'   otherwise by position.
#' @param order The name of a topological sort, or a permutation of the observations.
#' @param object A fit.
#' @param method `"step"` predicts the largest fitted value among the observations below a point, or
#'   the least of all if there is none. `"linear"` interpolates, for one predictor. Both are
#'   monotone.
#' @param type Only `"response"`.
#' @inheritParams predict.cvxreg
#' @returns A list of class `isotonic`, with [plot()][plot.shapefit] and the
#'   [usual methods][shapefit-methods]. `coef()` gives the distinct fitted values, and `tidy()` adds
#'   their counts and weights.
#'   A `gpav()` fit also has class `gpav`, each observation's block in `blocks`, the
#'   permutation that was used in `order`, and the `status` `"heuristic"`.
#' @references
#' Burdakov, O., Grimvall, A. and Sysoev, O. (2006). Data preordering in generalized PAV algorithm
#' for monotonic regression. *Journal of Computational Mathematics*, 24, 771-790.
#' @examples
#' fit <- isotonic(Ozone ~ Temp + Wind, data = airquality, monotone = c(Wind = "decreasing"))
#' fit
#' predict(fit, data.frame(Temp = 85, Wind = 7))
#'
#' # The paper's example (2.4), where the order of treatment matters.
#' star <- rbind(c(1, 2), c(1, 3))
#' fitted(gpav(y = c(8, 7, 0), edges = star, order = 1:3))
#' fitted(isotonic(y = c(8, 7, 0), edges = star))
#' @export
isotonic <- function(x, ...) UseMethod("isotonic", dispatch_object(x, ...))

#' @rdname isotonic
#' @export
isotonic.formula <- function(formula, data, subset, weights, na.action, ...) {
  model <- formula_model(formula, data, match.call(), parent.frame(), "ordered")
  with_call(isotonic.default(model, NULL, ...), match.call(), "isotonic")
}

#' @rdname isotonic
#' @export
isotonic.default <- function(
  x = NULL,
  y,
  monotone = "increasing",
  weights = NULL,
  edges = NULL,
  ...
) {
  check_no_dots(...)
  model <- ordered_model(x, y, monotone, weights, edges)
  result <- solve_ordered(rust_isotonic_exact, model)
  with_call(
    new_fit("isotonic", model[c("monotone", "edge_count")], model, result$values),
    match.call(),
    "isotonic"
  )
}

#' @rdname isotonic
#' @export
gpav <- function(x, ...) UseMethod("gpav", dispatch_object(x, ...))

#' @rdname isotonic
#' @export
gpav.formula <- function(formula, data, subset, weights, na.action, ...) {
  model <- formula_model(formula, data, match.call(), parent.frame(), "ordered")
  with_call(gpav.default(model, NULL, ...), match.call(), "gpav")
}

#' @rdname isotonic
#' @export
gpav.default <- function(
  x = NULL,
  y,
  monotone = "increasing",
  weights = NULL,
  edges = NULL,
  order = "MinVal",
  ...
) {
  check_no_dots(...)
  model <- ordered_model(x, y, monotone, weights, edges)
  order <- check_order(order, model)
  result <- solve_ordered(rust_isotonic_gpav, model, order)
  fields <- c(
    result[c("blocks", "order")],
    list(sort = if (is.character(order)) order else "given"),
    model[c("monotone", "edge_count")]
  )
  fit <- new_fit(c("gpav", "isotonic"), fields, model, result$values)
  fit$status <- "heuristic"
  fit$blocks <- stats::naresid(fit$na.action, fit$blocks)
  with_call(fit, match.call(), "gpav")
}

ordered_model <- function(x, y, monotone, weights, edges) {
  if (is.null(x) == is.null(edges) || missing(y)) {
    abort_as("argument", "Give `y`, and its order by exactly one of `x` and `edges`.")
  }
  model <- if (is.null(edges)) {
    as_model(x, y, weights, accepts = "ordered")
  } else {
    new_model(NULL, y, weights, NULL, list(response = "y"), names(y))
  }
  model$monotone <- check_monotone(
    monotone,
    model$blueprint$columns %||% "edges",
    c("increasing", "decreasing")
  )
  model$graph <- if (!is.null(edges)) edge_list(edges, length(model$y), model$row_names)
  model$edge_count <- length(model$graph$from)
  model
}

# A fit that falls along the edges is the negative of one that rises.
solve_ordered <- function(binding, model, order = NULL) {
  is_falling <- !is.null(model$graph) && model$monotone == "decreasing"
  problem <- list(
    x = model$x,
    y = if (is_falling) -model$y else model$y,
    weights = model$weights,
    monotone = model$monotone,
    order = order
  )
  result <- call_core(binding, c(problem, model$graph), "Fitting", explain_graph)
  if (is_falling) {
    result$values <- 0 - result$values
  }
  result
}

check_order <- function(order, model) {
  if (is.numeric(order)) {
    if (length(order) != length(model$y) || !setequal(order, seq_along(model$y))) {
      abort_must("argument", "order", paste("a permutation of 1 to", length(model$y)), order)
    }
    return(as.integer(order))
  }
  by_predictors <- c("1stComp", "SumOrd", "SumComp")
  order <- check_choice(
    order,
    "order",
    c("MinVal", "Hasse1", "Hasse2", "NumPred", "NumSucc", by_predictors)
  )
  if (is.null(model$x) && order %in% by_predictors) {
    abort_as(
      "unsupported",
      paste0("`order = ", quoted(order), "` needs predictors, but the order is given by `edges`.")
    )
  }
  order
}

#' @rdname isotonic
#' @export
predict.isotonic <- function(
  object,
  newdata = NULL,
  method = c("step", "linear"),
  ...,
  type = "response",
  se.fit = FALSE,
  interval = "none",
  level = 0.95
) {
  check_format(object)
  check_no_dots(...)
  check_choice(type, "type", "response")
  uncertainty <- check_uncertainty(se.fit, interval, level)
  method <- check_choice(method, "method", c("step", "linear"))
  with_uncertainty(predict_monotone(object, newdata, method), uncertainty, object, newdata)
}

predict_monotone <- function(object, newdata, method) {
  if (is.null(newdata)) {
    return(fitted(object))
  }
  if (is.null(object$x)) {
    abort_as(
      "unsupported",
      "A fit made from `edges` has no predictors, so it cannot predict at `newdata`."
    )
  }
  if (method == "linear" && ncol(object$x) > 1) {
    abort_as(
      "unsupported",
      paste0("`method = \"linear\"` needs a fit with one predictor, not ", ncol(object$x), ".")
    )
  }
  predict_rows(object, newdata, NULL, function(x, z) {
    if (method == "step") fit_surface(object, x) else interpolate(object, x)
  })
}

interpolate <- function(fit, x) {
  used <- which(model_weights(fit) > 0)
  used <- used[!duplicated(fit$x[used, 1])]
  if (length(used) == 1) {
    return(fit_surface(fit, x))
  }
  stats::approx(fit$x[used, 1], fit$fitted.values[used], x[, 1], rule = 2)$y
}

#' @export
fit_surface.isotonic <- function(fit, x) {
  request <- list(x = fit$x, values = fit$fitted.values, monotone = fit$monotone, new = x)
  call_core(rust_isotonic_predict, request, "Predicting")$values
}

#' @export
coef.isotonic <- function(object, ...) sort(unique(unname(object$fitted.values)))

#' @rdname isotonic
#' @export
tidy.isotonic <- function(x, ...) {
  levels <- coef(x)
  level <- match(x$fitted.values, levels)
  data.frame(
    level = seq_along(levels),
    estimate = levels,
    n = tabulate(level),
    weight = unname(rowsum(model_weights(x), level)[, 1])
  )
}

#' @export
fit_measures.isotonic <- function(fit) list(levels = length(unique(fit$fitted.values)))

#' @export
fit_tables.isotonic <- function(fit) {
  list(`Fitted values` = five_numbers(fit$fitted.values, "")[1, ])
}

#' @export
describe_fit.isotonic <- function(fit) {
  order <- paste0(
    describe_directions(fit$monotone),
    if (is.null(fit$x)) paste(" along", count_of(fit$edge_count, "edge"))
  )
  outcome <- if (inherits(fit, "gpav")) {
    paste0(
      "GPAV heuristic in the ",
      fit$sort,
      " order, with ",
      count_of(max(fit$blocks, na.rm = TRUE), "block")
    )
  } else {
    paste("Exact optimum, with", count_of(fit_measures(fit)$levels, "level"))
  }
  list(
    title = paste0("Monotone regression (", order, ")"),
    details = c(describe_data(fit), outcome)
  )
}
