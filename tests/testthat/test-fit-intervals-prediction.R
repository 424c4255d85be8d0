limits_for <- function(fit, new, ...) {
  predict(fit, new, type = "response", interval = "prediction", ...)
}

test_that("prediction intervals are CV+ with a limit from each tail", {
  data <- transform(mtcars, fold = scrambled_folds(rep(1, 32), 10))
  new <- data.frame(wt = 3.5, hp = 180, am = 0)
  fitters <- list(
    function(data) cvxreg(mpg ~ wt | am, data, lipschitz = 5),
    function(data) cvxreg(mpg ~ wt + hp, data, error = "multiplicative", monotone = "decreasing"),
    function(data) isotonic(mpg ~ wt + hp, data, monotone = "decreasing", loss = "quantile"),
    function(data) gpav(mpg ~ wt + hp, data, monotone = "decreasing", order = "SumOrd"),
    function(data) pmcls(mpg ~ wt, data, M = 5, shape = "convex", monotone = FALSE),
    function(data) conlm(mpg ~ wt + hp, data, lower = c(wt = -3)),
    function(data) cvxreg_smooth(cvxreg(mpg ~ wt, data), 0.5)
  )
  for (fitter in fitters) {
    fit <- fitter(data)
    scale <- if (identical(fit[["error"]], "multiplicative")) log else identity
    without <- lapply(1:10, function(fold) fitter(data[data$fold != fold, ]))
    held_out <- scale(sapply(1:32, function(i) predict(without[[data$fold[i]]], data[i, ])))
    centres <- scale(sapply(without, predict, new))[data$fold]
    expect_near(
      scale(predict(fit, new, interval = "prediction", level = 0.8)[, -1]),
      cv_plus(scale(data$mpg), held_out, centres, data$fold, 3),
      1e-6
    )
  }
})

test_that("few rows pool the tails, and too few give no limits", {
  data <- data.frame(x = 1:20, y = sin(1:20))
  fold <- scrambled_folds(rep(1, 20), 10)
  centres <- vapply(fold, function(k) mean(data$y[fold != k]), 0)
  scores <- abs(data$y - centres)
  fit <- conlm(y ~ 1, data)
  expect_near(limits_for(fit, data[1, ])[, -1], range(centres - scores, centres + scores), 1e-12)
  expect_identical(unname(limits_for(fit, data[1, ], level = 0.99)[, -1]), c(-Inf, Inf))
})

test_that("the spread follows a trend in the errors, and is nearly flat without one", {
  withr::local_seed(1)
  means <- sort(runif(3000, 1, 20))
  one <- function(means) 1 + 0 * means
  at <- c(3, 10, 19)
  growing <- fit_spread(means, means * rnorm(3000), one)(at)
  expect_near(growing / growing[2] / (at / 10), rep(1, 3), 0.2)
  expect_near(fit_spread(means, rnorm(3000), one)(at), rep(1, 3), 0.05)
  expect_identical(fit_spread(rep(2, 3000), rnorm(3000), one)(at), rep(1, 3))
})

test_that("intervals cover at both ends of a spread that grows, in every fitter", {
  withr::local_seed(2)
  draw <- function(n) transform(data.frame(x = runif(n)), y = rpois(n, exp(6 * x)))
  rows <- draw(800)
  new <- draw(4000)
  quarter <- cut(new$x, 0:4 / 4)
  fits <- list(
    cvxreg(y ~ x, rows),
    isotonic(y ~ x, rows),
    conlm(y ~ x, rows, lower = 0, family = poisson),
    suppressWarnings(shapegam(y ~ increasing(x), rows, quasipoisson))
  )
  for (fit in fits) {
    limits <- limits_for(fit, new, level = 0.9)
    expect_near(tapply(holds(limits, new$y), quarter, mean), rep(0.9, 4), 0.07)
    expect_lt(mean(widths_of(limits)[new$x < 0.25]), 7)
    expect_gte(min(limits[, "lwr"]), 0)
  }
})

test_that("skewed errors leave as many misses on each side, and an offset is followed", {
  withr::local_seed(3)
  draw <- function(n) transform(data.frame(x = runif(n), t = 100^runif(n)), y = x + rexp(n) - 3)
  new <- draw(4000)
  limits <- limits_for(conlm(y ~ x, draw(1000)), new, level = 0.8)
  expect_near(c(mean(new$y < limits[, 2]), mean(new$y > limits[, 3])), c(0.1, 0.1), 0.03)
  rates <- conlm(y ~ offset(log(t)), transform(new, y = rpois(4000, 5 * t)), family = poisson)
  found <- limits_for(rates, data.frame(t = c(10, 90)))
  expect_near(
    found[, -1] / outer(c(50, 450), c(0.025, 0.975), function(m, p) qpois(p, m)),
    rep(1, 4),
    0.04
  )
})

test_that("a mean of nearly 0 in one fold does not blow up the limits", {
  rows <- data.frame(x = 1:40, y = c(rep(0, 5), 1, rep(0, 9), rep(2:6, 5)))
  fit <- suppressWarnings(shapegam(y ~ increasing(x), rows, poisson))
  expect_lt(max(limits_for(fit, rows)), 15)
})
