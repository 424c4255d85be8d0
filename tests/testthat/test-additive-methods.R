ozone_fit <- function(...) {
  shapegam(
    Ozone ~ factor(Month) + convex(Temp, "increasing") + decreasing(Wind, smooth = TRUE) + Day,
    airquality,
    ...
  )
}

test_that("the terms add up to the link, and line up with the data under na.exclude", {
  fit <- ozone_fit(family = poisson, na.action = na.exclude)
  terms <- predict(fit, type = "terms")
  expect_identical(colnames(terms), attr(terms(fit), "term.labels"))
  expect_equal(rowSums(terms) + attr(terms, "constant"), predict(fit))
  expect_equal(unname(colMeans(terms, na.rm = TRUE)), numeric(4))
  expect_equal(exp(predict(fit)), fitted(fit))
  known <- !is.na(airquality$Ozone)
  expect_equal(predict(fit, airquality, "terms")[known, ], terms[known, ])
  for (values in list(fitted(fit), residuals(fit), weights(fit, "working"), augment(fit)$.fitted)) {
    expect_identical(unname(!is.na(values)), known)
  }
  expect_equal(augment(fit, newdata = airquality)$.resid, unname(residuals(fit, "response")))
})

test_that("the summary has each term's shape and degrees of freedom, and the deviance explained", {
  fit <- shapegam(mpg ~ decreasing(hp) + convex(wt) + am, mtcars)
  terms <- predict(fit, type = "terms")
  order <- order(mtcars$wt)[!duplicated(sort(mtcars$wt))]
  slopes <- diff(terms[order, 2]) / diff(mtcars$wt[order])
  df <- c(length(unique(terms[, 1])) - 1, 1 + sum(diff(slopes) > 1e-8))
  about <- summary(fit)
  expect_equal(about$tables$`Shaped terms`$df, df)
  expect_identical(about$tables$`Shaped terms`$shape, c("decreasing", "convex"))
  expect_equal(fit$dimension, sum(df) + 2)
  expect_equal(about$deviance.explained, 1 - sum(residuals(fit)^2) / (31 * var(mtcars$mpg)))
  expect_output(
    print(about),
    "hp: decreasing.*deviance explained.*Shaped terms.*Linear terms.*am"
  )
  expect_identical(tidy(fit)$term, c("(Intercept)", "am"))
  expect_identical(tidy(fit)$estimate, unname(coef(fit)))
  expect_identical(nrow(glance(fit)), 1L)
})

test_that("a fit is a plain list that keeps its model", {
  fit <- ozone_fit(family = Gamma("log"))
  saved <- unserialize(serialize(fit, NULL))
  expect_identical(predict(saved, airquality), predict(fit, airquality))
  expect_identical(family(fit)$family, "Gamma")
  counts <- shapegam(carb ~ increasing(hp), mtcars, poisson)
  expect_identical(family(update(counts, . ~ . + wt))$family, "poisson")
  expect_identical(family(update(counts, family = gaussian))$family, "gaussian")
})

test_that("every kind of term gets a panel", {
  data <- transform(mtcars, size = ordered(cyl), day = as.Date("2020-01-01") + hp)
  fit <- shapegam(
    mpg ~ decreasing(size) + convex(day) + factor(gear) + drat + poly(wt, 2) + vs:qsec,
    data
  )
  withr::local_pdf(NULL)
  panels <- 0
  hooks <- getHook("plot.new")
  withr::defer(setHook("plot.new", hooks, "replace"))
  setHook("plot.new", function() panels <<- panels + 1)
  expect_identical(expect_silent(plot(fit)), fit)
  expect_identical(c(panels, par("mfrow")), c(6, 1, 1))
  plot(fit, which = "convex(day)")
  partial <- residuals(fit, "partial")[, 2]
  expect_equal(
    par("usr")[3:4],
    extendrange(c(partial, predict(fit, type = "terms")[, 2]), f = 0.04)
  )
  expect_error(plot(fit, which = 7), class = "shapefit_error_argument")
})

test_that("predict() refuses an argument that it would not use", {
  fit <- shapegam(dist ~ convex(speed), cars)
  expect_error(predict(fit, new_data = cars[1, ]), "`new_data`", class = "shapefit_error_argument")
})
