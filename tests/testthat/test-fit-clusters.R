test_that("clusters are read from the data only while those match the fit", {
  cars <- `rownames<-`(mtcars, NULL)
  fits <- list(cvxreg(mpg ~ log(wt) | qsec, cars), shapegam(mpg ~ convex(wt) + qsec, cars))
  right <- lapply(fits, vcov, cluster = cars$carb)
  cars <- cars[order(cars$hp), ]
  expect_identical(lapply(fits, vcov, cluster = ~carb), right)
  rownames(cars) <- NULL
  for (fit in fits) {
    expect_refused(vcov(fit, cluster = ~carb), "value", "changed")
  }
})

test_that("a cluster's own effect has no clustered error", {
  withr::local_seed(1)
  panel <- data.frame(unit = gl(12, 8), x = runif(96), z = rnorm(96))
  panel$y <- panel$x^2 + rnorm(12)[panel$unit] + rnorm(96)
  fit <- cvxreg(y ~ x | z + unit, panel)
  expect_warning(errors <- diag(vcov(fit, cluster = ~unit)), "single cluster")
  expect_identical(unname(is.na(errors)), c(FALSE, rep(TRUE, 11)))
  halves <- cvxreg(y ~ x | I(as.integer(unit) > 6), panel)
  expect_false(anyNA(vcov(halves, cluster = ~unit)))
})

test_that("nor has it where the shaped part takes up much of each unit's level", {
  withr::local_seed(1)
  panel <- data.frame(unit = gl(20, 4), size = rep(runif(20, 1, 5), each = 4))
  panel[c("a", "b")] <- panel$size * matrix(rlnorm(160, sdlog = 0.15), 80)
  panel$y <- sqrt(panel$a * panel$b)^0.8 + rnorm(80, sd = 0.2)
  fit <- suppressWarnings(cvxreg(y ~ a + b | unit, panel, shape = "concave"))
  expect_true(all(is.na(diag(suppressWarnings(vcov(fit, cluster = ~unit))))))
})
