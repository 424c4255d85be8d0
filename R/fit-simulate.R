#' Simulate responses from a fit
#'
#' Draws new responses at the fit's own predictors, as [simulate()] does for [lm()] and [glm()].
#'
#' The errors of a least-squares fit are normal, with the standard deviation
#' [sigma()][sigma.shapefit] over the root of each weight, and on the log scale for a multiplicative
#' error. The families of [shapegam()] have their own distributions, and the [outcomes][isotonic] of
#' [isotonic()] are binomial. A quasi family has no distribution, and is refused, as are quantile
#' fits. A row of zero weight gets `NA`.
#'
#' @param object A least-squares fit with one response, or a fit from [shapegam()].
#' @param nsim The number of sets of responses.
#' @param seed A seed for [set.seed()], after which R's random numbers are put back as they were.
#' @param ... Ignored, with a warning.
#' @returns A data frame with a column for each set. Outcomes that were given as a factor, or as
#'   `cbind(successes, failures)`, come back in that form.
#' @examples
#' head(simulate(cvxreg(dist ~ speed, data = cars), 3, seed = 1))
#' @export
simulate.shapefit <- function(object, nsim = 1, seed = NULL, ...) {
  warn_of_dots(...)
  require_support(object, "simulation", "simulate()")
  nsim <- check_whole(nsim, "nsim")
  if (!exists(".Random.seed", globalenv(), inherits = FALSE)) {
    stats::runif(1)
  }
  state <- get(".Random.seed", globalenv())
  if (!is.null(seed)) {
    check_whole(seed, "seed", -.Machine$integer.max, .Machine$integer.max)
    on.exit(assign(".Random.seed", state, envir = globalenv()))
    set.seed(seed)
  }
  if (!is.null(object[["trials"]])) {
    # Counts keep their numbers of trials, whatever their other weights.
    object$weights <- object$trials * (object$weights > 0)
  }
  draws <- matrix(simulated_responses(object, nsim * length(object$y)), ncol = nsim)
  draws[model_weights(object) == 0, ] <- NA
  columns <- lapply(seq_len(nsim), function(k) {
    stats::napredict(object$na.action, as_given(object, draws[, k]))
  })
  structure(
    stats::setNames(columns, paste0("sim_", seq_len(nsim))),
    row.names = names(fitted(object)) %||% seq_len(NROW(columns[[1]])),
    class = "data.frame",
    seed = if (is.null(seed)) state else structure(seed, kind = as.list(RNGkind()))
  )
}

# `count` responses, which go round the observations in turn.
simulated_responses <- function(fit, count) {
  if (has_outcomes(fit)) {
    return(draw_outcomes(fit, stats::runif(count), fit$fitted.values))
  }
  errors <- stats::rnorm(count) * stats::sigma(fit) / sqrt(model_weights(fit))
  with_effects(fit, fit$fitted.values, errors)
}

# Shares of successes in the form that the response had.
as_given <- function(fit, y) {
  coding <- fit$blueprint$outcomes
  if (identical(coding$form, "counts")) {
    round(fit$trials * cbind(successes = y, failures = 1 - y))
  } else if (length(coding$levels) == 2 && all(y %in% c(0, 1, NA))) {
    factor(y, 0:1, coding$levels)
  } else {
    y
  }
}
