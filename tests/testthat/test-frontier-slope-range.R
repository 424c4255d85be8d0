test_that("a kink has the slopes between its chords, and the shape limits the ends", {
  x <- c(1, 2, 4, 8)
  y <- c(3, 5, 7, 8)
  range_of <- function(...) unname(do.call(cbind, slope_range(cvxreg(x, y, "concave", ...))))
  chords <- c(2, 1, 0.25)
  expect_equal(range_of(), cbind(c(chords, -Inf), c(Inf, chords)), tolerance = 1e-6)
  expect_equal(range_of("increasing", 5), cbind(c(chords, 0), c(5, chords)), tolerance = 1e-6)
  expect_equal(range_of(returns = "nonincreasing")[1, ], c(2, 3), tolerance = 1e-3)
})

test_that("the apex of a pyramid has all its faces' slopes, and a point on a face has one", {
  grid <- expand.grid(a = -2:2, b = -2:2)
  fit <- cvxreg(grid, 2 * abs(grid$a) + abs(grid$b), control = cvxreg_control(1e-11))
  range <- slope_range(fit)
  expect_near(c(range$lower[13, ], range$upper[13, ]), c(-2, -1, 2, 1), 1e-4)
  expect_near(c(range$lower[19, ], range$upper[19, ]), c(2, 1, 2, 1), 1e-4)
  expect_identical(unname(range$upper[20, "a"]), Inf)
})

test_that("ranges line up with coef(), for the fits built on a regression too", {
  fit <- cvxreg(Ozone ~ Temp + Wind, airquality, na.action = na.exclude, error = "multiplicative")
  frontier <- suppressWarnings(stoned(fit))
  expect_gt(frontier$mu, 0)
  for (object in list(fit, frontier, cv_cvxreg(Volume ~ Girth + Height, trees, nfolds = 2))) {
    range <- slope_range(object)
    slopes <- coef(object)[, -1]
    expect_identical(is.na(range$lower), is.na(slopes))
    expect_true(all(range$lower <= slopes + 1e-9 & slopes <= range$upper + 1e-9, na.rm = TRUE))
  }
  expect_refused(slope_range(isotonic(dist ~ speed, cars)), "type", "`fit`")
  expect_refused(slope_range(pmcls(cars$speed, cars$dist)), "type", "exact")
})

test_that("a fit of format 1 has ranges, elasticities and a frontier", {
  old <- readRDS(test_path("fixtures", "format-1.rds"))$fits$plain
  new <- cvxreg(Volume ~ Girth + Height, trees)
  expect_equal(slope_range(old), slope_range(new), tolerance = 1e-3)
  expect_equal(
    predict(old, type = "elasticity"),
    predict(new, type = "elasticity"),
    tolerance = 1e-3
  )
  expect_equal(suppressWarnings(stoned(old)$mu), suppressWarnings(stoned(new)$mu), tolerance = 1e-3)
})
