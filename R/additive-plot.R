#' Plot the terms of an additive fit
#'
#' This draws a panel for each term, on the scale of the link. The points are partial residuals: the
#' term plus the working residuals. The rug marks the observed values. A linear term that has no
#' single variable, such as an interaction, is drawn against its own value. A term with `by` has a
#' panel for each level. A surface is drawn as contours, and the intercepts of a random term, or of
#' a factor with very many levels, against the quantiles of a normal distribution.
#'
#' Outside the Gaussian family a few working residuals are huge, and separated rows are far away.
#' The vertical axis leaves both out, unless `ylim` is given.
#'
#' @param x A fit from [shapegam()].
#' @param ... Graphical parameters for [plot.default()], such as `ylim`, or `log = "x"`.
#' @param interval,level Whether to shade the `"confidence"` interval of each `s()` curve, or
#'   `"none"`, and its level.
#' @param which The terms to draw, by position or by label. The default is all.
#' @returns `x`, invisibly.
#' @examples
#' fit <- shapegam(mpg ~ s(wt, shape = "decreasing") + decreasing(hp) + factor(am), data = mtcars)
#' plot(fit)
#' plot(fit, which = 2, log = "x")
#' @export
plot.shapegam <- function(x, ..., which = NULL, interval = "confidence", level = 0.95) {
  check_format(x)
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
  residuals <- working_values(x)$residuals
  shown <- setdiff(used, x$separated)
  tail <- if (x$family$link == "identity") 0 else 0.025
  reach <- stats::quantile(residuals[if (length(shown)) shown else used], c(tail, 1 - tail))
  points <- list(
    shown = shown,
    all = residuals,
    trimmed = pmin(pmax(residuals, reach[1]), reach[2])
  )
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

# `points` has `all` the residuals, and the `trimmed` ones, of which those `shown` set the axis.
draw_curve_panel <- function(panel, rows, effect, points, level, ...) {
  own <- if (any(rows %in% points$shown)) intersect(rows, points$shown) else rows
  defaults <- list(ylab = panel$label, ylim = range(effect[own], (effect + points$trimmed)[own]))
  if (!is.null(level) && !is.null(panel$limits)) {
    grid <- grid_over(panel$x[rows], 200, is_logarithmic("x", ...))
    limits <- panel$limits(grid, level)
    defaults$ylim <- range(defaults$ylim, limits[ceiling(length(grid) * 1:9 / 10), ], na.rm = TRUE)
    defaults$panel.first <- as.call(list(function() shade_between(grid, limits)))
  }
  draw_term(panel, rows, effect + points$all, defaults, ...)
}

# A term's panels, each with its `label` and its `rows`. One that is no curve can `draw` itself.
term_panels <- function(term, fit, effects) {
  k <- match(term, fit$shapes$term)
  common <- list(term = term, label = colnames(effects)[term], rows = seq_len(nrow(effects)))
  if (is.na(k)) {
    return(list(c(common, linear_panel(fit, term, effects[, term]))))
  }
  lapply(pieces_of(fit, k), function(piece) {
    label <- piece_label(piece, fit, short_labels(fit)[k])
    panel <- list(term = term, label = label, rows = piece_rows(fit, piece, fit$x))
    c(panel, piece_kind(fit, piece)$panel(fit, piece, label))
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
  c(panel, list(x = x, of = of))
}

draw_term <- function(panel, used, partial, defaults, ...) {
  x <- panel$x[used]
  defaults$xlab <- panel$name
  ticks <- axis_ticks(x, panel$levels, prototype_of(panel$column))
  if (length(panel$levels)) {
    defaults$xlim <- range(ticks$at) + c(-0.5, 0.5)
    # The golden ratio spreads tied points evenly, and needs no random numbers.
    x <- x + 0.5 * ((seq_along(x) * 0.618034) %% 1 - 0.5)
  }
  draw_points(x, partial[used], defaults, ..., ticks = list(x = ticks))
  # rug() would warn of the values that the user's own limits cut off.
  suppressWarnings(graphics::rug(x[evenly(length(x), 2000)], col = plot_colours[["data"]]))
  if (length(panel$levels)) {
    heights <- panel$of(ticks$at)
    graphics::segments(
      ticks$at - 0.35,
      heights,
      ticks$at + 0.35,
      col = plot_colours[["fit"]],
      lwd = 2
    )
  } else {
    grid <- grid_over(x, 1000, is_logarithmic("x", ...))
    graphics::lines(grid, panel$of(grid), col = plot_colours[["fit"]], lwd = 2)
  }
}
