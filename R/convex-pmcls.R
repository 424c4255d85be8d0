#' Keshvari's penalised concave least squares
#'
#' Penalised monotone concave least squares (PMCLS) lets a fit break its shape, at a price that is
#' set by `M`. At a finite `M` the answer is not the exact fit, and depends on which row comes
#' first. It tends to the fit of [cvxreg()] as `M` grows, so use that unless you want this method
#' itself.
#'
#' Let \eqn{g_{ij} = f_i - f_j - \beta_j' (x_i - x_j)}{g_ij = f_i - f_j - beta_j' (x_i - x_j)},
#' which is positive where observation \eqn{i} lies above the plane of observation \eqn{j}.
#' `pmcls()` chooses the values \eqn{f}, the slopes \eqn{\beta}{beta} and allowances \eqn{t} to
#' minimise
#' \deqn{\sum_i (y_i - f_i)^2 + \frac{M^2}{2} \sum_{i > 1} \left[ t_i^2 +
#'   \sum_{j \ne 1, i} \max(0, g_{ij} - t_i)^2 \right]}{
#'   sum_i (y_i - f_i)^2 + M^2 / 2 sum_{i > 1} [t_i^2 + sum_{j != 1, i} max(0, g_ij - t_i)^2]}
#' subject to \eqn{g_{1j} \le 0}{g_1j <= 0} and \eqn{g_{i1} \le t_i}{g_i1 <= t_i}. `dual_pmcls()`
#' reaches the same answer through the dual problem. `M` does not depend on the data's units.
#'
#' `method = "structured"` solves both problems at once, with the solver of [cvxreg()]. Its time
#' grows as `M` falls, because more pairs are then violated. Above `M = 1e6` the difference from the
#' exact fit is under the solver's tolerance, and the exact fit is returned.
#'
#' `method = "literal"` builds the paper's sparse matrices and hands the problem to the general
#' solver Clarabel. It has `n^2` variables, and takes at most 200 observations. Its slopes are the
#' solver's own, not those of least norm. If the solver stalls on one of the two problems it tries
#' the other, and it warns if its objective is worse than the structured method's.
#'
#' `pmcls_penalty()` is the paper's rule of thumb: the `M` at which a violation of
#' `delta` in every constraint would cost as much as a linear regression explains.
#'
#' `PMCLS()` and `Dual_PMCLS()` take the calls of the paper's own R code.
#'
#' @inheritParams cvxreg
#' @param M The penalty: a positive number, or `Inf` for the exact fit.
#' @param shape `"concave"` or `"convex"`.
#' @param monotone `TRUE` for an increasing function, `FALSE` for free slopes, or directions as in
#'   [cvxreg()].
#' @param method `"structured"` or `"literal"`.
#' @param keep_w Whether to return the dual solution, which has `n^2` entries.
#' @param delta The violation that the rule assumes, in the response's units.
#' @param m,n The numbers of predictors and of observations.
#' @returns A list that begins with:
#' * `SSR` and `eps`: the sum of squared residuals, and the residuals.
#' * `intercepts` and `slopes`: one plane for each observation.
#' * `R2`, and the paper's `R2_aug`: the sum of the squared violations over the total sum of
#'   squares.
#' * `status`.
#'
#' With `keep_w`, it holds `w`: `n` blocks of `n`, with `eps = y - mean(y) - w[1:n] / sqrt(2)`. The
#' list has the classes `pmcls` and `cvxreg`, and so the methods of [cvxreg()]. Its `violation` is
#' the solver's error in the penalised problem's own constraints. `predict()` on new data takes the
#' planes' envelope, which at a small `M` differs from the fitted values.
#'
#' `pmcls_penalty()` returns a number.
#' @references
#' Keshvari, A. (2017). A penalized method for multivariate concave least squares with application
#' to productivity analysis. *European Journal of Operational Research*, 257, 1016-1029.
#' @examples
#' x <- as.matrix(trees[c("Girth", "Height")])
#' fit <- pmcls(x, trees$Volume, M = 10, shape = "convex")
#' fit
#' fit$SSR
#' pmcls_penalty(x, trees$Volume)
#' @export
pmcls <- function(x, ...) UseMethod("pmcls", dispatch_object(x, ...))

#' @rdname pmcls
#' @export
pmcls.formula <- function(formula, data, subset, na.action, ...) {
  model <- formula_model(formula, data, match.call(), parent.frame())
  with_call(pmcls.default(model, NULL, ...), match.call(), "pmcls")
}

#' @rdname pmcls
#' @export
pmcls.default <- function(
  x,
  y,
  M = 100,
  shape = "concave",
  monotone = TRUE,
  method = c("structured", "literal"),
  ...
) {
  check_no_dots(...)
  with_call(
    fit_penalised(as_model(x, y), M, shape, monotone, method, "primal", FALSE),
    match.call(),
    "pmcls"
  )
}

#' @rdname pmcls
#' @export
dual_pmcls <- function(x, ...) UseMethod("dual_pmcls", dispatch_object(x, ...))

#' @rdname pmcls
#' @export
dual_pmcls.formula <- function(formula, data, subset, na.action, ...) {
  model <- formula_model(formula, data, match.call(), parent.frame())
  with_call(dual_pmcls.default(model, NULL, ...), match.call(), "dual_pmcls")
}

#' @rdname pmcls
#' @export
dual_pmcls.default <- function(
  x,
  y,
  M = 100,
  shape = "concave",
  monotone = TRUE,
  method = c("structured", "literal"),
  keep_w = FALSE,
  ...
) {
  check_no_dots(...)
  fit <- fit_penalised(
    as_model(x, y),
    M,
    shape,
    monotone,
    method,
    "dual",
    check_flag(keep_w, "keep_w")
  )
  with_call(fit, match.call(), "dual_pmcls")
}

#' @rdname pmcls
#' @export
PMCLS <- function(x, y) with_call(pmcls.default(x, y), match.call(), "PMCLS")

#' @rdname pmcls
#' @export
Dual_PMCLS <- function(m, n, x, y) {
  check_count(NCOL(x), "x", check_whole(m, "m"), "column", "as `m` says")
  check_count(NROW(x), "x", check_whole(n, "n"), "row", "as `n` says")
  with_call(dual_pmcls.default(x, y), match.call(), "Dual_PMCLS")
}

#' @rdname pmcls
#' @export
pmcls_penalty <- function(x, y, delta = 1e-5) {
  model <- as_model(x, y)
  explained <- sum(
    qr.fitted(qr(cbind(1, scale(model$x, scale = FALSE))), model$y - mean(model$y))^2
  )
  sqrt(2 * explained / (length(model$y)^2 * check_positive(delta, "delta")))
}

largest_literal <- 200
largest_penalty <- 1e6

fit_penalised <- function(model, M, shape, monotone, method, problem, keep_w) {
  if (is.logical(monotone) && !anyNA(monotone)) {
    monotone <- ifelse(monotone, "increasing", "none")
  }
  spec <- convex_spec(model, shape, monotone)
  settings <- list(
    M = check_number(M, "M", "a positive number", function(v) v > 0),
    method = check_choice(method, "method", c("structured", "literal")),
    problem = problem,
    keep_w = keep_w
  )
  result <- solve_penalised(c(convex_problem(model, spec), settings))
  eps <- model$y - result$values
  total <- sum((model$y - mean(model$y))^2)
  planes <- plane_table(result$planes)[result$plane, , drop = FALSE]
  pad <- function(values) stats::naresid(attr(model$frame, "na.action"), values)
  first <- list(
    SSR = sum(eps^2),
    eps = pad(eps),
    intercepts = pad(planes[, 1]),
    slopes = pad(matrix(
      planes[, -1],
      nrow(planes),
      dimnames = list(NULL, model$blueprint$columns)
    )),
    R2 = if (total > 0) 1 - sum(eps^2) / total else NA_real_,
    R2_aug = if (total > 0) result$squared_violation / total else 0
  )
  fit <- new_cvxreg(
    model,
    c(spec, settings[c("M", "method")], list(w = result$w)),
    result,
    "pmcls",
    first
  )
  fit <- structure(fit[union(c(names(first), "status"), names(fit))], class = class(fit))
  if (!fit$converged) {
    warn_short_of(fit, cvxreg_control()$tolerance, "A less extreme `M` is easier.")
  }
  fit
}

# The core's result, in the form of an exact fit's.
solve_penalised <- function(problem) {
  count <- length(problem$y)
  # A constant response violates nothing, so its exact fit is the answer.
  if (problem$M > largest_penalty || !problem$keep_w && all(problem$y == problem$y[1])) {
    if (problem$keep_w) {
      abort_as(
        "unsupported",
        paste0("`keep_w` needs an `M` of at most ", largest_penalty, ", not ", problem$M, ".")
      )
    }
    return(c(
      call_core(rust_convex_fit, c(problem, cvxreg_control()), "Fitting"),
      list(squared_violation = 0, w = NULL)
    ))
  }
  if (problem$method == "literal" && count > largest_literal) {
    message <- paste0(
      "`method = \"literal\"` has a size limit of ",
      largest_literal,
      " observations, but there are ",
      count,
      "."
    )
    abort_as("memory", message, "`method = \"structured\"` solves the same problem.")
  }
  result <- call_core(rust_convex_penalised, problem, "Fitting")
  centre <- colMeans(problem$x)
  heights <- result$values - rowSums(sweep(problem$x, 2, centre) * result$slopes)
  planes <- list(centre = unname(centre), heights = unname(heights), slopes = result$slopes)
  c(result, list(planes = planes, plane = seq_len(count), linear = numeric(), resolution = 1e-5))
}

#' @export
describe_fit.pmcls <- function(fit) {
  details <- c(
    describe_data(fit),
    paste0("Penalty M = ", figure(fit$M), ", augmented R-squared ", format(fit$R2_aug, digits = 2)),
    paste0(describe_convergence(fit), " (", fit$method, " method)")
  )
  list(title = paste("Penalised", describe_shape(fit)), details = details)
}

#' @export
fit_measures.pmcls <- function(fit) c(NextMethod(), fit[c("M", "R2_aug")])
