# How a convex or concave least-squares fit moves with its response. It is a projection on the face
# of a cone, unless an option bends or cuts that cone; the solver then gives the derivative.

lies_on_face <- function(fit) has_flat_face(fit) && length(pinned_rows(fit)) == 0

# Whether it would lie on a face but for `lower` and `upper`.
has_flat_face <- function(fit) {
  all(c(fit[["ridge"]], fit[["lasso"]]) == 0) &&
    length(c(fit[["undesirable"]], fit[["direction"]])) == 0 &&
    fit$returns %in% c("variable", "constant") &&
    (is.infinite(fit$lipschitz) || max(slope_norms(fit)) < (1 - 1e-4) * fit$lipschitz)
}

# Whether bounds that stay put as the response moves are all that keep it off a face.
is_cut_face <- function(fit) has_flat_face(fit) && !is_envelope(fit)

is_envelope <- function(fit) identical(fit[["lower"]], fit$y) || identical(fit[["upper"]], fit$y)

# The rows whose fitted value is on a bound.
pinned_rows <- function(fit) {
  if (is_bounded(fit)) {
    values <- fit$fitted.values
    room <- pmin(values - (fit[["lower"]] %||% -Inf), (fit[["upper"]] %||% Inf) - values)
    scale <- if (is_multiplicative(fit)) {
      values
    } else {
      diff(range(values, fit$y[model_weights(fit) > 0]))
    }
    which(room <= 1e-6 * scale)
  }
}

# `wanted` may hold "df" and "leverages". The `residuals` are what the face leaves of
# `columns`. All are for the rows of positive weight. If it takes fewer than `most_probes` to find,
# there is a `basis` too: columns whose `tcrossprod()` projects on the face, with each row
# multiplied by the root of its weight.
on_face <- function(fit, wanted = NULL, columns = NULL, most_probes = 0) {
  fit[c("lower", "upper")] <- NULL
  used <- model_weights(fit) > 0
  values <- fit$values[used]
  # In logs, the face's directions are divided by the fit.
  unit <- if (is_multiplicative(fit)) values else 1
  spread <- if (is_multiplicative(fit)) exp(mean(log(values))) else stats::sd(fit$y[used])
  is_curve <- ncol(fit$x) == 1 && fit$returns == "variable"
  request <- list(
    x = fit$x[used, , drop = FALSE],
    values = values,
    knots = if (is_curve) face_knots(fit, spread),
    planes = fit$planes,
    plane = fit$plane[used],
    shape = fit$shape,
    monotone = fit$monotone,
    returns = fit$returns,
    tolerance = max(1e-6, 3 * fit$violation) *
      max(spread, 0, na.rm = TRUE) +
      1e-14 * max(abs(values)),
    weights = model_weights(fit)[used] / unit^2,
    columns = if (!is.null(columns)) {
      columns * unit
    } else if (most_probes > 0) {
      matrix(0, sum(used), 0)
    },
    dimension = "df" %in% wanted || most_probes > 0,
    leverages = "leverages" %in% wanted,
    most_probes = most_probes
  )
  found <- call_core(rust_convex_face, request, "Finding the fit's face")
  if (!is.null(columns)) {
    found$residuals <- found$residuals / unit
  }
  if ("df" %in% wanted) {
    found$df <- min(found$dimension + length(fit$linear_coefficients), nobs(fit))
  }
  found
}

# A linear term may fit an end of the data exactly. The curve is then free to bend beside that end,
# whether or not the solver let it.
face_knots <- function(fit, spread) {
  if (is.null(fit$z)) {
    return(knots(fit))
  }
  weights <- model_weights(fit)
  x <- replace(fit$x[, 1], weights == 0, NA)
  beside <- function(x) {
    at_end <- which(x == max(x, na.rm = TRUE))
    pull <- stats::weighted.mean(fit$residuals[at_end], weights[at_end])
    is_exact <- abs(pull) <= 1e-7 * if (is_multiplicative(fit)) 1 else spread
    if (isTRUE(is_exact)) max(x[-at_end], -Inf, na.rm = TRUE) else -Inf
  }
  places <- c(knots(fit), beside(x), -beside(-x))
  sort(unique(places[is.finite(places)]))
}

#' @export
fit_df.cvxreg <- function(fit) {
  if (!supports(fit, "freedom")) {
    return(NA_real_)
  }
  if (lies_on_face(fit)) {
    on_face(fit, "df")$df
  } else if (!is.null(fit$z) && is_cut_face(fit)) {
    bounded_system(fit)$df
  } else {
    probed_df(fit, max(20, ceiling(1e4 / nobs(fit))))
  }
}

# Neighbours take turns over `count` probes, with fixed signs. A probe for each row is exact.
probed_df <- function(fit, count) {
  weights <- model_weights(fit)
  used <- which(weights > 0)
  used <- used[order(fit$x[used, 1], fit$y[used])]
  count <- min(length(used), count)
  probes <- matrix(0, length(weights), count)
  probes[cbind(used, rep_len(seq_len(count), length(used)))] <-
    sign(seeded_uniforms(0, length(used)) - 0.5) * sqrt(min(weights[used]) / weights[used])
  moves <- fit_derivatives(fit, fit_model(fit), probes)
  min(max(sum(weights * probes * moves) / min(weights[used]), 0), length(used))
}

# How the fit to `model` moves as its response moves along each column, in logs if the error is. A
# ridge stays as it was chosen.
fit_derivatives <- function(fit, model, directions) {
  request <- c(convex_problem(model, fit), list(directions = directions))
  call_core(rust_convex_derivatives, request, "Differentiating")$moves
}
