# The fit behind an additive model's intervals, which has no constraints and less smoothing. It is
# stored as `rough`, and the core's `Undersmoothed` and `Variance` say what its fields are.

# A model of linear terms alone is its own undersmoothed fit, with the covariance that glm() gives
# it.
undersmoothed_fit <- function(fit) {
  if (!is.null(fit[["rough"]])) {
    return(fit$rough)
  }
  working <- working_values(fit)
  kept <- which(!is.na(fit$coefficients))
  root <- qr.R(qr(sqrt(working$weights) * fit$z[, kept, drop = FALSE], tol = 0))
  map <- matrix(0, ncol(fit$z), length(kept))
  if (length(kept)) {
    map[kept, ] <- backsolve(root, diag(length(kept)))
  }
  df <- if (has_known_scale(fit$family)) Inf else stats::df.residual(fit)
  squares <- sum((working$weights * working$residuals^2)[working$weights > 0])
  list(
    unit = 1,
    linear_map = map,
    coefficients = drop(root %*% fit$coefficients[kept]),
    covariance = diag(if (df == Inf) 1 else squares / df, length(kept)),
    df = if (df > 0) df else NA
  )
}

# Rows in the undersmoothed fit's columns: the `dense` ones, and the swept `level`, which is 0 for
# none. The terms numbered in `shapes` are added to the linear columns `z`. Beyond the data there is
# NA.
undersmoothed_rows <- function(fit, under, z, x = NULL, shapes = NULL) {
  size <- ncol(under$covariance)
  if (nrow(under$linear_map) > ncol(z)) {
    z <- cbind(z, rep(level_holder(fit$shapes) %in% shapes, nrow(z)))
  }
  rows <- list(dense = matrix(0, nrow(z), size), level = numeric(nrow(z)))
  rows$dense[, seq_len(ncol(under$linear_map))] <- z %*% under$linear_map
  for (piece in pieces_of(fit, shapes)) {
    own <- piece_rows(fit, piece, x)
    if (!isTRUE(piece_kind(fit, piece)$is_grouping)) {
      columns <- piece_columns(fit, piece, piece_predictors(fit, piece, x, own))
      rows$dense[own, piece$columns] <- piece_multiplier(fit, piece, x, own) * columns
      next
    }
    columns <- without_na(c(0, piece$columns)[x[, piece$shape] + 1])
    rows$level <- rows$level + pmax(columns - size, 0)
    rows$dense[cbind(own, columns)[columns > 0 & columns <= size, , drop = FALSE]] <- 1
  }
  rows
}

# A piece's columns. Beside a polygon they are those of its stand-in.
piece_columns <- function(fit, piece, predictors) {
  if (length(piece$columns) == 0) {
    return(0)
  }
  margins <- if (is.null(piece$spline)) {
    piece_kind(fit, piece)$margins(piece)
  } else {
    list(piece$spline)
  }
  bases <- Map(curve_basis, margins, predictors)
  basis <- bases[[1]]
  if (length(bases) == 2) {
    down <- rep(1:4, each = 4)
    across <- rep(1:4, 4)
    part <- function(k, name, columns) bases[[k]][[name]][, columns, drop = FALSE]
    width <- length(margins[[2]]$coefficients)
    basis <- list(
      index = (part(1, "index", down) - 1) * width + part(2, "index", across),
      value = part(1, "value", down) * part(2, "value", across)
    )
  }
  columns <- face_product(basis, piece$map)
  for (k in seq_along(margins)) {
    columns[which(distance_beyond(margins[[k]], predictors[[k]]) > 1e-9), ] <- NA
  }
  columns
}

# How far each `x` is from a curve's breaks, as a share of their range. A grid that is computed from
# the data's range may pass it by rounding.
distance_beyond <- function(curve, x) {
  x <- wrapped(curve, x)
  edges <- range(curve$breaks)
  pmax(edges[1] - x, x - edges[2], 0) / diff(edges)
}

# The parts of the variance of some `undersmoothed_rows()`: `dense` less each level's `shares`, what
# that is `paired` with, and the `own` variance of the level. `variance` may be another than the
# fit's.
variance_parts <- function(under, rows, variance = under) {
  swept <- which(rows$level > 0)
  levels <- rows$level[swept]
  dense <- rows$dense
  own <- numeric(nrow(dense))
  if (length(swept)) {
    dense[swept, ] <- dense[swept, , drop = FALSE] - t(under$shares[, levels, drop = FALSE])
    own[swept] <- variance$variances[levels]
  }
  paired <- dense %*% variance$covariance
  if (length(swept) && length(variance$links)) {
    paired[swept, ] <- paired[swept, , drop = FALSE] + 2 * t(variance$links[, levels, drop = FALSE])
  }
  list(dense = dense, paired = paired, own = own)
}

# In the undersmoothed fit's unit.
row_variances <- function(under, rows, variance = under) {
  parts <- variance_parts(under, rows, variance)
  pmax(rowSums(parts$dense * parts$paired) + parts$own, 0)
}

# The inverse of the penalised information, as a `variance`.
inverse_information <- function(under) {
  list(covariance = under$inverse, variances = 1 / under$pivots)
}

undersmoothed_covariance <- function(under, rows) {
  parts <- variance_parts(under, rows)
  half <- tcrossprod(parts$dense, parts$paired)
  under$unit^2 * ((half + t(half)) / 2 + outer(rows$level, rows$level, "==") * parts$own)
}

# The degrees of freedom of each row's variance, which may rest on those of random terms.
satterthwaite_df <- function(under, rows) {
  if (length(under[["components"]]) == 0) {
    return(rep(under$df, length(rows$level)))
  }
  whole <- under$scale * row_variances(under, rows, inverse_information(under))
  parts <- do.call(cbind, lapply(under$components, row_variances, under = under, rows = rows))
  parts <- cbind(parts, whole - rowSums(parts)) / whole
  df <- 2 / pmax(rowSums(parts %*% under$uncertainty * parts), 0)
  pmin(pmax(replace(df, is.na(df), under$df), 1), under$df)
}

undersmoothed_centres <- function(under, rows) {
  size <- ncol(rows$dense)
  levels <- c(0, under$coefficients[seq_along(under$coefficients) > size])[rows$level + 1]
  under$unit * drop(rows$dense %*% under$coefficients[seq_len(size)] + levels)
}

# Stacks what `find(rows, places)` gives for batches of the rows of `z` and `x`.
in_batches <- function(fit, under, z, x, shapes, find) {
  batch <- ceiling(1e6 / (ncol(under$covariance) + 1))
  one <- function(start) {
    own <- start + seq_len(min(batch, nrow(z) - start))
    find(
      undersmoothed_rows(fit, under, z[own, , drop = FALSE], x[own, , drop = FALSE], shapes),
      own
    )
  }
  do.call(rbind, lapply(seq(0, max(nrow(z) - 1, 0), by = batch), one))
}
