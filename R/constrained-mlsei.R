#' Multivariate least squares with linear constraints
#'
#' `mlsei()` is multivariate least squares with equality and inequality constraints. It finds the
#' `q` by `p` matrix `B` that minimises `sum((Y - X %*% t(Z %*% B))^2)` subject to
#' `t(A) %*% B[, j] >= b` for every column. So each predictor has a curve of coefficients across the
#' responses, `Z %*% B[, j]`. Unlike that of [cmls()], this `B` has a column for each predictor.
#'
#' `mlsun()` also makes each curve unimodal: it rises and then falls. It fits one curve at a time
#' from zero (backfitting), and may find only a local optimum. The interface of both is that of the
#' CMLS package, version 1.1.
#'
#' `X` and `Z` may be rank-deficient, and constraints may repeat, depend on each other or be empty.
#' Parts of the problem that share no data and no constraint are solved apart, so `X = diag(n)`
#' costs no more than `n` small fits. For such regressions, [conlm()] is simpler.
#'
#' With more than 500 unknowns, no `Z` and a mostly zero `A`, `mlsei()` uses a sparse solver in
#' extended precision and gives the exact optimum; `backfit` then applies only up to 500 columns of
#' `Y`.
#'
#' @inheritSection cmls Accuracy
#' @inheritParams cmls
#' @param Z An `m` by `q` basis, or a list with one for each column of `B`. The default is the
#'   identity.
#' @param A A `q` by `r` matrix with one constraint in each column, or a list with one for each
#'   column of `B`. A matrix may be a sparse one from the Matrix package. The default is none.
#' @param b The `r` bounds, or a list of them. The default is zeros.
#' @param meq How many of the first constraints are equalities: one number, or one for each column
#'   of `B`. The default is 0.
#' @param mode.range A 2 by `p` matrix with the first and the last position allowed for each peak.
#' @param ZtZ `crossprod(Z)`, or a list of them. It is checked, but the solver works from `Z`
#'   itself.
#' @param simplify Whether to return a matrix when `Z` is a list of bases of equal size.
#' @param catchError Whether contradictory constraints give `NA`s and a warning, not an error.
#' @returns `B`, or a list of its columns if `Z` is a list that is not simplified. It has the
#'   attribute `"df"`, as in [cmls()], and `"iter"` after backfitting or when `Z` is a list.
#' @inherit cmls references
#' @examples
#' set.seed(1)
#' X <- matrix(runif(100), 50, 2)
#' Y <- X %*% rbind(dbinom(0:9, 9, 0.3), dbinom(0:9, 9, 0.7)) + rnorm(500, sd = 0.1)
#'
#' # Columns that are non-negative and sum to one.
#' A <- cbind(1, diag(10))
#' b <- c(1, rep(0, 10))
#' round(mlsei(X, Y, A = A, b = b, meq = 1), 2)
#' round(mlsun(X, Y, A = A, b = b, meq = 1), 2)
#' @export
mlsei <- function(
  X,
  Y,
  Z,
  A,
  b,
  meq,
  backfit = FALSE,
  maxit = 1000,
  eps = 1e-10,
  del = 1e-6,
  XtX = NULL,
  ZtZ = NULL,
  simplify = TRUE,
  catchError = FALSE
) {
  problem <- general_problem(X, Y, Z, A, b, meq, XtX, ZtZ)
  problem$code <- cmls_codes$uncons
  solve_general(problem, backfit, maxit, eps, del, simplify, catchError)
}

#' @rdname mlsei
#' @export
mlsun <- function(
  X,
  Y,
  Z,
  A,
  b,
  meq,
  mode.range = NULL,
  maxit = 1000,
  eps = 1e-10,
  del = 1e-6,
  XtX = NULL,
  ZtZ = NULL,
  simplify = TRUE,
  catchError = FALSE
) {
  problem <- general_problem(X, Y, Z, A, b, meq, XtX, ZtZ)
  problem$code <- cmls_codes$unimod
  problem$modes <- check_modes(mode.range, NULL, c(ncol(problem$X), ncol(problem$Y)))
  solve_general(problem, TRUE, maxit, eps, del, simplify, catchError)
}

is_plain_list <- function(value) is.list(value) && !is.data.frame(value)

# A list of one item for all columns of B, or of one for each, named as the user would write them.
per_column <- function(value, name, count) {
  if (!is_plain_list(value)) {
    return(stats::setNames(list(value), name))
  }
  check_count(length(value), name, count, "element", "one for each column of `X`")
  stats::setNames(value, paste0(name, "[[", seq_len(count), "]]"))
}

general_problem <- function(X, Y, Z, A, b, meq, XtX, ZtZ) {
  problem <- multivariate_problem(X, Y, XtX)
  count <- ncol(problem$X)
  Z <- if (!missing(Z)) Z
  problem$has_basis_list <- is_plain_list(Z)
  problem$dims <- ncol(problem$Y)
  if (!is.null(Z)) {
    problem$bases <- check_bases(per_column(Z, "Z", count), ZtZ, ncol(problem$Y), count)
    problem$dims <- vapply(problem$bases, ncol, 0L, USE.NAMES = FALSE)
  }
  b <- if (!missing(b)) b
  meq <- (if (!missing(meq)) unlist(meq)) %||% 0
  if (!missing(A) && !is.null(A)) {
    if (length(meq) != 1) {
      check_count(length(meq), "meq", count, "value", "one for each column of `X` (or just one)")
    }
    A <- per_column(A, "A", count)
    b <- per_column(b, "b", count)
    problem$constraints <- Map(
      check_constraints,
      A,
      names(A),
      b,
      names(b),
      meq,
      problem$dims,
      USE.NAMES = FALSE
    )
  } else {
    check_needs_no_matrix(b, meq)
  }
  problem
}

check_needs_no_matrix <- function(b, meq) {
  if (!isTRUE(all(c(unlist(b), meq) == 0))) {
    abort_as("argument", "`b` and `meq` need `A`, which is missing.")
  }
}

check_bases <- function(bases, ZtZ, width, count) {
  bases <- Map(check_matrix, bases, names(bases))
  for (name in names(bases)) {
    check_dimensions(bases[[name]], name, c(width, max(1, ncol(bases[[name]]))))
  }
  if (!is.null(ZtZ)) {
    products <- per_column(ZtZ, "ZtZ", count)
    Map(check_cross_product, products, names(products), bases, "Z")
  }
  bases
}

check_constraints <- function(A, name, b, b_name, meq, dim) {
  A <- A %||% matrix(0, dim, 0)
  entries <- nonzero_entries(A, name)
  check_count(NROW(A), name, dim, "row", "one for each coefficient")
  bounds <- check_finite(as_numbers(b %||% 0, b_name), b_name)
  if (length(bounds) != 1) {
    check_count(
      length(bounds),
      b_name,
      NCOL(A),
      "value",
      paste("one for each column of", code(name))
    )
  }
  list(
    dim = dim,
    constraint = entries$column,
    coefficient = entries$row,
    entry = entries$value,
    bounds = rep_len(bounds, NCOL(A)),
    equalities = check_whole(meq, "meq", 0, NCOL(A))
  )
}

solve_general <- function(problem, backfit, maxit, eps, del, simplify, catchError) {
  problem$values <- FALSE
  dims <- rep_len(problem$dims, ncol(problem$X))
  as_list <- problem$has_basis_list && (!check_flag(simplify, "simplify") || any(dims != dims[1]))
  give_up <- function(error) {
    warn_as("infeasible", paste(conditionMessage(error), "The result is NA."))
    list(answer = lapply(dims, rep, x = NA_real_), df = rep(NA_real_, length(dims)), iterations = 0)
  }
  result <- if (check_flag(catchError, "catchError")) {
    tryCatch(
      solve_multivariate(problem, backfit, maxit, eps, del),
      shapefit_error_infeasible = give_up
    )
  } else {
    solve_multivariate(problem, backfit, maxit, eps, del)
  }
  B <- if (as_list) result$answer else matrix(unlist(result$answer), dims[1])
  structure(
    B,
    df = result$df,
    iter = if (isTRUE(backfit == 1) || problem$has_basis_list) result$iterations
  )
}
