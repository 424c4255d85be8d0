#' Intervals for predictions
#'
#' @param se.fit Whether to return standard errors too.
#' @param interval The kind of interval.
#' @param level The interval's level.
#' @name shapefit-intervals
#' @keywords internal
NULL

# NULL if the prediction alone is wanted.
check_uncertainty <- function(se.fit, interval, level) {
  request <- list(
    se.fit = check_flag(se.fit, "se.fit"),
    interval = check_choice(interval, "interval", c("none", "confidence", "band", "prediction")),
    level = check_number(level, "level", "a number strictly between 0 and 1", is_proportion)
  )
  if (request$se.fit || request$interval != "none") request
}

# Every predict() method ends here.
with_uncertainty <- function(prediction, request, fit, newdata, linear = NULL, type = "response") {
  if (!is.null(request)) {
    abort_as("unsupported", "This fit has no standard errors or intervals.")
  }
  prediction
}
