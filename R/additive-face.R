# The face of an additive fit: the linear model that it is, once its knots are known.

# The shaped terms' local basis at the data, as a sparse matrix: row `i` has `value[i, j]` in column
# `index[i, j]`. `term` gives each column's term. Every term's columns sum to 1, so each term after
# the first repeats the constant, as does an intercept in `z`.
additive_face <- function(fit) {
  curves <- lapply(fit_pieces(fit), `[[`, "curve")
  bases <- Map(function(curve, k) curve_basis(curve, fit$x[, k]), curves, seq_along(curves))
  sizes <- vapply(curves, curve_dimension, 0L)
  starts <- cumsum(sizes) - sizes
  join <- function(parts) do.call(cbind, c(list(matrix(0L, length(fit$y), 0)), unname(parts)))
  c(
    list(
      index = join(Map(function(basis, start) basis$index + start, bases, starts)),
      value = join(lapply(bases, `[[`, "value")),
      term = rep(seq_along(sizes), sizes),
      z = fit$z[, !is.na(fit$coefficients), drop = FALSE]
    ),
    working_values(fit)
  )
}

# The number of free heights of a term, with its level.
curve_dimension <- function(curve) ncol(curve$face) %||% length(curve$coefficients)

curve_basis <- function(curve, x) {
  local <- call_core(
    rust_additive_basis,
    c(curve, list(x = wrapped(curve, x))),
    "Finding the basis"
  )
  basis <- list(index = local$first + col(local$values) - 1L, value = local$values)
  if (is.null(curve$face)) {
    return(basis)
  }
  # A smooth term has few columns, and they are not local.
  value <- face_product(basis, curve$face)
  list(index = col(value), value = value)
}

# The basis times `coefficients`, which have a row for each of its columns.
face_product <- function(face, coefficients) {
  coefficients <- as.matrix(coefficients)
  product <- matrix(0, nrow(face$index), ncol(coefficients))
  for (j in seq_len(ncol(face$index))) {
    product <- product + face$value[, j] * coefficients[face$index[, j], , drop = FALSE]
  }
  product
}

# The transposed basis times `values`, which have a row for each observation.
face_crossprod <- function(face, values) {
  values <- as.matrix(values)
  product <- matrix(0, length(face$term), ncol(values))
  for (j in seq_len(ncol(face$index))) {
    product <- add_by_row(product, face$index[, j], face$value[, j] * values)
  }
  product
}

# The basis's cross-products under `weights`, as a dense matrix.
face_gram <- function(face, weights = face$weights) {
  size <- length(face$term)
  require_memory(24 * size^2)
  half <- matrix(0, size^2, 1)
  for (j in seq_len(ncol(face$index))) {
    for (i in seq_len(j)) {
      products <- weights * face$value[, i] * face$value[, j] / (1 + (i == j))
      half <- add_by_row(half, face$index[, i] + size * (face$index[, j] - 1), products)
    }
  }
  dim(half) <- c(size, size)
  half + t(half)
}

add_by_row <- function(totals, rows, values) {
  present <- unique(rows)
  totals[present, ] <- totals[present, ] + rowsum(values, rows, reorder = FALSE)
  totals
}
