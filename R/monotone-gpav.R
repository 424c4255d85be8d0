#' @rdname isotonic
#' @export
gpav <- function(x, ...) UseMethod("gpav", dispatch_object(x, ...))

#' @rdname isotonic
#' @export
gpav.formula <- function(formula, data, subset, weights, na.action, ...) {
  model <- formula_model(formula, data, match.call(), parent.frame(), monotone_input)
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
  # A fit that falls along the edges is the negative of one that rises.
  turn <- if (falls_along_edges(model)) function(values) 0 - values else identity
  problem <- c(ordered_problem(model, turn(model$y)), model$graph, list(order = order))
  result <- call_core(rust_isotonic_gpav, problem, "Fitting", explain_graph, 6)
  values <- turn(result$values)
  fields <- c(
    result[c("blocks", "order")],
    list(sort = if (is.character(order)) order else "given"),
    monotone_fields(model, list(outline_of(model, values)))
  )
  fit <- new_fit(c("gpav", "isotonic"), fields, model, values)
  fit$status <- "heuristic"
  fit$blocks <- stats::naresid(fit$na.action, fit$blocks)
  with_call(fit, match.call(), "gpav")
}

# The field `order` is a permutation of the fit's own rows, and does not carry over to others.
#' @export
refit_to.gpav <- function(fit, model, ...) {
  refit_to.shapefit(fit, model, ..., order = if (fit$sort == "given") "MinVal" else fit$sort)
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
