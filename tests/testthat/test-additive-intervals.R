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
literal_undersmoothed <- function(fit) {
  lambda <- vapply(fit$pieces, `[[`, 0, "lambda")
  model <- literal_model(fit)
  x <- model$basis
  w <- model_weights(fit)
  gram <- crossprod(x, w * x)
  penalties <- lapply(seq_along(lambda), function(j) model$penalty * (model$part == j))
  ranks <- vapply(penalties, function(penalty) qr(penalty, tol = 1e-13)$rank, 0)
  shares <- rep(1, length(lambda))
  is_curve <- vapply(fit$pieces, function(piece) !is.null(piece$curve), NA)
  for (update in 1:300) {
    own <- Map(`*`, penalties, shares)
    inverse <- solve(gram + Reduce(`+`, own))
    beta <- inverse %*% crossprod(x, w * fit$y)
    df <- nobs(fit) - sum(inverse * gram)
    scale <- sum(w * (fit$y - x %*% beta)^2) / df
    edf <- ranks - vapply(own, function(penalty) sum(inverse * penalty), 0)
    shares <- shares * edf / (is_curve + vapply(own, function(p) sum(beta * p %*% beta), 0) / scale)
  }
  own <- Map(`/`, own, ifelse(is_curve, 4, 1))
  penalty <- Reduce(`+`, own)
  inverse <- solve(gram + penalty)
  centre <- drop(x %*% inverse %*% crossprod(x, w * fit$y))
  h <- w * rowSums(x %*% inverse * x)
  shrunk <- inverse %*% Reduce(`+`, own[is_curve])
  df <- nobs(fit) - sum(h) - sum(diag(shrunk %*% inverse %*% gram))
  scale <- sum(w * (fit$y - centre)^2) / df
  # The first random term is the largest.
  levels <- model$part == which(!is_curve)[1]
  by_level <- w * drop(x[, levels] %*% (1 / diag(gram + penalty)[levels]))
  meat <- crossprod(x, x * (w^2 * (fit$y - centre)^2 / (1 - h) + (h - by_level) * w * scale))
  covariance <- inverse %*% (meat + scale * penalty) %*% inverse
  added <- colSums(x[, levels] * by_level * w * scale) / diag(gram + penalty)[levels]^2
  diag(covariance)[levels] <- diag(covariance)[levels] + added

  # Satterthwaite's degrees of freedom, from the covariance of the rows and its derivatives.
  rows <- sqrt(w) * x
  residual <- diag(nrow(x)) - rows %*% inverse %*% t(rows)
  part <- function(j) tcrossprod(rows[, model$part == j]) / max(own[[j]])
  slopes <- lapply(which(!is_curve), function(j) residual %*% part(j))
  information <- outer(1:2, 1:2, Vectorize(function(i, j) sum(slopes[[i]] * t(slopes[[j]])) / 2))
  shared <- vapply(slopes, function(slope) sum(diag(slope)) / 2, 0) - rowSums(information)
  information <- rbind(cbind(information, shared), c(shared, df / 2 - sum(information, 2 * shared)))
  solved <- x %*% inverse
  parts <- sapply(own[!is_curve], function(penalty) rowSums(solved %*% penalty * solved) * w / h)
  parts <- cbind(parts, 1 - rowSums(parts))
  df <- pmin(2 / rowSums(parts %*% solve(information) * parts), df)
  list(x = x, part = model$part, centre = centre, df = df, covariance = covariance)
}

test_that("intervals are those of the undersmoothed fit, written out", {
  withr::local_seed(1)
  data <- smooth_data(200)
  data$h <- gl(5, 1, 200)
  data$y <- data$y + as.integer(data$h) %% 2
  fit <- shapegam(
    y ~ s(a, "convex", by = g, k = 8) + log(b) + (1 | site) + (1 | h),
    data,
    weights = w
  )
  under <- literal_undersmoothed(fit)
  errors <- function(x) sqrt(rowSums(x %*% under$covariance * x))
  found <- predict(fit, data, interval = "confidence", se.fit = TRUE, level = 0.9)
  half <- qt(0.95, under$df) * errors(under$x)
  expect_equal(unname(found$se.fit), errors(under$x), tolerance = 1e-3)
  expect_equal(found$fit[, "lwr"], pmin(fitted(fit), under$centre - half), tolerance = 1e-3)
  expect_equal(found$fit[, "upr"], pmax(fitted(fit), under$centre + half), tolerance = 1e-3)
  terms <- unname(predict(fit, type = "terms", se.fit = TRUE)$se.fit)
  expect_equal(terms[, 1], errors(t(t(under$x) * under$part %in% 1:2)), tolerance = 1e-3)
  expect_equal(terms[, 3], errors(t(t(under$x) * (under$part == 3))), tolerance = 1e-3)
  expect_equal(vcov(fit), under$covariance[1:3, 1:3], tolerance = 1e-3, ignore_attr = TRUE)
})

test_that("the limits of a monotone curve are the isotonic regressions of its plain ones", {
  withr::local_seed(5)
  data <- smooth_data(60)
  grid <- data.frame(a = seq(min(data$a), max(data$a), length.out = 900), z = 2, site = "3")
  for (sign in c(1, -1)) {
    shape <- if (sign > 0) "increasing" else "decreasing"
    fit <- shapegam(sign * y ~ s(a, shape, k = 4) + z + (1 | site), transform(data, y = y - a^6))
    limits <- predict(fit, grid, interval = "confidence")
    expect_gte(min(sign * diff(limits)), -1e-12)
    expect_equal(predict(fit, grid[450, ], interval = "confidence")[1, ], limits[450, ])
    # The undersmoothed fit is the same without the shape.
    fit$shapes$values[1] <- "none"
    plain <- predict(fit, grid, interval = "confidence", se.fit = TRUE)
    outer <- if (sign > 0) "lwr" else "upr"
    expect_lt(min(sign * diff(plain$fit[, outer])), -1e-4)
    pooled <- sign * fitted(isotonic(grid$a, sign * plain$fit[, outer], weights = plain$se.fit^-2))
    expect_near(limits[, outer], pooled, 0.01)
  }
})

test_that("few rows leave the noise its degrees of freedom", {
  withr::local_seed(6)
  covered <- replicate(15, {
    fit <- shapegam(y ~ s(x, by = g), data.frame(g = gl(10, 4), x = 1:4, y = rnorm(40)))
    expect_gte(df.residual(fit), 10 - 1e-2)
    limits <- predict(fit, interval = "confidence")
    mean(limits[, "lwr"] < 0 & limits[, "upr"] > 0)
  })
  expect_gt(mean(covered), 0.9)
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
