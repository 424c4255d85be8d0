test_that("a cycle is the penalised fit of periodic B-splines", {
  withr::local_seed(1)
  rows <- data.frame(x = c(0, runif(199, 0, 30)))
  rows$y <- sin(2 * pi * rows$x / 12) + (rows$x %% 12 > 9) + rnorm(200, sd = 0.3)
  for (k in 8:9) {
    fit <- shapegam(y ~ s(x, period = 12, k = k), rows)
    basis <- splines::splineDesign(12 * (-3:(k + 3)) / k, rows$x %% 12)
    basis <- basis[, 1:k] + cbind(basis[, k + 1:3], matrix(0, 200, k - 3))
    bends <- k * (diag(k)[c(k, 1:(k - 1)), ] - 2 * diag(k) + diag(k)[c(2:k, 1), ])
    gram <- crossprod(basis) + fit$pieces[[1]]$lambda * crossprod(bends)
    hat <- basis %*% solve(gram, t(basis))
    expect_near(fitted(fit), hat %*% rows$y, 1e-7)
    expect_near(hatvalues(fit), diag(hat), 1e-7)
    limits <- predict(fit, data.frame(x = c(-23, 1, 121)), interval = "confidence")
    expect_near(limits, limits[c(1, 1, 1), ], 1e-9)
  }
  expect_refused(shapegam(y ~ s(x, "convex", period = 12), rows), "unsupported", "repeat")
  expect_refused(shapegam(y ~ s(round(x), period = 1), rows), "size", "two distinct places")
})

test_that("a numeric `by` is a coefficient that varies, in any units", {
  withr::local_seed(2)
  withr::local_pdf(NULL)
  rows <- data.frame(x = runif(1000), z = rnorm(1000, 1))
  rows$y <- rows$z * (1 + rows$x^2) + rnorm(1000, sd = 0.1)
  fit <- shapegam(y ~ s(x, c("convex", "increasing"), by = z), rows)
  grid <- data.frame(x = 1:9 / 10, z = 1)
  slopes <- derivative(fit, "z", grid, interval = "confidence")
  expect_near(slopes[, "fit"], 1 + grid$x^2, 0.02)
  panel <- coefficient_panel(fit, fit$pieces[[1]])
  expect_near(cbind(panel$of(grid$x), panel$limits(grid$x, 0.95)), slopes, 1e-8)
  expect_near(fitted(update(fit, data = transform(rows, z = z * 1e-12))), fitted(fit), 1e-6)
  expect_identical(plot(fit), fit)
  expect_identical(predict(update(fit, . ~ . - 1), data.frame(x = 0.5, z = 0))[[1]], 0)
  expect_refused(shapegam(y ~ increasing(x, by = z), rows), "type", "factor\\(z\\)")
})

test_that("a surface keeps a curvature and a direction along each predictor", {
  withr::local_seed(3)
  rows <- data.frame(a = c(0, 1, runif(298)), b = c(0, 1, runif(298)))
  rows$y <- sin(5 * rows$a) * cos(4 * rows$b) - rows$a + rnorm(300, sd = 0.05)
  wrong <- function(fit) {
    net <- matrix(predict(fit, expand.grid(a = 0:30 / 30, b = 0:30 / 30)), 31)
    c(max(diff(net)), -min(diff(net, differences = 2)), max(diff(t(net), differences = 2)))
  }
  expect_gt(min(wrong(shapegam(y ~ s(a, b), rows))), 1e-3)
  fit <- shapegam(y ~ s(a, b, list(b = "concave", a = c("convex", "decreasing"))), rows)
  expect_lt(max(wrong(fit)), 1e-9)
  expect_gt(deviance_explained(fit), 0.3)
})

test_that("a curve goes on along its tangent if asked, and else warns far from its data", {
  fit <- shapegam(dist ~ s(speed, "increasing"), cars)
  far <- data.frame(speed = c(25, 40))
  expect_warning(
    level <- predict(fit, far),
    "extrapolate",
    class = "shapefit_warning_extrapolation"
  )
  expect_identical(level[[1]], level[[2]])
  expect_silent(predict(fit, data.frame(speed = 26)))
  slope <- diff(predict(fit, data.frame(speed = 25 - 1:0 * 1e-6))) / 1e-6
  expect_near(diff(predict(fit, far, extrapolate = "linear")), 15 * slope, 1e-4)
  expect_refused(
    predict(fit, far, interval = "prediction", extrapolate = "linear"),
    "unsupported",
    "No interval"
  )
})

test_that("the groups' effects and variances are nlme's", {
  skip_if_not_installed("nlme")
  teeth <- transform(as.data.frame(nlme::Orthodont), Subject = as.character(Subject))
  fit <- shapegam(distance ~ age + (1 | Subject), teeth)
  peer <- nlme::lme(distance ~ age, teeth, ~ 1 | Subject)
  expect_near(predict(fit, re.form = NA), fitted(peer, level = 0), 1e-4)
  expect_near(predict(fit, teeth["age"], re.form = ~0), fitted(peer, level = 0), 1e-4)
  expect_near(nlme::ranef(fit)$Subject[rownames(nlme::ranef(peer)), ], nlme::ranef(peer)[, 1], 1e-2)
  expect_near(as.data.frame(nlme::VarCorr(fit))$sdcor, as.numeric(nlme::VarCorr(peer)[, 2]), 1e-2)
  expect_refused(predict(fit, level = 0), "argument", "re.form")
  expect_refused(predict(fit, re.form = ~ (1 | Subject)), "argument", "re.form")
})
