# Confidence intervals for an additive fit's mean and terms, from its undersmoothed fit.

# `se.fit`, `lwr` and `upr` of the columns `z` plus the terms numbered in `shapes`. The limits are
# stretched to hold the `estimate`.
link_limits <- function(fit, z, x, shapes, estimate, level) {
  under <- undersmoothed_fit(fit)
  curves <- monotone_pieces(fit, shapes)
  limits <- in_batches(fit, under, z, x, shapes, function(rows, places) {
    errors <- under$unit * sqrt(row_variances(under, rows))
    half <- errors * t_quantiles(level, satterthwaite_df(under, rows))
    limits <- undersmoothed_centres(under, rows) + cbind(-half, half)
    for (piece in curves) {
      own <- intersect(piece_rows(fit, piece, x[places, , drop = FALSE]), which(!is.na(half)))
      if (length(own)) {
        at <- x[places[own], piece$shape]
        limits[own, ] <- monotone_limits(fit, piece, lapply(rows, take_rows, own), at, level)
      }
    }
    cbind(errors, limits)
  })
  limits[is.na(estimate), ] <- NA
  cbind(se.fit = limits[, 1], lwr = pmin(limits[, 2], estimate), upr = pmax(limits[, 3], estimate))
}

t_quantiles <- function(level, df) {
  distinct <- unique(df)
  stats::qt((1 + level) / 2, distinct)[match(df, distinct)]
}

# The pieces of the only function among the `shapes`, if that is a monotone curve.
monotone_pieces <- function(fit, shapes) {
  k <- setdiff(shapes, which(is_grouping(fit$shapes)))
  if (length(k) == 1 && identical(fit$shapes$kind[k], "curve") && !is_scaled(fit$shapes)[k]) {
    if (term_spec(fit$shapes, k)$monotonicity != "none") pieces_of(fit, k)
  }
}

# The limits of some `rows`, made monotone along the curve `piece`, whose predictor they have `at`.
monotone_limits <- function(fit, piece, rows, at, level) {
  under <- fit$rough
  columns <- piece$columns
  breaks <- piece$curve$breaks
  steps <- (length(breaks) - 1) * ceiling(256 / length(breaks))
  grid <- stats::approx(breaks, n = steps + 1)$y
  basis <- piece_columns(fit, piece, list(grid))
  rows$dense[, columns] <- 0
  parts <- variance_parts(under, rows)
  covariances <- (parts$paired + parts$dense %*% under$covariance)[, columns, drop = FALSE] / 2
  middle <- rows
  middle$dense[, columns] <- rep(basis[ceiling(steps / 2), ], each = length(at))
  sign <- if (term_spec(fit$shapes, piece$shape)$monotonicity == "increasing") 1 else -1
  request <- list(
    centres = sign * drop(basis %*% under$coefficients[columns]),
    variances = rowSums(basis %*% under$covariance[columns, columns, drop = FALSE] * basis),
    basis = basis,
    others = rbind(
      rowSums(parts$dense * parts$paired) + parts$own,
      sign * t_quantiles(level, satterthwaite_df(under, middle)),
      t(covariances)
    ),
    places = stats::approx(grid, 0:steps, at, rule = 2, ties = "ordered")$y
  )
  limits <- call_core(rust_monotone_limits, request, "Finding limits")$limits
  undersmoothed_centres(under, rows) + sign * under$unit * matrix(limits, ncol = 2, byrow = TRUE)
}

# The limits of a curve on a grid, for its plot.
curve_limits <- function(fit, piece, grid, level) {
  x <- fit$x[rep(piece_rows(fit, piece, fit$x)[1], length(grid)), , drop = FALSE]
  x[, piece$shape] <- grid
  z <- matrix(0, nrow(x), ncol(fit$z))
  link_limits(fit, z, x, piece$shape, curve_values(piece, grid), level)[, -1, drop = FALSE]
}

refuse_intervals <- function(fit, what) {
  shapes <- fit$shapes[is_unpenalised(fit$shapes), ]
  abort_as(
    "unsupported",
    paste0(what, " not available with ", enumerate(code(shapes$label)), ": no valid one is known."),
    paste0(
      smooth_alternative(shapes),
      if (supports(fit, "prediction")) " `interval = \"prediction\"` works, for new responses."
    )
  )
}

smooth_alternative <- function(shapes) {
  words <- deparse1(shape_of(term_spec(shapes, 1)))
  paste0("The smooth term `s(", shapes$name[1], ", shape = ", words, ")` has them.")
}

# `se.fit`, `lwr` and `upr` at coded rows whose linear predictor is `eta`.
mean_limits <- function(fit, rows, eta, level, type) {
  offset <- rows$offset %||% 0
  limits <- link_limits(fit, rows$z, rows$x, seq_len(nrow(fit$shapes)), eta - offset, level)
  limits[, 2:3] <- c(pmin(limits[, 2] + offset, eta), pmax(limits[, 3] + offset, eta))
  if (type == "response" && length(eta)) {
    slope <- if (fit$family$link == "log") exp(eta) else fit$family$mu.eta(eta)
    limits[, 1] <- limits[, 1] * slope
    limits[, 2:3] <- inverse_link(fit$family, limits[, 2:3])
  }
  limits
}

# Likewise for one of the formula's terms, whose values are `effect`.
term_limits <- function(fit, rows, label, effect, level) {
  shapes <- which(fit$shapes$label == label)
  if (any(is_unpenalised(fit$shapes)[shapes])) {
    return(matrix(NA_real_, length(effect), 3))
  }
  own <- which(column_terms(fit) == label)
  z <- matrix(0, length(effect), ncol(fit$z))
  z[, own] <- rows$z[, own] - rep(column_centres(fit)[own], each = nrow(z))
  link_limits(fit, z, rows$x, shapes, effect, level)
}

# What `predict()` returns for standard errors or confidence intervals, as it does for lm().
with_confidence <- function(prediction, request, fit, newdata, type) {
  is_plain <- is_unpenalised(fit$shapes)
  if (any(is_plain) && (type != "terms" || all(is_plain))) {
    refuse_intervals(fit, "`interval = \"confidence\"` and `se.fit` are")
  }
  evaluate <- function(rows) {
    if (type != "terms") {
      eta <- if (is.null(newdata)) fit$linear.predictors else additive_link(fit, rows)
      return(mean_limits(fit, rows, unname(eta), request$level, type))
    }
    effects <- term_values(fit, rows)
    own <- function(label) term_limits(fit, rows, label, effects[, label], request$level)
    do.call(cbind, c(list(effects[, 0]), lapply(colnames(effects), own)))
  }
  # The prediction has already warned about the new data.
  limits <- suppressWarnings(predict_rows(fit, newdata, NULL, evaluate), "shapefit_warning_type")
  part <- function(k) {
    own <- limits[, seq_len(ncol(limits)) %% 3 == k %% 3]
    `attr<-`(replace(prediction, TRUE, own), "constant", NULL)
  }
  result <- list(fit = prediction, se.fit = part(1), lwr = part(2), upr = part(3))
  warn_of_missing_limits(fit, result, type)
  if (request$interval == "none") {
    return(result[1:2])
  }
  if (type == "terms") {
    return(result)
  }
  table <- do.call(cbind, result[-2])
  if (request$se.fit) list(fit = table, se.fit = result$se.fit) else table
}

warn_of_missing_limits <- function(fit, result, type) {
  is_missing <- as.matrix(is.na(result$se.fit) & !is.na(result$fit))
  plain <- fit$shapes$label[is_unpenalised(fit$shapes)]
  if (length(plain)) {
    message <- paste0("No valid interval is known for ", enumerate(code(plain)), ", which has NA.")
    warn_as("errors", message, "An `s()` term of the same shape has one.")
    is_missing <- is_missing[, !colnames(is_missing) %in% plain, drop = FALSE]
  }
  if (any(is_missing) && !is.null(fit[["rough"]])) {
    rows <- count_of(sum(rowSums(is_missing) > 0), "row")
    warn_as(
      "outside",
      paste0("There is no interval beyond a term's data, which leaves NA in ", rows, ".")
    )
  }
}
