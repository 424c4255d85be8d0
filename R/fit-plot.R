# The fitted function at coded predictors, without any linear terms. With several `tau`, it has a
# column for each.
fit_surface <- function(fit, x) UseMethod("fit_surface")

plot_colours <- c(data = "grey45", fit = "#0B6FA4", other = "#C8501E")

#' Plot a fit
#'
#' With one predictor, this draws the data and the fitted curve. With two, it draws contours over
#' the data's positions. With more, it draws a slice for each predictor, with the others at their
#' medians and each residual added to the slice. Linear terms are taken out of the response first,
#' so the curve is the one for terms of 0: centre a term that is far from 0, such as a year. A fit
#' without predictors is drawn against its response. Several `tau` share one set of slices.
#'
#' The fit is faded outside the region that the data span (their convex hull), where it is only
#' extrapolation.
#'
#' @param x A fit.
#' @param ... Graphical parameters for [plot.default()], such as `main`, `xlab`, or
#'   `log = "xy"` for data that span orders of magnitude.
#' @param interval,level An [interval][shapefit-intervals] to shade, for one predictor.
#' @returns `x`, invisibly.
#' @examples
#' plot(cvxreg(dist ~ speed, data = cars))
#' plot(cvxreg(Volume ~ Girth + Height, data = trees, monotone = "increasing"))
#' plot(isotonic(mpg ~ wt + hp + disp, data = mtcars, monotone = "decreasing"))
#' @export
plot.shapefit <- function(x, ..., interval = "none", level = 0.95) {
  check_format(x)
  shading <- check_uncertainty(FALSE, interval, level)
  if (!is.null(shading) && !identical(ncol(x$x), 1L)) {
    abort_as("unsupported", "`plot()` can shade an `interval` only for a fit with one predictor.")
  }
  if (length(x$x) == 0) {
    observed <- rep(x$y, NCOL(x$fitted.values))
    draw_points(observed, c(x$fitted.values), list(xlab = "Observed", ylab = "Fitted"), ...)
    graphics::abline(0, 1, col = plot_colours[["fit"]])
  } else if (ncol(x$x) == 2 && NCOL(x$fitted.values) == 1) {
    plot_contours(x, ...)
  } else {
    plot_slices(x, ..., shading = shading)
  }
  invisible(x)
}

# The user's graphical parameters win over the defaults. Very large data are thinned evenly.
# `ticks` may hold an `x` and a `y` from `axis_ticks()`.
draw_points <- function(x, y, defaults, ..., ticks = NULL) {
  shown <- evenly(length(x), 20000)
  is_crowded <- length(shown) > 1000
  style <- list(
    pch = 16,
    cex = if (is_crowded) 0.35 else 0.8,
    col = grDevices::adjustcolor(plot_colours[["data"]], if (is_crowded) 0.4 else 0.8)
  )
  settings <- utils::modifyList(utils::modifyList(style, defaults), list(...))
  is_own <- lengths(ticks[c("x", "y")]) > 0 & !c("xaxt", "yaxt") %in% names(settings)
  sides <- which(is_own & !isFALSE(settings[["axes"]]))
  settings[c("xaxt", "yaxt")[sides]] <- "n"
  do.call(graphics::plot.default, c(list(quote(x[shown]), quote(y[shown])), settings))
  for (side in sides) {
    marks <- ticks[[c("x", "y")[side]]]
    graphics::axis(side, marks$at, marks$labels)
  }
}

# Labels for the coded `values` of a factor or a time, or NULL if they are plain numbers.
axis_ticks <- function(values, levels, prototype) {
  if (length(levels)) {
    list(at = seq_along(levels) - 1, labels = levels)
  } else if (is_time(prototype)) {
    times <- pretty(cast_like(range(values, finite = TRUE), prototype))
    list(at = in_days(times), labels = attr(times, "labels"))
  }
}

predictor_ticks <- function(fit, k) {
  blueprint <- fit$blueprint
  if (is.null(fit[["model"]])) {
    prototypes <- rep_len(blueprint$prototypes %||% list(NULL), ncol(fit$x))
    return(axis_ticks(fit$x[, k], blueprint$levels[[k]], prototypes[[k]]))
  }
  name <- blueprint$columns[k]
  axis_ticks(fit$x[, k], blueprint$levels[[name]], prototype_of(fit$model[[name]]))
}

evenly <- function(count, most) unique(round(seq(1, count, length.out = min(count, most))))

# Whether the graphical parameters ask for a logarithmic `axis`, "x" or "y".
is_logarithmic <- function(axis, ...) grepl(axis, list(...)[["log"]] %||% "", fixed = TRUE)

# The values that an axis can show.
drawable <- function(values, is_log) values[is.finite(values) & (!is_log | values > 0)]

# Points that are equally spaced on the axis.
grid_over <- function(values, count, is_log = FALSE) {
  values <- drawable(values, is_log)
  if (length(values) == 0) {
    abort_as(
      "value",
      paste("There are no", if (is_log) "positive" else "finite", "values to plot.")
    )
  }
  ends <- range(values)
  if (is_log) {
    ends <- log(ends)
  }
  grid <- unique(seq(ends[1], ends[2], length.out = count))
  if (is_log) pmin(pmax(exp(grid), min(values)), max(values)) else grid
}

# The finite predictors of the rows that took part in a fit.
fitted_points <- function(fit) {
  fit$x[model_weights(fit) > 0 & is.finite(rowSums(fit$x)), , drop = FALSE]
}

# Lays out up to nine panels to a page. Returns the graphical parameters to restore.
arrange_panels <- function(count) {
  if (count == 1) {
    return(list())
  }
  graphics::par(mfrow = rev(grDevices::n2mfrow(min(count, 9))), mar = c(4, 4, 2, 1))
}

plot_slices <- function(fit, ..., shading = NULL) {
  columns <- fit$blueprint$columns
  before <- arrange_panels(length(columns))
  on.exit(graphics::par(before))
  medians <- apply(fitted_points(fit), 2, stats::median)
  for (k in seq_along(columns)) {
    along <- function(values) {
      points <- matrix(medians, length(values), length(medians), byrow = TRUE)
      points[, k] <- values
      points
    }
    grid <- grid_over(fit$x[, k], 600, is_logarithmic("x", ...))
    curves <- as.matrix(fit_surface(fit, along(grid)))
    middle <- ceiling(ncol(curves) / 2)
    slice <- as.matrix(fit_surface(fit, along(fit$x[, k])))[, middle]
    residuals <- as.matrix(fit$residuals)[, middle]
    partial <- if (is_multiplicative(fit)) slice * exp(residuals) else slice + residuals
    z <- if (!is.null(fit$z)) 0 * fit$z[rep(1, length(grid)), , drop = FALSE]
    limits <- if (!is.null(shading)) {
      limits_at(fit, list(x = along(grid), z = z), shading)[, 1:2, drop = FALSE]
    }
    shown <- c(
      partial,
      curves,
      fit$y[!any(is.finite(curves))],
      limits[round(length(grid) * 1:9 / 10), ]
    )
    labels <- list(
      xlab = columns[k],
      ylab = fit$blueprint$response,
      ylim = range(grid_over(shown, 2, is_logarithmic("y", ...))),
      panel.first = if (!is.null(limits)) as.call(list(function() shade_between(grid, limits)))
    )
    draw_points(fit$x[, k], partial, labels, ..., ticks = list(x = predictor_ticks(fit, k)))
    draw_curves(grid, curves, line_in_hull(fitted_points(fit), along(grid)))
    if (ncol(curves) > 1 && k == 1) {
      key <- rev(seq_len(ncol(curves)))
      graphics::legend(
        emptiest_corner(fit$x[, k], partial),
        tau_labels(fit$tau)[key],
        col = curve_colours(ncol(curves))[key],
        lwd = 2,
        bty = "n",
        cex = 0.85
      )
    }
  }
}

# Open limits run to the edge of the plot.
shade_between <- function(grid, limits) {
  edges <- range(graphics::grconvertY(0:1, "npc"))
  is_known <- stats::complete.cases(limits)
  limits <- pmin(pmax(limits[is_known, , drop = FALSE], edges[1]), edges[2])
  grid <- grid[is_known]
  graphics::polygon(
    c(grid, rev(grid)),
    c(limits[, 1], rev(limits[, 2])),
    col = "#D5E8F4",
    border = NA
  )
}

curve_colours <- function(count) {
  grDevices::colorRampPalette(plot_colours[c("fit", "other")], space = "Lab")(count)
}

draw_curves <- function(grid, curves, is_inside) {
  colours <- curve_colours(ncol(curves))
  graphics::matlines(grid, curves, col = grDevices::adjustcolor(colours, 0.3), lty = 1, lwd = 2)
  if (any(is_inside)) {
    curves[!is_inside, ] <- NA
    graphics::matlines(grid, curves, col = colours, lty = 1, lwd = 2)
  }
}

# Which of the `line`'s points, in order, are in the convex hull of the data. A convex envelope is
# defined just there.
line_in_hull <- function(data, line) {
  if (ncol(data) == 1) {
    return(line >= min(data) & line <= max(data))
  }
  data <- data[evenly(nrow(data), 5000), , drop = FALSE]
  tried <- evenly(nrow(line), 100)
  request <- list(
    x = data,
    values = numeric(nrow(data)),
    new = line[tried, , drop = FALSE],
    shape = "convex",
    monotone = rep("none", ncol(data)),
    lipschitz = Inf,
    returns = "variable"
  )
  inside <- tried[!is.nan(call_core(rust_convex_envelope, request, "Plotting")$jet[, 1])]
  seq_len(nrow(line)) >= min(inside, Inf) & seq_len(nrow(line)) <= max(inside, 0)
}

# Where a legend hides the fewest points of the present plot.
emptiest_corner <- function(x, y) {
  across <- suppressWarnings(graphics::grconvertX(x, to = "npc"))
  up <- suppressWarnings(graphics::grconvertY(y, to = "npc"))
  is_in <- list(
    topleft = across < 0.3 & up > 0.55,
    bottomright = across > 0.7 & up < 0.45,
    topright = across > 0.7 & up > 0.55,
    bottomleft = across < 0.3 & up < 0.45
  )
  names(which.min(vapply(is_in, sum, 0, na.rm = TRUE)))
}
