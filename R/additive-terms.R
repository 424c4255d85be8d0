# The shaped terms of a formula. They are read, never called, so they need no function of their
# name.

shape_signatures <- list(
  increasing = function(x, smooth = FALSE) NULL,
  decreasing = function(x, smooth = FALSE) NULL,
  convex = function(x, monotone = "none", smooth = FALSE) NULL,
  concave = function(x, monotone = "none", smooth = FALSE) NULL
)

is_shaped <- function(expression) {
  is.call(expression) &&
    is.symbol(expression[[1]]) &&
    as.character(expression[[1]]) %in% names(shape_signatures)
}

has_shaped <- function(expression) {
  is_shaped(expression) || is.call(expression) && any(vapply(as.list(expression), has_shaped, NA))
}

# A term's variable `x`, how its `values` and its `slopes` move, and whether it is `smooth`.
read_shape <- function(term, env) {
  kind <- as.character(term[[1]])
  signature <- shape_signatures[[kind]]
  refuse <- function(reason) {
    usage <- paste0("It takes ", enumerate(code(names(formals(signature)))), ".")
    abort_as("argument", paste0("The term ", code(deparse1(term)), " is wrong: ", reason), usage)
  }
  attempt <- function(step) tryCatch(step, error = function(error) refuse(conditionMessage(error)))
  given <- as.list(attempt(match.call(signature, term)))[-1]
  option <- function(name) attempt(eval(c(given, formals(signature))[[name]], env))
  is_curved <- kind %in% c("convex", "concave")
  directions <- c("none", "increasing", "decreasing")
  list(
    x = given$x %||% refuse("it has no variable."),
    values = if (is_curved) check_choice(option("monotone"), "monotone", directions) else kind,
    slopes = switch(kind, convex = "increasing", concave = "decreasing", "none"),
    smooth = check_flag(option("smooth"), "smooth")
  )
}

# Writes the values of the terms' options into the formula: by the time of an `update()`, a name
# there may stand for something else.
with_literal_options <- function(expression, env) {
  if (is_shaped(expression)) {
    variable <- read_shape(expression, env)$x
    for (k in seq_along(expression)[-1]) {
      if (!identical(expression[[k]], variable)) expression[[k]] <- eval(expression[[k]], env)
    }
  } else if (has_shaped(expression)) {
    for (k in which(vapply(as.list(expression), has_shaped, NA))) {
      expression[[k]] <- with_literal_options(expression[[k]], env)
    }
  }
  expression
}

# A row for each shaped term, with its place among the formula's terms and among its variables.
shaped_terms <- function(terms) {
  variables <- variables_of(terms)
  uses <- term_uses(terms)
  is_own <- vapply(variables, is_shaped, NA) & seq_along(variables) > 1
  inner <- plain_variables(terms)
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
  shapes <- lapply(variables[places[, 1]], read_shape, environment(terms))
  field <- function(name, type) vapply(shapes, `[[`, type, name)
  list2DF(list(
    label = attr(terms, "term.labels")[places[, 2]],
    term = unname(places[, 2]),
    variable = unname(places[, 1]),
    name = vapply(inner[places[, 1]], deparse1, ""),
    values = field("values", ""),
    slopes = field("slopes", ""),
    smooth = field("smooth", NA)
  ))
}

# The formula's variables, with each shaped one unwrapped.
plain_variables <- function(terms) {
  variables <- variables_of(terms)
  unwrap <- function(term) if (is_shaped(term)) read_shape(term, environment(terms))$x else term
  c(variables[1], lapply(variables[-1], unwrap))
}

describe_shapes <- function(shapes) {
  curvature <- c(increasing = "convex", decreasing = "concave", none = NA)[shapes$slopes]
  words <- cbind(ifelse(shapes$smooth, "smooth", NA), curvature, shapes$values)
  vapply(
    seq_len(nrow(shapes)),
    function(k) paste(setdiff(words[k, ], c(NA, "none")), collapse = ", "),
    ""
  )
}
