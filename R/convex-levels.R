# A convex or concave fit at several `tau`. It keeps the separate fits, and puts them in order
# wherever it is evaluated.

level_fields <- c("tau", "values", "planes", "plane", "resolution", "linear_coefficients")

new_cvxreg_levels <- function(model, spec, fits) {
  gather <- function(name) {
    `colnames<-`(do.call(cbind, lapply(fits, `[[`, name)), tau_labels(spec$tau))
  }
  separate <- gather("fitted.values")
  source <- serving_levels(spec, separate)
  fitted <- from_levels(separate, source)
  fields <- c(
    spec,
    list(by_tau = lapply(fits, `[`, level_fields), source = source),
    list(linear_coefficients = gather("linear_coefficients")),
    sapply(
      c("violation", "gap", "dual_residual"),
      function(name) max(gather(name)),
      simplify = FALSE
    )
  )
  fields$values <- with_effects(
    spec,
    from_levels(gather("values"), source),
    borrowed_effects(fields, model$z)
  )
  new_fit(
    c("cvxreg_levels", "cvxreg"),
    fields,
    model,
    fitted,
    residuals_from(spec, model$y, fitted),
    c(setdiff(gather("status"), "optimal"), "optimal")[1],
    max(gather("iterations"))
  )
}

# For each row and level, the separate fit that gives the ordered value. The least of concave
# functions is concave, and the greatest of convex ones convex.
serving_levels <- function(fit, values) {
  source <- col(values)
  is_concave <- fit$shape == "concave"
  turns <- if (is_concave) rev(seq_len(ncol(values))) else seq_len(ncol(values))
  for (place in seq_along(turns)[-1]) {
    k <- turns[place]
    last <- turns[place - 1]
    crossed <- which(if (is_concave) values[, k] > values[, last] else values[, k] < values[, last])
    values[crossed, k] <- values[crossed, last]
    source[crossed, k] <- source[crossed, last]
  }
  source
}

# `table` has the same number of columns for each level, side by side.
from_levels <- function(table, source) {
  width <- ncol(table) / ncol(source)
  level <- source[, rep(seq_len(ncol(source)), each = width), drop = FALSE]
  table[] <- table[cbind(c(row(table)), c((level - 1) * width + (col(table) - 1) %% width + 1))]
  table
}

# A row that another level serves has that level's linear terms. The difference from its own level's
# goes into its plane.
borrowed_effects <- function(fit, z) {
  if (is.null(z)) {
    return(0 * fit$source)
  }
  effects <- matrix_product(z, fit$linear_coefficients)
  unname(from_levels(effects, fit$source) - effects)
}

separate_fits <- function(fit) {
  class(fit) <- c("cvxreg", "shapefit")
  lapply(fit$by_tau, replace, x = fit, list = level_fields)
}

#' @export
evaluate_convex.cvxreg_levels <- function(fit, x, z, method = "planes", with_gradient = FALSE) {
  found <- lapply(separate_fits(fit), evaluate_convex, x, z, method, with_gradient)
  gather <- function(name) do.call(cbind, lapply(found, `[[`, name))
  values <- `colnames<-`(gather("values"), tau_labels(fit$tau))
  source <- serving_levels(fit, values)
  list(
    values = from_levels(values, source),
    gradient = if (with_gradient) from_levels(gather("gradient"), source)
  )
}

#' @export
own_planes.cvxreg_levels <- function(fit) {
  table <- from_levels(do.call(cbind, lapply(separate_fits(fit), own_planes)), fit$source)
  width <- ncol(fit$x) + 1
  effects <- borrowed_effects(fit, fit$z)[, rep(seq_along(fit$tau), each = width), drop = FALSE]
  is_moved <- is_multiplicative(fit) | (col(table) - 1) %% width == 0
  with_effects(fit, table, effects * is_moved)
}

#' @export
knots.cvxreg_levels <- function(Fn, ...) {
  warn_of_dots(...)
  fits <- separate_fits(Fn)
  at_level <- function(k) stats::knots(replace(fits[[k]], "values", list(Fn$values[, k])))
  stats::setNames(lapply(seq_along(Fn$tau), at_level), tau_labels(Fn$tau))
}

split_layers <- function(table, count) {
  width <- ncol(table) / count
  lapply(seq_len(count), function(k) table[, (k - 1) * width + seq_len(width), drop = FALSE])
}

# Tables that stand side by side become the layers of an array, if there are several.
in_layers <- function(fit, table) {
  if (!inherits(fit, "cvxreg_levels")) {
    return(table)
  }
  width <- ncol(table) / length(fit$tau)
  labels <- list(rownames(table), colnames(table)[seq_len(width)], tau_labels(fit$tau))
  array(table, c(nrow(table), width, length(fit$tau)), labels)
}
