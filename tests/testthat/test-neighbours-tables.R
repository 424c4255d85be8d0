test_that("geom_smooth() draws the response, with a band where there is one", {
  skip_if_not_installed("ggplot2")
  drawn <- function(method, formula, ...) {
    layer <- ggplot2::geom_smooth(method = method, formula = formula, method.args = list(...))
    ggplot2::layer_data(ggplot2::ggplot(mtcars, ggplot2::aes(hp, carb)) + layer)
  }
  grid <- data.frame(hp = seq(52, 335, length.out = 80))
  expect_message(curve <- drawn(shapegam, y ~ increasing(x), family = poisson), "without a band")
  expect_near(curve$y, exp(predict(shapegam(carb ~ increasing(hp), mtcars, poisson), grid)), 1e-9)
  expect_message(curve <- drawn(cvxreg, y ~ x, loss = "quantile"), "quantile")
  expect_near(curve$y, predict(cvxreg(carb ~ hp, mtcars, loss = "quantile"), grid), 1e-9)
  limits <- predict(isotonic(carb ~ hp, mtcars), grid, interval = "confidence")
  expect_near(as.matrix(drawn(isotonic, y ~ x)[c("y", "ymin", "ymax")]), limits, 1e-9)
})

test_that("lmtest's tables are those of summary() and confint()", {
  skip_if_not_installed("lmtest")
  for (fit in list(cvxreg(mpg ~ wt | am + qsec, mtcars), shapegam(mpg ~ convex(wt) + am, mtcars))) {
    expect_equal(lmtest::coeftest(fit)[, 1:4], coef(summary(fit)))
    expect_equal(lmtest::coeftest(fit, cluster = ~carb)[, 1:4], coef(summary(fit, cluster = ~carb)))
    expect_equal(lmtest::coeftest(fit, vcov, type = "HC3")[, 1:4], coef(summary(fit, type = "HC3")))
    expect_equal(lmtest::coefci(fit, level = 0.9), confint(fit, level = 0.9))
  }
})

test_that("performance::r2() is the fit's own", {
  skip_if_not_installed("performance")
  for (fit in list(
    shapegam(mpg ~ decreasing(wt) + hp, mtcars),
    cvxreg(mpg ~ wt, mtcars),
    isotonic(mpg ~ qsec, mtcars),
    conlm(mpg ~ wt, mtcars)
  )) {
    expect_near(performance::r2(fit)[[1]], 1 - deviance(fit) / (31 * var(mtcars$mpg)), 1e-6)
  }
  fit <- shapegam(mpg ~ decreasing(wt) + hp, mtcars)
  expect_near(as.vector(insight::get_predicted(fit)), fitted(fit), 1e-6)
})
