# Fits a fit's own model again, to other rows or another response.

refit_to <- function(fit, model, ...) UseMethod("refit_to")

# `...` are options to change.
#' @export
refit_to.shapefit <- function(fit, model, ...) {
  fitter <- utils::getS3method(class(fit)[1], "default", envir = environment(refit_to))
  known <- setdiff(names(formals(fitter)), data_arguments)
  # Fields hold the options of every format, and the call adds those that are not kept as fields.
  options <- c(list(...), fit, fit$call_options)
  options <- options[!duplicated(names(options)) & names(options) %in% known]
  fit_part(fitter, model, options)
}

# A linear term such as a rare level may be unidentified on some rows, and is then left out there.
fit_part <- function(fitter, model, options) {
  fit <- function() do.call(fitter, c(list(quote(model), NULL), options))
  tryCatch(
    suppressWarnings(fit(), c("shapefit_warning_unidentified", "shapefit_warning_uncentred")),
    shapefit_error_value = function(error) {
      kept <- setdiff(colnames(model$z), error$unidentified %||% stop(error))
      model["z"] <- list(if (length(kept)) model$z[, kept, drop = FALSE])
      fit_part(fitter, model, options)
    }
  )
}

# The fit without its formula's environment, which a cluster would otherwise be sent whole.
portable <- function(fit) {
  if (!is.null(fit[["fit"]])) {
    fit$fit <- portable(fit$fit)
  }
  fit[c("model", "call")] <- NULL
  fit$blueprint[c("terms", "shaped", "linear", "bound_calls")] <- NULL
  fit
}

# A column of numbers between 0 and 1 for each seed. R's own stream is left alone.
seeded_uniforms <- function(seeds, count) {
  rust_uniforms(require_room(list(seeds = as.double(seeds), count = count), 3 * count))
}
