#' Plot the terms of an additive fit
#'
#' This draws a panel for each term, on the scale of the link. The points are partial residuals: the
#' term plus the working residuals. The rug marks the observed values. A linear term that has no
#' single variable, such as an interaction, is drawn against its own value. A term with `by` has a
#' panel for each level. A surface is drawn as contours, and the intercepts of a random term, or of
#' a factor with very many levels, against the quantiles of a normal distribution.
#'
#' A curve with a numeric `by` is drawn as the whole coefficient of that variable.
#'
#' Outside the Gaussian family a few working residuals are huge, and separated rows are far away.
#' The vertical axis leaves both out, unless `ylim` is given. The residual of one yes-or-no outcome
#' says little, so those points are means over neighbouring rows, and do not set the axis.
#' [plot_residuals()] has more checks.
#'
#' @param x A fit from [shapegam()].
#' @param ... Graphical parameters for [plot.default()], such as `ylim`, or `log = "x"`.
#' @param interval,level Whether to draw the `"confidence"` interval of each `s()` curve and linear
#'   term, or `"none"`, and its level. The levels of a factor get bars.
#' @param residuals Whether to draw the partial residuals.
#' @param which The terms to draw, by position or by label. The default is all.
#' @returns `x`, invisibly.
#' @examples
#' fit <- shapegam(mpg ~ s(wt, shape = "decreasing") + decreasing(hp) + factor(am), data = mtcars)
#' plot(fit)
#' plot(fit, which = 2, log = "x")
#' @export
plot.shapegam <- function(
  x,
  ...,
  which = NULL,
  interval = "confidence",
  level = 0.95,
  residuals = TRUE
) {
  check_format(x)
  check_flag(residuals, "residuals")
  level <- shaded_level(x, interval, level, !missing(interval))
  effects <- term_values(x, x)
  labels <- colnames(effects)
  if (length(labels) == 0) {
    abort_as("size", "The model has no terms to plot.")
  }
  chosen <- match(which %||% labels, if (is.numeric(which)) seq_along(labels) else labels)
  if (anyNA(chosen)) {
    abort_must("argument", "which", paste("among the terms", enumerate(code(labels))), which)
  }
  panels <- unlist(lapply(chosen, term_panels, fit = x, effects = effects), recursive = FALSE)
  before <- arrange_panels(length(panels))
  on.exit(graphics::par(before))
  used <- which(model_weights(x) > 0)
  points <- c(partial_residuals(x, used), is_drawn = residuals)
  for (panel in panels) {
    rows <- intersect(panel$rows, used)
    if (is.null(panel$draw)) {
      draw_curve_panel(panel, rows, effects[, panel$term], points, level, ...)
    } else {
      panel$draw(rows, ...)
    }
  }
  invisible(x)
}

# The level of the shading, or NULL for none.
shaded_level <- function(fit, interval, level, is_asked) {
  if (check_choice(interval, "interval", c("confidence", "none")) == "none") {
    return(NULL)
  }
  if (is_asked && nrow(fit$shapes) && all(is_unpenalised(fit$shapes))) {
    refuse_intervals(fit, "Confidence intervals are")
  }
  check_level(level)
}

# The working `residuals` and `weights`, and the `trimmed` residuals of those that set the axis.
partial_residuals <- function(fit, used) {
  points <- working_values(fit)
  shown <- if (length(fit$separated) < length(used)) setdiff(used, fit$separated) else used
  tail <- if (fit$family$link == "identity") 0 else 0.025
  reach <- stats::quantile(points$residuals[shown], c(tail, 1 - tail))
  points$trimmed <- replace(pmin(pmax(points$residuals, reach[1]), reach[2]), -shown, NA)
  c(points, is_binary = takes_outcomes(fit$family) && all(fit$y %in% 0:1))
}

draw_curve_panel <- function(panel, rows, effect, points, level, ...) {
  if (isFALSE(panel$has_residuals)) {
    points$is_drawn <- FALSE
    effect <- panel$of(panel$x)
  }
  x <- panel$x[rows]
  # All the rows set the axis, so the levels of a `by` share it.
  heights <- c(
    effect[!is.na(points$trimmed)],
    if (points$is_drawn && !points$is_binary) effect + points$trimmed
  )
  effect <- effect[rows]
  ticks <- axis_ticks(x, panel$levels, prototype_of(panel$column))
  has_levels <- length(panel$levels) > 0
  grid <- if (has_levels) ticks$at else grid_over(x, 500, is_logarithmic("x", ...))
  limits <- if (!is.null(level) && !is.null(panel$limits)) panel$limits(grid, level)
  defaults <- list(
    xlab = panel$name,
    ylab = panel$label,
    xlim = if (has_levels) range(grid) + c(-0.5, 0.5) else range(grid),
    ylim = range(
      heights,
      shown_limits(limits, has_levels),
      finite = TRUE
    ),
    panel.first = if (length(limits) && !has_levels) {
      as.call(list(function() shade_between(grid, limits)))
    }
  )
  drawn <- partial_points(x, effect, points, rows, has_levels)
  draw_points(drawn$x, drawn$y, defaults, ..., ticks = list(x = ticks))
  if (has_levels) {
    draw_levels(grid, panel$of(grid), limits)
  } else {
    # rug() would warn of the values that the user's own limits cut off.
    suppressWarnings(graphics::rug(x[evenly(length(x), 2000)], col = plot_colours[["data"]]))
    graphics::lines(grid, panel$of(grid), col = plot_colours[["fit"]], lwd = 2)
  }
}

# The limits that set the axis. Those that flare at the ends would flatten the curve.
shown_limits <- function(limits, has_levels) {
  if (has_levels || !any(is.finite(limits))) {
    return(limits)
  }
  inner <- range(limits[ceiling(nrow(limits) * 1:9 / 10), ], 0, finite = TRUE)
  pmin(pmax(limits, inner[1] - diff(inner) / 2), inner[2] + diff(inner) / 2)
}

partial_points <- function(x, effect, points, rows, has_levels) {
  if (!points$is_drawn) {
    return(list(x = x[1], y = NA_real_))
  }
  y <- effect + points$residuals[rows]
  if (points$is_binary) {
    count <- min(max(length(x) %/% 20, 2), 30)
    bins <- if (has_levels) x else ceiling(rank(x, ties.method = "min") * count / length(x))
    sums <- rowsum(points$weights[rows] * cbind(x, y, 1), bins)
    return(list(x = sums[, 1] / sums[, 3], y = sums[, 2] / sums[, 3]))
  }
  # The golden ratio spreads tied points evenly, and needs no random numbers.
  list(x = x + has_levels * 0.5 * ((seq_along(x) * 0.618034) %% 1 - 0.5), y = y)
}

draw_levels <- function(at, heights, limits) {
  bar <- function(...) graphics::segments(..., col = plot_colours[["fit"]], lwd = 2)
  bar(at - 0.3, heights, at + 0.3, heights)
  if (length(limits)) {
    bar(at, limits[, 1], at, limits[, 2])
    bar(at - 0.06, c(limits), at + 0.06, c(limits))
  }
}

# A term's panels, each with its `label` and its `rows`. One that is no curve can `draw` itself.
term_panels <- function(term, fit, effects) {
  k <- match(term, fit$shapes$term)
  common <- list(term = term, label = colnames(effects)[term], rows = seq_len(nrow(effects)))
  if (is.na(k)) {
    common$label <- paste("Effect of", common$label)
    return(list(c(common, linear_panel(fit, term, effects[, term]))))
  }
  lapply(pieces_of(fit, k), function(piece) {
    label <- piece_label(piece, fit, short_labels(fit)[k])
    panel <- list(term = term, label = label, rows = piece_rows(fit, piece, fit$x))
    c(piece_kind(fit, piece)$panel(fit, piece, label), panel)
  })
}

# What a term is drawn against: the `x` of each row, the axis's `name`, the `column` that it came
# from and its `levels`, and the term as a function `of` x.
linear_panel <- function(fit, term, effect) {
  variables <- which(term_uses(stats::terms(fit))[, term])
  panel <- list(column = fit$model[[variables[1]]], name = names(fit$model)[variables[1]])
  if (length(variables) > 1 || NCOL(panel$column) > 1) {
    return(list(name = "The term's value", x = effect, of = identity))
  }
  panel$levels <- fit$blueprint$linear$levels[[panel$name]]
  x <- as.vector(encode_column(panel$column, panel$name, panel$levels))
  known <- if (is.null(panel$levels)) c(which.min(x), which.max(x)) else which(!duplicated(x))
  of <- function(at) {
    if (min(x) == max(x)) effect[1] + 0 * at else stats::approx(x[known], effect[known], at)$y
  }
  label <- term_labels(stats::terms(fit))[term]
  limits <- function(at, level) {
    along <- function(column) stats::approx(x[known], column[known], at)$y
    linear_term_limits(fit, matrix(apply(fit$z, 2, along), length(at)), label, of(at), level)
  }
  c(panel, list(x = x, of = of, limits = if (min(x) < max(x)) limits))
}

# Beside polygons alone there is no undersmoothed fit, and `vcov()` serves.
linear_term_limits <- function(fit, z, label, effect, level) {
  if (!is.null(fit[["rough"]]) || nrow(fit$shapes) == 0) {
    return(term_limits(
      fit,
      list(x = fit$x[rep(1, nrow(z)), , drop = FALSE], z = z),
      label,
      effect,
      level
    )[, -1, drop = FALSE])
  }
  found <- linear_inference(fit)
  own <- which(column_terms(fit) == label)
  z <- z[, own, drop = FALSE] - rep(column_centres(fit)[own], each = nrow(z))
  errors <- sqrt(rowSums(z %*% linear_covariance(found)[own, own, drop = FALSE] * z))
  effect + outer(errors, stats::qt(c(1 - level, 1 + level) / 2, found$df))
}
