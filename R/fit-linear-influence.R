# How the estimates of the linear terms move with each response, to first order.

# Columns `z` that span the terms and are orthonormal under the `weights`, and the matrix that turns
# their coefficients into the terms'. A year and its square are all but collinear before this.
# If `centre`, they need span the terms only up to a constant.
orthonormal_terms <- function(z, weights, centre = FALSE) {
  effects <- find_effects(z, weights)
  others <- effects$others
  if (centre) {
    z[, others] <- sweep(z[, others, drop = FALSE], 2, colMeans(z[, others, drop = FALSE]))
  }
  left <- absorb_effects(effects, sqrt(weights) * z[, others, drop = FALSE], 1e-13)
  factors <- qr(left$within, tol = 1e-13)
  count <- length(effects$columns)
  to_terms <- matrix(0, ncol(z), count + factors$rank)
  to_terms[cbind(effects$columns, seq_len(count))] <- 1 / effects$sizes
  if (factors$rank > 0) {
    kept <- factors$pivot[seq_len(factors$rank)]
    inverse <- backsolve(qr.R(factors), diag(factors$rank), factors$rank)
    to_terms[c(others[kept], effects$columns), count + seq_len(factors$rank)] <-
      rbind(inverse, -left$shares[, kept, drop = FALSE] %*% inverse)
  }
  list(z = matrix_product(z, to_terms), to_terms = to_terms)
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
  information <- matrix_product(t(weights * terms$z), free)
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
  rowSums((terms$to_terms %*% directions)^2) >= 1e-6 * rowSums(terms$to_terms^2)
}

# As `linear_influence()`, where the shaped part projects by `tcrossprod(basis)`.
# The information is then an identity but in a few directions, so nothing of its size is factored.
influence_beside <- function(terms, basis, weights, precision) {
  angles <- principal_angles(terms, basis, weights, precision)
  z <- sqrt(weights) * terms$z
  along <- matrix_product(z, angles$u)
  free <- along - basis %*% t(angles$d * t(angles$v))
  # What turns `z` along those directions into `free` over this power of its sine.
  change <- function(power) t(ifelse(angles$is_lost, 0, angles$sines^-power) * t(free)) - along
  list(
    influence = matrix_product(z, t(terms$to_terms)) +
      matrix_product(change(2), t(matrix_product(terms$to_terms, angles$u))),
    span = z + matrix_product(change(1), t(angles$u)),
    roots = sqrt(weights),
    is_unfixed = angles$is_unfixed
  )
}

# The `svd()` whose values are the cosines of the angles between the terms and the basis.
principal_angles <- function(terms, basis, weights, precision) {
  angles <- svd(t(matrix_product(t(sqrt(weights) * basis), terms$z)))
  angles$sines <- sqrt(pmax(1 - angles$d^2, 0))
  angles$is_lost <- angles$sines^2 < precision
  c(angles, list(is_unfixed = has_part_in(terms, angles$u[, angles$is_lost, drop = FALSE])))
}

# `left %*% right`. The core gains by the zeros of `left`, and is far quicker than R's own BLAS.
matrix_product <- function(left, right) {
  if (as.numeric(length(left)) * ncol(right) < 1e7) {
    return(left %*% right)
  }
  sums <- call_core(rust_product, list(left = left, right = right), "Multiplying", copies = 1)
  `dim<-`(sums$entries, c(nrow(left), ncol(right)))
}
