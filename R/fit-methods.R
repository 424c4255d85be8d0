# How all fits print and summarise themselves.

# Each class says what it fitted: a title, and lines of detail.
describe_fit <- function(fit) UseMethod("describe_fit")

# Named tables for `summary()`.
fit_tables <- function(fit) UseMethod("fit_tables")

#' @export
fit_tables.default <- function(fit) list()

# The class's own columns for `glance()`.
fit_measures <- function(fit) UseMethod("fit_measures")

#' @export
fit_measures.default <- function(fit) list()

figure <- function(value) format(value, digits = 4, big.mark = ",")

describe_rows <- function(fit) {
  dropped <- if (length(fit$na.action)) paste0(" (", length(fit$na.action), " dropped as missing)")
  paste0(count_of(nobs(fit), "observation"), dropped)
}

describe_data <- function(fit) {
  predictors <- if (!is.null(fit$x)) paste0(", ", count_of(ncol(fit$x), "predictor"))
  c(paste0(describe_rows(fit), predictors), describe_loss(fit))
}

describe_directions <- function(monotone) {
  signed <- monotone[monotone != "none"]
  if (length(signed) == length(monotone) && length(unique(signed)) == 1) {
    return(signed[[1]])
  }
  groups <- split(names(signed), signed)
  if (length(groups)) paste(names(groups), "in", vapply(groups, enumerate, ""), collapse = "; ")
}

print_heading <- function(description, call) {
  cat(description$title, "\n", sep = "")
  if (!is.null(call)) {
    text <- deparse(call, width.cutoff = 70, nlines = 5)
    cat(
      "Call: ",
      paste(text[seq_len(min(4, length(text)))], collapse = "\n"),
      if (length(text) > 4) " ...",
      "\n",
      sep = ""
    )
  }
  cat("\n", paste0(description$details, "\n"), sep = "")
}

#' Methods that every fit has
#'
#' These work on the result of every fitter but [cmls()], [mlsei()] and [mlsun()], which return
#' plain matrices. So do [plot()][plot.shapefit] and `tidy()`, whose rows each fitter's page
#' describes. `tidy()`, `glance()` and `augment()` give data frames, as they do in the broom
#' package.
#'
#' @param x,object A fit.
#' @param data The data to add columns to. The default is the fit's own variables.
#' @param newdata New data to add predictions to, in place of `data`.
#' @param ... `augment()` passes these on to `predict()`, and `summary()` to
#'   [vcov()][vcov.shapefit].
#' @returns
#' * `fitted()` and `residuals()`: vectors in the order of the input, padded as `na.action` asks.
#' * `nobs()`: the number of observations of positive weight.
#' * `summary()`: a list with `ssr` (the sum of squared residuals), `r.squared`, the quartiles of
#'   the `residuals` and some `tables`.
#' * `glance()`: a data frame of one row, or one for each `tau`. Its `df` is described with
#'   [sigma()][sigma.shapefit].
#' * `augment()`: the data, with the columns `.fitted` and `.resid`. New data get `.resid` if they
#'   hold the response. An `interval` adds `.lower` and `.upper`. A tibble stays a tibble.
#'
#' Under `na.action = na.exclude`, everything that has a value for each observation has `NA` for
#' the rows that were dropped, and so lines up with the data.
#' @seealso [update.shapefit()] for the formula, terms, model frame and deviance.
#' @examples
#' fit <- cvxreg(Volume ~ Girth + Height, data = trees, monotone = "increasing")
#' summary(fit)
#' glance(fit)
#' head(augment(fit))
#' @name shapefit-methods
NULL

#' @rdname shapefit-methods
#' @export
print.shapefit <- function(x, ...) {
  check_format(x)
  print_heading(describe_fit(x), x$call)
  invisible(x)
}

#' @rdname shapefit-methods
#' @export
summary.shapefit <- function(object, ...) {
  check_format(object)
  parts <- list(
    description = describe_fit(object),
    call = object$call,
    residuals = residual_quartiles(object),
    tables = c(
      fit_tables(object),
      if (has_linear_terms(object)) list(`Linear terms` = linear_table(object, list(...)))
    )
  )
  structure(c(parts, as.list(quick_measures(object))), class = c(paste0("summary.", class(object))))
}

residual_quartiles <- function(fit) UseMethod("residual_quartiles")

#' @export
residual_quartiles.default <- function(fit) {
  drop(quartile_table(fit$residuals, colnames(fit$residuals), model_weights(fit) > 0))
}

#' @export
print.summary.shapefit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  print_heading(x$description, x$call)
  tables <- c(list(Residuals = zapsmall(x$residuals, digits + 1)), x$tables)
  for (name in names(tables)) {
    cat("\n", name, ":\n", sep = "")
    if ("Std. Error" %in% colnames(tables[[name]])) {
      stats::printCoefmat(tables[[name]], digits = digits, signif.stars = FALSE)
    } else {
      print(tables[[name]], digits = digits)
    }
  }
  invisible(x)
}

#' @rdname shapefit-methods
#' @export
fitted.shapefit <- function(object, ...) stats::napredict(object$na.action, object$fitted.values)

#' @rdname shapefit-methods
#' @export
residuals.shapefit <- function(object, ...) stats::naresid(object$na.action, object$residuals)

#' @rdname shapefit-methods
#' @export
nobs.shapefit <- function(object, ...) sum(model_weights(object) > 0)

# A row of quartiles for each column, whose values count as often as `frequencies` says.
quartile_table <- function(columns, labels, frequencies = NULL) {
  columns <- as.matrix(columns)
  frequencies <- as.double(frequencies %||% rep(1, nrow(columns)))
  table <- t(apply(columns, 2, weighted_quartiles, frequencies))
  dimnames(table) <- list(labels, c("Min", "1Q", "Median", "3Q", "Max"))
  table
}

# Those of quantile() on repeated rows. Weights that are not whole count in units of the least.
weighted_quartiles <- function(values, frequencies) {
  kept <- which(frequencies > 0 & !is.na(values))
  if (all(frequencies[kept] == 1)) {
    return(stats::quantile(values[kept], names = FALSE))
  }
  kept <- kept[order(values[kept])]
  counts <- frequencies[kept]
  last_place <- cumsum(if (all(counts == round(counts))) counts else counts / min(counts))
  place <- 1 + (last_place[length(kept)] - 1) * 0:4 / 4
  at <- function(place) values[kept[pmin(findInterval(place - 0.5, last_place) + 1, length(kept))]]
  at(floor(place)) + (place %% 1) * (at(ceiling(place)) - at(floor(place)))
}

five_numbers <- function(columns, labels, frequencies = NULL) {
  table <- quartile_table(columns, labels, frequencies)
  # The solver's noise in a zero would otherwise turn the table to scientific notation.
  table[] <- t(apply(table, 1, function(row) if (anyNA(row)) row else zapsmall(row, 6)))
  table
}
