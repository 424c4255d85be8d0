other_terms <- c("text", "o", "gaps", "factor(k)", "poly(b, 2)", "scale(k)", "day", "(k %% 2)")

expect_same_model <- function(fit, peer, new) {
  expect_equal(unname(fitted(fit)), unname(fitted(peer)), tolerance = 1e-5)
  predicted <- suppressWarnings(predict(fit, new, type = "response"))
  expect_equal(unname(predicted), unname(fitted(fit)[rownames(new)]), tolerance = 1e-5)
}

test_that("drawn formulas mean what they mean in lm() and glm()", {
  withr::local_seed(1)
  data <- mixed_data()
  new <- droplevels(data[data$text == "v" & !is.na(data$a), ][1:4, ])
  for (round in 1:40) {
    side <- paste(if (round %% 3 == 0) "0 +", draw_side(data, c(single_terms, other_terms)))
    model <- as.formula(paste("y ~", side))
    fit <- conlm(model, data, weights = w)
    peer <- lm(model, data, weights = w)
    expect_same_model(fit, peer, new)
    expect_equal(unname(coef(fit)), unname(coef(peer)), tolerance = 1e-6)
    expect_equal(glance(fit)$r.squared, summary(peer)$r.squared)
    model <- as.formula(paste("count ~", side))
    fit <- shapegam(model, data, poisson)
    peer <- glm(model, poisson, data)
    expect_same_model(fit, peer, new)
    expect_equal(model.matrix(fit), model.matrix(peer), ignore_attr = TRUE)
    expect_equal(AIC(fit), AIC(peer))
  }
})

test_that("drawn terms have the columns of model.matrix(), on each side of a bar", {
  withr::local_seed(2)
  data <- mixed_data(60)
  new <- data[1:4, ]
  for (round in 1:15) {
    side <- draw_side(data, c(single_terms, other_terms))
    peer <- lm(paste("y ~", side), data, x = TRUE, y = TRUE)
    suppressWarnings(classes = "shapefit_warning_unidentified", {
      fit <- cvxreg(as.formula(paste("y ~ x |", side)), data)
      by_columns <- cvxreg(data[rownames(peer$x), "x"], peer$y, linear = peer$x[, -1])
    })
    expect_same_model(fit, by_columns, new)

    model <- as.formula(paste("y ~", draw_side(data)))
    peer <- lm(model, droplevels(data), x = TRUE, y = TRUE)
    expect_same_model(isotonic(model, data), isotonic(peer$x[, -1], peer$y), new)
  }
})

test_that("a logical keeps its own name wherever it has one column", {
  data <- transform(mtcars, L = am == 1)
  expect_named(coef(conlm(mpg ~ L * wt, data)), c("(Intercept)", "L", "wt", "L:wt"))
  for (model in c(mpg ~ L / wt, mpg ~ 0 + L)) {
    expect_equal(coef(conlm(model, data)), coef(lm(model, data)))
  }
  expect_identical(coef(conlm(mpg ~ L, data, upper = c(LTRUE = 2)))[["L"]], 2)
  fit <- conlm(mpg ~ L / wt, data)
  expect_identical(predict(fit, transform(data, L = am)), predict(fit, data))
  withr::local_options(contrasts = c("contr.sum", "contr.poly"))
  expect_equal(coef(conlm(mpg ~ L, data)), coef(lm(mpg ~ L, data)))
})

test_that("a removed variable takes out its missing rows, but new data need not have it", {
  model <- Ozone ~ . - Solar.R - Month - Day
  for (fitter in list(cvxreg, conlm, shapegam)) {
    fit <- fitter(model, data = airquality)
    expect_identical(nobs(fit), nobs(lm(model, airquality)))
    expect_equal(predict(fit, airquality[1:2, c("Wind", "Temp")]), fitted(fit)[1:2])
  }
})

test_that("the response is never its own predictor", {
  expect_warning(fit <- cvxreg(dist ~ speed + dist, cars), "on the right")
  expect_identical(fitted(fit), fitted(cvxreg(dist ~ speed, cars)))
  expect_refused(conlm(dist ~ speed:dist, cars), "unsupported", "on the right")
})

test_that("a censored time is refused by every fitter", {
  times <- data.frame(x = 1:6)
  times$y <- structure(cbind(time = 6:1, status = 1), type = "right", class = "Surv")
  binary <- function(...) shapegam(..., family = binomial)
  for (fitter in list(cvxreg, isotonic, gpav, conlm, shapegam, binary)) {
    expect_refused(fitter(y ~ x, times), "type", "Surv")
  }
  expect_refused(isotonic(times$x, times$y), "type", "Surv")
  expect_refused(cmls(times$x, times$y), "type", "Surv")
})

test_that("the column that leaves no rows is named", {
  for (fitter in list(cvxreg, conlm, shapegam)) {
    expect_refused(fitter(dist ~ speed + blank, cbind(cars, blank = NA)), "size", "`blank` is miss")
  }
  halves <- cbind(cars, a = c(1, NA), b = c(NA, 1))
  expect_refused(isotonic(dist ~ speed + a + b, halves), "size", "one of `a`, `b`")
  expect_refused(isotonic(dist ~ speed, cars, subset = speed < 0), "size", "`subset`")
})

test_that("update() keeps a bound's value, but for what comes from the data", {
  for (fitter in list(cvxreg, isotonic)) {
    least <- 30
    fits <- list(
      fitter(dist ~ speed, data = cars, lower = least),
      fitter(cars$speed, cars$dist, lower = least)
    )
    least <- 0
    for (fit in fits) {
      expect_identical(fitted(update(update(fit))), fitted(fit))
    }
  }
  share <- 0.9
  fit <- cvxreg(dist ~ speed, cars, lower = share * dist)
  cv <- cv_cvxreg(dist ~ speed, cars, lower = share * dist, lipschitz = Inf, nfolds = 2)
  share <- 0
  expect_identical(update(fit, data = cars[1:20, ])$lower, 0.9 * cars$dist[1:20])
  expect_identical(update(cv)$fit$lower, 0.9 * cars$dist)
  expect_null(update(fit, lower = NULL)$lower)
  expect_identical(update(fit, lower = share)$lower, numeric(50))
})
