# The formula and matrix interfaces meet here, in one checked model. Its blueprint lets `predict()`
# prepare new data as the fit's were prepared.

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
    linear <- coded$x
    blueprint$linear <- coded$recipe
  }
  new_model(predictors$x, y, weights, linear, blueprint, row_names, "x")
}

has_usable_names <- function(x) {
  names <- colnames(x)
  !is.null(names) && !anyNA(names) && all(nzchar(names)) && !anyDuplicated(names)
}

as_linear_frame <- function(linear) {
  if (
    !(is.atomic(linear) || is.data.frame(linear)) || NCOL(linear) == 0 || length(dim(linear)) > 2
  ) {
    abort_must("type", "linear", "a vector, a matrix or a data frame", linear)
  }
  frame <- as.data.frame(linear)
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
    abort_as("size", "There are no observations to fit: the data have 0 usable rows.")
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

# `call` is a formula method's matched call, and `env` the frame that it was made from.
formula_model <- function(formula, data, call, env, ordinal = FALSE, linear = FALSE) {
  if (length(formula) != 3) {
    abort_as("argument", "`formula` must have a response, as in `y ~ x1 + x2`.")
  }
  data <- if (!missing(data)) data
  if (is.matrix(data)) {
    data <- as.data.frame(data)
  }
  parts <- split_formula(formula, data, linear)
  request <- call[c(1, match(c("subset", "weights", "na.action"), names(call), 0))]
  request[[1]] <- quote(stats::model.frame)
  request$formula <- parts$whole
  request$data <- quote(.shapefit_data)
  frame <- with_data_errors(
    eval(request, list(.shapefit_data = data), env),
    "data",
    parts$whole,
    data
  )

  variables <- term_variables(parts$shaped)
  blueprint <- list(
    response = names(frame)[1],
    named = TRUE,
    terms = stats::delete.response(attr(frame, "terms")),
    shaped = parts$shaped,
    levels = Map(predictor_levels, frame[variables], variables, ordinal),
    required = data_variables(parts$whole, data)
  )
  coded <- if (!is.null(parts$linear) && nrow(frame) > 0) encode_linear(parts$linear, frame)
  blueprint$linear <- coded$recipe
  x <- shaped_matrix(blueprint, frame)
  model <- new_model(
    x,
    frame[[1]],
    stats::model.weights(frame),
    coded$x,
    blueprint,
    row.names(frame),
    "data"
  )
  model$frame <- frame
  model
}

# The terms before and after the bar, and a formula with all their variables.
split_formula <- function(formula, data, allow_linear) {
  has_bar <- rlang::is_call(formula[[3]], "|")
  if (has_bar && !allow_linear) {
    abort_as("unsupported", "Linear terms after `|` work only in `cvxreg()` and `cv_cvxreg()`.")
  }
  side_terms <- function(side, taken) {
    formula[[3]] <- side
    rest <- if (is.list(data)) data[setdiff(names(data), taken)]
    terms <- with_data_errors(stats::terms(formula, data = rest, simplify = TRUE), "formula")
    if (!is.null(attr(terms, "offset")) || attr(terms, "intercept") == 0) {
      hint <- "Subtract an offset from the response. For planes through the origin, use `returns = \"constant\"`."
      abort_as("unsupported", "`formula` cannot have an offset, or remove the intercept.", hint)
    }
    stats::delete.response(stats::terms(stats::formula(terms)))
  }
  shaped <- side_terms(
    if (has_bar) formula[[3]][[2]] else formula[[3]],
    if (has_bar) all.vars(formula[[3]][[3]])
  )
  linear <- if (has_bar) side_terms(formula[[3]][[3]], all.vars(shaped))
  formula[[3]] <- if (has_bar) call("+", shaped[[2]], linear[[2]]) else shaped[[2]]
  list(whole = formula, shaped = shaped, linear = if (length(attr(linear, "term.labels"))) linear)
}

# The predictors' variables that are columns, which `newdata` must supply. Others are constants.
data_variables <- function(formula, data) {
  rows <- function(name) {
    NROW(if (name %in% names(data)) data[[name]] else get0(name, environment(formula)))
  }
  variables <- all.vars(formula[[3]])
  most <- max(0, vapply(all.vars(formula), rows, 0))
  variables[variables %in% names(data) | vapply(variables, rows, 0) == most & most > 1]
}

# Gives R's own errors a class, and blames a numeric column that was read as text if there is one.
with_data_errors <- function(expression, name, formula = NULL, data = NULL) {
  tryCatch(expression, error = function(error) {
    for (variable in intersect(all.vars(formula), names(data))) {
      if (is.character(data[[variable]])) refuse_numbers_as_text(data[[variable]], variable)
    }
    columns <- if (length(names(data))) {
      paste0("Its columns are ", enumerate(code(names(data))), ".")
    }
    abort_as(
      "value",
      paste0("The variables cannot be taken from `", name, "`: ", conditionMessage(error)),
      columns
    )
  })
}

shaped_matrix <- function(blueprint, frame) {
  variables <- names(blueprint$levels)
  frame[variables] <- Map(encode_column, frame[variables], variables, blueprint$levels)
  without_intercept(stats::model.matrix(blueprint$shaped, frame))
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
