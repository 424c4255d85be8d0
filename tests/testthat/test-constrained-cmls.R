test_that("convex codes reach quadprog's optimum, exactly and by backfitting", {
  skip_if_not_installed("quadprog")
  withr::local_seed(1)
  for (label in rep(convex_codes, 3)) {
    data <- mixture(p = sample(4, 1), m = sample(8:15, 1))
    expected <- do.call(rows_by_quadprog, c(data, code_by_hand(label, ncol(data$Y))))
    expect_near(cmls(data$X, data$Y, label, df = 6), expected, 1e-8)
    expect_near(cmls(data$X, data$Y, label, df = 6, backfit = TRUE, eps = 1e-16), expected, 1e-6)
  }
})

test_that("a unimodal row is the best over all allowed modes", {
  skip_if_not_installed("quadprog")
  withr::local_seed(2)
  for (label in rep(unimodal_codes, 12)) {
    m <- sample(7:12, 1)
    data <- list(X = matrix(1), Y = t(rnorm(m, 0.3)))
    modes <- sort(sample(m, 2, TRUE))
    best <- function(mode) {
      squared_error(data, do.call(rows_by_quadprog, c(data, code_by_hand(label, m, mode))))
    }
    B <- cmls(data$X, data$Y, label, df = 6, mode.range = modes)
    expect_near(squared_error(data, B), min(sapply(modes[1]:modes[2], best)), 1e-8)
  }
})

test_that("unimodal codes end where no single row can improve", {
  withr::local_seed(3)
  data <- mixture(m = 25)
  for (label in unimodal_codes) {
    B <- cmls(data$X, data$Y, label, eps = 1e-18)
    for (j in 1:3) {
      expect_near(cmls(data$X[, j], data$Y - data$X[, -j] %*% B[-j, ], label), B[j, ], 1e-7)
    }
  }
})

test_that("struc holds entries at zero while the shape binds the whole row", {
  skip_if_not_installed("quadprog")
  withr::local_seed(4)
  for (label in rep(c("uncons", "pernon", "moninc", "monnon", "unimod", "uniper"), 5)) {
    data <- list(X = matrix(1), Y = t(rnorm(10, seq(-1, 1, length.out = 10))))
    struc <- !seq_len(10) %in% sample(2:9, 2)
    best <- function(mode) {
      code <- code_by_hand(label, 10, mode)
      code$equal <- rbind(code$equal, diag(10)[!struc, ])
      squared_error(data, do.call(rows_by_quadprog, c(data, code)))
    }
    B <- cmls(data$X, data$Y, label, struc = t(struc))
    expect_identical(B[!struc], c(0, 0))
    expect_near(squared_error(data, B), min(sapply(1:10, best)), 1e-8)
  }
})

test_that("ill-conditioned and rank-deficient X still give an optimum", {
  skip_if_not_installed("quadprog")
  withr::local_seed(5)
  data <- mixture(m = 10)
  X <- data$X
  designs <- list(
    cbind(X, X[, 1] + rnorm(30, sd = 1e-3)),
    cbind(X, X[, 1], 0),
    cbind(X, -rowSums(X)),
    cbind(X, X^2)[1:3, ]
  )
  for (design in designs) {
    case <- list(X = design, Y = data$Y[seq_len(nrow(design)), ])
    for (label in convex_codes) {
      code <- code_by_hand(label, 10)
      B <- cmls(case$X, case$Y, label, df = 6)
      rival <- do.call(rows_by_quadprog, c(case, code, ridge = 1e-7))
      expect_lte(squared_error(case, B), squared_error(case, rival) + 1e-8)
      expect_gte(
        min(0, rbind(code$at_least, code$equal, -1 * code$equal, numeric(10)) %*% t(B)),
        -1e-8
      )
    }
  }
  B <- cmls(cbind(X, 2 * X[, 1]), data$Y)
  expect_near(B[4, ], 2 * B[1, ], 1e-10)
})

test_that("orthogonal codes solve their Procrustes problems", {
  withr::local_seed(6)
  data <- mixture()
  parts <- svd(crossprod(data$X, data$Y))
  expect_near(cmls(data$X, data$Y, "orthog"), tcrossprod(parts$u, parts$v), 1e-10)
  for (label in c("ortsmo", "orsmpe")) {
    B <- cmls(data$X, data$Y, label, df = 6)
    expect_near(tcrossprod(B), diag(3), 1e-10)
    expect_identical(attr(B, "df"), rep(4, 3))
  }
  expect_near(B[, 1], B[, 12], 1e-10)
  expect_true(all(colSums(cmls(data$X, data$Y, "ortnon") != 0) <= 1))
  expect_refused(cmls(data$X, data$Y[, 1:2], "orthog"), "size", "`X`")
  expect_refused(cmls(data$X, data$Y, "orthog", struc = matrix(TRUE, 3, 12)), "value", "struc")
})

test_that("df counts free parameters less binding constraints", {
  df <- function(label) attr(cmls(matrix(1), t(c(-1, 3, 2, 5, -2)), label), "df")
  expect_equal(
    sapply(c("uncons", "nonneg", "period", "moninc", "monnon", "unimod", "uninon"), df),
    c(5, 3, 4, 2, 1, 4, 2),
    ignore_attr = TRUE
  )
})

test_that("fault 1 of CMLS: every row holds its equalities", {
  withr::local_seed(7)
  data <- mixture()
  for (label in c("period", "pernon", "smoper", "smpeno")) {
    B <- cmls(data$X, data$Y, label)
    expect_near(B[, 1], B[, 12], 1e-12)
  }
  expect_near(
    colSums(mlsei(data$X, data$Y, A = cbind(1, diag(12)), b = c(1, numeric(12)), meq = 1)),
    rep(1, 3),
    1e-12
  )
})

test_that("fault 2 of CMLS: units do not matter", {
  withr::local_seed(8)
  data <- mixture()
  units <- c(1e-8, 1e4, 1e9)
  for (label in c(convex_codes, unimodal_codes)) {
    B <- cmls(data$X, data$Y, label)
    expect_near(cmls(data$X * 1e4, data$Y * 1e4, label), B, 1e-8)
    expect_near(cmls(data$X %*% diag(units), data$Y * 1e-10, label) * units * 1e10, B, 1e-8)
  }
})

test_that("faults 3 and 4 of CMLS: the last column can be the mode, and ortsmo uses z", {
  expect_near(cmls(matrix(1), t(1:6), "unimod", mode.range = c(2, 6)), 1:6, 1e-12)
  z <- (1:12)^3
  expect_near(
    cmls(matrix(1), t(z^3), "ortsmo", struc = matrix(TRUE, 1, 12), z = z, df = 4) / 12^9,
    z^3 / 12^9,
    1e-12
  )
})

test_that("bad input is refused by name, and unused options are ignored", {
  withr::local_seed(9)
  data <- mixture()
  expect_refused(cmls(data$X, data$Y[-1, ]), "size", "`Y`")
  expect_refused(cmls(replace(data$X, 2, NA), data$Y), "value", "`X`")
  expect_refused(cmls(data$X, data$Y, "wiggly"), "argument", "`const`")
  expect_refused(cmls(data$X, data$Y, "smooth", z = 1:3), "size", "`z`")
  expect_refused(cmls(data$X, data$Y, "unimod", mode.range = c(0, 3)), "value", "mode.range")
  expect_identical(
    cmls(data$X, data$Y, "nonneg", df = NA, degree = NA, intercept = NA),
    cmls(data$X, data$Y, "nonneg")
  )
  expect_warning(
    cmls(data$X, data$Y, "smooth", df = 2),
    "raised",
    class = "shapefit_warning_argument"
  )
  expect_warning(
    cmls(data$X, data$Y, "unimod", maxit = 2),
    "maxit",
    class = "shapefit_warning_convergence"
  )
})

test_that("cv.cmls() matches a plain loop", {
  withr::local_seed(10)
  data <- mixture()
  foldid <- rep(1:3, c(5, 10, 15))
  cv <- cv.cmls(
    data$X,
    data$Y,
    foldid = foldid,
    const = c("nonneg", "smooth"),
    df = c(5, 7),
    mse = FALSE
  )
  error <- function(fold) {
    B <- cmls(data$X[foldid != fold, ], data$Y[foldid != fold, ], "smooth", df = 7)
    mean(abs(data$Y - data$X %*% B)[foldid == fold, ])
  }
  expect_identical(cv$full.parameters$df, c(NA, 5, 7))
  expect_equal(cv$full.parameters$cvloss[3], mean(sapply(1:3, error)))
  expect_identical(cv$best.parameters$cvloss, min(cv$full.parameters$cvloss))
  expect_identical(cv$type, "KCV-MAE")
  gcv <- cv.cmls(data$X, data$Y, nfolds = 1)
  expect_equal(
    gcv$best.parameters$cvloss,
    mean(lm.fit(data$X, data$Y)$residuals^2) / (1 - 3 / 30)^2
  )
})

test_that("the spline bases have their defining properties", {
  x <- (1:4000 - 0.5) / 4000
  expect_near(
    colMeans(MsplineBasis(x, df = 7, intercept = TRUE, Boundary.knots = 0:1)),
    rep(1, 7),
    1e-5
  )
  expect_near(cor(MsplineBasis(x, df = 6), splines::bs(x, df = 6))[diag(6) == 1], rep(1, 6), 1e-12)
  periodic <- MsplineBasis(x, df = 5, intercept = TRUE, periodic = TRUE)
  expect_near(periodic[c(1, 4000), ], rep(c(1, 0, 0, 0, 0), each = 2), 1e-12)
  rising <- IsplineBasis(x, df = 5)
  expect_gte(min(diff(rising)), -1e-14)
  expect_near(rising[c(1, 4000), ], rep(0:1, 5), 1e-12)
  expect_true(all(is.na(IsplineBasis(c(NA, x), df = 5, intercept = TRUE)[1, ])))
  expect_identical(const("smo", print = FALSE)$label, c("smooth", "smonon", "smoper"))
  expect_identical(nrow(all_codes), 24L)
})

test_that("column names and default knots are those of CMLS", {
  expect_identical(colnames(cmls(mtcars[5:6], mtcars[c(1, 4)], "nonneg")), c("mpg", "hp"))
  knots <- function(ends) {
    attr(suppressWarnings(MsplineBasis(0:20, df = 6, Boundary.knots = ends)), "knots")
  }
  expect_equal(knots(c(2, 18)), c(5, 10, 15))
  expect_equal(knots(c(8, 12)), 9:11)
})
