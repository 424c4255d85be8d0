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

test_that("tidy() takes a covariance as a matrix, a function, a type or clusters", {
  fit <- shapegam(mpg ~ convex(wt) + am + qsec, mtcars)
  clustered <- vcov(fit, cluster = ~carb)
  for (given in list(clustered[3:1, 3:1], \(fit) vcov(fit, cluster = ~carb), ~carb)) {
    expect_equal(tidy(fit, vcov = given)$std.error, unname(sqrt(diag(clustered))))
  }
  expect_equal(tidy(fit, vcov = "HC3", conf.int = TRUE), tidy(fit, type = "HC3", conf.int = TRUE))
  expect_refused(tidy(fit, vcov = diag(2)), "argument", "vcov")
  expect_refused(tidy(fit, vcov = clustered, type = "HC3"), "argument", "alone")
})

test_that("augment() has the data's own names, and weights() the working ones", {
  expect_identical(
    augment(shapegam(mpg ~ s(wt) + convex(hp), mtcars))[c("wt", "hp")],
    mtcars[c("wt", "hp")]
  )
  expect_identical(weights(cvxreg(mpg ~ wt, mtcars, weights = gear), type = "working"), mtcars$gear)
})

test_that("waldtest() and lrtest() are lm()'s on linear terms, and refuse shaped ones", {
  skip_if_not_installed("lmtest")
  peer <- lm(mpg ~ wt + hp + am, mtcars)
  for (fit in list(shapegam(mpg ~ wt + hp + am, mtcars), conlm(mpg ~ wt + hp + am, mtcars))) {
    wald <- function(fit) lmtest::waldtest(fit, 2:3, vcov = vcov(peer), test = "F")
    expect_equal(wald(fit), wald(peer), ignore_attr = TRUE)
    expect_equal(lmtest::lrtest(fit, "hp"), lmtest::lrtest(peer, "hp"), ignore_attr = TRUE)
  }
  fit <- shapegam(mpg ~ s(wt) + s(hp) + am, mtcars)
  expect_equal(lmtest::waldtest(fit, "am")$Chisq[2], coef(summary(fit))["am", "t value"]^2)
  expect_refused(lmtest::waldtest(fit, . ~ s(wt)), "unsupported", "same shaped terms")
  expect_refused(lmtest::lrtest(fit, "am"), "unsupported", "linear terms alone")
  bound <- conlm(mpg ~ wt + am, mtcars, lower = c(am = 0))
  expect_refused(lmtest::lrtest(bound, "wt"), "unsupported", "inequalities")
})

test_that("the tests that would fit another model stop", {
  skip_if_not_installed("lmtest")
  for (fit in list(shapegam(mpg ~ s(wt), mtcars), cv_cvxreg(mpg ~ wt, mtcars, nfolds = 3))) {
    for (test in c(lmtest::bptest, lmtest::dwtest, lmtest::resettest)) {
      expect_refused(test(fit), "unsupported", "plain linear model")
    }
    expect_s3_class(lmtest::bptest(residuals(fit) ~ mtcars$wt), "htest")
  }
})

test_that("modelsummary's table has the errors that its label names", {
  skip_if_not_installed("modelsummary")
  cell <- function(fit, ...) {
    table <- modelsummary::modelsummary(fit, output = "data.frame", fmt = 6, ...)
    table[table$term == "am" & table$statistic == "std.error", 4]
  }
  for (fit in list(
    cvxreg(mpg ~ wt | am, mtcars),
    shapegam(mpg ~ s(wt) + am, mtcars),
    conlm(mpg ~ wt + am, mtcars, lower = c(am = 1))
  )) {
    error <- function(...) sprintf("(%.6f)", sqrt(vcov(fit, ...)["am", "am"]))
    expect_identical(expect_silent(cell(fit)), error())
    expect_identical(cell(fit, vcov = "robust"), error(type = "HC3"))
    expect_identical(cell(fit, vcov = ~carb), error(cluster = ~carb))
    expect_identical(cell(fit, vcov = \(fit) vcov(fit, type = "const")), error(type = "const"))
    expect_error(cell(fit, vcov = "iid"), "would label robust")
  }
})

test_that("modelsummary draws a table of every fit", {
  skip_if_not_installed("modelsummary")
  for (fit in c(example_fits(), later_fits(), planes_fits(), additive_fits(), frontier_fits())) {
    table <- expect_silent(modelsummary::modelsummary(fit, output = "data.frame"))
    expect_identical(table[table$term == "Num.Obs.", 4], format(nobs(fit)))
  }
})
