#' Intervals for StoNED's inefficiency
#'
#' Gives confidence intervals for the scale of inefficiency `sigma_u`, its mean `mu`, and the mean
#' efficiency. They are often wide, because they rest on the skewness of the residuals.
#'
#' The interval holds the values of `sigma_u` that a simulated test does not reject. For each value,
#' responses are drawn about the fit with that much inefficiency. The rest of the variance
#' `sigma(fit)^2`, and at least a quarter of it, is normal noise. The model is fitted to each, and
#' the value is kept if the data's third moment lies among those of the draws. That allows for the
#' fit's following the noise. The limits do not depend on the `method` of [stoned()].
#'
#' Values from 0 to `2.4 * sigma(fit)` are searched, with the same random numbers for each. That
#' takes about `6 * nsim` fits. If every value is rejected there is a warning, and both limits are
#' at one end. `vignette("frontiers")` has the measured coverage.
#'
#' The mean efficiency is that of the population of units, which follows from `sigma_u`. The mean of
#' the units' own estimates can differ a little from it, since those are drawn towards the middle.
#' In a panel, all three are for the passing inefficiency.
#'
#' @inheritParams confint.dea_scores
#' @param object A result of [stoned()], from a fit with no weights or bounds, and not from
#'   [pmcls()].
#' @param parm Any of `"sigma_u"`, `"mu"` and `"mean_efficiency"`. The default is all.
#' @param nsim The number of draws for each value. They use R's random numbers, so [set.seed()]
#'   works.
#' @returns A matrix of lower and upper limits.
#' @examples
#' set.seed(1)
#' firms <- data.frame(labour = runif(200, 1, 10))
#' firms$output <- 3 * sqrt(firms$labour) - abs(rnorm(200, sd = 1)) + rnorm(200, sd = 0.3)
#' confint(stoned(cvxreg(output ~ labour, firms, shape = "concave", monotone = "increasing")))
#' @export
confint.stoned <- function(object, parm, level = 0.95, ..., nsim = 199, cl = NULL) {
  check_format(object)
  warn_of_dots(...)
  level <- check_level(level)
  # With fewer draws, no rank is rare enough to reject.
  nsim <- check_whole(nsim, "nsim", ceiling(2 / (1 - level) - 1 - 1e-9))
  check_cluster(cl)
  names <- c("sigma_u", "mu", "mean_efficiency")
  wanted <- if (missing(parm)) seq_along(names) else check_parm(parm, names)
  check_invertible(object$fit)
  tails <- c(1 - level, 1 + level) / 2
  scales <- inefficiency_limits(object, tails, nsim, cl)
  efficiency <- vapply(rev(scales), population_efficiency, 0, result = object)
  limits <- rbind(scales, scales * sqrt(2 / pi), efficiency)
  `dimnames<-`(limits, list(names, percent_labels(tails)))[wanted, , drop = FALSE]
}

check_invertible <- function(fit) {
  obstacles <- c(
    `an approximate fit` = is_approximate(fit),
    `a fit with weights` = any(model_weights(fit) != 1),
    `a fit with bounds` = is_bounded(fit)
  )
  if (any(obstacles)) {
    kind <- names(which(obstacles))[1]
    abort_as("unsupported", paste0("`confint()` is not available for a frontier from ", kind, "."))
  }
}

inefficiency_limits <- function(result, tails, nsim, cl) {
  fit <- result$fit
  is_convex <- inherits(fit, "cvxreg")
  shared <- list(
    fit = if (is_convex) refittable(fit) else portable(fit),
    centre = unname(fit$fitted.values),
    error = result$error,
    sigma = stats::sigma(fit),
    sign = if (result$frontier == "cost") 1 else -1
  )
  if (!is.finite(shared$sigma) || shared$sigma == 0) {
    abort_as("size", "The fit passes through the data, so its residuals say nothing of `sigma_u`.")
  }
  observed <- third_moments(shared$sign * as.matrix(fit$residuals) / shared$sigma)
  is_quick <- is_convex && ncol(fit$x) == 1
  batches <- seed_batches(nsim, min(50, if (is_quick) 1e5 / nobs(fit) else 4e3 / nobs(fit) + 2), cl)
  grid <- seq(0, 2.4, by = 0.16)
  known <- matrix(NA_real_, length(grid), 2)
  # How far the draws' two quantiles are above the data's moment, at a place on the grid.
  excess <- function(place) {
    if (anyNA(known[place, ])) {
      task <- c(shared, list(share = grid[place]))
      moments <- unlist(map_tasks(batches, resample_moments, task, cl, "Resampling"))
      known[place, ] <<- stats::quantile(moments, tails, names = FALSE, type = 6) - observed
    }
    known[place, ]
  }
  # The third moment grows with the cube of the scale.
  limits <- c(
    crossing(function(place) excess(place)[2], grid^3),
    crossing(function(place) excess(place)[1], grid^3)
  )^(1 / 3)
  if (limits[1] >= limits[2]) {
    warn_as(
      "skewness",
      paste(
        "No value of `sigma_u` fits the residuals, which are",
        if (limits[2] == 0) "skewed the wrong way." else "too skewed."
      ),
      "The interval is empty, and its limits only mark the nearest value. Look for outliers."
    )
  }
  shared$sigma * sort(limits)
}

# Where a rising function of the places on a `grid` passes 0, or else the nearer end.
crossing <- function(at, grid) {
  below <- 0
  above <- length(grid) + 1
  while (above - below > 1) {
    middle <- (below + above) %/% 2
    if (at(middle) < 0) below <- middle else above <- middle
  }
  if (below == 0 || above > length(grid)) {
    return(grid[max(below, 1)])
  }
  grid[below] + (grid[above] - grid[below]) * at(below) / (at(below) - at(above))
}

third_moments <- function(residuals) colMeans(sweep(residuals, 2, colMeans(residuals))^3)

# In units of `sigma`, with inefficiency of scale `share` making them positive.
resample_moments <- function(seeds, task) {
  count <- length(task$centre)
  normals <- stats::qnorm(seeded_uniforms(seeds, 2 * count))
  noise <- sqrt(max(1 - (1 - 2 / pi) * task$share^2, 1 / 4))
  errors <- task$share *
    (abs(normals[seq_len(count), , drop = FALSE]) - sqrt(2 / pi)) +
    noise * normals[-seq_len(count), , drop = FALSE]
  responses <- with_effects(task, task$centre, task$sign * task$sigma * errors)
  found <- refitted_residuals(task$fit, responses)
  if (!found$converged) {
    warn_as("convergence", "Some of the interval's fits did not converge, so it may be off.")
  }
  third_moments(task$sign * found$residuals / task$sigma)
}

# As `convex_residuals()`, for any fit that StoNED takes.
refitted_residuals <- function(fit, responses) {
  if (!inherits(fit, "shapefit")) {
    return(convex_residuals(fit, responses))
  }
  refit_one <- function(y) {
    if (inherits(fit, "shapegam")) {
      return(refit_additive(fit, y))
    }
    refitted <- refit_to(fit, replace(fit_model(fit), "y", list(y)))
    list(fitted = refitted$fitted.values, status = refitted$status)
  }
  fits <- apply(responses, 2, refit_one, simplify = FALSE)
  list(
    residuals = responses - vapply(fits, function(found) found$fitted, responses[, 1]),
    converged = all(vapply(fits, function(found) found$status, "") == "optimal")
  )
}

# The mean efficiency of units like the data's, whose inefficiency has this scale.
population_efficiency <- function(sigma_u, result) {
  fit <- result$fit
  result$mu <- sigma_u * sqrt(2 / pi)
  frontier <- to_frontier(result, fit$fitted.values)
  # The half-normal's mean within each of 100 slices of equal probability.
  shortfalls <- -200 * sigma_u * diff(stats::dnorm(stats::qnorm(100:200 / 200)))
  mean_at <- function(u) {
    if (!is.null(fit[["unit_step"]])) {
      fit$x <- fit$x - outer(frontier - u, fit$unit_step)
    }
    mean(efficiency_of(fit, result$frontier, rep(u, nobs(fit)), frontier), na.rm = TRUE)
  }
  mean(vapply(shortfalls, mean_at, 0))
}
