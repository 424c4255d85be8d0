firms <- withr::with_seed(1, {
  data <- data.frame(a = runif(120, 1, 9), b = runif(120, 1, 9), z = rnorm(120), region = gl(3, 40))
  transform(data, y = sqrt(a * b) * exp(0.3 * z + rnorm(120, sd = 0.1)))
})
production <- function(formula = y ~ a + b, ...) {
  cvxreg(formula, data = firms, shape = "concave", monotone = "increasing", ...)
}

test_that("quantiles and expectiles meet their defining conditions", {
  r <- residuals(production(loss = "quantile", tau = 0.8))
  expect_lte(mean(r > 1e-6), 0.2)
  expect_lte(mean(r < -1e-6), 0.8)
  r <- residuals(production(loss = "expectile", tau = 0.8))
  expect_near(0.8 * sum(r[r > 0]), -0.2 * sum(r[r < 0]), 1e-4)
  expect_near(fitted(production(loss = "expectile")), fitted(production()), 1e-3)
})

test_that("constant returns give a homogeneous function", {
  fit <- production(returns = "constant")
  expect_identical(unique(unname(coef(fit)[, 1])), 0)
  expect_near(predict_anywhere(fit, 3 * firms[1:2]), 3 * fitted(fit), 1e-6)
  line <- production(y ~ a, returns = "constant")
  expect_near(fitted(line), fitted(lm(y ~ 0 + a, firms)), 1e-6)
})

test_that("linear terms minimise the profiled loss", {
  fit <- production(y ~ a + b | z + region)
  beta <- coef(fit, "linear")
  expect_named(beta, c("z", "region2", "region3"))
  design <- model.matrix(~ z + region, firms)[, -1]
  profile <- function(beta) {
    ssr(cvxreg(firms[1:2], firms$y - design %*% beta, "concave", "increasing"))
  }
  expect_near(profile(beta), ssr(fit), 1e-6)
  expect_near(crossprod(design, residuals(fit)), numeric(3), 1e-4)
  expect_near(predict(fit, firms), fitted(fit), 1e-6)
  expect_output(print(summary(fit)), "region3")

  by_matrix <- cvxreg(firms[1:2], firms$y, "concave", "increasing", linear = firms[3:4])
  expect_near(predict(by_matrix, firms), fitted(fit), 1e-6)
  expect_near(predict(by_matrix, firms[1:2], linear = firms[3:4]), fitted(fit), 1e-6)
  expect_refused(predict(by_matrix, firms[1:2]), "argument", "linear")
})

test_that("a multiplicative fit is a fixed point of its own Gauss-Newton step", {
  for (returns in c("variable", "constant")) {
    fit <- production(y ~ a + b | z, error = "multiplicative", returns = returns)
    expect_near(residuals(fit), log(firms$y / fit$values) - coef(fit, "linear") * firms$z, 1e-12)
    expect_near(coef(fit, "linear"), 0.3, 0.03)
    step <- cvxreg(
      firms[1:2],
      fit$values * (1 + residuals(fit)),
      "concave",
      "increasing",
      weights = fit$values^-2,
      returns = returns
    )
    expect_near(fitted(step) / fit$values, rep(1, 120), 1e-4)
  }
})

test_that("every combination converges, predicts and plots", {
  withr::local_pdf(NULL)
  options <- expand.grid(
    loss = c("squared", "quantile", "expectile"),
    returns = c("variable", "constant"),
    error = c("additive", "multiplicative"),
    lipschitz = c(Inf, 1),
    stringsAsFactors = FALSE
  )
  for (k in seq_len(nrow(options))) {
    fit <- do.call(production, c(list(y ~ a + b | z), options[k, ]))
    expect_true(fit$converged)
    expect_near(predict(fit, firms), fitted(fit), 1e-6)
    expect_identical(plot(fit), fit)
  }
})

test_that("senseless combinations are refused by name", {
  expect_refused(production(y - 2 ~ a + b, error = "multiplicative"), "value", "positive")
  expect_refused(production(tau = 0.9), "unsupported", "tau")
  expect_refused(production(loss = "quantile", tau = 1), "argument", "tau")
  expect_refused(production(y ~ a + b | I(a - b)), "value", "collinear")
  expect_refused(
    cvxreg(0:3, 1:4, returns = "constant", error = "multiplicative"),
    "unsupported",
    "row 1"
  )
})

test_that("beside an outlier, a tiny slope is not traded for a costly one", {
  skip_if_not_installed("quadprog")
  for (case in list(c(27, 0.05, 0), c(21, 0, 0.05), c(221, 0, 0.05))) {
    data <- withr::with_seed(case[1], sweep_data("outlying_predictor"))
    y <- standard(data$y)
    fit <- cvxreg(
      data[2:3],
      y,
      "concave",
      "increasing",
      ridge = case[2],
      lasso = case[3],
      standardise = TRUE
    )
    slopes <- t(t(coef(fit)[, -1]) * apply(fit$x, 2, sd))
    expect_near(
      penalised_loss(residuals(fit), slopes, 1, case[2], case[3]),
      production_by_quadprog(scale(fit$x), y, ridge = case[2], lasso = case[3])$objective,
      1e-6
    )
  }
})

test_that("a penalised fit converges through a row of overwhelming weight", {
  for (seed in c(9, 14, 28, 48)) {
    data <- withr::with_seed(seed, sweep_data("one_heavy_weight"))
    fit_with <- function(...) {
      cvxreg(data[2:3], data$y, "concave", "increasing", weights = data$w, standardise = TRUE, ...)
    }
    for (fit in list(fit_with(ridge = 0.05), fit_with(lasso = 0.05 * sd(data$y)))) {
      expect_true(fit$converged)
      expect_near(fitted(fit)[2], data$y[2], 1e-6)
    }
  }
})
