data <- withr::with_seed(1, bowl(260, 2, noise = 0.5))

test_that("a batch gives each fit as it would be alone", {
  options <- list(
    list(lipschitz = 1),
    list(loss = "quantile", tau = c(0.2, 0.8)),
    list(ridge = "auto", loss = "expectile", tau = 0.3)
  )
  model <- deferred(as_model(data$x, data$y))
  together <- solve_plans(lapply(options, fit_with, model = model))
  for (k in seq_along(options)) {
    alone <- do.call(cvxreg, c(list(data$x, data$y), options[[k]]))
    expect_identical(coef(together[[k]]), coef(alone))
  }
  upper <- cvxreg(data$x, data$y, loss = "quantile", tau = 0.8)
  expect_identical(together[[2]]$by_tau[[2]]$planes, upper$planes)
})

test_that("many fits do not depend on the threads, or on a cluster", {
  run <- function(threads, cl = NULL) {
    withr::local_options(shapefit.threads = threads)
    fit <- cvxreg(data$x, data$y, ridge = "auto")
    list(
      cv_cvxreg(data$x, data$y, lipschitz = c(1, 2, Inf), nfolds = 5, cl = cl)$results,
      fitted(cvxreg(data$x, data$y, loss = "quantile", tau = 1:3 / 4)),
      predict(fit, data$x[1:5, ], interval = "prediction", cl = cl)
    )
  }
  expected <- run(1)
  expect_identical(run(2), expected)
  skip_on_cran()
  cl <- parallel::makeCluster(2)
  withr::defer(parallel::stopCluster(cl))
  expect_identical(run(6, cl), expected)
})

test_that("folds stop early only as far as the noise allows", {
  z <- withr::with_seed(2, rnorm(260))
  for (effect in c(0, 1e4)) {
    limits <- function(...) {
      fit <- cvxreg(data$x, data$y + effect * z, linear = z, ...)
      predict(fit, c(0, 0), linear = 0, interval = "prediction")
    }
    expect_near(limits(), limits(control = cvxreg_control()), 0.01)
  }
})

test_that("a failure in a batch is raised as it would be alone", {
  levels <- function(...) cvxreg(data$x, data$y, loss = "quantile", tau = 1:2 / 3, ...)
  top <- replace(rep(Inf, 260), 1, -1)
  for (ridge in list(0, "auto")) {
    expect_refused(
      levels(lipschitz = 1e-3, lower = -rev(top), upper = top, ridge = ridge),
      "infeasible",
      "`lower` and `upper`"
    )
  }
  expect_warning(levels(control = list(max_iter = 2)), class = "shapefit_warning_convergence")
  withr::local_options(shapefit.memory_limit = 1e4)
  expect_refused(levels(), "memory", "limit is 10 kB")
})

test_that("each of several tau prints its own log", {
  log <- function(tau) {
    fit <- function() cvxreg(dist ~ speed, cars, loss = "quantile", tau = tau, control = control)
    control <- cvxreg_control(verbose = TRUE)
    capture.output(invisible(fit()))
  }
  expect_gt(length(log(0.3)), 1)
  expect_identical(log(c(0.3, 0.6)), c(log(0.3), log(0.6)))
})
