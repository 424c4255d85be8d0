# What every fit holds.

format_version <- 1L

# `fields` come first, so that a class can fix the order of its list.
new_fit <- function(
  class,
  fields,
  model,
  fitted,
  residuals = model$y - fitted,
  status = "optimal",
  iterations = 1L
) {
  force(residuals)
  if (!is.null(model$row_names)) {
    names(fitted) <- names(residuals) <- model$row_names
  }
  common <- list(
    status = status,
    converged = status == "optimal",
    iterations = iterations,
    fitted.values = fitted,
    residuals = residuals,
    x = model$x,
    y = model$y,
    z = model$z,
    weights = model$weights,
    model = model$frame,
    na.action = attr(model$frame, "na.action"),
    blueprint = model$blueprint,
    format_version = format_version
  )
  fit <- c(fields, common)
  class(fit) <- c(class, "shapefit")
  fit
}

# The model that a fit was made from, for fits built on other fits.
fit_model <- function(fit) {
  list(
    x = fit$x,
    y = fit$y,
    z = fit$z,
    weights = fit$weights,
    blueprint = fit$blueprint,
    frame = fit$model,
    row_names = names(fit$fitted.values)
  )
}

check_format <- function(fit) {
  if (!isTRUE(fit$format_version <= format_version)) {
    message <- paste0(
      "This fit has format version ",
      describe_value(fit$format_version),
      ", and this shapefit reads up to ",
      format_version,
      "."
    )
    abort_as("format", message, "Update shapefit.")
  }
}
