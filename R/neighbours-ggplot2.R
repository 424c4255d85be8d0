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

#' @exportS3Method ggplot2::predictdf
predictdf.cv_cvxreg <- function(model, ...) predictdf.shapefit(model$fit, ...)
