#' Plot the terms of an additive fit
#'
#' This draws a panel for each term, on the scale of the link. The points are partial residuals: the
#' term plus the working residuals. The rug marks the observed values. A linear term that has no
#' single variable, such as an interaction, is drawn against its own value.
#'
#' Outside the Gaussian family a few working residuals are huge, and separated rows are far away.
#' The vertical axis leaves both out, unless `ylim` is given.
#'
#' @param x A fit from [shapegam()].
#' @param ... Graphical parameters for [plot.default()], such as `ylim`, or `log = "x"`.
#' @param which The terms to draw, by position or by label. The default is all.
#' @returns `x`, invisibly.
#' @examples
#' fit <- shapegam(mpg ~ convex(wt, "decreasing") + decreasing(hp) + factor(am), data = mtcars)
#' plot(fit)
#' plot(fit, which = 2, log = "x")
#' @export
plot.shapegam <- function(x, ..., which = NULL) {
  check_format(x)
  effects <- term_values(x, x)
  labels <- colnames(effects)
  if (length(labels) == 0) {
    abort_as("size", "The model has no terms to plot.")
  }
  chosen <- match(which %||% labels, if (is.numeric(which)) seq_along(labels) else labels)
  if (anyNA(chosen)) {
    abort_must("argument", "which", paste("among the terms", enumerate(code(labels))), which)
  }
  before <- arrange_panels(length(chosen))
  on.exit(graphics::par(before))
  used <- model_weights(x) > 0
  ordinary <- setdiff(which(used), x$separated)
  shown <- if (length(ordinary)) ordinary else which(used)
  residuals <- working_values(x)$residuals
  tail <- if (x$family$link == "identity") 0 else 0.025
  reach <- stats::quantile(residuals[shown], c(tail, 1 - tail))
  trimmed <- pmin(pmax(residuals[shown], reach[1]), reach[2])
  for (term in chosen) {
    effect <- effects[, term]
    defaults <- list(ylab = labels[term], ylim = range(effect[shown], effect[shown] + trimmed))
    draw_term(term_panel(x, term, effect), used, effect + residuals, defaults, ...)
  }
  invisible(x)
}

# What a term is drawn against: the `x` of each row, the axis's `name`, the `column` that it came
# from and its `levels`, and the term as a function `of` x.
term_panel <- function(fit, term, effect) {
  variables <- which(term_uses(stats::terms(fit))[, term])
  panel <- list(column = fit$model[[variables[1]]], name = names(fit$model)[variables[1]])
  k <- match(term, fit$shapes$term)
  if (!is.na(k)) {
    panel$name <- fit$shapes$name[k]
    panel$levels <- fit$blueprint$levels[[k]]
    return(c(panel, list(x = fit$x[, k], of = function(x) curve_values(fit$curves[[k]], x))))
  }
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
