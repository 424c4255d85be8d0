test_that("a quasi family gives the fit of its likelihood", {
  fit <- function(family) fitted(shapegam(mpg / 40 ~ convex(wt) + decreasing(hp), mtcars, family))
  expect_equal(fit(quasi()), fit(gaussian))
  expect_equal(fit(quasibinomial), fit(binomial))
  expect_equal(fit(quasi("logit", "mu(1-mu)")), fit(binomial))
  expect_equal(fit("quasipoisson"), fit(poisson))
  expect_equal(fit(quasi("log", "mu^2")), fit(Gamma("log")))
})

test_that("other families and links are refused by name", {
  refused <- list(
    inverse.gaussian = inverse.gaussian(),
    `Gamma with the inverse link` = Gamma,
    `gaussian with the log link` = gaussian("log"),
    cauchit = binomial("cauchit"),
    `variance mu^3` = quasi("log", "mu^3")
  )
  for (name in names(refused)) {
    expect_error(
      shapegam(am ~ convex(wt), mtcars, refused[[name]]),
      name,
      fixed = TRUE,
      class = "shapefit_error_unsupported"
    )
  }
  expect_error(shapegam(am ~ wt, mtcars, "logistic"), "logistic", class = "shapefit_error_argument")
})

test_that("a response outside its family's range is refused", {
  expect_error(shapegam(gear ~ wt, mtcars, binomial), "from 0 to 1", class = "shapefit_error_value")
  expect_error(shapegam(-gear ~ wt, mtcars, poisson), "at least 0", class = "shapefit_error_value")
  expect_error(
    shapegam(am ~ wt, mtcars, Gamma("log")),
    "row 4 is 0",
    class = "shapefit_error_value"
  )
})

more_families <- function() {
  skip_if_not_installed("MASS")
  skip_if_not_installed("statmod")
  list(
    list(response = quote(am), family = binomial("probit")),
    list(response = quote(cbind(carb, 8 - carb)), family = binomial("cloglog")),
    list(response = quote(carb), family = MASS::negative.binomial(2.123456)),
    list(response = quote(I(am * hp)), family = statmod::tweedie(1.5, 0)),
    list(response = quote(I(am * hp)), family = statmod::tweedie(1, 0)),
    list(response = quote(hp), family = statmod::tweedie(2, 0))
  )
}

test_that("linear terms have glm()'s fit under every link and variance", {
  for (case in more_families()) {
    model <- eval(bquote(.(case$response) ~ wt + offset(drat / 10)))
    fit <- shapegam(model, mtcars, case$family, weights = gear)
    reference <- suppressWarnings(glm(
      model,
      case$family,
      mtcars,
      gear,
      epsilon = 1e-14,
      maxit = 200
    ))
    expect_equal(coef(fit), coef(reference), tolerance = 1e-6)
    expect_equal(deviance(fit), deviance(reference))
    expect_equal(fit$null.deviance, reference$null.deviance, tolerance = 1e-6)
    expect_equal(weights(fit, "working"), weights(reference, "working"), tolerance = 1e-5)
    expect_equal(residuals(fit, "pearson"), residuals(reference, "pearson"), tolerance = 1e-5)
  }
})

test_that("a staircase has the same means in every family, and separation is seen", {
  for (case in more_families()[c(1, 4)]) {
    model <- eval(bquote(.(case$response) ~ decreasing(wt)))
    expect_warning(
      fit <- shapegam(model, mtcars, case$family),
      class = "shapefit_warning_separation"
    )
    expect_true(fit$converged)
    expect_equal(fitted(fit), fitted(shapegam(model, mtcars)), tolerance = 1e-6)
  }
  fit <- suppressWarnings(shapegam(am ~ decreasing(wt), mtcars, binomial("cloglog")))
  means <- unname(fitted(shapegam(am ~ decreasing(wt), mtcars)))
  expect_equal(fit$separated, which(abs(means - 0.5) > 0.499))
})

test_that("a Tweedie family needs the log link and a power from 1 to 2", {
  skip_if_not_installed("statmod")
  refuses <- function(family, words) {
    expect_error(shapegam(hp ~ wt, mtcars, family), words, class = "shapefit_error_unsupported")
  }
  refuses(statmod::tweedie(3, 0), "variance mu.3")
  refuses(statmod::tweedie(1.5), "mu.-0.5 link")
})

test_that("theta is estimated as by glm.nb()", {
  skip_if_not_installed("MASS")
  model <- Days ~ Sex + Age + Eth
  fit <- shapegam(model, MASS::quine, "negbin")
  reference <- MASS::glm.nb(model, MASS::quine)
  expect_equal(family(fit)$theta, reference$theta, tolerance = 1e-5)
  expect_equal(coef(fit), coef(reference), tolerance = 1e-5)
  expect_equal(fit$null.deviance, reference$null.deviance, tolerance = 1e-5)
  expect_equal(AIC(fit), AIC(reference))
  # Counts that vary less than Poisson's take its fit.
  narrow <- shapegam(gear ~ wt, mtcars, "negbin")
  expect_true(narrow$converged)
  expect_equal(coef(narrow), coef(glm(gear ~ wt, poisson, mtcars)), tolerance = 1e-5)
})

test_that("counts that are all 0 leave no deviance to explain", {
  fit <- suppressWarnings(shapegam(I(0 * dist) ~ increasing(speed), cars, poisson))
  expect_identical(glance(fit)$deviance.explained, NA_real_)
})
