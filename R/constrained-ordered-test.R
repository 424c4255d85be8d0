# Wald tests of a `conlm()` fit that use its inequalities.

# Whether the `contrasts` of the coefficients are those of `origin`. The statistic is at most the
# squared length of the relaxed estimate's projection on the cone of `tested_cone()`. That length
# has a mixture of F distributions, one for each dimension of face that it may land on
# (Bartholomew's test, with the scale of the relaxed fit).
ordered_test <- function(fit, found, contrasts, origin) {
  test <- relaxed_wald_test(found, contrasts, origin)
  # One coefficient keeps the test that goes with its interval.
  if (is.na(test$statistic) || !has_inequalities(fit$constraints) || sum(contrasts != 0) == 1) {
    return(test)
  }
  normals <- tested_cone(fit, found, contrasts, origin)
  if (nrow(normals) == 0) {
    return(test)
  }
  count <- nrow(contrasts)
  df <- covariance_df(found, contrasts) - if (found$type == "const") 0 else count - 1
  shares <- face_shares(tcrossprod(normals, contrast_root(found, contrasts)))
  tails <- stats::pf(
    test$statistic * count / seq_len(count),
    seq_len(count),
    df,
    lower.tail = FALSE
  )
  test$p.value <- if (test$statistic > 0) sum(shares * tails) else 1
  test$method <- sub("test", "test within the constraints", test$method, fixed = TRUE)
  test
}

# The relaxed fit's departure counts only as far as it goes the way of the fit's own, or a broken
# constraint would pass for an effect. That can only lower the statistic, so the level holds.
relaxed_wald_test <- function(found, contrasts, origin) {
  departures <- contrasts %*% cbind(found$estimates - origin, found$system$centres - origin)
  found$estimates <- found$system$centres - origin
  test <- wald_test(found, contrasts)
  if (is.na(test$statistic) || identical(departures[, 1], departures[, 2])) {
    return(test)
  }
  products <- crossprod(backsolve(contrast_root(found, contrasts), departures, transpose = TRUE))
  # The direction of a departure that is only rounding means nothing.
  is_real <- products[1, 2] > 1e-10 * products[2, 2]
  found$estimates <- (if (is_real) products[1, 2] / products[1, 1] else 0) *
    (found$system$estimates - origin)
  wald_test(found, contrasts)
}

# The triangular matrix whose cross-product is the contrasts' covariance.
contrast_root <- function(found, contrasts) qr.R(qr(matrix_product(found$scores, t(contrasts))))

# A row of weights on the contrasts for each inequality that concerns them alone, given the
# equalities, and that holds with equality at the `origin`.
tested_cone <- function(fit, found, contrasts, origin) {
  normals <- constraint_normals(fit$constraints)
  influence <- found$system$influence
  moves <- matrix_product(influence, t(normals))
  sizes <- sqrt(colSums(moves^2))
  factors <- qr(matrix_product(influence, t(contrasts)))
  weights <- t(qr.coef(factors, moves))
  is_free <- sizes > 1e-8 * abs(normals) %*% sqrt(colSums(influence^2))
  is_tested <- sqrt(colSums(qr.resid(factors, moves)^2)) < 1e-7 * sizes
  slacks <- normals %*%
    fit$coefficients -
    fit$constraints$bounds -
    weights %*% (contrasts %*% (fit$coefficients - origin))
  errors <- sqrt(colSums(matrix_product(found$scores, t(normals))^2))
  weights[which(is_free & is_tested & abs(slacks) <= 1e-4 * errors), , drop = FALSE]
}

# How often a standard normal point projects on a face of dimension 1, 2 and so on, of the cone
# `normals %*% point >= 0`. The draws come in opposite pairs, which is exact in one dimension. In
# many, the faces' dimensions vary little against their mean, so fewer draws will do.
face_shares <- function(normals) {
  count <- ncol(normals)
  draws <- stats::qnorm(seeded_uniforms(1, count * max(min(ceiling(1e4 / count), 2000), 50)))
  problem <- list(
    x = diag(count),
    y = matrix(c(draws, -draws), count),
    constraints = as_constraints(normals, numeric(nrow(normals)))
  )
  found <- call_core(rust_conlm, problem, "Simulating")
  warn_if_unconverged(found$status == "optimal")
  tabulate(round(found$df), count) / ncol(problem$y)
}
