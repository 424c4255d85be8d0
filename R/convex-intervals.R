# Confidence intervals for a convex or concave curve, and for its slope.

#' @export
limits_at.cvxreg <- function(fit, new, request, type = "response") {
  if (!asks_for_curve(fit, request)) {
    return(NextMethod())
  }
  if (!lies_on_face(fit) || is_bounded(fit) || fit$lipschitz < Inf || fit$returns != "variable") {
    refuse_curve(
      fit,
      request,
      "a fit with no Lipschitz bound, penalty, bounds or limit on its returns"
    )
  }
  if (type == "elasticity") {
    refuse_curve(fit, request, "the response or its gradient")
  }
  if (request$interval == "band") {
    refuse_band()
  }
  points <- with_noise(curve_points(fit), fit)
  within_data(line_limits(fit, new, points, request$level, type), new$x[, 1], points)
}

# The fit at a quiet point is as noisy as the rest of its piece, so the noise is at least the
# piece's mean.
line_limits <- function(fit, new, points, level, type) {
  x <- new$x[, 1]
  noise <- points$noise[pmax(findInterval(x, points$x), 1)]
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
  # The pivot is for a curve that bends smoothly. It is too small far from the middle of a long
  # piece, as at a kink or an end, where the broken line's own error takes over.
  reach <- sqrt(noise) *
    pmax(
      critical_value("value", level, points$df) / sqrt(weight),
      stats::qt((1 + level) / 2, points$df) * sqrt(line_variances(points, points$x[ends], x)),
      na.rm = TRUE
    )
  if (!is.null(fit$z)) {
    # The piece is fixed at its own mean of the linear terms, and their error counts from there.
    sums <- rowsum((model_weights(fit) * in_full(fit$z))[points$rows, , drop = FALSE], points$point)
    offsets <- new$z - apply(sums, 2, piece_total) / weight
    terms <- linear_inference(fit)
    warn_of_doubts(terms$doubts)
    variance <- rowSums((offsets %*% linear_covariance(terms)) * offsets)
    reach <- sqrt(reach^2 + stats::qt((1 + level) / 2, terms$df)^2 * variance)
  }
  if (is_multiplicative(fit)) value * exp(cbind(-reach, reach)) else value + cbind(-reach, reach)
}

# The variance at `x`, for unit noise, of a least-squares line through `points` that bends at
# `breaks`. The information on its heights there is tridiagonal, so one sweep each way gathers what
# the other pieces say of a piece's two ends.
line_variances <- function(points, breaks, x) {
  locate <- function(x) {
    piece <- findInterval(x, breaks, all.inside = TRUE)
    list(piece = piece, along = (x - breaks[piece]) / diff(breaks)[piece])
  }
  products <- function(along) cbind((1 - along)^2, along * (1 - along), along^2)
  own <- locate(points$x)
  sums <- rowsum(points$weight * products(own$along), own$piece)
  left <- sums[, 1]
  both <- sums[, 2]
  right <- sums[, 3]
  count <- nrow(sums)
  for (k in seq_len(count - 1)) {
    left[k + 1] <- left[k + 1] + sums[k, 3] - both[k]^2 / left[k]
    j <- count + 1 - k
    right[j - 1] <- right[j - 1] + sums[j, 1] - both[j]^2 / right[j]
  }
  inverses <- cbind(right, -2 * both, left) / (left * right - both^2)
  at <- locate(x)
  unname(pmax(rowSums(inverses[at$piece, , drop = FALSE] * products(at$along)), 0))
}
