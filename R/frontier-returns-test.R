# `anova()`'s test of returns to scale: a wild bootstrap from the fit with the narrower returns.

#' @export
compare_fits.cvxreg <- function(first, second, options) {
  if (!inherits(second, "cvxreg") || first$returns == second$returns) {
    return(NextMethod())
  }
  check_same_but_returns(first, second, options)
  is_rising <- first$returns == "constant" || second$returns == "variable"
  small <- if (is_rising) first else second
  large <- if (is_rising) second else first
  df <- fit_df(small)
  # Errors are drawn on the residuals' own scale, which for a multiplicative error is in logs.
  test <- list(
    y = unname(small$residuals),
    centre = 0,
    residuals = unname(small$residuals) * sqrt(nobs(small) / max(residual_df(small, df), 1)),
    fitted = unname(small$fitted.values),
    error = small$error,
    fits = lapply(list(large, small), refittable),
    cost = 100
  )
  found <- run_test(structure(test, class = "returns_test"), options$nsim, options$cl)
  method <- paste0(
    "Wild bootstrap of ",
    small$returns,
    " against ",
    large$returns,
    " returns (",
    count_of(options$nsim, "resample"),
    ")"
  )
  c(found, list(df = (fit_df(large) - df) * if (is_rising) 1 else -1, method = method))
}

check_same_but_returns <- function(first, second, options) {
  check_same_data(first, replace(second, "returns", first$returns))
  if (!any(c("constant", "variable") %in% c(first$returns, second$returns))) {
    hint <- "Test each against variable returns."
    abort_as("unsupported", "Non-increasing and non-decreasing returns are not nested.", hint)
  }
  fields <- c("x", "z", "monotone", "lipschitz", "ridge", "lasso", "scales")
  is_same <- function(name) {
    isTRUE(all.equal(first[[name]], second[[name]], check.attributes = FALSE))
  }
  differs <- fields[!vapply(fields, is_same, NA)]
  if (length(differs)) {
    what <- if (any(c("x", "z") %in% differs)) "their terms" else enumerate(code(differs))
    message <- paste0("The fits to compare differ in `returns`, and also in ", what, ".")
    abort_as("unsupported", message, "Change one thing at a time, with any `ridge` as a number.")
  }
  obstacles <- c(
    `bounds on the fitted values` = is_bounded(first),
    `undesirable outputs` = length(first[["undesirable"]]) > 0,
    clusters = !is.null(options$cluster)
  )
  if (any(obstacles)) {
    kind <- names(which(obstacles))[1]
    abort_as("unsupported", paste0("The test of returns to scale does not take ", kind, "."))
  }
}

#' @export
test_statistics.returns_test <- function(test, responses) {
  responses <- with_effects(test, test$fitted, responses)
  loss <- function(fit) {
    found <- convex_residuals(fit, responses)
    warn_if_unconverged(found$converged)
    colSums(fit$problem$weights * found$residuals^2)
  }
  share_removed(loss(test$fits[[1]]), loss(test$fits[[2]]))
}
