# The one coercion by which a user's values become doubles, and the types that new data must match.

is_time <- function(values) inherits(values, c("Date", "POSIXt"))

is_number_like <- function(values) {
  is.numeric(values) || is.logical(values) || counts_in_days(values)
}

counts_in_days <- function(values) is_time(values) || inherits(values, "difftime")

# Doubles in the values' own units. A matrix keeps its dimensions and their names.
as_doubles <- function(values) {
  if (is.matrix(values) && !is.object(values)) {
    storage.mode(values) <- "double"
    return(values)
  }
  refuse_censored(values)
  # Without its package's method, a 64-bit integer would be read as the double with the same bits.
  if (inherits(values, "integer64") && !requireNamespace("bit64", quietly = TRUE)) {
    abort_as("type", "The data hold 64-bit integers, which need the package bit64.")
  }
  doubles <- as.double(values)
  if (is.matrix(values)) {
    attributes(doubles) <- list(dim = dim(values), dimnames = dimnames(values))
  }
  doubles
}

# Its two columns would otherwise pass for successes and failures, or for two responses.
refuse_censored <- function(values) {
  if (inherits(values, c("Surv", "Surv2"))) {
    abort_as(
      "type",
      "A `Surv()` object cannot be used: no fitter here allows for censored times.",
      "For a hazard, split the times by `survival::survSplit()` and fit a Poisson `shapegam()`."
    )
  }
}

# As a predictor, every kind of time counts in days.
in_days <- function(values) {
  if (inherits(values, "difftime")) {
    units(values) <- "days"
  }
  if (inherits(values, "POSIXt")) as_doubles(values) / 86400 else as_doubles(values)
}

as_numbers <- function(column, name, coerce = as_doubles) {
  check_given(column, name)
  column <- sole_column(column)
  refuse_censored(column)
  if (is.character(column)) {
    refuse_numbers_as_text(column, name)
  }
  if (!is_number_like(column) || NCOL(column) != 1) {
    abort_must("type", name, "a numeric vector", column)
  }
  as.vector(coerce(column))
}

sole_column <- function(column) {
  if (is.data.frame(column) && ncol(column) == 1) column[[1]] else column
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

# A formula's own arithmetic, such as `poly(x, 2)`, must not meet 64-bit integers either.
without_long_integers <- function(data) {
  if (is.list(data)) {
    is_long <- vapply(data, inherits, NA, "integer64")
    if (any(is_long)) data[is_long] <- lapply(unclass(data)[is_long], as_doubles)
  }
  data
}

# An empty vector with a column's type and units, or NULL if it holds no numbers.
prototype_of <- function(column) {
  column <- sole_column(column)
  if (inherits(column, "POSIXlt")) {
    as.POSIXct(column[0])
  } else if (is_time(column) || inherits(column, c("difftime", "units"))) {
    unname(column[0])
  } else if (is_number_like(column)) {
    numeric()
  }
}

kind_of <- function(column) {
  if (is_time(column)) {
    "a date or time"
  } else if (inherits(column, "difftime")) {
    "a duration"
  } else if (inherits(column, "units")) {
    "a quantity with units"
  } else {
    "a plain number"
  }
}

# New values in the type and units of the fit's own.
conform <- function(column, prototype, name) {
  if (is_time(prototype) && inherits(column, c("character", "factor"))) {
    column <- read_times(as.character(column), prototype, name)
  }
  is_plain <- !is.object(prototype) & !is.object(column)
  if (is_plain || is.null(prototype) || !is_number_like(column)) {
    return(column)
  }
  if (kind_of(column) != kind_of(prototype) && !all(is.na(column))) {
    warn_other_kind(column, prototype, name)
  }
  cast_like(column, prototype, name)
}

warn_other_kind <- function(column, prototype, name) {
  kinds <- paste(kind_of(prototype), "in the fit, but is", kind_of(column), "in the new data.")
  hint <- if (inherits(prototype, "units") || inherits(column, "units")) {
    "Its numbers are used as they stand."
  } else {
    "It is taken as a count of days, which for a date start at 1970-01-01."
  }
  warn_as("type", paste(code(name), "was", kinds), hint)
}

cast_like <- function(column, prototype, name) {
  if (inherits(prototype, "units") && inherits(column, "units")) {
    return(convert_units(column, prototype, name))
  }
  if (inherits(prototype, "difftime")) {
    if (!inherits(column, "difftime")) {
      column <- .difftime(in_days(column), "days")
    }
    units(column) <- units(prototype)
    column
  } else if (inherits(prototype, "POSIXct")) {
    seconds <- if (inherits(column, "POSIXt")) as_doubles(column) else 86400 * in_days(column)
    .POSIXct(seconds, attr(prototype, "tzone"))
  } else if (inherits(prototype, "Date")) {
    .Date(in_days(column))
  } else {
    in_days(column)
  }
}

# The units package converts when its method for `units<-` is called.
convert_units <- function(column, prototype, name) {
  if (identical(attr(column, "units"), attr(prototype, "units"))) {
    return(column)
  }
  tryCatch(`units<-`(column, attr(prototype, "units")), error = function(error) {
    message <- paste0(code(name), " cannot be put in the fit's units: ", conditionMessage(error))
    abort_as("type", message)
  })
}

# Only the unambiguous form is read: R would take "01/02/2020" as a day in the year 1.
read_times <- function(text, prototype, name) {
  zone <- if (inherits(prototype, "Date")) "UTC" else attr(prototype, "tzone")[1] %||% ""
  completed <- paste0(
    sub("T", " ", text, fixed = TRUE),
    c(" 00:00:00", ":00", "")[findInterval(nchar(text), c(0, 11, 17))]
  )
  times <- as.POSIXct(completed, zone, format = "%Y-%m-%d %H:%M:%OS")
  is_standard <- grepl("^[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9:.]+)?$", text) & !is.na(times)
  if (!all(is_standard | is.na(text))) {
    wanted <- "a date or time, or text such as \"2020-01-31\""
    abort_must("type", name, wanted, text[!is_standard & !is.na(text)][1])
  }
  times
}

# `prototypes` is named by column, and `table` is a data frame or a list.
conform_columns <- function(table, prototypes) {
  for (name in intersect(names(prototypes), names(table))) {
    table[[name]] <- conform(table[[name]], prototypes[[name]], name)
  }
  table
}
