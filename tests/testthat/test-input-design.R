test_that("a design over the memory limit is refused before it is built", {
  withr::local_options(shapefit.memory_limit = 5e6)
  rows <- data.frame(y = sin(1:4000), x = cos(1:4000), a = gl(20, 200), b = gl(20, 1, 4000))
  rows$wide <- matrix(rows$x, 4000, 10)
  expect_refused(conlm(y ~ a * b, rows), "memory", "400 columns")
  expect_refused(shapegam(y ~ s(x) + a * b, rows), "memory", "400 columns")
  expect_refused(
    cvxreg(rows$x, rows$y, linear = data.frame(g = gl(400, 10))),
    "memory",
    "400 levels"
  )
  expect_refused(isotonic(y ~ wide:I(wide^2), rows), "memory", "101 columns")
})
