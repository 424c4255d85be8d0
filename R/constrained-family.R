# Fits of `conlm()` to a family other than the Gaussian, which have the class `conglm` too.

# That of the offset and any intercept, with no constraint.
conlm_null_deviance <- function(model, family) {
  weights <- model_weights(model)
  has_level <- has_constant.conlm(model)
  offset <- model[["offset"]]
  mean <- if (!has_level) {
    inverse_link(family, offset %||% 0)
  } else if (is.null(offset)) {
    max(stats::weighted.mean(model$y, weights), .Machine$double.xmin)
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

warn_conglm_separated <- function(fit) {
  design <- full_design(fit$x, fit$blueprint)
  weights <- replace(model_weights(fit), fit$separated, 0)
  face <- as_equalities(fit$constraints, fit$binding > 0)
  culprits <- names(fit$coefficients)[moves_along(free_directions(design, weights, face)$idle)]
  warn_as(
    "separation",
    paste0(
      "The fitted ",
      likelihoods[[likelihood_of(fit$family)]]$edge,
      " at ",
      count_of(length(fit$separated), "observation"),
      ", separated by ",
      enumerate(code(culprits)),
      "."
    ),
    "The best coefficients may be infinite, and these merely large. Add bounds or a `ridge`."
  )
}

#' @export
family.conlm <- function(object, ...) {
  warn_of_dots(...)
  conlm_family(object)
}

# These ask nothing of a fit but its family, its fitted means and its deviance.

#' @export
deviance.conglm <- deviance.shapegam

#' @export
weights.conglm <- weights.shapegam

#' @export
log_likelihood.conglm <- log_likelihood.shapegam

#' @export
draw_outcomes.conglm <- draw_outcomes.shapegam

#' @export
simulated_responses.conglm <- simulated_responses.shapegam

#' @export
residual_quartiles.conglm <- residual_quartiles.shapegam

#' @export
residuals_of.conglm <- function(fit, type) {
  types <- c("deviance", "pearson", "working", "response")
  residuals_of.shapegam(fit, check_choice(type %||% types, "type", types))
}

#' @export
refusal.conglm <- function(fit, task) {
  family <- fit$family$family
  if (task == "prediction" && likelihood_of(fit$family) == "binomial") {
    not_for("a binomial fit", "For the probability, use `interval = \"confidence\"`.")
  } else if (task == "simulation" && family != "Gamma" && !has_outcomes(fit)) {
    no_distribution(family)
  } else {
    NextMethod()
  }
}

#' @export
fit_measures.conglm <- function(fit) {
  measures <- c(family = fit$family$family, fit[c("deviance", "null.deviance")])
  c(measures, deviance.explained = deviance_explained(fit), NextMethod())
}

#' @export
describe_fit.conglm <- function(fit) {
  details <- c(
    paste0(describe_rows(fit), ", ", count_of(ncol(fit$x), "predictor")),
    paste0("Deviance ", figure(fit$deviance), ", null deviance ", figure(fit$null.deviance)),
    if (length(fit$separated)) {
      paste("Separated at", count_of(length(fit$separated), "observation"))
    }
  )
  title <- paste("Regression with constrained coefficients:", describe_family(fit$family))
  describe_regression(fit, c(details, describe_coefficients(fit)), title)
}
