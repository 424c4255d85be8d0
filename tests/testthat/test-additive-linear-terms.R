test_that("grouped, single and weighted outcomes have the same errors and tests", {
  forms <- outcome_forms(c(4, 20, 15, 31, 36), 40)
  fits <- lapply(forms, function(data) {
    shapegam(y ~ convex(x) + I(x %% 2), data, binomial, weights = w)
  })
  lines <- lapply(forms, function(data) shapegam(y ~ x, data, binomial, weights = w))
  statistic <- function(fit) shape_test(fit, nsim = 1)$statistic
  for (form in names(forms)) {
    for (type in c("HC1", "HC3", "const")) {
      expect_equal(
        confint(lines[[form]], type = type),
        confint(lines$single, type = type),
        tolerance = 1e-5
      )
      expect_equal(vcov(fits[[form]], type), vcov(fits$single, type), tolerance = 1e-4)
    }
    expect_equal(statistic(fits[[form]]), statistic(fits$single), tolerance = 1e-5)
  }
  peer <- glm(y ~ x, binomial, forms$single, epsilon = 1e-13)
  influence <- (model.matrix(peer) * residuals(peer, "response")) %*% vcov(peer)
  expect_equal(vcov(lines$single), crossprod(influence) * 200 / 198, tolerance = 1e-4)
})

test_that("a separated level has no error, and the other terms keep theirs", {
  withr::local_seed(1)
  data <- data.frame(x = runif(100), z = rnorm(100), g = rep(c("a", "b", "c"), c(49, 49, 2)))
  data$y <- c(rbinom(98, 1, plogis(data$x[1:98] - 0.5)), 0, 0)
  for (family in list(binomial(), poisson())) {
    for (model in c(y ~ x + z + g, y ~ increasing(x, smooth = TRUE) + z + g)) {
      expect_warning(fit <- shapegam(model, data, family), "separated")
      expect_warning(errors <- vcov(fit, "const"), "`gc`", class = "shapefit_warning_separation")
      expect_identical(names(which(is.na(diag(errors)))), "gc")
      expect_output(print(summary(fit)), "no standard error for `gc`")
    }
    rest <- glm(y ~ x + z + g, family, data[1:98, ])
    fit <- suppressWarnings(shapegam(y ~ x + z + g, data, family))
    expect_equal(suppressWarnings(vcov(fit, "const"))[1:4, 1:4], vcov(rest), tolerance = 1e-3)
  }
  data$g <- relevel(factor(data$g), "c")
  table <- tidy(suppressWarnings(shapegam(y ~ z + g, data, binomial)))
  expect_identical(is.na(table$p.value), c(TRUE, FALSE, TRUE, TRUE))
})

test_that("an uncentred cubic has the error of a centred one", {
  data <- transform(mtcars, year = 2000 + round(qsec))
  error <- function(model) sqrt(vcov(shapegam(model, data))[4, 4])
  expect_equal(
    error(mpg ~ decreasing(wt) + poly(year, 3, raw = TRUE)),
    error(mpg ~ decreasing(wt) + poly(year - 2018, 3, raw = TRUE)),
    tolerance = 1e-3
  )
})
