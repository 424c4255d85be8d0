# The growth chart of an additive fit of quantiles.

#' @rdname shapegam-quantiles
#' @export
plot.shapegam_quantile <- function(x, ...) {
  check_format(x)
  if (nrow(x$shapes) == 0) {
    return(plot.shapefit(x, ...))
  }
  first <- separate_quantiles(x)[[1]]
  panels_of <- function(piece) {
    rows <- intersect(piece_rows(first, piece, x$x), which(model_weights(x) > 0))
    by <- shape_columns(x$shapes, piece$shape)$by
    title <- if (!is.na(by)) paste(colnames(x$x)[by], "=", x$blueprint$levels[[by]][piece$code])
    panel <- function(column) list(name = colnames(x$x)[column], rows = rows, title = title)
    lapply(term_spec(x$shapes, piece$shape)$predictors, panel)
  }
  panels <- unique(unlist(lapply(first$pieces, panels_of), recursive = FALSE))
  before <- arrange_panels(length(panels))
  on.exit(graphics::par(before))
  charts <- lapply(panels, centile_chart, fit = x, is_log = is_logarithmic("x", ...))
  heights <- unlist(lapply(charts, `[`, c("y", "curves")))
  for (chart in charts) {
    draw_centiles(x, chart, range(grid_over(heights, 2, is_logarithmic("y", ...))), ...)
  }
  invisible(x)
}

# Adds a panel's `curves` on a `grid`, and its points `x` and `y`.
centile_chart <- function(panel, fit, is_log) {
  rows <- panel$rows
  is_along <- colnames(fit$x) == panel$name
  # An observed value, which is a level if the column is a factor's.
  middle <- function(column) stats::quantile(column[rows], 0.5, type = 1, names = FALSE)
  at <- function(values) {
    repeated <- function(row) matrix(row, length(values), length(row), byrow = TRUE)
    x <- repeated(apply(fit$x, 2, middle))
    x[, is_along] <- values
    z <- repeated(colMeans(fit$z[rows, , drop = FALSE]))
    offset <- if (!is.null(fit[["offset"]])) middle(fit$offset)
    as.matrix(quantile_values(fit, list(x = x, z = z, offset = offset)))
  }
  panel$column <- which(is_along)[1]
  panel$x <- fit$x[rows, panel$column]
  panel$grid <- grid_over(panel$x, 400, is_log)
  central <- which.min(abs(fit$tau - 0.5))
  panel$y <- at(panel$x)[, central] + as.matrix(fit$residuals)[rows, central]
  c(panel, list(curves = at(panel$grid)))
}

draw_centiles <- function(fit, chart, heights, ...) {
  ends <- range(chart$grid)
  is_log <- is_logarithmic("x", ...)
  defaults <- list(
    xlab = chart$name,
    ylab = fit$blueprint$response,
    main = chart$title,
    xlim = c(
      ends[1],
      if (is_log) ends[2] * (ends[2] / ends[1])^0.06 else ends[2] + 0.06 * diff(ends)
    ),
    ylim = heights,
    col = grDevices::adjustcolor(plot_colours[["data"]], 0.3)
  )
  prototype <- prototype_of(fit$model[[column_roles(fit$shapes)$variable[chart$column]]])
  ticks <- axis_ticks(chart$x, fit$blueprint$levels[[chart$column]], prototype)
  draw_points(chart$x, chart$y, defaults, ..., ticks = list(x = ticks))
  widths <- ifelse(fit$tau == 0.5, 2.5, if (length(fit$tau) > 9) 1 else 1.5)
  graphics::matlines(chart$grid, chart$curves, col = plot_colours[["fit"]], lty = 1, lwd = widths)
  last <- sum(graphics::grconvertX(chart$grid, to = "npc") <= 0.95)
  tips <- chart$curves[max(last, 1), ]
  labels <- spaced_labels(graphics::grconvertY(tips, to = "inches"), fit$tau)
  shown <- labels$shown
  graphics::text(
    chart$grid[max(last, 1)],
    graphics::grconvertY(labels$inches, from = "inches"),
    signif(100 * fit$tau[shown], 4),
    pos = 4,
    xpd = NA,
    offset = 0.2,
    cex = 0.8,
    col = plot_colours[["fit"]]
  )
}

# The levels that are `shown`, and their heights in `inches`, moved apart as little as they must be.
# Of over eleven levels, the middle one goes first, then the outer ones, then round ones that have
# room.
spaced_labels <- function(inches, tau) {
  room <- 1.3 * graphics::strheight("0", "inches", cex = 0.8)
  shown <- which(is.finite(inches))
  if (length(shown) > 11) {
    is_round <- function(step) abs(tau / step - round(tau / step)) < 1e-8
    turns <- order(tau != 0.5, !tau %in% range(tau), !is_round(0.25), !is_round(0.1))
    turns <- intersect(turns, shown)
    add <- function(shown, k) {
      if (all(abs(inches[k] - inches[shown]) >= room)) c(shown, k) else shown
    }
    shown <- sort(Reduce(add, turns[-(1:3)], turns[1:3]))
  }
  steps <- room * seq_along(shown)
  list(shown = shown, inches = if (length(shown)) stats::isoreg(inches[shown] - steps)$yf + steps)
}
