# The rivals are fitted in standard units.
in_standard_units <- function(points, x) {
  t((t(points) - colMeans(x)) / apply(x, 2, spread_of))
}

expect_no_more <- function(objective, rival, w) {
  expect_lte(objective, rival * (1 + 1e-5) + 1e-6 * max(median(w), exp(mean(log(w)))))
}

accuracy_for <- function(y) 1e-6 * max(spread_of(y), 1e-7 * abs(y))

# The fit is concave and increasing, and no worse than a rival with the same constraints. `ground`
# has the points where `sign` times every plane is at least 0.
check_production <- function(
  fit,
  x,
  y,
  w,
  ridge = 0,
  lasso = 0,
  lower = NULL,
  ground = NULL,
  sign = 1
) {
  slopes <- coef(fit)[, -1, drop = FALSE]
  expect_gte(min(slopes), 0)
  expect_near(predict(fit, x), fitted(fit), accuracy_for(y))
  expect_true(all(fitted(fit) >= lower))
  unit <- spread_of(y)
  if (!is.null(ground)) {
    heights <- fitted(fit) + slopes %*% t(ground) - rowSums(slopes * fit$x)
    expect_gte(min(sign * heights), -accuracy_for(y) - 1e-14 * max(abs(slopes * fit$x)))
    ground <- cbind(in_standard_units(ground, fit$x), -mean(y) / unit, sign)
  }
  rival <- production_by_quadprog(
    in_standard_units(fit$x, fit$x),
    standard(y),
    w,
    ridge,
    lasso,
    lower = (lower - mean(y)) / unit,
    ground = ground
  )
  slopes <- t(t(slopes) * apply(fit$x, 2, spread_of)) / unit
  expect_no_more(
    penalised_loss((y - fitted(fit)) / unit, slopes, w, ridge, lasso),
    rival$objective,
    w
  )
}

production <- function(x, y, w, ...) cvxreg(x, y, "concave", "increasing", weights = w, ...)

returns_case <- function(returns, sign) {
  sweep_case(
    function(x, y, w) production(x, y, w, returns = returns),
    function(fit, x, y, w) check_production(fit, x, y, w, ground = matrix(0, 1, 2), sign = sign)
  )
}

# The spreads of whatever can be read as numbers, so that the fitter is the one to refuse the rest.
spreads_of <- function(...) {
  vapply(list(...), function(column) spread_of(suppressWarnings(as.numeric(column))), 0)
}

check_distance <- function(fit, x, y, w) {
  prices <- coef(fit)[, -1, drop = FALSE]
  expect_gte(min(prices), 0)
  expect_near(prices %*% fit$direction, rep(1, length(y)), 1e-6)
  expect_near(predict(fit, cbind(x, y = y)), fitted(fit), 1e-5)
  netputs <- cbind(fit$x[, 1:2, drop = FALSE], -y)
  rival <- distances_by_quadprog(in_standard_units(netputs, netputs), c(1, 0, 1), w)
  expect_no_more(sum(w * fitted(fit)^2), sum(w * rival^2), w)
}

check_levels <- function(fit, x, y, w) {
  at <- function(tau) suppressWarnings(production(x, y, w, loss = "quantile", tau = tau))
  separate <- lapply(c(0.4, 0.5), function(tau) predict(at(tau), x))
  expect_near(fitted(fit), cbind(do.call(pmin, separate), separate[[2]]), accuracy_for(y))
  elsewhere <- predict_anywhere(fit, replace(x, 2, rev(x[[2]])))
  expect_true(all(elsewhere[, 1] <= elsewhere[, 2]))
}

# In one predictor, a slope's range runs between the chords to the neighbours.
check_ranges <- function(fit, x, y, w) {
  check_production(fit, x[1], y, w)
  range <- slope_range(fit)
  expect_true(all(range$lower <= coef(fit)[, 2] & coef(fit)[, 2] <= range$upper))
  runs <- outer(fit$x[, 1], fit$x[, 1], "-")
  rises <- outer(fitted(fit), fitted(fit), "-")
  end_of <- function(room) {
    # A very short run has few correct digits.
    rounding <- abs(rises / runs) * 1e-15 * spread_of(fit$x)
    chords <- (rises - room - sign(room) * rounding) / runs
    cbind(
      apply(ifelse(runs > 0, chords, 0), 2, max, 0),
      apply(ifelse(runs < 0, chords, Inf), 2, min)
    )
  }
  widest <- end_of(accuracy_for(y))
  narrowest <- end_of(-accuracy_for(y))
  is_steep <- narrowest[, 2] * spread_of(fit$x) > 1e5 * spread_of(y)
  expect_true(all(widest[, 1] <= range$lower & range$lower <= narrowest[, 1]))
  expect_true(all(narrowest[, 2] <= range$upper & (range$upper <= widest[, 2] | is_steep)))
}

# With one output, a score is at least what the best single peer allows, and its own peers reach it.
check_scores <- function(fit, x, y, w) {
  x <- data.matrix(x)
  free <- vapply(seq_along(y), function(i) max(y[colSums(t(x) > x[i, ]) == 0]) / y[i], 0)
  expect_gte(min(fitted(fit) / free), 1 - 1e-8)
  mixed <- rowsum(fit$peers$weight * cbind(1, x, y)[fit$peers$peer, , drop = FALSE], fit$peers$unit)
  expect_near(mixed[, c(1, 4)] / cbind(1, y * fitted(fit)), rep(1, 2 * length(y)), 1e-7)
  expect_true(all(mixed[, 2:3] <= x * (1 + 1e-8)))
}

run_sweep(list(
  scores = sweep_case(
    function(x, y, w) dea_scores(x, y, "output"),
    check_scores,
    refuses = "factor"
  ),
  nonincreasing = returns_case("nonincreasing", 1),
  nondecreasing = returns_case("nondecreasing", -1),
  undesirable = sweep_case(
    function(x, y, w) production(x, y, w, undesirable = names(x)[2]),
    function(fit, x, y, w) check_production(fit, x, y, w, ground = cbind(fit$x[, 1], 0))
  ),
  ridge = sweep_case(
    function(x, y, w) production(x, y, w, ridge = 0.05, standardise = TRUE),
    function(fit, x, y, w) check_production(fit, x, y, w, ridge = 0.05)
  ),
  lasso = sweep_case(
    function(x, y, w) production(x, y, w, lasso = 0.05 * spreads_of(y), standardise = TRUE),
    function(fit, x, y, w) check_production(fit, x, y, w, lasso = 0.05)
  ),
  envelopment = sweep_case(
    function(x, y, w) suppressWarnings(production(x, y, w, lower = y), "shapefit_warning_sizes"),
    function(fit, x, y, w) check_production(fit, x, y, w, lower = y)
  ),
  distance = sweep_case(
    function(x, y, w) {
      directional_distance(x, y, spreads_of(x[[1]], 1, y) * c(1, 0, 1), weights = w)
    },
    check_distance,
    # An output is a predictor here.
    stops_short = c(ill_conditioned, "outlying_response")
  ),
  levels = sweep_case(
    function(x, y, w) production(x, y, w, loss = "quantile", tau = c(0.4, 0.5)),
    check_levels
  ),
  ranges = sweep_case(
    function(x, y, w) production(x[1], y + 0 * as.numeric(x[[2]]), w),
    check_ranges
  )
))

test_that("a fit whose planes miss the tolerance once they are tidied is solved more closely", {
  data <- withr::with_seed(23, sweep_data("outlying_response"))
  expect_lte(production(data[2:3], data$y, data$w, undesirable = "b")$violation, 1e-8)
})
