# A penalised spline in one predictor.

curve_kind <- list(
  is_penalised = TRUE,
  describe = function(spec) toString(c("penalised", shape_of(spec))),
  request = function(spec, model, x) function_request(spec, model, x),
  values = function(piece, predictors) curve_values(piece, predictors[[1]]),
  raised = function(piece, level) raised_curve(piece, level),
  margins = function(piece) list(piece$curve),
  panel = function(fit, piece, label) {
    limits <- function(grid, level) curve_limits(fit, piece, grid, level)
    if (is_scaled(fit$shapes)[piece$shape]) {
      coefficient_panel(fit, piece)
    } else {
      c(curve_panel(fit, piece), limits = limits)
    }
  },
  test = function(fit, pieces) {
    tests <- vapply(pieces, curve_test, c(statistic = 0, p.value = 0), fit)
    list(
      statistic = max(tests["statistic", ]),
      p.value = min(length(pieces) * tests["p.value", ], 1),
      method = paste0("Test against the shape", if (length(pieces) > 1) " (Bonferroni over `by`)")
    )
  }
)

# Beyond its breaks, a curve has the slopes `ends` added to it.
curve_values <- function(piece, x) {
  request <- c(piece$curve, list(x = wrapped(piece$curve, x)))
  values <- call_core(rust_additive_values, request, "Predicting", copies = 6)$values
  if (any(piece$ends != 0)) {
    edges <- range(piece$curve$breaks)
    values <- values + piece$ends[1] * pmin(x - edges[1], 0) + piece$ends[2] * pmax(x - edges[2], 0)
  }
  if (anyNA(x)) replace(values, is.na(x), NA) else values
}

raised_curve <- function(piece, level) {
  piece$curve$coefficients <- piece$curve$coefficients + level
  piece
}

curve_panel <- function(fit, piece) {
  k <- piece$shape
  list(
    column = fit$model[[fit$shapes$variable[k]]],
    name = fit$shapes$name[k],
    levels = fit$blueprint$levels[[k]],
    x = fit$x[, k],
    of = function(x) curve_values(piece, x)
  )
}

# A curve with a numeric `by` is drawn as the whole coefficient of that variable, which is its
# effect over its size. Partial residuals do not share that scale.
coefficient_panel <- function(fit, piece) {
  column <- shape_columns(fit$shapes, piece$shape)$multiplier
  unit <- piece$multiplier_unit
  is_own <- colSums(fit$z != fit$x[, column]) == 0
  mean <- sum(without_na(column_coefficients(fit))[is_own])
  of <- function(x) mean + curve_values(piece, x) / unit
  limits <- function(grid, level) {
    x <- fit$x[rep(1, length(grid)), , drop = FALSE]
    x[, c(piece$shape, column)] <- cbind(grid, unit)
    z <- outer(rep(unit, length(grid)), is_own)
    link_limits(fit, z, x, piece$shape, unit * of(grid), level)[, -1, drop = FALSE] / unit
  }
  own <- list(label = paste("Coefficient of", colnames(fit$x)[column]), of = of, limits = limits)
  c(own, curve_panel(fit, piece)[1:4], has_residuals = FALSE)
}

# The test that a curve is zero. Its null distribution comes from the same 999 draws every time, and
# the noise in the estimated variances is integrated out.
curve_test <- function(piece, fit) {
  request <- c(piece$test, draws = 999)
  statistics <- call_core(rust_smooth_test, request, "Testing")$statistics
  observed <- statistics[1]
  drawn <- statistics[-1]
  # The curve's smoothest part is its first column.
  straight <- list(dense = t(placing(piece$columns[1], ncol(fit$rough$covariance))), level = 0)
  df <- satterthwaite_df(fit$rough, straight)
  as_large <- if (df == Inf || observed == 0) {
    drawn >= observed
  } else {
    stats::pchisq(df * drawn / observed, df)
  }
  c(statistic = observed, p.value = (1 + sum(as_large)) / length(statistics))
}
