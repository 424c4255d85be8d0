test_that("emmeans gets predict()'s means and errors, with random intercepts at 0", {
  skip_if_not_installed("emmeans")
  withr::local_seed(1)
  data <- smooth_data()
  data$count <- rpois(150, data$w * exp(data$eta))
  fit <- shapegam(count ~ s(a, by = g) + s(log(b), z) + offset(log(w)) + (1 | site), data, poisson)
  at <- list(a = 0.4, b = 1, z = 0)
  means <- summary(emmeans::emmeans(fit, "g", at = at, offset = 0, type = "response"))
  new <- data.frame(at, g = gl(2, 1), w = 1, site = "new")
  expected <- predict(fit, new, type = "response", se.fit = TRUE)
  expect_equal(means$rate, unname(expected$fit))
  expect_equal(means$SE, unname(expected$se.fit))
})

test_that("a contrast has the error of its coefficient", {
  skip_if_not_installed("emmeans")
  withr::local_seed(2)
  data <- transform(smooth_data(600), unit = gl(150, 4))
  fit <- shapegam(y ~ s(a) + unit, data)
  means <- emmeans::emmeans(fit, "unit", at = list(unit = c("1", "7", "9")))
  found <- summary(emmeans::contrast(means, "revpairwise"))
  covariance <- vcov(fit)[c("unit7", "unit9"), c("unit7", "unit9")]
  expect_equal(found$SE^2, unname(c(diag(covariance), sum(covariance * c(1, -1, -1, 1)))))
})

test_that("linear terms give glm()'s means, and a staircase none", {
  skip_if_not_installed("emmeans")
  means <- function(fitter, model) {
    summary(emmeans::emmeans(fitter(model, data = mtcars, family = poisson), "am", data = mtcars))
  }
  model <- carb ~ wt + factor(am) + offset(log(gear))
  expect_equal(
    means(shapegam, model)[2:3],
    means(glm, model)[2:3],
    tolerance = 1e-5,
    ignore_attr = TRUE
  )
  expect_error(
    means(shapegam, carb ~ increasing(wt) + factor(am)),
    "s\\(wt",
    class = "shapefit_error"
  )
})
