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

# Lines to print under the coefficients.
fit_notes <- function(fit) UseMethod("fit_notes")

#' @export
fit_notes.default <- function(fit) describe_times(fit$blueprint$linear$times)

describe_times <- function(names) {
  if (length(names)) paste0("Time counts in days, in the coefficients of ", enumerate(names))
}

figure <- function(value) format(value, digits = getOption("shapefit.digits", 4), big.mark = ",")

# Prints with the user's `digits`. R passes the other options of print.default() to a list's parts.
with_digits <- function(printing, digits, ...) {
  warn_of_dots(..., .harmless = setdiff(names(formals(print.default)), "..."))
  if (!is.null(digits)) {
    before <- options(shapefit.digits = check_whole(digits, "digits", 1, 22))
    on.exit(options(before))
  }
  printing
}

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
  writeLines(c("", description$details))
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
#' @param type The kind of residual. The default, `"working"`, is the response less the fitted
#'   value, or the difference of their logarithms under a multiplicative error. `"response"` is
#'   never in logarithms. `"pearson"` is multiplied by the root of the weight, as in [lm()], and for
#'   outcomes divided by their standard deviation. The squares of the `"deviance"` residuals add up
#'   to `deviance()`. [shapegam()] has [those of glm()][predict.shapegam].
#' @param digits The significant digits to print.
#' @param type.predict,se_fit,conf.level broom's names for `type`, `se.fit` and `level` in
#'   `predict()`.
#' @param type.residuals The `type` of residual in `.resid`, for the fit's own rows.
#' @param ... `augment()` passes the arguments of `predict()` on to it, and `summary()` those of
#'   [vcov()][vcov.shapefit]. Any other argument is ignored, with a warning.
#' @returns
#' * `fitted()` and `residuals()`: vectors in the order of the input, padded as `na.action` asks.
#' * `nobs()`: the number of observations of positive weight.
#' * `summary()`: a list with `ssr` (the sum of squared residuals), `r.squared`, the quartiles of
#'   the `residuals` and some `tables`. `coef()` of it is the table of the linear terms. Its `notes`
#'   name their kind of standard error, and say if Poisson or grouped binomial counts vary more than
#'   their family allows.
#' * `glance()`: a data frame of one row, or one for each `tau`. Its `df`, `df.residual`, `logLik`,
#'   `AIC` and `BIC` are described with [sigma()][sigma.shapefit].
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
print.shapefit <- function(x, ..., digits = NULL) {
  check_format(x)
  with_digits(print_heading(describe_fit(x), x$call), digits, ...)
  writeLines(fit_notes(x) %||% character())
  invisible(x)
}

#' @rdname shapefit-methods
#' @export
summary.shapefit <- function(object, ...) {
  check_format(object)
  linear <- linear_table(object, list(...))
  parts <- list(
    description = describe_fit(object),
    call = object$call,
    residuals = residual_quartiles(object),
    tables = c(fit_tables(object), without_nulls(list(`Linear terms` = linear$table))),
    coefficients = linear$table,
    notes = c(
      linear$note,
      fit_notes(object),
      vapply(linear$doubts, `[[`, "", "message"),
      overdispersion_note(object)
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
print.summary.shapefit <- function(
  x,
  digits = max(3, getOption("digits") - 3),
  ...,
  signif.stars = FALSE
) {
  with_digits(print_heading(x$description, x$call), NULL, ...)
  tables <- c(list(Residuals = zapsmall(x$residuals, digits + 1)), x$tables)
  for (name in names(tables)) {
    cat("\n", name, ":\n", sep = "")
    if ("Std. Error" %in% colnames(tables[[name]])) {
      stats::printCoefmat(tables[[name]], digits = digits, signif.stars = signif.stars)
    } else {
      print(tables[[name]], digits = digits)
    }
  }
  writeLines(strwrap(x$notes, exdent = 2))
  invisible(x)
}

#' @rdname shapefit-methods
#' @export
fitted.shapefit <- function(object, ...) {
  warn_of_dots(...)
  stats::napredict(object$na.action, object$fitted.values)
}

#' @rdname shapefit-methods
#' @export
residuals.shapefit <- function(object, type = NULL, ...) {
  warn_of_dots(...)
  stats::naresid(object$na.action, residuals_of(object, type))
}

#' @rdname shapefit-methods
#' @export
nobs.shapefit <- function(object, ...) {
  warn_of_dots(..., .harmless = "use.fallback")
  sum(model_weights(object) > 0)
}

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
