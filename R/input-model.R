# The formula and matrix interfaces meet here, in one checked model. Its blueprint lets `predict()`
# prepare new data as the fit's were prepared.

# What a fitter's generic dispatches on: a named `formula` wherever it stands, or else `x`.
dispatch_object <- function(x, ...) {
  position <- match("formula", ...names())
  if (!is.na(position)) {
    ...elt(position)
  } else if (!missing(x)) {
    x
  }
}

# Called by every default method. A formula method passes it a finished model as `x`.
# `accepts` names what a fitter takes besides finite numbers: "ordered" factors and "infinite"
# values among the predictors, "outcomes" as the response, and in a formula "linear" terms,
# "bounds", and lm()'s "true suffix" on the name of every logical term.
as_model <- function(x, y, weights = NULL, linear = NULL, accepts = NULL) {
  if (!missing(x) && inherits(x, "shapefit_model")) {
    if (!is.null(linear)) {
      abort_as(
        "argument",
        "`linear` cannot be used with a formula.",
        "Put the linear terms after a bar: `y ~ x | z`."
      )
    }
    return(x)
  }
  if (missing(x) || missing(y)) {
    abort_as("argument", "Both `x` and `y` are needed, or else a formula.")
  }
  predictors <- encode_predictors(x, "x", "ordered" %in% accepts)
  blueprint <- list(
    response = "y",
    levels = predictors$levels,
    named = has_usable_names(predictors$x),
    prototypes = if (is.data.frame(x)) lapply(x, prototype_of) else list(prototype_of(x))
  )
  row_names <- response_names(y) %||% rownames(predictors$x)
  if (!is.null(linear)) {
    frame <- as_linear_frame(linear)
    check_count(nrow(frame), "linear", nrow(predictors$x), "row", "as `x` has")
    terms <- stats::terms(stats::as.formula("~ .", baseenv()), data = frame)
    coded <- encode_linear(terms, frame, may_be_panel = TRUE)
    blueprint$linear <- c(coded$recipe, named = has_usable_names(linear))
    blueprint$linear$prototypes <- lapply(frame, prototype_of)
    linear <- coded$x
  }
  new_model(predictors$x, y, weights, linear, blueprint, row_names, "x", accepts)
}

has_usable_names <- function(x) {
  names <- colnames(x)
  !is.null(names) && !anyNA(names) && all(nzchar(names)) && !anyDuplicated(names)
}

as_linear_frame <- function(linear) {
  frame <- as.data.frame(check_table(linear, "linear"))
  if (ncol(frame) == 0) {
    abort_must("size", "linear", "NULL or have at least one column", linear)
  }
  if (!has_usable_names(linear)) {
    names(frame) <- numbered("z", ncol(frame))
  }
  attr(frame, "terms") <- stats::terms(~., data = frame)
  frame
}

numbered <- function(stem, count) if (count == 1) stem else paste0(stem, seq_len(count))

new_model <- function(x, y, weights, linear, blueprint, row_names, x_name = "x", accepts = NULL) {
  hint <- "The formula interface can drop such rows, by its `na.action`."
  check_given(y, blueprint$response)
  blueprint$accepts <- accepts
  blueprint$response_prototype <- prototype_of(y)
  blueprint$outcomes <- if ("outcomes" %in% accepts) outcome_coding(y, blueprint$response)
  response <- encode_response(y, blueprint)
  y <- check_finite(response$y, blueprint$response, hint)
  if (length(y) == 0) {
    abort_as("size", "There are no observations to fit: the data have 0 usable rows.")
  }
  if (!is.null(x)) {
    check_count(nrow(x), "x", length(y), "row", "the length of `y`")
    if (ncol(x) == 0) {
      abort_as("size", "At least one predictor is needed, but there are none.")
    }
    blueprint$columns <- if (blueprint$named) colnames(x) else numbered("x", ncol(x))
    check_predictors(x, if (ncol(x) == 1) blueprint$columns else x_name, accepts, hint)
  }
  if (!is.null(linear)) {
    check_finite(held_columns(linear), if (ncol(linear) == 1) colnames(linear) else "linear", hint)
  }
  weights <- check_weights(weights, length(y))
  if (!is.null(response$trials)) {
    weights <- check_weights((weights %||% 1) * response$trials, length(y))
  }
  model <- list(
    x = x,
    y = y,
    weights = weights,
    trials = response$trials,
    z = linear,
    blueprint = blueprint,
    row_names = row_names
  )
  class(model) <- "shapefit_model"
  model
}

check_predictors <- function(x, name, accepts, hint) {
  if (!"infinite" %in% accepts) {
    check_finite(x, name, hint)
  } else if (anyNA(x)) {
    check_finite(replace(x, is.infinite(x), 0), name, hint)
  }
}

# Adds `lower` and `upper`, each with a value for every row, or NULL where it bounds nothing.
# Those that a formula method found in the data win over the arguments.
with_bounds <- function(model, lower = -Inf, upper = Inf) {
  check_bound <- function(bound, name, open) {
    prototype <- model$blueprint$response_prototype
    if (is.object(prototype) && kind_of(bound) == kind_of(prototype)) {
      bound <- conform(bound, prototype, name)
    }
    bound <- as_numbers(bound %||% open, name)
    if (length(bound) != 1) {
      check_count(length(bound), name, length(model$y), "value", "one for each row (or just one)")
    }
    check_finite(replace(bound, bound %in% open, 0), name)
    if (any(bound != open)) rep_len(bound, length(model$y))
  }
  model$lower <- check_bound(model[["lower"]] %||% lower, "lower", -Inf)
  model$upper <- check_bound(model[["upper"]] %||% upper, "upper", Inf)
  model
}

model_weights <- function(model) model$weights %||% rep(1, NROW(model$y))

is_bounded <- function(model) !is.null(model[["lower"]] %||% model[["upper"]])

model_rows <- function(model, rows) {
  model$x <- model$x[rows, , drop = FALSE]
  model$z <- model$z[rows, , drop = FALSE]
  for (name in c("y", "weights", "offset", "trials", "lower", "upper")) {
    model[[name]] <- model[[name]][rows]
  }
  model[c("row_names", "frame")] <- NULL
  model
}
