test_that("separation names its term and its rows, and the other rows are still fitted exactly", {
  data <- data.frame(x = 1:8, y = c(0, 0, 1, 0, 1, 0, 1, 1))
  expect_warning(
    fit <- shapegam(y ~ increasing(x), data, binomial),
    "0 or 1 at 4 observations, separated by `increasing(x)`",
    fixed = TRUE,
    class = "shapefit_warning_separation"
  )
  expect_identical(fit$separated, c(1L, 2L, 7L, 8L))
  expect_equal(unname(fitted(fit)), c(0, 0, 0.5, 0.5, 0.5, 0.5, 1, 1))
  expect_lt(max(abs(predict(fit))), 40)
  expect_equal(coef(without_doubts(update(fit, subset = 1:6))), c(`(Intercept)` = 0))

  for (size in c(1, 1e6)) {
    counts <- transform(warpbreaks, y = size * breaks * (tension != "L"), x = rep(1:9, 6))
    expect_warning(
      fit <- shapegam(y ~ convex(x) + tension + wool, counts, poisson),
      "mean is 0 at 18 observations, separated by `tension`.",
      fixed = TRUE
    )
    expect_true(fit$converged)
  }
  expect_warning(shapegam(0 * am ~ 1, mtcars, binomial), "at 32 observations.", fixed = TRUE)
  expect_warning(fit <- shapegam(wt > 3 ~ concave(wt), mtcars, binomial), "at 32 observations")
  expect_lt(deviance(fit), 1e-8)
})

test_that("terms that cannot be told apart are named", {
  doubts <- c(
    "`decreasing(wt)`, `convex(log(wt))`" = mpg ~ decreasing(wt) + convex(log(wt)) + hp,
    "`concave(wt)`, `concave(1/wt)`" = mpg ~ concave(wt) + concave(1 / wt),
    "`decreasing(wt)`, `increasing(round(wt))`" = mpg ~ decreasing(wt) + increasing(round(wt)),
    "`convex(wt)`, `wt`" = mpg ~ convex(wt) + wt + hp,
    "`convex(wt)`, `I(wt^2)`" = mpg ~ convex(wt) + I(wt^2),
    "`increasing(cyl)`, `factor(cyl)`" = mpg ~ increasing(cyl) + factor(cyl),
    "`convex(wt)`, `convex(qsec)`, `convex(wt + qsec)`" = mpg ~ convex(wt) +
      convex(qsec) +
      convex(wt + qsec),
    "`convex(0 * wt)` is constant" = mpg ~ convex(0 * wt),
    "`I(2 * hp)` cannot be told apart" = mpg ~ convex(wt) + hp + I(2 * hp)
  )
  for (names in names(doubts)) {
    expect_warning(
      fit <- shapegam(doubts[[names]], mtcars),
      names,
      fixed = TRUE,
      class = "shapefit_warning_unidentified"
    )
    expect_additive_optimum(fit)
  }
})

test_that("models that the data do settle give no warning", {
  expect_no_warning(shapegam(
    mpg ~ convex(wt) + I(wt > 3) + decreasing(disp) + factor(gear),
    mtcars
  ))
  expect_no_warning(shapegam(stations ~ increasing(mag) + convex(depth), quakes, poisson))
  expect_no_warning(shapegam(am ~ wt + hp, mtcars, binomial))
})
