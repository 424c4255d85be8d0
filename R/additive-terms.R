# The shaped terms of a formula. They are read, never called, so they need no function of their
# name.

shape_signatures <- list(
  increasing = function(x, smooth = FALSE, by = NULL) NULL,
  decreasing = function(x, smooth = FALSE, by = NULL) NULL,
  convex = function(x, monotone = "none", smooth = FALSE, by = NULL) NULL,
  concave = function(x, monotone = "none", smooth = FALSE, by = NULL) NULL
)

is_shaped <- function(expression) {
  rlang::is_call(expression, names(shape_signatures), ns = "") || is_smooth_call(expression)
}

# Within a function, a bar is R's "or".
is_read <- function(variable) is_shaped(variable) || is_bar(variable)

has_shaped <- function(expression) {
  is_shaped(expression) || is.call(expression) && any(vapply(as.list(expression), has_shaped, NA))
}

# A term's `kind` and its variable `x`, with any `second` one and any `by`, and those fields of
# `term_spec()` that apply to it.
read_term <- function(term, env) {
  if (is_bar(term)) {
    read_random(term)
  } else if (is_smooth_call(term)) {
    read_smooth(term, env)
  } else {
    read_shape(term, env)
  }
}

read_shape <- function(term, env) {
  kind <- as.character(term[[1]])
  signature <- shape_signatures[[kind]]
  refuse <- function(reason) {
    refuse_term(term, reason, paste0("It takes ", enumerate(code(names(formals(signature)))), "."))
  }
  attempt <- function(step) tryCatch(step, error = function(error) refuse(conditionMessage(error)))
  given <- as.list(attempt(match.call(signature, term)))[-1]
  option <- function(name) attempt(eval(c(given, formals(signature))[[name]], env))
  is_curved <- kind %in% c("convex", "concave")
  directions <- c("none", "increasing", "decreasing")
  list(
    kind = "polygon",
    x = given$x %||% refuse("it has no variable."),
    by = given$by,
    monotonicity = if (is_curved) {
      check_choice(option("monotone"), "monotone", directions)
    } else {
      kind
    },
    curvature = switch(kind, convex = "increasing", concave = "decreasing", "none"),
    smooth = check_flag(option("smooth"), "smooth")
  )
}

# Writes the values of the terms' options into the formula: by the time of an `update()`, a name
# there may stand for something else.
with_literal_options <- function(expression, env) {
  if (is_shaped(expression)) {
    variables <- read_term(expression, env)[c("x", "second", "by")]
    for (k in seq_along(expression)[-1]) {
      is_variable <- any(vapply(variables, identical, NA, expression[[k]]))
      if (!is_variable && length(all.vars(expression[[k]]))) {
        expression[k] <- list(eval(expression[[k]], env))
      }
    }
  } else if (has_shaped(expression)) {
    for (k in which(vapply(as.list(expression), has_shaped, NA))) {
      expression[[k]] <- with_literal_options(expression[[k]], env)
    }
  }
  expression
}

# The variables of `terms` that are read and not evaluated, as `read_term()` gives them, and NULL
# for the others.
read_variables <- function(terms) {
  env <- environment(terms)
  read <- function(variable) {
    if (is_read(variable)) read_term(variable, env) else refuse_cgam_term(variable, env)
  }
  c(list(NULL), lapply(variables_of(terms)[-1], read))
}

# A row for each shaped term.
shaped_terms <- function(terms) {
  variables <- variables_of(terms)
  uses <- term_uses(terms)
  read <- read_variables(terms)
  is_own <- lengths(read) > 0
  inner <- plain_variables(terms, read)
  is_misplaced <- vapply(inner, has_shaped, NA) |
    is_own & rowSums(uses[, attr(terms, "order") > 1, drop = FALSE]) > 0
  if (any(is_misplaced)) {
    abort_as(
      "unsupported",
      paste0(
        "A shaped term must stand by itself on the right of the formula, but ",
        code(deparse1(variables[[which(is_misplaced)[1]]])),
        " is in an interaction, a function or the response."
      ),
      "Transform the variable inside the term, as in `convex(log(x))`."
    )
  }
  places <- which(uses & is_own, arr.ind = TRUE)
  shape_table(read[places[, 1]], terms, places[, 1], places[, 2])
}

# For each term that was `read`:
# * its place among the formula's terms, and those of its `variable`, its `second` one and its `by`
#   among the variables;
# * its `kind`: a "polygon", which has no penalty, a "curve", a "cycle" with its `period`, a
#   "surface", or the "random" or "fixed" intercepts of a factor;
# * whether it `is_scaled` by a numeric `by`, which only the data can tell;
# * its monotonicity and curvature, as how its `values` and its `slopes` move, whether a polygon is
#   `smooth`, and a spline's `size`. `term_spec()` reads these.
shape_table <- function(read, terms, variable, term) {
  field <- function(name, default, along = 1) {
    vapply(read, function(own) c(own[[name]], default, default)[along], default)
  }
  place <- function(name) vapply(read, function(own) variable_place(terms, own[[name]]), 0L)
  list2DF(list(
    label = attr(terms, "term.labels")[term],
    term = unname(term),
    variable = unname(variable),
    name = vapply(read, function(own) own$name %||% deparse1(own$x), ""),
    values = field("monotonicity", "none"),
    slopes = field("curvature", "none"),
    smooth = field("smooth", FALSE),
    kind = field("kind", ""),
    size = field("sizes", 0),
    second = place("second"),
    second_values = field("monotonicity", "none", 2),
    second_size = field("sizes", 0, 2),
    second_slopes = field("curvature", "none", 2),
    by = place("by"),
    is_scaled = logical(length(read)),
    period = field("period", NA_real_)
  ))
}

variable_place <- function(terms, variable) {
  Position(function(other) identical(other, variable), variables_of(terms))
}

# The columns of `x` are each shape's first variable, then the second ones, and then those of `by`.
# These are the latter two for the shape `k`, or NA. A numeric `by` is its `multiplier`. Fits that
# were saved before them have none.
shape_columns <- function(shapes, k) {
  is_given <- !is.na(c(shapes[["second"]], shapes[["by"]]))
  columns <- ifelse(is_given, nrow(shapes) + cumsum(is_given), NA_integer_)
  by <- columns[nrow(shapes) + k]
  list(
    second = columns[k],
    by = replace(by, is_scaled(shapes)[k], NA),
    multiplier = replace(by, !is_scaled(shapes)[k], NA)
  )
}

is_scaled <- function(shapes) shapes[["is_scaled"]] %||% logical(nrow(shapes))

# For each column of `x`, its `variable` among the formula's, its `shape`, and its `role`: a
# "predictor", a "by", or "random" or "fixed" intercepts.
column_roles <- function(shapes) {
  count <- nrow(shapes)
  variable <- c(shapes$variable, shapes[["second"]], shapes[["by"]])
  role <- rep(c("predictor", "predictor", "by"), each = count)
  role[which(is_grouping(shapes))] <- shapes$kind[is_grouping(shapes)]
  role[2 * count + which(is_scaled(shapes))] <- "predictor"
  given <- which(!is.na(variable))
  list(variable = variable[given], shape = (given - 1) %% count + 1, role = role[given])
}

# The first curve or surface, or NA. It can take any level, so it brings a constant even where the
# formula removes that.
level_holder <- function(shapes) match(FALSE, is_grouping(shapes) | is_scaled(shapes))

# The formula's variables, with each shaped one unwrapped.
plain_variables <- function(terms, read = read_variables(terms)) {
  Map(function(variable, own) own$x %||% variable, variables_of(terms), read)
}
