# What insight, parameters and performance need. modelsummary and marginaleffects read a fit through
# them, and their defaults would take a bar for a random term and planes for coefficients.

#' @exportS3Method insight::find_formula
find_formula.shapefit <- function(x, ...) {
  fit <- chosen_fit(x)
  model <- stats::formula(fit)
  model[[3]] <- plain_predictors(fit)[[2]]
  groups <- lapply(fit$shapes$name[fit$shapes$kind == "random"], str2lang)
  random <- lapply(groups, function(group) stats::as.formula(bquote(~ 1 | .(group))))
  parts <- list(conditional = model, random = if (length(random) == 1) random[[1]] else random)
  structure(Filter(length, parts), class = c("insight_formula", "list"))
}

#' @exportS3Method insight::get_data
get_data.shapefit <- function(x, ...) fitted_data(chosen_fit(x))

#' @exportS3Method insight::get_parameters
get_parameters.shapefit <- function(x, ...) {
  estimates <- c(linear_estimates(chosen_fit(x)), numeric())
  shift <- x[["shift"]][seq_along(estimates)] %||% 0
  data.frame(Parameter = as.character(names(estimates)), Estimate = unname(estimates + shift))
}

#' @exportS3Method insight::get_varcov
get_varcov.shapefit <- function(x, vcov = NULL, vcov_args = NULL, ...) {
  choice <- if (identical(vcov, "vcovCL")) vcov_args$cluster else vcov
  linear_covariance(chosen_inference(chosen_fit(x), choice))
}

# The linear terms, as `summary()` has them.
#' @exportS3Method parameters::model_parameters
model_parameters.shapefit <- function(model, ci = 0.95, exponentiate = FALSE, vcov = NULL, ...) {
  fit <- chosen_fit(model)
  table <- stats::setNames(tabled_estimates(fit), c("Parameter", "Coefficient"))
  if (has_linear_terms(fit) && supports(fit, "errors")) {
    found <- linear_table(fit, without_nulls(list(vcov = vcov)), ci)
    columns <- c("SE", "t", "p", if (!is.null(ci)) c("CI_low", "CI_high"))
    table[columns] <- unname(found$table[, -1, drop = FALSE])
    table$df_error <- found$df
  }
  if (isTRUE(exponentiate)) {
    effects <- intersect(c("Coefficient", "CI_low", "CI_high"), names(table))
    table[effects] <- exp(table[effects])
    table$SE <- if (!is.null(table$SE)) table$SE * table$Coefficient
  }
  structure(table, ci = ci, class = c("parameters_model", "data.frame"))
}

# A table needs a row, and a name of its own for each.
tabled_estimates <- function(fit) {
  if (inherits(fit, "stoned")) {
    return(tidy(fit))
  }
  estimates <- as.matrix(
    (if (inherits(fit, "conlm")) coef(fit) else linear_estimates(fit)) %||% numeric()
  )
  if (length(estimates) == 0) {
    weights <- model_weights(fit)
    estimates <- rbind(
      `(Mean fitted value)` = colSums(weights * cbind(fit$fitted.values)) / sum(weights)
    )
  }
  terms <- rownames(estimates)[row(estimates)]
  if (ncol(estimates) > 1) {
    terms <- paste0(
      terms,
      " [",
      (colnames(estimates) %||% seq_len(ncol(estimates)))[col(estimates)],
      "]"
    )
  }
  data.frame(term = terms, estimate = as.vector(estimates))
}

#' @exportS3Method performance::model_performance
model_performance.shapefit <- function(model, ...) {
  measures <- glance(chosen_fit(model))
  names <- c(AIC = "AIC", BIC = "BIC", r.squared = "R2")
  kept <- intersect(names(names), names(measures))
  # A table has room for one value of each, and not for one in each response or `tau`.
  table <- if (nrow(measures) == 1) stats::setNames(measures[kept], names[kept])
  table <- if (length(table)) table else data.frame(R2 = NA_real_)
  structure(table, class = c("performance_model", "data.frame"))
}

# Its own default knows nothing of weights, or of a fit that has no family.
#' @exportS3Method performance::r2
r2.shapefit <- function(model, ...) {
  warn_of_dots(..., .harmless = c("verbose", "model_info"))
  structure(list(R2 = c(R2 = quick_measures(model)$r.squared)), class = c("r2_generic", "list"))
}

# modelsummary takes "iid" to mean a fit's default errors, and tells the fit only here.
#' @exportS3Method modelsummary::glance_custom_internal
glance_custom_internal.shapefit <- function(x, vcov_type = NULL, ...) {
  fit <- chosen_fit(x)
  if (isTRUE(vcov_type %in% c("IID", "Classical", "Constant")) && supports(fit, "errors")) {
    found <- linear_inference(fit)
    if (any(c(found$type, found$label) %in% c("HC1", "HC3"))) {
      message <- paste("The table would label robust standard errors as", quoted(vcov_type))
      hint <- "Give `vcov = function(fit) vcov(fit, type = \"const\")`."
      abort_as("unsupported", paste0(message, "."), hint)
    }
  }
}

#' @exportS3Method insight::find_formula
find_formula.cv_cvxreg <- find_formula.shapefit

#' @exportS3Method insight::get_data
get_data.cv_cvxreg <- get_data.shapefit

#' @exportS3Method insight::get_varcov
get_varcov.cv_cvxreg <- get_varcov.shapefit

#' @exportS3Method parameters::model_parameters
model_parameters.cv_cvxreg <- model_parameters.shapefit

#' @exportS3Method performance::model_performance
model_performance.cv_cvxreg <- model_performance.shapefit

#' @exportS3Method modelsummary::glance_custom_internal
glance_custom_internal.cv_cvxreg <- glance_custom_internal.shapefit
