# The methods of `conlm()`'s fits. Those of class `mconlm` keep no fitted values or residuals.

#' @rdname conlm
#' @param object A fit.
#' @param newdata New values of the predictors. The default is the fit's own.
#' @param type The scale: that of the `"link"`, or that of the `"response"`. They differ only with a
#'   `family`.
#' @param covariance,cluster The `type` and `cluster` of [vcov()][vcov.shapefit], for confidence
#'   intervals and `se.fit`.
#' @inheritParams shapefit-intervals
#' @export
predict.conlm <- function(
  object,
  newdata = NULL,
  ...,
  type = c("link", "response"),
  se.fit = FALSE,
  interval = "none",
  level = 0.95,
  cl = NULL,
  covariance = "HC1",
  cluster = NULL,
  offset = NULL
) {
  check_format(object)
  check_no_dots(...)
  type <- check_choice(type, "type", c("link", "response"))
  request <- check_uncertainty(se.fit, interval, level, cl)
  if (!is.null(request)) {
    request$covariance <- check_choice(covariance, "covariance", error_types)
    request$cluster <- cluster
  }
  check_new_offset(object, newdata, offset)
  prediction <- predict_rows(object, newdata, offset, function(rows) {
    conlm_values(object, rows, type)
  })
  with_uncertainty(prediction, request, object, newdata, offset, type)
}

check_new_offset <- function(fit, newdata, offset) {
  is_needed <- !is.null(newdata) && !is.null(fit[["offset"]]) && is.null(fit$blueprint$design)
  if (is_needed && is.null(offset)) {
    abort_as("argument", "The fit has an offset, so `offset` is needed for the rows of `newdata`.")
  }
  if (!is_needed && !is.null(offset)) {
    message <- "`offset` is only for the new rows of a fit to `x` and `y` that was given one."
    abort_as("argument", message, "A formula's offset comes from `newdata`.")
  }
}

# A formula's predictors are coded as in lm(), less the intercept. The one linear term that is given
# apart from the new data is an offset.
#' @export
prepare_newdata.conlm <- function(fit, newdata, linear = NULL) {
  recipe <- fit$blueprint$design
  if (is.null(recipe)) {
    new <- prepare_newdata.default(fit, newdata)
    new$offset <- check_offset(linear, nrow(new$x))
    return(new)
  }
  frame <- new_frame(fit$blueprint, newdata)
  x <- encode_linear(recipe$terms, frame, recipe)$x
  check_count(ncol(x), "newdata", ncol(fit$x), "predictor", "as the fit has")
  list(
    x = check_not_infinite(x, "newdata"),
    offset = check_not_infinite(total_offset(frame), "newdata"),
    row_names = row.names(frame)
  )
}

# Plots hold the offset at its median.
usual_offset <- function(fit) if (is.null(fit[["offset"]])) 0 else stats::median(fit$offset)

conlm_values <- function(fit, rows, type = "response") {
  values <- full_design(rows$x, fit$blueprint) %*% fit$coefficients
  if (!is.null(fit[["offset"]])) {
    values <- values + (rows[["offset"]] %||% usual_offset(fit))
  }
  if (is.matrix(fit$coefficients)) {
    values
  } else if (type == "link" || length(values) == 0) {
    as.vector(values)
  } else {
    inverse_link(family_of(fit), as.vector(values))
  }
}

#' @export
fit_surface.conlm <- function(fit, x) conlm_values(fit, list(x = x))

#' @export
predictions_by_fold.conlm <- function(fit, held_outs, new) {
  lapply(held_outs, function(held_out) {
    trained <- solved_again(fit, weights = replace(model_weights(fit), held_out, 0))
    list(held_out = trained$fitted.values[held_out], new = conlm_values(trained, new))
  })
}

#' @export
coef.conlm <- function(object, ...) {
  warn_of_dots(..., .harmless = "complete")
  object$coefficients
}

#' @export
is_parametric.conlm <- function(fit) TRUE

#' @export
has_constant.conlm <- function(fit) {
  is_constant <- function(column) column[1] != 0 && all(column == column[1])
  (fit$blueprint[["intercept"]] %||% any(apply(fit$x, 2, is_constant))) || sums_to_one(fit)
}

# Such a fit is a weighted mean of its predictors, which passes on any level that they share.
sums_to_one <- function(fit) {
  constraints <- fit$constraints
  bounds <- constraints$bounds[constraints$constraint]
  is_share <- constraints$constraint <= constraints$equalities & constraints$entry == bounds
  any(tabulate(constraints$constraint[is_share]) == ncol(fit$x))
}

#' @export
fit_notes.conlm <- function(fit) {
  blueprint <- fit$blueprint
  is_time <- vapply(blueprint$prototypes, counts_in_days, NA)
  describe_times(
    if (is.null(blueprint$design)) blueprint$columns[is_time] else blueprint$design$times
  )
}

#' @export
model.matrix.conlm <- function(object, ..., data = NULL) {
  warn_of_dots(...)
  rows <- coded_rows(object, data)
  design <- full_design(rows$x, object$blueprint)
  `dimnames<-`(design, list(rows$row_names, coefficient_names(object$blueprint)))
}

# A fit to `x` and `y` has no intercept but what `x` holds.
#' @export
terms.conlm <- function(x, ...) {
  terms <- NextMethod()
  if (is.null(x[["model"]])) stats::terms(stats::update(terms, . ~ . - 1)) else terms
}

#' @rdname conlm
#' @param conf.int,conf.level Whether `tidy()` gives intervals, and their level.
#' @param exponentiate Whether it gives `exp()` of the estimates and their limits.
#' @export
tidy.conlm <- function(x, ..., conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE) {
  table <- data.frame(term = coefficient_names(x$blueprint), estimate = as.vector(x$coefficients))
  if (inherits(x, "mconlm")) {
    table <- data.frame(response = rep(response_labels(x), each = nrow(x$coefficients)), table)
  }
  with_linear_errors(table, rep(TRUE, nrow(table)), x, conf.int, conf.level, exponentiate, ...)
}

response_labels <- function(fit) colnames(fit$y) %||% seq_len(ncol(fit$y))

#' @export
fit_measures.conlm <- function(fit) fit[c("df", "violation")]

#' @export
describe_fit.conlm <- function(fit) {
  describe_regression(fit, c(describe_data(fit), describe_coefficients(fit)))
}

describe_coefficients <- function(fit) {
  binding <- names(which(fit$binding > 0))
  constraints <- paste0(
    count_of(length(fit$binding), "constraint"),
    if (length(binding)) paste0("; binding: ", enumerate(binding)),
    if (length(fit$binding) && !length(binding)) "; none binds"
  )
  estimates <- paste(names(fit$coefficients), vapply(fit$coefficients, figure, ""))
  c(paste("Coefficients:", enumerate(estimates)), constraints)
}

#' @export
summary.conlm <- function(object, ...) {
  result <- NextMethod()
  details <- result$description$details
  result$description$details <- details[!startsWith(details, "Coefficients:")]
  result$tables$`Linear terms` <- NULL
  refused <- refusal(object, "errors")
  note <- if (!is.null(refused)) {
    paste0("There are no standard errors for ", refused$kind, ".")
  } else if (has_inequalities(object$constraints)) {
    paste(
      "The errors and tests are from the fit without the inequalities. confint() cuts that fit's",
      "intervals to what the constraints allow, and stretches them to hold the estimates."
    )
  }
  result$notes <- c(result$notes, note)
  result
}

#' @export
print.summary.conlm <- function(x, ...) {
  shown <- x
  shown$tables$Coefficients <- x[["coefficients"]] %||% x$tables$Coefficients
  print.summary.shapefit(shown, ...)
  invisible(x)
}

#' @export
describe_fit.mconlm <- function(fit) {
  empty <- sum(fit$observations == 0)
  describe_regression(
    fit,
    c(
      paste0(
        count_of(ncol(fit$y), "response"),
        ", ",
        count_of(nobs(fit), "observation"),
        ", ",
        count_of(ncol(fit$x), "predictor"),
        ", ",
        count_of(length(fit$binding), "constraint")
      ),
      if (any(fit$observations < nobs(fit))) {
        paste0(
          "Skipped ",
          count_of(sum(nobs(fit) - fit$observations), "missing cell"),
          if (empty) paste(", leaving", count_of(empty, "response"), "with no fit")
        )
      },
      paste("Residual sum of squares", figure(sum(fit$deviance, na.rm = TRUE)))
    )
  )
}

describe_regression <- function(
  fit,
  details,
  title = "Linear regression with constrained coefficients"
) {
  whose <- if (inherits(fit, "mconlm")) paste(" for", count_of(fit$unidentified, "response"))
  doubts <- c(
    if (fit$unidentified > 0) {
      paste0("The predictors are collinear", whose, ", so other coefficients may fit as well")
    },
    if (!fit$converged) paste0("NOT CONVERGED (", fit$status, ")")
  )
  ridge <- if (ridge_of(fit) > 0) paste("Ridge", figure(fit$ridge))
  list(title = title, details = c(details, ridge, doubts))
}

#' @export
fit_tables.conlm <- function(fit) {
  constraints <- data.frame(constraint = fit$constraints$labels, binds = unname(fit$binding) > 0)
  c(
    list(Coefficients = fit$coefficients),
    if (length(fit$binding)) list(Constraints = constraints)
  )
}

#' @export
fit_tables.mconlm <- function(fit) {
  constraints <- data.frame(
    constraint = fit$constraints$labels,
    binds = unname(fit$binding),
    of = rep(sum(fit$observations > 0), length(fit$binding))
  )
  c(
    list(Coefficients = five_numbers(t(fit$coefficients), rownames(fit$coefficients))),
    if (length(fit$binding)) list(Constraints = constraints)
  )
}

own_fitted <- function(fit) name_rows(conlm_values(fit, fit), fit$row_names)

own_residuals <- function(fit) name_rows(fit$y - conlm_values(fit, fit), fit$row_names)

#' @export
fitted.mconlm <- function(object, ...) {
  warn_of_dots(...)
  stats::napredict(object$na.action, own_fitted(object))
}

#' @export
residuals_of.mconlm <- function(fit, type) {
  fit$residuals <- own_residuals(fit)
  residuals_of.default(fit, type)
}

#' @export
deviance.mconlm <- function(object, ...) {
  warn_of_dots(...)
  stats::setNames(object$deviance, colnames(object$y))
}

#' @export
residual_quartiles.mconlm <- function(fit) {
  drop(quartile_table(as.vector(own_residuals(fit)[model_weights(fit) > 0, ]), NULL))
}

#' @export
quick_measures.mconlm <- function(fit) {
  weights <- model_weights(fit)
  means <- colSums(weights * fit$y, na.rm = TRUE) / colSums(weights * !is.na(fit$y))
  means <- means * has_constant(fit)
  totals <- unname(colSums(weights * (fit$y - rep(means, each = nrow(fit$y)))^2, na.rm = TRUE))
  data.frame(
    response = response_labels(fit),
    nobs = as.integer(fit$observations),
    ssr = fit$deviance,
    r.squared = ifelse(totals > 0, 1 - fit$deviance / totals, NA_real_),
    fit[c("df", "violation", "converged", "status", "iterations")]
  )
}

#' @export
fit_df.conlm <- function(fit) fit$df

#' @export
augment.mconlm <- function(x, data = NULL, newdata = NULL, ...) {
  if (is.null(newdata)) {
    x[c("fitted.values", "residuals")] <- list(own_fitted(x), own_residuals(x))
  }
  augment.shapefit(x, data, newdata, ...)
}

#' @export
plot.mconlm <- function(x, ...) {
  check_format(x)
  defaults <- list(
    ylab = "Coefficient",
    col = grDevices::adjustcolor(plot_colours[["fit"]], 0.3),
    border = plot_colours[["fit"]],
    pch = 16,
    cex = 0.5
  )
  shown <- t(x$coefficients[, evenly(ncol(x$y), 20000), drop = FALSE])
  do.call(graphics::boxplot, c(list(shown), utils::modifyList(defaults, list(...))))
  invisible(x)
}
