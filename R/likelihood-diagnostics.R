#' Leverages, influence and residual plots
#'
#' These work for a fit of the mean from [shapegam()], and for a fit of [conlm()] to one response
#' with no `ridge`. With linear terms alone and no constraint that binds, they are those of [lm()]
#' and [glm()].
#'
#' A row's *leverage* is how far its fitted value moves when its response does. Here the smoothing,
#' and the constraints that bind, are held as they are, so the leverages add up to the fit's degrees
#' of freedom. Leaving a row out can change which constraints bind, so Cook's distance is a guide to
#' the rows worth a look, and not the exact change. As in [lm()], rows of zero weight are left out.
#'
#' `plot_residuals()` draws the standardised residuals against the fitted values, against normal
#' quantiles, as sizes against the fitted values, and against the leverages. Counts and outcomes are
#' not normal, so for them the first panel says the most. Its line follows the residuals' mean, and
#' should stay near 0.
#'
#' @param model,fit A fit.
#' @param type The kind of residual, as in [rstandard()].
#' @param ... For `plot_residuals()`, graphical parameters for [plot.default()].
#' @returns A value for each row. `plot_residuals()` returns `fit`, invisibly.
#' @examples
#' fit <- shapegam(Ozone ~ s(Temp, "increasing") + s(Wind, "decreasing"), data = airquality)
#' head(sort(cooks.distance(fit), decreasing = TRUE), 3)
#' plot_residuals(fit)
#' @name shapefit-diagnostics
#' @importFrom stats hatvalues rstandard cooks.distance
#' @export
hatvalues.shapefit <- function(model, ...) {
  warn_of_dots(...)
  for_rows(model, influence_measures(model, "hatvalues()")$leverages, 0)
}

#' @rdname shapefit-diagnostics
#' @export
rstandard.shapefit <- function(model, type = c("deviance", "pearson"), ...) {
  warn_of_dots(...)
  type <- check_choice(type, "type", c("deviance", "pearson"))
  for_rows(model, influence_measures(model, "rstandard()")[[type]])
}

#' @rdname shapefit-diagnostics
#' @export
cooks.distance.shapefit <- function(model, ...) {
  warn_of_dots(...)
  for_rows(model, influence_measures(model, "cooks.distance()")$distances)
}

# Values for the rows of positive weight, named and padded as lm() has them.
for_rows <- function(fit, values, padding = NA) {
  rows <- stats::naresid(fit$na.action, stats::setNames(seq_along(fit$y), observation_names(fit)))
  is_used <- model_weights(fit) > 0
  rows <- rows[is.na(rows) | is_used[rows]]
  stats::setNames(replace(values[cumsum(is_used)[rows]], is.na(rows), padding), names(rows))
}

# For the rows of positive weight: the `leverages`, the standardised residuals of each type, and
# Cook's `distances`. `what` is the call that the user made.
influence_measures <- function(fit, what) {
  check_format(fit)
  is_known <- inherits(fit, "shapegam") ||
    inherits(fit, "conlm") && !is.matrix(fit$y) && ridge_of(fit) == 0
  if (!is_known) {
    hint <- "It needs `shapegam()` for a mean, or `conlm()` with one response and no ridge."
    abort_as("unsupported", paste(code(what), "is not available for this fit."), hint)
  }
  fit$family <- family_of(fit)
  leverages <- if (inherits(fit, "shapegam")) additive_leverages(fit) else conlm_leverages(fit)
  leverages <- replace(pmax(unname(leverages), 0), leverages > 1 - 1e-9, 1)
  dispersion <- if (has_known_scale(fit$family)) 1 else pearson_dispersion(fit)
  standardised <- function(type) {
    residuals <- unname(family_residuals(fit, type))[model_weights(fit) > 0]
    replace(residuals / sqrt(dispersion * (1 - leverages)), leverages == 1, NaN)
  }
  found <- sapply(c("deviance", "pearson"), standardised, simplify = FALSE)
  distances <- found$pearson^2 * leverages / (1 - leverages) / sum(leverages)
  c(found, list(leverages = leverages, distances = distances))
}

# A fit does not keep them, so a penalised one is solved again.
additive_leverages <- function(fit) {
  if (!is.null(fit[["rough"]])) {
    problem <- additive_problem(unclass(fit), fit$max_iter, "leverages")
    return(call_core(rust_additive_fit, problem, "Fitting")$penalised$leverages)
  }
  if (ncol(fit$z) == 0) {
    face <- additive_face(fit)
    return(face_leverages(face, face_inverse(face))[model_weights(fit) > 0])
  }
  linear_system(fit, "leverages")$leverages
}

conlm_leverages <- function(fit) {
  used <- model_weights(fit) > 0
  weights <- working_values(fit)$weights[used]
  design <- full_design(fit$x, fit$blueprint)[used, , drop = FALSE]
  directions <- free_directions(design, weights, as_equalities(fit$constraints, fit$binding > 0))
  rowSums(((sqrt(weights) * design) %*% directions$root)^2)
}

#' @rdname shapefit-diagnostics
#' @export
plot_residuals <- function(fit, ...) {
  check_given(fit, "fit")
  if (!inherits(fit, "shapefit")) {
    abort_must("argument", "fit", "a fit of this package", fit)
  }
  found <- influence_measures(fit, "plot_residuals()")
  rows <- which(is.finite(found$pearson))
  if (length(rows) == 0) {
    abort_as("size", "The fit passes through every row, so it has no residuals to plot.")
  }
  found <- lapply(found, `[`, rows)
  used <- which(model_weights(fit) > 0)[rows]
  fitted <- unname(fit$fitted.values)[used]
  before <- arrange_panels(4)
  on.exit(graphics::par(before))
  panel <- function(x, y, xlab, ylab) draw_points(x, y, list(xlab = xlab, ylab = ylab), ...)
  trend <- function(y) {
    graphics::lines(stats::lowess(fitted, y, iter = 0), col = plot_colours[["fit"]], lwd = 2)
  }
  panel(fitted, found$pearson, "Fitted", "Standardised residual")
  graphics::abline(h = 0, lty = 3)
  trend(found$pearson)
  panel(
    stats::qnorm(stats::ppoints(rows)),
    sort(found$deviance),
    "Normal quantile",
    "Deviance residual"
  )
  graphics::abline(0, 1, lty = 3)
  panel(fitted, sqrt(abs(found$deviance)), "Fitted", "Root of the residual's size")
  trend(sqrt(abs(found$deviance)))
  panel(found$leverages, found$pearson, "Leverage", "Standardised residual")
  worst <- utils::head(order(-found$distances), 3)
  labels <- (observation_names(fit) %||% seq_along(fit$y))[used[worst]]
  side <- ifelse(found$leverages[worst] > mean(range(found$leverages)), 2, 4)
  graphics::text(found$leverages[worst], found$pearson[worst], labels, pos = side, cex = 0.8)
  invisible(fit)
}
