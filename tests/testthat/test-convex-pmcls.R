test_that("both methods solve the paper's dual, and w has no duality gap", {
  withr::local_seed(1)
  for (M in c(0.5, 5, 100)) {
    for (monotone in c(TRUE, FALSE)) {
      data <- cobb_douglas(12, 2)
      data$x[12, ] <- data$x[11, ]
      paper <- keshvari_matrices(data$x, data$y, M)
      primal <- pmcls(data$x, data$y, M = M, monotone = monotone, method = "literal")
      total <- sum((data$y - mean(data$y))^2)
      objective <- primal$SSR - total + M^2 / 2 * primal$R2_aug * total
      for (method in c("structured", "literal")) {
        dual <- dual_pmcls(
          data$x,
          data$y,
          M = M,
          monotone = monotone,
          method = method,
          keep_w = TRUE
        )
        slack <- drop(crossprod(paper$f, dual$w)) + paper$c
        expect_gte(min(slack, if (!monotone) -slack[1:24]), -1e-4)
        expect_near(-sum(dual$w^2) / 2, objective, 1e-6 * total)
        expect_near(dual$eps, data$y - mean(data$y) - dual$w[1:12] / sqrt(2), 1e-9)
        expect_near(dual$eps, primal$eps, 1e-3)
        expect_near(dual$R2_aug * M^2, primal$R2_aug * M^2, 1e-4)
        expect_near(dual$intercepts + rowSums(dual$slopes * data$x), fitted(dual), 1e-6)
      }
    }
  }
})

test_that("the fit tends to the exact one as M grows", {
  withr::local_seed(2)
  data <- cobb_douglas(150, 2)
  exact <- cvxreg(data$x, data$y, "concave", "increasing")
  distance <- sapply(c(1, 10, 100, 1e4, Inf), function(M) {
    max(abs(fitted(pmcls(data$x, data$y, M = M)) - fitted(exact)))
  })
  expect_true(all(diff(distance) < 0))
  expect_gt(distance[1], 0.01)
  expect_lt(distance[4], 1e-3)
  expect_identical(distance[5], 0)
})

test_that("convex fits agree between the methods", {
  withr::local_seed(3)
  data <- bowl(15, 2)
  fits <- lapply(c("structured", "literal"), function(method) {
    dual_pmcls(data$x, data$y, 3, "convex", method = method, keep_w = TRUE)
  })
  expect_near(fits[[1]]$w, fits[[2]]$w, 1e-3)
  expect_gte(min(fits[[1]]$slopes), 0)
})

test_that("the paper's calls, its rule for M and the size limit work", {
  withr::local_seed(4)
  data <- cobb_douglas(30, 3)
  fit <- PMCLS(data$x, data$y)
  expect_identical(
    names(fit)[1:7],
    c("SSR", "eps", "intercepts", "slopes", "R2", "R2_aug", "status")
  )
  expect_identical(Dual_PMCLS(3, 30, data$x, data$y)[[2]], fit$eps)
  expect_refused(Dual_PMCLS(30, 3, data$x, data$y), "size", "`m`")
  explained <- sum((fitted(lm(data$y ~ data$x)) - mean(data$y))^2)
  expect_equal(pmcls_penalty(data$x, data$y), sqrt(2 * explained / (900 * 1e-5)))
  expect_refused(pmcls(1:201, 1:201, method = "literal"), "memory", "200")
  expect_refused(pmcls(1:5, 1:5, M = 0), "argument", "`M`")
})
