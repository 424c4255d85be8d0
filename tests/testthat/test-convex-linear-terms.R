test_that("under bounds that bind, the errors follow each estimate's derivative in the response", {
  withr::local_seed(1)
  n <- 40
  for (case in list(list(1, "additive"), list(2, "additive"), list(1, "multiplicative"))) {
    data <- bowl(n, case[[1]], 0.3)
    z <- cbind(a = runif(n) / 2, b = rbinom(n, 1, 0.5))
    y <- 2 + data$y + z[, 1] + z[, 2] / 5
    w <- c(0, runif(n - 1, 0.5, 2))
    lower <- c(y[1] + 0.5, rep(2.5, n - 1))
    fit_to <- function(y) {
      exact <- cvxreg_control(1e-11)
      options <- list(linear = z, weights = w, lower = lower, error = case[[2]], control = exact)
      suppressWarnings(do.call(cvxreg, c(list(data$x, y), options)))
    }
    fit <- fit_to(y)
    expect_gt(sum(fitted(fit) == lower), 1)
    steps <- if (case[[2]] == "additive") rep(1e-4, n) else 1e-4 * y
    moved <- lapply(1:n, function(i) fit_to(y + steps * (1:n == i)))
    A <- t(sapply(moved, coef, "linear") - coef(fit, "linear")) / 1e-4
    h <- vapply(1:n, function(i) fitted(moved[[i]])[i] - fitted(fit)[i], 0) / steps
    expect_near(glance(fit)$df, sum(h), 0.3)
    expected <- crossprod(A * residuals(fit)) * (n - 1) / df.residual(fit)
    expect_near(vcov(fit), expected, (if (case[[2]] == "additive") 0.02 else 0.15) * max(expected))
  }
})

test_that("a coefficient that bounds fix has no error, and nor has one of an envelope", {
  withr::local_seed(1)
  x <- c(runif(40, 1, 5), 3, 3)
  z <- cbind(fixed = rep(0:1, 21), free = c(rnorm(40), 0, 0))
  y <- x^2 / 5 + z[, 1] / 2 + rnorm(42, sd = 0.5)
  pinned <- function(open) c(rep(open, 40), 1.8, 2.3)
  fit <- cvxreg(x, y, linear = z, lower = pinned(-Inf), upper = pinned(Inf))
  expect_warning(
    errors <- diag(vcov(fit)),
    "bounds fix.*`fixed`",
    class = "shapefit_warning_errors"
  )
  expect_identical(is.na(errors), c(fixed = TRUE, free = FALSE))
  expect_warning(tidy(cvxreg(x, y, linear = z, upper = y)), "envelops")
  expect_output(print(summary(cvxreg(x, y, linear = z, lower = 2, ridge = 0.1))), "binds")
})

test_that("a limit that does not bind changes nothing, and needs no refits", {
  plain <- cvxreg(mpg ~ wt | qsec, mtcars)
  for (fit in list(update(plain, lower = 0), update(plain, lipschitz = 100))) {
    expect_true(lies_on_face(fit))
    expect_equal(vcov(fit, "HC3"), vcov(plain, "HC3"), tolerance = 1e-5)
  }
})

test_that("a level of one row is as unsure as the noise", {
  withr::local_seed(3)
  data <- data.frame(x = c(0.5, runif(199)), g = c("r", rep(c("a", "b"), length.out = 199)))
  data$y <- data$x^2 + rnorm(200, sd = 0.1)
  for (first in c("a", "r")) {
    data$g <- relevel(factor(data$g), first)
    fits <- list(cvxreg(y ~ x | g, data), shapegam(y ~ convex(x) + g, data), shapegam(y ~ g, data))
    for (fit in fits) {
      for (type in c("HC1", "HC3")) {
        expect_near(tail(diag(vcov(fit, type)) / diag(vcov(fit, "const")), 1), 1, 0.05)
      }
    }
  }
})

years <- withr::with_seed(4, {
  data <- data.frame(x = runif(60, 1, 5), year = 2000 + sample(12, 60, TRUE))
  transform(data, y = x^2 * exp(rnorm(60, sd = 0.2)))
})

test_that("an uncentred polynomial has the errors of a centred one", {
  for (ridge in c(0, 0.01)) {
    error <- function(model) vcov(expect_silent(cvxreg(model, years, ridge = ridge)))[2, 2]
    centred <- error(y ~ x | I(year - 2006) + I((year - 2006)^2))
    expect_equal(error(y ~ x | year + I(year^2)), centred, tolerance = 0.01)
  }
})

test_that("a term far from 0 that can undo a limit on the slopes is pointed out", {
  for (limit in list(list(lipschitz = 4), list(ridge = 0.01), list(lasso = 0.01))) {
    fit <- function(model) do.call(cvxreg, c(list(model, years, error = "multiplicative"), limit))
    expect_match(
      tryCatch(fit(y ~ x | year), shapefit_warning_uncentred = conditionMessage),
      "centre"
    )
    expect_silent(fit(y ~ x | I(year - 2006)))
  }
  expect_silent(cvxreg(y ~ x | year, years, error = "multiplicative"))
})
