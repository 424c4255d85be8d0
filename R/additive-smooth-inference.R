# Standard errors, tests and summary tables for an additive fit that has `pieces`.

#' @export
linear_inference.shapegam <- function(fit, type = "HC1", cluster = NULL, ...) {
  if (is.null(fit[["rough"]])) {
    return(NextMethod())
  }
  warn_of_dots(...)
  require_support(fit, "errors", "vcov()")
  own_type <- if (has_known_scale(fit$family)) "const" else "HC3"
  is_given <- !missing(type) && length(type) == 1
  if (!is.null(cluster) || is_given && check_choice(type, "type", error_types) != own_type) {
    abort_as(
      "unsupported",
      paste0(
        "This fit's standard errors are of `type = ",
        quoted(own_type),
        "`, with no `cluster`."
      ),
      "A random intercept, `(1 | group)`, allows for clusters."
    )
  }
  rough <- fit$rough
  fixed <- fixed_effects(fit)
  estimates <- linear_estimates(fit)
  rows <- rough_rows(fit, rough, diag(1, length(estimates), ncol(fit$z)))
  rows$level[seq_along(estimates) > ncol(fit$z)] <- fixed$piece$columns[fixed$codes] -
    ncol(rows$dense)
  doubts <- list(separation_doubt(names(estimates)[is_infinite(fit)[seq_along(estimates)]]))
  unknown <- is.na(estimates) | names(estimates) %in% doubts[[1]]$terms
  require_room(list(estimates), 4 * length(estimates))
  covariance <- rough_covariance(rough, rows)
  map <- rough$linear_map[seq_len(ncol(fit$z)), , drop = FALSE]
  linear <- seq_len(ncol(map))
  list(
    estimates = estimates,
    errors = stats::setNames(replace(sqrt(diag(covariance)), unknown, NA), names(estimates)),
    covariance = covariance,
    scores = rough$unit *
      tcrossprod(symmetric_root(rough$covariance[linear, linear, drop = FALSE]), map),
    df = rough$df,
    doubts = without_nulls(doubts),
    # A Wald test takes the covariance as it stands.
    type = "const",
    label = if (own_type == "const") "the family's variance" else own_type
  )
}

symmetric_root <- function(covariance) {
  if (length(covariance) == 0) {
    return(covariance)
  }
  spectrum <- eigen(covariance, symmetric = TRUE)
  sqrt(pmax(spectrum$values, 0)) * t(spectrum$vectors)
}

# Whether only separated rows inform each linear coefficient.
is_infinite <- function(fit) {
  fit$hides_levels <- NULL
  fixed <- fixed_effects(fit)
  found <- logical(ncol(fit$z) + length(fixed$codes))
  if (length(fit$separated) == 0) {
    return(found)
  }
  kept <- setdiff(which(model_weights(fit) > 0), fit$separated)
  codes <- if (is.null(fixed)) 0 * kept else match(fit$x[kept, fixed$shape], fixed$codes, 0)
  map <- fit$rough$linear_map[seq_len(ncol(fit$z)), , drop = FALSE]
  z <- fit$z %*% map
  sizes <- pmax(sqrt(colSums(z^2)), 1e-300)
  z <- z[kept, , drop = FALSE] / rep(sizes, each = length(kept))
  # Each level's intercept follows the columns' means in it, and 0 stands for no level.
  counts <- tabulate(codes + 1, length(fixed$codes) + 1)
  means <- add_by_row(matrix(0, length(counts), ncol(z)), codes + 1, z) / pmax(counts, 1)
  means[1, ] <- 0
  free <- matrix(0, ncol(z), 0)
  if (ncol(z) > 0) {
    spectrum <- eigen(crossprod(z - means[codes + 1, , drop = FALSE]), symmetric = TRUE)
    free <- spectrum$vectors[, spectrum$values < 1e-12, drop = FALSE]
  }
  moves <- rbind(map / rep(sizes, each = nrow(map)), means[-1, , drop = FALSE])
  rowSums((moves %*% free)^2) > 1e-12 * rowSums(moves^2) | c(logical(ncol(fit$z)), counts[-1] == 0)
}

# The test that a curve is zero. Its null distribution comes from the same 999 draws every time, and
# the noise in an estimated dispersion is integrated out.
curve_test <- function(piece, df) {
  request <- c(piece$test, draws = 999)
  statistics <- call_core(rust_smooth_test, request, "Testing")$statistics
  observed <- statistics[1]
  drawn <- statistics[-1]
  as_large <- if (df == Inf || observed == 0) {
    drawn >= observed
  } else {
    stats::pchisq(df * drawn / observed, df)
  }
  c(statistic = observed, p.value = (1 + sum(as_large)) / length(statistics))
}

# Linear terms and polygons have the tests that they have in any fit.
#' @export
test_terms.shapegam <- function(fit, terms, options, reduced = NULL) {
  is_penalised <- function(term) isFALSE(is_unpenalised(fit$shapes)[term$x[1]])
  own <- Filter(is_penalised, terms)
  if (length(own) && !is.null(options$cluster)) {
    require_resampling(fit, options)
  }
  others <- test_terms.default(
    without_levels(fit),
    Filter(Negate(is_penalised), terms),
    options,
    reduced
  )
  c(others, lapply(own, function(term) penalised_test(fit, term$x[1])))[names(terms)]
}

#' @export
compare_fits.shapegam <- function(first, second, options) {
  compare_fits.default(without_levels(first), without_levels(second), options)
}

penalised_test <- function(fit, k) {
  pieces <- pieces_of(fit, k)
  df <- sum(vapply(pieces, `[[`, 0, "edf"))
  if (fit$shapes$kind[k] != "curve") {
    return(list(df = df, statistic = NA, p.value = NA, method = "No test is known"))
  }
  tests <- vapply(pieces, curve_test, c(statistic = 0, p.value = 0), fit$rough$df)
  list(
    df = df,
    statistic = max(tests["statistic", ]),
    p.value = min(length(pieces) * tests["p.value", ], 1),
    method = paste0("Test against the shape", if (length(pieces) > 1) " (Bonferroni over `by`)")
  )
}

# The terms' labels, without the options of an `s()`.
short_labels <- function(fit) {
  is_spline <- fit$shapes$kind %in% c("curve", "surface")
  ifelse(is_spline, sprintf("s(%s)", describe_variables(fit, FALSE)), fit$shapes$label)
}

piece_tables <- function(fit) {
  shapes <- fit$shapes
  k <- vapply(fit$pieces, `[[`, 0, "shape")
  kind <- shapes$kind[k]
  edf <- vapply(fit$pieces, `[[`, 0, "edf")
  labels <- make.unique(unlist(Map(piece_label, fit$pieces, list(fit), short_labels(fit)[k])))
  p_value <- function(j) {
    if (kind[j] == "curve") curve_test(fit$pieces[[j]], fit$rough$df)[[2]] else NA
  }
  shaped <- which(!kind %in% c("random", "fixed"))
  random <- which(kind == "random")
  list(
    `Shaped terms` = data.frame(
      shape = describe_shapes(shapes)[k[shaped]],
      df = round(edf[shaped], 8),
      p.value = vapply(shaped, p_value, 0),
      row.names = labels[shaped]
    ),
    `Random intercepts` = data.frame(
      levels = lengths(fit$blueprint$levels[k[random]], use.names = FALSE),
      df = edf[random],
      `Std. Dev.` = fit$rough$spread / sqrt(vapply(fit$pieces[random], `[[`, 0, "lambda")),
      row.names = make.unique(shapes$name[k[random]]),
      check.names = FALSE
    )
  )
}
