test_that("the test of a curve has its level, sees an effect of its shape, and no other", {
  withr::local_seed(1)
  p_values <- replicate(60, {
    data <- data.frame(a = runif(80), b = runif(80), c = runif(80))
    data$y <- data$a^2 - data$c + rnorm(80, sd = 0.2)
    anova(shapegam(y ~ s(a, "increasing") + s(b) + s(c, "increasing"), data))$`Pr(>Stat)`
  })
  expect_lt(max(p_values[1, ]), 0.01)
  expect_gt(ks.test(p_values[2, ], "punif", exact = FALSE)$p.value, 0.01)
  expect_gt(min(p_values[3, ]), 0.2)
})

test_that("summary() and anova() agree, and leave R's random numbers alone", {
  withr::local_seed(2)
  data <- smooth_data()
  fit <- shapegam(y ~ s(a, "increasing") + s(w, by = g) + z + (1 | site), data)
  before <- .Random.seed
  shaped <- summary(fit)$tables$`Shaped terms`
  table <- anova(fit)
  expect_identical(.Random.seed, before)
  expect_identical(rownames(shaped), c("s(a)", "s(w):g1", "s(w):g2"))
  expect_equal(table$Df[1:2], c(shaped$df[1], sum(shaped$df[2:3])))
  expect_equal(table$`Pr(>Stat)`[1:2], c(shaped$p.value[1], min(2 * shaped$p.value[2:3], 1)))
  expect_equal(table["z", "Pr(>Stat)"], coef(summary(fit))["z", 4])
  expect_true(is.na(table["1 | site", "Pr(>Stat)"]))
  expect_equal(anova(update(fit, . ~ . - z), fit)$Statistic[2], table["z", "Statistic"])
  without <- function(change) deviance(update(fit, change))
  expected <- c(without(~ . - s(w, by = g)), without(~ . - z), without(~ . - (1 | site)))
  expect_equal(drop1(fit)$Deviance[3:5], expected)
})

test_that("errors that the rough fit does not give are refused, or NA with the reason", {
  fit <- shapegam(mpg ~ s(wt) + am, mtcars)
  expect_error(vcov(fit, type = "const"), "HC3", class = "shapefit_error_unsupported")
  expect_error(confint(fit, cluster = ~cyl), "random", class = "shapefit_error_unsupported")
  data <- transform(mtcars, y = carb * (gear < 5))
  fit <- without_doubts(shapegam(y ~ s(wt) + factor(gear), data, quasipoisson))
  expect_identical(unname(is.na(coef(summary(fit))[, 2])), c(FALSE, FALSE, TRUE))
})

test_that("a negative binomial's tests compare likelihoods", {
  withr::local_seed(3)
  data <- smooth_data()
  data$y <- rnbinom(150, size = 2, mu = exp(3 * data$a^2))
  small <- shapegam(y ~ z, data, "negbin")
  large <- shapegam(y ~ z + s(a), data, "negbin")
  table <- anova(small, large, nsim = 19)
  expect_equal(table$Statistic[2], 2 * c(logLik(large) - logLik(small)), tolerance = 1e-4)
  expect_equal(table$`Pr(>Stat)`[2], 0.05)
})

test_that("an effect between groups has the error of the groups' own means", {
  withr::local_seed(4)
  groups <- data.frame(site = gl(40, 1), z = rnorm(40), u = rnorm(40))
  data <- transform(groups[rep(1:40, 5), ], y = z + u + rnorm(200, sd = 0.5))
  means <- lm(tapply(data$y, data$site, mean) ~ z, groups)
  fit <- shapegam(y ~ z + (1 | site), data)
  expect_equal(coef(fit), coef(means))
  expect_equal(sqrt(diag(vcov(fit))), sqrt(diag(vcov(means))), tolerance = 0.05)
})

test_that("a penalised fit refuses a type of error that it does not give", {
  fit <- shapegam(mpg ~ s(wt) + qsec, mtcars)
  expect_identical(vcov(fit), vcov(fit, "HC3"))
  expect_refused(vcov(fit, "HC1"), "unsupported", "HC3")
  expect_refused(anova(fit, type = "HC1"), "unsupported", "HC3")
})
