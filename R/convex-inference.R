# What a convex or concave fit offers to the shared tests.

#' @export
refusal.cvxreg <- function(fit, task) {
  if (is_approximate(fit) && task != "prediction") {
    has_answer <- task != "errors" || has_linear_terms(fit)
    hint <- paste0(
      if (has_answer) "Use `cvxreg()`. ",
      "`predict(interval = \"prediction\")` works."
    )
    return(not_for("an approximate fit", hint))
  }
  obstacles <- c(
    `a multiplicative error` = is_multiplicative(fit),
    `bounds on the fitted values` = is_bounded(fit),
    `undesirable outputs` = length(fit[["undesirable"]]) > 0,
    `one-sided returns` = fit$returns %in% c("nonincreasing", "nondecreasing")
  )
  NextMethod() %||% resampling_refusal(task, obstacles)
}

#' @export
null_test.cvxreg <- function(fit, null, term) {
  if (identical(null, "shape")) {
    return(kernel_test(fit, term))
  }
  check_no_term(term)
  model <- fit_model(fit)
  spec <- convex_spec(model, fit$shape, "none", returns = fit$returns)
  design <- cbind(fit$x, fit$z)
  if (fit$returns == "variable") {
    design <- cbind(1, sweep(design, 2, colMeans(design)))
  }
  problem <- convex_problem(model, spec)
  linear_null_test(fit, "convex_test", design, problem, "straight", fit$shape)
}

#' @export
test_statistics.convex_test <- function(test, responses) {
  losses <- linear_null_losses(test, responses, rust_convex_losses)
  share_removed(losses$full, losses$null)
}

#' @export
model_space.cvxreg <- function(fit) {
  setting <- c("shape", "returns", "error", "lower", "upper", "undesirable", "direction")
  list(
    setting = sapply(setting, function(name) fit[[name]], simplify = FALSE),
    shapes = fit$monotone,
    holds_line = fit$monotone == "none" & !is_multiplicative(fit),
    holds_level = is_multiplicative(fit) || fit$returns != "constant"
  )
}
