# How a convex or concave least-squares fit moves with its response. It is a projection on the face
# of a cone, unless an option bends or cuts that cone; refits then give the derivative.

lies_on_face <- function(fit) {
  penalties <- c(fit[["ridge"]], fit[["lasso"]])
  limits <- c(fit[["lower"]], fit[["upper"]], fit[["undesirable"]], fit[["direction"]])
  is.infinite(fit$lipschitz) &&
    all(penalties == 0) &&
    length(limits) == 0 &&
    fit$returns %in% c("variable", "constant")
}

# `wanted` may hold "df" and "leverages". The `residuals` are what the face leaves of
# `columns`. All are for the rows of positive weight.
on_face <- function(fit, wanted = NULL, columns = NULL) {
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
    columns = if (!is.null(columns)) columns * unit,
    dimension = "df" %in% wanted,
    leverages = "leverages" %in% wanted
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
  if (fit$loss != "squared" || is_approximate(fit)) {
    return(NA_real_)
  }
  if (lies_on_face(fit)) {
    on_face(fit, "df")$df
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

# How the fit to `model` moves as its response moves along each column, in logs if the error is.
fit_derivatives <- function(fit, model, directions) {
  scale <- if (is_multiplicative(fit)) log else identity
  response <- scale(model$y)
  # The response of a directional distance is 0.
  used <- model_weights(model) > 0
  spread <- max(stats::sd(response[used]), stats::sd(fit$residuals[used]))
  step <- 1e-3 * if (isTRUE(spread > 0)) spread else 1
  model <- model_rows(model, TRUE)
  shared <- list(fit = fit, model = model, response = response, steps = cbind(0, step * directions))
  fits <- map_tasks(seq_len(ncol(shared$steps)), moved_fit, shared, NULL, "Differentiating")
  moves <- (do.call(cbind, fits[-1]) - fits[[1]]) / step
  moves[model_weights(model) == 0, ] <- 0
  moves
}

# The differences need more digits than a fit does, and take what the solver can give.
moved_fit <- function(task, shared) {
  model <- shared$model
  response <- shared$response + shared$steps[, task]
  model$y <- if (is_multiplicative(shared$fit)) exp(response) else response
  moved <- suppressWarnings(
    refit_to(shared$fit, model, control = cvxreg_control(1e-10)),
    "shapefit_warning_convergence"
  )
  response - moved$residuals
}

#' @export
linear_system.cvxreg <- function(fit, wanted = NULL) {
  used <- model_weights(fit) > 0
  z <- fit$z[used, , drop = FALSE]
  # A level that the shaped part absorbs would only cost digits.
  if (absorbs_level(fit)) {
    z <- sweep(z, 2, colMeans(z))
  }
  found <- if (lies_on_face(fit)) {
    on_face(fit, wanted, z)
  } else if ("leverages" %in% wanted) {
    abort_as(
      "unsupported",
      "`type = \"HC3\"` needs a fit with no Lipschitz bound, penalty, bounds or one-sided returns.",
      "`type = \"HC1\"` works."
    )
  } else {
    list(residuals = z - shaped_derivatives(fit, z), df = if ("df" %in% wanted) fit_df(fit))
  }
  list(
    estimates = fit$linear_coefficients,
    z = z,
    free = found$residuals,
    df = found[["df"]],
    leverages = found$leverages,
    weights = model_weights(fit)[used],
    residuals = unname(fit$residuals[used]),
    precision = if (lies_on_face(fit)) 1e-8 else 1e-5
  )
}

absorbs_level <- function(fit) {
  if (is_multiplicative(fit)) {
    lies_on_face(fit)
  } else {
    fit$returns == "variable" && length(fit[["undesirable"]]) == 0
  }
}

# How the shaped part alone would follow each column of `z`.
shaped_derivatives <- function(fit, z) {
  used <- model_weights(fit) > 0
  model <- fit_model(fit)
  model$y <- with_linear_terms(fit, fit$y, -fit$z)
  for (bound in intersect(c("lower", "upper"), names(model))) {
    model[[bound]] <- with_linear_terms(fit, model[[bound]], -fit$z)
  }
  model["z"] <- list(NULL)
  sizes <- sqrt(colMeans(z^2))
  directions <- matrix(0, length(used), ncol(z))
  directions[used, ] <- t(t(z) / sizes)
  t(t(fit_derivatives(fit, model, directions)[used, , drop = FALSE]) * sizes)
}

# A linear term that lies in the fit's face can trade against the shaped part at no cost.
warn_if_unidentified <- function(fit) {
  if (is.null(fit$z) || !all(fit$loss == "squared", fit$converged, lies_on_face(fit))) {
    return(invisible())
  }
  unfixed <- function(fit) colnames(fit$z)[invert_information(linear_system(fit))$is_unfixed]
  # What a sample of a long curve's rows fixes, all of them fix, and the sample is far quicker.
  is_long <- ncol(fit$x) == 1 && nobs(fit) > 10000
  if (!is_long || length(unfixed(sample_of(fit, 5000)))) {
    warn_unidentified(unfixed(fit))
  }
}

sample_of <- function(fit, count) {
  rows <- which(model_weights(fit) > 0)[evenly(nobs(fit), count)]
  for (name in c("values", "residuals", "plane")) {
    fit[[name]] <- fit[[name]][rows]
  }
  model_rows(fit, rows)
}
