#' Approximate convex regression by the alternating direction method
#'
#' Solves the least-squares problem of [cvxreg()] approximately, by the alternating direction method
#' of multipliers (ADMM) that Mazumder, Choudhury, Iyengar and Sen published. **For the optimum, use
#' [cvxreg()]**, which is exact and usually faster. At the default tolerances, ADMM's fitted values
#' can be several percent of `sd(y)` from the optimum, and its planes break the shape a little.
#'
#' For a convex shape, the problem is to find a value \eqn{\theta_i}{theta_i} and a slope
#' \eqn{\xi_i}{xi_i} at each observation that minimise
#' \deqn{\sum_i w_i (y_i - \theta_i)^2 \quad \textrm{subject to} \quad
#'   \theta_j + \xi_j' (x_i - x_j) \le \theta_i \textrm{ for all } i, j.}{
#'   sum_i w_i (y_i - theta_i)^2 subject to theta_j + xi_j' (x_i - x_j) <= theta_i for all i, j.}
#' ADMM gives each constraint a slack (the room that it has left) and a multiplier (its price), and
#' updates the slopes, the values, the slacks and the multipliers in turn. It keeps one `n` by `n`
#' array. The data are centred and scaled to unit norm, and all variables start at zero. Only
#' `lipschitz` depends on the data's units.
#'
#' The augmented Lagrangian method (ALM) is ADMM for 500 iterations. Each later one repeats its
#' updates, up to 50 times, to a tolerance that starts at 0.1 and shrinks by the factor 0.9954,
#' while `rho` grows by its inverse. The schedule pauses whenever the 50 updates fall short, and
#' ends at iteration 3,000.
#'
#' @inheritParams cvxreg
#' @param x The predictors, as in [cvxreg()]. For `plot()`, a fit.
#' @param algorithm `"admm"` or `"alm"`: the paper's first and second algorithm.
#' @param rho The weight of the constraints' squared errors in each update. The default is `1 / n`.
#' @param tol_primal The limit on the root mean square error in the constraints, with their slacks.
#' @param tol_gradient The limit on the norm of the Lagrangian's gradient in the fitted values.
#' @param which Whether to plot the `"fit"`, or the `"history"` of the two stopping measures.
#' @param ... The formula method passes these on to the default method, and `plot()` to
#'   [plot.default()].
#' @param max_iter The most iterations to take.
#' @returns A [cvxreg()] fit, also of class `cvxreg_admm`. `converged` says whether both stopping
#'   measures, `primal_feasibility` and `gradient_norm`, met their tolerances. `violation` is the
#'   shape violation that remains, and `history` has a row for each iteration. There is no `gap`.
#' @references
#' Mazumder, R., Choudhury, A., Iyengar, G. and Sen, B. (2019). A computational framework for
#' multivariate convex regression and its variants. *Journal of the American Statistical
#' Association*, 114, 318-331.
#' @examples
#' fit <- cvxreg_admm(Volume ~ Girth + Height, data = trees)
#' fit
#' plot(fit, which = "history")
#' @export
cvxreg_admm <- function(x, ...) UseMethod("cvxreg_admm", dispatch_object(x, ...))

#' @rdname cvxreg_admm
#' @export
cvxreg_admm.formula <- function(formula, data, subset, weights, na.action, ...) {
  model <- formula_model(formula, data, match.call(), parent.frame())
  with_call(cvxreg_admm.default(model, NULL, ...), match.call(), "cvxreg_admm")
}

#' @rdname cvxreg_admm
#' @export
cvxreg_admm.default <- function(
  x,
  y,
  shape = c("convex", "concave"),
  monotone = "none",
  lipschitz = Inf,
  algorithm = c("admm", "alm"),
  rho = NULL,
  tol_primal = 1e-4,
  tol_gradient = 1e-3,
  max_iter = 10000,
  weights = NULL,
  ...
) {
  check_no_dots(...)
  model <- as_model(x, y, weights)
  spec <- convex_spec(model, shape, monotone, lipschitz)
  settings <- list(
    algorithm = check_choice(algorithm, "algorithm", c("admm", "alm")),
    rho = check_positive(rho %||% (1 / length(model$y)), "rho"),
    tol_primal = check_nonnegative(tol_primal, "tol_primal"),
    tol_gradient = check_nonnegative(tol_gradient, "tol_gradient"),
    max_iter = check_whole(max_iter, "max_iter")
  )
  explain <- function(failure) {
    if (failure$failure == "memory") {
      abort_memory(
        failure$needed,
        failure$limit,
        "ADMM keeps an n by n array. `cvxreg()` does not, and is exact."
      )
    }
  }
  result <- call_core(
    rust_convex_admm,
    c(convex_problem(model, spec), settings),
    "Fitting",
    explain
  )
  history <- data.frame(iteration = seq_along(result$history$primal), result$history)
  last <- history[nrow(history), ]
  extras <- list(
    algorithm = settings$algorithm,
    rho = settings$rho,
    primal_feasibility = last$primal,
    gradient_norm = last$gradient,
    history = history
  )
  result$fit$certificate$gap <- NA_real_
  fit <- new_cvxreg(model, spec, result$fit, "cvxreg_admm", extras)
  if (!fit$converged) {
    warn_unconverged(
      fit$status,
      fit$iterations,
      "Raise `max_iter`, or use `cvxreg()` for the exact optimum."
    )
  }
  with_call(fit, match.call(), "cvxreg_admm")
}

#' @rdname cvxreg_admm
#' @export
plot.cvxreg_admm <- function(x, which = c("fit", "history"), ...) {
  if (check_choice(which, "which", c("fit", "history")) == "fit") {
    return(plot.shapefit(x, ...))
  }
  measures <- pmax(as.matrix(x$history[c("primal", "gradient")]), 1e-16)
  frame <- list(
    type = "n",
    log = "y",
    ylim = range(measures),
    xlab = "Iteration",
    ylab = "Stopping measure"
  )
  draw_points(x$history$iteration, measures[, 1], frame, ...)
  colours <- plot_colours[c("fit", "other")]
  graphics::matlines(x$history$iteration, measures, col = colours, lty = 1, lwd = 2)
  graphics::legend(
    "topright",
    c("Primal feasibility", "Gradient"),
    col = colours,
    lwd = 2,
    bty = "n"
  )
  invisible(x)
}

#' @export
describe_fit.cvxreg_admm <- function(fit) {
  measures <- vapply(
    fit[c("primal_feasibility", "gradient_norm", "violation")],
    format,
    "",
    digits = 2
  )
  accuracy <- paste(
    c("Primal feasibility", "gradient", "shape violation"),
    measures,
    collapse = ", "
  )
  title <- paste0("Approximate ", describe_shape(fit), ", by ", toupper(fit$algorithm))
  list(title = title, details = c(describe_data(fit), describe_convergence(fit), accuracy))
}

#' @export
fit_measures.cvxreg_admm <- function(fit) {
  c(NextMethod(), fit[c("primal_feasibility", "gradient_norm")])
}
