# Residuals and what they cost, for every loss and kind of error.

is_multiplicative <- function(fit) identical(fit[["error"]], "multiplicative")

loss_name <- function(fit) fit[["loss"]] %||% "squared"

# A prediction need not be positive, and then has no logarithmic residual.
residuals_from <- function(fit, y, fitted) {
  if (is_multiplicative(fit)) log(y / pmax(fitted, 0)) else y - fitted
}

with_linear_terms <- function(fit, values, z) {
  if (is.null(z)) {
    return(values)
  }
  with_effects(fit, values, drop(matrix_product(z, fit$linear_coefficients)))
}

with_effects <- function(fit, values, effects) {
  if (is_multiplicative(fit)) values * exp(effects) else values + effects
}

# Residuals of one `type`, for the observations alone. A method checks `type`, and NULL stands for
# its default.
residuals_of <- function(fit, type) UseMethod("residuals_of")

#' @export
residuals_of.default <- function(fit, type) {
  type <- check_choice(type %||% "working", "type", c("working", "response", "pearson", "deviance"))
  residuals <- fit$residuals
  weights <- model_weights(fit)
  switch(
    type,
    working = residuals,
    response = if (is_multiplicative(fit)) fit$y - fit$fitted.values else residuals,
    pearson = sqrt(weights) * residuals,
    deviance = sign(residuals) * sqrt(weights * loss_of(fit, residuals))
  )
}

# With several `tau`, `residuals` has a column for each.
loss_of <- function(fit, residuals) {
  if (loss_name(fit) == "squared") {
    return(residuals^2)
  }
  tau <- rep(fit$tau, each = NROW(residuals))
  tilt <- ifelse(residuals > 0, tau, 1 - tau)
  tilt * if (fit$loss == "quantile") abs(residuals) else residuals^2
}

# The weighted sum of each column. A row of zero weight counts for nothing, even if infinite.
weighted_totals <- function(fit, values) {
  weights <- model_weights(fit)
  values <- weights * as.matrix(values)
  colSums(if (all(weights > 0)) values else values[weights > 0, , drop = FALSE])
}

total_loss <- function(fit) weighted_totals(fit, loss_of(fit, fit$residuals))

goodness_of_fit <- function(fit) {
  response <- if (is_multiplicative(fit)) log(fit$y) else fit$y
  centre <- if (has_constant(fit)) stats::weighted.mean(response, model_weights(fit)) else 0
  total <- weighted_totals(fit, (response - centre)^2)
  ssr <- unname(weighted_totals(fit, fit$residuals^2))
  list(ssr = ssr, r.squared = if (total > 0) 1 - ssr / total else NA_real_)
}

describe_loss <- function(fit) {
  if (loss_name(fit) != "squared") {
    losses <- vapply(total_loss(fit), figure, "")
    if (length(losses) > 1) {
      losses <- paste(losses, "at", signif(fit$tau, 7))
    }
    name <- if (fit$loss == "quantile") "Quantile" else "Expectile"
    return(paste(name, "loss", enumerate(losses)))
  }
  goodness <- goodness_of_fit(fit)
  paste0(
    "Residual sum of squares ",
    if (is_multiplicative(fit)) "in logs ",
    figure(goodness$ssr),
    if (!is.na(goodness$r.squared)) paste(", R-squared", figure(goodness$r.squared))
  )
}
