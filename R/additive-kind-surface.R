# A product of two penalised splines.

surface_kind <- list(
  is_penalised = TRUE,
  describe = function(spec) {
    along <- vapply(1:2, function(k) paste(shape_of(spec, k), collapse = " "), "")
    paste("surface,", paste(sub("^$", "free", along), collapse = " and "))
  },
  request = function(spec, model, x) {
    request <- function_request(spec, model, x)
    points <- complex(real = request$x, imaginary = request$x2)
    is_line <- in_each_level(points, request$codes, has_two_points)
    refuse_levels(spec, model, is_line, "three distinct pairs of values, but has two")
    request
  },
  values = function(piece, predictors) surface_values(piece, predictors[[1]], predictors[[2]]),
  raised = function(piece, level) replace(piece, "heights", list(piece$heights + level)),
  margins = function(piece) piece$margins,
  panel = function(fit, piece, label) {
    list(draw = function(rows, ...) draw_surface_term(fit, piece, rows, label, ...))
  }
)

# The default `k`. A skewed predictor needs more than 6, where the rows can afford it.
surface_size <- function(rows) min(max(round(sqrt(rows / 7)), 6), 12)

# Two points cannot tell the predictors apart.
has_two_points <- function(points) {
  others <- points[points != points[1]]
  all(others == others[1])
}

surface_values <- function(piece, x, x2) {
  request <- c(piece[c("margins", "heights")], list(x = x, x2 = x2))
  replace(call_core(rust_surface_values, request, "Predicting")$values, is.na(x + x2), NA)
}

draw_surface_term <- function(fit, piece, rows, label, ...) {
  columns <- term_spec(fit$shapes, piece$shape)$predictors
  blueprint <- list(
    response = label,
    columns = colnames(fit$x)[columns],
    levels = fit$blueprint$levels[columns],
    prototypes = lapply(fit$model[column_roles(fit$shapes)$variable[columns]], prototype_of)
  )
  piece$heights <- piece$heights / (piece$multiplier_unit %||% 1)
  surface <- list(x = fit$x[rows, columns], y = fit$y[rows], piece = piece, blueprint = blueprint)
  plot_contours(structure(surface, class = "additive_surface"), ...)
}

#' @export
fit_surface.additive_surface <- function(fit, x) surface_values(fit$piece, x[, 1], x[, 2])
