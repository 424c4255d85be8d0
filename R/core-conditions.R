# Classed conditions. Messages are plain text, never templates, so any column name is safe in them.

abort_as <- function(kind, message, hint = NULL, ...) {
  class <- c(paste0("shapefit_error_", kind), "shapefit_error")
  rlang::abort(c(message, i = hint), class = class, call = user_call(), ...)
}

warn_as <- function(kind, message, hint = NULL, ...) {
  class <- c(paste0("shapefit_warning_", kind), "shapefit_warning")
  rlang::warn(c(message, i = hint), class = class, call = user_call(), ...)
}

# The outermost call into this package.
user_call <- function() {
  package <- environment(user_call)
  for (frame in seq_len(sys.nframe())) {
    if (identical(environment(sys.function(frame)), package)) {
      return(sys.call(frame))
    }
  }
}

code <- function(name) paste0("`", name, "`")

quoted <- function(text) encodeString(as.character(text), quote = "\"")

enumerate <- function(items, most = 8) {
  if (length(items) > most) {
    items <- c(items[seq_len(most)], paste("and", length(items) - most, "more"))
  }
  paste(items, collapse = ", ")
}

count_of <- function(count, noun) {
  paste0(format(count, big.mark = ",", scientific = FALSE), " ", noun, if (count != 1) "s")
}

# What came, for the end of a message.
describe_value <- function(value) {
  if (is.null(value)) {
    "NULL"
  } else if (length(dim(value)) == 2) {
    paste("a", nrow(value), "x", ncol(value), class(value)[1])
  } else if (is.atomic(value) && !is.object(value) && length(value) == 1) {
    if (is.character(value)) quoted(value) else format(value)
  } else {
    paste("an object of class", class(value)[1], "and length", length(value))
  }
}

abort_must <- function(kind, name, wanted, value, hint = NULL) {
  abort_as(
    kind,
    paste0(code(name), " must be ", wanted, ", not ", describe_value(value), "."),
    hint
  )
}
