# The one reader of formulas. A fitter says which terms are shaped and which are linear, and R's
# `model.frame()` and `model.matrix()` do the rest.

# `call` is a formula method's matched call, and `env` the frame that it was made from.
#
# `split(formula, data)` returns the terms of the `whole` model, and its `shaped` and `linear` ones,
# either of which may be NULL. If the whole has calls that are read and not evaluated, `unwrap`
# takes terms and gives what to evaluate for each variable, and `also` numbers the variables that
# such calls need besides.
#
# Returns the model `frame`, its `parts` from `split`, the `blueprint` that reads new data, and the
# columns of the shaped terms `x` and of the linear ones `z`. `accepts` is as in `as_model()`.
read_formula <- function(formula, data, call, env, split, accepts = NULL) {
  formula <- check_formula(formula, env)
  data <- formula_data(data)
  parts <- split(formula, data)
  bounds <- if ("bounds" %in% accepts) find_bounds(call, data, env, environment(formula))
  frame <- model_frame(parts, data, call, env, bounds$values[lengths(bounds$values) > 1])
  blueprint <- frame_blueprint(frame, data, call)
  blueprint$bound_calls <- bounds$calls
  read <- list(frame = frame, parts = parts, offset = check_finite(total_offset(frame), "offset"))
  if (!is.null(parts$shaped)) {
    variables <- term_variables(parts$shaped)
    blueprint$shaped <- parts$shaped
    blueprint$levels <- Map(predictor_levels, frame[variables], variables, "ordered" %in% accepts)
    blueprint$indicators <- indicator_variables(parts$shaped, frame, blueprint$levels)
    read$x <- shaped_matrix(blueprint, frame)
  }
  if (!is.null(parts$linear)) {
    names_true <- "true suffix" %in% accepts
    coded <- encode_linear(parts$linear, frame, NULL, names_true, "linear" %in% accepts)
    blueprint$linear <- coded$recipe
    read$z <- coded$x
  }
  for (name in names(bounds$values)) {
    read$bounds[name] <- list(frame[[paste0("(", name, ")")]] %||% bounds$values[[name]])
  }
  c(read, list(blueprint = blueprint))
}

# The checked model of what `read_formula()` returned.
frame_model <- function(read, accepts = NULL, y = read$frame[[1]]) {
  frame <- read$frame
  weights <- stats::model.weights(frame)
  rows <- row.names(frame)
  model <- new_model(read$x, y, weights, read$z, read$blueprint, rows, "data", accepts)
  model$frame <- frame
  model$offset <- read$offset
  model[names(read$bounds)] <- read$bounds
  model
}

# For the fitters whose predictors are all shaped, but for those after a bar.
formula_model <- function(formula, data, call, env, accepts = NULL) {
  split <- function(formula, data) split_at_bar(formula, data, "linear" %in% accepts)
  frame_model(read_formula(formula, data, call, env, split, accepts), accepts)
}

check_formula <- function(formula, env = NULL) {
  check_given(formula, "formula")
  if (rlang::is_string(formula)) {
    formula <- with_data_errors(stats::as.formula(formula, env), "formula")
  }
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort_as("argument", "`formula` must have a response, as in `y ~ x1 + x2`.")
  }
  stats::formula(formula)
}

formula_data <- function(data) {
  if (!missing(data)) without_long_integers(if (is.matrix(data)) as.data.frame(data) else data)
}

split_at_bar <- function(formula, data, allow_linear = TRUE) {
  sides <- formula_sides(formula)
  if (!is.null(sides[[2]]) && !allow_linear) {
    fitters <- "`cvxreg()`, `cv_cvxreg()` or `directional_distance()`"
    abort_as("unsupported", paste0("Linear terms after `|` need ", fitters, "."))
  }
  read_side <- function(side, other) {
    predictor_terms(check_terms(side_terms(formula, side, data, all.vars(other))))
  }
  shaped <- read_side(sides[[1]], sides[[2]])
  linear <- if (!is.null(sides[[2]])) read_side(sides[[2]], attr(shaped, "variables"))
  whole <- side_terms(formula, joined(c(shaped[[2]], linear[[2]]), "+"))
  list(whole = whole, shaped = shaped, linear = if (length(term_labels(linear))) linear)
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
  terms
}

# `lower` and `upper` may be single numbers, which a model frame does not take, so their `values`
# are found first. Their `calls` are what `update()` evaluates: these follow the data, but keep the
# present value of every other name.
find_bounds <- function(call, data, env, formula_env) {
  find <- function(expression) {
    tryCatch(eval(expression, data, env), error = function(error) {
      eval(expression, data, formula_env)
    })
  }
  given <- as.list(call)[intersect(c("lower", "upper"), names(call))]
  values <- lapply(given, function(bound) with_data_errors(find(bound), "data", bound, data))
  follows <- c(names(data), all.vars(call$data), if (is.null(data)) all.vars(call$formula))
  settle <- function(expression, value) {
    others <- setdiff(all.vars(expression), follows)
    if (length(others) == length(all.vars(expression))) {
      return(value)
    }
    present <- function(name) tryCatch(find(as.name(name)), error = function(error) NULL)
    constants <- without_nulls(sapply(others, present, simplify = FALSE))
    if (length(constants)) bquote(base::with(.(constants), .(expression))) else expression
  }
  list(values = values, calls = if (length(given)) Map(settle, given, values))
}

# The frame for the call's `subset`, `weights`, `offset` and `na.action`. `extras` are further
# values for each row, which become columns named in parentheses.
model_frame <- function(parts, data, call, env, extras = NULL) {
  whole <- parts$whole
  terms <- keep_terms(whole, all_terms(whole), c(1, attr(whole, "offset"), parts$also))
  unwrap <- parts$unwrap %||% variables_of
  # As in lm(), a variable that the formula removes still takes out the rows where it is missing.
  removed <- unwrap(whole)[!term_variables(whole) %in% term_variables(terms)]
  names(removed) <- vapply(removed, function(variable) paste("-", variable_name(variable)), "")
  request <- call[c(1, match(c("subset", "weights", "offset", "na.action"), names(call), 0))]
  request[[1]] <- quote(stats::model.frame)
  request$formula <- structure(terms, variables = as.call(c(quote(list), unwrap(terms))))
  request$data <- quote(.shapefit_data)
  # The usual na.omit() copies every column even if no row goes, which is slow on large data.
  is_usual <- identical(getOption("na.action"), "na.omit") && is.null(attr(data, "na.action"))
  if (is_usual && !"na.action" %in% names(call)) {
    request$na.action <- function(frame) if (anyNA(frame, TRUE)) stats::na.omit(frame) else frame
  }
  request <- as.call(c(as.list(request), extras, removed))
  evaluate <- function(request) {
    with_data_errors(eval(request, list(.shapefit_data = data), env), "data", whole, data)
  }
  frame <- evaluate(request)
  if (nrow(frame) == 0) {
    request$na.action <- stats::na.pass
    abort_no_rows(evaluate(request))
  }
  frame[sprintf("(%s)", names(removed))] <- NULL
  names(frame)[seq_along(variables_of(terms))] <- term_variables(terms)
  classes <- attr(attr(frame, "terms"), "dataClasses")[seq_along(frame)]
  attr(frame, "terms") <- structure(
    attr(frame, "terms"),
    variables = attr(terms, "variables"),
    dataClasses = stats::setNames(classes, names(frame))
  )
  frame
}

# `frame` still has its missing values.
abort_no_rows <- function(frame) {
  missing <- vapply(frame, function(column) sum(!stats::complete.cases(column)), 0)
  names(missing) <- sub("^[(](- )?(.*)[)]$", "\\2", names(frame))
  is_empty <- missing > 0 & missing == nrow(frame)
  cause <- if (any(is_empty)) {
    paste(enumerate(code(names(which(is_empty)))), "is missing in every row.")
  } else if (any(missing > 0)) {
    paste0("Every row is missing one of ", enumerate(code(names(which(missing > 0)))), ".")
  } else {
    "Check `data` and `subset`. Options such as `shape` need their names."
  }
  abort_as("size", "There are no observations to fit: the data have 0 usable rows.", cause)
}

# The sum of the formula's offsets and the argument's, or NULL.
total_offset <- function(frame) {
  columns <- c(attr(attr(frame, "terms"), "offset"), which(names(frame) == "(offset)"))
  Reduce(`+`, lapply(frame[columns], as_numbers, "offset"))
}

# What `new_frame()` needs to read new data as this frame was read.
frame_blueprint <- function(frame, data, call) {
  terms <- attr(frame, "terms")
  variables <- attr(terms, "predvars")
  find <- function(name) if (name %in% names(data)) data[[name]] else get0(name, environment(terms))
  values <- sapply(all.vars(variables), find, simplify = FALSE)
  # Variables that are not columns are constants, which new data need not supply.
  rows <- vapply(values, NROW, 0)
  columns <- names(values)[names(values) %in% names(data) | rows == max(0, rows) & rows > 1]
  blueprint <- list(
    response = names(frame)[1],
    named = TRUE,
    terms = stats::delete.response(terms),
    required = intersect(all.vars(variables[-2]), columns),
    response_variables = intersect(all.vars(variables[[2]]), columns),
    prototypes = lapply(values[columns], prototype_of),
    is_tibble = inherits(data, "tbl_df")
  )
  blueprint$offset_call <- call$offset
  blueprint$offset_variables <- intersect(all.vars(call$offset), names(data))
  blueprint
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
