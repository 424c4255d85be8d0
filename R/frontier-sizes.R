# Convex fits to units of very different size. The engine's accuracy is relative to the largest.

# Each unit's size in the units of its residual, or NULL unless all are positive amounts.
unit_sizes <- function(model, spec) {
  step <- spec[["unit_step"]]
  sizes <- if (is.null(step)) {
    model$y
  } else if (all(model$x[, step != 0] >= 0)) {
    drop(model$x[, step != 0, drop = FALSE] %*% (1 / abs(step[step != 0]))) / sum(step != 0)
  }
  if (all(sizes > 0)) sizes
}

# The same, for an additive fit whose bound is the data.
enveloped_sizes <- function(model, spec) {
  if (is_envelope(model) && !is_multiplicative(spec)) unit_sizes(model, spec)
}

size_ratio <- function(sizes) if (is.null(sizes)) 1 else max(sizes) / min(sizes)

# The values of a fit that is data envelopment analysis, each to its own digits. NULL for any other
# fit, and where the engine's values are as good.
enveloping_values <- function(model, spec) {
  if (size_ratio(enveloped_sizes(model, spec)) < 1e3 || !is_radial(model, spec)) {
    return(NULL)
  }
  is_production <- spec$shape == "concave"
  technology <- list(
    orientation = if (is_production) "output" else "input",
    returns = spec$returns,
    hull = "convex",
    inputs = if (is_production) ncol(model$x) else 1
  )
  units <- if (is_production) cbind(model$x, model$y) else cbind(model$y, model$x)
  appraise(technology, units)$scores * model$y
}

is_radial <- function(model, spec) {
  limits <- c(unclass(spec)[c("undesirable", "unit_step")], list(model$lower, model$upper))
  envelops(model, spec) &&
    length(without_nulls(limits)) == 1 &&
    all(spec$monotone == "increasing", spec$lipschitz == Inf, model_weights(model) > 0) &&
    all(model$x >= 0, rowSums(model$x) > 0)
}

warn_if_too_coarse <- function(model, spec) {
  ratio <- size_ratio(enveloped_sizes(model, spec))
  if (ratio > 1e6) {
    parts <- if (is_radial(model, spec)) "slopes" else "fitted values, slopes"
    warn_as(
      "sizes",
      paste0(
        "The units differ in size by a factor of ",
        format(ratio, digits = 1),
        ", so the smallest ones' ",
        parts,
        " and predictions may be far off."
      ),
      "`dea_scores()` scores each unit on its own scale."
    )
  }
}
