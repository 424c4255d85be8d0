test_that("the first iterations are Algorithm 1's", {
  withr::local_seed(1)
  for (size in list(c(37, 1), c(70, 3), c(530, 5))) {
    data <- bowl(size[1], size[2])
    expect_warning(
      fit <- cvxreg_admm(data$x, data$y, max_iter = 6),
      class = "shapefit_warning_convergence"
    )
    paper <- admm_by_the_paper(data$x, data$y, 6)
    expect_near(fitted(fit), paper$fitted, 1e-11)
    expect_near(as.matrix(fit$history[c("primal", "gradient")]), paper$history, 1e-11)
    expect_near(
      fit$violation,
      shape_violation(fit, data$x) / sqrt(mean((data$y - mean(data$y))^2)),
      1e-9
    )
  }
})

test_that("every variant tends to the exact fit and keeps its bounds", {
  withr::local_seed(2)
  data <- bowl(30, 2)
  x <- data$x * rep(c(1, 5), each = 30)
  variants <- list(
    list(),
    list(shape = "concave", monotone = c("increasing", "none")),
    list(lipschitz = 0.4, weights = runif(30)),
    list(lipschitz = 0.4, monotone = c("decreasing", "increasing"))
  )
  for (variant in variants) {
    exact <- do.call(cvxreg, c(list(x, data$y), variant))
    by_admm <- do.call(
      cvxreg_admm,
      c(list(x, data$y, tol_primal = 1e-6, tol_gradient = 1e-5, max_iter = 1e5), variant)
    )
    by_alm <- do.call(cvxreg_admm, c(list(x, data$y, algorithm = "alm"), variant))
    expect_near(fitted(by_admm), fitted(exact), 0.01)
    expect_lt(sqrt(mean((fitted(by_alm) - fitted(exact))^2)), 0.06 * sd(data$y))
    for (fit in list(by_admm, by_alm)) {
      slopes <- coef(fit)[, -1]
      expect_lte(max(sqrt(rowSums(slopes^2))), fit$lipschitz * (1 + 1e-10))
      expect_gte(min(t(slopes) * c(none = 0, increasing = 1, decreasing = -1)[fit$monotone]), 0)
    }
  }
})

test_that("a size that will not fit points to cvxreg()", {
  withr::local_options(shapefit.memory_limit = 1e9)
  expect_refused(cvxreg_admm(1:1e5, 1:1e5), "memory", "cvxreg\\(\\)")
})

test_that("an overflowing rho is an error, not a fit", {
  expect_refused(cvxreg_admm(Volume ~ ., trees, rho = 1e308), "numerical", "overflow")
})
