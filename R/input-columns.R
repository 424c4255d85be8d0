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
  is_ranked <- ordinal && is.ordered(column)
  levels <- if (is_ranked || nlevels(column) == 2) levels(column) else levels(factor(column))
  warn_of_similar_levels(levels, name)
  if (length(levels) > 2 && !is_ranked) {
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

# A stray "North " beside "north" is nearly always a slip. Signs, and marks within numbers, count.
warn_of_similar_levels <- function(levels, name) {
  levels <- levels[!is.na(levels)]
  text <- tolower(trimws(iconv(enc2utf8(levels), "UTF-8", "UTF-8", sub = "byte")))
  keys <- gsub("(?!-$|(?<![\\p{L}\\s])\\p{P}\\d)[\\s\\p{Z}\\p{P}]", "", text, perl = TRUE)
  first <- anyDuplicated(keys)
  if (first > 0) {
    warn_as(
      "levels",
      paste0(
        code(name),
        " has the levels ",
        enumerate(quoted(levels[keys == keys[first]])),
        ", which differ only in case, spaces or punctuation."
      ),
      "They count as different levels. If they mean the same, spell them alike."
    )
  }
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

# The place of each value among the `levels`. The text of a number depends on its type, and that of
# a time on its zone and its neighbours, so text is compared only where values cannot be.
level_codes <- function(column, levels) {
  if (is.factor(column)) {
    return(level_codes(levels(column), levels)[column])
  }
  is_both <- function(is_kind) is_kind(column) && is_kind(levels)
  if (is_both(is.numeric) || is_both(function(values) inherits(values, "POSIXt"))) {
    return(match(as.numeric(column), as.numeric(levels)))
  }
  codes <- match(as.character(column), as.character(levels))
  missed <- which(is.na(codes) & !is.na(column))
  if (length(missed)) {
    codes[missed] <- match(plain_text(column[missed]), plain_text(levels))
  }
  codes
}

# Text with no exponent, and with no midnight after a date.
plain_text <- function(values) {
  text <- sub("(?<=-\\d\\d) 00:00(:00)?$", "", as.character(values), perl = TRUE)
  has_exponent <- grepl("^-?[0-9.]+e[+-][0-9]+$", text)
  numbers <- suppressWarnings(as.numeric(text[has_exponent]))
  replace(text, has_exponent, formatC(numbers, format = "fg", digits = 15, width = 1))
}

match_levels <- function(column, name, levels) {
  codes <- level_codes(column, levels)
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
