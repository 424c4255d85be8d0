scale_fit <- function(power, error, n = 40) {
  firms <- data.frame(a = runif(n, 1, 10), b = runif(n, 1, 10))
  firms$y <- 3 * sqrt(firms$a * firms$b)^power * rlnorm(n, sdlog = 0.05)
  do.call("cvxreg", list(firms[1:2], firms$y, "concave", "increasing", error = error))
}

test_that("the test finds falling returns, and passes constant ones, with either error", {
  withr::local_seed(1)
  for (error in c("additive", "multiplicative")) {
    for (power in c(0.7, 1)) {
      free <- scale_fit(power, error)
      constant <- update(free, returns = "constant")
      table <- anova(constant, free, nsim = 39)
      expect_equal(table$Statistic[2], 1 - deviance(free) / deviance(constant), tolerance = 1e-5)
      expect_identical(table$`Pr(>Stat)`[2] <= 0.05, power < 1)
    }
  }
})

test_that("the fits may come in either order, and one-sided returns lie between", {
  free <- withr::with_seed(1, scale_fit(0.7, "additive"))
  p_value <- function(...) {
    fits <- lapply(c(...), function(returns) update(free, returns = returns))
    withr::with_seed(1, anova(fits[[1]], fits[[2]], nsim = 19))$`Pr(>Stat)`[2]
  }
  expect_identical(p_value("nonincreasing", "constant"), 0.05)
  expect_identical(p_value("nondecreasing", "variable"), 0.05)
  expect_gt(p_value("variable", "nonincreasing"), 0.2)
  expect_refused(p_value("nonincreasing", "nondecreasing"), "unsupported", "not nested")
})

test_that("fits that differ in more than their returns are refused", {
  free <- cvxreg(Volume ~ Girth + Height, trees, monotone = "increasing")
  constant <- update(free, returns = "constant")
  expect_refused(anova(update(constant, . ~ Girth), free), "unsupported", "their terms")
  expect_refused(anova(update(constant, ridge = 1), free), "unsupported", "`ridge`")
  expect_refused(anova(constant, free, cluster = trees$Height), "unsupported", "clusters")
  bounded <- lapply(list(constant, free), update, lower = 11)
  expect_refused(anova(bounded[[1]], bounded[[2]]), "unsupported", "bounds")
})
