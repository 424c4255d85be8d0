# What a monotone fit offers to the shared measures and tests.

#' @export
fit_df.isotonic <- function(fit) {
  if (loss_name(fit) != "squared") {
    return(NA_real_)
  }
  values <- fit$fitted.values
  is_fixed <- values <= (fit[["lower"]] %||% -Inf) | values >= (fit[["upper"]] %||% Inf)
  as.double(length(setdiff(values[model_weights(fit) > 0], values[is_fixed])))
}

#' @export
refusal.isotonic <- function(fit, task) {
  if (task == "prediction" && !is.null(independent_trials(fit))) {
    return(not_for("outcomes", "For their probability, use `interval = \"confidence\"`."))
  }
  obstacles <- c(
    `bounds on the fitted values` = is_bounded(fit),
    `the heuristic of gpav()` = inherits(fit, "gpav")
  )
  # All its terms are shaped, so every comparison resamples.
  NextMethod() %||% resampling_refusal(sub("comparison", "resampling", task), obstacles)
}

#' @export
log_likelihood.isotonic <- function(fit, df) {
  trials <- switch(response_type(fit), counts = fit$trials, binary = 1, independent_trials(fit))
  if (is.null(trials) || !is_whole(trials)) {
    return(NextMethod())
  }
  used <- model_weights(fit) > 0
  logs <- stats::dbinom(round(fit$y * trials), round(trials), fit$fitted.values, log = TRUE)
  value <- sum((model_weights(fit) / trials * logs)[used])
  structure(value, nobs = sum(used), df = df, class = "logLik")
}

#' @export
residuals_of.isotonic <- function(fit, type) {
  residuals <- NextMethod()
  is_pearson <- !is.null(type) && startsWith("pearson", as.character(type))
  if (!is_pearson || is.null(independent_trials(fit))) {
    return(residuals)
  }
  share <- fit$fitted.values
  replace(residuals / sqrt(share * (1 - share)), residuals == 0, 0)
}

#' @export
draw_outcomes.isotonic <- function(fit, uniforms, mean) {
  trials <- independent_trials(fit)
  if (!is.null(trials) && is_whole(trials)) {
    trials <- pmax(round(trials), 1)
    stats::qbinom(uniforms, trials, pmin(pmax(mean, 0), 1)) / trials
  }
}

#' @export
null_test.isotonic <- function(fit, null, term) {
  if (identical(null, "shape")) {
    return(direction_test(fit, term))
  }
  check_no_term(term)
  weights <- model_weights(fit)
  problem <- list(x = fit$x, weights = weights, monotone = fit$monotone)
  design <- matrix(1, length(fit$y))
  directions <- describe_directions(fit$monotone)
  test <- linear_null_test(fit, "monotone_test", design, problem, "flat", directions)
  if (has_outcomes(fit)) {
    test[c("y", "centre", "source")] <- list(
      fit$y,
      stats::weighted.mean(fit$y, weights),
      portable(fit)
    )
    test$method <- paste(describe_bootstrap(test), "test of a flat function")
  }
  test
}

#' @export
test_statistics.monotone_test <- function(test, responses) {
  losses <- linear_null_losses(test, responses, rust_isotonic_losses)
  if (is.null(test$source)) {
    return(share_removed(losses$full, losses$null))
  }
  # The single trials vary within their groups too, which neither model explains.
  within <- colSums(test$roots^2 * responses * (1 - responses))
  is_mixed <- losses$null > 1e-20 * sum(test$roots^2)
  is_mixed * share_removed(losses$full + within, losses$null + within)
}

# The residuals of a few groups say little of their noise, which is known.
direction_test <- function(fit, term) {
  test <- kernel_test(fit, term)
  if (has_outcomes(fit) && max(independent_trials(fit)) > 1) {
    test$source <- model_rows(portable(fit), model_weights(fit) > 0)
    test$centre <- test$origin <- pmin(pmax(test$source$y - test$residuals, 0), 1)
  }
  test
}

#' @export
model_space.isotonic <- function(fit) {
  list(setting = list(), shapes = fit$monotone, holds_line = FALSE, holds_level = TRUE)
}
