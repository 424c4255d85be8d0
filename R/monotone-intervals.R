# Confidence intervals and bands for a monotone curve.

#' @export
limits_at.isotonic <- function(fit, new, request, type = "response") {
  if (!asks_for_curve(fit, request)) {
    return(NextMethod())
  }
  if (is_bounded(fit)) {
    refuse_curve(fit, request, "a fit with no bounds")
  }
  if (request$interval == "band" && is_unimodal(fit)) {
    refuse_band()
  }
  x <- new$x[, 1]
  points <- with_variances(curve_points(fit), fit)
  if (request$interval == "band") {
    return(band_limits(fit, x, points, request$level))
  }
  # Between two points, the function may be anywhere from one's level to the other's.
  ends <- step_limits(points, request$level)
  left <- pmax(findInterval(x, points$x), 1)
  right <- pmin(left + (x > points$x[left]), length(points$x))
  limits <- cbind(pmin(ends[left, 1], ends[right, 1]), pmax(ends[left, 2], ends[right, 2]))
  within_data(limits, x, points)
}

# Outcomes need no estimate of the noise. The variance of a point's weighted total is its `spread`
# times that of one trial.
with_variances <- function(points, fit) {
  trials <- independent_trials(fit)[points$rows]
  if (is.null(trials)) {
    return(with_noise(points, fit))
  }
  points$spread <- c(rowsum(model_weights(fit)[points$rows]^2 / trials, points$point))
  points
}

step_limits <- function(points, level) {
  block <- cumsum(c(TRUE, diff(points$value) != 0))
  block_total <- function(values) rowsum(values, block)[block]
  weight <- block_total(points$weight)
  value <- points$value
  if (is.null(points$spread)) {
    # The fit at a quiet point is as noisy as the rest of its block.
    noise <- pmax(points$noise, block_total(points$weight * points$noise) / weight)
    reach <- critical_value("step", level, points$df) * sqrt(noise / weight)
    return(cbind(value - reach, value + reach))
  }
  pull <- critical_value("step", level)^2 * block_total(points$spread) / weight^2
  reach <- sqrt(pull * value * (1 - value) + pull^2 / 4)
  pmin(pmax(cbind(value + pull / 2 - reach, value + pull / 2 + reach) / (1 + pull), 0), 1)
}

band_limits <- function(fit, x, points, level) {
  runs <- run_limits(fit, points, level)
  # The best limit among the runs that lie wholly at or before each x, or at or after it.
  before <- function(limits, best, open) {
    order <- order(runs$last)
    c(open, best(limits[order]))[findInterval(x, points$x[runs$last[order]]) + 1]
  }
  after <- function(limits, best, open) {
    order <- order(-runs$first)
    c(open, best(limits[order]))[findInterval(-x, -points$x[runs$first[order]]) + 1]
  }
  is_rising <- fit$monotone == "increasing"
  lower <- (if (is_rising) before else after)(runs$lower, cummax, runs$open[1])
  upper <- (if (is_rising) after else before)(runs$upper, cummin, runs$open[2])
  value <- fit_surface(fit, cbind(x))
  cbind(pmin(lower, value), pmax(upper, value))
}

# Limits that hold together, for the mean of each run of points.
run_limits <- function(fit, points, level) {
  runs <- call_core(rust_band, list(count = length(points$x), level = level), "Simulating")
  if (fit$monotone == "decreasing") {
    runs[c("last", "first")] <- lapply(runs[c("first", "last")], function(k) {
      length(points$x) + 1 - k
    })
  }
  run_total <- function(values) range_sums(values, runs$first, runs$last)
  weights <- model_weights(fit)[points$rows]
  weight <- run_total(points$weight)
  mean <- run_total(rowsum(weights * fit$y[points$rows], points$point)) / weight
  if (!is.null(points$spread)) {
    tail <- (1 - level) / (2 * length(weight))
    trials <- weight^2 / run_total(points$spread)
    # Rounding in the sums must not leave a trace of a success or a failure.
    hits <- pmax(round(trials * mean, 4), 0)
    misses <- pmax(round(trials * (1 - mean), 4), 0)
    runs$lower <- stats::qbeta(tail, hits, misses + 1)
    runs$upper <- stats::qbeta(tail, hits + 1, misses, lower.tail = FALSE)
    return(c(runs, list(open = 0:1)))
  }
  # The mean of very few rows is too far from normal, if the errors are skewed.
  is_short <- run_total(tabulate(points$point)) < min(shortest_run, length(weights))
  error <- sqrt(run_total(points$weight * points$noise)) / weight
  # Runs of one length share a quantile, and qt() is slow.
  normal <- unique(runs$reach)
  student <- -stats::qt(stats::pnorm(-normal), points$df)
  reach <- ifelse(is_short, Inf, student[match(runs$reach, normal)] * error)
  c(runs, list(lower = mean - reach, upper = mean + reach, open = c(-Inf, Inf)))
}

shortest_run <- 8
