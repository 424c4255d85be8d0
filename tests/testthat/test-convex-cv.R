data <- withr::with_seed(1, bowl(60, 2, noise = 0.5))

test_that("errors and the one-standard-error rule match a plain loop", {
  bounds <- c(0.1, 0.5, 1, 2, Inf)
  foldid <- rep(1:4, 15)
  cv <- cv_cvxreg(data$x, data$y, lipschitz = rev(bounds), foldid = foldid)
  error <- function(bound, fold) {
    fit <- cvxreg(data$x[foldid != fold, ], data$y[foldid != fold], lipschitz = bound)
    mean((data$y[foldid == fold] - fit_surface(fit, data$x[foldid == fold, ]))^2)
  }
  errors <- outer(bounds, 1:4, Vectorize(error))
  expect_equal(cv$results$error, rowMeans(errors))
  expect_equal(cv$results$std.error, apply(errors, 1, sd) / 2)
  best <- which.min(rowMeans(errors))
  expect_identical(cv$lipschitz_min, bounds[best])
  expect_identical(
    cv$lipschitz_1se,
    min(bounds[rowMeans(errors) <= mean(errors[best, ]) + sd(errors[best, ]) / 2])
  )
  expect_identical(cv$fit$lipschitz, cv$lipschitz_1se)
})

test_that("the default grid follows the data's units", {
  bounds <- function(unit) cv_cvxreg(data$x, unit * data$y, nfolds = 3)$results$lipschitz
  expect_equal(bounds(1000), 1000 * bounds(1))
  expect_refused(cv_cvxreg(data$x, data$y, nfolds = 61), "argument", "nfolds")
  expect_refused(cv_cvxreg(data$x, data$y, foldid = 1:3), "size", "foldid")
})

test_that("rows of zero weight do not move the default grids", {
  x <- rbind(data$x, matrix(5, 60, 2))
  for (ridge in list(NULL, TRUE)) {
    tune <- function(x, y, ...) {
      cv_cvxreg(x, y, foldid = rep_len(1:3, nrow(x)), ridge = ridge, ...)$results
    }
    expect_equal(tune(x, rep(data$y, 2), weights = rep(1:0, each = 60)), tune(data$x, data$y))
  }
})

test_that("large folds stop early, unless a control is given, and hardly change the errors", {
  large <- withr::with_seed(2, bowl(450, 2, noise = 0.5))
  tune <- function(...) cv_cvxreg(large$x, large$y, lipschitz = c(1, 3, Inf), nfolds = 3, ...)
  early <- tune()
  exact <- tune(control = cvxreg_control())
  expect_false(identical(early$results, exact$results))
  expect_near(early$results$error / exact$results$error, rep(1, 3), 0.01)
  expect_identical(fitted(early), fitted(exact))
})

test_that("a cluster gives the same results, and passes on errors and warnings", {
  skip_on_cran()
  cl <- parallel::makeCluster(2)
  withr::defer(parallel::stopCluster(cl))
  run <- function(...) cv_cvxreg(data$x, data$y, lipschitz = c(1, Inf), nfolds = 3, ...)
  expect_identical(run(cl = cl)$results, run()$results)
  expect_refused(run(cl = cl, shape = "round"), "argument", "shape")
  warnings <- capture_warnings(run(cl = cl, control = cvxreg_control(max_iter = 2)))
  expect_gt(sum(grepl("did not converge", warnings)), 1)

  mix <- withr::with_seed(2, mixture())
  compare <- function(...) {
    cv.cmls(mix$X, mix$Y, foldid = rep(1:3, 10), const = c("nonneg", "smooth"), df = 5:6, ...)
  }
  expect_identical(compare(parallel = TRUE, cl = cl), compare())
})

test_that("a rare level is left out of the folds that lack it", {
  errors <- function(formula) cv_cvxreg(formula, mtcars, lipschitz = Inf)$results$error
  expect_true(is.finite(errors(mpg ~ wt | factor(-carb))))
  expect_refused(errors(mpg ~ wt | I(2 * wt)), "value", "collinear")
})

test_that("the ridge is tuned as by a plain loop, under either rule", {
  folds <- rep_len(1:3, 31)
  ridges <- c(0, 0.01, 0.03, 3)
  options <- list(standardise = TRUE, loss = "expectile", tau = c(0.4, 0.6))
  held_out_loss <- function(ridge, fold) {
    fit <- do.call(cvxreg, c(list(Volume ~ ., trees[folds != fold, ], ridge = ridge), options))
    errors <- t(
      trees$Volume[folds == fold] - fit_surface(fit, as.matrix(trees[folds == fold, 1:2]))
    )
    sum(abs(options$tau - (errors < 0)) * errors^2)
  }
  errors <- rowSums(outer(ridges, 1:3, Vectorize(held_out_loss))) / 31
  cv <- do.call(cv_cvxreg, c(list(Volume ~ ., trees, ridge = ridges, foldid = folds), options))
  expect_equal(cv$results$error, errors, tolerance = 1e-6)
  best <- which.min(errors)
  expect_identical(cv$ridge_min, ridges[best])
  expect_identical(cv$ridge_1se, max(ridges[errors <= errors[best] + cv$results$std.error[best]]))
  expect_gt(cv$ridge_1se, cv$ridge_min)
  expect_identical(update(cv$fit)$ridge, cv$ridge_1se)
  expect_identical(update(cv, rule = "min")$fit$ridge, cv$ridge_min)
  both <- cv_cvxreg(Volume ~ ., trees, ridge = 0:1, lipschitz = c(1, 6), nfolds = 2, rule = "min")
  expect_identical(both$fit$lipschitz, both$results$lipschitz[which.min(both$results$error)])
  expect_output(print(both), "Least error at a ridge of 0 and a bound of 6 \\(chosen\\)")
  withr::local_pdf(NULL)
  expect_silent(plot(both))
  expect_refused(cv_cvxreg(Volume ~ ., trees, ridge = -1), "argument", "`ridge`")
})

test_that("a standardised choice does not depend on the units", {
  metric <- transform(trees, Girth = Girth * 25.4, Height = Height * 0.3048)
  for (ridge in list(NULL, TRUE)) {
    tune <- function(data) {
      cv_cvxreg(Volume ~ ., data, nfolds = 3, ridge = ridge, standardise = TRUE)
    }
    expect_near(fitted(tune(metric)), fitted(tune(trees)), 1e-4)
  }
})

test_that("a bound of zero weight holds in every fold, and rules out some choices", {
  data <- rbind(cbind(cars, w = 1, top = Inf), data.frame(speed = 0, dist = 0, w = 0, top = 0))
  data$floor <- ifelse(data$speed >= 24, 70, -Inf)
  cv <- cv_cvxreg(
    dist ~ speed,
    data,
    weights = w,
    lower = floor,
    upper = top,
    lipschitz = c(1, 9),
    nfolds = 3
  )
  expect_identical(is.finite(cv$results$error), c(FALSE, TRUE))
  expect_lte(predict(cv, 0), 1e-6)
})

test_that("the tools for a convex fit take a cross-validated one", {
  cv <- cv_cvxreg(dist ~ speed, cars, nfolds = 3)
  expect_identical(knots(cv), knots(cv$fit))
  scores <- function(fit) stoned(fit, "cost", "quasi-likelihood")$efficiency
  expect_identical(scores(cv), scores(cv$fit))
  expect_identical(fitted(cvxreg_smooth(cv, 1)), fitted(cvxreg_smooth(cv$fit, 1)))
})
