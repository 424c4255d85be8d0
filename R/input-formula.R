# Reads a formula and its data into the model of input-model.R.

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
  # update() puts parentheses around a right-hand side that has a bar.
  while (rlang::is_call(formula[[3]], "(")) {
    formula[[3]] <- formula[[3]][[2]]
  }
  has_bar <- rlang::is_call(formula[[3]], "|")
  if (has_bar && !allow_linear) {
    abort_as("unsupported", "Linear terms after `|` work only in `cvxreg()` and `cv_cvxreg()`.")
  }
  side_terms <- function(side, taken) {
    formula[[3]] <- side
    rest <- if (is.list(data)) data[setdiff(names(data), taken)]
    terms <- with_data_errors(stats::terms(formula, data = rest, simplify = TRUE), "formula")
    check_terms(terms)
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

check_terms <- function(terms) {
  if (!is.null(attr(terms, "offset")) || attr(terms, "intercept") == 0) {
    hint <- "Take that term out. Only `returns = \"constant\"` in `cvxreg()` drops the intercepts."
    abort_as("unsupported", "`formula` cannot have an offset, or remove the intercept.", hint)
  }
  if (any(vapply(as.list(attr(terms, "variables")), rlang::is_call, NA, "|"))) {
    hint <- "Write it out as `y ~ x1 + x2 | z1 + z2`. For a logical \"or\", use `I(a | b)`."
    abort_as("unsupported", "`formula` can have only one bar, outside any parentheses.", hint)
  }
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
