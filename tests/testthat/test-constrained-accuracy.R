# Every constrained fitter, on designs whose cross-product has lost the answer.

shares <- c(0.5, 0.3, 0.2)

simplex_fits <- function(Z, y) {
  A <- cbind(1, diag(ncol(Z)))
  b <- c(1, numeric(ncol(Z)))
  cbind(
    mlsei(1, t(y), Z, A, b, 1),
    mlsei(1, t(y), Z, A, b, 1, backfit = TRUE),
    mlsun(1, t(y), Z, A, b, 1),
    coef(conlm(Z, y, lower = 0, sum_to = 1))
  )
}

nonnegative_fits <- function(X, y) {
  cbind(
    cmls(X, y, "nonneg"),
    t(mlsei(X, y, A = 1)),
    mlsei(1, t(y), X, diag(ncol(X))),
    coef(cone_project(y, generators = X)),
    coef(conlm(X, y, lower = 0))
  )
}

test_that("a shared level, a faint column and a large response leave shares right", {
  expect_no_warning({
    expect_near(simplex_fits(1e8 + diag(3), 1e8 + shares), rep(shares, 4), 1e-7)
    faint <- cbind(diag(3)[, 1:2], 1e-18)
    expect_near(simplex_fits(faint, c(0.4, 0.3, 0)), rep(c(0.4, 0.3, 0.3), 4), 1e-12)
    expect_identical(c(simplex_fits(diag(3), c(1e11, 1e5, 1e6))), rep(c(1, 0, 0), 4))
  })
})

test_that("a heavy row does not hide the light ones, wherever it stands", {
  for (weight in c(1e8, 1e12, 1e20)) {
    for (order in list(1:4, 4:1)) {
      X <- rbind(weight, diag(3))[order, ]
      expect_no_warning(fits <- nonnegative_fits(X, c(weight, shares)[order]))
      expect_near(fits, rep(shares, 5), 1e-9)
    }
  }
})

test_that("decay curves and overlapping peaks fit as well as with nnls", {
  skip_if_not_installed("nnls")
  withr::local_seed(1)
  decays <- exp(-outer(1:40, 1.2^-(0:29)))
  peaks <- exp(-outer(1:90 / 90, 1:45 / 45, "-")^2 / 0.03)
  for (X in list(decays, peaks)) {
    y <- drop(X %*% rexp(ncol(X))) + rnorm(nrow(X), sd = 1e-4)
    expect_no_warning(fits <- nonnegative_fits(X, y))
    expect_gte(min(fits), 0)
    expect_lte(max(colSums((y - X %*% fits)^2)) / nnls::nnls(X, y)$deviance, 1 + 1e-7)
  }
})

test_that("every convex code recovers its rows from columns with a shared level", {
  withr::local_seed(2)
  X <- 1e7 + matrix(rnorm(40), 20)
  for (label in convex_codes) {
    B <- cmls(diag(2), matrix(rnorm(20), 2), label, df = 6)
    expect_near(cmls(X, X %*% B, label, df = 6), B, 1e-6)
    expect_near(cmls(X, X %*% B, label, df = 6, backfit = TRUE), B, 1e-6)
  }
})

test_that("a large response hides no contradiction", {
  for (fit in list(mlsei, mlsun)) {
    expect_refused(fit(1, 1e11, A = cbind(1, -1), b = c(1, 0)), "infeasible", "inconsistent")
    opposed <- cbind(c(1, -1), c(-1, 1))
    expect_refused(fit(1, t(c(1e13, 1e13)), A = opposed, b = c(1e-3, 0)), "infeasible", "`A`")
  }
  cycle <- cbind(t(diff(diag(600))), c(1, numeric(598), -1))
  expect_refused(
    mlsei(1, t(1e11 + 1:600), A = cycle, b = c(numeric(599), 1e-3)),
    "infeasible",
    "`A`"
  )
})

test_that("signs and bounds hold exactly", {
  withr::local_seed(3)
  data <- mixture()
  for (label in c("smonon", "smpeno", "mosmno", "unsmno")) {
    expect_gte(min(cmls(data$X, data$Y - 0.5, label)), 0)
  }
  expect_identical(
    range(mlsei(data$X, data$Y, A = cbind(diag(12), -diag(12)), b = rep(c(0.1, -0.3), each = 12))),
    c(0.1, 0.3)
  )
  metric <- crossprod(matrix(rnorm(80), 10))
  signed <- fitted(cone_project(-(1:8), rbind(diag(8)[1:5, ], rnorm(8)), metric = metric))[1:5]
  expect_true(any(signed == 0) && all(signed == 0 | signed > 1e-6))
})

test_that("only terms that cancel to a few digits warn", {
  expect_near(expect_no_warning(cmls(cbind(1, 3e7 + 1:20), 1:20)), c(-3e7, 1), 0.1)
  expect_warning(
    cmls(cbind(1, 1e13 + 1:20), 1:20),
    "nearly rank-deficient",
    class = "shapefit_warning_convergence"
  )
})

test_that("a cross-product that belongs to another matrix is refused, and a rounded one mended", {
  withr::local_seed(4)
  data <- mixture()
  X <- data$X %*% diag(c(1e-6, 1, 1e6))
  expect_equal(cmls(X, data$Y, XtX = signif(crossprod(X), 8)), cmls(X, data$Y), tolerance = 1e-12)
  for (wrong in list(crossprod(X[-1, ]), replace(crossprod(X), c(2, 4), 0))) {
    expect_refused(cmls(X, data$Y, XtX = wrong), "value", "`XtX`")
    expect_refused(mlsun(X, data$Y, XtX = wrong), "value", "`XtX`")
  }
})

test_that("blocks that separate get the answer of the whole", {
  withr::local_seed(5)
  Z <- kronecker(diag(3), matrix(runif(20), 5))
  A <- cbind(kronecker(diag(3), rep(1, 4)), diag(12))
  Y <- matrix(rnorm(120), 8)
  # A rotation of the rows of `X` and `Y`, or of the coefficients, hides the blocks.
  rotation <- function(size) qr.Q(qr(matrix(rnorm(size^2), size)))
  left <- rotation(8)
  right <- rotation(12)
  fit <- function(X, Y, Z, A) mlsei(X, Y, Z, A, rep(1:0, c(3, 12)), 3)
  for (X in list(
    diag(1:8),
    kronecker(diag(4), 1:2),
    kronecker(diag(2), matrix(runif(8), 4)),
    matrix(runif(32), 8)
  )) {
    B <- fit(X, Y, Z, A)
    whole <- fit(left %*% X, left %*% Y, Z %*% right, crossprod(right, A))
    expect_near(B, right %*% whole, 1e-9)
    expect_identical(attr(B, "df"), attr(whole, "df"))
  }
})

test_that("unimodal codes converge with an intercept beside uncentred predictors", {
  X <- cbind(1, as.matrix(longley[c("Year", "Population")]))
  Y <- scale(longley[c(1:4, 7)]) + 3
  for (label in unimodal_codes) {
    expect_no_warning(B <- cmls(X, Y, label, df = 4))
    for (j in 1:3) {
      alone <- cmls(X[, j], Y - X[, -j] %*% B[-j, ], label, df = 4)
      expect_near(alone, B[j, ], 1e-8 * max(abs(B)))
    }
  }
})
