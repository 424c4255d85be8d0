test_that("confidence intervals are the pivots' formulas", {
  withr::local_seed(1)
  x <- sort(runif(125))
  y <- exp(2 * x) + rnorm(125)
  half_width <- function(fit, constant, rows) {
    share <- df.residual(fit) / 125
    near <- function(row) mean(residuals(fit)[min(max(row - 12, 1), 101) + 0:24]^2) / share
    noise <- max(near(63), mean(vapply(which(rows), near, 0)))
    constant * qt(0.975, 25 * share) / qnorm(0.975) * sqrt(noise / sum(rows))
  }
  steps <- isotonic(x, y)
  value <- fitted(steps)[63]
  reach <- half_width(steps, 2.13, fitted(steps) == value)
  expect_near(predict(steps, x[63], interval = "confidence"), value + c(0, -reach, reach), 1e-9)
  expect_near(predict(steps, x[63], se.fit = TRUE)$se.fit, reach / qnorm(0.975), 1e-9)

  line <- cvxreg(x, y)
  ends <- c(x[1], knots(line), x[125])
  ends <- ends[findInterval(x[63], ends) + 0:1]
  rows <- x >= ends[1] & x <= ends[2]
  widths <- function(type) unname(diff(predict(line, x[63], type, interval = "confidence")[1, 2:3]))
  expect_near(widths("response"), 2 * half_width(line, 2.13, rows), 1e-9)
  expect_near(widths("gradient"), 2 * half_width(line, 8.97, rows) / diff(ends), 1e-9)
})

test_that("a convex fit's interval is at least that of a broken line with its knots", {
  withr::local_seed(5)
  x <- round(runif(150), 2)
  w <- rexp(150)
  fit <- cvxreg(x, abs(4 * x - 2) + rnorm(150, sd = 0.3 / sqrt(w)), weights = w)
  hinges <- function(x) cbind(1, x, pmax(outer(x, knots(fit), "-"), 0))
  at <- seq(min(x), max(x), length.out = 40)
  variances <- rowSums(hinges(at) %*% solve(crossprod(sqrt(w) * hinges(x))) * hinges(at))
  points <- with_noise(curve_points(fit), fit)
  expect_near(line_variances(points, c(min(x), knots(fit), max(x)), at), variances, 1e-9)
  least <- 2 * qt(0.975, points$df) * sqrt(variances * points$noise[findInterval(at, points$x)])
  expect_gte(min(widths_of(predict(fit, at, interval = "confidence")) / least), 1 - 1e-9)
})

test_that("intervals do not depend on row order, units, direction or the weights' scale", {
  limits <- function(fitter, data, interval, ...) {
    fit <- fitter(dist ~ speed, data, weights = w, ...)
    unname(predict(fit, data[c("5", "25", "45"), ], interval = interval))
  }
  data <- transform(cars, w = 1 + speed %% 3)
  other <- transform(data, speed = -speed * 1e3, dist = dist / 10, w = w * 7)[50:1, ]
  for (interval in c("confidence", "band")) {
    expect_equal(
      limits(isotonic, other, interval, monotone = "decreasing") * 10,
      limits(isotonic, data, interval)
    )
  }
  expect_equal(limits(cvxreg, other, "confidence") * 10, limits(cvxreg, data, "confidence"))
})

test_that("intervals and bands cover, and are not needlessly wide", {
  withr::local_seed(2)
  at <- 1:9 / 10
  found <- replicate(60, {
    x <- runif(200)
    truth <- plogis(5 * at - 3)
    fits <- list(
      isotonic(x, plogis(5 * x - 3) + rnorm(200, sd = 0.2)),
      isotonic(x, runif(200) < plogis(5 * x - 3))
    )
    sapply(fits, function(fit) {
      point <- predict(fit, at, interval = "confidence")
      band <- predict(fit, at, interval = "band")
      inside <- function(limits) limits[, "lwr"] <= truth & truth <= limits[, "upr"]
      c(mean(inside(point)), all(inside(band)), diff(band[5, 2:3]) / diff(point[5, 2:3]))
    })
  })
  rates <- apply(found, 1:2, mean)
  expect_near(rates[1, ], c(0.955, 0.955), 0.04)
  expect_gte(min(rates[2, ]), 0.95)
  expect_near(rates[3, ], c(2, 2), 0.8)
})

test_that("intervals line up with missing rows, and reach augment(), plot() and geom_smooth()", {
  fit <- isotonic(Ozone ~ Temp, airquality, na.action = na.exclude)
  for (interval in c("confidence", "band", "prediction")) {
    expect_identical(
      unname(is.na(predict(fit, interval = interval)[, "upr"])),
      is.na(airquality$Ozone)
    )
    withr::local_pdf(NULL)
    expect_silent(plot(fit, interval = interval))
  }
  new <- data.frame(Temp = c(70, NA, 200))
  expect_warning(added <- augment(fit, newdata = new, interval = "confidence"), "1 point outside")
  expect_identical(is.na(added$.lower), c(FALSE, TRUE, TRUE))
  skip_if_not_installed("ggplot2")
  for (fitter in list(cvxreg, isotonic)) {
    layer <- ggplot2::geom_smooth(method = fitter, formula = y ~ x)
    drawn <- ggplot2::layer_data(ggplot2::ggplot(cars, ggplot2::aes(speed, dist)) + layer)
    expected <- predict(
      fitter(dist ~ speed, cars),
      seq(4, 25, length.out = 80),
      interval = "confidence"
    )
    expect_near(drawn$ymax, expected[, "upr"], 1e-9)
  }
})

test_that("intervals that would not hold are refused by name", {
  fit <- cvxreg(dist ~ speed, cars)
  confident <- function(fit, ...) predict(fit, interval = "confidence", ...)
  expect_refused(confident(cvxreg(Volume ~ ., trees)), "unsupported", "one predictor")
  expect_refused(confident(update(fit, loss = "quantile")), "unsupported", "quantile")
  expect_refused(confident(update(fit, lipschitz = 3)), "unsupported", "Lipschitz")
  expect_refused(confident(fit, level = 0.5), "argument", "level")
  expect_refused(predict(fit, interval = "band"), "unsupported", "isotonic")
  expect_refused(
    predict(stoned(fit, "cost", "quasi-likelihood"), interval = "prediction"),
    "unsupported",
    "StoNED"
  )
  expect_refused(predict(fit, type = "gradient", interval = "prediction"), "unsupported", "type")
})
