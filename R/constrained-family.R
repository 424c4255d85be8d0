# Fits of `conlm()` to a family other than the Gaussian, which have the class `conglm` too.

warn_conglm_separated <- function(fit) {
  design <- full_design(fit$x, fit$blueprint)
  weights <- replace(model_weights(fit), fit$separated, 0)
  face <- as_equalities(fit$constraints, fit$binding > 0)
  culprits <- names(fit$coefficients)[moves_along(free_directions(design, weights, face)$idle)]
  hint <- "The best coefficients may be infinite, and these merely large. Add bounds or a `ridge`."
  warn_separated(fit, culprits, hint)
}

#' @export
family.conlm <- function(object, ...) {
  warn_of_dots(...)
  family_of(object)
}

#' @export
residuals_of.conglm <- function(fit, type) {
  family_residuals(
    fit,
    check_choice(type %||% family_residual_types, "type", family_residual_types)
  )
}

#' @export
refusal.conglm <- function(fit, task) family_refusal(fit, task, "simulation") %||% NextMethod()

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
