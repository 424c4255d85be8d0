# An intercept for each level of a factor: random ones, or the fixed ones of very many levels.

intercepts_kind <- list(
  is_grouping = TRUE,
  describe = function(spec) paste(spec$kind, "intercepts"),
  # A new level has the code 0.
  values = function(piece, predictors) c(0, without_na(piece$effects))[predictors[[1]] + 1],
  panel = function(fit, piece, label) {
    list(draw = function(rows, ...) draw_intercepts(piece$effects, label, ...))
  }
)

random_kind <- c(
  intercepts_kind,
  is_penalised = TRUE,
  request = function(spec, model, x) intercepts_request(spec, model, x, FALSE),
  redraw = function(fit, piece, normals) {
    replace(piece, "effects", list(intercepts_deviation(piece, fit) * normals))
  }
)

# Beside an intercept, the first level has no column.
fixed_kind <- c(
  intercepts_kind,
  request = function(spec, model, x) intercepts_request(spec, model, x, has_intercept(model)),
  piece = function(piece, request) {
    piece$effects[tabulate(request$codes, request$count) == 0] <- NA
    piece$effects <- c(if (request$has_baseline) 0, piece$effects)
    piece$columns <- c(if (request$has_baseline) NA, piece$columns)
    piece
  },
  test = function(fit, pieces) levels_test(fit$rough, pieces[[1]])
)

intercepts_request <- function(spec, model, x, has_baseline) {
  list(
    kind = spec$kind,
    codes = as.integer(x[, spec$predictors]) - has_baseline,
    count = length(model$blueprint$levels[[spec$predictors]]) - has_baseline,
    has_baseline = has_baseline
  )
}

# The standard deviation of a random term.
intercepts_deviation <- function(piece, fit) fit$rough$spread / sqrt(piece$lambda)

draw_intercepts <- function(effects, label, ...) {
  effects <- sort(effects)
  quantiles <- stats::qnorm(stats::ppoints(length(effects)))
  draw_points(quantiles, effects, list(xlab = "Normal quantile", ylab = label), ...)
  graphics::abline(mean(effects), without_na(stats::sd(effects)), col = plot_colours[["fit"]])
}

# The F test of a fixed factor. Woodbury's identity inverts the covariance of its levels.
levels_test <- function(under, piece) {
  if (is.null(under[["pivots"]])) {
    return(NULL)
  }
  effects <- without_na(piece$effects[!is.na(piece$columns)]) / under$unit
  squares <- sum(under$pivots * effects^2)
  if (length(under$inverse)) {
    weighted <- t(under$shares) * under$pivots
    sums <- crossprod(weighted, effects)
    system <- diag(length(sums)) + under$inverse %*% under$shares %*% weighted
    squares <- squares - sum(sums * solve(system, under$inverse %*% sums, tol = 0))
  }
  statistic <- max(squares, 0) / under$scale / piece$edf
  list(
    statistic = statistic,
    p.value = stats::pf(statistic, piece$edf, under$df, lower.tail = FALSE),
    method = "Wald test (equal variances)"
  )
}
