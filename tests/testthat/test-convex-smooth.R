data <- withr::with_seed(1, bowl(60, 2))
new <- withr::with_seed(2, matrix(runif(200, -0.6, 0.6), 100))

test_that("smoothers match their formulas, and the bounds (22), (27) and (28) hold", {
  fit <- cvxreg(data$x, data$y)
  heights <- cbind(1, new) %*% t(coef(fit))
  by_simplex <- function(height) {
    cut <- uniroot(
      function(cut) sum(pmax(height - cut, 0)) - 0.1,
      max(height) - c(0.2, 0),
      tol = 1e-14
    )$root
    w <- pmax(height - cut, 0) / 0.1
    sum(w * height) - 0.05 * sum((w - 1 / 60)^2)
  }
  expected <- list(
    entropy = 0.1 * log(rowMeans(exp(heights / 0.1))),
    quadratic = apply(heights, 1, by_simplex)
  )
  bounds <- c(entropy = 0.1 * log(60), quadratic = 0.1 * (1 - 1 / 60) / 2)
  steepness <- c(entropy = max(abs(coef(fit)))^2, quadratic = eigen(crossprod(coef(fit)))$values[1])
  for (prox in names(expected)) {
    smooth <- cvxreg_smooth(fit, 0.1, prox, bias_correct = FALSE)
    expect_near(predict(smooth, new), expected[[prox]], 1e-9)
    expect_equal(
      c(smooth$error_bound, smooth$gradient_lipschitz),
      c(bounds[[prox]], steepness[[prox]] / 0.1)
    )
    gap <- predict_anywhere(fit, 3 * new) - predict_anywhere(smooth, 3 * new)
    expect_true(all(gap >= 0 & gap <= bounds[[prox]] + 1e-12))
    expect_equal(cvxreg_smooth(fit, prox = prox, epsilon = bounds[[prox]])$tau, 0.1)
  }
})

test_that("smoothing keeps the shape, the Lipschitz bound (Lemma 3) and the directions (Lemma 4)", {
  fit <- cvxreg(data$x, -data$y, "concave", c("decreasing", "none"), lipschitz = 0.8)
  for (options in list(
    list(prox = "entropy"),
    list(prox = "quadratic"),
    list(method = "envelope")
  )) {
    smooth <- do.call(cvxreg_smooth, c(list(fit, 0.05), options))
    gradient <- predict(smooth, new, type = "gradient")
    expect_lte(max(sqrt(rowSums(gradient^2))), 0.8 * (1 + 1e-12))
    expect_lte(max(gradient[, 1]), 0)
    step <- cbind(0, rep(1e-5, 100))
    expect_near(
      gradient[, 2],
      (predict(smooth, new + step) - predict(smooth, new - step)) / 2e-5,
      1e-3
    )
    ends <- (predict(smooth, new) + predict(smooth, new[100:1, ])) / 2
    expect_gte(min(predict(smooth, (new + new[100:1, ]) / 2) - ends), -1e-9)
    expect_near(mean(fitted(smooth)), -mean(data$y), 1e-9)
  }
})

test_that("the envelope is the best triangle, and its smoothed form is (30)", {
  skip_if_not_installed("quadprog")
  x <- rbind(data$x[1:8, ], c(-1, -1), c(-1, 1), c(1, -1), c(1, 1))
  fit <- cvxreg(x, data$y[1:12])
  by_triangles <- function(point) {
    min(combn(12, 3, function(corners) {
      shares <- solve(rbind(1, t(x[corners, ])), c(1, point))
      if (all(shares >= 0)) sum(shares * fitted(fit)[corners]) else Inf
    }))
  }
  expect_near(
    predict(fit, new[1:20, ], method = "envelope"),
    apply(new[1:20, ], 1, by_triangles),
    1e-8
  )
  expect_near(predict(fit, method = "envelope"), fitted(fit), 1e-7)
  by_dual <- function(point) {
    -quadprog::solve.QP(diag(0.2, 3), -c(1, point), rbind(1, t(x)), -fitted(fit))$value
  }
  expect_near(
    predict(cvxreg_smooth(fit, 0.2, method = "envelope", bias_correct = FALSE), new),
    apply(new, 1, by_dual),
    1e-9
  )
})

test_that("the envelope is NA outside the hull, which monotone directions extend", {
  outside <- rbind(c(-3, -3), c(3, 3), c(0, 0))
  expect_warning(
    values <- predict(cvxreg(data$x, data$y), outside, method = "envelope"),
    "2 points",
    class = "shapefit_warning_outside"
  )
  expect_identical(is.na(values), c(TRUE, TRUE, FALSE))
  fit <- cvxreg(data$x, data$y, monotone = "increasing")
  expect_warning(values <- predict(fit, outside, method = "envelope"), "1 point ")
  expect_near(values[1], min(fitted(fit)), 1e-7)
})

test_that("tau and epsilon exclude each other", {
  fit <- cvxreg(data$x, data$y)
  expect_refused(cvxreg_smooth(fit), "argument", "tau")
  expect_refused(cvxreg_smooth(fit, 1, epsilon = 1), "argument", "exactly one")
  expect_refused(cvxreg_smooth(fit, epsilon = 1, method = "envelope"), "unsupported", "epsilon")
})

test_that("a smoothed approximate fit is as near as it says, and warns", {
  for (rough in list(cvxreg_admm(mpg ~ wt + hp, mtcars), pmcls(mpg ~ wt + qsec, mtcars, M = 1))) {
    expect_warning(
      smooth <- cvxreg_smooth(rough, epsilon = 1e-3, bias_correct = FALSE),
      class = "shapefit_warning_approximate"
    )
    distance <- max(abs(fitted(smooth) - fitted(rough)))
    expect_lte(distance, smooth$error_bound + 1e-12)
    expect_gt(distance, smooth$error_bound / 2)
    expect_output(print(smooth), paste("Within", format(smooth$error_bound, digits = 4)))
  }
})

test_that("coef() gives the tangent planes", {
  smooth <- cvxreg_smooth(cvxreg(Volume ~ Girth + Height, trees), 1)
  expect_near(rowSums(coef(smooth) * cbind(1, trees[1:2])), fitted(smooth), 1e-9)
  expect_identical(coef(smooth)[, -1], predict(smooth, type = "gradient"))
})
