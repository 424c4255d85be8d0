#' Constrained multivariate least squares
#'
#' Regresses many responses on the same predictors, where each predictor's coefficients form a curve
#' across the responses, as a spectrum does across wavelengths. It finds the `p` by `m` matrix `B`
#' that minimises `sum((Y - X %*% B)^2)`, with each row of `B` under the constraint that `const`
#' names. The interface is that of the package CMLS (constrained multivariate least squares),
#' version 1.1; see `vignette("from-cmls")`.
#'
#' @section The codes:
#' | Family | Plain | Non-negative | Periodic | Both |
#' | --- | --- | --- | --- | --- |
#' | none | `uncons` | `nonneg` | `period` | `pernon` |
#' | smooth | `smooth` | `smonon` | `smoper` | `smpeno` |
#' | orthogonal | `orthog` | `ortnon` | | |
#' | orthogonal, smooth | `ortsmo` | | `orsmpe` | |
#' | increasing | `moninc` | `monnon` | | |
#' | increasing, smooth | `monsmo` | `mosmno` | | |
#' | unimodal | `unimod` | `uninon` | `uniper` | `unpeno` |
#' | unimodal, smooth | `unismo` | `unsmno` | `unsmpe` | `unsmpn` |
#'
#' * A periodic row has equal first and last entries.
#' * A smooth row lies in the span of [MsplineBasis()], or of [IsplineBasis()] if it is increasing.
#'   Signs and shapes bind its `m` entries, not its spline coefficients.
#' * A unimodal row rises to a peak, its *mode*, and then falls. It is found by *backfitting*: from
#'   zero, each row in turn gets its best fit over all modes while the others are held. The answer
#'   may be only a local optimum.
#' * Orthogonal rows are at right angles to each other. They have unit length, except for `ortnon`,
#'   which gives each column of `B` its best single non-negative entry. With `struc`, a column may
#'   have only one `TRUE`, and the code acts as it would without orthogonality.
#'
#' With no constraint and collinear columns in `X`, the answer is the one with the least `sum(B^2)`.
#'
#' @section Accuracy:
#' A problem whose columns are far from collinear is solved from `crossprod(X)`. Any other is solved
#' from a pivoted QR factorisation, which loses half as many digits and takes longer. A column
#' counts as dependent on the others if it lies within 5e-14 of their span, relative to its length.
#'
#' Every answer is then checked. Each constraint must hold to 1e-9 of its own terms, however large
#' `Y` is, and one on a single coefficient holds exactly. The optimality conditions must hold to
#' 1e-9 of the size of the data, or after backfitting the sweeps must have met `eps`. An answer that
#' fails comes with a warning, as does one whose terms cancel so far that its fitted values have
#' fewer than six digits. Constraints are called inconsistent only with a proof.
#'
#' Backfitting is slow where the columns of `X` are alike, as with an intercept beside uncentred
#' predictors. After 750 sweeps, or three quarters of `maxit`, each further sweep therefore follows
#' an exact solve with the modes held. So does the last one if `X` is nearly collinear.
#'
#' @section Where results differ from CMLS 1.1:
#' 1. Equality constraints hold for every row. In CMLS, `period`, `pernon`, `smoper` and `smpeno`
#'    can return rows that are not periodic, and `mlsei()` can call feasible equalities
#'    inconsistent.
#' 2. The answer does not depend on units. CMLS returns zeros when `X` and `Y` are large.
#' 3. With `mode.range`, the last column can be the mode.
#' 4. `ortsmo` uses `z` when `struc` is given.
#' 5. `catchError = TRUE` gives `NA`s and a warning for contradictory constraints.
#'
#' @param X An `n` by `p` matrix of predictors.
#' @param Y An `n` by `m` matrix of responses.
#' @param const One of the 24 codes below.
#' @param struc A logical `p` by `m` matrix. Entries of `B` where it is `FALSE` are 0, and the shape
#'   still binds the whole row. A smooth row gets its own basis on its `TRUE` positions, with a
#'   matching share of `df`.
#' @param z The `m` positions of the columns, for the spline basis. The default is equal steps.
#' @param df,degree,intercept The spline basis. `df` is raised, with a warning, to at least
#'   `degree + intercept`, or one more for an increasing code with an intercept.
#' @param backfit `FALSE` gives the exact optimum. `TRUE` updates one row at a time until the
#'   changes are small, which is less accurate.
#' @param maxit The most sweeps of backfitting. Reaching it gives a warning.
#' @param eps,del Backfitting stops when every row's squared change is under `eps` times its squared
#'   size, to which `del` times a typical row's is added. The test does not depend on units.
#' @param XtX `crossprod(X)`, if it is already known. One that does not belong to `X` is an error.
#' @param mode.range A 2 by `p` matrix with the first and the last position allowed for each row's
#'   peak. With `struc`, the default is the range of the row's `TRUE`s.
#' @returns `B`, with the column names of `Y` and the attribute `"df"`: for each row, its free
#'   parameters less the rank of its binding constraints. As in CMLS, rows that are backfitted to a
#'   shape that is not smooth also have `"iter"`, the number of sweeps.
#' @seealso [mlsei()] for general constraints, [conlm()] for one regression, [cv.cmls()], [const()].
#' @references
#' Helwig, N. E. *CMLS: Constrained Multivariate Least Squares*. R package version 1.1.
#'
#' Lawson, C. L. and Hanson, R. J. (1974). *Solving Least Squares Problems*. Prentice-Hall.
#' @examples
#' set.seed(1)
#' X <- matrix(runif(100), 50, 2)
#' B <- rbind(dnorm(1:30, 10, 3), dnorm(1:30, 20, 4))
#' Y <- X %*% B + rnorm(1500, sd = 0.03)
#' fit <- cmls(X, Y, const = "unsmno")
#' matplot(t(fit), type = "l", ylab = "B")
#' attr(fit, "df")
#' @export
cmls <- function(
  X,
  Y,
  const = "uncons",
  struc = NULL,
  z = NULL,
  df = 10,
  degree = 3,
  intercept = TRUE,
  backfit = FALSE,
  maxit = 1000,
  eps = 1e-10,
  del = 1e-6,
  XtX = NULL,
  mode.range = NULL
) {
  problem <- multivariate_problem(X, Y, XtX)
  size <- c(dim(problem$X)[2], dim(problem$Y)[2])
  code <- cmls_code(const)
  if (!is.null(struc)) {
    struc <- check_struc(struc, size, code)
    code$orthogonal <- FALSE
  }
  if (code$smooth) {
    problem$bases <- remembered_bases(list(code, struc, z, df, degree, intercept, size[2]))
  } else if (!is.null(struc)) {
    problem$support <- t(struc)
  }
  if (code$profile == "unimodal") {
    problem$modes <- check_modes(mode.range, struc, size)
  }
  problem$code <- code
  problem$values <- TRUE
  result <- solve_multivariate(problem, backfit, maxit, eps, del)
  B <- result$answer
  attr(B, "df") <- result$df
  if (!code$smooth && (code$profile == "unimodal" || isTRUE(backfit == 1) && is_coupled(code))) {
    attr(B, "iter") <- result$iterations
  }
  if (!is.null(dimnames(problem$Y))) {
    colnames(B) <- colnames(problem$Y)
  }
  B
}

# Whether a code ties a row's entries to each other.
is_coupled <- function(code) code$periodic || code$profile == "increasing"

cmls_code <- function(const) {
  exact <- if (is.character(const) && length(const) == 1) cmls_codes[[const]]
  exact %||% cmls_codes[[check_choice(const, "const", names(cmls_codes))]]
}

check_struc <- function(struc, size, code) {
  struc <- check_dimensions(
    check_matrix(if (is.null(dim(struc))) t(struc) else struc, "struc"),
    "struc",
    size
  ) !=
    0
  if (code$orthogonal && any(colSums(struc) > 1)) {
    column <- which(colSums(struc) > 1)[1]
    abort_as(
      "value",
      paste0(
        "`struc` may have only one TRUE in each column for an orthogonal code, but column ",
        column,
        " has more."
      )
    )
  }
  struc
}

last_bases <- new.env(parent = emptyenv())

# Alternating least squares calls `cmls()` thousands of times with the same basis, which takes
# longer to build than a small problem takes to solve. One that warned is built again, to warn
# again.
remembered_bases <- function(request) {
  if (!identical(request, last_bases$request)) {
    last_bases$request <- NULL
    forget <- function(warning) request <<- NULL
    last_bases$bases <- withCallingHandlers(do.call(smooth_bases, request), warning = forget)
    last_bases$request <- request
  }
  last_bases$bases
}

# One basis for all rows, or with `struc` one for each.
smooth_bases <- function(code, struc, z, df, degree, intercept, width) {
  z <- if (is.null(z)) seq(0, 1, length.out = width) else check_finite(as_numbers(z, "z"), "z")
  check_count(length(z), "z", width, "value", "one for each column of `Y`")
  degree <- check_whole(degree, "degree")
  intercept <- check_flag(intercept, "intercept")
  is_increasing <- code$profile == "increasing"
  least <- degree + intercept * (1 + is_increasing)
  df <- raised_df(df, least)
  basis <- function(z, df) {
    if (length(unique(z)) < 2) {
      return(matrix(1, length(z), 1))
    }
    if (is_increasing) {
      IsplineBasis(z, df, NULL, degree, intercept)
    } else {
      MsplineBasis(z, df, NULL, degree, intercept, periodic = code$orthogonal && code$periodic)
    }
  }
  if (is.null(struc)) {
    return(list(basis(z, df)))
  }
  lapply(seq_len(nrow(struc)), function(j) {
    own <- basis(z[struc[j, ]], max(round(df * mean(struc[j, ])), least))
    padded <- matrix(0, width, ncol(own))
    padded[struc[j, ], ] <- own
    padded
  })
}
