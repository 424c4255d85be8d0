# A fit in two predictors, as shades and contours under the data's positions.

plot_contours <- function(fit, ...) {
  is_log <- c(is_logarithmic("x", ...), is_logarithmic("y", ...))
  # The envelope costs a small program for each cell.
  cells <- if (identical(fit[["method"]], "envelope")) 120 else 300
  across <- grid_over(fit$x[, 1], cells, is_log[1])
  up <- grid_over(fit$x[, 2], cells, is_log[2])
  if (min(length(across), length(up)) <= 2) {
    return(plot_slices(fit, ...))
  }
  heights <- matrix(fit_surface(fit, as.matrix(expand.grid(across, up))), length(across))
  # Far corners can be much higher than any data, so the data set the levels.
  levels <- contour_levels(fit_surface(fit, fit$x), all(is_log))
  bands <- matrix(findInterval(heights, levels) + 1, length(across))
  colours <- grDevices::colorRampPalette(c("#F3F9E8", "#9CD5D0", "#3F8FC2"))(length(levels) + 1)
  draw_surface <- function() {
    # One bitmap, since separate cells leave seams between them.
    shading <- grDevices::as.raster(t(matrix(colours[bands], length(across)))[rev(seq_along(up)), ])
    graphics::rasterImage(shading, min(across), min(up), max(across), max(up), interpolate = FALSE)
    if (isTRUE(stats::sd(heights, na.rm = TRUE) > 0)) {
      # A key stands in for labels, which pile up on a step and go astray on a log axis.
      graphics::contour(
        across,
        up,
        heights,
        levels = levels,
        drawlabels = FALSE,
        col = plot_colours[["fit"]],
        lwd = 0.7,
        add = TRUE
      )
    }
    fade_outside(fitted_points(fit), range(across), range(up))
    draw_key(levels, colours, sort(unique(c(bands))), fit$x)
  }
  columns <- fit$blueprint$columns
  labels <- list(
    xlab = columns[1],
    ylab = columns[2],
    main = paste("Fitted", fit$blueprint$response),
    panel.first = as.call(list(draw_surface))
  )
  ticks <- list(x = predictor_ticks(fit, 1), y = predictor_ticks(fit, 2))
  draw_points(fit$x[, 1], fit$x[, 2], labels, ..., ticks = ticks)
}

contour_levels <- function(values, is_log) {
  positive <- drawable(values, TRUE)
  if (is_log && length(positive) > length(values) / 2 && max(positive) > 20 * min(positive)) {
    grDevices::axisTicks(log10(range(positive)), log = TRUE, nint = 10)
  } else {
    pretty(values, 8)
  }
}

# Veils what lies outside the hull. Its edges are cut into pieces, since they curve on a log axis.
fade_outside <- function(points, across, up) {
  corners <- points[grDevices::chull(points), , drop = FALSE]
  if (nrow(corners) < 3) {
    return(invisible())
  }
  corners <- corners[c(seq_len(nrow(corners)), 1), ]
  shares <- stats::plogis(seq(-12, 12, by = 0.25))
  places <- c(outer(shares, seq_len(nrow(corners) - 1), "+"))
  edge <- function(k, least) pmax(stats::approx(corners[, k], xout = places)$y, least)
  graphics::polypath(
    c(across[c(1, 2, 2, 1)], NA, edge(1, across[1])),
    c(up[c(1, 1, 2, 2)], NA, edge(2, up[1])),
    rule = "evenodd",
    col = grDevices::adjustcolor("white", 0.65),
    border = NA
  )
}

draw_key <- function(levels, colours, bands, points) {
  text <- vapply(levels, format, "", big.mark = ",", scientific = 3)
  text <- c(paste("under", text[1]), paste("from", text))
  graphics::legend(
    emptiest_corner(points[, 1], points[, 2]),
    text[rev(bands)],
    fill = colours[rev(bands)],
    border = plot_colours[["data"]],
    bg = "white",
    box.lty = 0,
    inset = 0.01,
    cex = 0.75
  )
}
