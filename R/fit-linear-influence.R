# How the estimates of the linear terms move with each response, to first order.

# Columns `z` that span the terms and are orthonormal under the `weights`, and the matrix that turns
# their coefficients into the terms'. A year and its square are all but collinear before this.
# If `centre`, they need span the terms only up to a constant.
orthonormal_terms <- function(z, weights, centre = FALSE) {
  terms <- orthonormal_panel(z, weights, centre)
  z <- in_full(z)
  if (centre) {
    others <- terms$others
    z[, others] <- sweep(z[, others, drop = FALSE], 2, colMeans(z[, others, drop = FALSE]))
  }
  to_terms <- as.matrix(terms$to_terms)
  list(z = matrix_product(z, to_terms), to_terms = to_terms)
}

# The same as panel matrices, but with the rows of `weighted` multiplied by the weights' roots.
orthonormal_panel <- function(z, weights, centre = FALSE) {
  effects <- find_effects(z, weights)
  others <- in_full(z[, effects$others, drop = FALSE])
  if (centre) {
    others <- sweep(others, 2, colMeans(others))
  }
  left <- absorb_effects(effects, sqrt(weights) * others, 1e-13)
  factors <- qr(left$within, tol = 1e-13)
  kept <- factors$pivot[seq_len(factors$rank)]
  inverse <- diag(factors$rank)
  if (factors$rank > 0) {
    inverse <- backsolve(qr.R(factors), inverse, factors$rank)
  }
  turn <- matrix(0, ncol(z), factors$rank)
  turn[c(effects$others[kept], effects$columns), ] <-
    rbind(inverse, -left$shares[, kept, drop = FALSE] %*% inverse)
  count <- length(effects$columns)
  joined <- function(rows, column, value, rest) {
    last <- placing(count + seq_len(factors$rank), count + factors$rank)
    spread <- function(entries, empty) replace(rep(empty, nrow(rest)), rows, entries)
    panel_matrix(spread(column, 1L), spread(value, 0), rest, last)
  }
  within <- matrix_product(left$within[, kept, drop = FALSE], inverse)
  value <- effects$value / effects$sizes[effects$among]
  list(
    weighted = joined(effects$rows, effects$among, value, within),
    to_terms = joined(effects$columns, seq_len(count), 1 / effects$sizes, turn),
    effects = effects$columns,
    others = effects$others
  )
}

# `free` is what the shaped part leaves of the orthonormal `terms`, and a share of their squares
# under `precision` is rounding. With each row multiplied by the root of its weight, this returns
# the `influence` of each response on each estimate, and an orthonormal `span` of the directions in
# which only the linear terms move the fit. A coefficient `is_unfixed` if it has a part in another.
linear_influence <- function(terms, free, weights, precision) {
  parts <- split_information(terms, free, weights, precision)
  span <- matrix_product(sqrt(weights) * free, parts$roots)
  list(
    influence = matrix_product(span, t(matrix_product(terms$to_terms, parts$roots))),
    span = span,
    roots = sqrt(weights),
    is_unfixed = parts$is_unfixed
  )
}

# `roots` turn the information on the terms into an identity, in the directions that have any.
split_information <- function(terms, free, weights, precision) {
  information <- cross_product(weights * terms$z, free)
  count <- ncol(information)
  upper <- information
  if (count > 0) {
    # chol() warns of the low rank that it is asked to find.
    upper <- suppressWarnings(chol((upper + t(upper)) / 2, pivot = TRUE, tol = precision))
  }
  kept <- which(diag(upper)[seq_len(attr(upper, "rank") %||% 0)] >= sqrt(precision))
  lost <- setdiff(seq_len(count), kept)
  basis <- diag(count)
  if (length(kept)) {
    sides <- cbind(diag(length(kept)), -upper[kept, lost, drop = FALSE])
    basis[kept, ] <- backsolve(upper, sides, length(kept))
  }
  basis[attr(upper, "pivot"), ] <- basis
  list(
    roots = basis[, kept, drop = FALSE],
    is_unfixed = has_part_in(terms, qr.Q(qr(basis[, lost, drop = FALSE])))
  )
}

# Whether each coefficient moves along these orthonormal `directions` among the terms.
has_part_in <- function(terms, directions) {
  rowSums(matrix_product(terms$to_terms, directions)^2) >= 1e-6 * row_squares(terms$to_terms)
}

# As `linear_influence()` for an `orthonormal_panel()`, where the shaped part projects by
# `tcrossprod(basis)`. The information is then an identity but in a few directions, so nothing of
# its size is formed, and the results are panel matrices.
influence_beside <- function(terms, basis, weights, precision) {
  z <- terms$weighted
  to_terms <- terms$to_terms
  request <- list(x = core_panel(z), basis = basis, precision = precision)
  angles <- call_core(rust_panel_angles, request, "Finding the errors")
  directions <- angles$directions
  effect <- c(terms$effects, 1L)[z$column]
  list(
    influence = panel_matrix(
      effect,
      z$value * to_terms$value[effect],
      cbind(z$left, angles$to_influence),
      cbind(to_terms$left, matrix_product(to_terms, directions))
    ),
    span = panel_matrix(
      z$column,
      z$value,
      cbind(z$left, angles$to_span),
      cbind(z$right, directions)
    ),
    roots = sqrt(weights),
    is_unfixed = has_part_in(terms, directions[, angles$is_lost, drop = FALSE])
  )
}
