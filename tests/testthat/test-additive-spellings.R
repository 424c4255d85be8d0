test_that("other packages' spellings give the fits of ours", {
  same <- function(theirs, ours, ...) {
    expect_identical(fitted(shapegam(theirs, mtcars, ...)), fitted(shapegam(ours, mtcars)))
  }
  same(mpg ~ s(wt, bs = "cr", fx = FALSE), mpg ~ s(wt), method = "REML")
  same(mpg ~ te(wt, hp, bs = c("cr", "ps")), mpg ~ s(wt, hp))
  same(mpg ~ s(hp, bs = "cc"), mpg ~ s(hp, period = 283))
  same(mpg ~ s(wt, bs = "mpdBy", by = qsec), mpg ~ s(wt, "decreasing", by = qsec))
  same(mpg ~ s(wt, hp, bs = "tedecx"), mpg ~ s(wt, hp, list(wt = "decreasing", hp = "convex")))
  same(mpg ~ s(wt, hp, bs = c("tesmd1", "ps")), mpg ~ s(wt, hp, c(wt = "decreasing")))
  skip_if_not_installed("mgcv")
  expect_identical(
    shapegam(hp ~ wt, mtcars, mgcv::nb())$theta,
    shapegam(hp ~ wt, mtcars, "negbin")$theta
  )
})

test_that("a refusal says what is missing", {
  refused <- function(model, pattern, ...) {
    expect_refused(shapegam(model, mtcars, ...), "unsupported", pattern)
  }
  refused(mpg ~ s(wt, bs = "po"), "positive")
  refused(mpg ~ ti(wt, hp), "main effects")
  refused(mpg ~ s(wt, sp = 1), "smoothing parameters")
  refused(mpg ~ s(wt, fx = TRUE), "smoothing parameters")
  refused(mpg ~ (wt | cyl), "random slopes")
  refused(mpg ~ s(wt), "REML", method = "GCV.Cp")
  refused(mpg ~ s(wt), "period", knots = list(wt = 1:2))
})

test_that("cgam's terms are refused with their translation, and a user's own function is not", {
  decr <- function(x) structure(x, shape = 2, categ = "additive")
  conv <- function(x) x * 453.6
  expect_refused(shapegam(mpg ~ decr(wt), mtcars), "unsupported", "`decreasing\\(wt\\)`")
  expect_refused(shapegam(mpg ~ decr.conv(wt), mtcars), "unsupported", 'convex\\(wt, "decreasing"')
  expect_refused(
    shapegam(mpg ~ s.incr.decr(wt, hp), mtcars),
    "unsupported",
    's\\(wt, hp, c\\("incr'
  )
  expect_equal(coef(shapegam(mpg ~ conv(wt), mtcars)), coef(lm(mpg ~ conv(wt), mtcars)))
})
