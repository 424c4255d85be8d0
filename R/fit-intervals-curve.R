# What the confidence intervals and bands in one predictor share.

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

# The distinct values `x` of the predictor, in order. Each has its rows' `weight` and its fitted
# `value`. `rows` are the observations in that order, and `point` is the place of each.
curve_points <- function(fit) {
  rows <- which(model_weights(fit) > 0)
  rows <- rows[order(fit$x[rows, 1])]
  x <- fit$x[rows, 1]
  last <- c(which(x[-1] != x[-length(x)]), length(x))
  point <- rep(seq_along(last), diff(c(0, last)))
  list(
    x = unname(x[last]),
    rows = rows,
    point = point,
    last = last,
    weight = c(rowsum(model_weights(fit)[rows], point, reorder = FALSE)),
    value = unname((fit[["values"]] %||% fit$fitted.values)[rows[last]])
  )
}

# Adds the `noise` variance of a row of unit weight near each point, on `df` degrees of freedom.
with_noise <- function(points, fit) {
  weights <- model_weights(fit)[points$rows]
  count <- length(weights)
  last <- points$last
  before <- c(0, last[-length(last)])
  # The nearest rows by rank, with all of their ties.
  near <- min(ceiling(count^(2 / 3)), count)
  start <- pmin(pmax(round((before + last - near) / 2), 0), count - near)
  total <- function(values) {
    range_sums(values, before[points$point[start + 1]] + 1, last[points$point[start + near]])
  }
  share <- stats::df.residual(fit) / count
  if (near * share < 1) {
    abort_as("size", "The fit leaves too few residual degrees of freedom for an interval.")
  }
  points$noise <- total((weights * fit$residuals[points$rows])^2) / total(weights) / share
  points$df <- near * share
  points
}

within_data <- function(limits, x, points) {
  is_outside <- x < points$x[1] | x > points$x[length(points$x)]
  if (any(is_outside)) {
    place <- paste(count_of(sum(is_outside), "point"), "outside the range of the data.")
    warn_as("outside", paste("The interval is NA at", place))
  }
  limits[is_outside, ] <- NA
  limits
}

refuse_band <- function() {
  abort_as(
    "unsupported",
    "`interval = \"band\"` needs an increasing or decreasing fit of `isotonic()`.",
    "`interval = \"confidence\"` works."
  )
}
