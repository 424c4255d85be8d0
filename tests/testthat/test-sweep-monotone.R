expect_ordered <- function(values, below) expect_true(all(outer(values, values, "<=")[below]))

expect_same_fit <- function(values, expected, y) {
  expect_lte(max(abs(values - expected)), 1e-9 * diff(range(y)) + 1e-14 * max(abs(y)))
}

check_squared <- function(fit, x, y, w) {
  expect_ordered(fitted(fit), dominance(fit$x))
  expect_same_fit(
    fitted(fit),
    isotonic_by_sets(dominance(fit$x), centre_of(y, w, "expectile", 0.5)),
    y
  )
  expect_identical(unname(predict(fit, x)), unname(fitted(fit)))
}

check_tilted <- function(fit, x, y, w) {
  expect_true(all(fitted(fit)[, 1] <= fitted(fit)[, 2]))
  for (k in 1:2) {
    expect_ordered(fitted(fit)[, k], dominance(fit$x))
    expected <- isotonic_by_sets(dominance(fit$x), centre_of(y, w, fit$loss, fit$tau[k]))
    expect_same_fit(fitted(fit)[, k], expected, y)
  }
  expect_identical(unname(predict(fit, x)), unname(fitted(fit)))
}

check_gpav <- function(fit, x, y, w) {
  expect_ordered(fitted(fit), dominance(fit$x))
  # Equal rows are one node, with their total weight.
  below <- dominance(fit$x)
  first <- max.col(below & t(below), "first")
  nodes <- unique(first[fit$order])
  totals <- rowsum(cbind(w * as.double(y), w), match(first, nodes))
  strictly <- below[nodes, nodes, drop = FALSE] & diag(length(nodes)) == 0
  expected <- gpav_by_the_paper(strictly, totals[, 1] / totals[, 2], totals[, 2], seq_along(nodes))
  expect_same_fit(fitted(fit), expected[match(first, nodes)], y)
}

# A lower bound acts as an observation that outweighs all others until it is met.
check_bounded <- function(fit, x, y, w) {
  lower <- odd_rows(y)
  mean_of <- centre_of(y, w, "expectile", 0.5)
  expected <- isotonic_by_sets(dominance(fit$x), function(rows) max(mean_of(rows), lower[rows]))
  expect_true(all(fitted(fit) >= lower))
  expect_ordered(fitted(fit), dominance(fit$x))
  expect_same_fit(fitted(fit), expected, y)
}

odd_rows <- function(y) ifelse(seq_along(y) %% 2 == 1 & is.finite(y), y, -Inf)

check_unimodal <- function(fit, x, y, w) {
  x <- fit$x[, 1]
  expect_ordered(fitted(fit), peaked(x, x[which.max(fitted(fit))]))
  cost <- function(residuals) shapefit:::loss_of(fit, residuals)
  for (mode in unique(x)) {
    rival <- isotonic_by_sets(peaked(x, mode), centre_of(y, w, sub("sq.*", "", fit$loss), fit$tau))
    expect_no_worse(fitted(fit), (rival - mean(y)) / spread_of(y), y, w, cost)
  }
}

# A case for `fitter` on the predictors in `columns`.
monotone_case <- function(check, columns = 1:2, fitter = isotonic, ...) {
  select <- function(x) stats::setNames(x[columns], make.unique(names(x)[columns]))
  sweep_case(
    function(x, y, w) fitter(select(x), y, weights = w, ...),
    function(fit, x, y, w) check(fit, select(x), y, w),
    stops_short = NULL,
    accepts = "infinite"
  )
}

bounded <- function(x, y, weights) isotonic(x, y, weights = weights, lower = odd_rows(y))

cases <- list(
  gpav = monotone_case(check_gpav, fitter = gpav),
  unimodal = monotone_case(check_unimodal, 1, monotone = "unimodal"),
  `unimodal median` = monotone_case(check_unimodal, 1, monotone = "unimodal", loss = "quantile")
)
# One, two and three predictors each have a method of their own.
for (columns in list(1, 1:2, c(1, 2, 1))) {
  cases[paste(c("squared", "bounded", "quantile", "expectile"), "in", length(columns))] <- local({
    columns <- columns
    list(
      monotone_case(check_squared, columns),
      monotone_case(check_bounded, columns, bounded),
      monotone_case(check_tilted, columns, loss = "quantile", tau = c(0.5, 0.9)),
      monotone_case(check_tilted, columns, loss = "expectile", tau = c(0.01, 0.7))
    )
  })
}
run_sweep(cases, n = 7)
