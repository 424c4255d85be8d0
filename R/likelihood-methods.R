# What the fits of `shapegam()` share with those of `conlm()` to a family. None of it asks more of a
# fit than its family, its fitted means and its deviance.

#' @rdname predict.shapegam
#' @export
deviance.shapegam <- function(object, ...) {
  warn_of_dots(...)
  object$deviance
}

#' @export
deviance.conglm <- deviance.shapegam

#' @rdname predict.shapegam
#' @export
weights.shapegam <- function(object, type = c("prior", "working"), ...) {
  weights.shapefit(object, ..., type = type)
}

#' @export
weights.conglm <- weights.shapegam

#' @export
log_likelihood.shapegam <- function(fit, df) {
  if (fit$family$family == "gaussian") NextMethod() else family_log_lik(fit)
}

#' @export
log_likelihood.conglm <- log_likelihood.shapegam

#' @export
draw_outcomes.shapegam <- function(fit, uniforms, mean) {
  quantile <- distribution_of(fit$family)$quantile
  dispersion <- drawn_dispersion(fit)
  if (!is.null(quantile) && is.finite(dispersion)) {
    weights <- model_weights(fit)
    weights <- replace(weights, weights == 0, 1) / dispersion
    quantile(uniforms, mean, weights, core_family(fit$family)$parameter)
  }
}

#' @export
draw_outcomes.conglm <- draw_outcomes.shapegam

#' @export
residual_quartiles.shapegam <- function(fit) {
  drop(quartile_table(residuals_of(fit, "deviance"), NULL, model_weights(fit) > 0))
}

#' @export
residual_quartiles.conglm <- residual_quartiles.shapegam

family_residual_types <- c("deviance", "pearson", "working", "response")

family_residuals <- function(fit, type) {
  values <- switch(
    type,
    deviance = sign(fit$residuals) *
      sqrt(deviance_shares(fit$family, fit$y, fit$fitted.values, model_weights(fit))),
    pearson = with(working_values(fit), sqrt(weights) * residuals),
    working = working_values(fit)$residuals,
    response = fit$residuals
  )
  name_rows(values, observation_names(fit))
}

# That of the offset alone, with a free constant if the model `has_level`.
null_deviance <- function(model, family, has_level) {
  weights <- model_weights(model)
  offset <- model[["offset"]]
  mean_of <- function(values) sum(weights / sum(weights) * values)
  mean <- if (!has_level) {
    inverse_link(family, offset %||% 0)
  } else if (is_least_squares(family)) {
    (offset %||% 0) + mean_of(model$y - offset %||% 0)
  } else if (is.null(offset)) {
    mean_of(model$y)
  } else {
    problem <- list(
      x = matrix(1, length(weights)),
      y = model$y,
      weights = weights,
      offset = offset,
      family = core_family(family),
      constraints = as_constraints(matrix(0, 0, 1), numeric())
    )
    inverse_link(family, call_core(rust_conlm_likelihood, problem, "Fitting")$eta)
  }
  sum(deviance_shares(family, model$y, rep_len(mean, length(weights)), weights))
}

# A line for the summary, if counts vary more than their family allows. Single outcomes cannot.
overdispersion_note <- function(fit) {
  family <- family_of(fit)
  wider <- distribution_of(family)$wider
  if (is.null(wider) || takes_outcomes(family) && all(fit$y %in% 0:1 & (fit$trials %||% 1) <= 1)) {
    return(NULL)
  }
  dispersion <- pearson_dispersion(fit)
  # Small counts make Pearson's statistic noisier than a chi-squared one.
  variances <- (model_weights(fit) * family$variance(fit$fitted.values))[model_weights(fit) > 0]
  df <- residual_df(fit, fit_df(fit)) / mean(1 + 0.5 / pmax(variances, 0.05))
  if (df > 0 && dispersion > max(1.2, stats::qchisq(0.99, df) / df)) {
    paste0(
      "The counts are overdispersed: they vary ",
      format(dispersion, digits = 3),
      " times as much as the ",
      family$family,
      " family allows. Tests and intervals that take its variance are too sure. Try the family ",
      wider,
      "."
    )
  }
}

deviance_explained <- function(fit) {
  if (fit$null.deviance > 0) 1 - fit$deviance / fit$null.deviance else NA_real_
}

# `culprits` are the terms that separate the outcomes, if they are known.
warn_separated <- function(fit, culprits, hint) {
  warn_as(
    "separation",
    paste0(
      "The fitted ",
      family_entry(fit$family)$edge,
      " at ",
      count_of(length(fit$separated), "observation"),
      if (length(culprits)) paste0(", separated by ", enumerate(code(culprits))),
      "."
    ),
    hint
  )
}
