ozone <- function(term) {
  unname(fitted(shapegam(eval(bquote(Ozone ~ .(substitute(term))), parent.frame()), airquality)))
}

test_that("each of scam's codes gives a fit of its shape", {
  # For each code, the sign of the slopes and that of the bends.
  curves <- list(mpi = c(1, 0), mpd = c(-1, 0), cx = c(0, 1), cv = c(0, -1))
  curves <- c(curves, list(micx = c(1, 1), micv = c(1, -1), mdcx = c(-1, 1), mdcv = c(-1, -1)))
  for (code in names(curves)) {
    shapes <- shapegam(Ozone ~ s(Temp, bs = code, k = 8, m = 2), airquality)$shapes
    expect_equal(unname(shape_signs[c(shapes$values, shapes$slopes)]), curves[[code]])
  }
  surfaces <- list(tedmi = c(1, 1), tedmd = c(-1, -1), tesmi1 = c(1, 0), tesmd1 = c(-1, 0))
  surfaces <- c(surfaces, list(tesmi2 = c(0, 1), tesmd2 = c(0, -1)))
  for (code in names(surfaces)) {
    shapes <- shapegam(Ozone ~ s(Temp, Wind, bs = code, k = c(5, 4)), airquality)$shapes
    expect_equal(unname(shape_signs[c(shapes$values, shapes$second_values)]), surfaces[[code]])
  }
})

test_that("a term can be spelt in several ways, whatever `s` stands for", {
  s <- function(...) stop("never called")
  rising <- "increasing"
  expected <- ozone(s(Temp, shape = "increasing"))
  expect_identical(ozone(s(Temp, "increasing")), expected)
  expect_identical(ozone(s(Temp, rising, k = -1)), expected)
  expect_identical(ozone(mgcv::s(Temp, bs = "mpi", by = NA)), expected)
  expect_identical(ozone(s(Temp, Wind, c(Wind = "decr"))), ozone(s(Temp, Wind, bs = "tesmd2")))
  expect_identical(ozone(s(factor(Month), bs = "re")), ozone((1 | Month)))
  expect_equal(ozone((1 | Month:(Day > 15))), ozone((1 | paste(Month, Day > 15))))
  expect_identical(ozone(s(Temp, by = Day > 15)), ozone(s(Temp, by = Day > 15) + (Day > 15)))
})

test_that("options keep their values in update(), and predictors their coding in new data", {
  size <- 6
  shape <- c("convex", "decreasing")
  fit <- shapegam(
    mpg ~ s(wt, shape, k = size) + s(scale(hp), scale(qsec)) + (1 | gear) + am,
    mtcars
  )
  expect_equal(predict(fit, mtcars[1:3, ]), fitted(fit)[1:3])
  smaller <- shapegam(mpg ~ s(wt, shape, k = size) + s(scale(hp), scale(qsec)) + (1 | gear), mtcars)
  size <- shape <- NULL
  expect_equal(fitted(update(fit, . ~ . - am)), fitted(smaller))
  expect_equal(nobs(shapegam(Temp ~ s(Wind, Ozone), airquality)), 116)
})

test_that("what has no meaning here is refused by name", {
  refuses <- function(term, words, kind = "unsupported") {
    model <- eval(bquote(mpg ~ .(substitute(term))))
    expect_error(shapegam(model, mtcars), words, class = paste0("shapefit_error_", kind))
  }
  refuses(s(wt, bs = "ad"), "varies along a curve")
  refuses(s(wt, bs = "tedmi"), "\"tedmi\" is not available")
  refuses(s(wt, m = 1), "`m`")
  refuses(ti(wt, hp), "ti")
  refuses(s(wt, hp, "convex"), "in all directions")
  refuses(s(wt):am, "stand by itself")
  refuses((wt | cyl), "bar")
  refuses((1 | cyl / am), "one grouping")
  refuses(s(cyl, bs = "re"), "random slope")
  refuses(s(wt, factor(cyl), bs = "re"), "factor alone")
  refuses(s(wt, sp = 1), "given smoothing parameters")
  refuses(s(wt, span = 1), "no argument `span`", "argument")
  refuses(s(wt, hp, qsec), "3 predictors", "argument")
  refuses(s(wt, "wavy"), "`shape`", "argument")
  refuses(s(wt, c("convex", "concave")), "one curvature", "argument")
  refuses(s(wt, hp, c(disp = "increasing")), "`disp`", "argument")
  refuses(s(wt, "convex", bs = "mpi"), "`shape` too", "argument")
  refuses(s(wt, k = 2), "`k`", "argument")
  refuses(increasing(wt, by = am), "factor\\(am\\)", "type")
})
