# The tidiers that all fits share.

#' @rdname shapefit-methods
#' @export
glance.shapefit <- function(x, ...) {
  measures <- quick_measures(x)
  measures$df <- fit_df(x)
  measures
}

# All but the degrees of freedom, which can take refits.
quick_measures <- function(fit) UseMethod("quick_measures")

#' @export
quick_measures.default <- function(fit) {
  outcome <- fit[c("converged", "status", "iterations")]
  levels <- if (length(fit[["tau"]]) > 1) fit["tau"]
  as.data.frame(c(levels, list(nobs = nobs(fit)), goodness_of_fit(fit), fit_measures(fit), outcome))
}

#' @rdname shapefit-methods
#' @export
augment.shapefit <- function(x, data = NULL, newdata = NULL, ...) {
  if (!is.null(newdata)) {
    rows <- if (is.null(dim(newdata))) as_rows(newdata, NCOL(x$x)) else newdata
    columns <- predicted_columns(x, newdata, list(...))
    return(bind_columns(if (is.data.frame(rows)) rows else as.data.frame(rows), columns))
  }
  options <- list(...)
  options <- options[names(options) %in% c("type", "method", "se.fit", "interval", "level", "cl")]
  columns <- if (length(options)) {
    predicted_columns(x, NULL, options)
  } else {
    list(.fitted = x$fitted.values, .resid = x$residuals)
  }
  add_columns(x, data, columns)
}

# Predictions under some `options` of `predict()`, with residuals where there is a response.
predicted_columns <- function(fit, newdata, options) {
  columns <- prediction_columns(do.call(predict, c(alist(fit, newdata), options)))
  if (is.null(newdata)) {
    columns <- lapply(columns, unpadded, fit = fit)
  }
  if (identical(options[["type"]] %||% "response", "response")) {
    y <- if (is.null(newdata)) fit$y else new_response(fit, newdata)
    columns$.resid <- if (!is.null(y)) residuals_from(fit, y, columns$.fitted)
  }
  columns
}

# broom's names for the parts of what `predict()` returns.
prediction_columns <- function(predictions) {
  values <- if (is.list(predictions)) predictions$fit else predictions
  columns <- if (identical(colnames(values), c("fit", "lwr", "upr"))) {
    list(.fitted = values[, "fit"], .lower = values[, "lwr"], .upper = values[, "upr"])
  } else {
    list(.fitted = values)
  }
  c(columns, if (is.list(predictions)) list(.se.fit = predictions$se.fit))
}

# `data` may still have the rows that `na.action` dropped.
add_columns <- function(fit, data, columns) {
  if (is.null(data)) {
    data <- own_data(fit)
  } else if (!is.data.frame(data)) {
    data <- as.data.frame(data)
  }
  if (length(fit$na.action) && nrow(data) == NROW(fit$y) + length(fit$na.action)) {
    columns <- lapply(columns, stats::naresid, omit = structure(fit$na.action, class = "exclude"))
  }
  check_count(nrow(data), "data", NROW(columns[[1]]), "row", "one for each observation")
  bind_columns(data, columns)
}

own_data <- function(fit) {
  data <- stats::model.frame(fit)
  rows <- stats::naresid(fit$na.action, stats::setNames(seq_len(nrow(data)), row.names(data)))
  if (anyNA(rows)) {
    data <- `row.names<-`(data[rows, , drop = FALSE], names(rows))
  }
  attr(data, "terms") <- attr(data, "na.action") <- NULL
  if (isTRUE(fit$blueprint$is_tibble)) {
    row.names(data) <- NULL
    class(data) <- c("tbl_df", "tbl", "data.frame")
  }
  data
}

bind_columns <- function(data, columns) {
  for (name in names(columns)) {
    data[[name]] <- name_rows(columns[[name]], NULL)
  }
  data
}

estimates_table <- function(values) {
  data.frame(term = names(values), estimate = unlist(values, use.names = FALSE))
}
