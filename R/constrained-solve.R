# The calls of the core for `conlm()`. A model here also holds its `family`, `constraints` and
# `ridge`, as a fit does, so either will do.

ridge_of <- function(fit) fit[["ridge"]] %||% 0

# The core's result, and for one response its linear predictor `eta`. `explain` is for
# `call_core()`.
solve_conlm <- function(model, explain = NULL) {
  family <- family_of(model)
  offset <- model[["offset"]]
  problem <- list(
    x = full_design(model$x, model$blueprint),
    weights = model$weights,
    ridges = ridge_of(model) * (coefficient_names(model$blueprint) != "(Intercept)"),
    constraints = model$constraints
  )
  if (!is_least_squares(family)) {
    return(with_best_theta(family, model$y, model_weights(model), function(family) {
      outcomes <- list(y = model$y, offset = offset, family = core_family(family))
      call_core(rust_conlm_likelihood, c(problem, outcomes), "Fitting", explain, copies = 0)
    }))
  }
  problem$y <- as.matrix(if (is.null(offset)) model$y else model$y - offset)
  found <- call_core(rust_conlm, problem, "Fitting", explain, copies = 0)
  if (!is.matrix(model$y)) {
    found$eta <- as.vector(problem$x %*% found$coefficients) + (offset %||% 0)
  }
  c(found, list(family = family))
}

# The fields of a fit to one response that follow from what `solve_conlm()` has `found`.
conlm_fields <- function(model, found) {
  fitted <- inverse_link(found$family, found$eta)
  fields <- list(
    coefficients = stats::setNames(found$coefficients, coefficient_names(model$blueprint)),
    fitted.values = fitted,
    residuals = model$y - fitted,
    family = found$family
  )
  if (!is_least_squares(found$family)) {
    fields$linear.predictors <- stats::setNames(found$eta, model[["row_names"]])
    fields$deviance <- sum(deviance_shares(found$family, model$y, fitted, model_weights(model)))
    fields$separated <- found$separated
  }
  fields
}

# The fit with some of its fields changed, such as its `constraints`, and solved again.
solved_again <- function(fit, ..., explain = NULL) {
  fit[...names()] <- list(...)
  found <- solve_conlm(fit, explain)
  warn_unless_optimal(found, "the design")
  fields <- c(conlm_fields(fit, found), found[c("df", "binding", "unidentified")])
  fit[names(fields)] <- fields
  fit
}

# The directions that keep the equalities. The `design` makes those of `root` orthonormal under the
# `weights`, and takes those of `idle` to 0.
free_directions <- function(design, weights, constraints) {
  problem <- list(x = sqrt(weights) * design, constraints = constraints)
  call_core(rust_conlm_directions, problem, "Factorising")
}

# The least and the greatest value that the constraints allow each row of `functions %*% coef`.
allowed_ranges <- function(functions, constraints, explain = NULL) {
  problem <- in_steps(list(functions = functions, constraints = constraints))
  call_core(rust_conlm_extents, problem, "Finding limits", explain)$extents
}

# The same problem, with the steps of any long order as its coordinates. They then have plain
# bounds, where the simplex method would need a pivot for each step, for every function.
in_steps <- function(problem) {
  constraints <- problem$constraints
  if (min(constraints$dim, length(constraints$bounds)) < 30) {
    return(problem)
  }
  normals <- constraint_normals(constraints)
  is_step <- rowSums(normals != 0) == 2 & rowSums(normals) == 0
  if (sum(is_step) < 30) {
    return(problem)
  }
  candidates <- rbind(sign(normals[is_step, ]), diag(constraints$dim))
  # The inverse of a matrix of differences has only the entries 0, 1 and -1.
  sums <- round(solve(candidates[qr(t(candidates))$pivot[seq_len(constraints$dim)], ]))
  convert <- function(rows) {
    converted <- matrix_product(rows, sums)
    converted * (abs(converted) > 1e-13 * matrix_product(abs(rows), abs(sums)))
  }
  list(
    functions = convert(problem$functions),
    constraints = as_constraints(convert(normals), constraints$bounds, constraints$equalities)
  )
}
