test_that("fits of real data meet the optimality conditions, in every family", {
  skip_if_not_installed("MASS")
  fits <- without_doubts(list(
    shapegam(Ozone ~ convex(Temp, "increasing") + decreasing(Wind) + concave(Solar.R), airquality),
    shapegam(
      medv ~ convex(lstat, "decreasing") + increasing(rm) + decreasing(crim) + chas,
      MASS::Boston
    ),
    shapegam(
      Employed ~ increasing(GNP) + convex(Year) + concave(Unemployed, "decreasing"),
      longley
    ),
    shapegam(stations ~ increasing(mag) + convex(depth), quakes, poisson),
    shapegam(
      type ~ increasing(glu) + concave(bmi, "increasing") + convex(age),
      MASS::Pima.te,
      binomial
    ),
    shapegam(class ~ increasing(V1) + concave(V3) + increasing(V6), MASS::biopsy, binomial),
    shapegam(
      perf ~ concave(mmax, "increasing") + convex(syct) + cach,
      MASS::cpus,
      Gamma("log"),
      weights = chmax
    )
  ))
  for (fit in fits) {
    expect_additive_optimum(fit)
    expect_lt(max(fit$gap, fit$dual_residual^2, fit$violation), 1e-9)
  }
})

test_that("the conditions fail on a fit that is not the optimum", {
  model <- mpg ~ convex(wt) + decreasing(hp)
  expect_gt(
    additive_errors(suppressWarnings(shapegam(model, mtcars, max_iter = 1)))[["pull"]],
    1e-3
  )
  fit <- shapegam(model, mtcars)
  expect_gt(additive_errors(fit, y = mtcars$mpg + 0.01)[["balance"]], 1e-3)
  fit$shapes$values[2] <- "increasing"
  expect_gt(additive_errors(fit)[["shape"]], 1e-3)
})

test_that("one term gives the one-predictor fits, between and beyond the data too", {
  new <- data.frame(wt = seq(1, 6, by = 0.07))
  for (direction in c("increasing", "decreasing")) {
    data <- transform(mtcars, y = if (direction == "increasing") disp else mpg)
    fit <- shapegam(reformulate(paste0(direction, "(wt)"), "y"), data)
    expect_equal(predict(fit, new), predict(isotonic(y ~ wt, data, monotone = direction), new))
  }
  for (direction in c("none", "increasing", "decreasing")) {
    expect_equal(
      fitted(shapegam(mpg ~ convex(qsec, direction), mtcars)),
      fitted(cvxreg(mpg ~ qsec, mtcars, monotone = direction))
    )
  }
  fit <- shapegam(mpg ~ convex(wt), mtcars)
  inside <- new[new$wt > min(mtcars$wt) & new$wt < max(mtcars$wt), , drop = FALSE]
  expect_equal(predict(fit, inside), predict(cvxreg(mpg ~ wt, mtcars), inside))
  for (end in list(min(mtcars$wt) + c(-0.01, 0, 0.01), max(mtcars$wt) + c(-0.01, 0, 0.01))) {
    rises <- unname(diff(predict(fit, data.frame(wt = end))))
    expect_equal(rises[1], rises[2])
  }
})

test_that("smooth terms are the best splines of their shapes", {
  skip_if_not_installed("quadprog")
  data <- na.omit(airquality)
  fit <- shapegam(Ozone ~ increasing(Temp, TRUE) + convex(Wind, "decreasing", smooth = TRUE), data)
  basis <- function(term, order, x, derivs = 0) {
    breaks <- knots(fit)[[term]]
    splines::splineDesign(sort(c(breaks, rep(range(breaks), order - 1))), x, order, derivs)
  }
  first <- basis(1, 3, knots(fit)[[1]], 1)
  second <- rbind(basis(2, 4, knots(fit)[[2]], 2), -basis(2, 4, max(data$Wind), 1))[, -1]
  design <- cbind(basis(1, 3, data$Temp), basis(2, 4, data$Wind)[, -1])
  bounds <- rbind(
    cbind(first, matrix(0, nrow(first), ncol(second))),
    cbind(matrix(0, nrow(second), ncol(first)), second)
  )
  best <- quadprog::solve.QP(crossprod(design), crossprod(design, data$Ozone), t(bounds))$solution
  expect_equal(unname(fitted(fit)), drop(design %*% best))

  at <- function(Temp, Wind) unname(predict(fit, data.frame(Temp, Wind)))
  expect_equal(at(c(0, 200), 10), at(range(data$Temp), 10))
  tangent <- drop(basis(2, 4, min(data$Wind), 1)[, -1] %*% tail(best, ncol(second)))
  expect_equal(diff(at(70, min(data$Wind) - 2:0)), rep(tangent, 2))
})

test_that("smooth terms work on predictors with few values", {
  for (count in 2:5) {
    data <- data.frame(x = rep(seq_len(count), 2), y = rep(seq_len(count), 2)^2)
    expect_equal(unname(fitted(shapegam(y ~ convex(x, smooth = TRUE), data))), data$y)
    expect_equal(unname(fitted(shapegam(y ~ increasing(x, smooth = TRUE), data))), data$y)
  }
})

test_that("a fit does not depend on units, the rows' order or the threads", {
  withr::local_seed(1)
  data <- data.frame(a = rexp(9000), b = round(rnorm(9000), 1), z = rnorm(9000))
  data$y <- with(data, sqrt(a) + pnorm(b) + z + rnorm(9000))
  model <- y ~ concave(a) + increasing(b) + z
  fit <- withr::with_options(list(shapefit.threads = 1), shapegam(model, data))
  expect_identical(withr::with_options(list(shapefit.threads = 3), shapegam(model, data)), fit)
  expect_equal(fitted(shapegam(model, data[9000:1, ])), rev(fitted(fit)))
  scaled <- transform(data, y = y * 1e-150, a = a * 1e150, z = z * 1e-100)
  expect_equal(fitted(shapegam(model, scaled)) * 1e150, fitted(fit))
})

test_that("a weight counts as repeated rows, and a row of weight zero is predicted", {
  data <- transform(mtcars, times = rep(c(1, 0, 3, 2), 8))
  model <- carb ~ increasing(hp) + convex(wt, smooth = TRUE) + am
  fit <- shapegam(model, data, poisson, weights = times)
  repeated <- shapegam(model, data[rep(1:32, data$times), ], poisson)
  expect_equal(fitted(fit), predict(repeated, data, "response"))
  expect_equal(c(coef(fit), deviance(fit)), c(coef(repeated), deviance(repeated)))
  expect_identical(nobs(fit), 24L)
})

test_that("a shaped term holds the level when the formula has no intercept", {
  fit <- shapegam(mpg ~ decreasing(hp) + factor(am), mtcars)
  by_level <- update(fit, . ~ . - 1)
  expect_equal(unname(coef(by_level)), unname(cumsum(coef(fit))))
  bare <- expect_no_warning(shapegam(mpg ~ decreasing(hp) + am - 1, mtcars))
  expect_named(coef(bare), "am")
  expect_equal(predict(bare, mtcars), fitted(fit))
})

test_that("a search cut short warns, and work that is too large is refused", {
  expect_warning(
    fit <- shapegam(stations ~ increasing(mag) + convex(depth), quakes, poisson, max_iter = 2),
    "Raise `max_iter`",
    class = "shapefit_warning_convergence"
  )
  expect_identical(
    fit[c("converged", "status")],
    list(converged = FALSE, status = "iteration limit")
  )
  expect_output(print(fit), "Not converged")
  withr::local_options(shapefit.memory_limit = 1e4)
  expect_error(shapegam(stations ~ increasing(mag), quakes), class = "shapefit_error_memory")
})

test_that("an offset that starts the fit far from the data does not end it early", {
  fit <- without_doubts(shapegam(carb ~ decreasing(hp) + offset(3 * hp), mtcars, poisson))
  expect_additive_optimum(fit)
  wrong_way <- without_doubts(shapegam(carb ~ increasing(hp) + offset(2 * hp), mtcars, poisson))
  expect_true(wrong_way$converged)
  expect_equal(sum(fitted(wrong_way)), sum(mtcars$carb))
})
