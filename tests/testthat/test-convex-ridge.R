spread <- function(values, w = rep(1, length(values))) {
  sqrt(weighted.mean((values - weighted.mean(values, w))^2, w))
}

models <- list(
  list(),
  list(loss = "quantile", tau = 0.7),
  list(loss = "expectile", tau = c(0.2, 0.6)),
  list(error = "multiplicative"),
  list(error = "multiplicative", loss = "quantile")
)

test_that("the automatic ridge follows its rule, and the fit is that of its number", {
  w <- rep_len(c(1, 3, 0.5), 32)
  fit_at <- function(ridge, ...) cvxreg(mpg ~ wt + hp, mtcars, weights = w, ridge = ridge, ...)
  s <- spread(mtcars$mpg, w)
  in_logs <- spread(log(mtcars$mpg), w)
  rule <- function(u, s, ...) {
    pilot <- fit_at(u / 1000, standardise = TRUE, ...)
    u * spread(residuals(pilot), w) / s / sqrt(sum(w)^2 / sum(w^2))
  }
  expect_equal(fit_at("auto")$ridge, rule(1, s), tolerance = 1e-3)
  expect_equal(
    fit_at("auto", loss = "expectile", tau = 0.9)$ridge,
    rule(0.18, s, loss = "expectile", tau = 0.9),
    tolerance = 1e-3
  )
  expect_equal(
    fit_at("auto", error = "multiplicative")$ridge / (in_logs / s)^2,
    rule((in_logs / s)^2, in_logs, error = "multiplicative") / (in_logs / s)^2,
    tolerance = 1e-3
  )
  fit <- fit_at("auto", loss = "quantile", tau = 0.9)
  expect_equal(fit$ridge, dnorm(qnorm(0.9)) / s / 2 / sqrt(sum(w)^2 / sum(w^2)))
  expect_identical(
    fitted(fit),
    fitted(fit_at(fit$ridge, standardise = TRUE, loss = "quantile", tau = 0.9))
  )
  expect_output(print(fit), paste("automatic ridge", figure(fit$ridge)))
  expect_refused(fit_at("best"), "argument", "\"auto\"")
})

test_that("it ignores units, the weights' scale and rows of zero weight", {
  other <- transform(trees, Girth = 1e3 * Girth, Height = Height / 7 + 50, Volume = Volume * 1e-6)
  other <- cbind(rbind(other, 1e4), w = c(rep(1e5, 31), 0))
  for (options in models) {
    values <- function(data) {
      arguments <- list(data[1:2], data$Volume, weights = data$w, ridge = "auto")
      as.matrix(fitted(do.call(cvxreg, c(arguments, options))))[1:31, ]
    }
    expect_near(1e6 * values(other), values(trees), 1e-3)
  }
})

test_that("it is not moved by what a linear term explains", {
  ridge <- function(data) cvxreg(mpg ~ wt + hp | am, data, ridge = "auto")$ridge
  expect_equal(ridge(transform(mtcars, mpg = mpg + 50 * am)), ridge(mtcars), tolerance = 0.01)
})

test_that("it lowers the held-out loss of every kind of fit", {
  withr::local_seed(1)
  x <- matrix(rnorm(4000), ncol = 2)
  y <- (3 + rowSums(x^2)) * exp(rnorm(2000, sd = 0.3))
  for (options in models) {
    held_out <- function(ridge, rows) {
      fit <- do.call(cvxreg, c(list(x[rows, ], y[rows], ridge = ridge), options))
      mean(loss_of(fit, residuals_from(fit, y[-rows], pmax(fit_surface(fit, x[-rows, ]), 0.1))))
    }
    ratios <- vapply(
      0:3,
      function(k) held_out("auto", 60 * k + 1:60) / held_out(0, 60 * k + 1:60),
      0
    )
    expect_lt(mean(log(ratios)), 0)
  }
})

test_that("a distance along one output gets the ridge of the regression", {
  for (options in models[1:3]) {
    fit <- function(fitter, ...) {
      do.call(fitter, c(list(mpg ~ qsec + drat, mtcars, ridge = "auto", ...), options))
    }
    distance <- fit(directional_distance, direction = c(mpg = 4))
    regression <- fit(cvxreg, shape = "concave", monotone = "increasing")
    expect_near(4 * fitted(distance), -residuals(regression), 1e-3)
  }
})

test_that("update() and the folds of an interval choose it afresh", {
  fit <- cvxreg(mpg ~ wt + hp, mtcars, ridge = "auto")
  expect_identical(
    update(fit, data = mtcars[1:20, ])$ridge,
    cvxreg(mpg ~ wt + hp, mtcars[1:20, ], ridge = "auto")$ridge
  )
  expect_false(isTRUE(update(fit, ridge = 0.1)$auto_ridge))

  fold <- scrambled_folds(rep(1, 32), 10)
  new <- data.frame(wt = 2, hp = 150)
  without <- lapply(1:10, function(k) cvxreg(mpg ~ wt + hp, mtcars[fold != k, ], ridge = "auto"))
  held_out <- sapply(1:32, function(i) predict(without[[fold[i]]], mtcars[i, ]))
  centres <- sapply(without, predict, new)[fold]
  expect_near(
    predict(fit, new, interval = "prediction", level = 0.9)[, -1],
    cv_plus(mtcars$mpg, held_out, centres, fold, 1),
    1e-6
  )
  fixed <- update(fit, ridge = fit$ridge, standardise = TRUE)
  expect_identical(df.residual(fit), df.residual(fixed))
})

test_that("it copes with a constant response, one row and no noise", {
  for (options in models) {
    values <- function(x, y) fitted(do.call(cvxreg, c(list(x, y, ridge = "auto"), options)))
    expect_near(range(values(trees[1:2], rep(3, 31))), c(3, 3), 1e-6)
    expect_near(range(values(trees[1, 1:2], 3)), c(3, 3), 1e-6)
    expect_near(as.matrix(values(1:50, 101:150))[, 1], 101:150, 2)
  }
})
