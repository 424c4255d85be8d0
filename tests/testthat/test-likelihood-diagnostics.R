test_that("with linear terms they are those of lm() and glm()", {
  cars <- transform(mtcars, w = replace(gear, 5, 0))
  same <- function(fit, peer) {
    for (tool in c(hatvalues, rstandard, cooks.distance, function(fit) {
      rstandard(fit, type = "pearson")
    })) {
      expect_equal(tool(fit), suppressWarnings(tool(peer)), tolerance = 1e-4)
    }
  }
  for (family in list(gaussian(), poisson(), Gamma("log"))) {
    peer <- glm(carb ~ wt + hp, family, cars, weights = w, control = list(epsilon = 1e-14))
    same(shapegam(carb ~ wt + hp, cars, family, weights = w), peer)
    same(conlm(carb ~ wt + hp, cars, weights = w, lower = c(hp = 0), family = family), peer)
  }
  fit <- shapegam(Ozone ~ Wind, airquality, na.action = na.exclude)
  peer <- lm(Ozone ~ Wind, airquality, na.action = na.exclude)
  expect_equal(list(hatvalues(fit), rstandard(fit)), list(hatvalues(peer), rstandard(peer)))
  expect_equal(
    hatvalues(conlm(mpg ~ wt + hp, mtcars, lower = c(hp = 0))),
    hatvalues(lm(mpg ~ wt, mtcars))
  )
})

test_that("a leverage is how far a fitted value follows its response", {
  for (model in c(mpg ~ convex(wt) + decreasing(hp) + am, mpg ~ convex(wt) - 1)) {
    fit <- shapegam(model, mtcars)
    moved <- function(row) {
      (refit_additive(fit, fit$y + 1e-4 * (1:32 == row))$fitted - fitted(fit))[row]
    }
    expect_near(hatvalues(fit), sapply(1:32, moved) / 1e-4, 1e-4)
  }
})

test_that("penalised leverages add up to the degrees of freedom, where constraints bind too", {
  models <- c(
    Temp ~ s(Day, "increasing") + s(Wind) + (1 | Month),
    Temp ~ s(Wind, Day, "decreasing"),
    Temp ~ s(Day) + decreasing(Wind)
  )
  for (model in models) {
    for (family in list(gaussian(), poisson(), Gamma("log"))) {
      fit <- shapegam(model, airquality, family)
      expect_near(sum(hatvalues(fit)), fit$dimension, 1e-4)
    }
  }
})

test_that("the plots draw, and other fits are refused", {
  withr::local_pdf(NULL)
  fit <- without_doubts(shapegam(am ~ s(wt, "decreasing") + factor(vs) + qsec, mtcars, binomial))
  expect_identical(plot_residuals(fit), fit)
  plot(fit, which = 1, interval = "none")
  with_points <- par("usr")
  plot(fit, which = 1, interval = "none", residuals = FALSE)
  expect_identical(par("usr"), with_points)
  expect_refused(hatvalues(cvxreg(mpg ~ wt, mtcars)), "unsupported", "hatvalues")
  expect_refused(rstandard(conlm(mpg ~ wt, mtcars, ridge = 1)), "unsupported", "ridge")
})

test_that("a linear term's plot has the interval of its coefficient", {
  for (model in c(mpg ~ convex(wt) + qsec, mpg ~ s(wt) + qsec)) {
    fit <- shapegam(model, mtcars)
    panel <- linear_panel(fit, 2, term_values(fit, fit)[, 2])
    expect_near(
      diff(panel$limits(mean(mtcars$qsec) + 1, 0.9)[1, ]),
      diff(confint(fit, "qsec", 0.9)[1, ]),
      1e-8
    )
  }
})

test_that("the summary points out a basis that is too small, and no other", {
  withr::local_seed(1)
  rows <- data.frame(x = runif(1000), noise = rnorm(1000, sd = 0.2))
  notes <- function(model) grep("`k`", summary(shapegam(model, rows))$notes)
  expect_length(notes(sin(15 * x) + noise ~ s(x, k = 8)), 1)
  expect_length(notes(sin(150 * x) + noise ~ s(x, k = 15)), 1)
  expect_length(notes(sin(15 * x) + noise ~ s(x, k = 40)), 0)
  expect_length(notes(x + noise ~ s(x)), 0)
})
