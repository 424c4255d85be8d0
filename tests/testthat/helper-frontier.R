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
