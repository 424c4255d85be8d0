test_that("64-bit integers are numbers in every fitter", {
  skip_if_not_installed("bit64")
  long <- function(values) structure(bit64::as.integer64(values), dim = dim(values))
  x <- cbind(cars$speed, rep(1:5, 10))
  answers <- function(convert) {
    y <- convert(cars$dist)
    data <- data.frame(a = convert(x[, 1]), b = convert(x[, 2]), y = y)
    list(
      cmls(convert(x), y),
      cmls(data[1:2], data[3], "nonneg"),
      mlsei(convert(x), y, A = convert(1), b = convert(3)),
      coef(cone_project(y, generators = convert(x), metric = data$b)),
      predict(cvxreg(convert(x), y, weights = data$b), convert(x)),
      predict(cvxreg(y ~ poly(a, 1) | b, data, lipschitz = convert(200)), data),
      predict(isotonic(y ~ a, data), data),
      MsplineBasis(data$a, df = 5)
    )
  }
  expect_equal(answers(long), answers(identity))
})

test_that("a response keeps its units", {
  seconds <- as.difftime((1:10)^2, units = "secs")
  fit <- cvxreg(y ~ x, data.frame(x = 1:10, y = seconds))
  for (values in list(
    fitted(fit),
    fitted(isotonic(1:10, seconds)),
    fitted(isotonic(1:10, .POSIXct((1:10)^2))),
    cmls(diag(10), seconds),
    cmls(diag(10), data.frame(seconds))
  )) {
    expect_near(values, (1:10)^2, 1e-8)
  }
  new <- data.frame(x = 10, y = as.difftime(2, units = "mins"))
  expect_near(augment(fit, newdata = new)$.resid, 20, 1e-8)
})

test_that("new data are converted to the fit's types and units", {
  runs <- data.frame(wait = as.difftime(1:10 * 30, units = "mins"), y = (1:10)^2)
  hours <- data.frame(wait = as.difftime(2, units = "hours"))
  expect_near(predict(cvxreg(y ~ as.numeric(wait), runs), hours), 16, 1e-8)
  sales <- data.frame(day = as.Date("2020-01-01") + 1:10, y = (1:10)^2)
  noon <- as.POSIXct("2020-01-06 12:00", tz = "UTC")
  for (fit in list(cvxreg(y ~ as.numeric(day), sales), cvxreg(sales["day"], sales$y))) {
    expect_near(predict(fit, data.frame(day = noon)), 30.5, 1e-8)
    expect_near(
      predict(fit, data.frame(day = c("2020-01-06", "2020-01-06 12:00"))),
      c(25, 30.5),
      1e-8
    )
    expect_refused(predict(fit, data.frame(day = "06/01/2020")), "type", "`day`.*06/01/2020")
  }
})

test_that("a type that cannot be converted warns by name", {
  sales <- data.frame(day = as.Date("2020-01-01") + 1:10, x = sin(1:10), y = (1:10)^2)
  warns_of <- function(code, name) expect_warning(code, name, class = "shapefit_warning_type")
  number <- data.frame(day = 2020, x = 0)
  warns_of(predict(cvxreg(y ~ day, sales), number), "`day` was a date")
  warns_of(predict_anywhere(cvxreg(y ~ x | day, sales), number), "`day`")
  warns_of(predict(isotonic(sales$day, sales$y), 2020), "`x`")
  warns_of(predict(isotonic(sales[1:2], sales$y), as.matrix(number)), "`day`")
  warns_of(predict_anywhere(cvxreg(sales$x, sales$y, linear = sales[1]), 0, linear = 2020), "`day`")
  warns_of(
    predict_anywhere(cvxreg(y ~ x, sales), data.frame(x = Sys.Date())),
    "`x` was a plain number"
  )
  expect_silent(predict(cvxreg(y ~ day, sales), data.frame(day = NA)))
})
