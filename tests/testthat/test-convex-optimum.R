test_that("the optimum of plain planes is that of a linear program on all of them", {
  skip_if_not_installed("lpSolve")
  withr::local_seed(1)
  data <- bowl(400, 3, noise = 0.05)
  lower <- c(0.3, -1, -0.5)
  upper <- c(2, 1, -0.5)
  fits <- list(
    cvxreg(data$x, data$y),
    cvxreg(data$x, data$y, loss = "quantile", tau = 0.8),
    cvxreg_planes(data$x, data$y, planes = 20, smooth = FALSE)
  )
  for (fit in fits) {
    planes <- coef(fit)
    # lpSolve's unknowns are not negative, so they are `x - lower`, and the value plus 10.
    rows <- rbind(cbind(planes[, -1], -1), cbind(diag(3), 0))
    sides <- c(-planes %*% c(1, lower) - 10, upper - lower)
    least <- lpSolve::lp("min", c(0, 0, 0, 1), rows, "<=", sides)$objval - 10
    found <- fitted_optimum(fit, lower, upper)
    expect_near(found$value, least, 1e-6)
    expect_near(found$value, predict(fit, t(unname(found$x))), 1e-9)
    expect_true(all(found$x >= lower & found$x <= upper))
  }
})

test_that("a smooth optimum meets the optimality conditions, in any units", {
  withr::local_seed(1)
  data <- as.data.frame(bowl(300, 2, noise = 0.05))
  data <- transform(data, x.1 = 1e6 * x.1, x.2 = 1e-3 * x.2 + 7, y = -1e4 * y)
  exact <- cvxreg(y ~ ., data, shape = "concave")
  for (fit in list(cvxreg_planes(y ~ ., data, shape = "concave"), cvxreg_smooth(exact, 300))) {
    slopes <- function(found) c(predict(fit, t(found$x), type = "gradient")) * c(1e6, 1e-3) / 1e4
    expect_near(slopes(fitted_optimum(fit)), c(0, 0), 1e-5)
    found <- fitted_optimum(fit, lower = c(x.1 = 5e5))
    expect_identical(found$x[["x.1"]], 5e5)
    expect_lt(slopes(found)[1], -0.5)
    expect_near(slopes(found)[2], 0, 1e-5)
  }
})

test_that("an exact fit to noise-free data gives its best row, and a few planes do better", {
  data <- withr::with_seed(1, bowl(100, 3, noise = 0))
  found <- fitted_optimum(cvxreg(data$x, data$y))
  expect_near(found$x, data$x[which.min(data$y), ], 1e-6)
  expect_near(fitted_optimum(cvxreg_planes(data$x, data$y))$x, c(0, 0, 0), 1e-3)
})

test_that("every convex class has an optimum that none of its rows beats", {
  fits <- c(example_fits()[c("plain", "line", "admm", "smooth", "cv", "pmcls", "stoned")])
  for (fit in fits) {
    sign <- if ((fit[["fit"]] %||% fit)$shape == "convex") 1 else -1
    found <- suppressWarnings(fitted_optimum(fit), "shapefit_warning_extrapolation")
    expect_lte(sign * found$value, min(sign * predict(fit, trees)) + 1e-6)
    expect_near(found$value, predict_anywhere(fit, as.data.frame(t(found$x))), 1e-6)
  }
})

test_that("a bad box or fit is refused, and a wild optimum gets a warning", {
  fit <- cvxreg(dist ~ speed, cars)
  expect_refused(fitted_optimum(fit, lower = 30), "infeasible", "`speed`: 30 against 25")
  expect_refused(fitted_optimum(fit, lower = -Inf), "value", "`lower`")
  expect_refused(fitted_optimum(fit, upper = 1:2), "size", "`upper`")
  expect_refused(fitted_optimum(isotonic(dist ~ speed, cars)), "type", "convex or concave")
  expect_refused(fitted_optimum(later_fits()$quantiles), "unsupported", "several `tau`")
  rising <- cvxreg_planes(Volume ~ Girth, trees, shape = "concave", monotone = "increasing")
  expect_warning(fitted_optimum(rising, upper = 1e3), class = "shapefit_warning_extrapolation")
})
