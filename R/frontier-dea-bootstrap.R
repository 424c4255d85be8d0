#' Bootstrap intervals for DEA scores
#'
#' The frontier of a sample lies inside the true one, so every score of [dea_scores()] flatters its
#' unit. Simar and Wilson's smoothed bootstrap estimates by how much, and gives intervals.
#'
#' Each bootstrap sample moves every unit to the estimated frontier, and back from it by a score
#' drawn from a smoothed distribution of the scores. The real units are then scored against that
#' sample. What they gain there stands for what they gained against the true frontier. The work is
#' done on the scores that are at least 1, which along the inputs are the reciprocals. The bandwidth
#' is Silverman's, from the inefficient units' scores and their reflections about 1.
#'
#' An interval lies wholly on the inefficient side of its score. The method assumes no noise, and
#' that efficiency does not depend on a unit's size or mix.
#'
#' **The intervals cover less often than `level` says**, and much less with several inputs and
#' outputs: with five columns, 95% intervals can miss half the time. The true score is then nearly
#' always worse than the interval. `vignette("frontiers")` has the measured coverage.
#'
#' @param object A result of [dea_scores()], with a convex hull and without `super`.
#' @param parm The units' names or row numbers. The default is all.
#' @param level The intervals' level.
#' @param nsim The number of bootstrap samples. They use R's random numbers, so [set.seed()] works.
#' @param cl A cluster from [parallel::makeCluster()] to spread the samples over. It does not
#'   change the result.
#' @param ... Ignored, with a warning.
#' @returns A matrix with a row for each unit: its lower and upper limits, and then its score
#'   `corrected` for bias.
#' @references
#' Simar, L. and Wilson, P. W. (1998). Sensitivity analysis of efficiency scores: how to bootstrap
#' in nonparametric frontier models. *Management Science*, 44, 49-61.
#' @examples
#' set.seed(1)
#' fit <- dea_scores(Volume ~ Girth + Height, trees, "output")
#' head(cbind(score = fitted(fit), confint(fit)))
#' @export
confint.dea_scores <- function(object, parm, level = 0.95, ..., nsim = 2000, cl = NULL) {
  check_format(object)
  warn_of_dots(...)
  level <- check_level(level)
  nsim <- check_whole(nsim, "nsim", 2)
  check_cluster(cl)
  obstacle <- bootstrap_obstacle(object)
  if (!is.null(obstacle)) {
    abort_as("unsupported", paste0("`confint()` is not available for ", obstacle, "."))
  }
  rows <- stats::naresid(object$na.action, seq_len(nobs(object)))
  names(rows) <- names(fitted(object))
  rows <- if (missing(parm)) rows else rows[check_parm(parm, names(rows), length(rows))]
  scored <- unique(rows[!is.na(rows)])
  advice <- "Choose some units by `parm`, or lower `nsim`."
  require_memory(24 * length(scored) * nsim, advice)
  # Shephard's distances are at least 1 in either orientation. This turns scores to them, and back.
  flip <- function(values) if (object$orientation == "input") 1 / values else values
  distances <- flip(unname(object$fitted.values))
  shared <- list(
    request = technology_request(object, object$x, object$x[scored, , drop = FALSE]),
    distances = distances,
    bandwidth = score_bandwidth(distances)
  )
  draws <- map_tasks(
    seed_batches(nsim, 5e4 / nobs(object), cl),
    resample_scores,
    shared,
    cl,
    "Resampling"
  )
  draws <- matrix(flip(unlist(draws)), length(scored))
  tails <- c(1 - level, 1 + level) / 2
  sides <- if (object$orientation == "input") tails else rev(tails)
  # A draw's gain on the estimate stands for the estimate's gain on the truth.
  typical <- vapply(
    seq_along(scored),
    function(k) {
      c(stats::quantile(draws[k, ], sides, names = FALSE), mean(draws[k, ]))
    },
    numeric(3)
  )
  limits <- flip(distances[scored] + pmax(distances[scored] - t(typical), 0))
  limits <- limits[match(rows, scored), , drop = FALSE]
  `dimnames<-`(limits, list(names(rows), c(percent_labels(tails), "corrected")))
}

bootstrap_obstacle <- function(fit) {
  if (fit$super) {
    "super-efficiency"
  } else if (fit$hull == "free") {
    "the free disposal hull"
  } else if (all(fit$fitted.values == 1)) {
    "units that all score 1, which show no inefficiency to draw from"
  }
}

# The scores of 1 are an artefact of the method, so they are left out of the rule. It is then
# rescaled to all the distances.
score_bandwidth <- function(distances) {
  behind <- distances[distances > 1]
  reflected <- c(behind, 2 - behind)
  stats::bw.nrd0(reflected) *
    stats::sd(distances) /
    stats::sd(reflected) *
    (length(reflected) / length(distances))^0.2
}

resample_scores <- function(seeds, shared) {
  distances <- shared$distances
  count <- length(distances)
  reflected <- c(distances, 2 - distances)
  uniforms <- seeded_uniforms(seeds, 2 * count)
  picks <- matrix(reflected[ceiling(2 * count * uniforms[seq_len(count), ])], count)
  centres <- rep(colMeans(picks), each = count)
  smoothed <- picks + shared$bandwidth * stats::qnorm(uniforms[-seq_len(count), ])
  # Smoothing must not add to the variance.
  smoothed <- centres + (smoothed - centres) / sqrt(1 + shared$bandwidth^2 / stats::var(reflected))
  factors <- (1 + abs(smoothed - 1)) / distances
  request <- shared$request
  request$factors <- if (request$orientation == "input") factors else 1 / factors
  call_core(rust_dea_resample, request, "Resampling")$scores
}
