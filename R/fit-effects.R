# Linear terms that share no row, as the levels of a panel's unit do. They are orthogonal as they
# stand, so they can be taken out of the other terms by means, with no factorisation.

# The `columns` of `z` that are such effects and their weighted `sizes`, and the `others`. For the
# `rows` that have one, its place `among` the effects and its weighted `value`. A few terms are
# quicker left as they are.
find_effects <- function(z, weights = 1) {
  owner <- integer(nrow(z))
  if (is_panel(z)) {
    owner <- z$column * (z$value != 0 & weights > 0)
  } else if (ncol(z) >= 50) {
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
  value <- if (is_panel(z)) z$value[rows] else z[cbind(rows, owner[rows])]
  value <- sqrt(rep_len(weights, nrow(z))[rows]) * value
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

# The names of some terms of `z` that the others nearly span, with a level and the columns `lines`.
# It is empty only if there are none, and NULL if `z` has no effects.
redundant_terms <- function(lines, z, has_level) {
  effects <- find_effects(z)
  if (length(effects$columns) == 0) {
    return(NULL)
  }
  is_empty <- column_squares(z) == 0
  if (any(is_empty)) {
    return(colnames(z)[is_empty])
  }
  shift <- function(columns) if (has_level) sweep(columns, 2, columns[1, ]) else columns
  given <- qr(cbind(matrix(1, nrow(z), has_level), shift(lines)), tol = 1e-9)
  others <- shift(in_full(z[, effects$others, drop = FALSE]))
  left <- absorb_effects(effects, cbind(qr.Q(given)[, seq_len(given$rank)], others), 1e-7)
  factors <- qr(left$within, tol = 1e-7)
  spanned <- factors$pivot[seq_along(factors$pivot) > factors$rank]
  if (all(spanned > given$rank)) {
    return(colnames(z)[effects$others[spanned - given$rank]])
  }
  # The effects make up a level or a line, so one that has a large part in it is too many.
  weights <- -qr.coef(factors, left$within[, min(spanned)])
  weights <- replace(replace(weights, is.na(weights), 0), min(spanned), 1)
  parts <- abs(left$shares %*% weights)
  colnames(z)[effects$columns[max(which(parts >= max(parts) / 2))]]
}
