# The slopes of a non-negative fit are where the gradient vanishes, or zero where it points outward.
expect_nonnegative_fit <- function(coefficients, x, y) {
  x <- data.matrix(x) - rep(vapply(x, is.factor, NA), each = nrow(x))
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
  cv.cmls = sweep_case(
    function(x, y, w) cv.cmls(x, cbind(y, y), const = "moninc"),
    function(cv, x, y, w) {
      expect_true(is.finite(cv$best.parameters$cvloss))
    },
    refuses = "one_row"
  )
))
