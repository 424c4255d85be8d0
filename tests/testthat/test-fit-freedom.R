# The sum of each fitted value's derivative in its own response, in logs for a multiplicative error.
divergence <- function(fit_to, y, scale = identity, unscale = identity) {
  moved <- function(i, step) {
    scale(fitted(suppressWarnings(fit_to(unscale(scale(y) + step * (seq_along(y) == i)))))[i])
  }
  sum(vapply(seq_along(y), function(i) (moved(i, 1e-4) - moved(i, -1e-4)) / 2e-4, 0))
}

test_that("a convex fit's degrees of freedom are its divergence", {
  withr::local_seed(1)
  n <- 24
  models <- list(
    list(),
    list(monotone = "increasing", weights = runif(n, 0.2, 5) * (1:n > 2)),
    list(linear = rnorm(n)),
    list(returns = "constant"),
    list(lipschitz = 1.5),
    list(ridge = 0.02),
    list(lower = 2.5),
    list(error = "multiplicative")
  )
  for (d in 1:3) {
    x <- matrix(if (d == 2) sample(5, n * d, replace = TRUE) / 5 else runif(n * d), n)
    y <- 2 + rowSums((x - 0.2)^2) + rnorm(n, sd = 0.2)
    for (model in models) {
      fit_to <- function(y) do.call(cvxreg, c(list(x, y, control = cvxreg_control(1e-11)), model))
      expected <- if (is.null(model$error)) {
        divergence(fit_to, y)
      } else {
        divergence(fit_to, y, log, exp)
      }
      # In logs the face's dimension is the divergence only to first order in the residuals.
      expect_near(
        glance(suppressWarnings(fit_to(y)))$df,
        expected,
        if (is.null(model$error)) 0.2 else 0.6
      )
    }
  }
})

test_that("at size, the face agrees with refits, and one predictor counts its knots", {
  withr::local_seed(2)
  data <- bowl(600, 2)
  exact <- glance(cvxreg(data$x, data$y))$df
  # Three standard deviations of an estimate from 20 probes.
  expect_near(glance(cvxreg(data$x, data$y, lipschitz = 1e6))$df, exact, 3 * sqrt(2 * exact / 20))
  data <- bowl(30000, 1)
  fit <- cvxreg(data$x, data$y)
  expect_equal(glance(fit)$df, length(knots(fit)) + 2)
})

test_that("a monotone fit's degrees of freedom are its divergence", {
  withr::local_seed(3)
  x <- matrix(runif(60), 30)
  y <- rowSums(x) + rnorm(30, sd = 0.3)
  for (lower in c(-Inf, 0.8)) {
    fit_to <- function(y) isotonic(x, y, lower = lower)
    expect_near(glance(fit_to(y))$df, divergence(fit_to, y), 1e-6)
  }
})

test_that("a straight fit has the likelihood of lm(), and sigma follows its rule", {
  data <- transform(cars, dist = 50 * sqrt(speed) + speed %% 2, w = speed %% 3)
  fit <- cvxreg(dist ~ speed, data, weights = w)
  line <- lm(dist ~ speed, data, weights = w)
  expect_equal(AIC(fit), AIC(line))
  expect_equal(BIC(fit), BIC(line))
  expect_equal(df.residual(fit), nobs(line) * (1 - 2 / nobs(line))^1.4)
  expect_equal(sigma(fit)^2, deviance(line) / df.residual(fit))

  logs <- cvxreg(dist ~ speed, cars, error = "multiplicative")
  spread <- sqrt(mean(residuals(logs)^2))
  expect_equal(c(logLik(logs)), sum(dlnorm(cars$dist, log(fitted(logs)), spread, log = TRUE)))
  trial <- data.frame(dose = 1:3, hit = c(1, 4, 7), miss = c(9, 6, 2))
  expect_equal(
    AIC(isotonic(cbind(hit, miss) ~ dose, trial)),
    AIC(glm(cbind(hit, miss) ~ factor(dose), binomial, trial))
  )
})

test_that("fits without the theory are refused by name, and a flexible one warns", {
  fit <- cvxreg(dist ~ speed, cars)
  expect_refused(sigma(update(fit, loss = "quantile")), "unsupported", "quantile.*prediction")
  expect_refused(logLik(cvxreg_smooth(fit, 1)), "unsupported", "smoothed")
  expect_refused(df.residual(stoned(fit, "cost", "quasi-likelihood")), "unsupported", "StoNED")
  expect_identical(glance(pmcls(dist ~ speed, cars))$df, NA_real_)
  expect_warning(sigma(cvxreg(mpg ~ ., mtcars)), class = "shapefit_warning_flexible")
})

test_that("conlm() counts as lm() does, less its binding constraints", {
  fit <- conlm(mpg ~ wt + qsec, mtcars, upper = c(qsec = 0))
  line <- lm(mpg ~ wt, mtcars)
  expect_equal(c(sigma(fit), AIC(fit)), c(sigma(line), AIC(line)))
  many <- conlm(cbind(mpg, hp) ~ wt, mtcars)
  expect_equal(sigma(many), unname(sigma(lm(cbind(mpg, hp) ~ wt, mtcars))))
})
