# Linear terms that share no row, as the levels of a panel's unit do. They are orthogonal as they
# stand, so they can be taken out of the other terms by means, with no factorisation.

# The `columns` of `z` that are such effects and their weighted `sizes`, and the `others`. For the
# `rows` that have one, its place `among` the effects and its weighted `value`. A few terms are
# quicker left as they are.
find_effects <- function(z, weights = 1) {
  owner <- integer(nrow(z))
  if (ncol(z) >= 50) {
    supports <- lapply(seq_len(ncol(z)), function(k) which(z[, k] != 0 & weights > 0))
    for (k in order(lengths(supports))) {
      if (2 * length(supports[[k]]) < nrow(z) && all(owner[supports[[k]]] == 0)) {
        owner[supports[[k]]] <- k
      }
    }
  }
  rows <- which(owner > 0)
  columns <- sort(unique(owner[rows]))
  among <- match(owner[rows], columns)
  value <- sqrt(rep_len(weights, nrow(z))[rows]) * z[cbind(rows, owner[rows])]
  list(
    columns = columns,
    sizes = sqrt(c(rowsum(value^2, among))),
    others = setdiff(seq_len(ncol(z)), columns),
    rows = rows,
    among = among,
    value = value
  )
}

# Regresses weighted `columns` on the effects, for the `shares` of each and what is left `within`.
# A column that keeps less than `tolerance` of its size keeps nothing.
absorb_effects <- function(effects, columns, tolerance) {
  own <- columns[effects$rows, , drop = FALSE]
  shares <- rowsum(effects$value * own, effects$among) / effects$sizes^2
  within <- columns
  within[effects$rows, ] <- own - effects$value * shares[effects$among, , drop = FALSE]
  within[, colSums(within^2) < tolerance^2 * colSums(columns^2)] <- 0
  list(shares = shares, within = within)
}

# Whether `z` has effects, and is surely of full rank beside the columns `before` it.
is_independent_panel <- function(before, z) {
  effects <- find_effects(z)
  if (length(effects$columns) == 0) {
    return(FALSE)
  }
  others <- cbind(before, z[, effects$others, drop = FALSE])
  qr(absorb_effects(effects, others, 1e-7)$within, tol = 1e-7)$rank == ncol(others)
}
