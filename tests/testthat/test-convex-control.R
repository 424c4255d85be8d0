test_that("a convergence warning names the test that failed, and a remedy that works", {
  volume <- function(...) cvxreg(Volume ~ Girth + Height, trees, control = cvxreg_control(...))
  expect_warning(volume(max_iter = 3), "relative gap is.*Raise `max_iter`")
  said <- tryCatch(volume(tolerance = 1e-30), shapefit_warning_convergence = conditionMessage)
  expect_true(volume(tolerance = as.numeric(sub(".*tolerance = ([^)]*).*", "\\1", said)))$converged)

  fit <- list(
    violation = 1e-12,
    gap = 1e-10,
    dual_residual = 1e-3,
    status = "stalled",
    iterations = 9
  )
  said <- tryCatch(warn_short_of(fit, 1e-8), warning = conditionMessage)
  expect_match(said, "dual residual is 0.001")
  expect_false(grepl("violation|gap", said))
})

test_that("the gap is not shown as a bound while the dual residual is large", {
  short <- function() cvxreg(Volume ~ Girth + Height, trees, control = cvxreg_control(max_iter = 3))
  expect_warning(fit <- short(), "gap does not bound the error")
  expect_gt(fit$dual_residual, 1e-5)
  expect_match(describe_accuracy(fit), "dual residual .* no known bound")
  expect_false(grepl("gap", describe_accuracy(fit)))
  fit$dual_residual <- 1e-6
  expect_match(describe_accuracy(fit), "relative gap")
})

test_that("`verbose` prints a line for each iteration, from any thread, and changes nothing", {
  withr::local_options(shapefit.threads = 2)
  calls <- list(
    pairs = list(quakes[1:300, c("lat", "long")], quakes$mag[1:300]),
    knots = list(cars$speed, cars$dist),
    knots = list(cars$speed, cars$dist, loss = "quantile")
  )
  for (k in seq_along(calls)) {
    expect_silent(quiet <- do.call(cvxreg, calls[[k]]))
    control <- list(control = cvxreg_control(verbose = TRUE))
    lines <- capture.output(fit <- do.call(cvxreg, c(calls[[k]], control)))
    expect_identical(fitted(fit), fitted(quiet))
    expect_match(lines[1], paste0("^iter .* ", names(calls)[k], "$"))
    log <- utils::read.table(text = lines[-1])
    expect_identical(log[[1]], log[[1]][1]:fit$iterations)
    expect_lte(log[[3]][nrow(log)], 1e-8)
  }
  expect_error(cvxreg_control(verbose = "yes"), class = "shapefit_error")
})

test_that("skewed data converge in logarithms and in quantiles", {
  skip_if_not_installed("MASS")
  skip_if_not_installed("ggplot2")
  fits <- list(
    cvxreg(brain ~ body, MASS::Animals, error = "multiplicative"),
    cvxreg(Ozone ~ Temp + Wind | factor(Month), airquality, error = "multiplicative"),
    cvxreg(
      perchsd ~ popwhite + poptotal + popasian,
      ggplot2::midwest,
      shape = "concave",
      loss = "quantile",
      tau = 0.9
    )
  )
  for (fit in fits) {
    expect_true(fit$converged)
    expect_lte(fit$iterations, 150)
  }
  # Clarabel's optimum on all pairs.
  expect_near(deviance(fits[[3]]), 274.0738, 1e-3)
})

test_that("rows that nearly coincide on the edge are told apart, or the fit warns", {
  for (apart in 10^(-11:-6)) {
    x <- cbind(c(0, apart, 1, 2, 3, 1), c(0, 0, 2, 1, 3, 1))
    y <- c(0, 1, 2.5, 2.5, 3, 2.2)
    for (fitter in list(pmcls, function(x, y) cvxreg(x, y, "concave", "increasing"))) {
      miss <- tryCatch(
        max(abs(fitted(fitter(x, y)) - y)),
        shapefit_warning_convergence = function(warning) 0
      )
      expect_lte(miss, 1e-3)
    }
  }
})
