# Reads a formula and its data into the model of input-model.R.

# `call` is a formula method's matched call, and `env` the frame that it was made from.
# `accepts` is as in `as_model()`.
formula_model <- function(formula, data, call, env, accepts = NULL) {
  check_formula(formula)
  data <- formula_data(data)
  parts <- split_formula(formula, data, "linear" %in% accepts)
  bounds <- if ("bounds" %in% accepts) find_bounds(call, data, env, environment(formula))
  frame <- model_frame(parts$whole, data, call, env, bounds[lengths(bounds) > 1])

  variables <- term_variables(parts$shaped)
  blueprint <- c(
    frame_blueprint(frame, data),
    list(
      shaped = parts$shaped,
      levels = Map(predictor_levels, frame[variables], variables, "ordered" %in% accepts)
    )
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
    "data",
    accepts
  )
  model$frame <- frame
  for (name in names(bounds)) {
    model[[name]] <- frame[[paste0("(", name, ")")]] %||% bounds[[name]]
  }
  model
}

check_formula <- function(formula) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort_as("argument", "`formula` must have a response, as in `y ~ x1 + x2`.")
  }
}

formula_data <- function(data) {
  if (!missing(data)) without_long_integers(if (is.matrix(data)) as.data.frame(data) else data)
}

# `lower` and `upper` may be single numbers, which a model frame does not take, so they are
# evaluated first.
find_bounds <- function(call, data, env, formula_env) {
  find <- function(expression) {
    with_data_errors(
      tryCatch(eval(expression, data, env), error = function(error) {
        eval(expression, data, formula_env)
      }),
      "data",
      expression,
      data
    )
  }
  lapply(as.list(call)[intersect(c("lower", "upper"), names(call))], find)
}

# The frame for the call's `subset`, `weights`, `offset` and `na.action`. `extras` are further
# values for each row, which become columns named in parentheses.
model_frame <- function(formula, data, call, env, extras = NULL) {
  request <- call[c(1, match(c("subset", "weights", "offset", "na.action"), names(call), 0))]
  request[[1]] <- quote(stats::model.frame)
  request$formula <- formula
  request$data <- quote(.shapefit_data)
  request <- as.call(c(as.list(request), extras))
  with_data_errors(eval(request, list(.shapefit_data = data), env), "data", formula, data)
}

# What `new_frame()` needs to read new data as this frame was read.
frame_blueprint <- function(frame, data) {
  terms <- attr(frame, "terms")
  find <- function(name) if (name %in% names(data)) data[[name]] else get0(name, environment(terms))
  values <- sapply(all.vars(terms), find, simplify = FALSE)
  # Variables that are not columns are constants, which new data need not supply.
  rows <- vapply(values, NROW, 0)
  columns <- names(values)[names(values) %in% names(data) | rows == max(0, rows) & rows > 1]
  list(
    response = names(frame)[1],
    named = TRUE,
    terms = stats::delete.response(terms),
    required = intersect(all.vars(terms[[3]]), columns),
    response_variables = intersect(all.vars(terms[[2]]), columns),
    prototypes = lapply(values[columns], prototype_of),
    is_tibble = inherits(data, "tbl_df")
  )
}

# The terms before and after the bar, and a formula with all their variables.
split_formula <- function(formula, data, allow_linear) {
  formula[[3]] <- without_parentheses(formula[[3]])
  has_bar <- rlang::is_call(formula[[3]], "|")
  if (has_bar && !allow_linear) {
    fitters <- "`cvxreg()`, `cv_cvxreg()` or `directional_distance()`"
    abort_as("unsupported", paste0("Linear terms after `|` need ", fitters, "."))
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

# R's update() for formulas puts parentheses around a right-hand side that has a bar.
without_parentheses <- function(side) {
  if (rlang::is_call(side, "(")) without_parentheses(side[[2]]) else side
}

check_terms <- function(terms) {
  if (!is.null(attr(terms, "offset")) || attr(terms, "intercept") == 0) {
    hint <- "Take that term out. Only `returns = \"constant\"` in `cvxreg()` drops the intercepts."
    abort_as("unsupported", "`formula` cannot have an offset, or remove the intercept.", hint)
  }
  if (has_bar_term(terms)) {
    hint <- "Write it out as `y ~ x1 + x2 | z1 + z2`. For a logical \"or\", use `I(a | b)`."
    abort_as("unsupported", "`formula` can have only one bar, outside any parentheses.", hint)
  }
}

has_bar_term <- function(terms) {
  any(vapply(as.list(attr(terms, "variables")), rlang::is_call, NA, "|"))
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
