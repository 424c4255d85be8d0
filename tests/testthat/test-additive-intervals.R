test_that("linear terms alone have glm()'s standard errors, and lm()'s intervals", {
  new <- transform(mtcars[1:4, ], wt = c(1.2, 5.6, NA, 3))
  for (family in list(gaussian(), poisson(), quasipoisson(), Gamma("log"), binomial("probit"))) {
    data <- transform(mtcars, y = if (family$family == "binomial") vs else carb)
    model <- y ~ wt + factor(am) + offset(drat / 9)
    fit <- shapegam(model, data, family, weights = gear)
    reference <- glm(model, family, data, gear, epsilon = 1e-13)
    for (type in c("link", "response", "terms")) {
      errors <- function(fit) predict_anywhere(fit, new, type = type, se.fit = TRUE)$se.fit
      expect_equal(errors(fit), errors(reference), tolerance = 1e-5)
    }
  }
  limits <- function(fitter) {
    predict(fitter(mpg ~ wt * am, mtcars), new, interval = "confidence", level = 0.8)
  }
  expect_equal(limits(shapegam), limits(lm))
})

# The recipe for a model whose penalties lie on different columns, in dense algebra.
literal_rough <- function(fit) {
  lambda <- vapply(fit$pieces, `[[`, 0, "lambda")
  model <- literal_model(fit)
  x <- model$basis
  w <- model_weights(fit)
  gram <- crossprod(x, w * x)
  penalties <- lapply(seq_along(lambda), function(j) model$penalty * (model$part == j))
  ranks <- vapply(penalties, function(penalty) qr(penalty, tol = 1e-13)$rank, 0)
  shares <- rep(1, length(lambda))
  for (update in 1:300) {
    own <- Map(`*`, penalties, shares)
    inverse <- solve(gram + Reduce(`+`, own))
    beta <- inverse %*% crossprod(x, w * fit$y)
    df <- nobs(fit) - sum(inverse * gram)
    scale <- sum(w * (fit$y - x %*% beta)^2) / df
    freedom <- ranks - vapply(own, function(penalty) sum(inverse * penalty), 0)
    shares <- shares * freedom / (1 + vapply(own, function(p) sum(beta * p %*% beta), 0) / scale)
  }
  is_curve <- vapply(fit$pieces, function(piece) !is.null(piece$curve), NA)
  penalty <- Reduce(`+`, Map(`/`, own, ifelse(is_curve, 4, 1)))
  inverse <- solve(gram + penalty)
  centre <- drop(x %*% inverse %*% crossprod(x, w * fit$y))
  meat <- crossprod(x * w * (fit$y - centre) / (1 - w * rowSums(x %*% inverse * x)))
  list(
    x = x,
    part = model$part,
    centre = centre,
    df = df,
    covariance = inverse %*% (meat + scale * penalty) %*% inverse
  )
}

test_that("intervals are those of the rough fit, written out", {
  withr::local_seed(1)
  data <- smooth_data(200)
  data$h <- gl(5, 1, 200)
  data$y <- data$y + as.integer(data$h) %% 2
  fit <- shapegam(
    y ~ s(a, "increasing", by = g, k = 8) + log(b) + (1 | site) + (1 | h),
    data,
    weights = w
  )
  rough <- literal_rough(fit)
  errors <- function(x) sqrt(rowSums(x %*% rough$covariance * x))
  found <- predict(fit, data, interval = "confidence", se.fit = TRUE, level = 0.9)
  half <- qt(0.95, rough$df) * errors(rough$x)
  expect_equal(unname(found$se.fit), errors(rough$x), tolerance = 1e-3)
  expect_equal(found$fit[, "lwr"], pmin(fitted(fit), rough$centre - half), tolerance = 1e-3)
  expect_equal(found$fit[, "upr"], pmax(fitted(fit), rough$centre + half), tolerance = 1e-3)
  terms <- unname(predict(fit, type = "terms", se.fit = TRUE)$se.fit)
  expect_equal(terms[, 1], errors(t(t(rough$x) * rough$part %in% 1:2)), tolerance = 1e-3)
  expect_equal(terms[, 3], errors(t(t(rough$x) * (rough$part == 3))), tolerance = 1e-3)
  expect_equal(vcov(fit), rough$covariance[1:3, 1:3], tolerance = 1e-3, ignore_attr = TRUE)
})

test_that("the intervals of a surface and of a link hold the truth", {
  withr::local_seed(2)
  covered <- replicate(12, {
    data <- data.frame(a = runif(400), b = runif(400), time = runif(400, 1, 3))
    mean <- with(data, time * exp(2 * a^2 * b + b))
    data$y <- rpois(400, mean)
    fit <- shapegam(y ~ s(a, b, "increasing", k = c(6, 5)) + offset(log(time)), data, poisson)
    limits <- predict(fit, type = "response", interval = "confidence")
    c(mean(limits[, 2] < mean & mean < limits[, 3]), median((limits[, 3] - limits[, 2]) / mean))
  })
  expect_gt(mean(covered[1, ]), 0.9)
  expect_lt(mean(covered[2, ]), 0.6)
})

test_that("where there is no valid interval, that is said", {
  fit <- shapegam(mpg ~ s(wt, "decreasing") + convex(hp, "decreasing"), mtcars)
  words <- "s(hp, shape = c(\"convex\", \"decreasing\"))"
  expect_error(
    predict(fit, se.fit = TRUE),
    words,
    fixed = TRUE,
    class = "shapefit_error_unsupported"
  )
  expect_warning(
    terms <- predict(fit, type = "terms", interval = "confidence"),
    "convex",
    class = "shapefit_warning_errors"
  )
  expect_equal(unname(colSums(is.na(terms$lwr))), c(0, 32))
  fit <- shapegam(mpg ~ s(wt), mtcars)
  new <- data.frame(wt = c(3, 5.6, NA))
  expect_warning(
    limits <- predict(fit, new, interval = "confidence"),
    "1 row",
    class = "shapefit_warning_outside"
  )
  expect_equal(unname(rowSums(is.na(limits))), c(0, 2, 3))
  expect_error(predict(fit, interval = "band"), class = "shapefit_error_unsupported")
  expect_equal(dim(predict(fit, mtcars[0, ], interval = "confidence")), c(0, 3))
})

test_that("limits line up with the data under na.exclude", {
  fit <- shapegam(Ozone ~ s(Temp) + Wind, airquality, na.action = na.exclude)
  expect_equal(
    unname(is.na(predict(fit, interval = "confidence")[, "upr"])),
    is.na(airquality$Ozone)
  )
  terms <- predict(fit, type = "terms", se.fit = TRUE)
  expect_equal(is.na(terms$se.fit), is.na(terms$fit))
})

test_that("plot() shades each curve's interval, and draws every kind of term", {
  withr::local_seed(3)
  withr::local_pdf(NULL)
  grDevices::dev.control("enable")
  shaded <- function(...) {
    plot(...)
    calls <- vapply(grDevices::recordPlot()[[1]], function(step) c(step[[2]][[1]]$name, "")[1], "")
    sum(calls == "C_polygon")
  }
  data <- smooth_data()
  fit <- shapegam(y ~ s(a, by = g) + s(b, w) + increasing(z) + (1 | site), data)
  expect_equal(shaded(fit), 2)
  expect_equal(shaded(fit, which = 1, interval = "none"), 0)
  steps <- shapegam(y ~ increasing(a), data)
  expect_error(plot(steps, interval = "confidence"), class = "shapefit_error_unsupported")
})
