rms <- function(errors) sqrt(mean(errors^2))

# The help page's formula, from the fit's parts in the user's units.
by_the_formula <- function(fit, x) {
  sign <- if (fit$shape == "convex") 1 else -1
  heights <- sign * tcrossprod(cbind(1, x), coef(fit))
  top <- apply(heights, 1, max)
  if (fit$softness > 0) {
    top <- top + fit$softness * log(rowSums(exp((heights - top) / fit$softness)))
  }
  sign * (top + colSums(tcrossprod(fit$root, sweep(x, 2, fit$centre))^2) / 2)
}

queues <- function(n, noise = 0.05) {
  x <- cbind(a = runif(n, 0.3, 3), b = runif(n, 30, 300))
  truth <- 1 / x[, 1] + 100 / x[, 2] + x[, 1]^2
  list(x = x, y = truth + rnorm(n, sd = noise), truth = truth)
}

test_that("the fit is the formula in its help, and its gradients are numerical ones", {
  withr::local_seed(1)
  data <- queues(400)
  new <- queues(20)$x
  for (sign in c(1, -1)) {
    for (smooth in c(TRUE, FALSE)) {
      fit <- cvxreg_planes(
        data$x,
        sign * data$y,
        c("concave", "convex")[1 + (sign > 0)],
        smooth = smooth
      )
      expect_identical(c(fit$softness > 0, nrow(fit$root) > 0), c(smooth, smooth))
      expect_near(predict(fit, new), by_the_formula(fit, new), 1e-9)
      expect_near(fitted(fit), by_the_formula(fit, data$x), 1e-9)
      slopes <- sapply(1:2, function(j) {
        step <- 1e-6 * (col(new) == j)
        (predict(fit, new + step) - predict(fit, new - step)) / 2e-6
      })
      expect_near(predict(fit, new, type = "gradient"), slopes, 1e-6)
      expect_near(predict(fit, new, type = "elasticity"), slopes * new / predict(fit, new), 1e-5)
    }
  }
})

test_that("the loss never beats the exact fit's, and the error beats the automatic ridge's", {
  withr::local_seed(1)
  data <- queues(300, 0.2)
  weights <- runif(300, 0.5, 2)
  for (monotone in list("none", c(b = "decreasing"))) {
    exact <- cvxreg(data$x, data$y, monotone = monotone, weights = weights)
    for (planes in list(NULL, 1, 40)) {
      for (smooth in c(TRUE, FALSE)) {
        fit <- cvxreg_planes(data$x, data$y, "convex", monotone, planes, smooth, weights = weights)
        expect_gte(deviance(fit), deviance(exact))
      }
    }
    errors <- function(fit) rms(fitted(fit) - data$truth)
    fit <- cvxreg_planes(data$x, data$y, monotone = monotone, weights = weights)
    expect_lt(errors(fit), errors(update(exact, ridge = "auto")))
  }
})

test_that("one plain plane is weighted least squares, with or without limits", {
  fit <- cvxreg_planes(
    mpg ~ wt + hp | factor(cyl),
    mtcars,
    weights = gear,
    planes = 1,
    smooth = FALSE
  )
  line <- lm(mpg ~ wt + hp + factor(cyl), mtcars, weights = gear)
  expect_near(c(coef(fit), coef(fit, "linear")), coef(line), 1e-4)
  expect_near(c(sigma(fit), AIC(fit)), c(sigma(line), AIC(line)), 1e-3)
  limited <- conlm(mpg ~ wt + hp + factor(cyl), mtcars, weights = gear, lower = c(wt = -2))
  expect_near(fitted(update(fit, slopes = list(wt = c(-2, Inf)))), fitted(limited), 1e-3)
})

test_that("noise-free planes and a noise-free quadratic are found again", {
  withr::local_seed(1)
  x <- bowl(300, 2)$x
  planes <- rbind(c(-0.1, -1, -1.5), c(0, 2, 0), c(0.2, -1, 1))
  y <- apply(tcrossprod(cbind(1, x), planes), 1, max)
  found <- coef(cvxreg_planes(x, y, planes = 3, smooth = FALSE))
  expect_near(found[order(found[, 3]), ], planes, 1e-3)
  y <- (x[, 1] - x[, 2])^2 + x[, 2]^2 + x[, 1]
  expect_near(fitted(cvxreg_planes(x, y)), y, 1e-3)
})

test_that("the shape, the directions and the limits hold far from the data", {
  withr::local_seed(1)
  far <- function() {
    data.frame(wt = rnorm(500, 3, 20), hp = rnorm(500, 150, 900), qsec = rnorm(500, 18, 30))
  }
  for (shape in c("convex", "concave")) {
    fit <- cvxreg_planes(
      mpg ~ wt + hp + qsec,
      mtcars,
      shape = shape,
      monotone = c(hp = "decreasing"),
      slopes = list(wt = c(-3, -2))
    )
    at <- function(rows) (if (shape == "convex") 1 else -1) * predict_anywhere(fit, rows)
    ends <- list(far(), far())
    expect_lte(max(at((ends[[1]] + ends[[2]]) / 2) - (at(ends[[1]]) + at(ends[[2]])) / 2), 1e-9)
    slopes <- predict(fit, far(), type = "gradient")
    expect_lte(max(slopes[, "hp"], slopes[, "wt"] + 2, -3 - slopes[, "wt"]), 1e-12)
  }
})

test_that("units, row order, rows of no weight and threads do not matter", {
  withr::local_seed(1)
  data <- queues(500)
  fit <- cvxreg_planes(data$x, data$y)
  rescaled <- cvxreg_planes(t(t(data$x) * c(1e6, 1e-4) + 5), data$y / 50 + 3)
  expect_near(50 * (fitted(rescaled) - 3), fitted(fit), 1e-4)
  order <- sample(500)
  expect_identical(coef(cvxreg_planes(data$x[order, ], data$y[order])), coef(fit))
  spoilt <- cvxreg_planes(rbind(data$x, 1e3), c(data$y, 0), weights = rep(1:0, c(500, 1)))
  expect_identical(coef(spoilt), coef(fit))
  # So many rows start from a sample.
  large <- queues(45000)
  on <- function(threads) {
    withr::with_options(
      list(shapefit.threads = threads),
      cvxreg_planes(large$x, large$y, planes = 8)
    )
  }
  fit <- on(1)
  expect_identical(coef(on(2)), coef(fit))
  expect_lt(rms(fitted(fit) - large$truth), 0.02)
})

test_that("constant or collinear columns and few rows get a fit, and bad options a clear error", {
  fit <- cvxreg_planes(dist ~ speed + I(2 * speed) + I(0 * speed), cars)
  expect_near(fitted(fit), fitted(cvxreg_planes(dist ~ speed, cars)), 3)
  expect_identical(unique(coef(fit)[, 4]), 0)
  expect_near(fitted(cvxreg_planes(1:2, c(3, 5))), c(3, 5), 1e-4)
  stopping <- function(...) cvxreg_planes(dist ~ speed, cars, ...)
  expect_refused(stopping(planes = 51), "size", "only 50 rows")
  expect_refused(stopping(planes = 0), "argument", "`planes`")
  expect_refused(stopping(smooth = NA), "argument", "`smooth`")
  expect_refused(stopping(slopes = list(speed = 2:1)), "argument", "not 2 and 1")
  expect_refused(stopping(slopes = list(0:1)), "argument", "named by predictor")
  expect_error(stopping(slopes = list(sped = 0:1)), "sped", class = "shapefit_error")
  expect_refused(stopping(slopes = -2:-1, monotone = "increasing"), "infeasible", "`speed`")
  expect_refused(cvxreg_planes(dist ~ speed | I(2 * speed), cars), "value", "collinear")
})

test_that("it says that its optimum is local, or that it stopped short", {
  expect_output(print(cvxreg_planes(dist ~ speed, cars)), "local optimum")
  data <- withr::with_seed(1, queues(2000, 0))
  expect_warning(
    fit <- cvxreg_planes(data$x, data$y, planes = 8, max_iter = 1),
    "max_iter",
    class = "shapefit_warning_convergence"
  )
  expect_false(fit$converged)
})

test_that("prediction intervals cover, and their refits keep the options", {
  withr::local_seed(1)
  data <- queues(300, 0.3)
  new <- queues(2000, 0.3)
  fit <- cvxreg_planes(data$x, data$y, planes = 5, smooth = FALSE, slopes = list(b = c(-0.05, 0)))
  expect_identical(coef(refit_to(fit, fit_model(fit))), coef(fit))
  limits <- predict(fit, new$x, interval = "prediction", level = 0.9)
  expect_near(mean(new$y >= limits[, "lwr"] & new$y <= limits[, "upr"]), 0.9, 0.04)
  expect_refused(predict(fit, new$x, interval = "confidence"), "unsupported", "")
})

test_that("update(), the tidiers and the plots work", {
  fit <- cvxreg_planes(mpg ~ wt + hp | am, mtcars, slopes = list(hp = c(-1, 0)), planes = 3)
  smaller <- update(fit, . ~ . - hp | .)
  expect_identical(coef(smaller), coef(cvxreg_planes(mpg ~ wt | am, mtcars, planes = 3)))
  expect_identical(tidy(fit)$estimate, unname(c(t(coef(fit)), coef(fit, "linear"))))
  expect_identical(glance(fit)[c("planes", "df")], data.frame(planes = 3L, df = fit$edf))
  expect_equal(augment(fit, newdata = mtcars)$.fitted, unname(fitted(fit)))
  withr::local_pdf(NULL)
  for (each in list(smaller, fit, update(fit, . ~ . + qsec | .))) {
    expect_silent(plot(each))
  }
})

test_that("weights for relative errors leave the light rows their fit", {
  withr::local_seed(1)
  x <- seq(0, 1, length.out = 20)
  mean <- exp(8 * x)
  fit <- cvxreg_planes(x, mean * (1 + rnorm(20, sd = 0.02)), weights = mean^-2)
  expect_near(fitted(fit) / mean, rep(1, 20), 0.1)
})
