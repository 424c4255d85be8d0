test_that("intervals agree with the paper's algorithm, where the frontier is the best ratio", {
  withr::local_seed(1)
  x <- runif(60, 1, 10)
  y <- x * exp(-abs(rnorm(60, sd = 0.3)))
  scores <- max(y / x) / (y / x)
  bandwidth <- score_bandwidth(scores)
  best_ratios <- replicate(20000, {
    picks <- sample(c(scores, 2 - scores), 60, TRUE)
    shrink <- sqrt(1 + bandwidth^2 / var(c(scores, 2 - scores)))
    draws <- mean(picks) + (picks + bandwidth * rnorm(60) - mean(picks)) / shrink
    max(y * scores / pmax(draws, 2 - draws) / x)
  })
  gains <- 1 - best_ratios / max(y / x)
  right <- c(quantile(gains, c(0.1, 0.9)), mean(gains))
  fit <- dea_scores(x, y, "output", "constant")
  limits <- confint(fit, level = 0.8, nsim = 20000)
  expect_identical(colnames(limits), c("10 %", "90 %", "corrected"))
  expect_near((limits / scores - 1) / rep(right, each = 60), rep(1, 180), 0.1)
})

test_that("the two orientations mirror each other under constant returns", {
  fit <- dea_scores(cbind(mpg, hp) ~ wt + disp, mtcars, returns = "constant")
  limits <- function(fit) unname(withr::with_seed(1, confint(fit, nsim = 50)))
  expect_equal(limits(fit), 1 / limits(update(fit, orientation = "output"))[, c(2, 1, 3)])
})

test_that("intervals lie behind the scores, and do not depend on `parm` or a cluster", {
  limits <- function(fit, ...) withr::with_seed(1, confint(fit, ..., nsim = 40))
  for (returns in every_returns) {
    fit <- dea_scores(cbind(mpg, hp) ~ wt + disp, mtcars, returns = returns)
    all <- limits(fit)
    expect_true(all(0 < all[, 1] & all[, 1] < all[, 3] & all[, 2] <= fitted(fit)))
  }
  expect_equal(limits(fit, c("Valiant", "Fiat 128")), all[c(6, 18), ])
  table <- withr::with_seed(1, tidy(fit, conf.int = TRUE, nsim = 40))
  expect_identical(table$corrected, unname(all[, 3]))
  skip_on_cran()
  cl <- parallel::makeCluster(2)
  withr::defer(parallel::stopCluster(cl))
  expect_identical(limits(fit, cl = cl), all)
})

test_that("what the bootstrap cannot do is refused", {
  fit <- dea_scores(mpg ~ wt, mtcars, returns = "constant")
  expect_refused(confint(update(fit, super = TRUE)), "unsupported", "super")
  expect_refused(confint(update(fit, hull = "free")), "unsupported", "free disposal")
  expect_refused(confint(dea_scores(1:3, 1:3)), "unsupported", "all score 1")
  expect_refused(confint(fit, "Trabant"), "argument", "Trabant")
  withr::local_options(shapefit.memory_limit = 1e6)
  expect_refused(confint(fit), "memory", "`parm`")
})
