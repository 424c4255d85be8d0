# Points out predictions that lie far from everything that a fit has seen.

# A prediction is wild if it is further outside the `ends` of the fitted values than they are apart.
wild_rows <- function(predictions, ends) {
  # A flat fit has no width but its rounding.
  reach <- max(diff(ends), 1e-6 * max(abs(ends)))
  unname(which(rowSums(excess_over(predictions, ends) > reach, na.rm = TRUE) > 0))
}

excess_over <- function(values, ends) as.matrix(pmax(ends[1] - values, values - ends[2]))

# `predictions` and `fitted` are on the scale of the response, with a column for each `tau`.
# `remedy` is a change to the model that would restrain them, if there is one.
warn_if_wild <- function(
  fit,
  predictions,
  remedy = NULL,
  fitted = fit$fitted.values,
  aside = NULL
) {
  ends <- range(if (is.null(fit[["weights"]])) fitted else take_rows(fitted, fit$weights > 0))
  rows <- wild_rows(predictions, ends)
  if (length(rows) == 0) {
    return(invisible())
  }
  message <- paste0(
    "The fit extrapolates wildly at ",
    count_of(length(rows), "row"),
    " of `newdata` (",
    enumerate(rows, 5),
    "): ",
    aside,
    "it predicts ",
    figure(predictions[which.max(excess_over(predictions, ends))]),
    ", and its fitted values run from ",
    figure(ends[1]),
    " to ",
    figure(ends[2]),
    "."
  )
  check <- "No fit is reliable far from its data: check those rows, and their units."
  warn_as("extrapolation", message, paste(c(remedy, check), collapse = " "), rows = rows)
}
