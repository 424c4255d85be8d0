#' When a convex or concave fit stops
#'
#' [cvxreg()] improves its fit step by step. The fit has converged when it passes three tests, whose
#' measures it keeps under these names:
#' * `violation` says how far the fit is from having its shape: the most that any plane passes
#'   beyond any fitted value, as a share of the response's spread. It must be at most `tolerance`.
#' * `gap` says how much lower the objective (the loss, with any penalties) could still be. It is
#'   the duality gap over one plus the objective, for the standardised data, and must be at most
#'   `tolerance`.
#' * `dual_residual` says whether `gap` can be trusted: the relative error in the conditions that
#'   derivatives must meet at an optimum. Its square enters the error of the objective, so it must
#'   be at most `sqrt(tolerance) / 10`.
#'
#' None of the three depends on the data's units. A fit that fails one warns, and has
#' `converged = FALSE`.
#'
#' @param tolerance The limit on the shape violation and on the relative gap.
#' @param max_iter The most iterations to take.
#' @param ... Not used.
#' @param verbose Whether to print a line for each iteration: the objective for the standardised
#'   data, the three measures, and the number of pairs or knots in use.
#' @returns A list, for the `control` argument of [cvxreg()].
#' @examples
#' cvxreg(Volume ~ Girth + Height, data = trees, control = cvxreg_control(tolerance = 1e-10))
#' fit <- cvxreg(dist ~ speed, cars, loss = "quantile", control = cvxreg_control(verbose = TRUE))
#' @export
cvxreg_control <- function(tolerance = 1e-8, max_iter = 500, ..., verbose = FALSE) {
  check_no_dots(...)
  list(
    tolerance = check_number(tolerance, "tolerance", "a number between 0 and 1", is_proportion),
    max_iter = check_whole(max_iter, "max_iter"),
    verbose = check_flag(verbose, "verbose")
  )
}

describe_accuracy <- function(fit) {
  brief <- function(value) format(value, digits = 2)
  # A fit does not keep its tolerance, so one that failed is held to the default.
  is_bound <- fit$converged || fit$dual_residual <= dual_goal(cvxreg_control()$tolerance)
  paste0(
    "Shape violation ",
    brief(fit$violation),
    if (is_bound) {
      paste(", relative gap", brief(fit$gap))
    } else {
      paste0(", dual residual ", brief(fit$dual_residual), ", so its error has no known bound")
    }
  )
}

dual_goal <- function(tolerance) sqrt(tolerance) / 10

# Names the tests that failed, and a setting under which they would pass.
warn_short_of <- function(fit, tolerance, remedy = NULL) {
  measures <- c(
    `shape violation` = fit$violation,
    `relative gap` = fit$gap,
    `dual residual` = fit$dual_residual
  )
  # The solver aims at a quarter of the violation, which leaves room for choosing the slopes.
  limits <- c(tolerance / 4, tolerance, dual_goal(tolerance))
  failed <- which(measures / limits > 1 | seq_along(limits) == which.max(measures / limits))
  brief <- function(values) vapply(values, format, "", digits = 2)
  shortfall <- paste0(
    "The ",
    names(failed),
    " is ",
    brief(measures[failed]),
    ", against a goal of ",
    brief(limits[failed]),
    ".",
    collapse = " "
  )
  if (all(2:3 %in% failed)) {
    shortfall <- paste(shortfall, "So the gap does not bound the error.")
  }
  met_at <- max(c(4, 1, 100) * measures^c(1, 1, 2), tolerance, na.rm = TRUE)
  remedy <- remedy %||% convergence_remedy(fit, 10^ceiling(log10(3 * met_at)))
  warn_unconverged(fit$status, fit$iterations, paste(shortfall, remedy))
}

convergence_remedy <- function(fit, within_reach) {
  if (fit$status != "stalled") {
    return("Raise `max_iter` in `control = cvxreg_control()`.")
  }
  paste0(
    "More iterations will not help. ",
    if (within_reach <= 1e-3) {
      paste0(
        "Accept less with `control = cvxreg_control(tolerance = ",
        within_reach,
        ")`, or round"
      )
    } else {
      "Round"
    },
    " predictors that nearly coincide, and transform those with extreme outliers."
  )
}
