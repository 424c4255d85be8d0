# Confidence intervals for an additive fit's mean and terms. They come from its `rough` fit, which
# has no constraints and less smoothing; the core's `Rough` says what its fields are.

# A model of linear terms alone is its own rough fit, with the covariance that glm() gives it.
rough_fit <- function(fit) {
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

# Rows in the rough fit's columns: the `dense` ones, and the swept `level`, which is 0 for none. The
# terms numbered in `shapes` are added to the linear columns `z`. Beyond the data there is NA.
rough_rows <- function(fit, rough, z, x = NULL, shapes = NULL) {
  size <- ncol(rough$covariance)
  if (nrow(rough$linear_map) > ncol(z)) {
    z <- cbind(z, rep(level_holder(fit$shapes) %in% shapes, nrow(z)))
  }
  rows <- list(dense = matrix(0, nrow(z), size), level = numeric(nrow(z)))
  rows$dense[, seq_len(ncol(rough$linear_map))] <- z %*% rough$linear_map
  for (piece in Filter(function(piece) piece$shape %in% shapes, fit[["pieces"]])) {
    own <- piece_rows(fit, piece, x)
    if (is.null(piece$effects)) {
      rows$dense[own, piece$columns] <- piece_columns(piece, piece_predictors(fit, piece, x, own))
      next
    }
    columns <- without_na(c(0, piece$columns)[x[, piece$shape] + 1])
    rows$level <- rows$level + pmax(columns - size, 0)
    rows$dense[cbind(own, columns)[columns > 0 & columns <= size, , drop = FALSE]] <- 1
  }
  rows
}

piece_columns <- function(piece, predictors) {
  margins <- piece$margins %||% list(piece$curve)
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
    # A grid that is computed from the data's range may pass it by rounding.
    edges <- range(margins[[k]]$breaks)
    edges <- edges + c(-1, 1) * 1e-9 * diff(edges)
    columns[which(predictors[[k]] < edges[1] | predictors[[k]] > edges[2]), ] <- NA
  }
  columns
}

# The parts of the variance of some `rough_rows()`: `dense` less each level's `shares`, what that is
# `paired` with, and the `own` variance of the level.
variance_parts <- function(rough, rows) {
  swept <- which(rows$level > 0)
  levels <- rows$level[swept]
  dense <- rows$dense
  own <- numeric(nrow(dense))
  if (length(swept)) {
    dense[swept, ] <- dense[swept, , drop = FALSE] - t(rough$shares[, levels, drop = FALSE])
    own[swept] <- rough$variances[levels]
  }
  paired <- dense %*% rough$covariance
  if (length(swept)) {
    paired[swept, ] <- paired[swept, , drop = FALSE] + 2 * t(rough$links[, levels, drop = FALSE])
  }
  list(dense = dense, paired = paired, own = own)
}

rough_errors <- function(rough, rows) {
  parts <- variance_parts(rough, rows)
  rough$unit * sqrt(pmax(rowSums(parts$dense * parts$paired) + parts$own, 0))
}

rough_covariance <- function(rough, rows) {
  parts <- variance_parts(rough, rows)
  half <- tcrossprod(parts$dense, parts$paired)
  rough$unit^2 * ((half + t(half)) / 2 + outer(rows$level, rows$level, "==") * parts$own)
}

# The `centre` and the standard `error` of the columns `z` plus the terms numbered in `shapes`.
rough_values <- function(fit, rough, z, x, shapes) {
  size <- ncol(rough$covariance)
  found <- list(centre = numeric(nrow(z)), error = numeric(nrow(z)))
  batch <- ceiling(1e6 / (size + 1))
  for (start in seq(1, by = batch, length.out = ceiling(nrow(z) / batch))) {
    own <- start:min(start + batch - 1, nrow(z))
    rows <- rough_rows(fit, rough, z[own, , drop = FALSE], x[own, , drop = FALSE], shapes)
    levels <- c(0, rough$coefficients[seq_along(rough$coefficients) > size])[rows$level + 1]
    found$centre[own] <- rough$unit * (rows$dense %*% rough$coefficients[seq_len(size)] + levels)
    found$error[own] <- rough_errors(rough, rows)
  }
  found
}

# The standard error and the limits, which are stretched to hold the `estimate`.
link_limits <- function(found, estimate, level, df) {
  half <- stats::qt((1 + level) / 2, df) * found$error
  limits <- cbind(
    lwr = pmin(found$centre - half, estimate),
    upr = pmax(found$centre + half, estimate)
  )
  cbind(se.fit = found$error, limits)
}

is_unpenalised <- function(shapes) shape_kinds(shapes) == "polygon"

refuse_intervals <- function(fit, what) {
  shapes <- fit$shapes[is_unpenalised(fit$shapes), ]
  words <- shape_of(shapes[1, ])
  abort_as(
    "unsupported",
    paste0(what, " not available with ", enumerate(code(shapes$label)), ": no valid one is known."),
    paste0(
      "The smooth term `s(",
      shapes$name[1],
      ", shape = ",
      deparse1(words),
      ")` has them.",
      if (supports(fit, "prediction")) " `interval = \"prediction\"` works, for new responses."
    )
  )
}

# `se.fit`, `lwr` and `upr` at coded rows whose linear predictor is `eta`.
mean_limits <- function(fit, rows, eta, level, type) {
  rough <- rough_fit(fit)
  found <- rough_values(fit, rough, rows$z, rows$x, seq_len(nrow(fit$shapes)))
  found$centre <- found$centre + (rows$offset %||% 0)
  limits <- link_limits(found, eta, level, rough$df)
  limits[is.na(eta), ] <- NA
  if (type == "response" && length(eta)) {
    slope <- if (fit$family$link == "log") exp(eta) else fit$family$mu.eta(eta)
    limits[, 1] <- limits[, 1] * slope
    limits[, 2:3] <- inverse_link(fit$family, limits[, 2:3])
  }
  limits
}

# Likewise for one of the formula's terms, whose values are `effect`.
term_limits <- function(fit, rough, rows, label, effect, level) {
  shapes <- which(fit$shapes$label == label)
  if (any(is_unpenalised(fit$shapes)[shapes])) {
    return(matrix(NA_real_, length(effect), 3))
  }
  own <- which(column_terms(fit) == label)
  z <- matrix(0, length(effect), ncol(fit$z))
  z[, own] <- rows$z[, own] - rep(column_centres(fit)[own], each = nrow(z))
  limits <- link_limits(rough_values(fit, rough, z, rows$x, shapes), effect, level, rough$df)
  limits[is.na(effect), ] <- NA
  limits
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
    rough <- rough_fit(fit)
    own <- function(label) term_limits(fit, rough, rows, label, effects[, label], request$level)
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
  if (any(is_missing) && has_pieces(fit$shapes)) {
    rows <- count_of(sum(rowSums(is_missing) > 0), "row")
    warn_as(
      "outside",
      paste0("There is no interval beyond a term's data, which leaves NA in ", rows, ".")
    )
  }
}
