plants <- withr::with_seed(2, {
  data <- data.frame(
    a = runif(18, 1, 9),
    b = runif(18, 10, 90),
    z = rnorm(18),
    w = rpois(18, 1) + 1
  )
  transform(data, y = pmin(a, 6) + sqrt(b) - 3 + z / 2 + rnorm(18, sd = 0.5))
})
inputs <- as.matrix(plants[1:2])
production <- function(formula = y ~ a + b, data = plants, ...) {
  cvxreg(formula, data, shape = "concave", monotone = "increasing", ...)
}

test_that("returns, disposability, penalties and bounds match quadprog", {
  skip_if_not_installed("quadprog")
  expect_same <- function(options, ..., y = plants$y) {
    fit <- do.call(cvxreg, c(list(inputs, y, "concave", "increasing", weights = plants$w), options))
    plain <- cvxreg(inputs, y, "concave", "increasing", weights = plants$w)
    expect_near(fitted(fit), production_by_quadprog(inputs, y, plants$w, ...)$values, 1e-3)
    expect_gt(max(abs(fitted(fit) - fitted(plain))), 0.02)
  }
  expect_same(list(returns = "nonincreasing"), ground = cbind(0, 0, 0, 1))
  expect_same(list(returns = "nondecreasing"), ground = cbind(0, 0, 0, -1))
  expect_same(list(undesirable = "b"), ground = cbind(plants$a, 0, 0, 1), y = plants$y - 2)
  expect_same(list(ridge = 0.3, lasso = 0.2), ridge = 0.3, lasso = 0.2)
  expect_same(list(lower = plants$y), lower = plants$y)
  expect_same(list(lower = 5, upper = 10), lower = rep(5, 18), upper = rep(10, 18))
})

test_that("a cost function's returns mirror a production function's", {
  for (returns in c("nonincreasing", "nondecreasing")) {
    cost <- cvxreg(-y ~ a + b, plants, monotone = "decreasing", returns = returns)
    expect_near(fitted(cost), -fitted(production(returns = returns)), 1e-5)
  }
})

test_that("weights count as frequencies in the penalties", {
  weighted <- cvxreg(inputs, plants$y, weights = plants$w, ridge = 0.1, lasso = 0.1)
  rows <- rep(1:18, plants$w)
  repeated <- cvxreg(inputs[rows, ], plants$y[rows], ridge = 0.1, lasso = 0.1)
  expect_near(coef(repeated), coef(weighted)[rows, ], 1e-3)
})

test_that("the lasso gives exact zeros", {
  slopes_at <- function(lasso) c(coef(cvxreg(y ~ a + b + w, plants, lasso = lasso))[, -1])
  expect_gt(mean(slopes_at(1) == 0), 0.2)
  expect_identical(slopes_at(1) == 0, abs(slopes_at(1)) < 1e-7)
  expect_identical(unique(slopes_at(1e3)), 0)
})

test_that("a standardised fit is the fit to scaled predictors", {
  for (option in list(list(ridge = 0.1), list(lasso = 0.3), list(lipschitz = 1.5))) {
    for (x in list(inputs, inputs[, 2, drop = FALSE])) {
      fit <- do.call(cvxreg, c(list(x, plants$y, standardise = TRUE), option))
      scaled <- do.call(cvxreg, c(list(scale(x), plants$y), option))
      expect_near(fitted(fit), fitted(scaled), 1e-4)
      expect_near(t(coef(fit)[, -1]) * apply(x, 2, sd), t(coef(scaled)[, -1]), 1e-3)
    }
  }
})

test_that("bounds hold exactly, with linear terms and in logs, and are found in the data", {
  for (error in c("additive", "multiplicative")) {
    fit <- cvxreg(
      y ~ a + b | z,
      plants,
      shape = "concave",
      error = error,
      lower = y,
      subset = a > 2
    )
    expect_lte(max(residuals(fit)), 0)
    expect_gt(max(residuals(fit)), -1e-6)
    expect_near(predict(fit, plants[plants$a > 2, ]), fitted(fit), 1e-6)
  }
  high <- production(loss = "quantile", tau = 0.99)
  expect_near(fitted(production(lower = plants$y)), fitted(high), 1e-6)
})

test_that("a row of zero weight with a bound is a constraint and nothing else", {
  fit_with <- function(response, lower, upper) {
    cvxreg(
      rbind(inputs, c(12, 100)),
      c(plants$y, response),
      "concave",
      "increasing",
      weights = c(plants$w, 0),
      lower = c(rep(-Inf, 18), lower),
      upper = c(rep(Inf, 18), upper)
    )
  }
  fixed <- fit_with(0, 30, 30)
  expect_near(predict(fixed, c(12, 100)), 30, 1e-6)
  expect_near(predict(fixed, c(12, 100), method = "envelope"), 30, 1e-6)
  expect_identical(fitted(fit_with(1e6, 30, 30)), fitted(fixed))
  expect_identical(nobs(fixed), 18L)
  expect_near(predict(fit_with(0, -Inf, -5), c(12, 100)), -5, 1e-6)
  expect_near(fitted(fit_with(0, -100, 100)), fitted(fit_with(0, -Inf, Inf)), 1e-3)
})

test_that("the envelope reaches the ground where the technology does", {
  half <- inputs[which.min(plants$a), ] / 2
  expect_warning(
    predict(production(), half, method = "envelope"),
    class = "shapefit_warning_outside"
  )
  fit <- production(returns = "nonincreasing")
  expect_near(predict(fit, c(0, 0), method = "envelope"), 0, 1e-8)
  expect_gte(predict(fit, half, method = "envelope"), fitted(fit)[which.min(plants$a)] / 2 - 1e-6)
  expect_near(predict(production(undesirable = "b"), c(5, 0), method = "envelope"), 0, 1e-8)
})

test_that("elasticities are the derivatives in logs", {
  at <- data.frame(a = 4.1, b = 47, z = 1)
  for (error in c("additive", "multiplicative")) {
    fit <- production(y ~ a + b | z, error = error)
    for (object in list(fit, cvxreg_smooth(fit, 0.1), suppressWarnings(stoned(fit, "cost")))) {
      moved <- predict(object, transform(at, a = a * (1 + 1e-6))) / predict(object, at)
      expect_near(predict(object, at, type = "elasticity")[, "a"], log(moved) / 1e-6, 1e-4)
    }
  }
})

test_that("options that cannot be met or have no meaning are refused by name", {
  expect_refused(cvxreg(1:3, 1:3, lower = c(0, 5, 0), upper = c(1, 9, 1)), "infeasible", "`lower`")
  expect_refused(production(lower = 3, upper = c(9, 2, rep(9, 16))), "infeasible", "row 2")
  expect_refused(production(upper = -1, returns = "constant"), "infeasible", "`upper`")
  expect_refused(production(lower = plants$y, upper = plants$y + 0.01), "infeasible", "`upper`")
  expect_refused(production(upper = 0, error = "multiplicative"), "infeasible", "positive")
  expect_refused(production(ridge = -1), "argument", "`ridge`")
  expect_refused(production(lasso = Inf), "argument", "`lasso`")
  expect_refused(production(standardise = NA), "argument", "`standardise`")
  expect_refused(production(undesirable = "smoke"), "argument", "smoke")
  expect_refused(production(y ~ a + z, undesirable = "z"), "value", "`z`.*negative")
  expect_refused(cvxreg(y ~ a + b, plants, undesirable = "b"), "unsupported", "`undesirable`")
  expect_refused(
    cvxreg(
      -inputs,
      plants$y,
      "concave",
      "increasing",
      returns = "nondecreasing",
      error = "multiplicative"
    ),
    "unsupported",
    "nondecreasing"
  )
})

test_that("the shorter defaults of the first release can still be passed on", {
  fit <- production(returns = c("variable", "constant"))
  expect_identical(predict(fit, type = c("response", "gradient")), fitted(production()))
})

test_that("logs of too wide a span are refused, unless there is one predictor", {
  x <- cbind(1:30, sin(1:30))
  y <- 10^(1:30 * 2 / 3)
  expect_refused(cvxreg(x, y, error = "multiplicative"), "value", "spans 19 orders")
  expect_true(cvxreg(x[, 1], y, error = "multiplicative")$converged)
})
