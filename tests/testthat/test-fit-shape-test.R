test_that("the statistic is the share of the null model's loss that the shape removes", {
  gain <- function(fit, null) c(T = 1 - deviance(fit) / deviance(null))
  statistic <- function(fit) shape_test(fit, nsim = 3)$statistic
  fit <- cvxreg(mpg ~ wt + hp | am, mtcars, weights = gear)
  expected <- gain(fit, lm(mpg ~ wt + hp + am, mtcars, weights = gear))
  expect_equal(statistic(fit), expected, tolerance = 1e-6)
  expect_equal(
    statistic(update(fit, monotone = "decreasing", lipschitz = 1)),
    expected,
    tolerance = 1e-6
  )
  for (monotone in c("decreasing", "unimodal")) {
    fit <- isotonic(mpg ~ wt, mtcars, weights = gear, monotone = monotone)
    expect_equal(statistic(fit), gain(fit, lm(mpg ~ 1, mtcars, weights = gear)))
  }
})

test_that("the kernel statistic is quadprog's", {
  skip_if_not_installed("quadprog")
  withr::local_seed(1)
  x <- sort(runif(120))
  y <- sin(6 * x) + rnorm(120, sd = 0.2)
  places <- x[(2 * 0:11 + 1) * 5 + 1]
  bandwidth <- 1.06 * sqrt(mean((x - mean(x))^2)) * 120^-0.2
  roots <- sqrt(exp(-outer(x, places, "-")^2 / bandwidth^2 / 2))
  design <- cbind(kronecker(diag(12), rep(1, 120)), kronecker(diag(12), x)) * c(roots)
  under <- function(line, other) {
    (diag(24)[, other] - diag(24)[, line]) +
      (diag(24)[, 12 + other] - diag(24)[, 12 + line]) * places[other]
  }
  pairs <- which(diag(12) == 0, arr.ind = TRUE)
  A <- mapply(under, pairs[, 1], pairs[, 2])
  best <- quadprog::solve.QP(
    crossprod(design),
    crossprod(design, c(roots * y)),
    A,
    rep(-1e-11, 132)
  )
  rise <- sum((design %*% (best$solution - best$unconstrained.solution))^2)
  expect_equal(unname(shape_test(cvxreg(x, y), "shape", 3)$statistic), rise, tolerance = 1e-6)
})

test_that("p-values are uniform under the null, and small under a clear alternative", {
  withr::local_seed(2)
  p_value <- function(fitter, null, signal) {
    x <- runif(60)
    shape_test(fitter(x, signal(x) + rnorm(60, sd = 0.1 + x / 3)), null, nsim = 39)$p.value
  }
  for (fitter in list(cvxreg, isotonic)) {
    for (null in c("linear", "shape")) {
      expect_near(mean(replicate(40, p_value(fitter, null, function(x) 0))), 0.52, 0.15)
      clear <- if (null == "linear") function(x) 8 * x^3 else function(x) -8 * x^3
      expect_identical(p_value(fitter, null, clear), 1 / 40)
    }
  }
})

test_that("a seed gives the same resamples on any threads, and on a cluster", {
  skip_on_cran()
  cl <- parallel::makeCluster(2)
  withr::defer(parallel::stopCluster(cl))
  fit <- cvxreg(qsec ~ wt + drat, mtcars)
  test <- function(threads, ...) {
    withr::local_options(shapefit.threads = threads)
    withr::with_seed(3, shape_test(fit, nsim = 49, ...))
  }
  expect_gt(test(1)$p.value, 0.1)
  expect_identical(test(2), test(1))
  expect_identical(test(2, cl = cl), test(1))
  expect_identical(
    predict(fit, interval = "prediction", cl = cl),
    predict(fit, interval = "prediction")
  )
})

test_that("tests that do not apply are refused by name", {
  fit <- cvxreg(mpg ~ wt + hp, mtcars)
  expect_refused(shape_test(fit, "shape"), "unsupported", "one predictor")
  expect_refused(shape_test(update(fit, loss = "expectile")), "unsupported", "expectile")
  expect_refused(shape_test(update(fit, error = "multiplicative")), "unsupported", "multiplicative")
  expect_refused(shape_test(lm(mpg ~ wt, mtcars)), "type", "fit")
  expect_refused(shape_test(fit, nsim = 0), "argument", "nsim")
})
