farms <- withr::with_seed(3, {
  data <- data.frame(a = runif(40, 1, 9), b = runif(40, 1, 9), z = rnorm(40))
  transform(data, y = sqrt(a * b) * exp(0.2 * z + rnorm(40, sd = 0.2)))
})
anywhere <- withr::with_seed(
  4,
  data.frame(a = runif(500, 1, 30), b = runif(500, 1, 30), z = rnorm(500, sd = 3))
)
taus <- c(0.45, 0.5, 0.6)

test_that("levels are the separate fits put in order, and cross nowhere", {
  for (shape in c("concave", "convex")) {
    for (model in c(y ~ a + b, y ~ a + b | z)) {
      at <- function(tau) cvxreg(model, farms, shape = shape, loss = "quantile", tau = tau)
      separate <- sapply(taus, function(tau) predict_anywhere(at(tau), anywhere))
      expect_lt(min(diff(t(separate))), -0.01)
      in_order <- if (shape == "convex") cummax else function(row) rev(cummin(rev(row)))
      expect_equal(
        predict_anywhere(at(taus), anywhere),
        t(apply(separate, 1, in_order)),
        ignore_attr = TRUE
      )
      expect_gte(min(diff(t(fitted(at(taus))))), 0)
    }
  }
})

test_that("planes, gradients and ranges follow the ordered values", {
  for (error in c("additive", "multiplicative")) {
    fit <- cvxreg(
      y ~ a + b | z,
      farms,
      shape = "concave",
      loss = "quantile",
      tau = taus,
      error = error
    )
    expect_near(predict(fit, farms), fitted(fit), 1e-6)
    range <- slope_range(fit)
    expect_true(all(range$lower <= coef(fit)[, -1, ] & coef(fit)[, -1, ] <= range$upper))
    for (k in seq_along(taus)) {
      values <- rowSums(coef(fit)[, 1:3, k] * cbind(1, fit$x))
      effects <- farms$z * coef(fit, "linear")["z", k]
      expect_near(
        if (error == "additive") values + effects else values * exp(effects),
        fitted(fit)[, k],
        1e-6
      )
    }
    moved <- (predict_anywhere(fit, transform(anywhere, b = b + 1e-6)) -
      predict_anywhere(fit, anywhere)) /
      1e-6
    expect_near(predict(fit, anywhere, type = "gradient")[, "b", ], moved, 1e-4)
    elasticities <- moved * anywhere$b / predict_anywhere(fit, anywhere)
    expect_equal(
      predict(fit, anywhere, type = "elasticity")[, "b", ],
      elasticities,
      tolerance = 1e-4
    )
  }
})

test_that("every method has a place for each level", {
  fit <- cvxreg(Ozone ~ Temp, airquality, loss = "expectile", tau = taus, na.action = na.exclude)
  labels <- c("tau=0.45", "tau=0.5", "tau=0.6")
  expect_identical(colnames(residuals(fit)), labels)
  expect_identical(dim(coef(fit)), c(153L, 2L, 3L))
  expect_identical(dim(predict(fit, data.frame(Temp = 70))), c(1L, 3L))
  expect_named(knots(fit), labels)
  expect_identical(glance(fit)$tau, taus)
  table <- tidy(fit)
  expect_identical(
    table$estimate[table$tau == 0.6 & table$observation == 7],
    unname(coef(fit)[7, , 3])
  )
  expect_output(print(summary(fit)), "expectile at 0.45, 0.5, 0.6.*Slopes at tau=0.6")
  withr::local_pdf(NULL)
  expect_silent(plot(fit))
  expect_refused(cvxreg_smooth(fit, 1), "unsupported", "one `tau`")
  expect_warning(
    short <- update(fit, . ~ . + Wind, control = cvxreg_control(max_iter = 2)),
    class = "shapefit_warning_convergence"
  )
  expect_false(short$converged)
})

test_that("a quantile of tied whole numbers converges, though its fitted values are not unique", {
  rows <- data.frame(
    y = c(17, 21, 15, 16, 24, 23, 16, 25, 17, 20),
    a = c(6, 9, 6, 7, 10, 9, 7, 10, 6, 8),
    b = c(8, 7, 6, 8, 9, 9, 7, 9, 9, 9)
  )
  fit <- cvxreg(rows[-1], rows$y, "concave", "increasing", Inf, rep(5, 10), "quantile", c(0.4, 0.5))
  expect_true(fit$converged)
})

test_that("a quantile converges where the response is an exact plane in tied predictors", {
  skip_on_cran()
  withr::local_seed(1)
  for (count in rep(c(150, 300), 4)) {
    rows <- data.frame(time = sample(38, count, TRUE), cases = rgeom(count, 0.1))
    rows <- transform(rows, year = time %/% 4, quarter = time %% 4)
    fit <- cvxreg(quarter ~ cases + time + year, rows, shape = "concave", loss = "quantile")
    expect_near(fitted(fit), rows$quarter, 1e-6)
    expect_true(fit$converged)
  }
})
