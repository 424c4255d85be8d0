# Reads the penalised terms of a formula: `s()`, in our words or in those of mgcv and scam, and
# random intercepts. Like all shaped terms they are never called, so no other `s()` matters.

smooth_signature <- function(
  ...,
  shape = NULL,
  by = NULL,
  k = NULL,
  period = NULL,
  bs = NULL,
  m = NULL,
  fx = NULL
) {
  NULL
}

shape_words <- c("none", "increasing", "decreasing", "convex", "concave")

is_smooth_call <- function(expression) {
  rlang::is_call(expression, c("s", "te", "ti", "t2"), ns = c("", "mgcv", "scam"))
}

is_bar <- function(expression) rlang::is_call(expression, c("|", "||"))

refuse_term <- function(term, reason, hint = NULL, kind = "argument") {
  abort_as(kind, paste0("The term ", code(deparse1(term)), " is wrong: ", reason), hint)
}

smooth_usage <- "It takes one or two predictors, and then `shape`, `by`, `k` and `period`."

# The arguments that an `s()` was `given`, and those of them that are its `variables`.
match_smooth <- function(term, env) {
  refuse_missing(term, rlang::call_name(term), "A surface is `s(x1, x2)`.")
  refuse <- function(...) refuse_term(term, paste0(...), smooth_usage)
  given <- tryCatch(
    as.list(match.call(smooth_signature, term, envir = emptyenv()))[-1],
    error = function(error) refuse(conditionMessage(error))
  )
  unknown <- setdiff(names(given), c("", "x", names(formals(smooth_signature))))
  if (length(unknown)) {
    refuse_missing(term, unknown[1])
    refuse("it has no argument ", enumerate(code(unknown)), ".")
  }
  variables <- unname(given[rlang::names2(given) %in% c("", "x")])
  last <- length(variables)
  if (last > 1 && is.null(given$shape) && names_a_shape(variables[[last]], env)) {
    given$shape <- variables[[last]]
    variables <- variables[-last]
  }
  if (!length(variables) %in% 1:2) {
    refuse("it has ", count_of(length(variables), "predictor"), ".")
  }
  list(given = given, variables = variables)
}

read_smooth <- function(term, env) {
  matched <- match_smooth(term, env)
  given <- matched$given
  variables <- matched$variables
  refuse <- function(error) refuse_term(term, conditionMessage(error), smooth_usage)
  options <- sapply(c("shape", "k", "period", "bs", "m", "fx"), simplify = FALSE, function(name) {
    tryCatch(eval(given[[name]], env), error = refuse)
  })
  by <- if (!identical(given$by, NA)) given$by
  if (identical(options$bs, "re")) {
    if (length(given) > 2) {
      reason <- "a random intercept takes its factor alone, and there are no random slopes."
      refuse_term(term, reason, kind = "unsupported")
    }
    return(list(kind = "random", x = variables[[1]]))
  }
  if (!all(options$m %in% c(2, NA))) {
    refuse_term(term, "the splines are cubic, so `m` can only be 2.", kind = "unsupported")
  }
  if (any(options$fx %in% TRUE)) {
    refuse_missing(term, "fx", "`convex(x, smooth = TRUE)` and the like have no penalty.")
  }
  c(
    list(x = variables[[1]], by = by, sizes = basis_sizes(options$k, length(variables))),
    smooth_form(term, options, variables)
  )
}

# The kind of an `s()`, with its shape.
smooth_form <- function(term, options, variables) {
  shape <- coded_shape(term, options, length(variables))
  if (is.null(options$period) && !any(options$bs %in% cyclic_bases)) {
    return(if (length(variables) == 1) curve_shape(shape) else surface_shape(shape, variables))
  }
  if (length(variables) > 1 || !all(shape == "none")) {
    refuse_term(term, "only a curve with no shape can repeat.", kind = "unsupported")
  }
  # As in mgcv, the period is otherwise the predictor's range.
  period <- if (!is.null(options$period)) {
    given <- if (inherits(options$period, "difftime")) in_days(options$period) else options$period
    check_number(given, "period", "a positive number", function(value) value > 0 && value < Inf)
  }
  list(kind = "cycle", period = period)
}

# Whether an unnamed argument is the shape, and not a second predictor.
names_a_shape <- function(argument, env) {
  if (is.symbol(argument) || rlang::is_call(argument, c("$", "[[", "["))) {
    value <- tryCatch(eval(argument, env), error = function(error) NULL)
    words <- if (is.list(value)) unlist(value) else value
    return(is.character(words) && length(value) <= 2 && all(words %in% shape_words))
  }
  length(all.vars(argument)) == 0 || rlang::is_call(argument, c("c", "list"))
}

curve_shape <- function(shape) {
  words <- vapply(as.list(shape), check_choice, "", "shape", shape_words)
  monotonicity <- intersect(words, c("increasing", "decreasing"))
  bends <- c(convex = "increasing", concave = "decreasing")
  curvature <- unname(bends[intersect(words, names(bends))])
  if (length(monotonicity) > 1 || length(curvature) > 1) {
    message <- paste0("`shape` cannot be all of ", enumerate(quoted(words)), ".")
    abort_as("argument", message, "It can have one direction and one curvature.")
  }
  list(
    kind = "curve",
    monotonicity = c(monotonicity, "none")[1],
    curvature = c(curvature, "none")[1]
  )
}

# `shape` has an entry for each predictor, by name or in order, or one for both.
surface_shape <- function(shape, variables) {
  entries <- as.list(shape %||% "none")
  if (!is.null(names(entries))) {
    places <- match_names(
      names(entries),
      vapply(variables, variable_name, ""),
      "shape",
      "predictor"
    )
    entries <- replace(list("none", "none"), places, entries)
  } else if (length(entries) != 1) {
    check_count(length(entries), "shape", 2, "shape", "one for each predictor (or just one)")
  } else if (any(entries[[1]] %in% c("convex", "concave"))) {
    abort_as(
      "unsupported",
      "A surface cannot be convex or concave in all directions, as a fit of `cvxreg()` is.",
      "It can be so along each predictor, as in `list(x1 = \"convex\", x2 = \"convex\")`."
    )
  }
  along <- lapply(rep_len(entries, 2), curve_shape)
  list(
    kind = "surface",
    second = variables[[2]],
    monotonicity = vapply(along, `[[`, "", "monotonicity"),
    curvature = vapply(along, `[[`, "", "curvature")
  )
}

# The most coefficients along each predictor. In mgcv, -1 and NA ask for the default. That of
# a surface depends on the rows, and is NA for now.
basis_sizes <- function(k, count) {
  if (all(k %in% c(-1, NA))) {
    return(rep(c(15, NA)[count], count))
  }
  if (length(k) != 1) {
    check_count(length(k), "k", count, "number", "one for each predictor (or just one)")
  }
  sizes <- pmax(vapply(rep_len(as.list(k), count), check_whole, 0, "k", 3), 4)
  needed <- 96 * prod(sizes)^2
  if (needed > 1e6) {
    require_memory(needed, "Use a smaller `k`.")
  }
  if (prod(sizes) > 1000) {
    abort_as(
      "size",
      paste0("`k` asks for ", count_of(prod(sizes), "coefficient"), ", and a term can have 1,000."),
      if (count == 2) "In a surface, `k` counts them along each predictor."
    )
  }
  sizes
}

read_random <- function(term) {
  if (!identical(term[[2]], 1) || rlang::is_call(term, "||")) {
    hint <- "There are no random slopes. A term without a shape is linear: `y ~ convex(x) + z`."
    message <- "`formula` cannot have a bar in `shapegam()`, but in `(1 | group)`."
    abort_as("unsupported", message, hint)
  }
  group <- without_parentheses(term[[3]])
  if (rlang::is_call(group, c("/", "+", "*", "-", "%in%"))) {
    hint <- "Write each one out, as in `(1 | a) + (1 | a:b)`."
    refuse_term(term, "a random intercept takes one grouping.", hint, "unsupported")
  }
  factors <- function(part) {
    if (rlang::is_call(part, ":")) c(factors(part[[2]]), part[[3]]) else c(part)
  }
  x <- if (rlang::is_call(group, ":")) {
    as.call(c(quote(base::interaction), factors(group), sep = ":", drop = TRUE))
  }
  list(kind = "random", x = x %||% group, name = deparse1(group))
}
