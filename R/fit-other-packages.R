# Methods for the generics of other packages, which R registers when those are loaded.

# What `geom_smooth()` draws. Its own default would take the link's scale, and fail for want of an
# interval.
#' @exportS3Method ggplot2::predictdf
predictdf.shapefit <- function(model, xseq, se, level) {
  at <- function(...) {
    suppressWarnings(
      predict(model, data.frame(x = xseq), type = "response", ...),
      "shapefit_warning_extrapolation"
    )
  }
  no_band <- function(error) {
    rlang::inform(c("The curve is drawn without a band.", i = conditionMessage(error)))
    NULL
  }
  found <- if (se) {
    tryCatch(at(se.fit = TRUE, interval = "confidence", level = level), shapefit_error = no_band)
  }
  if (!is.null(found)) {
    limits <- stats::setNames(as.data.frame(found$fit), c("y", "ymin", "ymax"))
    return(data.frame(x = xseq, limits, se = found$se.fit))
  }
  curve <- at()
  if (NCOL(curve) > 1) {
    abort_as("unsupported", "`geom_smooth()` draws one curve. Add a layer for each `tau`.")
  }
  data.frame(x = xseq, y = as.vector(curve))
}

# Its own default knows nothing of weights, or of a fit that has no family.
#' @exportS3Method performance::r2
r2.shapefit <- function(model, ...) {
  warn_of_dots(..., .harmless = c("verbose", "model_info"))
  structure(list(R2 = c(R2 = quick_measures(model)$r.squared)), class = c("r2_generic", "list"))
}

#' @exportS3Method lmtest::coeftest
coeftest.shapefit <- function(x, vcov. = NULL, df = NULL, ...) {
  found <- for_lmtest(x, vcov., df, ...)
  structure(lmtest::coeftest(found$model, found$covariance, found$df), nobs = nobs(x))
}

#' @exportS3Method lmtest::coefci
coefci.shapefit <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = NULL, ...) {
  found <- for_lmtest(x, vcov., df, ...)
  lmtest::coefci(found$model, parm, level, found$covariance, found$df)
}

# lmtest reads `coef()`, which for a convex fit holds the planes.
for_lmtest <- function(fit, covariance, df, ...) {
  if (is.null(covariance)) {
    found <- linear_inference(fit, ...)
    found$covariance <- linear_covariance(found)
    warn_of_doubts(found$doubts)
  } else {
    found <- list(covariance = if (is.function(covariance)) covariance(fit, ...) else covariance)
  }
  list(
    model = list(coefficients = linear_estimates(fit)),
    covariance = found$covariance,
    df = df %||% found$df %||% stats::df.residual(fit)
  )
}
