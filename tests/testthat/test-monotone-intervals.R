test_that("grouped, single and weighted outcomes have the same intervals", {
  forms <- outcome_forms(c(2, 20, 18, 37, 40), 40)
  for (kind in c("confidence", "band")) {
    limits <- lapply(forms, function(data) {
      predict(isotonic(y ~ x, data, weights = w), data.frame(x = 2:10 / 2), interval = kind)
    })
    for (other in limits[-1]) {
      expect_equal(other, limits[[1]])
    }
  }
})

test_that("one group of outcomes has Wilson's interval, and Clopper and Pearson's band", {
  fit <- isotonic(1, cbind(7, 13))
  wilson <- prop.test(7, 20, conf.level = 2 * pnorm(2.13) - 1, correct = FALSE)$conf.int
  expect_near(predict(fit, 1, interval = "confidence")[, -1], wilson, 1e-10)
  expect_near(predict(fit, 1, interval = "band")[, -1], binom.test(7, 20)$conf.int, 1e-10)
})

test_that("weights that are not whole add no trials, and the band still holds", {
  withr::local_seed(1)
  x <- 1:60 / 60
  truth <- plogis(12 * (x - 0.5))
  y <- rbinom(60, 1, truth)
  band <- function(y, ...) predict(isotonic(x, y, ...), x, interval = "band")
  expect_equal(band(y, weights = rep(100.5, 60)), band(y))
  covers <- replicate(50, {
    limits <- band(rbinom(60, 1, truth), weights = rlnorm(60))
    all(limits[, "lwr"] <= truth & truth <= limits[, "upr"])
  })
  expect_gte(mean(covers), 0.95)
})
