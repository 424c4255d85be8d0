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

test_that("a coefficient that only separated rows inform has no error", {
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
  expect_equal(confint(fit), confint(means), tolerance = 0.01)
  few <- droplevels(data[as.integer(data$site) <= 6, ])
  means <- lm(y ~ z + I(z^2), aggregate(y ~ z, few, mean))
  fit <- shapegam(y ~ z + I(z^2) + (1 | site), few)
  expect_equal(confint(fit, type = "const"), confint(means), tolerance = 1e-3)
  both <- anova(update(fit, . ~ (1 | site)), fit, type = "const")
  expect_equal(both$`Pr(>Stat)`, anova(update(means, . ~ 1), means)$`Pr(>F)`, tolerance = 1e-3)
})

test_that("a smooth fit takes robust and clustered errors", {
  withr::local_seed(5)
  data <- smooth_data(200)
  data$count <- rnbinom(200, size = 2, mu = exp(data$eta))
  for (family in list(poisson(), gaussian())) {
    # With two values, a curve is a line.
    fit <- shapegam(count ~ s(sign(b - 1)) + a + z, data, family, weights = w)
    line <- shapegam(count ~ sign(b - 1) + a + z, data, family, weights = w)
    options <- list(list(type = "const"), list(type = "HC1"), list(cluster = ~site))
    for (option in c(options, if (family$family == "poisson") list(list(type = "HC3")))) {
      limits <- function(fit) do.call(confint, c(list(fit, c("a", "z")), option))
      expect_equal(limits(fit), limits(line), tolerance = 1e-3)
    }
  }
  fit <- shapegam(count ~ s(a) + z + (1 | site), data, poisson)
  expect_refused(vcov(fit, "HC1"), "unsupported", "negbin")
  expect_refused(vcov(update(fit, family = gaussian), cluster = ~g), "unsupported", "random")
})

test_that("a term with more freedom than another is tested against it", {
  withr::local_seed(6)
  data <- smooth_data(120)
  data$y <- with(data, sin(5 * a) * as.integer(g) + a * z + rnorm(120, sd = 0.2))
  p <- function(small, large) {
    anova(shapegam(small, data), shapegam(large, data), nsim = 19)$`Pr(>Stat)`[2]
  }
  expect_equal(p(y ~ s(a) + g, y ~ s(a, by = g)), 0.05)
  expect_equal(p(y ~ s(a) + s(z), y ~ s(z, a)), 0.05)
  expect_equal(p(y ~ s(a, "increasing"), y ~ s(a)), 0.05)
  expect_refused(p(y ~ s(a, "increasing"), y ~ s(a, "convex")), "unsupported", "not nested")
  expect_refused(p(y ~ s(a), y ~ s(a, z, "increasing")), "unsupported", "not nested")
  tenable <- function(model) shape_test(shapegam(model, data), "shape", 19, term = "a")$p.value
  expect_equal(tenable(y ~ increasing(a) + z), 0.05)
  data$y <- data$a + rnorm(120, sd = 0.2)
  expect_gt(tenable(y ~ s(a, "increasing")), 0.2)
  expect_refused(tenable(y ~ s(a)), "unsupported", "no shape")
})

test_that("a term that is constant within groups is tested against new intercepts", {
  withr::local_seed(7)
  data <- data.frame(g = gl(20, 6), u = rep(runif(20), each = 6))
  data$y <- rnorm(20)[data$g] + rnorm(120)
  p <- function(slope) {
    data$y <- data$y + slope * data$u
    shape_test(shapegam(y ~ s(u, "increasing") + (1 | g), data), nsim = 39)$p.value
  }
  expect_equal(p(7), 0.025)
  expect_gt(p(0), 0.1)
})

test_that("a surface's smaller basis does not hide an interaction, and a larger `k` is tested", {
  withr::local_seed(1)
  rows <- data.frame(a = runif(200), b = runif(200))
  rows$y <- with(rows, sin(14 * a) + b + 3 * (a - 0.5) * (b - 0.5) + rnorm(200, sd = 0.2))
  p_value <- function(small, large) {
    anova(shapegam(small, rows), shapegam(large, rows), nsim = 19)[2, 5]
  }
  expect_identical(p_value(y ~ s(a) + s(b), y ~ s(a, b)), 0.05)
  expect_identical(p_value(y ~ s(a, k = 4), y ~ s(a, k = 20)), 0.05)
})

test_that("a prediction interval holds the confidence interval, and a spanned random term warns", {
  fit <- shapegam(dist ~ speed, cars)
  limits <- function(kind) predict_anywhere(fit, data.frame(speed = 100), interval = kind)[1, 2:3]
  expect_gte(min(c(-1, 1) * (limits("prediction") - limits("confidence"))), 0)
  expect_warning(
    shapegam(len ~ supp + (1 | supp), ToothGrowth),
    class = "shapefit_warning_unidentified"
  )
})
