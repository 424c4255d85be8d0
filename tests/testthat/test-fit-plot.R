test_that("a slice is solid only inside the data's hull", {
  triangle <- rbind(c(0, 0, 0), c(4, 0, 0), c(0, 4, 0), c(0, 0, 4))
  along <- seq(-0.95, 4, by = 0.1)
  expect_identical(line_in_hull(triangle, cbind(along, 1, 1)), along > 0 & along < 2)
  expect_false(any(line_in_hull(triangle, cbind(along, 3, 3))))
})

test_that("a logarithmic axis gets a logarithmic grid and levels", {
  expect_equal(grid_over(c(0, 1, 1000), 4, is_log = TRUE), 10^(0:3))
  expect_true(all(c(10, 100, 1000) %in% contour_levels(c(2, 30, 5e4), TRUE)))
  withr::local_pdf(NULL)
  states <- as.data.frame(state.x77)
  for (fitter in list(cvxreg, isotonic)) {
    for (model in c(
      Income ~ Area,
      Income ~ Area + Population,
      Income ~ Area + Population + Murder
    )) {
      expect_silent(plot(fitter(model, states), log = "xy"))
    }
  }
})

test_that("a multiplicative frontier's adjustments are drawn in logs", {
  withr::local_pdf(NULL)
  fit <- cvxreg(I(1000 * dist) ~ speed, cars, error = "multiplicative")
  plot(stoned(fit, "cost"), which = "adjustments")
  expect_lt(max(abs(par("usr")[1:2])), 3)
})

test_that("axes show dates and levels, not their codes", {
  drawn_text <- function(fit, ...) {
    file <- withr::local_tempfile()
    withr::with_pdf(file, plot(fit, ...), compress = FALSE, useKerning = FALSE)
    sub(".*\\((.*)\\) Tj", "\\1", grep(" Tj$", readLines(file), value = TRUE, useBytes = TRUE))
  }
  data <- data.frame(
    day = as.Date("2001-01-01") + 200 * 0:11,
    dose = ordered(rep(c("low", "mid", "top"), 4)),
    y = sqrt(1:12)
  )
  expect_true("2004" %in% drawn_text(cvxreg(y ~ day, data)))
  expect_true("2004" %in% drawn_text(isotonic(as.POSIXct(data$day), data$y)))
  expect_true("mid" %in% drawn_text(isotonic(data["dose"], data$y)))
  expect_true(all(c("2004", "mid") %in% drawn_text(isotonic(y ~ day + dose, data))))
  expect_true("2004" %in% drawn_text(shapegam(y ~ concave(day), data)))
  expect_false("2004" %in% drawn_text(cvxreg(y ~ day, data), xaxt = "n"))
})
