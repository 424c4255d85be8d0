#' The minimum of a convex fit, or the maximum of a concave one
#'
#' Finds the best point of a fitted function within a box. The function is convex or concave, so the
#' optimum is the global one. If the fit is made of plain planes it comes from a linear program.
#'
#' **An exact fit to noise-free data cannot improve on its best row.** [cvxreg()] gives each row the
#' flattest plane that fits, which at the best row is level. With noise too, its optimum is its best
#' fitted value. To find an optimum that lies between the rows, use [cvxreg_planes()].
#'
#' The optimum is that of the predictors as the fit has them: `log(x)` if the formula says so, days
#' for a date, and anything from 0 to 1 for a factor of two levels. Linear terms do not move it, and
#' are taken as 0 in `value`. Where several points are best, this gives the fit's best row if that
#' is one of them.
#'
#' A box has corners that may be far from any data, where the fit is only extrapolation. An optimum
#' whose value is far beyond all the fitted values gets a warning.
#'
#' @param fit A fit from [cvxreg_planes()], [cvxreg()] with one `tau`, [cv_cvxreg()],
#'   [cvxreg_admm()], [pmcls()], [stoned()], or [cvxreg_smooth()] with `method = "planes"`.
#' @param lower,upper The sides of the box, which must be finite: one number, one for each
#'   predictor, or some that are named by predictor. The others are the ends of the data's ranges.
#'   Equal sides fix a predictor.
#' @returns A list of `x`, the best point, `value`, the function there, and `converged`. A search
#'   that has not converged warns.
#' @seealso `vignette("surrogates")`, which also optimises under other constraints.
#' @examples
#' set.seed(1)
#' runs <- data.frame(a = runif(200), b = runif(200))
#' runs$cost <- with(runs, (a - 0.3)^2 + (a - b)^2)
#' fit <- cvxreg_planes(cost ~ a + b, data = runs)
#' fitted_optimum(fit)
#' fitted_optimum(fit, lower = c(b = 0.5))
#' @export
fitted_optimum <- function(fit, lower = NULL, upper = NULL) {
  fit <- chosen_fit(fit)
  regression <- regression_with_optimum(fit)
  known <- fitted_points(fit)
  values <- fit_surface(fit, known)
  box <- check_box(lower, upper, known, fit$blueprint$columns)
  box$spreads <- predictor_spreads(fit)
  box$unit <- if (max(values) > min(values)) max(values) - min(values) else 1
  request <- c(regression[c("shape", "planes")], box)
  found <- call_core(rust_planes_optimum, request, "Optimising")
  found$converged <- found$status == "optimal"

  sign <- if (regression$shape == "convex") 1 else -1
  cost <- function(x) sign * unname(fit_surface(fit, t(x))) / box$unit
  is_inside <- colSums(t(known) < box$lower | t(known) > box$upper) == 0
  best_row <- if (any(is_inside)) known[which(is_inside)[which.min(sign * values[is_inside])], ]
  if (!is.null(best_row) && cost(best_row) <= cost(found$x) + 1e-8) {
    found$x <- best_row
  }
  jet <- smooth_jet(fit)
  if (!is.null(jet)) {
    found <- descend_in_box(jet, sign, found$x, box)
  }
  if (!found$converged) {
    warn_as("convergence", "The search did not converge, so a better point may lie near this one.")
  }
  value <- unname(fit_surface(fit, t(found$x)))
  warn_if_wild_optimum(value, values)
  list(
    x = stats::setNames(found$x, fit$blueprint$columns),
    value = value,
    converged = found$converged
  )
}

# The fit that holds the planes.
regression_with_optimum <- function(fit) {
  regression <- if (inherits(fit, c("cvxreg_smooth", "stoned"))) fit$fit else fit
  if (!inherits(regression, c("cvxreg", "cvxreg_planes"))) {
    abort_must(
      "type",
      "fit",
      "a convex or concave fit, as from `cvxreg()` or `cvxreg_planes()`",
      fit
    )
  }
  check_format(fit)
  obstacles <- c(
    "a fit with several `tau`" = length(regression[["tau"]]) > 1,
    `a directional distance` = !is.null(regression[["unit_step"]]),
    `a smoothed envelope` = inherits(fit, "cvxreg_smooth") && fit$method == "envelope"
  )
  if (any(obstacles)) {
    message <- paste0("`fitted_optimum()` is not available for ", names(which(obstacles))[1], ".")
    abort_as("unsupported", message)
  }
  regression
}

check_box <- function(lower, upper, known, predictors) {
  side <- function(given, name, end) {
    ends <- unname(apply(known, 2, end))
    if (is.null(given)) {
      return(ends)
    }
    numbers <- if (is.list(given)) lapply(given, as_numbers, name) else as_numbers(given, name)
    numbers <- check_finite(unlist(numbers, use.names = FALSE), name)
    if (!is.null(names(given))) {
      check_count(length(numbers), name, length(given), "value", "one for each name")
      return(replace(ends, match_names(names(given), predictors, name, "predictor"), numbers))
    }
    if (length(numbers) != 1) {
      check_count(
        length(numbers),
        name,
        length(ends),
        "value",
        "one for each predictor (or just one)"
      )
    }
    rep_len(numbers, length(ends))
  }
  box <- list(lower = side(lower, "lower", min), upper = side(upper, "upper", max))
  crossed <- which(box$lower > box$upper)[1]
  if (!is.na(crossed)) {
    sides <- paste(figure(box$lower[crossed]), "against", figure(box$upper[crossed]))
    abort_as(
      "infeasible",
      paste0("`lower` is above `upper` for ", code(predictors[crossed]), ": ", sides, "."),
      "A side that is not given is the end of the data's range."
    )
  }
  box
}

# A function that gives the `values` and `gradient` at some rows, or NULL if the fit has corners.
smooth_jet <- function(fit) {
  if (inherits(fit, "cvxreg_smooth")) {
    function(x) on_smooth(fit, x)
  } else if (inherits(fit, "cvxreg_planes") && fit$smooth) {
    function(x) on_few_planes(fit, x, with_gradient = TRUE)
  }
}

# Minimises `sign` times a smooth function from `x`. By convexity, the tangent plane's fall within
# the box bounds what is left to gain.
descend_in_box <- function(jet, sign, x, box) {
  level <- jet(t(x))$values
  cost <- function(x) sign * (jet(t(x))$values - level) / box$unit
  slope <- function(x) sign * c(jet(t(x))$gradient) / box$unit
  origin <- x
  place <- function(steps) pmin(pmax(origin + box$spreads * steps, box$lower), box$upper)
  sides <- lapply(box[c("lower", "upper")], function(side) (side - origin) / box$spreads)
  steps <- 0 * x
  # A fresh start drops a stale estimate of the curvature.
  for (round in 1:5) {
    steps <- stats::nlminb(
      steps,
      function(steps) cost(place(steps)),
      function(steps) slope(place(steps)) * box$spreads,
      lower = sides$lower,
      upper = sides$upper,
      control = list(iter.max = 2000, eval.max = 4000, rel.tol = 1e-15, sing.tol = 0, x.tol = 0)
    )$par
    x <- ifelse(
      steps <= sides$lower,
      box$lower,
      ifelse(steps >= sides$upper, box$upper, place(steps))
    )
    reach <- ifelse(slope(x) > 0, steps - sides$lower, sides$upper - steps)
    # A box far wider than the data would only magnify the gradient's rounding.
    gap <- sum(abs(slope(x)) * box$spreads * pmin(reach, 10))
    if (gap < 1e-7) break
  }
  list(x = x, converged = gap < 1e-4)
}

warn_if_wild_optimum <- function(value, values) {
  if (excess_over(value, range(values)) > max(diff(range(values)) / 4, 1e-6 * abs(value))) {
    message <- paste0(
      "The optimum is a far extrapolation: its value is ",
      figure(value),
      ", and the function runs from ",
      figure(min(values)),
      " to ",
      figure(max(values)),
      " at the data."
    )
    warn_as("extrapolation", message, "Narrow the box to where there are data.")
  }
}
