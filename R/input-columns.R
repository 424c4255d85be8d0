# Turns a user's columns into numbers, the same way when fitting and when predicting.

# The levels of a categorical predictor, or NULL for a numeric one.
predictor_levels <- function(column, name, ordinal) {
  if (is_number_like(column)) {
    return(NULL)
  }
  if (is.character(column)) {
    refuse_numbers_as_text(column, name)
  } else if (!is.factor(column)) {
    abort_must("type", name, "numeric, logical or a factor", column)
  }
  if (ordinal && is.ordered(column)) {
    return(levels(column))
  }
  levels <- if (nlevels(column) == 2) levels(column) else levels(factor(column))
  if (length(levels) > 2) {
    wanted <- paste0(
      "numeric, logical",
      if (ordinal) ", an ordered factor",
      " or a factor with two levels"
    )
    hint <- if (ordinal) {
      "Give its levels an order with `ordered()`."
    } else {
      "`cvxreg()` takes it as a linear term: `y ~ x | z`."
    }
    abort_as(
      "type",
      paste0(
        code(name),
        " must be ",
        wanted,
        ", but has the levels ",
        enumerate(quoted(levels), 5),
        "."
      ),
      hint
    )
  }
  levels
}

# Levels count from 0. A matrix stays a matrix.
encode_column <- function(column, name, levels, coerce = in_days) {
  if (!is.null(levels)) {
    match_levels(column, name, levels) - 1
  } else if (is.matrix(column) && is_number_like(column)) {
    coerce(column)
  } else {
    as_numbers(column, name, coerce)
  }
}

match_levels <- function(column, name, levels) {
  codes <- match(as.character(column), levels)
  unknown <- unique(column[is.na(codes) & !is.na(column)])
  if (length(unknown)) {
    message <- paste0(code(name), " has the new level ", enumerate(quoted(unknown)), ".")
    abort_as("value", message, paste0("The fit knows ", enumerate(quoted(levels)), "."))
  }
  codes
}

# A vector, matrix or data frame as a numeric matrix, with the levels of each column.
encode_predictors <- function(x, name, ordinal = FALSE, levels = NULL, coerce = in_days) {
  x <- check_table(x, name)
  if (!is.matrix(x) || !is_number_like(x) || any(lengths(levels) > 0)) {
    return(encode_columns(x, name, ordinal, levels, coerce))
  }
  list(x = coerce(x), levels = NULL)
}

check_table <- function(x, name) {
  if (inherits(x, "Matrix")) {
    return(as.matrix(x))
  }
  if (inherits(x, "POSIXlt")) {
    return(as.POSIXct(x))
  }
  if (is.null(x) || length(dim(x)) > 2 || !(is.atomic(x) || is.data.frame(x))) {
    abort_must("type", name, "a vector, a matrix or a data frame", x)
  }
  x
}

encode_columns <- function(x, name, ordinal, levels, coerce) {
  is_table <- length(dim(x)) == 2
  columns <- if (is_table) as.list(as.data.frame(x)) else list(x)
  labels <- if (is_table) names(columns) else name
  levels <- levels %||% Map(predictor_levels, columns, labels, ordinal)
  columns <- Map(encode_column, columns, labels, levels, list(coerce))
  encoded <- if (length(columns)) do.call(cbind, unname(columns)) else matrix(0, NROW(x), 0)
  if (ncol(encoded) != length(columns)) {
    abort_as(
      "type",
      paste0(code(name), " must not have a matrix as a column."),
      "Use the formula interface."
    )
  }
  if (is_table) {
    colnames(encoded) <- colnames(x)
  }
  list(x = encoded, levels = levels)
}

# Linear terms are coded as in lm(), less the intercept. `recipe` replays an earlier coding.
encode_linear <- function(terms, frame, recipe = NULL) {
  variables <- term_variables(terms)
  frame[variables] <- lapply(variables, function(name) {
    column <- frame[[name]]
    levels <- recipe$levels[[name]]
    if (is.null(recipe) && (is.character(column) || is.factor(column))) {
      as_categories(column, name)
    } else if (is.null(levels)) {
      encode_column(column, name, NULL)
    } else {
      factor(levels, levels)[match_levels(column, name, levels)]
    }
  })
  design <- stats::model.matrix(terms, frame, contrasts.arg = recipe$contrasts)
  recipe <- list(
    terms = terms,
    levels = lapply(frame[variables], levels),
    contrasts = attr(design, "contrasts")
  )
  list(x = without_intercept(design), recipe = recipe, assign = attr(design, "assign"))
}

# A factor with no unused level stays as it is, with its contrasts.
as_categories <- function(column, name) {
  if (is.character(column)) {
    refuse_numbers_as_text(column, name)
  }
  used <- factor(column)
  if (nlevels(used) < 2) {
    abort_unidentified(name)
  }
  if (nlevels(used) == nlevels(column)) column else used
}

# `cause` is what the first of the terms is.
abort_unidentified <- function(names, cause = "constant", hint = NULL) {
  others <- if (length(names) > 1) paste0(" The same goes for ", enumerate(code(names[-1])), ".")
  abort_as(
    "value",
    paste0(
      "The linear term ",
      code(names[1]),
      " is ",
      cause,
      ", so its coefficient cannot be identified.",
      others
    ),
    hint %||% "Remove it.",
    unidentified = names
  )
}

# The names of a formula's variables, as a model frame spells them.
term_variables <- function(terms) {
  variables <- as.list(attr(terms, "variables"))[-1]
  vapply(variables, function(variable) deparse1(variable, backtick = !is.symbol(variable)), "")
}

without_intercept <- function(design) {
  design <- design[, attr(design, "assign") > 0, drop = FALSE]
  dimnames(design) <- list(NULL, sub("^`([^`]*)`([^`:]*)$", "\\1\\2", colnames(design)))
  design
}
