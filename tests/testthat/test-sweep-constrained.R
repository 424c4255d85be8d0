as_coded <- function(x) {
  if (is.matrix(x)) x else data.matrix(x) - rep(vapply(x, is.factor, NA), each = nrow(x))
}

# Two shares are one unknown, whose best value is a ratio, cut off at 0 and 1.
expect_best_share <- function(shares, x, y, w) {
  contrast <- (x[, 1] - x[, 2]) * !is.na(y)
  best <- sum(w * contrast * (y - x[, 2]), na.rm = TRUE) / sum(w * contrast^2)
  best <- if (is.finite(best)) min(max(best, 0), 1) else shares[[1]]
  expect_near(shares, c(best, 1 - best), 1e-9)
}

# The slopes of a non-negative fit are where the gradient vanishes, or zero where it points outward.
expect_nonnegative_fit <- function(coefficients, x, y) {
  x <- as_coded(x)
  pull <- crossprod(x, y - x %*% coefficients) / pmax(sqrt(colSums(x^2) * sum(y^2)), 1e-300)
  share <- coefficients * sqrt(colSums(x^2) / sum(y^2))
  expect_lte(max(pull, abs(pull[share > 1e-9]), -share), 1e-7)
}

first_column <- function(B, x, y, w) expect_nonnegative_fit(B[, 1], x, y)
first_row <- function(B, x, y, w) expect_nonnegative_fit(B[1, ], x, y)

run_sweep(list(
  cone = sweep_case(function(x, y, w) cone_project(y, generators = x), function(fit, x, y, w) {
    expect_nonnegative_fit(coef(fit), x, y)
  }),
  cmls = sweep_case(function(x, y, w) cmls(x, y, "nonneg"), first_column),
  increasing = sweep_case(function(x, y, w) cmls(x, cbind(y, y), "monnon"), first_column),
  mlsei = sweep_case(function(x, y, w) mlsei(x, y, A = 1), first_row),
  mlsun = sweep_case(
    function(x, y, w) mlsun(x, cbind(y, y), A = diag(2), eps = 1e-20, maxit = 1e4),
    first_row
  ),
  conlm = sweep_case(
    function(x, y, w) conlm(x, y, lower = 0, weights = w),
    function(fit, x, y, w) expect_nonnegative_fit(coef(fit), sqrt(w) * as_coded(x), sqrt(w) * y),
    stops_short = NULL
  ),
  shares = sweep_case(
    function(x, y, w) conlm(x, cbind(y - 3, y - 3), lower = 0, sum_to = 1, weights = w),
    function(fit, x, y, w) expect_best_share(coef(fit)[, 2], as_coded(x), y - 3, w),
    stops_short = NULL,
    accepts = "not_a_number"
  ),
  cv.cmls = sweep_case(
    function(x, y, w) cv.cmls(x, cbind(y, y), foldid = seq_along(y), const = "monnon"),
    function(cv, x, y, w) {
      x <- as_coded(x)
      left_out <- function(i) y[i] - x[i, ] %*% cmls(x[-i, , drop = FALSE], y[-i], "nonneg")
      loss <- mean(sapply(seq_along(y), left_out)^2)
      is_unique <- nrow(x) > 2 && qr(x)$rank == 2
      expect_true(
        !is_unique || abs(cv$best.parameters$cvloss - loss) <= 1e-6 * loss + 1e-20 * mean(y^2)
      )
    },
    refuses = "one_row"
  )
))
