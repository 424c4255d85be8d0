#' The range of each observation's slopes
#'
#' Where a fit has a kink, many planes touch it, and `coef()` reports only the flattest. Firms on a
#' frontier often stand at kinks, so their slopes (marginal products, or shadow prices) are not
#' unique. This gives the least and the greatest value of each.
#'
#' For a concave fit with the values \eqn{f}, the slopes at observation \eqn{j} are the \eqn{\beta}
#' with
#' \deqn{f_j + \beta'(x_i - x_j) \ge f_i \quad \textrm{for all } i}{
#'   f_j + beta'(x_i - x_j) >= f_i for all i}
#' that also meet the fit's directions, Lipschitz bound, returns to scale and weak disposability.
#' The penalties do not narrow this set. Each end of each range is a linear program of its own, so
#' the ends for two predictors need not belong to one plane. On the edge of the data an end can be
#' infinite.
#'
#' @param fit A fit from [cvxreg()], [cv_cvxreg()], [directional_distance()] or [stoned()].
#' @returns A list of `lower` and `upper`. Each is laid out as `coef(fit)`, without the intercepts.
#' @examples
#' fit <- cvxreg(Volume ~ Girth + Height, data = trees, monotone = "increasing")
#' range <- slope_range(fit)
#' tail(cbind(lower = range$lower[, "Girth"], coef(fit)[, "Girth"], upper = range$upper[, "Girth"]))
#' @export
slope_range <- function(fit) {
  fit <- chosen_fit(fit)
  if (inherits(fit, "stoned")) {
    return(lapply(slope_range(fit$fit), to_frontier, result = fit, is_slope = TRUE))
  }
  if (!inherits(fit, "cvxreg") || is_approximate(fit)) {
    hint <- "Only an exact convex or concave fit has planes that support its fitted values."
    abort_must("type", "fit", "a fit from `cvxreg()` or `directional_distance()`", fit, hint)
  }
  check_format(fit)
  if (!fit$converged) {
    warn_as("convergence", "`fit` did not converge, and the ranges of its slopes may be far off.")
  }
  columns <- fit$blueprint$columns
  planes <- split_layers(own_planes(fit), length(fit$tau))
  ends <- lapply(seq_along(planes), function(k) {
    values <- as.matrix(fit$values)[, k]
    tangents <- list(x = fit$x, values = values, slopes = planes[[k]][, -1, drop = FALSE])
    request <- c(known_values(fit, values), list(tangents = tangents))
    call_core(rust_slope_range, request, "Finding ranges", copies = 12)$ends
  })
  # The greatest price of an output is its least slope.
  end_of <- function(is_upper) {
    places <- seq_along(columns) +
      length(columns) * xor(is_upper, columns %in% fit$blueprint$outputs)
    table <- do.call(cbind, lapply(ends, function(both) both[, places, drop = FALSE]))
    label_planes(fit, table, columns)
  }
  list(lower = end_of(FALSE), upper = end_of(TRUE))
}
