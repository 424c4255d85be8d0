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

is_multiplicative <- function(fit) identical(fit[["error"]], "multiplicative")

goodness_of_fit <- function(fit) {
  weights <- model_weights(fit)
  used <- weights > 0
  response <- if (is_multiplicative(fit)) log(fit$y) else fit$y
  total <- sum(weights * (response - stats::weighted.mean(response, weights))^2)
  ssr <- sum(weights[used] * fit$residuals[used]^2)
  list(ssr = ssr, r.squared = if (total > 0) 1 - ssr / total else NA_real_)
}

figure <- function(value) format(value, digits = 4, big.mark = ",")

describe_data <- function(fit) {
  dropped <- if (length(fit$na.action)) paste0(" (", length(fit$na.action), " dropped as missing)")
  predictors <- if (!is.null(fit$x)) paste0(", ", count_of(ncol(fit$x), "predictor"))
  goodness <- goodness_of_fit(fit)
  c(
    paste0(count_of(nobs(fit), "observation"), dropped, predictors),
    paste0(
      "Residual sum of squares ",
      figure(goodness$ssr),
      ", R-squared ",
      figure(goodness$r.squared)
    )
  )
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
#' These work on the results of [cvxreg()], [cvxreg_admm()], [cvxreg_smooth()], [pmcls()],
#' [stoned()], [isotonic()], [gpav()] and [cone_project()]. So do [plot()][plot.shapefit] and
#' `tidy()`, whose rows each fitter's page describes.
#'
#' @param x,object A fit.
#' @param data The data to add columns to. The default is the fit's own variables.
#' @param newdata New data to add predictions to, in place of `data`.
#' @param ... `augment()` passes these on to `predict()`.
#' @returns
#' * `fitted()` and `residuals()`: vectors in the order of the input, padded as `na.action` asks.
#' * `nobs()`: the number of observations of positive weight.
#' * `summary()`: a list with `ssr`, `r.squared`, the `residuals`' quartiles and some `tables`.
#' * `glance()`: a data frame of one row.
#' * `augment()`: the data, with the columns `.fitted` and `.resid`.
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
  quartiles <- stats::quantile(object$residuals[model_weights(object) > 0], names = FALSE)
  parts <- list(
    description = describe_fit(object),
    call = object$call,
    residuals = stats::setNames(quartiles, c("Min", "1Q", "Median", "3Q", "Max")),
    tables = fit_tables(object)
  )
  structure(c(parts, as.list(glance(object))), class = c(paste0("summary.", class(object))))
}

#' @export
print.summary.shapefit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  print_heading(x$description, x$call)
  tables <- c(list(Residuals = zapsmall(x$residuals, digits + 1)), x$tables)
  for (name in names(tables)) {
    cat("\n", name, ":\n", sep = "")
    print(tables[[name]], digits = digits)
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

five_numbers <- function(columns, labels) {
  # The solver's noise in a zero would otherwise turn the table to scientific notation.
  quartiles <- function(column) zapsmall(stats::quantile(column, names = FALSE, na.rm = TRUE), 6)
  table <- t(apply(as.matrix(columns), 2, quartiles))
  dimnames(table) <- list(labels, c("Min", "1Q", "Median", "3Q", "Max"))
  table
}
