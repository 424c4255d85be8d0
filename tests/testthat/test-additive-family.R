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
