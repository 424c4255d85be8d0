# Confidence intervals and bands in one predictor.

# The quantiles of each pivot's limit, which have no closed form and were simulated.
pivot_levels <- c(0.8, 0.9, 0.95, 0.99)
pivot_quantiles <- list(
  step = c(1.24, 1.68, 2.13, 3.09),
  value = c(1.30, 1.74, 2.13, 3.02),
  slope = c(4.53, 6.76, 8.97, 13.7)
)

# Widened as Student's t widens the normal, since the noise level is estimated.
critical_value <- function(pivot, level, df = Inf) {
  check_number(level, "level", "from 0.8 to 0.99 for a confidence interval", function(v) {
    v >= 0.8 && v <= 0.99
  })
  normal <- stats::qnorm((1 + level) / 2)
  limit <- stats::approx(stats::qnorm((1 + pivot_levels) / 2), pivot_quantiles[[pivot]], normal)$y
  limit * stats::qt((1 + level) / 2, df) / normal
}

# The sum of each stretch of `values` from `first` to `last`.
range_sums <- function(values, first, last) {
  sums <- c(0, cumsum(values))
  sums[last + 1] - sums[first]
}

# The distinct values of the predictor, in order. Each has its rows' `weight`, its fitted `value`,
# and the `noise` variance of a row of unit weight nearby, estimated on `df` degrees of freedom.
curve_points <- function(fit) {
  rows <- which(model_weights(fit) > 0)
  rows <- rows[order(fit$x[rows, 1])]
  x <- fit$x[rows, 1]
  weights <- model_weights(fit)[rows]
  count <- length(rows)
  last <- c(which(x[-1] != x[-count]), count)
  before <- c(0, last[-length(last)])
  point <- rep(seq_along(last), last - before)
  # The nearest rows by rank, with all of their ties.
  near <- min(ceiling(count^(2 / 3)), count)
  start <- pmin(pmax(round((before + last - near) / 2), 0), count - near)
  total <- function(values) {
    range_sums(values, before[point[start + 1]] + 1, last[point[start + near]])
  }
  share <- stats::df.residual(fit) / count
  if (near * share < 1) {
    abort_as("size", "The fit leaves too few residual degrees of freedom for an interval.")
  }
  list(
    x = unname(x[last]),
    rows = rows,
    point = point,
    weight = c(rowsum(weights, point, reorder = FALSE)),
    value = unname((fit[["values"]] %||% fit$fitted.values)[rows[last]]),
    noise = total((weights * fit$residuals[rows])^2) / total(weights) / share,
    df = near * share
  )
}

confidence_limits <- function(fit, new, level, type) {
  points <- curve_points(fit)
  x <- new$x[, 1]
  is_outside <- x < points$x[1] | x > points$x[length(points$x)]
  if (any(is_outside)) {
    place <- paste(count_of(sum(is_outside), "point"), "outside the range of the data.")
    warn_as("outside", paste("The interval is NA at", place))
  }
  left <- pmax(findInterval(x, points$x), 1)
  limits <- if (inherits(fit, "isotonic")) {
    # Between two points, the function may be anywhere from one's level to the other's.
    ends <- step_limits(fit, points, level)
    right <- pmin(left + (x > points$x[left]), length(points$x))
    cbind(pmin(ends[left, 1], ends[right, 1]), pmax(ends[left, 2], ends[right, 2]))
  } else {
    line_limits(fit, new, points, points$noise[left], level, type)
  }
  limits[is_outside, ] <- NA
  limits
}

# The fit at a quiet point is as noisy as the rest of its piece, so here and in `line_limits()` the
# noise is at least the piece's mean.
step_limits <- function(fit, points, level) {
  block <- cumsum(c(TRUE, diff(points$value) != 0))
  weight <- rowsum(points$weight, block)[block]
  value <- points$value
  if (is.null(outcome_trials(fit))) {
    noise <- pmax(points$noise, rowsum(points$weight * points$noise, block)[block] / weight)
    reach <- critical_value("step", level, points$df) * sqrt(noise / weight)
    return(cbind(value - reach, value + reach))
  }
  pull <- critical_value("step", level)^2 / weight
  reach <- sqrt(pull * value * (1 - value) + pull^2 / 4)
  pmin(pmax(cbind(value + pull / 2 - reach, value + pull / 2 + reach) / (1 + pull), 0), 1)
}

line_limits <- function(fit, new, points, noise, level, type) {
  x <- new$x[, 1]
  ends <- c(1, match(knots(fit), points$x), length(points$x))
  lengths <- diff(points$x[ends])
  # A knot belongs to the longer of its two pieces.
  sides <- lapply(c(TRUE, FALSE), function(is_open) {
    findInterval(x, points$x[ends], left.open = is_open, all.inside = TRUE)
  })
  piece <- ifelse(lengths[sides[[1]]] > lengths[sides[[2]]], sides[[1]], sides[[2]])
  piece_total <- function(values) range_sums(values, ends[piece], ends[piece + 1])
  weight <- piece_total(points$weight)
  noise <- pmax(noise, piece_total(points$weight * points$noise) / weight)
  found <- evaluate_convex(fit, new$x, new$z, with_gradient = type == "gradient")
  value <- found$values
  if (type == "gradient") {
    reach <- critical_value("slope", level, points$df) * sqrt(noise / weight) / lengths[piece]
    reach <- reach * if (is_multiplicative(fit)) value else 1
    slope <- c(found$gradient)
    allowed <- switch(fit$monotone, increasing = c(0, Inf), decreasing = c(-Inf, 0), c(-Inf, Inf))
    return(cbind(pmax(slope - reach, allowed[1]), pmin(slope + reach, allowed[2])))
  }
  reach <- critical_value("value", level, points$df) * sqrt(noise / weight)
  if (!is.null(fit$z)) {
    # The piece is fixed at its own mean of the linear terms, and their error counts from there.
    sums <- rowsum((model_weights(fit) * fit$z)[points$rows, , drop = FALSE], points$point)
    offsets <- new$z - apply(sums, 2, piece_total) / weight
    terms <- linear_inference(fit)
    variance <- rowSums((offsets %*% terms$covariance) * offsets)
    reach <- sqrt(reach^2 + stats::qt((1 + level) / 2, terms$df)^2 * variance)
  }
  if (is_multiplicative(fit)) value * exp(cbind(-reach, reach)) else value + cbind(-reach, reach)
}

band_limits <- function(fit, x, level) {
  if (!inherits(fit, "isotonic") || fit$monotone == "unimodal") {
    abort_as(
      "unsupported",
      "`interval = \"band\"` needs an increasing or decreasing fit of `isotonic()`.",
      "`interval = \"confidence\"` works."
    )
  }
  points <- curve_points(fit)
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
  total <- run_total(rowsum(weights * fit$y[points$rows], points$point))
  if (!is.null(outcome_trials(fit))) {
    tail <- (1 - level) / (2 * length(weight))
    hits <- round(total)
    runs$lower <- stats::qbeta(tail, hits, weight - hits + 1)
    runs$upper <- stats::qbeta(tail, hits + 1, weight - hits, lower.tail = FALSE)
    return(c(runs, list(open = 0:1)))
  }
  # The mean of very few rows is too far from normal, if the errors are skewed.
  is_short <- run_total(tabulate(points$point)) < min(shortest_run, length(weights))
  error <- sqrt(run_total(points$weight * points$noise)) / weight
  # Runs of one length share a quantile, and qt() is slow.
  normal <- unique(runs$reach)
  student <- -stats::qt(stats::pnorm(-normal), points$df)
  reach <- ifelse(is_short, Inf, student[match(runs$reach, normal)] * error)
  c(runs, list(lower = total / weight - reach, upper = total / weight + reach, open = c(-Inf, Inf)))
}

shortest_run <- 8
