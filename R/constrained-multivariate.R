# What `cmls()`, `mlsei()` and `mlsun()` share: the checks of their data, and the call of the core.

# Alternating least squares passes small matrices thousands of times, and the full checks of those
# would take longer than the fit.
are_ready <- function(X, Y) {
  all(is.double(X), is.double(Y), !is.object(X), !is.object(Y), is.matrix(X), is.matrix(Y)) &&
    all(dim(X)[1] == dim(Y)[1], dim(X) > 0, dim(Y) > 0, is.finite(sum(X, Y)))
}

multivariate_problem <- function(X, Y, XtX) {
  if (all(is.null(XtX), !missing(X), !missing(Y)) && are_ready(X, Y)) {
    return(list(X = X, Y = Y))
  }
  X <- check_matrix(X, "X")
  Y <- check_matrix(Y, "Y")
  if (length(X) == 0 || length(Y) == 0) {
    abort_must(
      "size",
      if (length(X)) "Y" else "X",
      "a matrix with at least one row and column",
      if (length(X)) Y else X
    )
  }
  check_count(nrow(Y), "Y", nrow(X), "row", "as `X` has")
  list(X = X, Y = Y, XtX = if (!is.null(XtX)) check_cross_product(XtX, "XtX", X, "X"))
}

# Tries a cross-product on one vector with no pattern, which costs no more than reading `columns`.
# One that is right but for lost digits gives NULL, so that it is computed afresh.
check_cross_product <- function(product, name, columns, source) {
  product <- check_dimensions(check_matrix(product, name), name, rep(ncol(columns), 2))
  units <- sqrt(.colSums(columns^2, nrow(columns), ncol(columns)))
  units[units == 0] <- 1
  probe <- (1.5 + sin(seq_along(units)^2)) / units
  error <- max(abs(product %*% probe - crossprod(columns, columns %*% probe)) / units)
  if (isTRUE(error > 1e-6 * length(units))) {
    message <- paste0(
      code(name),
      " must equal the cross-product of ",
      code(source),
      ", but does not."
    )
    abort_as("value", message)
  }
  if (isTRUE(error <= 1e-13 * length(units))) product
}

check_dimensions <- function(value, name, size) {
  if (nrow(value) != size[1] || ncol(value) != size[2]) {
    abort_must("size", name, paste("a", size[1], "x", size[2], "matrix"), value)
  }
  value
}

check_modes <- function(modes, struc, size) {
  if (is.null(modes)) {
    allowed <- function(j) range(if (any(struc[j, ])) which(struc[j, ]) else c(1L, size[2]))
    return(vapply(seq_len(size[1]), allowed, integer(2)))
  }
  modes <- check_matrix(modes, "mode.range")
  if (length(modes) == 2) {
    modes <- matrix(modes, 2, size[1])
  }
  check_dimensions(modes, "mode.range", c(2, size[1]))
  if (any(modes < 1 | modes > size[2] | modes != round(modes)) || any(modes[1, ] > modes[2, ])) {
    abort_as(
      "value",
      paste0(
        "`mode.range` must hold whole numbers from 1 to ",
        size[2],
        ", with the lesser in its first row."
      )
    )
  }
  as.integer(modes)
}

# Options that the problem does not use are not checked, as in CMLS.
backfitting_settings <- function(code, backfit, maxit, eps, del) {
  if (!identical(backfit, NA) && check_flag(backfit, "backfit") || code$profile == "unimodal") {
    list(
      maxit = check_whole(maxit, "maxit"),
      eps = check_nonnegative(eps, "eps"),
      del = check_nonnegative(del, "del")
    )
  }
}

solve_multivariate <- function(problem, backfit, maxit, eps, del) {
  if (!identical(backfit, FALSE) || problem$code$profile == "unimodal") {
    problem$backfitting <- backfitting_settings(problem$code, backfit, maxit, eps, del)
  }
  explain <- function(failure) {
    if (failure$failure == "infeasible" && problem$code$orthogonal) {
      abort_as(
        "size",
        "`X` must not have more columns than `Y`, or than the spline basis, for orthogonal rows."
      )
    }
    if (failure$failure == "infeasible" && length(problem$constraints)) {
      abort_as(
        "infeasible",
        "The constraints in `A` and `b` are inconsistent: no `B` satisfies them all."
      )
    }
  }
  result <- call_core(rust_multivariate, problem, "Fitting", explain, copies = 0)
  if (result$status == "iteration limit" && !is.null(problem$backfitting)) {
    warn_unconverged(result$status, result$iterations, "Raise `maxit`.")
  } else if (result$status != "optimal") {
    warn_unless_optimal(result, if (is.null(problem$dims)) "`X`" else "`X` or `Z`")
  }
  result
}
