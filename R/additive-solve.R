# Fits a prepared additive model, and evaluates the result.

# What the core needs of the rows of positive weight. `model` has `x`, `z`, `y`, `weights`,
# `offset`, `shapes` and `family`, as a fit does. `wanted` may also be just the "estimate", or
# "leverages" too.
additive_problem <- function(model, max_iter, wanted = "inference") {
  weights <- model_weights(model)
  take <- function(values) if (min(weights) > 0) values else take_rows(values, weights > 0)
  x <- take(model$x)
  z <- take(model$z)
  request <- function(spec) term_kind(spec$kind)$request(spec, model, x)
  list(
    terms = lapply(term_specs(model$shapes), request),
    z = if (needs_constant(model)) cbind(z, 1) else z,
    y = take(model$y),
    weights = take(weights),
    offset = take(model$offset),
    family = core_family(model$family),
    has_known_scale = has_known_scale(model$family),
    estimates_theta = estimates_theta(model$family),
    wanted = wanted,
    max_iter = max_iter
  )
}

# Rows of zero weight are predicted.
solve_additive <- function(model, max_iter, wanted = "inference") {
  weights <- model_weights(model)
  used <- if (min(weights) == 0) which(weights > 0)
  family <- model$family
  problem <- additive_problem(model, max_iter, wanted)
  found <- call_core(rust_additive_fit, problem, "Fitting")
  found$family <- if (estimates_theta(family)) negbin_family(found$theta) else family
  found <- c(found, fitted_terms(found, model, problem$terms), list(shapes = model$shapes))
  if (length(unlist(lapply(found$pieces, `[[`, "lambda"))) == 0) {
    found$dimension <- as.integer(round(found$dimension))
  }
  if (!is.null(used)) {
    found$eta <- replace(additive_link(found, model), used, found$eta)
    found$separated <- used[found$separated]
  }
  found$fitted <- inverse_link(family, found$eta)
  found$deviance <- sum(deviance_shares(found$family, model$y, found$fitted, weights))
  found
}

has_intercept <- function(model) identical(colnames(model$z)[1], "(Intercept)")

needs_constant <- function(model) !is.na(level_holder(model$shapes)) && !has_intercept(model)

# The `coefficients` and the `pieces` of what the core `found` for these `requests`. `curves`
# repeats the polygons, and `rough` is the undersmoothed fit.
fitted_terms <- function(found, model, requests) {
  shapes <- model$shapes
  is_by <- vapply(term_specs(shapes), function(spec) !is.na(spec$by), NA)
  counts <- as.integer(ifelse(is_by, vapply(requests, function(own) own$count %||% 1L, 0L), 1L))
  codes <- replace(sequence(counts), rep(!is_by, counts), NA)
  penalised <- found$penalised
  piece <- function(j, k) {
    block <- found$blocks[[j]]
    kind <- term_kind(requests[[k]]$kind)
    own <- c(list(shape = k, code = codes[j]), block$fitted, block[-1], penalised$columns[[j]])
    own$multiplier_unit <- requests[[k]][["multiplier_unit"]]
    own$is_integrated <- if (j %in% penalised$integrated) TRUE
    if (needs_constant(model) && k == level_holder(shapes)) {
      own <- kind$raised(own, without_na(found$linear[ncol(model$z) + 1]))
    }
    without_nulls(if (is.null(kind$piece)) own else kind$piece(own, requests[[k]]))
  }
  pieces <- Map(piece, seq_along(codes), rep(seq_along(counts), counts))
  plain <- which(is_unpenalised(shapes) & !is_by)
  list(
    coefficients = stats::setNames(found$linear[seq_len(ncol(model$z))], colnames(model$z)),
    pieces = pieces,
    curves = stats::setNames(
      lapply(pieces[cumsum(counts)[plain]], `[[`, "curve"),
      shapes$label[plain]
    ),
    rough = c(penalised$undersmoothed, penalised$variance, penalised["is_settled"])
  )
}

# Refits a fit's prepared model, without warnings: to another response `y`, or on some `rows` alone.
# `eta` and `fitted` cover all rows, and `deviance` those that were used.
refit_additive <- function(fit, y = fit$y, rows = NULL, ...) {
  model <- unclass(fit)
  model$y <- as_doubles(y)
  if (!is.null(rows)) {
    model$weights <- replace(numeric(length(y)), rows, model_weights(fit)[rows])
  }
  solve_additive(model, fit$max_iter, ...)
}

without_na <- function(values) replace(values, is.na(values), 0)

# The linear predictor of a solution, at the `x`, `z` and `offset` of `rows`.
additive_link <- function(solution, rows) {
  eta <- drop(rows$z %*% without_na(column_coefficients(solution))) + (rows$offset %||% 0)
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
  coefficients <- without_na(column_coefficients(fit))
  centres <- linear_centres(fit)
  for (term in unique(stats::na.omit(owners))) {
    own <- which(owners == term)
    values[, term] <- rows$z[, own, drop = FALSE] %*% coefficients[own] - sum(centres[own])
  }
  values
}

# Each linear column's mean effect. As in glm(), it is taken out only if there is an intercept.
linear_centres <- function(fit) without_na(column_coefficients(fit)) * column_centres(fit)

column_centres <- function(fit) colMeans(fit$z) * anyNA(column_terms(fit))

# The label of each linear column's term, and NA for the intercept.
column_terms <- function(fit) {
  recipe <- fit$blueprint$linear
  c(NA, attr(recipe$terms, "term.labels"))[recipe$assign + 1]
}
