mixture <- function(n = 30, p = 3, m = 12) {
  X <- matrix(runif(n * p), n)
  B <- t(sapply(seq_len(p), function(j) dnorm(seq_len(m), j * m / (p + 1), m / 6))) * m / 3 - 0.1
  list(X = X, Y = X %*% B + rnorm(n * m, sd = 0.3))
}

squared_error <- function(data, B) sum((data$Y - data$X %*% B)^2)

# The vectorised problem by quadprog. `equal` and `at_least` hold constraints on a row's values.
rows_by_quadprog <- function(
  X,
  Y,
  Z = diag(ncol(Y)),
  equal = NULL,
  at_least = NULL,
  bounds = NULL,
  ridge = 0
) {
  p <- ncol(X)
  for_all_rows <- function(rows) if (!is.null(rows)) kronecker(diag(p), rows %*% Z)
  A <- rbind(for_all_rows(equal), for_all_rows(at_least), numeric(p * ncol(Z)))
  meq <- p * NROW(equal)
  b <- if (is.null(bounds)) {
    numeric(nrow(A))
  } else {
    c(rep(bounds[seq_len(meq / p)], p), rep(bounds[seq_along(bounds) > meq / p], p), 0)
  }
  hessian <- kronecker(crossprod(X) + diag(ridge, p), crossprod(Z))
  solution <- quadprog::solve.QP(
    hessian,
    c(crossprod(Z, crossprod(Y, X))),
    t(A),
    b - 1e-12 * (seq_along(b) > meq),
    meq
  )
  t(Z %*% matrix(solution$solution, ncol(Z)))
}

# A code's basis and constraints, written out from its description. Unimodal codes need a `mode`.
code_by_hand <- function(label, m, mode = NULL) {
  has <- function(trait) grepl(trait, const(label, print = FALSE)$details)
  z <- seq(0, 1, length.out = m)
  basis <- if (has("increasing")) IsplineBasis else MsplineBasis
  rises <- diff(diag(m))
  list(
    Z = if (has("smooth")) basis(z, df = 6, intercept = TRUE) else diag(m),
    equal = if (has("periodic")) t(colSums(rises)),
    at_least = rbind(
      if (has("non-negative")) diag(m),
      if (has("increasing")) rises,
      if (has("unimodal")) rises * ifelse(seq_len(m - 1) < mode, 1, -1)
    )
  )
}

all_codes <- const(print = FALSE)
unimodal_codes <- all_codes$label[grepl("unimodal", all_codes$details)]
convex_codes <- all_codes$label[!grepl("unimodal|orthogonal", all_codes$details)]
