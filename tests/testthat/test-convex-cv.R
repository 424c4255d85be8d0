data <- withr::with_seed(1, bowl(60, 2, noise = 0.5))

test_that("errors and the one-standard-error rule match a plain loop", {
  bounds <- c(0.1, 0.5, 1, 2, Inf)
  foldid <- rep(1:4, 15)
  cv <- cv_cvxreg(data$x, data$y, lipschitz = rev(bounds), foldid = foldid)
  error <- function(bound, fold) {
    fit <- cvxreg(data$x[foldid != fold, ], data$y[foldid != fold], lipschitz = bound)
    mean((data$y[foldid == fold] - predict(fit, data$x[foldid == fold, ]))^2)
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
