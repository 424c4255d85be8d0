# Reads the penalised terms of a formula: `s()`, in our words or in those of mgcv and scam, and
# random intercepts. Like all shaped terms they are never called, so no other `s()` matters.

smooth_signature <- function(..., shape = NULL, by = NULL, k = NULL, bs = NULL, m = NULL) NULL

shape_words <- c("none", "increasing", "decreasing", "convex", "concave")

# The shape that each of scam's codes stands for, in one predictor and in two.
basis_codes <- list(
  list(
    mpi = "increasing",
    mpd = "decreasing",
    cx = "convex",
    cv = "concave",
    micx = c("convex", "increasing"),
    micv = c("concave", "increasing"),
    mdcx = c("convex", "decreasing"),
    mdcv = c("concave", "decreasing")
  ),
  list(
    tedmi = "increasing",
    tedmd = "decreasing",
    tesmi1 = c("increasing", "none"),
    tesmd1 = c("decreasing", "none"),
    tesmi2 = c("none", "increasing"),
    tesmd2 = c("none", "decreasing")
  )
)

is_smooth_call <- function(expression) {
  rlang::is_call(expression, c("s", "te", "ti", "t2"), ns = c("", "mgcv", "scam"))
}

is_bar <- function(expression) rlang::is_call(expression, c("|", "||"))

refuse_term <- function(term, reason, hint = NULL, kind = "argument") {
  abort_as(kind, paste0("The term ", code(deparse1(term)), " is wrong: ", reason), hint)
}

smooth_usage <- "It takes one or two predictors, and then `shape`, `by` and `k`."

# The arguments that an `s()` was `given`, and those of them that are its `variables`.
match_smooth <- function(term, env) {
  if (rlang::call_name(term) != "s") {
    refuse_term(term, "`shapegam()` has no such term.", "A surface is `s(x1, x2)`.", "unsupported")
  }
  refuse <- function(...) refuse_term(term, paste0(...), smooth_usage)
  given <- tryCatch(
    as.list(match.call(smooth_signature, term, envir = emptyenv()))[-1],
    error = function(error) refuse(conditionMessage(error))
  )
  unknown <- setdiff(names(given), c("", "x", names(formals(smooth_signature))))
  if (length(unknown)) {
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
  options <- sapply(c("shape", "k", "bs", "m"), simplify = FALSE, function(name) {
    tryCatch(eval(given[[name]], env), error = refuse)
  })
  by <- if (!identical(given$by, NA)) given$by
  if (identical(options$bs, "re")) {
    if (length(given) > 2) {
      refuse_term(term, "a random intercept takes its factor alone.", kind = "unsupported")
    }
    return(list(kind = "random", x = variables[[1]]))
  }
  if (!all(options$m %in% c(2, NA))) {
    refuse_term(term, "the splines are cubic, so `m` can only be 2.", kind = "unsupported")
  }
  shape <- coded_shape(term, options, length(variables))
  c(
    list(x = variables[[1]], by = by, sizes = basis_sizes(options$k, length(variables))),
    if (length(variables) == 1) {
      curve_shape(shape)
    } else {
      c(surface_shape(shape, variables), list(second = variables[[2]]))
    }
  )
}

# Whether an unnamed argument is the shape, and not a second predictor.
names_a_shape <- function(argument, env) {
  if (is.symbol(argument) || rlang::is_call(argument, c("$", "[[", "["))) {
    value <- tryCatch(eval(argument, env), error = function(error) NULL)
    return(is.character(value) && length(value) <= 2 && all(value %in% shape_words))
  }
  length(all.vars(argument)) == 0 || rlang::is_call(argument, "c")
}

coded_shape <- function(term, options, count) {
  if (is.null(options$bs)) {
    return(options$shape)
  }
  codes <- basis_codes[[count]]
  if (!rlang::is_string(options$bs, names(codes))) {
    reason <- paste0("the basis ", enumerate(quoted(options$bs)), " is not available.")
    hint <- paste0(
      "Leave `bs` out for a smooth with no shape. With ",
      count_of(count, "predictor"),
      " it can be ",
      enumerate(quoted(c(names(codes), if (count == 1) "re")), 9),
      "."
    )
    refuse_term(term, reason, hint, "unsupported")
  }
  if (!is.null(options$shape)) {
    refuse_term(term, "`bs` stands for a shape, so it cannot have `shape` too.")
  }
  codes[[options$bs]]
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

surface_shape <- function(shape, variables) {
  if (any(shape %in% shape_words[4:5])) {
    abort_as(
      "unsupported",
      "A surface can be monotone, but not convex or concave.",
      "See `cvxreg()`."
    )
  }
  words <- vapply(as.list(shape %||% "none"), check_choice, "", "shape", shape_words[1:3])
  names <- vapply(variables, variable_name, "")
  if (!is.null(names(words))) {
    places <- match_names(names(words), names, "shape", "predictor")
    words <- replace(c("none", "none"), places, words)
  } else if (length(words) != 1) {
    check_count(length(words), "shape", 2, "direction", "one for each predictor (or just one)")
  }
  list(kind = "surface", monotonicity = rep_len(unname(words), 2))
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
    hint <- "Every term without a shape is linear: `y ~ convex(x) + z`."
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
