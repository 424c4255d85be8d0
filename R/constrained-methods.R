# The methods of `conlm()`'s fits. Those of class `mconlm` keep no fitted values or residuals.

#' @rdname conlm
#' @param object A fit.
#' @param newdata New values of the predictors. The default is the fit's own.
#' @param type Only `"response"`.
#' @inheritParams shapefit-intervals
#' @export
predict.conlm <- function(
  object,
  newdata = NULL,
  ...,
  type = "response",
  se.fit = FALSE,
  interval = "none",
  level = 0.95,
  cl = NULL
) {
  check_format(object)
  check_no_dots(...)
  check_choice(type, "type", "response")
  uncertainty <- check_uncertainty(se.fit, interval, level, cl)
  prediction <- if (is.null(newdata)) {
    fitted(object)
  } else {
    predict_rows(object, newdata, NULL, function(rows) fit_surface(object, rows$x))
  }
  with_uncertainty(prediction, uncertainty, object, newdata)
}

# A formula's predictors are coded as in lm(), less the intercept.
#' @export
prepare_newdata.conlm <- function(fit, newdata, linear = NULL) {
  recipe <- fit$blueprint$design
  if (is.null(recipe)) {
    return(NextMethod())
  }
  frame <- new_frame(fit$blueprint, newdata)
  x <- encode_linear(recipe$terms, frame, recipe)$x
  check_count(ncol(x), "newdata", ncol(fit$x), "predictor", "as the fit has")
  list(x = check_not_infinite(x, "newdata"), row_names = row.names(frame))
}

#' @export
fit_surface.conlm <- function(fit, x) {
  values <- full_design(x, fit$blueprint) %*% fit$coefficients
  if (is.matrix(fit$coefficients)) values else as.vector(values)
}

#' @export
fold_predictions.conlm <- function(fit, held_out, new) {
  model <- model_rows(fit_model(fit), !held_out)
  trained <- fit_part(conlm.default, model, fit$call_options)
  list(
    held_out = fit_surface(trained, fit$x[held_out, , drop = FALSE]),
    new = fit_surface(trained, new$x)
  )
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
  fit$blueprint[["intercept"]] %||% any(apply(fit$x, 2, is_constant))
}

#' @export
refusal.conlm <- function(fit, task) {
  if (task %in% c("errors", "comparison")) {
    hint <- "An estimate near a constraint is far from normal, so it has no standard errors."
    not_for("`conlm()`", hint)
  } else {
    NextMethod()
  }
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
#' @export
tidy.conlm <- function(x, ...) {
  warn_of_tidy_dots(...)
  table <- data.frame(term = coefficient_names(x$blueprint), estimate = as.vector(x$coefficients))
  if (inherits(x, "mconlm")) {
    table <- data.frame(response = rep(response_labels(x), each = nrow(x$coefficients)), table)
  }
  table
}

response_labels <- function(fit) colnames(fit$y) %||% seq_len(ncol(fit$y))

#' @export
fit_measures.conlm <- function(fit) fit[c("df", "violation")]

#' @export
describe_fit.conlm <- function(fit) {
  binding <- names(which(fit$binding > 0))
  constraints <- paste0(
    count_of(length(fit$binding), "constraint"),
    if (length(binding)) paste0("; binding: ", enumerate(binding)),
    if (length(fit$binding) && !length(binding)) "; none binds"
  )
  estimates <- paste(names(fit$coefficients), vapply(fit$coefficients, figure, ""))
  details <- c(describe_data(fit), paste("Coefficients:", enumerate(estimates)), constraints)
  describe_regression(fit, details)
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

describe_regression <- function(fit, details) {
  whose <- if (inherits(fit, "mconlm")) paste(" for", count_of(fit$unidentified, "response"))
  doubts <- c(
    if (fit$unidentified > 0) {
      paste0("The predictors are collinear", whose, ", so other coefficients may fit as well")
    },
    if (!fit$converged) paste0("NOT CONVERGED (", fit$status, ")")
  )
  list(title = "Linear regression with constrained coefficients", details = c(details, doubts))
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

own_fitted <- function(fit) name_rows(fit_surface(fit, fit$x), fit$row_names)

own_residuals <- function(fit) name_rows(fit$y - fit_surface(fit, fit$x), fit$row_names)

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
