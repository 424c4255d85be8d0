test_that("the fit is quadprog's on all pairs", {
  skip_if_not_installed("quadprog")
  withr::local_seed(1)
  for (d in 1:3) {
    for (increasing in c(FALSE, TRUE)) {
      data <- bowl(16, d)
      weights <- runif(16, 0.5, 2)
      fit <- cvxreg(
        data$x,
        data$y,
        weights = weights,
        monotone = if (increasing) "increasing" else "none"
      )
      expect_near(fitted(fit), convex_by_quadprog(data$x, data$y, weights, increasing), 1e-4)
      expect_lte(max(fit$violation, fit$gap), 1e-8)
      expect_lte(shape_violation(fit, data$x), 1e-8 * sd(data$y))
    }
  }
})

test_that("a concave fit mirrors a convex one, and the residuals are orthogonal to it", {
  withr::local_seed(2)
  data <- bowl(600, 3)
  fit <- cvxreg(data$x, data$y)
  expect_near(fitted(cvxreg(data$x, -data$y, shape = "concave")), -fitted(fit), 1e-10)
  expect_near(crossprod(cbind(1, data$x, fitted(fit)), residuals(fit)), numeric(5), 1e-4)
  expect_near(mean(residuals(fit)), 0, 1e-12)
  expect_lte(shape_violation(fit, data$x), 1e-8 * sd(data$y))
})

test_that("slopes are the subgradients of least norm, whatever the order of the rows", {
  skip_if_not_installed("quadprog")
  withr::local_seed(3)
  data <- bowl(40, 2)
  x <- scale(data$x)
  fit <- cvxreg(x, data$y)
  shortest <- function(j) {
    quadprog::solve.QP(
      diag(2),
      c(0, 0),
      x[j, ] - t(x),
      fitted(fit)[j] - fitted(fit) - 1e-8
    )$solution
  }
  expect_near(coef(fit)[, -1], t(sapply(1:40, shortest)), 1e-4)
  shuffled <- sample(40)
  expect_near(
    predict_anywhere(cvxreg(x[shuffled, ], data$y[shuffled]), 2 * x),
    predict_anywhere(fit, 2 * x),
    1e-6
  )
})

test_that("predictions are the highest plane, and gradients its slope", {
  withr::local_seed(4)
  for (d in c(1, 2, 5)) {
    data <- bowl(300, d)
    fit <- cvxreg(data$x, data$y)
    new <- matrix(rnorm(500 * d), 500)
    heights <- cbind(1, new) %*% t(coef(fit))
    expect_near(predict_anywhere(fit, new), apply(heights, 1, max), 1e-9)
    expect_near(
      predict(fit, new, type = "gradient"),
      coef(fit)[max.col(heights, "first"), -1],
      1e-4
    )
  }
})

test_that("a Lipschitz bound holds in the data's units", {
  withr::local_seed(5)
  data <- bowl(80, 2)
  x <- data$x * rep(c(1, 100), each = 80)
  fit <- cvxreg(x, data$y, lipschitz = 0.5)
  expect_near(max(sqrt(rowSums(coef(fit)[, -1]^2))), 0.5, 1e-6)
  expect_near(fitted(cvxreg(x, data$y, lipschitz = 0)), rep(mean(data$y), 80), 1e-9)
  expect_near(fitted(cvxreg(x, data$y, lipschitz = 1e9)), fitted(cvxreg(x, data$y)), 1e-4)
})

test_that("degenerate designs are fitted", {
  withr::local_seed(6)
  data <- bowl(50, 2)
  x <- data$x
  expected <- fitted(cvxreg(x, data$y))
  expect_near(fitted(cvxreg(cbind(x, 7, x[, 1] / 3 - x[, 2]), data$y)), expected, 1e-4)
  expect_near(fitted(cvxreg(rbind(x, x), c(data$y + 1, data$y - 1))), c(expected, expected), 1e-4)
  expect_near(fitted(cvxreg(x * 1e-9 + 1e-3, data$y * 1e9 + 1e12)), expected * 1e9 + 1e12, 1e5)
  expect_near(fitted(cvxreg(x[1, , drop = FALSE], 3)), 3, 0)
  expect_near(fitted(cvxreg(x[1:2, ], 1:2)), 1:2, 1e-6)
  expect_near(fitted(cvxreg(matrix(rnorm(40), 4), 1:4)), 1:4, 1e-6)
  expect_near(fitted(cvxreg(x, rep(2, 50))), rep(2, 50), 0)
  expect_near(fitted(cvxreg(matrix(1, 4, 2), 1:4)), rep(2.5, 4), 1e-9)
  expect_near(fitted(cvxreg(x, rowSums(x^2))), rowSums(x^2), 1e-6)
  expect_near(fitted(cvxreg(x, rowSums(x))), rowSums(x), 1e-5)
  binary <- x > 0
  expect_near(fitted(cvxreg(binary, data$y)), ave(data$y, binary[, 1], binary[, 2]), 1e-6)
})

test_that("rows of zero weight are predicted, not fitted", {
  withr::local_seed(7)
  for (d in 1:2) {
    data <- bowl(40, d)
    fit <- cvxreg(data$x, replace(data$y, 1:5, 1e6), weights = rep(0:1, c(5, 35)))
    expect_near(fitted(fit), predict(cvxreg(data$x[-(1:5), ], data$y[-(1:5)]), data$x), 1e-7)
    expect_identical(nobs(fit), 35L)
  }
})

test_that("a stop short of the tolerance warns, and says so", {
  withr::local_seed(8)
  for (d in 1:2) {
    data <- bowl(200, d)
    expect_warning(
      fit <- cvxreg(data$x, data$y, control = cvxreg_control(max_iter = 2)),
      class = "shapefit_warning_convergence"
    )
    expect_false(fit$converged)
    expect_output(print(fit), "NOT CONVERGED")
  }
})

test_that("one predictor agrees with a cone projection, and has its knots", {
  withr::local_seed(9)
  x <- sort(runif(120))
  y <- sqrt(x) + rnorm(120, sd = 0.1)
  fit <- cvxreg(x, y, shape = "concave")
  cone <- cone_project(y, constraints = -diff(diff(diag(120)) / diff(x)))
  expect_near(fitted(fit), fitted(cone), 1e-8)
  expect_identical(knots(fit), x[-c(1, 120, cone$active + 1)])
  expect_refused(knots(cvxreg(cbind(x, y), y)), "unsupported", "one predictor")
})

test_that("nearly equal predictors do not hurt one predictor", {
  withr::local_seed(10)
  x <- c(0, rep(runif(100), 3), 1)
  y <- (x - 0.4)^2 + rnorm(302, sd = 0.05)
  jittered <- x * (1 + c(0, sample(-4:4, 300, TRUE), 0) * .Machine$double.eps)
  fit <- cvxreg(jittered, y)
  expect_near(fitted(fit), fitted(cvxreg(x, y)), 1e-9)
  expect_near(predict(fit, jittered), fitted(fit), 1e-9)
  grid <- seq(0, 1, length.out = 5000)
  expect_near(fitted(cvxreg(grid, exp(grid))), exp(grid), 1e-10)
})

test_that("making a slope exactly zero does not push the others past a Lipschitz bound", {
  withr::local_seed(4)
  data <- sweep_data("outlying_response")
  expect_true(cvxreg(data[2:3], data$y, "concave", "increasing", lipschitz = 1)$converged)
})
