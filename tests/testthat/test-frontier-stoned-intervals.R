frontier_firms <- function(n, sigma_u, sign = -1) {
  firms <- data.frame(x = runif(n, 1, 10))
  firms$y <- 5 + 3 * log(firms$x) + sign * abs(rnorm(n, sd = sigma_u)) + rnorm(n, sd = 0.3)
  firms
}

rising <- function(firms, ...) cvxreg(firms["x"], firms$y, "concave", "increasing", ...)

test_that("in a large sample the limits are those of the third moment's normal law", {
  withr::local_seed(1)
  frontier <- stoned(rising(frontier_firms(3000, 0.8)))
  errors <- residuals(frontier$fit)
  # The delta method, for a scale that is the cube root of the moment.
  error <- sd(errors^3 - 3 * var(errors) * errors) / sqrt(3000) / abs(mean(errors^3)) / 3
  limits <- confint(frontier, level = 0.9)
  expect_near(limits["sigma_u", ], frontier$sigma_u * (1 + qnorm(c(0.05, 0.95)) * error), 0.015)
  expect_equal(limits["mu", ], limits["sigma_u", ] * sqrt(2 / pi))
})

test_that("the interval reaches 0 only where there may be no inefficiency", {
  withr::local_seed(2)
  limits <- function(sigma_u, sign, frontier) {
    fit <- rising(frontier_firms(300, sigma_u, sign))
    confint(suppressWarnings(stoned(fit, frontier)), "sigma_u", nsim = 39)
  }
  expect_identical(limits(0, -1, "production")[1], 0)
  expect_lt(prod(limits(0.8, 1, "cost") - 0.8), 0)
  expect_gt(limits(0.8, 1, "cost")[1], 0.4)
  expect_warning(limits(0.8, 1, "production"), "wrong way", class = "shapefit_warning_skewness")
})

test_that("in logs the mean efficiency has a closed form", {
  withr::local_seed(1)
  firms <- transform(frontier_firms(200, 0.8), y = exp(y / 4))
  limits <- confint(stoned(rising(firms, error = "multiplicative")), nsim = 39)
  scales <- rev(limits["sigma_u", ])
  expect_near(limits["mean_efficiency", ], 2 * exp(scales^2 / 2) * pnorm(-scales), 1e-4)
})

test_that("each kind of regression gives like limits", {
  firms <- withr::with_seed(1, frontier_firms(200, 0.8))
  limits <- function(fit) withr::with_seed(1, confint(stoned(fit), nsim = 39))
  right <- limits(rising(firms))
  expect_near(limits(directional_distance(y ~ x, firms, c(y = 1))), right, 1e-3)
  expect_near(limits(shapegam(y ~ concave(x, "increasing"), firms)), right, 1e-3)
  expect_near(limits(shapegam(y ~ s(x, "increasing"), firms)), right, 0.1)
  # Steps follow more of the noise, and so leave more doubt.
  steps <- limits(isotonic(y ~ x, firms))["sigma_u", ]
  expect_true(0 < steps[1] && steps[1] < right[1, 1] && right[1, 2] < steps[2])
})

test_that("intervals that are not checked are refused", {
  firms <- withr::with_seed(1, frontier_firms(100, 0.8))
  expect_refused(confint(stoned(rising(firms, weights = firms$x))), "unsupported", "weights")
  expect_refused(confint(stoned(rising(firms, lower = 5))), "unsupported", "bounds")
  expect_refused(confint(stoned(rising(firms)), nsim = 20), "argument", "39")
  expect_refused(confint(stoned(rising(firms)), "sigma_v"), "argument", "sigma_u")
})
