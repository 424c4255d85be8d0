growth <- function(n) {
  rows <- data.frame(x = runif(n, 0, 18), g = gl(2, 1, n), z = rnorm(n))
  rows$y <- 3 + 12 * sqrt(rows$x) + rows$z + (1 + rows$x / 4) * rnorm(n)
  rows
}
centiles <- function(model, data, tau = c(0.1, 0.5, 0.9), ...) {
  shapegam(model, data, loss = "quantile", tau = tau, ...)
}

test_that("the curves are near the true quantiles, in each level of `by`", {
  withr::local_seed(1)
  rows <- transform(growth(6000), y = y + (g == 2) * x)
  fit <- centiles(y ~ s(x, "increasing", by = g) + z, rows)
  new <- expand.grid(x = 2:17, g = gl(2, 1), z = 0)
  truth <- with(new, 3 + 12 * sqrt(x) + (g == 2) * x + outer(1 + x / 4, qnorm(fit$tau)))
  expect_true(fit$converged)
  expect_lt(sqrt(mean(((predict(fit, new) - truth) / (1 + new$x / 4))^2)), 0.12)
  expect_near(coef(fit)["z", ], rep(1, 3), 0.15)
  expect_near(summary(fit)$tables$Levels$`share below`, fit$tau, 0.015)
  expect_equal(fitted(fit), predict(fit, rows))
})

test_that("close levels on few rows keep their shape and their order", {
  withr::local_seed(2)
  grid <- data.frame(x = seq(-3, 21, 0.1))
  crossings <- 0
  for (shape in rep(list("increasing", "concave", c("convex", "increasing")), 3)) {
    fit <- centiles(y ~ s(x, shape), growth(30), 1:19 / 20)
    separate <- sapply(separate_quantiles(fit), additive_link, prepare_newdata(fit, grid))
    crossings <- crossings + any(diff(t(separate)) < -1e-3)
    curves <- predict_anywhere(fit, grid)
    bend <- ("convex" %in% shape) - ("concave" %in% shape)
    expect_gte(min(diff(t(curves)), bend * diff(curves, differences = 2)), -1e-9)
    expect_gte(min(("increasing" %in% shape) * diff(curves)), -1e-9)
  }
  expect_gte(crossings, 4)
})

test_that("units, the size of the weights and the size of an outlier do not matter", {
  withr::local_seed(3)
  rows <- transform(growth(300), w = rexp(300))
  fit <- function(data) {
    fitted(shapegam(y ~ s(x, "increasing"), data, weights = w, loss = "quantile"))
  }
  plain <- fit(rows)
  expect_near(fit(transform(rows, y = y * 1e-9, x = x * 1e6, w = w * 1e5)) * 1e9, plain, 1e-3)
  highest <- which.max(rows$y - plain)
  for (size in c(1e3, 1e15)) {
    expect_near(fit(transform(rows, y = replace(y, highest, size))), plain, 0.5)
  }
})

test_that("weights choose whose quantile it is", {
  withr::local_seed(4)
  rows <- data.frame(x = runif(2000), y = runif(2000))
  rows$w <- ifelse(rows$x < 0.02, 0, rows$y)
  fit <- shapegam(y ~ s(x), rows, weights = w, loss = "quantile", tau = c(0.25, 0.81))
  expect_near(colMeans(fitted(fit)), c(0.5, 0.9), 0.02)
})

test_that("tied and noise-free responses get their own values", {
  line <- data.frame(x = 1:40, y = 2 * (1:40))
  expect_near(fitted(centiles(y ~ s(x), line)), rep(line$y, 3), 1e-6)
  zeros <- data.frame(x = 1:200, y = (1:200 %% 20 == 0) * 5)
  expect_near(fitted(centiles(y ~ s(x), zeros, 0.5)), numeric(200), 0.05)
})

test_that("the usual methods work, and what is not measured is refused", {
  withr::local_pdf(NULL)
  fit <- shapegam(
    Ozone ~ s(Temp, "increasing") + Wind,
    airquality,
    na.action = na.exclude,
    loss = "quantile",
    tau = 1:3 / 4
  )
  expect_identical(dim(residuals(fit)), c(153L, 3L))
  expect_identical(tidy(fit)$estimate, c(coef(fit)))
  expect_equal(glance(fit)$loss, unname(deviance(fit)))
  expect_identical(plot(fit), fit)
  expect_near(fitted(update(fit, tau = 0.5))[1:4], fitted(fit)[1:4, 2], 1e-9)
  expect_refused(predict(fit, interval = "confidence"), "unsupported", "quantile loss")
  expect_refused(vcov(fit), "unsupported", "quantile loss")
  expect_refused(update(fit, . ~ . + (1 | Month)), "unsupported", "Month")
  expect_refused(update(fit, . ~ increasing(Temp)), "unsupported", "increasing")
  expect_refused(update(fit, family = poisson), "unsupported", "family")
  expect_refused(update(fit, . ~ s(Temp, "convex") + s(Wind, "concave")), "unsupported", "order")
})

test_that("a chart's labels do not overlap, and the middle one is always there", {
  withr::local_pdf(NULL)
  plot.new()
  tau <- 1:99 / 100
  for (height in c(0.01, 2)) {
    labels <- spaced_labels(height * tau, tau)
    expect_true(all(c(1, 50, 99) %in% labels$shown))
    expect_gt(min(diff(labels$inches)), strheight("0", "inches", cex = 0.8))
  }
})

test_that("a low centile of a skewed amount has its share below it", {
  withr::local_seed(5)
  rows <- data.frame(x = runif(500))
  rows$y <- exp(3 * rows$x + rnorm(500, sd = 1.5))
  fit <- centiles(y ~ s(x, "increasing"), rows, c(0.1, 0.5))
  expect_near(colMeans(rows$y < fitted(fit)), c(0.1, 0.5), 0.04)
})
