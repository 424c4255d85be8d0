# Fits a prepared additive model, and evaluates the result.

# `model` has `x`, `z`, `y`, `weights`, `offset`, `shapes` and `family`, as a fit does. Rows of zero
# weight are predicted. The terms numbered in `straight` are fitted as lines, and those in `dropped`
# as 0.
solve_additive <- function(model, max_iter, straight = NULL, dropped = NULL) {
  weights <- model_weights(model)
  used <- if (min(weights) == 0) which(weights > 0)
  take <- function(values) if (is.null(used)) values else take_rows(values, used)
  x <- take(model$x)
  shaped <- setdiff(seq_len(nrow(model$shapes)), c(straight, dropped))
  constant <- if (needs_constant(model)) 1
  lines <- x[, straight, drop = FALSE] - rep(x[1, straight], each = nrow(x))
  z <- take(model$z)
  problem <- list(
    z = if (length(c(constant, straight))) cbind(z, constant, lines) else z,
    y = take(model$y),
    weights = take(weights),
    offset = take(model$offset),
    max_iter = max_iter
  )
  if (has_pieces(model$shapes)) {
    found <- solve_pieces(model, problem, x, shaped)
  } else {
    problem$x <- if (length(shaped) < ncol(x)) x[, shaped, drop = FALSE] else x
    found <- solve_by_sweeping(model, problem, shaped) %||% solve_polygons(model, problem, shaped)
    extra <- without_na(found$linear[seq_along(found$linear) > ncol(z)])
    curves <- rep(list(line_curve(0, 0)), ncol(x))
    curves[shaped] <- found$curves
    curves[straight] <- Map(
      line_curve,
      x[1, straight],
      extra[length(constant) + seq_along(straight)]
    )
    if (length(constant)) {
      curves[[1]]$coefficients <- curves[[1]]$coefficients + extra[1]
    }
    found$curves <- stats::setNames(curves, model$shapes$label)
  }
  found$coefficients <- stats::setNames(found$linear[seq_len(ncol(z))], colnames(z))
  found$shapes <- model$shapes
  if (!is.null(used)) {
    found$eta <- replace(additive_link(found, model), used, found$eta)
    found$separated <- used[found$separated]
  }
  found$fitted <- inverse_link(model$family, found$eta)
  found$deviance <- sum(deviance_shares(found$family, model$y, found$fitted, weights))
  found
}

needs_constant <- function(model) {
  !is.na(level_holder(model$shapes)) && !identical(colnames(model$z)[1], "(Intercept)")
}

solve_polygons <- function(model, problem, shaped) {
  problem <- c(problem, lapply(model$shapes[c("values", "slopes", "smooth")], `[`, shaped))
  problem$smooth <- as.double(problem$smooth)
  with_best_theta(model$family, problem$y, problem$weights, function(family) {
    call_core(rust_additive_fit, c(problem, list(family = core_family(family))), "Fitting")
  })
}

# Refits a fit's prepared model, without warnings: to another response `y`, on some `rows` alone, or
# with a term `straight` or `dropped`. `eta` and `fitted` cover all rows, and `deviance` those that
# were used.
refit_additive <- function(fit, y = fit$y, rows = NULL, straight = NULL, dropped = NULL) {
  model <- unclass(fit)
  model$y <- as_doubles(y)
  if (!is.null(rows)) {
    model$weights <- replace(numeric(length(y)), rows, model_weights(fit)[rows])
  }
  solve_additive(model, fit$max_iter, straight, dropped)
}

without_na <- function(values) replace(values, is.na(values), 0)

# The line that crosses zero at `origin`.
line_curve <- function(origin, slope) {
  breaks <- origin + c(0, max(abs(origin), 1))
  list(
    degree = 1L,
    breaks = breaks,
    coefficients = c(0, slope * diff(breaks)),
    left_tangent = TRUE,
    right_tangent = TRUE,
    ends_at_breaks = FALSE
  )
}

curve_values <- function(curve, x) {
  values <- call_core(rust_additive_values, c(curve, list(x = x)), "Predicting", copies = 6)$values
  if (anyNA(x)) replace(values, is.na(x), NA) else values
}

# The linear predictor of a solution, at the `x`, `z` and `offset` of `rows`.
additive_link <- function(solution, rows) {
  eta <- drop(rows$z %*% without_na(solution$coefficients)) + (rows$offset %||% 0)
  for (k in seq_len(nrow(solution$shapes))) {
    eta <- eta + shaped_values(solution, rows$x, k)
  }
  eta
}

# A column for each of the formula's terms. The linear ones are less their `linear_centres()`.
term_values <- function(fit, rows) {
  labels <- attr(stats::terms(fit), "term.labels")
  values <- matrix(0, nrow(rows$z), length(labels), dimnames = list(NULL, labels))
  for (k in seq_len(nrow(fit$shapes))) {
    values[, fit$shapes$term[k]] <- shaped_values(fit, rows$x, k)
  }
  owners <- column_terms(fit)
  coefficients <- without_na(fit$coefficients)
  centres <- linear_centres(fit)
  for (term in unique(stats::na.omit(owners))) {
    own <- which(owners == term)
    values[, term] <- rows$z[, own, drop = FALSE] %*% coefficients[own] - sum(centres[own])
  }
  values
}

# Each linear column's mean effect. As in glm(), it is taken out only if there is an intercept.
linear_centres <- function(fit) without_na(fit$coefficients) * column_centres(fit)

column_centres <- function(fit) colMeans(fit$z) * anyNA(column_terms(fit))

# The label of each linear column's term, and NA for the intercept.
column_terms <- function(fit) {
  recipe <- fit$blueprint$linear
  c(NA, attr(recipe$terms, "term.labels"))[recipe$assign + 1]
}
