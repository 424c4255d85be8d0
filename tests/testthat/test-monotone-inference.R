test_that("a trend is tested alike in every form of outcomes", {
  withr::local_seed(1)
  for (successes in list(c(5, 50, 95), c(44, 47, 55))) {
    # In large samples, the statistic of three ordered groups is a mixture of chi-squares.
    pearson <- prop.test(successes, rep(100, 3))$statistic
    p_value <- sum(c(1 / 2, 1 / 6) * pchisq(pearson, 1:2, lower.tail = FALSE))
    tests <- lapply(outcome_forms(successes, 100), function(data) {
      shape_test(isotonic(y ~ x, data, weights = w))
    })
    for (test in tests) {
      expect_near(300 * test$statistic, pearson, 1e-8)
      expect_near(test$p.value, p_value, 0.002 + 0.3 * p_value)
    }
  }
})

test_that("both tests hold their level on a few groups", {
  withr::local_seed(2)
  for (null in c("linear", "shape")) {
    p_values <- replicate(100, {
      successes <- rbinom(4, 30, 0.3)
      shape_test(isotonic(1:4, cbind(successes, 30 - successes)), null, 19)$p.value
    })
    expect_lte(mean(p_values <= 0.05), 0.1)
  }
  expect_lte(shape_test(isotonic(1:4, cbind(c(25, 20, 9, 4), 5)), "shape", 99)$p.value, 0.05)
})

test_that("the likelihood of weighted outcomes is that of glm()", {
  data <- transform(outcome_forms(c(2, 20, 37), 40)$weighted, y = factor(y))
  peer <- glm(y ~ factor(x), binomial, data, weights = w)
  expect_equal(AIC(isotonic(y ~ x, data, weights = w)), AIC(peer))
})

test_that("outcomes are treated alike, however they are coded", {
  fits <- lapply(c(factor(am) ~ mpg, am ~ mpg, am == 1 ~ mpg), isotonic, mtcars)
  groups <- aggregate(cbind(s = am, n = 1) ~ mpg, mtcars, sum)
  shares <- isotonic(s / n ~ mpg, groups, weights = n)
  expect_equal(logLik(shares), logLik(isotonic(cbind(s, n - s) ~ mpg, groups)))
  for (fit in fits) {
    expect_equal(c(logLik(fit)), sum(dbinom(mtcars$am, 1, fitted(fit), log = TRUE)))
    expect_identical(residuals(fit, "pearson"), residuals(fits[[1]], "pearson"))
    expect_identical(predict(fit, interval = "band"), predict(fits[[1]], interval = "band"))
    expect_refused(predict(fit, interval = "prediction"), "unsupported", "outcomes")
  }
})
