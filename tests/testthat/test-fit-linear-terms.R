test_that("the covariance is the sandwich of each estimate's derivative in the response", {
  withr::local_seed(1)
  n <- 40
  w <- runif(n, 0.5, 2)
  group <- rep(1:8, 5)
  for (model in list(
    list(d = 1),
    list(d = 2),
    list(d = 2, lipschitz = 1),
    list(d = 1, ridge = 0.01)
  )) {
    data <- bowl(n, model$d, 0.5)
    z <- cbind(a = data$x[, 1] + rnorm(n), b = rnorm(n))
    y <- data$y + z[, 1]
    fit_to <- function(y) {
      options <- list(linear = z, weights = w, control = cvxreg_control(1e-11))
      suppressWarnings(do.call(cvxreg, c(list(data$x, y), options, model[-1])))
    }
    fit <- fit_to(y)
    moved <- lapply(1:n, function(i) fit_to(y + 1e-4 * (1:n == i)))
    A <- t(sapply(moved, function(other) coef(other, "linear") - coef(fit, "linear"))) / 1e-4
    e <- residuals(fit)
    inflation <- n / df.residual(fit)
    close_to <- function(actual, expected) expect_near(actual, expected, 0.02 * max(expected))
    close_to(vcov(fit), inflation * crossprod(A * e))
    close_to(vcov(fit, "const"), sigma(fit)^2 * crossprod(A / sqrt(w)))
    close_to(vcov(fit, cluster = group), inflation * 8 / 7 * crossprod(rowsum(A * e, group)))
    if (length(model) == 1) {
      h <- vapply(1:n, function(i) fitted(moved[[i]])[i] - fitted(fit)[i], 0) / 1e-4
      close_to(vcov(fit, "HC3"), crossprod(A * ifelse(h < 0.99, e / (1 - h), 0)))
    }
  }
})

test_that("intervals, the summary and tidy() agree", {
  fit <- cvxreg(Ozone ~ Temp | Wind + Solar.R, airquality, error = "multiplicative")
  errors <- sqrt(diag(vcov(fit)))
  expect_equal(
    confint(fit, "Wind", 0.9)[1, ],
    coef(fit, "linear")[["Wind"]] +
      c(`5 %` = -1, `95 %` = 1) * qt(0.95, df.residual(fit)) * errors[[1]]
  )
  expect_equal(summary(fit)$tables$`Linear terms`[, "Std. Error"], errors)
  expect_output(print(summary(fit)), "Std. Error")
  expect_equal(tail(tidy(fit)$std.error, 3), c(NA, unname(errors)))
  by_month <- vcov(fit, cluster = airquality$Month)
  expect_identical(vcov(fit, cluster = ~Month), by_month)
  expect_equal(
    unname(diff(confint(fit, cluster = ~Month)[1, ])),
    2 * qt(0.975, 4) * sqrt(by_month[1])
  )
})

test_that("a coefficient that the data do not fix is named", {
  withr::local_seed(2)
  for (size in list(c(60, 1), c(60, 2), c(12000, 1))) {
    data <- bowl(size[1], size[2])
    z <- data.frame(edge = as.numeric(data$x[, 1] == max(data$x[, 1])), inside = rnorm(size[1]))
    expect_warning(
      fit <- cvxreg(data$x, data$y, linear = z),
      "of `edge`:",
      class = "shapefit_warning_unidentified"
    )
    expect_warning(covariance <- vcov(fit), "`edge`")
    expect_identical(is.na(diag(covariance)), c(edge = TRUE, inside = FALSE))
    expect_silent(cvxreg(data$x, data$y, linear = z["inside"]))
  }
})

test_that("what has no standard error is refused by name", {
  fit <- cvxreg(mpg ~ wt | am, mtcars)
  expect_refused(vcov(update(fit, loss = "quantile")), "unsupported", "quantile")
  expect_refused(confint(isotonic(mpg ~ qsec, mtcars)), "unsupported", "linear terms")
  expect_refused(vcov(fit, cluster = 1:3), "size", "cluster")
  expect_refused(vcov(fit, cluster = rep(1, 32)), "value", "two groups")
  expect_refused(vcov(update(fit, lipschitz = 3), "HC3"), "unsupported", "HC1")
  expect_refused(confint(fit, "vs"), "argument", "parm")
})

test_that("tidy() gives the limits of confint(), and a log-linear model's ratios", {
  fit <- cvxreg(mpg ~ wt | am + qsec, mtcars)
  table <- tidy(fit, conf.int = TRUE, conf.level = 0.9, cluster = ~carb)
  limits <- unname(as.matrix(table[c("conf.low", "conf.high")]))
  expect_equal(limits[is.na(table$observation), ], unname(confint(fit, 1:2, 0.9, cluster = ~carb)))
  expect_true(all(is.na(limits[!is.na(table$observation), ])))

  counts <- shapegam(stations ~ increasing(mag) + depth, quakes[1:100, ], poisson)
  ratios <- tidy(counts, conf.int = TRUE, exponentiate = TRUE)
  expect_equal(ratios$estimate, unname(exp(coef(counts))))
  expect_equal(ratios$conf.high, unname(exp(confint(counts)[, 2])))
  expect_identical(ratios$p.value, tidy(counts)$p.value)
})

test_that("standard errors find the fit's face once", {
  fit <- cvxreg(mpg ~ wt + hp | am, mtcars)
  searches <- 0
  count <- function() searches <<- searches + 1
  package <- asNamespace("shapefit")
  suppressMessages(trace("on_face", as.call(list(count)), print = FALSE, where = package))
  withr::defer(suppressMessages(untrace("on_face", where = package)))
  vcov(fit, "HC3")
  expect_identical(searches, 1)
})
