test_that("a small unit keeps its score beside a giant, with a warning of the rest", {
  for (giant in 10^c(4, 7, 9, 12)) {
    x <- cbind(c(1, 2, 3, 4, giant), c(1, 2, 3, 3, giant))
    y <- c(1, 1.5, 3, 3, giant / 2)
    said <- capture_warnings(fit <- cvxreg(x, y, "concave", "increasing", lower = y))
    expect_near(fitted(fit) / y, c(1, 4 / 3, 1, 1, 1), 1e-9)
    expect_identical(any(grepl("differ in size", said)), giant > 1e6)
    cost <- suppressWarnings(cvxreg(y, x[, 1], monotone = "increasing", upper = x[, 1]))
    expect_near(fitted(cost) / x[, 1], c(1, 0.75, 1, 0.75, 1), 1e-9)
  }
  said <- capture_warnings(directional_distance(x, y, c(0, 0, 1), lower = 0))
  expect_match(said, "differ in size.*fitted values", all = FALSE)
})

test_that("one additive error for units of very different size warns, and the advice works", {
  withr::local_seed(1)
  firms <- data.frame(x = rlnorm(200, sdlog = 2))
  firms$y <- firms$x^0.9 * exp(rnorm(200, sd = 0.1) - abs(rnorm(200, sd = 0.4)))
  fit <- cvxreg(y ~ x, firms, shape = "concave", monotone = "increasing")
  for (uneven in list(fit, directional_distance(y ~ x, firms, c(y = 1)))) {
    expect_match(capture_warnings(stoned(uneven)), "very different size", all = FALSE)
  }
  expect_silent(stoned(update(fit, error = "multiplicative")))
  expect_silent(stoned(update(fit, log(y) ~ .)))
})
