test_that("a linear fit is simulated as lm() is, and leaves R's random numbers alone", {
  withr::local_seed(5)
  before <- .Random.seed
  expect_equal(
    simulate(conlm(mpg ~ wt, mtcars, weights = hp), 3, seed = 1),
    simulate(lm(mpg ~ wt, mtcars, weights = hp), 3, seed = 1)
  )
  expect_identical(.Random.seed, before)
})

test_that("draws have the mean and the variance of their model", {
  counts <- shapegam(carb ~ increasing(hp), mtcars, poisson)
  shares <- shapegam(
    ncases / (ncases + ncontrols) ~ agegp,
    esoph,
    binomial,
    weights = ncases + ncontrols
  )
  sizes <- shapegam(mpg ~ wt, mtcars, Gamma("log"))
  for (fit in list(counts, shares, sizes)) {
    scale <- if (identical(fit, sizes)) {
      summary(glm(mpg ~ wt, Gamma("log"), mtcars))$dispersion
    } else {
      1
    }
    variance <- scale * family(fit)$variance(fitted(fit)) / model_weights(fit)
    errors <- (as.matrix(simulate(fit, 400, seed = 1)) - fitted(fit)) / sqrt(variance)
    expect_near(c(mean(errors), sd(errors)), 0:1, 0.04)
  }
  fit <- cvxreg(dist ~ speed, cars, error = "multiplicative")
  expect_near(sd(log(as.matrix(simulate(fit, 200, seed = 1)) / fitted(fit))), sigma(fit), 0.01)
})

test_that("outcomes and missing rows come back as they were given", {
  grouped <- simulate(isotonic(cbind(ncases, ncontrols) ~ alcgp, esoph, weights = rep(2, 88)), 2)
  expect_equal(unname(rowSums(grouped$sim_2)), esoph$ncases + esoph$ncontrols)
  expect_identical(levels(simulate(isotonic(factor(vs) ~ qsec, mtcars))$sim_1), c("0", "1"))
  padded <- simulate(isotonic(Ozone ~ Temp, airquality, na.action = na.exclude))
  expect_identical(is.na(padded$sim_1), is.na(airquality$Ozone))
  expect_refused(simulate(shapegam(carb ~ hp, mtcars, quasipoisson)), "unsupported", "quasi")
  expect_refused(simulate(cvxreg(dist ~ speed, cars, loss = "quantile")), "unsupported", "quantile")
})
