draw_rows <- function(n, truth) {
  rows <- data.frame(a = rnorm(n), b = rnorm(n), c = rnorm(n), g = gl(3, 1, n), w = rexp(n) + 0.2)
  link <- drop(as.matrix(rows[1:3]) %*% truth)
  cbind(rows, y = link + rnorm(n), count = rpois(n, exp(link)))
}
rows <- withr::with_seed(1, draw_rows(60, c(0.5, -0.4, 0.2)))

test_that("the statistic is what lifting the constraints would remove", {
  fit <- conlm(y ~ a + b + c, rows, weights = w, lower = 0, constraints = "a == c")
  free <- lm(y ~ a + b + c, rows, weights = w)
  expect_equal(shape_test(fit, nsim = 9)$statistic, c(T = 1 - deviance(free) / deviance(fit)))
  fit <- conlm(count ~ a + b, rows, lower = 0, family = poisson)
  exact <- function(model) glm(model, poisson, rows, control = glm.control(1e-14))
  score <- anova(exact(count ~ a), exact(count ~ a + b), test = "Rao")$Rao[2]
  expect_equal(shape_test(fit, nsim = 9)$statistic, c(T = score), tolerance = 1e-6)
})

test_that("the test holds its level, and slack bounds cost it no power", {
  withr::local_seed(2)
  p_values <- function(truth, ...) {
    fit <- function() conlm(y ~ a + b + c, draw_rows(60, truth), ...)
    replicate(100, shape_test(fit(), nsim = 39)$p.value)
  }
  expect_near(mean(p_values(c(0, 0, 0), lower = 0) <= 0.2), 0.2, 0.1)
  expect_near(mean(p_values(c(0, 3, 3), lower = 0, upper = 6) <= 0.2), 0.2, 0.1)
  expect_gt(mean(p_values(c(-0.5, 3, 3), lower = 0) <= 0.05), 0.85)
})

test_that("data that meet the constraints give a p-value of 1", {
  expect_identical(shape_test(conlm(y ~ a + b, rows, lower = -5), nsim = 19)$p.value, 1)
  expect_identical(shape_test(conlm(I(a / 3) ~ a + b + c, rows, lower = 0), nsim = 19)$p.value, 1)
})

test_that("a few groups of outcomes can contradict an order", {
  withr::local_seed(3)
  groups <- data.frame(g = gl(3, 1), s = c(5, 60, 30))
  fit <- conlm(cbind(s, 100 - s) ~ g, groups, family = binomial, constraints = "g3 >= g2 >= 0")
  expect_identical(shape_test(fit, nsim = 199)$p.value, 1 / 200)
})

test_that("what cannot be tested is refused", {
  fit <- conlm(y ~ a + b, rows, lower = 0)
  expect_refused(shape_test(fit, "linear"), "unsupported", "linear")
  expect_refused(shape_test(update(fit, ridge = 1)), "unsupported", "ridge")
  expect_refused(shape_test(conlm(y ~ a, rows)), "unsupported", "no constraints")
  expect_refused(shape_test(update(fit, subset = 1:3)), "size", "every row")
  expect_refused(anova(update(fit, subset = 1:3)), "size", "every row")
  expect_refused(anova(fit, conlm(y ~ a + b, rows)), "unsupported", "shape_test")
  expect_refused(anova(fit, conlm(y ~ a + c + g, rows)), "unsupported", "not nested")
  expect_refused(
    anova(conlm(count ~ a, rows), conlm(count ~ a + b, rows, family = poisson)),
    "type",
    "same"
  )
  expect_refused(
    drop1(conlm(y ~ a + b, rows, sum_to = 1, upper = 0.8)),
    "infeasible",
    "without `a`"
  )
})

test_that("anova() tests terms and equalities as lm() does", {
  large <- conlm(y ~ a + b + c + g, rows, weights = w)
  plain <- lm(y ~ a + b + c + g, rows, weights = w)
  same <- function(small, model) {
    expected <- anova(update(plain, model), plain)
    expect_near(unlist(anova(small, large, type = "const")[2, ]), unlist(expected[2, -4]), 1e-9)
  }
  same(update(large, . ~ a + b), . ~ a + b)
  same(update(large, . ~ 1), . ~ 1)
  same(update(large, . ~ a + offset(b / 2)), . ~ a + offset(b / 2))
  same(update(large, constraints = "a + b == 1"), . ~ I(a - b) + c + g + offset(b))
  expect_identical(anova(large, update(large, . ~ a + b))$Df[2], -3)
  found <- drop1(large, type = "const")
  expect_equal(unname(as.list(found[-3])), unname(as.list(drop1(plain, test = "F")[c(1, 3, 5, 6)])))
})

test_that("a dropped term leaves the constraints on the others", {
  fit <- conlm(y ~ a + b + c, rows, lower = 0, sum_to = 1)
  without <- lapply(c(. ~ ., . ~ . - a, . ~ . - b, . ~ . - c), function(change) update(fit, change))
  expect_equal(drop1(fit)$Deviance, vapply(without, deviance, 0))
  expect_equal(drop1(fit)$AIC, vapply(without, AIC, 0))
  expect_equal(anova(without[[4]], fit)$Statistic[2], drop1(fit)["c", "Statistic"])
  expect_identical(anova(conlm(y ~ a + b, rows, lower = c(a = 0.1)))["a", "Pr(>Stat)"], NA_real_)
  tied <- conlm(y ~ a + g, rows, constraints = "g2 == g3")
  merged <- conlm(y ~ a + I(g != 1), rows)
  expect_near(as.matrix(anova(tied)), as.matrix(anova(merged)), 1e-10)
  counts <- conlm(count ~ a + b + g, rows, family = poisson)
  expect_equal(drop1(counts)$AIC, drop1(glm(count ~ a + b + g, poisson, rows))$AIC)
})

test_that("a term is credited only with what it gains within the constraints", {
  fit <- conlm(I(y - 3 * (g == 2)) ~ a + g, rows, lower = 0)
  expect_identical(coef(fit)[c("g2", "g3")] > 0, c(g2 = FALSE, g3 = TRUE))
  small <- update(fit, . ~ a)
  expected <- (deviance(small) - deviance(fit)) / 2 / sigma(update(fit, lower = -Inf))^2
  expect_equal(anova(fit, type = "const")["g", "Statistic"], expected)
  expect_equal(anova(small, fit, type = "const")$Statistic[2], expected)
})
