# What the shared measures, intervals and simulations need from an additive fit.

#' @export
fit_df.shapegam <- function(fit) as.double(fit$dimension)

#' @export
is_parametric.shapegam <- function(fit) !any(is_unpenalised(fit$shapes))

#' @export
has_constant.shapegam <- function(fit) {
  needs_constant(fit) || attr(fit$blueprint$terms, "intercept") == 1
}

#' @export
refusal.shapegam <- function(fit, task) {
  family <- fit$family$family
  can_draw <- function() family == "gaussian" || has_outcomes(fit)
  if (task == "prediction" && likelihood_of(fit$family) == "binomial") {
    not_for("a binomial fit", "Its probability has `interval = \"confidence\"`, with `s()` terms.")
  } else if (task %in% c("resampling", if (family != "Gamma") "simulation") && !can_draw()) {
    no_distribution(family)
  } else {
    NextMethod()
  }
}

#' @export
limits_at.shapegam <- function(fit, new, request, type = "response") {
  if (request$interval == "band") {
    abort_as(
      "unsupported",
      "`shapegam()` has no band.",
      "`interval = \"confidence\"` holds at each point."
    )
  }
  is_response <- type == "link" && fit$family$link == "identity"
  limits <- limits_at.default(fit, new, request, if (is_response) "response" else type)
  if (fit$family$link == "log") pmax(limits, 0) else limits
}

#' @export
fold_predictions.shapegam <- function(fit, held_out, new) {
  trained <- refit_additive(fit, rows = !held_out)
  list(
    held_out = trained$fitted[held_out],
    new = inverse_link(fit$family, additive_link(trained, new))
  )
}
