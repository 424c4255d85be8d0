# Tests of a `conlm()` fit's constraints, of its terms, and of nested fits.

# The test works on the weighted least-squares problem about the fit, in which the unknowns are the
# changes of the coefficients. The design is reduced to its `basis`, so a resample is a small
# problem.
#' @export
null_test.conlm <- function(fit, null, term) {
  if (identical(null, "linear")) {
    hint <- "`null = \"shape\"` tests the constraints, and `anova()` the terms."
    abort_as("unsupported", "`null = \"linear\"` is not available for `conlm()`.", hint)
  }
  check_no_term(term)
  if (length(fit$constraints$bounds) == 0) {
    abort_as("unsupported", "The fit has no constraints, so there is nothing to test.")
  }
  fit$family <- family_of(fit)
  weights <- working_values(fit)$weights
  design <- full_design(fit$x, fit$blueprint)
  directions <- free_directions(design, weights, as_equalities(fit$constraints, FALSE))
  design <- sqrt(weights) * design
  test <- null_model(fit, fit$fitted.values, fit$df)
  if (estimates_scale(test) && nobs(fit) <= ncol(directions$root)) {
    abort_as("size", "Without its constraints the model fits every row, so they cannot be tested.")
  }
  # The residuals of an exact fit are rounding, whose pattern means nothing.
  if (all(abs(fit$residuals) <= 1e-13 * max(abs(fit$y)))) {
    test$y <- test$centre
  }
  test$basis <- design %*% directions$root
  test$design <- crossprod(test$basis, design)
  variances <- pmax(fit$family$variance(test$centre), .Machine$double.xmin)
  test$scale <- sqrt(model_weights(fit)) / sqrt(variances)
  spread <- if (is.null(test$source)) test$scale * test$residuals else sqrt(drawn_dispersion(fit))
  test$constraints <- least_favourable(fit, directions, crossprod(spread * test$basis))
  test$cost <- 1
  test$method <- paste(describe_bootstrap(test), "test of the constraints")
  test$alternative <- "the coefficients break a constraint"
  structure(test, class = "conlm_test")
}

# The constraints on changes of the coefficients, each with the least slack that the data leave
# plausible: all are too great with a chance of about 0.1%. The less slack, the larger the p-value.
# `covariance` is that of the coordinates along the `directions`.
least_favourable <- function(fit, directions, covariance) {
  constraints <- fit$constraints
  normals <- constraint_normals(constraints)
  slacks <- drop(normals %*% fit$coefficients) - constraints$bounds
  along <- normals %*% directions$root
  errors <- sqrt(pmax(rowSums((along %*% covariance) * along), 0))
  least <- slacks - stats::qnorm(1 - 0.001 / length(slacks)) * errors
  is_tight <- fit$binding > 0 | least < 0 | moves_along(directions$idle, normals)
  constraints$bounds <- ifelse(unname(is_tight), 0, -least)
  constraints
}

#' @export
test_statistics.conlm_test <- function(test, responses) {
  errors <- test$scale * (responses - test$centre)
  problem <- list(
    x = test$design,
    y = crossprod(test$basis, errors),
    constraints = test$constraints
  )
  found <- call_core(rust_conlm, problem, "Resampling")
  warn_if_unconverged(found$status == "optimal")
  total <- colSums(errors^2)
  free <- pmax(total - colSums(problem$y^2), 0)
  gain_over_null(test, free, free + ifelse(found$deviance > 1e-20 * total, found$deviance, 0))
}

#' @export
model_space.conlm <- function(fit) {
  family <- family_of(fit)
  core <- if (estimates_theta(family)) "negbin" else core_family(family)
  list(setting = list(family = list(core, has_known_scale(family))))
}

# A term's `z` are its places among the coefficients.
#' @export
term_columns.conlm <- function(fit) {
  recipe <- fit$blueprint$design
  terms <- owned_columns(recipe$terms, recipe$assign[recipe$assign > 0], fit$blueprint$columns, "z")
  shift <- length(fit$coefficients) - ncol(fit$x)
  Map(
    function(term, label) c(list(z = term$z + shift, label = label), term[-1]),
    terms,
    names(terms)
  )
}

# The constraints `kept`, with the equalities that set the coefficients in some `places` to 0.
with_zeros <- function(constraints, places, kept = TRUE) {
  kept <- which(rep_len(kept, length(constraints$bounds)))
  as_constraints(
    rbind(diag(constraints$dim)[places, ], constraint_normals(constraints)[kept, , drop = FALSE]),
    c(numeric(length(places)), constraints$bounds[kept]),
    length(places) + sum(kept <= constraints$equalities)
  )
}

refuse_if_infeasible <- function(message, hint = NULL) {
  function(failure) if (failure$failure == "infeasible") abort_as("infeasible", message, hint)
}

#' @export
without_term.conlm <- function(fit, term) {
  has_others <- rowSums(constraint_normals(fit$constraints)[, -term$z, drop = FALSE] != 0) > 0
  explain <- refuse_if_infeasible(
    paste0("The constraints cannot be met without ", code(term$label), "."),
    "Leave that term out of `scope`."
  )
  solved_again(
    fit,
    constraints = with_zeros(fit$constraints, term$z, has_others),
    explain = explain
  )
}

inference_for_tests <- function(fit, options) {
  require_support(fit, "errors", "anova()")
  found <- linear_inference(fit, options$type, options$cluster)
  if (is.na(found$df)) {
    abort_as("size", "The model can fit every row, so nothing is left to measure the noise by.")
  }
  found
}

#' @export
test_terms.conlm <- function(fit, terms, options, reduced = NULL) {
  found <- inference_for_tests(fit, options)
  larger <- mean_space(fit)
  test <- function(term) {
    zeros <- with_zeros(fit$constraints, term$z)
    origin <- tryCatch(
      nearest_point(zeros, refuse_if_infeasible("The constraints rule out 0.")),
      shapefit_error_infeasible = function(error) NULL
    )
    # The equalities may tie some of the term's coefficients to its others.
    factors <- qr(t(larger$root[term$z, , drop = FALSE]))
    tested <- term$z[factors$pivot[seq_len(if (is.null(origin)) 0 else factors$rank)]]
    ordered_test(fit, found, diag(length(found$estimates))[tested, , drop = FALSE], 0)
  }
  lapply(terms, test)
}

# The point of least length that meets the constraints.
nearest_point <- function(constraints, explain) {
  problem <- list(
    x = diag(constraints$dim),
    y = matrix(0, constraints$dim),
    constraints = constraints
  )
  call_core(rust_conlm, problem, "Fitting", explain)$coefficients
}

# The linear predictors of the relaxed model, with each row times the root of its weight: the fit's
# `own`, plus any combination of an orthonormal `basis`, which is the `design` times `root`.
mean_space <- function(fit) {
  roots <- sqrt(model_weights(fit))
  design <- full_design(fit$x, fit$blueprint)
  root <- free_directions(design, roots^2, implied_equalities(fit))$root
  own <- roots * unname(fit[["linear.predictors"]] %||% fit$fitted.values)
  list(own = own, design = roots * design, root = root, basis = (roots * design) %*% root)
}

#' @export
compare_fits.conlm <- function(first, second, options) {
  check_same_data(first, second)
  fits <- list(first, second)
  spaces <- lapply(fits, mean_space)
  df <- ncol(spaces[[2]]$basis) - ncol(spaces[[1]]$basis)
  place <- if (df > 0) 2 else 1
  large <- spaces[[place]]
  small <- spaces[[3 - place]]
  size <- max(sqrt(sum(small$own^2) + sum(large$own^2)), .Machine$double.xmin)
  moves <- cbind((small$own - large$own) / size, small$basis)
  inside <- crossprod(large$basis, moves)
  if (any(colSums((moves - large$basis %*% inside)^2) > 1e-14)) {
    abort_as(
      "unsupported",
      "The fits are not nested: neither is the other with fewer terms or more equalities.",
      "Compare them by `AIC()`, or by their errors on new data."
    )
  }
  if (df == 0) {
    abort_as(
      "unsupported",
      "The fits have the same terms and equalities, so there is nothing to test.",
      "`shape_test()` tests inequalities."
    )
  }
  found <- inference_for_tests(fits[[place]], options)
  added <- qr.Q(qr(inside[, -1, drop = FALSE]), complete = TRUE)
  added <- added[, ncol(small$basis) + seq_len(abs(df)), drop = FALSE]
  contrasts <- crossprod(large$basis %*% added, large$design)
  contrasts[abs(contrasts) < 1e-13 * rep(sqrt(colSums(large$design^2)), each = abs(df))] <- 0
  origin <- found$estimates + size * drop(large$root %*% inside[, 1])
  test <- ordered_test(fits[[place]], found, contrasts, origin)
  test$df <- df
  test
}
