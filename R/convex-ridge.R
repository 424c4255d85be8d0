# The rule behind `ridge = "auto"`, which the help of `cvxreg()` states. A pilot fit with a slight
# ridge measures the noise.

with_chosen_ridges <- function(plans) {
  is_auto <- vapply(plans, function(plan) identical(plan$spec$ridge, "auto"), NA)
  needs_pilot <- function(plan) plan$spec$loss != "quantile" || !is.null(plan$model$z)
  is_piloted <- is_auto & vapply(plans, needs_pilot, NA)
  pilots <- vector("list", length(plans))
  pilots[is_piloted] <- fit_plans(lapply(plans[is_piloted], pilot_plan))
  for (k in which(is_auto)) {
    plans[[k]]$spec[c("ridge", "auto_ridge")] <- list(chosen_ridge(plans[[k]], pilots[[k]]), TRUE)
  }
  plans
}

pilot_plan <- function(plan) {
  plan$spec$ridge <- 1e-3 * ridge_unit(plan, shaped_response(plan$model, plan$spec))
  plan$control$verbose <- FALSE
  plan
}

# `pilot` is NULL if none is needed, or if no function meets the bounds, which no ridge changes.
chosen_ridge <- function(plan, pilot) {
  weights <- model_weights(plan$model) / max(model_weights(plan$model))
  effective_count <- sum(weights)^2 / sum(weights^2)
  # A direction fixes one slope of a distance.
  free_slopes <- ncol(plan$model$x) - !is.null(plan$spec$unit_step)
  coefficients <- if (!is.null(pilot[["z"]])) rowMeans(as.matrix(pilot$linear_coefficients))
  response <- shaped_response(plan$model, plan$spec, coefficients)
  # The quantile loss already pulls harder, for each unit of error, the less noise there is.
  noise <- if (plan$spec$loss == "quantile" || is.null(pilot)) {
    0.5
  } else {
    residual_share(pilot, response)
  }
  ridge_unit(plan, response) * free_slopes / 2 * noise / sqrt(effective_count)
}

# The response, less any linear terms with these `coefficients`. A distance has none, and takes the
# residuals of its flattest plane.
shaped_response <- function(model, spec, coefficients = NULL) {
  response <- model$y
  if (!is.null(spec$unit_step)) {
    step <- spec$unit_step / spec$scales
    response <- -drop(model$x %*% (step / spec$scales)) / sum(step^2)
  }
  if (is.null(coefficients)) {
    return(response)
  }
  with_linear_terms(c(spec, list(linear_coefficients = -coefficients)), response, model$z)
}

# The spread of a fit's residuals, as a share of that of `response`.
residual_share <- function(fit, response) {
  noise <- mean(apply(as.matrix(fit$residuals), 2, weighted_spread, fit))
  total <- weighted_spread(if (is_multiplicative(fit)) log(response) else response, fit)
  if (noise < total) noise / total else 1
}

# The ridge under which a slope of one standard deviation in the response costs about as much as the
# loss of a constant fit. It is 1 for least squares.
ridge_unit <- function(plan, response) {
  spec <- plan$spec
  spread <- weighted_spread(response, plan$model)
  if (spread == 0) {
    return(0)
  }
  on_loss_scale <- if (is_multiplicative(spec)) {
    weighted_spread(log(response), plan$model)
  } else {
    spread
  }
  # For a normal response. An expectile is taken to have a share `tau` of the rows below it.
  switch(
    spec$loss,
    squared = (on_loss_scale / spread)^2,
    expectile = mean(2 * spec$tau * (1 - spec$tau)) * (on_loss_scale / spread)^2,
    quantile = mean(stats::dnorm(stats::qnorm(spec$tau))) * (on_loss_scale / spread) / spread
  )
}

# The weighted standard deviation, with no overflow in the squares.
weighted_spread <- function(values, model) {
  weights <- model_weights(model)
  values <- values[weights > 0] - values[weights > 0][1]
  size <- max(abs(values))
  if (size == 0) {
    return(0)
  }
  size * sqrt(stats::cov.wt(cbind(values / size), weights[weights > 0], method = "ML")$cov[1])
}
