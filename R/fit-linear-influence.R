# How the estimates of the linear terms move with each response, to first order.

# Columns `z` that span the terms and are orthonormal under the `weights`, and the matrix that turns
# their coefficients into the terms'. A year and its square are all but collinear until this is done.
orthonormal_terms <- function(z, weights) {
  factors <- qr(sqrt(weights) * z, tol = 1e-13)
  to_terms <- matrix(0, ncol(z), factors$rank)
  if (factors$rank > 0) {
    kept <- factors$pivot[seq_len(factors$rank)]
    to_terms[kept, ] <- backsolve(qr.R(factors), diag(factors$rank), factors$rank)
  }
  list(z = z %*% to_terms, to_terms = to_terms)
}

# `free` is what the shaped part leaves of the orthonormal `terms`, and a share of their squares
# under `precision` is rounding. With each row multiplied by the root of its weight, this returns
# the `influence` of each response on each estimate, and an orthonormal `span` of the directions in
# which only the linear terms move the fit. A coefficient `is_unfixed` if it has a part in any other.
linear_influence <- function(terms, free, weights, precision) {
  information <- crossprod(free, weights * terms$z)
  parts <- if (length(information)) {
    eigen((information + t(information)) / 2, symmetric = TRUE)
  } else {
    list(values = numeric(), vectors = information)
  }
  is_null <- parts$values < precision
  roots <- t(t(parts$vectors[, !is_null, drop = FALSE]) / sqrt(parts$values[!is_null]))
  span <- (sqrt(weights) * free) %*% roots
  loose <- terms$to_terms %*% parts$vectors[, is_null, drop = FALSE]
  list(
    influence = tcrossprod(span, terms$to_terms %*% roots),
    span = span,
    roots = sqrt(weights),
    is_unfixed = rowSums(loose^2) >= 1e-6 * rowSums(terms$to_terms^2)
  )
}
