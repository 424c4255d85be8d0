# A concave, increasing least-squares fit by quadprog on all pairs, as the formulas state it.
# `ground` has rows (point, height, sign), each asking that sign * (plane at point - height) >= 0.
# `simplex` asks that simplex . slope <= 1.
production_by_quadprog <- function(
  x,
  y,
  w = rep(1, length(y)),
  ridge = 0,
  lasso = 0,
  lower = NULL,
  upper = NULL,
  ground = NULL,
  simplex = NULL
) {
  n <- nrow(x)
  d <- ncol(x)
  row <- function(places, entries, bound) {
    c(replace(numeric(n + n * d), places, entries), bound) / max(abs(entries), 1)
  }
  rows_of <- function(j) {
    slope <- n + (j - 1) * d + seq_len(d)
    pair <- function(i) row(c(j, i, slope), c(1, -1, x[i, ] - x[j, ]), 0)
    on_ground <- function(g) row(c(j, slope), g[d + 2] * c(1, g[1:d] - x[j, ]), g[d + 2] * g[d + 1])
    c(
      lapply(seq_len(n)[-j], pair),
      lapply(slope, row, 1, 0),
      if (!is.null(ground)) apply(ground, 1, on_ground, simplify = FALSE),
      if (!is.null(simplex)) list(row(slope, -simplex, -1)),
      if (isTRUE(lower[j] > -Inf)) list(row(j, 1, lower[j])),
      if (isTRUE(upper[j] < Inf)) list(row(j, -1, -upper[j]))
    )
  }
  rows <- do.call(cbind, unlist(lapply(seq_len(n), rows_of), recursive = FALSE))
  A <- rows[-nrow(rows), , drop = FALSE]
  b <- rows[nrow(rows), ]
  shares <- w / mean(w)
  pull <- c(shares * y, -lasso / 2 * rep(shares, each = d))
  # quadprog needs a strictly convex problem, and some room when constraints are degenerate.
  for (least in 10^(-9:-5)) {
    hessian <- diag(least + c(shares, ridge * rep(shares, each = d)), n + n * d)
    found <- try(quadprog::solve.QP(hessian, pull, A, b - least / 100)$solution, silent = TRUE)
    if (is.numeric(found) && min(crossprod(A, found) - b) > -1e-6) {
      slopes <- matrix(found[-seq_len(n)], n, byrow = TRUE)
      values <- found[seq_len(n)]
      return(list(values = values, objective = penalised_loss(y - values, slopes, w, ridge, lasso)))
    }
  }
  stop("quadprog found no rival")
}

penalised_loss <- function(residuals, slopes, w, ridge = 0, lasso = 0) {
  sum(w * (residuals^2 + ridge * rowSums(slopes^2) + lasso * rowSums(abs(slopes))))
}

# Directional distances as a regression of one output on what is left of the other columns once that
# output has been moved to 0. `netputs` are the inputs and the negated outputs; the last must move.
distances_by_quadprog <- function(netputs, direction, w = rep(1, nrow(netputs))) {
  last <- ncol(netputs)
  steps <- netputs[, last] / direction[last]
  rest <- (netputs - outer(steps, direction))[, -last, drop = FALSE]
  production_by_quadprog(rest, -steps, w, simplex = direction[-last])$values + steps
}

# Firms of unequal size behind a frontier with decreasing returns.
draw_firms <- function(n, inputs = 2, outputs = 2) {
  x <- rlnorm(n, sdlog = 0.7) * matrix(rlnorm(n * inputs, sdlog = 0.3), n)
  mix <- matrix(runif(n * outputs, 0.2, 1), n)
  list(x = x, y = mix / sqrt(rowSums(mix^2)) * exp(0.9 * rowMeans(log(x)) - abs(rnorm(n, 0, 0.3))))
}

# Whole numbers under `levels`, so that ties and zeros abound.
draw_tied_firms <- function(n, levels = 3) {
  side <- function() {
    amounts <- matrix(sample(levels, 2 * n, TRUE) - 1, n)
    amounts + cbind(rowSums(amounts) == 0, 0)
  }
  list(x = side(), y = side())
}

every_returns <- c("variable", "constant", "nonincreasing", "nondecreasing")

# A unit's radial score is a directional distance along its own inputs, or its own outputs.
score_by_distance <- function(x, y, unit, orientation, returns) {
  is_input <- orientation == "input"
  direction <- unname(c(x[unit, ] * is_input, y[unit, ] * !is_input))
  distance <- fitted(directional_distance(x, y, direction, returns = returns, lower = 0))[[unit]]
  if (is_input) 1 - distance else 1 + distance
}

# The peers' mixture is the target, which is the unit after its radial move and its slacks.
expect_mixtures <- function(fit, x, y) {
  weights <- matrix(0, nrow(x), nrow(x))
  weights[cbind(fit$peers$unit, fit$peers$peer)] <- fit$peers$weight
  targets <- cbind(fit$target_x, fit$target_y)
  is_input <- fit$orientation == "input"
  moved <- cbind(x * fitted(fit)^is_input - fit$slack_x, y * fitted(fit)^(!is_input) + fit$slack_y)
  means <- rep(pmax(colMeans(cbind(x, y)), 0.1), each = nrow(x))
  expect_near(weights %*% cbind(x, y) / means, targets / means, 1e-8)
  expect_near(moved / means, targets / means, 1e-7)
  expect_gte(min(weights, fit$slack_x, fit$slack_y), 0)
  if (fit$returns %in% c("variable", "nonincreasing")) {
    expect_lte(max(rowSums(weights)), 1 + 1e-8)
  }
  if (fit$returns %in% c("variable", "nondecreasing")) {
    expect_gte(min(rowSums(weights)), 1 - 1e-8)
  }
}
