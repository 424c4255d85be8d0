# The tidiers that all fits share.

#' @rdname shapefit-methods
#' @export
glance.shapefit <- function(x, ...) {
  outcome <- x[c("converged", "status", "iterations")]
  as.data.frame(c(list(nobs = nobs(x)), goodness_of_fit(x), fit_measures(x), outcome))
}

#' @rdname shapefit-methods
#' @export
augment.shapefit <- function(x, data = NULL, newdata = NULL, ...) {
  if (!is.null(newdata)) {
    predictions <- unname(predict(x, newdata, ...))
    newdata <- as.data.frame(newdata)
    newdata$.fitted <- predictions
    return(newdata)
  }
  add_columns(x, data, list(.fitted = x$fitted.values, .resid = x$residuals))
}

# `data` may still have the rows that `na.action` dropped.
add_columns <- function(fit, data, columns) {
  if (is.null(data)) {
    data <- fit$model %||%
      stats::setNames(
        as.data.frame(cbind(fit$y, fit$x, fit$z)),
        c("y", fit$blueprint$columns, colnames(fit$z))
      )
    attr(data, "terms") <- NULL
  }
  data <- as.data.frame(data)
  if (length(fit$na.action) && nrow(data) == length(fit$y) + length(fit$na.action)) {
    columns <- lapply(columns, stats::naresid, omit = structure(fit$na.action, class = "exclude"))
  }
  check_count(nrow(data), "data", length(columns[[1]]), "row", "one for each observation")
  data[names(columns)] <- lapply(columns, unname)
  data
}
