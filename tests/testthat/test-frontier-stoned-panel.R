test_that("a panel's lasting and passing inefficiency are told apart", {
  withr::local_seed(1)
  lasting <- c(0, abs(rnorm(19, sd = 0.5)))
  panel <- data.frame(firm = gl(20, 15), year = gl(15, 1, 300), x = runif(300, 1, 10))
  passing <- abs(rnorm(300, sd = 0.2))
  panel$y <- sqrt(panel$x) * exp(rnorm(300, sd = 0.05) - passing - lasting[panel$firm])
  panel$cost <- panel$x^2 / panel$y
  frontiers <- list(
    stoned(
      cvxreg(y ~ x | year + firm, panel, shape = "concave", error = "multiplicative"),
      unit = "firm"
    ),
    stoned(cvxreg(cost ~ x | firm, panel, error = "multiplicative"), "cost"),
    stoned(shapegam(log(y) ~ concave(x) + firm, panel)),
    stoned(shapegam(log(y) ~ s(x, "increasing") + (1 | firm), panel))
  )
  for (frontier in frontiers) {
    expect_near(frontier$lasting_inefficiency, lasting[panel$firm], 0.15)
    expect_gt(cor(frontier$inefficiency, passing), 0.8)
    expect_equal(frontier$overall_efficiency, frontier$efficiency * frontier$lasting_efficiency)
    expect_identical(augment(frontier)$.lasting_efficiency, unname(frontier$lasting_efficiency))
    expect_output(print(summary(frontier)), "lasting part is in.*firm.*Passing efficiency")
  }
  fit <- frontiers[[1]]$fit
  expect_null(stoned(fit, unit = FALSE)$lasting_efficiency)
  expect_identical(stoned(fit, unit = "year")$unit_term, "year")
  expect_refused(stoned(fit, unit = "x"), "argument", "\"firm\"")
})

test_that("a factor of a few levels makes no panel", {
  fit <- cvxreg(mpg ~ wt | factor(cyl), mtcars)
  expect_null(stoned(fit, "cost", "quasi-likelihood")$unit_term)
})

test_that("a logarithm gives the same efficiency however it is written", {
  withr::local_seed(1)
  firms <- data.frame(x = runif(100, 1, 9), price = runif(100, 1, 2))
  firms$y <- with(firms, price * sqrt(x) * exp(rnorm(100, sd = 0.1) - abs(rnorm(100, sd = 0.4))))
  firms$logs <- log(firms$y / firms$price)
  scores <- function(model, ...) stoned(shapegam(model, firms), ...)$efficiency
  plain <- scores(log(y / price) ~ concave(x))
  expect_equal(scores(I(log10(y) - log10(price)) ~ concave(x)), plain, tolerance = 1e-6)
  expect_equal(scores(logs ~ concave(x), logged = TRUE), plain)
})

test_that("of two factors the unit must be named, and a dot leaves out a panel's keys", {
  withr::local_seed(1)
  panel <- transform(expand.grid(firm = gl(6, 1), year = gl(15, 1)), x = runif(90, 1, 9))
  panel$y <- 3 + log(panel$x) - abs(rnorm(90, sd = 0.5))
  fit <- shapegam(y ~ concave(x) + firm + year, panel)
  quietly <- function(code) suppressWarnings(code, "shapefit_warning_variance")
  expect_warning(quietly(stoned(fit)), "`year` is taken")
  expect_identical(quietly(stoned(fit, unit = firm))$unit_term, "firm")
  expect_identical(
    tidy(malmquist_index(y ~ ., panel, firm, "year")),
    tidy(malmquist_index(y ~ x, panel, firm, year))
  )
})
