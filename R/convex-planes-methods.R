#' Predictions and planes of a fit with a few planes
#'
#' These methods give the values, slopes and planes of a fit from [cvxreg_planes()]. A prediction
#' far beyond all the fitted values gets a warning, as [that of cvxreg()][predict.cvxreg] does.
#'
#' @param object,x A fit from [cvxreg_planes()].
#' @param interval `"none"`, or a `"prediction"` interval, which takes ten more fits. See
#'   [shapefit-intervals].
#' @param se.fit Must be `FALSE`: these fits have no standard errors.
#' @param ... Not used.
#' @inheritParams predict.cvxreg
#' @returns
#' * `predict()`: a vector, or a matrix of gradients or elasticities. Where planes of a fit with
#'   `smooth = FALSE` tie exactly, the gradient is the mean of their slopes.
#' * `coef()`: a matrix with each plane's intercept and slopes, or the linear coefficients. Those of
#'   a smooth fit are not its tangents: see the formula in [cvxreg_planes()].
#' * `tidy()`: a data frame of `plane`, `term` and `estimate`. Linear terms have no plane.
#' @examples
#' fit <- cvxreg_planes(Volume ~ Girth + Height, data = trees, planes = 2, smooth = FALSE)
#' coef(fit)
#' predict(fit, data.frame(Girth = 15, Height = 80), type = "elasticity")
#' @export
predict.cvxreg_planes <- function(
  object,
  newdata = NULL,
  type = c("response", "gradient", "elasticity"),
  linear = NULL,
  ...,
  se.fit = FALSE,
  interval = "none",
  level = 0.95,
  cl = NULL
) {
  check_format(object)
  check_no_dots(...)
  uncertainty <- check_uncertainty(se.fit, interval, level, cl)
  type <- check_choice(type, "type", c("response", "gradient", "elasticity"))
  prediction <- predict_rows(object, newdata, linear, function(rows) {
    found <- on_few_planes(object, rows$x, type != "response")
    finish_prediction(object, add_linear_terms(object, found, rows$z), rows$x, type)
  })
  if (type == "response" && !is.null(newdata)) {
    warn_if_wild(object, prediction)
  }
  with_uncertainty(prediction, uncertainty, object, newdata, linear, type)
}

#' @rdname predict.cvxreg_planes
#' @export
coef.cvxreg_planes <- function(object, type = c("planes", "linear"), ...) {
  warn_of_dots(..., .harmless = "complete")
  check_format(object)
  if (check_choice(type, "type", c("planes", "linear")) == "linear") {
    return(object$linear_coefficients)
  }
  `colnames<-`(plane_table(object$planes), c("(Intercept)", object$blueprint$columns))
}

#' @rdname predict.cvxreg_planes
#' @export
tidy.cvxreg_planes <- function(x, ...) {
  warn_of_tidy_dots(...)
  planes <- coef(x)
  linear <- x$linear_coefficients
  data.frame(
    plane = c(t(row(planes)), rep(NA, length(linear))),
    term = c(rep(colnames(planes), nrow(planes)), names(linear)),
    estimate = c(t(planes), unname(linear))
  )
}

#' @export
model.matrix.cvxreg_planes <- function(object, ...) model.matrix.cvxreg(object, ...)

#' @export
fit_surface.cvxreg_planes <- function(fit, x) on_few_planes(fit, x)$values

#' @export
fit_df.cvxreg_planes <- function(fit) fit$edf

#' @export
is_parametric.cvxreg_planes <- function(fit) TRUE

#' @export
refusal.cvxreg_planes <- function(fit, task) {
  if (task %in% c("errors", "resampling", "comparison")) {
    hint <- "Use `cvxreg()`. `AIC()` and `predict(interval = \"prediction\")` work."
    return(not_for("a fit with a few planes", hint))
  }
  NextMethod()
}

# A number of planes that the data chose is chosen afresh.
#' @export
refit_to.cvxreg_planes <- function(fit, model, ...) {
  asked <- fit[["planes_asked"]]
  planes <- if (!is.null(asked)) min(asked, sum(model_weights(model) > 0))
  slopes <- as.list(as.data.frame(fit$limits))
  refit_to.shapefit(fit, model, ..., planes = planes, slopes = slopes)
}

#' @export
fit_measures.cvxreg_planes <- function(fit) {
  list(
    shape = fit$shape,
    loss = unname(total_loss(fit)),
    planes = plane_counts(fit),
    softness = fit$softness
  )
}

#' @export
fit_tables.cvxreg_planes <- function(fit) {
  slopes <- on_few_planes(fit, fitted_points(fit), with_gradient = TRUE)$gradient
  list(Slopes = five_numbers(slopes, fit$blueprint$columns))
}

#' @export
describe_fit.cvxreg_planes <- function(fit) {
  limited <- which(colSums(fit$limits != slope_limits(NULL, fit$monotone)) > 0)
  describe_limits <- function(j) {
    ends <- vapply(fit$limits[, j], figure, "")
    paste("slope in", colnames(fit$limits)[j], "from", ends[1], "to", ends[2])
  }
  traits <- c(describe_directions(fit$monotone), vapply(limited, describe_limits, ""))
  title <- paste0(
    if (fit$shape == "convex") "Convex" else "Concave",
    " regression with a few planes",
    if (length(traits)) paste0(" (", enumerate(traits, 4), ")")
  )
  form <- c(
    describe_planes(fit),
    if (fit$softness > 0) paste("softness", figure(fit$softness)),
    if (nrow(fit$root) > 0) "plus a quadratic"
  )
  details <- c(
    describe_data(fit),
    paste0(enumerate(form), ". Effective degrees of freedom ", figure(fit$edf)),
    describe_linear_terms(fit),
    paste0(describe_convergence(fit), if (fit$converged) ", to a local optimum")
  )
  list(title = title, details = details)
}
