test_that("the gradient at an observation is its own slope, in any row order", {
  states <- as.data.frame(state.x77)[c("Income", "Population", "Area", "Frost")]
  for (rows in list(1:50, 50:1)) {
    for (columns in list(2, 2:4)) {
      x <- as.matrix(states[columns])
      fit <- cvxreg(x[rows, , drop = FALSE], states$Income[rows], "concave", "increasing")
      slopes <- coef(fit)[order(rows), -1, drop = FALSE]
      expect_identical(predict(fit, x, type = "gradient"), slopes)
    }
  }
})

test_that("where planes tie away from the data, the gradient is the slope of least norm", {
  corners <- as.matrix(expand.grid(c(0, 1, 2), c(0, 1, 2)))
  for (rows in list(1:9, 9:1)) {
    ridge <- cvxreg(
      corners[rows, ],
      pmax(corners[rows, 1], 3 * corners[rows, 1] - 2),
      control = cvxreg_control(1e-11)
    )
    expect_near(predict(ridge, cbind(1, 0.4), type = "gradient"), c(1, 0), 1e-5)
  }
})

test_that("match_rows() is match() on whole rows", {
  withr::local_seed(1)
  draw <- function() matrix(sample(3, 60, replace = TRUE), 20)
  x <- draw()
  table <- draw()
  expect_equal(match_rows(x, table), match(apply(x, 1, toString), apply(table, 1, toString)))
})
