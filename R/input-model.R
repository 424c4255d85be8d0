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
as_model <- function(x, y, weights = NULL, linear = NULL, ordinal = FALSE) {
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
  predictors <- encode_predictors(x, "x", ordinal)
  blueprint <- list(
    response = "y",
    levels = predictors$levels,
    named = has_usable_names(predictors$x)
  )
  row_names <- names(y) %||% rownames(predictors$x)
  if (!is.null(linear)) {
    frame <- as_linear_frame(linear)
    check_count(nrow(frame), "linear", nrow(predictors$x), "row", "as `x` has")
    coded <- encode_linear(stats::terms(stats::as.formula("~ .", baseenv()), data = frame), frame)
    blueprint$linear <- c(coded$recipe, named = has_usable_names(linear))
    linear <- coded$x
  }
  new_model(predictors$x, y, weights, linear, blueprint, row_names, "x")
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

new_model <- function(x, y, weights, linear, blueprint, row_names, x_name) {
  hint <- "The formula interface can drop such rows, by its `na.action`."
  y <- check_finite(as_numbers(y, blueprint$response), blueprint$response, hint)
  if (length(y) == 0) {
    abort_as(
      "size",
      "There are no observations to fit: the data have 0 usable rows.",
      if (!is.null(blueprint$terms)) {
        "Check `subset` and missing values. Options such as `shape` need their names."
      }
    )
  }
  if (!is.null(x)) {
    check_count(nrow(x), "x", length(y), "row", "the length of `y`")
    if (ncol(x) == 0) {
      abort_as("size", "At least one predictor is needed, but there are none.")
    }
    blueprint$columns <- if (blueprint$named) colnames(x) else numbered("x", ncol(x))
    check_finite(x, if (ncol(x) == 1) blueprint$columns else x_name, hint)
  }
  if (!is.null(linear)) {
    check_finite(linear, if (ncol(linear) == 1) colnames(linear) else "linear", hint)
  }
  model <- list(
    x = x,
    y = y,
    weights = check_weights(weights, length(y)),
    z = linear,
    blueprint = blueprint,
    row_names = row_names
  )
  class(model) <- "shapefit_model"
  model
}

# A formula method's fit, made by the default method, gets the user's own call.
with_call <- function(fit, call, generic) {
  call[[1]] <- as.name(generic)
  fit$call <- call
  fit
}

model_weights <- function(model) model$weights %||% rep(1, length(model$y))

model_rows <- function(model, rows) {
  model$x <- model$x[rows, , drop = FALSE]
  model$z <- model$z[rows, , drop = FALSE]
  model$y <- model$y[rows]
  model$weights <- model$weights[rows]
  model[c("row_names", "frame")] <- NULL
  model
}
