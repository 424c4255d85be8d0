# The tidiers that all fits share.

#' @rdname shapefit-methods
#' @export
glance.shapefit <- function(x, ...) {
  warn_of_dots(...)
  measures <- quick_measures(x)
  measures$df <- df <- fit_df(x)
  data.frame(measures, likelihood_measures(x, df))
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
augment.shapefit <- function(
  x,
  data = NULL,
  newdata = NULL,
  ...,
  type.predict = NULL,
  type.residuals = NULL,
  se_fit = NULL,
  conf.level = NULL
) {
  options <- c(list(type = type.predict, se.fit = se_fit, level = conf.level), list(...))
  options <- without_nulls(options)
  is_used <- names(options) %in% prediction_options(x) & !duplicated(names(options))
  warn_ignored(names(options)[!is_used])
  options <- options[is_used]
  if (!is.null(newdata)) {
    if (!is.null(type.residuals)) {
      abort_as("unsupported", "`type.residuals` is for the fit's own rows, and not for `newdata`.")
    }
    warn_ignored(if (!is.null(data)) "data", "`newdata` takes its place.")
    rows <- if (is.null(dim(newdata))) as_rows(newdata, NCOL(x$x)) else newdata
    columns <- predicted_columns(x, newdata, options)
    return(bind_columns(if (is.data.frame(rows)) rows else as.data.frame(rows), columns))
  }
  columns <- if (length(options)) {
    predicted_columns(x, NULL, options)
  } else {
    list(.fitted = x$fitted.values, .resid = x$residuals)
  }
  if (!is.null(type.residuals)) {
    columns$.resid <- residuals_of(x, type.residuals)
  }
  add_columns(x, data, columns)
}

prediction_options <- function(fit) {
  methods <- lapply(class(fit), utils::getS3method, f = "predict", optional = TRUE)
  setdiff(unlist(lapply(without_nulls(methods), function(method) names(formals(method)))), "...")
}

# Predictions under some `options` of `predict()`, with residuals where there is a response.
predicted_columns <- function(fit, newdata, options) {
  options$type <- options[["type"]] %||% "response"
  columns <- prediction_columns(do.call(predict, c(alist(fit, newdata), options)))
  if (is.null(newdata)) {
    columns <- lapply(columns, unpadded, fit = fit)
  }
  if (identical(options$type, "response")) {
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
  # A shaped term's column is there under the data's own name too.
  plain <- plain_frame(fit)
  data[setdiff(names(plain), names(data))] <- plain[setdiff(names(plain), names(data))]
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

# For a `tidy()` that has no use for broom's arguments, whose defaults ask for nothing.
warn_of_tidy_dots <- function(..., conf.int = FALSE, conf.level = NULL, exponentiate = FALSE) {
  asked <- names(Filter(Negate(isFALSE), list(conf.int = conf.int, exponentiate = exponentiate)))
  warn_ignored(c(asked, dot_names(...)))
}

# Adds broom's columns to a table whose `rows` are the linear terms.
with_linear_errors <- function(table, rows, fit, conf.int, conf.level, exponentiate, ...) {
  level <- if (check_flag(conf.int, "conf.int")) check_level(conf.level, "conf.level")
  linear <- linear_table(fit, list(...), level)
  if ("Std. Error" %in% colnames(linear$table)) {
    columns <- c("std.error", "statistic", "p.value", if (conf.int) c("conf.low", "conf.high"))
    table[columns] <- NA_real_
    table[rows, columns] <- unname(linear$table[, -1, drop = FALSE])
    # The fit has already warned of the others.
    warn_of_doubts(Filter(function(doubt) doubt$kind == "errors", linear$doubts))
  } else if (conf.int) {
    warn_ignored("conf.int", "This fit has no standard errors.")
  }
  if (check_flag(exponentiate, "exponentiate")) {
    warn_ignored(if (!any(rows)) "exponentiate", "It is for linear terms.")
    effects <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
    table[rows, effects] <- exp(table[rows, effects])
  }
  table
}
