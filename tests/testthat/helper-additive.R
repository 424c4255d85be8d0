# The cone of an additive model, written out: a column for every step or hinge of a term.
literal_generators <- function(x, values, slopes) {
  at <- sort(unique(x))
  sign <- c(increasing = 1, decreasing = -1, none = 0)
  if (slopes == "none") {
    return(sign[[values]] * outer(x, at[-1], ">="))
  }
  rising <- function(knots) pmax(outer(x, knots, "-"), 0)
  falling <- function(knots) pmax(-outer(x, knots, "-"), 0)
  agreement <- sign[[values]] * sign[[slopes]]
  hinges <- cbind(
    if (agreement >= 0) rising(at[-length(at)]),
    if (agreement <= 0) falling(at[-1])
  )
  sign[[slopes]] * hinges
}

# How far a fit without smooth terms is from meeting the conditions that make it the optimum: no
# generator pulls on the residuals, the linear columns and the terms themselves are orthogonal to
# them, and each term has its shape. Pulls are cosines, in the metric of the prior weights.
additive_errors <- function(fit, y = fit$y, weights = fit$weights %||% rep(1, length(y))) {
  family <- fit$family
  mean <- unname(fit$fitted.values)
  scale <- if (family$family == "Gamma") mean else 1
  residuals <- (y - mean) / scale
  # Fitted values are no more exact than the response's last digits.
  spread <- sqrt(sum(weights * (residuals^2 + ((y - mean(y))^2 / 1e6 + y^2 / 1e14) / scale^2)))
  spread <- spread + if (family$link == "identity") 1e-300 else sqrt(sum(weights)) / 100
  pulls <- function(columns) {
    columns <- sweep(columns, 2, pmax(apply(abs(columns), 2, max), 1e-300), "/")
    colSums(weights * residuals * columns) /
      pmax(sqrt(colSums(weights * columns^2)), 1e-300) /
      spread
  }
  effects <- term_values(fit, fit)[, fit$shapes$term, drop = FALSE]
  errors <- c(pull = 0, balance = max(abs(pulls(cbind(fit$z, effects)))), shape = 0)
  for (k in seq_len(ncol(fit$x))) {
    shape <- fit$shapes[k, ]
    generators <- literal_generators(fit$x[, k], shape$values, shape$slopes)
    errors["pull"] <- max(errors["pull"], if (ncol(generators)) pulls(generators))
    errors["shape"] <- max(errors["shape"], shape_error(fit$x[, k], effects[, k], shape))
  }
  errors
}

# The worst wrong step or bend, as a share of the largest value.
shape_error <- function(x, values, shape) {
  order <- order(x)
  is_new <- !duplicated(x[order])
  tied <- abs(diff(values[order]))[!is_new[-1]]
  x <- x[order][is_new]
  values <- values[order][is_new]
  sign <- c(increasing = 1, decreasing = -1, none = 0)
  own <- seq_along(x)[-c(1, length(x))]
  share <- (x[own] - x[own - 1]) / (x[own + 1] - x[own - 1])
  chord <- (1 - share) * values[own - 1] + share * values[own + 1]
  wrong <- c(
    tied,
    -sign[[shape$values]] * diff(values),
    sign[[shape$slopes]] * (values[own] - chord)
  )
  max(wrong, 0) / max(abs(values), 1e-300)
}

expect_additive_optimum <- function(fit, ..., tolerance = 1e-6) {
  expect_true(fit$converged)
  errors <- additive_errors(fit, ...)
  expect_lte(max(errors[c("pull", "balance")]), tolerance)
  expect_lte(errors[["shape"]], 1e-11)
}

# Separation and confounding are expected of much real data. Other warnings are not.
without_doubts <- function(code) {
  suppressWarnings(code, c("shapefit_warning_separation", "shapefit_warning_unidentified"))
}
