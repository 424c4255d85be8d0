# A staircase, a broken line or a spline of a given shape, with no penalty.

polygon_kind <- list(
  describe = function(spec) toString(c(if (spec$smooth) "smooth", shape_of(spec))),
  request = function(spec, model, x) function_request(spec, model, x, distinct = 1),
  values = function(piece, predictors) curve_values(piece, predictors[[1]]),
  raised = function(piece, level) raised_curve(piece, level),
  margins = function(piece) list(piece$curve),
  panel = function(fit, piece, label) curve_panel(fit, piece)
)

# The shape along one predictor, as `s()` takes it.
shape_of <- function(spec, along = 1) {
  curvature <- c(increasing = "convex", decreasing = "concave", none = "none")
  setdiff(c(curvature[[spec$curvature[along]]], spec$monotonicity[along]), "none")
}
