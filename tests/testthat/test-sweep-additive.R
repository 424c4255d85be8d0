# The sweep's columns can have any names, so the formula is built from them.
sweep_additive <- function(terms, family = gaussian(), response = identity) {
  function(x, y, w) {
    variables <- list(a = as.name(names(x)[1]), b = as.name(names(x)[2]))
    model <- as.formula(call("~", quote(y), do.call(substitute, list(terms, variables))))
    x$y <- response(y)
    without_doubts(shapegam(model, x, family, weights = w, na.action = na.fail))
  }
}

additive_case <- function(terms, family = gaussian(), response = identity) {
  sweep_case(
    sweep_additive(terms, family, response),
    function(fit, x, y, w) expect_additive_optimum(fit, response(y), w),
    stops_short = NULL
  )
}

# The shares are 0 and 1 at the ends, so most of these fits are separated.
as_shares <- function(y) pmin(pmax((y - 3) / 1.5, 0), 1) + 0 * y

# A spline lies between the best line, which it includes, and the best function of its shape.
check_smooth <- function(fit, x, y, w) {
  expect_true(fit$converged)
  expect_lte(additive_errors(fit, y, w)[["balance"]], 1e-6)
  expect_lte(additive_errors(fit, y, w)[["shape"]], 1e-11)
  line <- lm.wfit(cbind(1, standard(fit$x[, 1])), standard(y), w)$fitted.values
  expect_no_worse(fitted(fit), line, y, w)
}

run_sweep(list(
  shapegam = additive_case(quote(convex(a) + increasing(b))),
  `shapegam with a linear term` = additive_case(quote(concave(a, "increasing") + b)),
  `binomial shapegam` = additive_case(quote(increasing(a) + concave(b)), binomial(), as_shares),
  `poisson shapegam` = additive_case(quote(convex(a, "increasing") + increasing(b)), poisson()),
  `Gamma shapegam` = additive_case(quote(concave(a) + convex(b, "decreasing")), Gamma("log")),
  `smooth shapegam` = sweep_case(
    sweep_additive(quote(convex(a, smooth = TRUE) + increasing(b, smooth = TRUE))),
    check_smooth,
    stops_short = NULL
  )
))
