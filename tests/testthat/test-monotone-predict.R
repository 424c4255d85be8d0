test_that("a fit keeps just the corners, and predicts from them alone", {
  withr::local_seed(1)
  for (d in 1:3) {
    x <- matrix(round(rnorm(700 * d), 1), 700)
    signs <- c(-1, 1, -1)[1:d]
    monotone <- ifelse(signs > 0, "increasing", "decreasing")
    y <- drop(x %*% signs) + rnorm(700)
    new <- rbind(matrix(rnorm(150 * d, sd = 2), 150), x[1:50, , drop = FALSE], Inf, -Inf)
    weights <- rbinom(700, 2, 0.6)
    for (fit in list(
      isotonic(x, y, monotone, weights, lower = y - 2),
      isotonic(x, y, monotone, weights, loss = "quantile"),
      gpav(x, y, monotone, weights)
    )) {
      expected <- apply(new, 1, function(point) {
        max(min(fitted(fit)), fitted(fit)[colSums(signs * t(x) <= signs * point) == d])
      })
      if (d > 1) {
        distinct <- !duplicated(x)
        same <- outer(fitted(fit), fitted(fit), "==") & dominance(t(signs * t(x)))
        expect_equal(nrow(fit$outlines[[1]]$x), sum(colSums(same[distinct, distinct]) == 1))
      }
      old <- fit
      old$outlines <- NULL
      if (is.null(fit$lower)) {
        expect_identical(predict(old, new), expected)
      }
      fit$x[] <- fit$fitted.values[] <- NA
      expect_identical(predict(fit, new), expected)
      # Few points take another path.
      expect_identical(predict(fit, new[140:202, , drop = FALSE]), expected[140:202])
    }
  }
})

test_that("a fit in format 1 predicts as a new one does", {
  saved <- readRDS(test_path("fixtures", "format-1.rds"))
  old <- (saved$fits %||% saved)$isotonic
  expect_null(old$outlines)
  new <- transform(trees, Girth = rev(Girth))
  expect_equal(predict(old, new), predict(isotonic(Volume ~ Girth + Height, trees), new))
})

# The definition of `method = "linear"` in several predictors, from the rows that count.
held_plane <- function(fit, new, signs, counts = fit$weights > 0) {
  x <- t(signs * t(fit$x))[counts, ]
  values <- fitted(fit)[counts]
  weights <- fit$weights[counts]
  centre <- apply(x, 2, weighted.mean, weights)
  level <- weighted.mean(values, weights)
  slopes <- nnls::nnls(sqrt(weights) * sweep(x, 2, centre), sqrt(weights) * (values - level))$x
  apply(t(signs * t(new)), 1, function(point) {
    low <- max(min(values), values[colSums(t(x) <= point) == ncol(x)])
    high <- min(max(values), values[colSums(t(x) >= point) == ncol(x)])
    min(max(level + sum(slopes * (point - centre)), low), high)
  })
}

test_that("in several predictors, the interpolation is a plane held between the steps", {
  skip_if_not_installed("nnls")
  withr::local_seed(3)
  for (d in 2:4) {
    x <- matrix(round(rnorm(700 * d), 1), 700)
    signs <- c(-1, 1, -1, 1)[1:d]
    monotone <- ifelse(signs > 0, "increasing", "decreasing")
    # The response goes against the direction of the first predictor.
    y <- drop(x %*% replace(signs, 1, 0.2)) + rnorm(700)
    new <- matrix(rnorm(200 * d, sd = 1.5), 200)
    weights <- rbinom(700, 2, 0.6)
    for (fit in list(
      isotonic(x, y, monotone, weights),
      isotonic(x, y, monotone, weights, lower = y - 2),
      isotonic(x, y, monotone, weights, loss = "quantile", tau = 0.8),
      gpav(x, y, monotone, weights)
    )) {
      counts <- weights > 0 | !is.null(fit$lower)
      expected <- held_plane(fit, new, signs, counts)
      expect_equal(predict(fit, new, method = "linear"), expected)
      # Few points take another path.
      expect_equal(predict(fit, new[1:60, ], method = "linear"), expected[1:60])
      expect_identical(predict(fit, x, method = "linear")[counts], fitted(fit)[counts])
    }
  }
})

test_that("that interpolation ignores units, and rows of zero weight", {
  linear <- function(fit, new) predict(fit, new, method = "linear")
  new <- expand.grid(Girth = 7:22, Height = 6:9 * 10)
  fit <- isotonic(Volume ~ Girth + Height, trees[-(1:8 * 3), ])
  weighted <- isotonic(Volume ~ Girth + Height, trees, weights = as.numeric(!1:31 %in% (1:8 * 3)))
  expect_equal(linear(weighted, new), linear(fit, new))
  rescaled <- update(fit, I(Volume * 1e100) ~ I(Girth * 1e-150) + I(Height + 1e6))
  expect_equal(linear(rescaled, new) / 1e100, linear(fit, new))
  expect_identical(unname(linear(fit, data.frame(Girth = NA, Height = 70))), NA_real_)
  expect_length(linear(fit, new[0, ]), 0)
})

test_that("that interpolation keeps the order of infinite predictors, and of several tau", {
  withr::local_seed(4)
  x <- cbind(c(-Inf, Inf, rnorm(78)), c(Inf, rnorm(78), -Inf), 1)
  y <- rowSums(pnorm(x)) + rnorm(80, sd = 0.2)
  axis <- c(-Inf, -1e308, -20:20 / 8, 1e308, Inf)
  for (rows in list(1:80, 1:2, 3)) {
    fit <- isotonic(x[rows, , drop = FALSE], y[rows], loss = "quantile", tau = 1:4 / 5)
    surfaces <- predict(fit, cbind(rep(axis, 45), rep(axis, each = 45), 1), method = "linear")
    for (along in 1:3) {
      expect_gte(min(apply(array(surfaces, c(45, 45, 4)), -along, diff)), 0)
    }
    expect_identical(predict(fit, x[rows, , drop = FALSE], method = "linear"), fitted(fit))
  }
})

test_that("that interpolation has prediction intervals of its own", {
  fold <- scrambled_folds(rep(1, 31), 10)
  new <- data.frame(Girth = 15, Height = 70)
  without <- lapply(1:10, function(k) isotonic(Volume ~ ., trees[fold != k, ]))
  held_out <- sapply(1:31, function(i) predict(without[[fold[i]]], trees[i, ], "linear"))
  centres <- sapply(without, predict, new, "linear")[fold]
  found <- predict(isotonic(Volume ~ ., trees), new, "linear", interval = "prediction", level = 0.9)
  expect_near(found[, -1], cv_plus(trees$Volume, held_out, centres, fold, 1), 1e-10)
})

test_that("a fit saved without a plane interpolates as a new one does", {
  fit <- isotonic(Volume ~ Girth + Height, trees, loss = "expectile", tau = c(0.3, 0.7))
  new <- transform(trees, Girth = rev(Girth))
  old <- fit
  old$outlines <- lapply(fit$outlines, `[`, c("x", "value", "floors"))
  expect_equal(predict(old, new, method = "linear"), predict(fit, new, method = "linear"))
})

test_that("centred predictions join the blocks' weighted centres", {
  fit <- isotonic(1:4, c(0.1, 0.4, 0.2, 0.9), weights = c(1, 1, 3, 1))
  expected <- approx(c(1, 2.75, 4), c(0.1, 0.25, 0.9), 0:10 / 2, rule = 2)$y
  expect_equal(predict(fit, 0:10 / 2, method = "centred"), expected)
  expect_equal(predict(fit, method = "centred"), expected[c(3, 5, 7, 9)])
  expect_equal(predict(fit, method = "centered"), expected[c(3, 5, 7, 9)])
  expect_equal(predict(fit, 2.5, method = c("step", "linear")), 0.25)
  mirrored <- isotonic(-(1:4), fit$y, "decreasing", fit$weights)
  expect_equal(predict(mirrored, -(0:10) / 2, method = "centred"), expected)
  expect_equal(predict(isotonic(1:2, 2:1), c(0, NA, 9), method = "centred"), c(1.5, NA, 1.5))
  # The middle blocks differ by rounding alone.
  nearly <- isotonic(1:4, c(0, 0.3, 0.1 + 0.2, 1))
  expect_equal(predict(nearly, 2:3, method = "centred"), c(0.2, 0.3 + 0.7 / 3))
  expect_refused(predict(isotonic(diag(2), 1:2), method = "centred"), "unsupported", "not 2")
})

test_that("lines use only finite predictors", {
  fit <- isotonic(c(-Inf, 0, 2, 4, 6, Inf), c(0, 1, 3, 5, 5, 5))
  new <- c(-Inf, -5, 1, 3.5, 9, Inf)
  expect_equal(predict(fit, new, method = "linear"), c(0, 1, 2, 4.5, 5, 5))
  expect_equal(predict(fit, new, method = "centred"), c(0, 1, 2, 4, 5, 5))
  expect_equal(predict(isotonic(c(-Inf, Inf), 1:2), new, method = "centred"), c(1, 1, 1, 1, 1, 2))
})

test_that("predictions at several tau never cross, by any method", {
  withr::local_seed(2)
  x <- runif(200)
  y <- sin(3 * x) + rnorm(200, sd = 0.3)
  for (monotone in c("increasing", "decreasing", "unimodal")) {
    for (loss in c("quantile", "expectile")) {
      fit <- isotonic(x, y, monotone, loss = loss, tau = 1:19 / 20)
      for (method in c("step", "linear", "centred")) {
        predictions <- predict(fit, -10:510 / 500, method = method)
        expect_identical(colnames(predictions), colnames(fitted(fit)))
        expect_gte(min(diff(t(predictions))), 0)
      }
    }
  }
})

test_that("as.stepfun() is the prediction, even at a knot", {
  x <- c(-Inf, -2, 0, 1, 3, Inf)
  new <- c(x, x + 1e-15, x - 1e-15, 1e-300, -1e300, 1e300)
  responses <- list(1:6, 6:1, c(1, 2, 5, 4, 3, 0), c(9, 1, 1, 1, 1, 2), rep(1, 6))
  for (monotone in c("increasing", "decreasing", "unimodal")) {
    for (y in responses) {
      fit <- isotonic(x, y, monotone)
      expect_identical(as.stepfun(fit)(new), predict(fit, new))
      expect_identical(predict(fit, x), fitted(fit))
    }
  }
  y <- c(1, 1, 2, 4, 3, 3)
  expect_equal(knots(isotonic(1:6, y)), 3:4)
  expect_equal(knots(isotonic(6:1, y, "decreasing")), 3:4)
  expect_equal(predict(isotonic(1:6, y, "unimodal"), c(0, 3.5, 4, 4.5, 9)), c(1, 2, 4, 3, 3))
  expect_length(knots(isotonic(1:2, 2:1)), 0)
  several <- isotonic(dist ~ speed, cars, loss = "quantile", tau = c(0.2, 0.8))
  expect_equal(
    sapply(as.stepfun(several), do.call, list(cars$speed)),
    fitted(several),
    ignore_attr = TRUE
  )
  expect_identical(knots(several), lapply(as.stepfun(several), knots))
  expect_refused(knots(isotonic(diag(2), 1:2)), "unsupported", "one predictor")
  expect_refused(as.stepfun(isotonic(y = 1:2, edges = rbind(1:2))), "unsupported", "edges")
})
