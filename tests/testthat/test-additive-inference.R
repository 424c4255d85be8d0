test_that("with linear terms alone, the errors and the likelihood are glm()'s", {
  data <- transform(mtcars, year = 2000 + gear, twice = 2 * wt)
  families <- list(
    mpg = gaussian(),
    vs = binomial(),
    carb = poisson(),
    hp = Gamma("log"),
    cyl = quasipoisson()
  )
  for (name in names(families)) {
    model <- reformulate(c("wt", "year"), name)
    fit <- shapegam(model, data, families[[name]], weights = gear)
    peer <- glm(model, families[[name]], data, weights = gear, epsilon = 1e-13)
    expect_equal(vcov(fit, "const"), vcov(peer), tolerance = 1e-5)
    expect_equal(AIC(fit), AIC(peer))
    expect_equal(df.residual(fit), df.residual(peer))
    if (name == "vs") {
      # Its trials count one by one: see test-additive-linear-terms.R.
      next
    }
    scores <- model.matrix(peer) * weights(peer, "working") * residuals(peer, "working")
    influence <- scores %*% summary(peer)$cov.unscaled
    expect_equal(vcov(fit), crossprod(influence) * 32 / 29, tolerance = 1e-5)
    expect_equal(vcov(fit, "HC3"), crossprod(influence / (1 - hatvalues(peer))), tolerance = 1e-5)
  }
  expect_identical(
    is.na(tidy(suppressWarnings(shapegam(mpg ~ wt + twice, data)))$std.error),
    c(FALSE, FALSE, TRUE)
  )
})

test_that("beside shaped terms, the errors follow each estimate's derivative in the response", {
  withr::local_seed(1)
  data <- data.frame(a = runif(50), b = runif(50), z = rnorm(50, 5), w = runif(50, 1, 3))
  data$y <- exp(data$a + data$b^2 + data$z / 5) + rnorm(50)^2
  for (family in list(gaussian(), quasipoisson())) {
    fit_to <- function(data) shapegam(y ~ increasing(a) + convex(b) + z, data, family, weights = w)
    fit <- fit_to(data)
    moved <- lapply(1:50, function(i) fit_to(transform(data, y = y + 1e-4 * (1:50 == i))))
    influence <- t(sapply(moved, coef) - coef(fit)) / 1e-4 * residuals(fit, "response")
    h <- vapply(1:50, function(i) fitted(moved[[i]])[i] - fitted(fit)[i], 0) / 1e-4
    expect_near(glance(fit)$df, sum(h), 0.01)
    expect_equal(vcov(fit), crossprod(influence) * 50 / df.residual(fit), tolerance = 0.01)
    expect_equal(vcov(fit, "HC3"), crossprod(influence * (h < 0.99) / (1 - h)), tolerance = 0.01)
  }
  expect_output(print(summary(fit)), "Std. Error")
})

test_that("one term is tested and predicted as the one-predictor fits are", {
  pairs <- list(
    list(shapegam(mpg ~ convex(hp), mtcars), cvxreg(mpg ~ hp, mtcars)),
    list(
      shapegam(mpg ~ decreasing(hp), mtcars),
      isotonic(mpg ~ hp, mtcars, monotone = "decreasing")
    )
  )
  for (pair in pairs) {
    statistics <- lapply(pair, function(fit) shape_test(fit, nsim = 3)$statistic)
    expect_equal(statistics[[1]], statistics[[2]])
  }
  new <- data.frame(hp = c(120, NA, 200))
  limits <- lapply(pairs[[1]], predict, new, interval = "prediction", level = 0.8)
  expect_equal(limits[[1]], limits[[2]], tolerance = 1e-6)
})

test_that("a term's test tells a signal from none, in each family", {
  withr::local_seed(2)
  data <- data.frame(a = runif(150), b = runif(150))
  eta <- 8 * (data$a - 0.5)^2 - 0.5
  responses <- list(
    gaussian = rnorm(150, eta),
    poisson = rpois(150, exp(eta)),
    binomial = rbinom(150, 1, plogis(3 * eta))
  )
  for (family in names(responses)) {
    data$y <- responses[[family]]
    fit <- suppressWarnings(shapegam(y ~ convex(a) + increasing(b), data, family))
    expect_identical(shape_test(fit, nsim = 19, term = "a")$p.value, 0.05)
    expect_gt(shape_test(fit, nsim = 19, term = 2)$p.value, 0.05)
  }
  expect_refused(shape_test(fit), "argument", "`term`.*convex")
  expect_refused(predict(fit, interval = "prediction"), "unsupported", "binomial")
})
