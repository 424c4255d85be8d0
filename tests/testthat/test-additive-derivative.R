differenced <- function(fit, new, variable, order, step, ...) {
  at <- function(count) {
    new[[variable]] <- new[[variable]] + count * step
    predict_anywhere(fit, new, ...)
  }
  if (order == 1) (at(1) - at(-1)) / (2 * step) else (at(1) - 2 * at(0) + at(-1)) / step^2
}

test_that("derivatives are the differences of predictions, for every kind of term and link", {
  withr::local_seed(1)
  rows <- data.frame(a = runif(300, 1, 3), b = runif(300, 1, 3), g = gl(2, 150))
  rows$y <- with(rows, plogis(sin(3 * a) + a * b / 4 - 1 + rnorm(300, sd = 0.1)))
  new <- data.frame(a = c(1.37, 2.21, 2.83, 3.2), b = c(2.6, 1.4, 2.1, 2), g = gl(2, 2))
  models <- c(
    y ~ s(log(a), by = g) + a:b + offset(sqrt(a)),
    y ~ s(a, I(a * b)),
    y ~ s(a, period = 2) + poly(a, 2),
    y ~ s(b, by = I(a^2)) + s(a, "convex"),
    y ~ convex(a, smooth = TRUE) + s(a, by = b)
  )
  families <- list(
    gaussian(),
    quasibinomial(),
    quasibinomial("probit"),
    quasibinomial("cloglog"),
    Gamma("log")
  )
  for (k in seq_along(models)) {
    fit <- without_doubts(shapegam(models[[k]], rows, families[[k]]))
    for (type in c("link", "response")) {
      for (order in 1:2) {
        found <- suppressWarnings(
          derivative(fit, "a", new, order, type),
          "shapefit_warning_extrapolation"
        )
        expect_near(found, differenced(fit, new, "a", order, 1e-4, type = type), 1e-4)
      }
    }
  }
})

test_that("times count in days, and centiles have a slope each", {
  days <- transform(airquality, day = as.Date("1973-05-01") + 0:152)
  fit <- shapegam(Temp ~ s(day), days, loss = "quantile", tau = 1:2 / 3)
  new <- days[c(20, 90), ]
  expect_near(derivative(fit, "day", new), differenced(fit, new, "day", 1, 0.01), 1e-6)
})

test_that("the interval is lm()'s for a parabola, and the delta method's through a link", {
  model <- dist ~ speed + I(speed^2)
  at <- data.frame(speed = 10)
  half_width <- function(limits) unname(limits[, "upr"] - limits[, "fit"])
  error <- function(peer, gradient) sqrt(drop(gradient %*% vcov(peer) %*% gradient))
  found <- derivative(shapegam(model, cars), "speed", at, interval = "confidence")
  expect_equal(half_width(found), qt(0.975, 47) * error(lm(model, cars), c(0, 1, 20)))
  peer <- glm(model, poisson, cars)
  gradient <- predict(peer, at, type = "response") *
    (c(0, 1, 20) + sum(coef(peer) * c(0, 1, 20)) * c(1, 10, 100))
  found <- derivative(shapegam(model, cars, poisson), "speed", at, 1, "response", "confidence")
  expect_equal(half_width(found), qnorm(0.975) * error(peer, gradient), tolerance = 1e-4)
})

test_that("limits keep the sign of the shape, unless another term can change it", {
  withr::local_seed(2)
  rows <- data.frame(x = runif(100, 1, 2), z = rnorm(100), y = rnorm(100))
  limits <- function(model, order = 1) {
    derivative(shapegam(model, rows), "x", rows, order, interval = "confidence")
  }
  expect_identical(min(limits(y ~ s(x, "increasing"))), 0)
  expect_identical(max(limits(y ~ s(I(1 / x), "increasing"))), 0)
  expect_identical(max(limits(y ~ s(x, "concave"), 2)), 0)
  expect_lt(min(limits(y ~ s(x, "increasing") + x:z)), 0)
  expect_lt(min(limits(y ~ s(log(x), "convex"), 2)), 0)
})

test_that("what has no derivative says so", {
  fit <- shapegam(mpg ~ decreasing(wt) + convex(hp) + factor(cyl) + log(qsec), mtcars)
  expect_refused(derivative(fit, "wt", mtcars), "unsupported", "staircase")
  expect_refused(derivative(fit, "hp", mtcars, 2), "unsupported", "broken line")
  expect_refused(derivative(fit, "cyl", mtcars), "unsupported", "factor")
  expect_refused(derivative(fit, "hp", mtcars, interval = "confidence"), "unsupported", "no valid")
  new <- transform(mtcars, hp = hp + 0.5)
  expect_near(derivative(fit, "hp", new), differenced(fit, new, "hp", 1, 0.01), 1e-8)
})

test_that("the fit's own rows serve under a transformation, unless the data have changed", {
  days <- airquality
  fit <- shapegam(
    Ozone ~ s(log(Wind), "decreasing"),
    days,
    subset = Month > 5,
    na.action = na.exclude
  )
  own <- days[days$Month > 5, ]
  wanted <- replace(differenced(fit, own, "Wind", 1, 1e-6), is.na(own$Ozone), NA)
  is_inside <- !own$Wind %in% range(own$Wind[!is.na(own$Ozone)])
  expect_equal(derivative(fit, "Wind")[is_inside], wanted[is_inside], tolerance = 1e-5)
  days$Wind <- rev(days$Wind)
  expect_refused(derivative(fit, "Wind"), "value", "changed or gone")
})

test_that("a transformation is differenced at its own scale, or not at all", {
  months <- data.frame(ppm = c(co2), year = c(time(co2)))
  fit <- shapegam(ppm ~ s(log(year - 1958), "increasing") + pmax(year - 1980, 0), months)
  for (year in c(1959.5, 1979.99)) {
    new <- data.frame(year)
    expect_near(derivative(fit, "year", new), differenced(fit, new, "year", 1, 1e-4), 1e-5)
  }
  expect_warning(found <- derivative(fit, "year", data.frame(year = 1980)), "corner")
  expect_identical(unname(found), NA_real_)
  centred <- shapegam(ppm ~ s(I(year - mean(year)), "increasing"), months)
  expect_refused(derivative(centred, "year", months), "unsupported", "other rows")
  expect_refused(inverse_predict(centred, 330), "unsupported", "other rows")
})
