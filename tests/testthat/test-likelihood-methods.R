gamma_rows <- function(n, slope, shape) {
  x <- runif(n)
  data.frame(x, y = rgamma(n, shape, shape / exp(slope * x)))
}
notes_of <- function(...) paste(summary(...)$notes, collapse = " ")

test_that("Gamma responses are drawn with glm()'s dispersion, over their weights", {
  rows <- withr::with_seed(1, cbind(gamma_rows(30, 1, 3), w = rep(1:3, 10)))
  plain <- glm(y ~ x, Gamma("log"), rows, weights = w, control = glm.control(1e-14))
  shape <- rows$w / summary(plain)$dispersion
  for (fitter in list(conlm, shapegam)) {
    fit <- fitter(y ~ x, rows, family = Gamma("log"), weights = w)
    expected <- qgamma(ppoints(30), shape, shape / fitted(plain))
    expect_near(draw_outcomes(fit, ppoints(30), fitted(fit)), expected, 1e-5)
    expect_refused(simulate(update(fit, family = quasi("log", "mu^2"))), "unsupported", "quasi")
    expect_refused(simulate(update(fit, subset = 1:2)), "unsupported", "Gamma")
  }
})

test_that("a Gamma test's statistic is a share, whatever the dispersion", {
  withr::local_seed(2)
  rows <- gamma_rows(60, 1, 20)
  flat <- shapegam(y ~ 1, rows, Gamma("log"))
  fit <- shapegam(y ~ increasing(x), rows, Gamma("log"))
  share <- 1 - deviance(fit) / deviance(flat)
  expected <- c(Statistic = share, `Pr(>Stat)` = 0.05)
  expect_equal(unlist(anova(flat, fit, nsim = 19)[2, 4:5]), expected, tolerance = 1e-6)
  expect_equal(unlist(drop1(fit, nsim = 19)[2, 4:5]), expected, tolerance = 1e-6)
  expect_equal(shape_test(fit, nsim = 19)$statistic, c(T = share), tolerance = 1e-6)
  for (shape in c(1, 100)) {
    fit <- function() conlm(y ~ x, gamma_rows(40, 0, shape), lower = 0, family = Gamma("log"))
    expect_near(mean(replicate(100, shape_test(fit(), nsim = 19)$p.value) <= 0.2), 0.2, 0.1)
  }
})

test_that("a summary names its standard errors", {
  fit <- conlm(mpg ~ wt, mtcars)
  expect_match(notes_of(fit), "Standard errors: robust.*HC1")
  expect_match(notes_of(fit, type = "const"), "estimated scale")
  expect_match(notes_of(fit, cluster = ~carb), "6 clusters")
  expect_match(notes_of(cvxreg(mpg ~ wt | am, mtcars), type = "HC3"), "HC3")
  expect_match(notes_of(shapegam(carb ~ s(wt), mtcars, poisson)), "Standard errors: ")
  expect_no_match(notes_of(isotonic(dist ~ speed, cars)), "Standard errors")
})

test_that("a summary points out overdispersion, where it can be seen", {
  withr::local_seed(3)
  rows <- data.frame(x = runif(200), even = rpois(200, 5), s = rbinom(200, 10, rbeta(200, 2, 2)))
  ratio <- format(summary(glm(breaks ~ wool, quasipoisson, warpbreaks))$dispersion, digits = 3)
  for (fitter in list(conlm, shapegam)) {
    notes <- function(model, family, data = rows) notes_of(fitter(model, data, family = family))
    expect_match(notes(breaks ~ wool, poisson, warpbreaks), paste0(ratio, ".*quasipoisson.*negbin"))
    expect_match(notes(cbind(s, 10 - s) ~ x, binomial), "overdispersed.*quasibinomial")
    expect_no_match(notes(breaks ~ wool, quasipoisson, warpbreaks), "dispers")
    expect_no_match(notes(even ~ x, poisson), "dispers")
    expect_no_match(notes_of(fitter(s > 5 ~ x, rows, family = binomial, weights = even)), "dispers")
  }
})

test_that("R-squared is centred if the coefficients sum to 1", {
  x <- withr::with_seed(4, 100 + matrix(rnorm(80), 20))
  y <- x[, 4]
  centred <- function(fit) 1 - deviance(fit) / sum((y - mean(y))^2)
  for (fit in list(
    conlm(x[, -4], y, sum_to = 1),
    conlm(x[, 1:2], y, constraints = "x1 + x2 == 1")
  )) {
    expect_equal(glance(fit)$r.squared, centred(fit))
  }
  many <- conlm(x[, -4], cbind(y, y), sum_to = 1)
  expect_equal(glance(many)$r.squared, unname(centred(many)))
  expect_gt(glance(conlm(x[, -4], y, sum_to = 1.01))$r.squared, 0.99)
})
