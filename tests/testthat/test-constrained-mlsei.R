data <- withr::with_seed(1, mixture())
simplex <- list(A = cbind(1, diag(12)), b = c(1, numeric(12)), meq = 1)

test_that("random constraints reach quadprog's optimum, in any units and with repeats", {
  skip_if_not_installed("quadprog")
  withr::local_seed(2)
  for (trial in 1:20) {
    Z <- matrix(rnorm(60), 12)
    rows <- matrix(rnorm(96), 8)
    bounds <- drop(rows %*% Z %*% rnorm(5)) - c(0, runif(7))
    expected <- rows_by_quadprog(data$X, data$Y, Z, rows[1, , drop = FALSE], rows[-1, ], bounds)
    A <- t(rows %*% Z)
    expect_near(t(Z %*% mlsei(data$X, data$Y, Z, A, bounds, 1)), expected, 1e-8)
    expect_near(
      t(Z %*% mlsei(data$X, data$Y, Z, A, bounds, 1, backfit = TRUE, eps = 1e-18)),
      expected,
      1e-6
    )
    again <- c(1, 1:8, 2:5)
    units <- 10^runif(13, -9, 9)
    B <- mlsei(
      data$X,
      data$Y,
      Z,
      cbind(A[, again] %*% diag(units), 0),
      c(bounds[again] * units, 0),
      2
    )
    expect_near(t(Z %*% B), expected, 1e-8)
    wide <- cbind(Z, Z[, 1], 0)
    expect_near(
      t(wide %*% mlsei(data$X, data$Y, wide, t(rows %*% wide), bounds, 1)),
      expected,
      1e-7
    )
  }
})

test_that("lists give each column its own basis and constraints", {
  withr::local_seed(3)
  Z <- lapply(3:5, function(q) matrix(rnorm(12 * q), 12))
  design <- do.call(cbind, lapply(1:3, function(j) kronecker(Z[[j]], data$X[, j])))
  expect_near(unlist(mlsei(data$X, data$Y, Z)), qr.coef(qr(design), c(data$Y)), 1e-9)
  B <- mlsei(
    data$X,
    data$Y,
    Z,
    A = list(diag(3), matrix(0, 4, 1), diag(5)),
    b = list(1:3, 0, numeric(5)),
    meq = c(3, 0, 0)
  )
  expect_identical(lengths(B), 3:5)
  expect_near(B[[1]], 1:3, 1e-10)
  expect_gte(min(B[[3]]), -1e-12)
  expect_identical(attr(B, "df")[1:2], c(0, 4))
  expect_identical(dim(mlsei(data$X, data$Y, Z[c(1, 1, 1)])), c(3L, 3L))
  expect_type(mlsei(data$X, data$Y, Z[c(1, 1, 1)], simplify = FALSE), "list")
})

test_that("long rows with sparse constraints match the structured solver", {
  skip_if_not_installed("Matrix")
  withr::local_seed(4)
  long <- mixture(m = 400)
  B <- mlsei(long$X, long$Y * 1e6, A = Matrix::t(Matrix::diff(Matrix::Diagonal(400))))
  expected <- cmls(long$X, long$Y, "moninc")
  expect_near(t(B) / 1e6, expected, 1e-8)
  expect_identical(attr(B, "df"), attr(expected, "df"))
  expect_near(
    t(mlsei(long$X, long$Y, A = Matrix::Diagonal(400))),
    cmls(long$X, long$Y, "nonneg"),
    1e-8
  )
  expect_refused(
    mlsei(long$X, long$Y, A = cbind(diag(400), -1), b = 1),
    "infeasible",
    "inconsistent"
  )
})

test_that("mlsun() is unimodal under its constraints", {
  expect_near(t(mlsun(data$X, data$Y, A = diag(12))), cmls(data$X, data$Y, "uninon"), 1e-7)
  B <- do.call(mlsun, c(data, simplex))
  expect_near(colSums(B), rep(1, 3), 1e-10)
  expect_near(t(cmls(diag(3), t(B), "unimod")), B, 1e-10)
  expect_gt(attr(t(B), "iter"), 1)
})

test_that("fault 5 of CMLS: contradictions are an error, or NA with a warning", {
  for (fit in list(mlsei, mlsun)) {
    contradict <- function(...) fit(data$X, data$Y, A = cbind(rep(1, 12), -1), b = c(1, 1), ...)
    expect_refused(contradict(), "infeasible", "`A`")
    expect_warning(B <- contradict(catchError = TRUE), class = "shapefit_warning_infeasible")
    expect_identical(c(B), rep(NA_real_, 36))
  }
  expect_refused(mlsei(data$X, data$Y, A = matrix(0, 12, 1), b = 1), "infeasible", "`A`")
})

test_that("wrong dimensions name the argument", {
  expect_refused(mlsei(data$X, data$Y, Z = diag(5)), "size", "`Z`")
  expect_refused(mlsei(data$X, data$Y, A = list(diag(12), diag(3), diag(12))), "size", "A\\[\\[2")
  expect_refused(mlsei(data$X, data$Y, A = diag(12), b = 1:2), "size", "`b`")
  expect_refused(mlsei(data$X, data$Y, A = diag(12), meq = 13), "argument", "`meq`")
  expect_refused(mlsei(data$X, data$Y, Z = diag(12), ZtZ = 2 * diag(12)), "value", "`ZtZ`")
})
