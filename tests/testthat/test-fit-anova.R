p_values <- function(table) table[["Pr(>Stat)"]]

test_that("with equal variances and no shape, the tests are those of lm()", {
  withr::local_seed(1)
  data <- na.omit(mixed_data())
  for (round in 1:10) {
    side <- draw_side(data, c(single_terms, "text", "o", "poly(b, 2)"))
    models <- lapply(c("y ~ x", paste("y ~ poly(x, 2) +", side)), as.formula)
    fits <- lapply(models, function(model) shapegam(model, data, weights = w))
    peers <- lapply(models, function(model) lm(model, data, weights = w))
    expect_equal(
      unname(as.list(anova(fits[[1]], fits[[2]], type = "const"))),
      unname(as.list(anova(peers[[1]], peers[[2]])[-4])),
      ignore_attr = TRUE
    )
    dropped <- drop1(fits[[2]], type = "const")
    expected <- drop1(peers[[2]], test = "F")
    expect_identical(rownames(dropped), rownames(expected))
    expect_equal(dropped$Deviance, expected$RSS)
    expect_equal(diff(dropped$AIC), diff(expected$AIC))
    expect_equal(p_values(dropped), expected$`Pr(>F)`)
  }
})

test_that("one coefficient has the test of the summary, in either order of the fits", {
  for (large in list(
    cvxreg(mpg ~ wt | am + qsec, mtcars),
    shapegam(mpg ~ convex(wt) + am + qsec, mtcars)
  )) {
    small <- update(large, . ~ . - qsec)
    for (options in list(list(), list(type = "HC3"), list(cluster = ~carb))) {
      expected <- coef(do.call(summary, c(list(large), options)))["qsec", 4]
      expect_equal(p_values(do.call(anova, c(list(small, large), options)))[2], expected)
      expect_equal(p_values(do.call(anova, c(list(large, small), options)))[2], expected)
      expect_equal(p_values(do.call(drop1, c(list(large, ~qsec), options)))[2], expected)
    }
    expect_equal(tidy(drop1(large, "qsec"))$p.value[2], coef(summary(large))["qsec", 4])
    expect_equal(drop1(large, "qsec")$Deviance[2], deviance(small))
  }
})

test_that("a robust test of many levels holds its level", {
  withr::local_seed(2)
  rejected <- replicate(100, {
    data <- data.frame(x = runif(100), g = gl(20, 5))
    data$y <- data$x^2 + rnorm(100, sd = 0.2 + data$x)
    p_values(drop1(shapegam(y ~ convex(x) + g, data), "g"))[2] <= 0.05
  })
  expect_lte(mean(rejected), 0.1)
})

test_that("a shaped term is tested by refitting both models", {
  withr::local_seed(3)
  data <- data.frame(a = runif(40), b = runif(40), noise = runif(40))
  data$y <- data$a^2 + 2 * data$b^2 + rnorm(40, sd = 0.1)
  for (large in list(
    cvxreg(y ~ a + b, data),
    isotonic(y ~ a + b, data),
    shapegam(y ~ convex(a) + increasing(b), data)
  )) {
    small <- update(large, . ~ . - b - increasing(b))
    table <- anova(small, large, nsim = 19)
    expect_equal(table$Statistic[2], 1 - deviance(large) / deviance(small), tolerance = 1e-6)
    expect_identical(p_values(table)[2], 0.05)
    expect_equal(drop1(large, nsim = 1)$Deviance[3], deviance(small), tolerance = 1e-6)
    expect_equal(drop1(small, nsim = 1)$Deviance[2], deviance(lm(y ~ 1, data)), tolerance = 1e-6)
  }
  curved <- anova(cvxreg(y ~ a | b, data), cvxreg(y ~ a + b, data), nsim = 19)
  expect_output(print(curved), "Wild bootstrap")
  idle <- anova(shapegam(y ~ convex(a) + convex(b) + increasing(noise), data), nsim = 19)
  expect_identical(p_values(idle) <= 0.05, c(TRUE, TRUE, FALSE))
})

test_that("counts are compared by the fall in deviance", {
  withr::local_seed(4)
  doses <- data.frame(dose = 1:3, k = c(5, 50, 95))
  large <- shapegam(k ~ increasing(dose), doses, poisson)
  table <- anova(update(large, . ~ 1), large, nsim = 19)
  expect_equal(table$Statistic[2], large$null.deviance - deviance(large))
  expect_identical(p_values(table)[2], 0.05)
  expect_identical(shape_test(large, nsim = 19)$p.value, 0.05)
  expect_identical(p_values(anova(isotonic(cbind(k, 100 - k) ~ dose, doses), nsim = 19)), 0.05)
})

test_that("fits that cannot be compared are refused with the reason", {
  fit <- cvxreg(Ozone ~ Temp | Wind, airquality)
  expect_refused(anova(fit, update(fit, . ~ . | . + Solar.R)), "value", "rows")
  expect_refused(anova(fit, update(fit, . ~ . | Day)), "unsupported", "not nested")
  expect_refused(anova(fit, update(fit, monotone = "increasing")), "unsupported", "not nested")
  expect_refused(anova(fit, update(fit, shape = "concave")), "unsupported", "`shape`")
  expect_refused(anova(fit, isotonic(Ozone ~ Temp, airquality)), "type", "same fitter")
  expect_refused(anova(fit, lm(Ozone ~ Temp, airquality)), "type", "this package")
  expect_refused(anova(update(fit, loss = "quantile")), "unsupported", "quantile")
  expect_refused(anova(fit, cluster = ~Month), "unsupported", "cluster")
  expect_warning(drop1(fit, "Wind", test = "F"), "`test`")
})
