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

autos <- transform(
  mtcars,
  cyl = factor(cyl),
  am = factor(am),
  when = .POSIXct(1.6e9 + 86400 * qsec, "UTC"),
  day = .Date(18000 + round(10 * drat))
)

means_of <- function(fit, ...) {
  table <- summary(suppressMessages(emmeans::emmeans(fit, ..., data = autos)))
  unname(as.matrix(table[2:4]))
}

test_that("a nuisance factor is averaged as any other is", {
  skip_if_not_installed("emmeans")
  for (model in c(mpg ~ s(wt) + cyl + am, mpg ~ s(wt, by = am) + cyl)) {
    fit <- shapegam(model, autos)
    expect_equal(means_of(fit, "cyl", nuisance = "am"), means_of(fit, "cyl"))
  }
})

test_that("times and dates keep their units", {
  skip_if_not_installed("emmeans")
  fit <- shapegam(mpg ~ s(when) + day + am, autos)
  new <- data.frame(when = mean(autos$when), day = mean(autos$day), am = factor(0:1))
  expected <- predict(fit, new, se.fit = TRUE)
  expect_near(means_of(fit, "am")[, 1:2], cbind(expected$fit, expected$se.fit), 1e-6)
})

test_that("conlm() has lm()'s means, under weights, a transformed response and any covariance", {
  skip_if_not_installed("emmeans")
  model <- log(mpg) ~ poly(hp, 2) + cyl + am + offset(wt / 9)
  fit <- conlm(model, autos, weights = gear, upper = c(cyl8 = 5))
  peer <- eval(bquote(lm(.(model), autos, weights = gear)))
  for (fitted in list(fit, shapegam(model, autos, weights = gear))) {
    expect_equal(
      means_of(fitted, "am", weights = "proportional", type = "response", vcov. = vcov(peer)),
      means_of(peer, "am", weights = "proportional", type = "response")
    )
  }
  expect_equal(means_of(fit, "am"), means_of(peer, "am", vcov. = vcov(fit)))
})

test_that("a bound that binds, and another covariance for a curve, are refused", {
  skip_if_not_installed("emmeans")
  expect_refused(
    means_of(conlm(mpg ~ wt + am, autos, lower = c(wt = 0)), "am"),
    "unsupported",
    "binds"
  )
  fit <- shapegam(mpg ~ s(wt) + am, autos)
  expect_refused(means_of(fit, "am", vcov. = vcov(fit)), "unsupported", "own covariance")
})

test_that("a curve by a factor is crossed with it, and not nested in it", {
  skip_if_not_installed("emmeans")
  fit <- shapegam(mpg ~ s(wt, by = am), autos)
  expected <- predict(fit, data.frame(wt = 3, am = factor(0:1)))
  expect_equal(means_of(fit, "wt", at = list(wt = 3))[1], mean(expected))
})

test_that("data that have changed are not taken for the fit's", {
  skip_if_not_installed("emmeans")
  skip_if_not_installed("insight")
  part <- autos[1:20, ]
  plain <- shapegam(mpg ~ s(wt) + am, part)
  logged <- shapegam(mpg ~ s(log(wt)) + am, part)
  expect_equal(insight::get_data(logged)[names(part)], part)
  expect_equal(emmeans::ref_grid(logged)@levels$wt, mean(part$wt))
  part <- autos[13:32, ]
  expect_identical(insight::get_data(plain)$wt, autos$wt[1:20])
  expect_refused(insight::get_data(logged), "value", "have changed")
  expect_refused(emmeans::recover_data(logged), "value", "have changed")
})
