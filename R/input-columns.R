# Turns a user's columns into numbers, the same way when fitting and when predicting.

is_number_like <- function(column) {
  is.numeric(column) || is.logical(column) || inherits(column, c("Date", "POSIXct", "difftime"))
}

# Text such as "1,5" or "12 kg" is a numeric column that was read wrongly, not a set of categories.
refuse_numbers_as_text <- function(column, name) {
  text <- trimws(unique(as.character(column[!is.na(column)])))
  looks_numeric <- grepl(
    "^[^[:alnum:]]*[0-9][0-9.,' ]*([eE][-+]?[0-9]+)?[^[:alnum:]]*$",
    text,
    useBytes = TRUE
  )
  if (length(text) && mean(looks_numeric) > 0.5) {
    unreadable <- text[is.na(suppressWarnings(as.numeric(text)))]
    abort_as(
      "type",
      paste0(
        code(name),
        " must be numeric, but is text such as ",
        quoted(c(unreadable, text)[1]),
        "."
      ),
      "Read it with the right `dec` or `na.strings`, or convert it to numbers or a factor."
    )
  }
}

as_numbers <- function(column, name) {
  check_given(column, name)
  if (is.data.frame(column) && ncol(column) == 1) {
    column <- column[[1]]
  }
  if (is.character(column)) {
    refuse_numbers_as_text(column, name)
  }
  if (!is_number_like(column) || NCOL(column) != 1) {
    abort_must("type", name, "a numeric vector", column)
  }
  # Every kind of time is in days, so new data may use another kind or unit than the fit's did.
  if (inherits(column, "difftime")) {
    return(as.double(column, units = "days"))
  }
  if (inherits(column, "POSIXct")) as.double(column) / 86400 else as.double(column)
}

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
encode_column <- function(column, name, levels) {
  if (is.null(levels)) {
    return(
      if (is.matrix(column) && is_number_like(column)) column + 0 else as_numbers(column, name)
    )
  }
  match_levels(column, name, levels) - 1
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
encode_predictors <- function(x, name, ordinal = FALSE, levels = NULL) {
  x <- check_table(x, name)
  if (!is.matrix(x) || !is_number_like(x) || any(lengths(levels) > 0)) {
    return(encode_columns(x, name, ordinal, levels))
  }
  storage.mode(x) <- "double"
  list(
    x = if (is.object(x)) matrix(x, nrow(x), ncol(x), dimnames = dimnames(x)) else x,
    levels = NULL
  )
}

check_table <- function(x, name) {
  if (inherits(x, "Matrix")) {
    return(as.matrix(x))
  }
  if (is.null(x) || length(dim(x)) > 2 || !(is.atomic(x) || is.data.frame(x))) {
    abort_must("type", name, "a vector, a matrix or a data frame", x)
  }
  x
}

encode_columns <- function(x, name, ordinal, levels) {
  is_table <- length(dim(x)) == 2
  columns <- if (is_table) as.list(as.data.frame(x)) else list(x)
  labels <- if (is_table) names(columns) else name
  levels <- levels %||% Map(predictor_levels, columns, labels, ordinal)
  columns <- Map(encode_column, columns, labels, levels)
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
  list(x = without_intercept(design), recipe = recipe)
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

abort_unidentified <- function(names) {
  abort_as(
    "value",
    paste0(
      "The linear term ",
      enumerate(code(names)),
      " is constant, or collinear with the predictors and the other terms."
    ),
    "Its coefficient cannot be identified, so remove it.",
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
