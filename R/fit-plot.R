# The fitted function at coded predictors, without any linear terms.
fit_surface <- function(fit, x) UseMethod("fit_surface")

plot_colours <- c(data = "grey45", fit = "#0B6FA4", other = "#C8501E")

#' Plot a fit
#'
#' With one predictor, this draws the data and the fitted curve. With two, it draws contours over
#' the data's positions. With more, it draws a slice for each predictor, with the others at their
#' medians and each residual added to the slice. Linear terms are taken out of the response first.
#' A fit without predictors is drawn against its response.
#'
#' @param x A fit.
#' @param ... Graphical parameters for [plot.default()], such as `main` or `xlab`.
#' @returns `x`, invisibly.
#' @examples
#' plot(cvxreg(dist ~ speed, data = cars))
#' plot(cvxreg(Volume ~ Girth + Height, data = trees, monotone = "increasing"))
#' plot(isotonic(mpg ~ wt + hp + disp, data = mtcars, monotone = "decreasing"))
#' @export
plot.shapefit <- function(x, ...) {
  check_format(x)
  if (is.null(x$x)) {
    draw_points(x$y, x$fitted.values, list(xlab = "Observed", ylab = "Fitted"), ...)
    graphics::abline(0, 1, col = plot_colours[["fit"]])
  } else {
    switch(min(ncol(x$x), 3), plot_slices(x, ...), plot_contours(x, ...), plot_slices(x, ...))
  }
  invisible(x)
}

# The user's graphical parameters win over the defaults. Very large data are thinned evenly.
draw_points <- function(x, y, defaults, ...) {
  shown <- unique(round(seq(1, length(x), length.out = min(length(x), 20000))))
  is_crowded <- length(shown) > 1000
  style <- list(
    pch = 16,
    cex = if (is_crowded) 0.35 else 0.8,
    col = grDevices::adjustcolor(plot_colours[["data"]], if (is_crowded) 0.4 else 0.8)
  )
  settings <- utils::modifyList(utils::modifyList(style, defaults), list(...))
  do.call(graphics::plot.default, c(list(quote(x[shown]), quote(y[shown])), settings))
}

grid_over <- function(values, count) unique(seq(min(values), max(values), length.out = count))

plot_slices <- function(fit, ...) {
  columns <- fit$blueprint$columns
  if (length(columns) > 1) {
    panels <- grDevices::n2mfrow(min(length(columns), 9))
    before <- graphics::par(mfrow = rev(panels), mar = c(4, 4, 2, 1))
    on.exit(graphics::par(before))
  }
  medians <- apply(fit$x, 2, stats::median)
  for (k in seq_along(columns)) {
    slice <- function(values) {
      points <- matrix(medians, length(values), length(medians), byrow = TRUE)
      points[, k] <- values
      fit_surface(fit, points)
    }
    grid <- grid_over(fit$x[, k], 600)
    curve <- slice(grid)
    partial <- if (is_multiplicative(fit)) {
      slice(fit$x[, k]) * exp(fit$residuals)
    } else {
      slice(fit$x[, k]) + fit$residuals
    }
    labels <- list(
      xlab = columns[k],
      ylab = fit$blueprint$response,
      ylim = range(partial, curve, fit$y[!any(is.finite(curve))], finite = TRUE)
    )
    draw_points(fit$x[, k], partial, labels, ...)
    graphics::lines(grid, curve, col = plot_colours[["fit"]], lwd = 2)
  }
}

plot_contours <- function(fit, ...) {
  across <- grid_over(fit$x[, 1], 120)
  up <- grid_over(fit$x[, 2], 120)
  if (min(length(across), length(up)) <= 2) {
    return(plot_slices(fit, ...))
  }
  heights <- matrix(fit_surface(fit, as.matrix(expand.grid(across, up))), length(across))
  # Far corners can be much higher than any data, so the data set the levels.
  levels <- pretty(fit_surface(fit, fit$x), 10)
  shade <- function() {
    breaks <- c(
      min(heights, levels, na.rm = TRUE) - 1,
      levels,
      max(heights, levels, na.rm = TRUE) + 1
    )
    colours <- grDevices::colorRampPalette(c("#F7FBFF", "#86BCDC"))(length(breaks) - 1)
    graphics::image(across, up, heights, breaks = breaks, col = colours, add = TRUE)
    if (isTRUE(stats::sd(heights, na.rm = TRUE) > 0)) {
      graphics::contour(
        across,
        up,
        heights,
        levels = levels,
        col = plot_colours[["fit"]],
        labcex = 0.75,
        add = TRUE
      )
    }
  }
  columns <- fit$blueprint$columns
  labels <- list(
    xlab = columns[1],
    ylab = columns[2],
    main = paste("Fitted", fit$blueprint$response),
    panel.first = as.call(list(shade))
  )
  draw_points(fit$x[, 1], fit$x[, 2], labels, ...)
}
