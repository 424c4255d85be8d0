interval_at <- function(fit, new) predict(fit, new, type = "response", interval = "prediction")

test_that("each random term that is new adds its own variance", {
  withr::local_seed(1)
  rows <- expand.grid(a = 1:40, b = 1:25)
  rows$y <- 3 * c(scale(rnorm(40)))[rows$a] + 2 * c(scale(rnorm(25)))[rows$b] + rnorm(1000)
  fit <- shapegam(y ~ (1 | a) + (1 | b), rows)
  new <- data.frame(a = c(1, 99, 1, 99, NA), b = c(1, 1, 99, 99, 1))
  limits <- interval_at(fit, new)
  expect_near(widths_of(limits)[1:4] / (3.92 * sqrt(c(1, 10, 5, 14))), rep(1.05, 4), 0.08)
  expect_true(all(is.na(limits[5, ])))
  expect_equal(interval_at(fit, new[2, ]), limits[2, , drop = FALSE])
  expect_identical(nrow(interval_at(fit, new[0, ])), 0L)
})

test_that("few groups widen a new one's interval as Student's t does", {
  withr::local_seed(2)
  rows <- data.frame(g = rep(1:4, 50))
  rows$y <- c(-9, -2, 3, 8)[rows$g] + rnorm(200, sd = 0.1)
  means <- data.frame(y = tapply(rows$y, rows$g, mean), z = c(1, 3, 2, 3))
  rows$z <- means$z[rows$g]
  new <- data.frame(g = 5, z = 2.25)
  expected <- predict(lm(y ~ 1, means), new, interval = "prediction")
  expect_near(interval_at(shapegam(y ~ (1 | g), rows), new), expected, 0.3)
  expect_gt(widths_of(interval_at(shapegam(y ~ z + (1 | g), rows), new)), widths_of(expected))
})

test_that("groups of one row do not widen a large group's interval", {
  withr::local_seed(3)
  rows <- data.frame(g = rep(1:110, c(rep(30, 10), rep(1, 100))))
  rows$y <- 10 * c(scale(rnorm(110)))[rows$g] + rnorm(400)
  widths <- widths_of(interval_at(shapegam(y ~ (1 | g), rows), data.frame(g = c(1, 50, 200))))
  expect_near(widths / c(4, 5.5, 40), rep(1, 3), 0.2)
})

test_that("a new group's counts are covered, and a group of zero weight is new", {
  withr::local_seed(4)
  effects <- c(0.7 * c(scale(rnorm(60))), rnorm(3000, sd = 0.7))
  draw <- function(g) {
    rows <- data.frame(g, t = runif(length(g), 1, 10))
    cbind(rows, y = rpois(length(g), 4 * rows$t * exp(effects[g])))
  }
  rows <- draw(rep(1:61, 6))
  fit <- shapegam(y ~ offset(log(t)) + (1 | g), rows, poisson, weights = as.numeric(g <= 60))
  new <- draw(61:3060)
  limits <- interval_at(fit, new)
  expect_near(c(mean(new$y < limits[, 2]), mean(new$y > limits[, 3])), c(0.025, 0.025), 0.015)
  expect_equal(interval_at(fit, transform(new[1, ], g = 1e4)), limits[1, , drop = FALSE])
})
