skip_if_not_installed("marginaleffects", "0.32.0")

test_that("predictions have predict()'s values and errors", {
  withr::local_seed(1)
  data <- transform(smooth_data(), count = rpois(150, exp(eta)))
  for (fit in list(
    shapegam(y ~ s(a, by = g) + z + (1 | site), data),
    shapegam(y ~ s(a, "increasing") - 1, data),
    shapegam(count ~ s(a, z) + offset(log(w)), data, poisson),
    conlm(count ~ a + g, data, family = poisson, lower = c(a = -50))
  )) {
    found <- marginaleffects::predictions(fit, data[1:9, ])
    expected <- predict(fit, data[1:9, ], type = "response", se.fit = TRUE)
    expect_equal(found$estimate, unname(expected$fit))
    expect_equal(found$std.error, unname(expected$se.fit), tolerance = 1e-4)
  }
})

test_that("slopes are those of derivative(), at the ends of the data too", {
  fit <- shapegam(mpg ~ s(wt, "decreasing") + s(log(hp)) + am, mtcars)
  for (variable in c("wt", "hp")) {
    found <- marginaleffects::slopes(fit, mtcars, variables = variable)
    expect_equal(found$estimate, unname(derivative(fit, variable, mtcars)), tolerance = 1e-3)
  }
  free <- shapegam(mpg ~ s(wt) + am, mtcars)
  limits <- derivative(free, "wt", mtcars, interval = "confidence")
  errors <- unname(limits[, "upr"] - limits[, "lwr"]) / 2 / qt(0.975, free$rough$df)
  expect_equal(marginaleffects::slopes(free, mtcars, "wt")$std.error, errors, tolerance = 1e-3)
})

test_that("a linear term's comparison and hypothesis are its coefficient's", {
  for (fit in list(shapegam(mpg ~ s(wt) + am, mtcars), conlm(mpg ~ wt + am, mtcars))) {
    expected <- unname(coef(summary(fit))["am", 1:2])
    found <- marginaleffects::avg_comparisons(fit, variables = "am")
    expect_equal(c(found$estimate, found$std.error), expected, tolerance = 1e-5)
    found <- marginaleffects::hypotheses(fit, "am = 0")
    expect_equal(c(found$estimate, found$std.error), expected, tolerance = 1e-5)
  }
  found <- marginaleffects::avg_comparisons(fit, variables = "am", vcov = ~carb)
  expect_equal(found$std.error^2, vcov(fit, cluster = ~carb)["am", "am"], tolerance = 1e-5)
})

test_that("a comparison that leaves the data says so, and keeps all its rows", {
  fit <- shapegam(mpg ~ s(wt), mtcars)
  compare <- function(use) use(fit, variables = list(wt = 2))
  expect_message(average <- compare(marginaleffects::avg_comparisons), "Beyond a term's data")
  each <- suppressMessages(compare(marginaleffects::comparisons))
  expect_equal(average$std.error^2, mean(vcov(each)), tolerance = 1e-5)
})

test_that("every fit predicts, and one without errors says so", {
  predict_response <- function(fit) {
    if (is.null(fit$family)) predict(fit, trees) else predict(fit, trees, type = "response")
  }
  fits <- c(example_fits(), later_fits(), latest_fits(), planes_fits(), additive_fits())
  for (fit in Filter(function(fit) !is.null(getCall(fit)$formula), fits)) {
    found <- marginaleffects::predictions(fit, trees, vcov = FALSE)
    expect_near(sort(found$estimate), sort(predict_response(fit)), 1e-9)
  }
  bound <- conlm(mpg ~ wt, mtcars, lower = c(wt = 0))
  expect_warning(found <- marginaleffects::predictions(bound), class = "shapefit_warning_errors")
  expect_null(found$std.error)
})

test_that("a staircase and a corner have no slope, but a linear term beside them has", {
  slope <- function(fit, name) marginaleffects::avg_slopes(fit, variables = name, vcov = FALSE)
  expect_error(slope(isotonic(mpg ~ qsec, mtcars), "qsec"), "step or a corner")
  expect_error(slope(shapegam(mpg ~ decreasing(wt), mtcars), "wt"), "staircase")
  fit <- cvxreg(mpg ~ wt | qsec, mtcars)
  expect_error(slope(fit, "wt"), "step or a corner")
  expect_equal(slope(fit, "qsec")$estimate, coef(fit, "linear")[["qsec"]], tolerance = 1e-6)
})

test_that("predict()'s options count, and a joint test beside curves is refused", {
  fit <- shapegam(mpg ~ s(wt, "decreasing") + am, mtcars)
  new <- data.frame(wt = 1, am = 0)
  found <- suppressMessages(marginaleffects::get_predict(fit, new, extrapolate = "linear"))
  expect_equal(found$estimate, unname(predict(fit, new, extrapolate = "linear")))
  expect_refused(marginaleffects::hypotheses(fit, joint = "am"), "unsupported", "joint test")
})
