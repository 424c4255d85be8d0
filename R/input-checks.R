# Checks of single arguments. Each returns the value in the form that the core expects.

`%||%` <- function(value, otherwise) if (is.null(value)) otherwise else value

without_nulls <- function(values) values[!vapply(values, is.null, NA)]

is_single_number <- function(value) is.numeric(value) && length(value) == 1 && !is.na(value)

is_proportion <- function(value) value > 0 && value < 1

check_number <- function(value, name, wanted, is_valid) {
  number <- if (is_single_number(value)) as.vector(as_doubles(value))
  if (is.null(number) || !is_valid(number)) {
    abort_must("argument", name, wanted, value)
  }
  number
}

check_positive <- function(value, name) {
  check_number(value, name, "a positive, finite number", function(v) v > 0 && v < Inf)
}

check_nonnegative <- function(value, name) {
  check_number(value, name, "a non-negative number", function(v) v >= 0)
}

check_given <- function(value, name) {
  if (missing(value)) {
    abort_as("argument", paste0(code(name), " is needed, but is missing."))
  }
}

check_whole <- function(value, name, least = 1, most = Inf) {
  check_number(
    value,
    name,
    paste(
      "a whole number",
      if (most < Inf) paste("from", least, "to", most) else paste("of at least", least)
    ),
    function(v) is.finite(v) && v >= least && v <= most && v == round(v)
  )
}

check_flag <- function(value, name) {
  if (!(is.logical(value) || is.numeric(value)) || length(value) != 1 || !value %in% 0:1) {
    abort_must("argument", name, "TRUE or FALSE", value)
  }
  as.logical(value)
}

# As match.arg(): the first choice is the default, and a unique prefix will do.
check_choice <- function(value, name, choices) {
  # A caller may pass on the default of an earlier release, which had fewer choices.
  if (length(value) > 1 && identical(value, choices[seq_along(value)])) {
    return(choices[1])
  }
  is_word <- (is.character(value) || is.factor(value)) && length(value) == 1
  position <- if (is_word) pmatch(as.character(value), choices) else NA
  if (is.na(position)) {
    abort_must("argument", name, paste("one of", enumerate(quoted(choices), 24)), value)
  }
  choices[position]
}

check_no_dots <- function(...) {
  if (...length() > 0) {
    abort_as("argument", paste0("Unknown argument: ", describe_arguments(dot_names(...)), "."))
  }
}

# For the methods that other packages call, where an error would stop too much. `.harmless` names
# the arguments that R's own functions pass.
warn_of_dots <- function(..., .harmless = NULL) {
  if (...length() > 0) warn_ignored(setdiff(dot_names(...), .harmless))
}

warn_ignored <- function(names, hint = NULL) {
  if (length(names)) {
    warn_as("argument", paste0("Ignored argument: ", describe_arguments(names), "."), hint)
  }
}

dot_names <- function(...) {
  names <- ...names() %||% character(...length())
  replace(names, is.na(names), "")
}

describe_arguments <- function(names) {
  enumerate(ifelse(nzchar(names), code(names), "one with no name"))
}

# `standardize` is another spelling of `standardise`.
either_spelling <- function(standardise, standardize, is_given) {
  if (is_given && !is.null(standardize)) {
    abort_as("argument", "Give `standardise` or `standardize`, but not both.")
  }
  standardize %||% standardise
}

with_one_spelling <- function(arguments) {
  if ("standardize" %in% names(arguments)) {
    names(arguments)[names(arguments) == "standardize"] <- "standardise"
  }
  arguments
}

check_finite <- function(values, name, hint = NULL) {
  # The sum allocates nothing, and is finite for almost all good data.
  if (is.finite(sum(values)) || all(is.finite(values))) {
    return(values)
  }
  first <- which(!is.finite(values))[1]
  place <- if (NCOL(values) > 1) {
    cell <- arrayInd(first, dim(values))
    paste0("row ", cell[1], " of column ", code(colnames(values)[cell[2]] %||% cell[2]))
  } else {
    paste("row", first)
  }
  found <- paste0(values[first], if (is.na(values[first])) " (a missing value)")
  message <- paste0(code(name), " must be finite, but ", place, " is ", found, ".")
  abort_as("value", message, if (is.na(values[first])) hint)
}

# As `check_finite()`, but missing values may stay.
check_not_infinite <- function(values, name) {
  if (!is.finite(sum(values, na.rm = TRUE))) {
    check_finite(replace(values, is.na(values), 0), name)
  }
  values
}

# The places of the `given` names among the `known` ones, each of which is a `noun`.
match_names <- function(given, known, name, noun) {
  # lm() would call a logical column `LTRUE`.
  stems <- sub("TRUE$", "", given)
  given <- ifelse(!given %in% known & stems %in% known, stems, given)
  unknown <- c(setdiff(given, known), given[duplicated(given)])
  if (length(unknown)) {
    rule <- paste(code(name), "must name each", noun, "at most once, but has")
    abort_as(
      "argument",
      paste0(rule, " ", enumerate(code(unknown)), "."),
      paste0("The ", noun, "s are ", enumerate(code(known)), ".")
    )
  }
  match(given, known)
}

check_count <- function(count, name, wanted, noun, reason) {
  if (count != wanted) {
    message <- paste0(
      code(name),
      " must have ",
      count_of(wanted, noun),
      ", ",
      reason,
      ", not ",
      count,
      "."
    )
    abort_as("size", message)
  }
}

# A matrix of doubles. A vector becomes one column. Times keep their own units in a response.
as_number_matrix <- function(value, name, is_response = name %in% c("y", "Y")) {
  check_given(value, name)
  if (identical(class(value), c("matrix", "array")) && is.double(value)) {
    return(value)
  }
  coerce <- if (is_response) as_doubles else in_days
  if (inherits(value, c("data.frame", "Matrix"))) {
    return(encode_predictors(value, name, coerce = coerce)$x)
  }
  if (is.character(value)) {
    refuse_numbers_as_text(value, name)
  }
  if (!is_number_like(value) || length(dim(value)) > 2) {
    abort_must("type", name, "a numeric matrix", value)
  }
  as.matrix(if (is.matrix(value)) coerce(value) else stats::setNames(coerce(value), names(value)))
}

check_matrix <- function(value, name) check_finite(as_number_matrix(value, name), name)

check_weights <- function(weights, count) {
  if (is.null(weights)) {
    return(NULL)
  }
  weights <- check_finite(as_numbers(weights, "weights"), "weights")
  check_count(length(weights), "weights", count, "value", "the length of the response")
  if (min(weights) < 0) {
    first <- which.min(weights)
    abort_as(
      "value",
      paste0("`weights` must not be negative, but row ", first, " is ", weights[first], ".")
    )
  }
  if (max(weights) == 0) {
    abort_as("value", "`weights` must include a positive one, but all are zero.")
  }
  weights
}

# One direction for each predictor. Those that a named `monotone` leaves out get the first choice.
check_monotone <- function(monotone, predictors, choices = c("none", "increasing", "decreasing")) {
  if (!is.character(monotone)) {
    abort_must("argument", "monotone", paste("made of", enumerate(quoted(choices))), monotone)
  }
  given <- vapply(
    monotone,
    check_choice,
    "",
    name = "monotone",
    choices = choices,
    USE.NAMES = FALSE
  )
  directions <- rep(choices[1], length(predictors))
  names(directions) <- predictors
  if (!is.null(names(monotone))) {
    directions[match_names(names(monotone), predictors, "monotone", "predictor")] <- given
  } else {
    if (length(given) != 1) {
      check_count(
        length(given),
        "monotone",
        length(predictors),
        "value",
        "one for each predictor (or just one)"
      )
    }
    directions[] <- given
  }
  directions
}

# One level, or with `several` an increasing sequence of them.
check_tau <- function(tau, loss, several = FALSE) {
  is_valid <- is.numeric(tau) && isTRUE(all(tau > 0 & tau < 1))
  if (!is_valid || length(tau) == 0 || length(tau) > 1 && !several) {
    wanted <- paste(if (several) "numbers" else "a number", "strictly between 0 and 1")
    abort_must("argument", "tau", wanted, tau)
  }
  if (is.unsorted(tau, strictly = TRUE)) {
    abort_as("argument", paste0("`tau` must be increasing, but is ", enumerate(tau), "."))
  }
  if (loss == "squared" && any(tau != 0.5)) {
    abort_as(
      "unsupported",
      "`tau` has no meaning for the squared loss.",
      "Set `loss`, as in `loss = \"quantile\"`, or leave `tau` at 0.5."
    )
  }
  as.double(tau)
}

# The nonzero entries of a dense or sparse matrix, without making a sparse one dense.
nonzero_entries <- function(matrix, name) {
  if (inherits(matrix, "Matrix")) {
    # Subsetting by position also covers symmetric, unit-diagonal and pattern storage.
    cells <- Matrix::which(matrix != 0 | is.na(matrix), arr.ind = TRUE)
  } else {
    matrix <- check_matrix(matrix, name)
    cells <- which(matrix != 0, arr.ind = TRUE, useNames = FALSE)
  }
  values <- if (nrow(cells)) as.double(matrix[cells]) else numeric()
  if (!all(is.finite(values))) {
    abort_as("value", paste0(code(name), " must be finite, but has a missing or infinite entry."))
  }
  list(row = as.integer(cells[, 1]), column = as.integer(cells[, 2]), value = values)
}
