steep <- data.frame(x = c(1:10, 10.01), y = c(1:10, 14))
wild <- "shapefit_warning_extrapolation"

test_that("a prediction warns once it is a range's width outside the fitted values", {
  fit <- cvxreg(y ~ x, steep)
  # The fit runs from 1 to 14, and ends with a slope of 400.
  expect_silent(predict(fit, data.frame(x = c(0, NA, 10.04))))
  new <- data.frame(x = c(NA, 10.044, 5, 10.045))
  found <- expect_warning(predict(fit, new), "2 rows.*predicts 28.*\"auto\"", class = wild)
  expect_identical(found$rows, c(2L, 4L))
  expect_warning(predict(cvxreg(-y ~ x, steep, shape = "concave"), new), "predicts -28")
  expect_silent(predict(fit, new, type = "gradient"))
  expect_warning(predict(cvxreg_smooth(fit, 0.01), new), class = wild)
  expect_warning(
    predict(update(fit, loss = "quantile", tau = 1:2 / 3), data.frame(x = 50)),
    "1 row"
  )
  expect_silent(predict(fit, new[0, , drop = FALSE]))
})

test_that("the remedy works, and is not offered twice", {
  new <- data.frame(x = 10.5)
  expect_warning(predict(cvxreg(y ~ x, steep), new), class = wild)
  fit <- cvxreg(y ~ x, steep, ridge = "auto")
  expect_silent(predict(fit, new))
  found <- expect_warning(predict(fit, data.frame(x = 1e3)), class = wild)
  expect_no_match(conditionMessage(found), "auto")
})

test_that("rows of zero weight do not widen the range, and a flat fit does not warn", {
  fit <- cvxreg(y ~ x, rbind(steep, c(11, 0)), weights = c(rep(1, 11), 0))
  expect_warning(predict(fit, data.frame(x = 10.5)), class = wild)
  flat <- cvxreg(mpg ~ wt + hp, mtcars, monotone = "increasing", shape = "concave")
  expect_silent(predict(flat, 2 * mtcars))
  centred <- update(flat, I(mpg - mean(mpg)) ~ .)
  expect_silent(predict(centred, 2 * mtcars))
})

test_that("folds, plots and distances do not warn", {
  fit <- cvxreg(y ~ x, rbind(steep, c(11, 500)))
  expect_silent(predict(fit, data.frame(x = 5), interval = "prediction", level = 0.8))
  expect_silent(cv_cvxreg(y ~ x, rbind(steep, c(11, 15)), lipschitz = Inf, nfolds = 12))
  expect_silent(predictdf.shapefit(cvxreg(y ~ x, steep), c(5, 11), FALSE, 0.95))
  distance <- directional_distance(mpg ~ qsec, mtcars, c(mpg = 1))
  expect_silent(predict(distance, data.frame(mpg = -100, qsec = 18)))
})

test_that("an additive model is judged on the scale of its response, without its offset", {
  fit <- shapegam(stations ~ mag, quakes, poisson)
  # The link at 8 is less than its range's width above that range.
  for (type in c("link", "response")) {
    expect_warning(predict(fit, data.frame(mag = 8), type), class = wild)
    expect_silent(predict(fit, data.frame(mag = 6.5), type))
  }
  expect_silent(predict(fit, data.frame(mag = 8), "terms"))
  rates <- shapegam(stations ~ mag + offset(log(days)), cbind(quakes, days = 1:2), poisson)
  expect_silent(predict(rates, data.frame(mag = 5, days = 1000), "response"))
  expect_warning(predict(rates, data.frame(mag = 8, days = 1)), "without the offset", class = wild)
})
