check_convex <- function(fit, x, y, w) {
  expect_near(
    predict(fit, x[seq_len(ncol(fit$x))]),
    fitted(fit),
    1e-6 * max(sd(y), 1e-7 * abs(y), na.rm = TRUE)
  )
  if (length(y) > 1) {
    expect_no_worse(
      fitted(fit),
      rival_of(convex_by_quadprog(apply(fit$x, 2, standard), standard(y), w / mean(w)), y),
      y,
      w
    )
  }
}

check_finite_fit <- function(fit, x, y, w) {
  expect_true(all(is.finite(c(fitted(fit), predict(fit, x)))))
  expect_output(print(summary(fit)), "Residuals")
}

run_sweep(list(
  cvxreg = sweep_case(function(x, y, w) cvxreg(x, y, weights = w), check_convex),
  formula = sweep_case(
    function(x, y, w) cvxreg(y ~ ., cbind(x, y = y), weights = w, na.action = na.fail),
    function(fit, x, y, w) {
      expect_identical(unname(predict(fit, x)), unname(predict(cvxreg(x, y, weights = w), x)))
    }
  ),
  univariate = sweep_case(
    function(x, y, w) cvxreg(x[1], y + 0 * as.numeric(x[[2]]), weights = w),
    check_convex
  ),
  lipschitz = sweep_case(
    function(x, y, w) cvxreg(x, y, "concave", "increasing", 1, w),
    check_finite_fit
  ),
  quantile = sweep_case(
    function(x, y, w) cvxreg(x, y, weights = w, loss = "quantile", tau = 0.8),
    function(fit, x, y, w) {
      expect_lte(
        sum(w[residuals(fit) > 1e-4 * max(sd(y), 1e-7 * abs(y), na.rm = TRUE)]),
        0.2 * sum(w) * (1 + 1e-4)
      )
    }
  ),
  frontier = sweep_case(
    function(x, y, w) cvxreg(x, y, weights = w, returns = "constant", error = "multiplicative"),
    check_finite_fit,
    stops_short = c(ill_conditioned, "outlying_response")
  ),
  admm = sweep_case(
    function(x, y, w) cvxreg_admm(x, y, weights = w, monotone = "increasing", lipschitz = 2),
    check_finite_fit,
    stops_short = names(usable)
  ),
  smooth = sweep_case(
    function(x, y, w) cvxreg_smooth(cvxreg(x, y, weights = w), 0.1),
    check_finite_fit
  ),
  cv = sweep_case(
    function(x, y, w) cv_cvxreg(x, y, nfolds = 2, weights = w),
    check_finite_fit,
    refuses = "one_row"
  ),
  stoned = sweep_case(function(x, y, w) stoned(cvxreg(x, y, weights = w)), check_finite_fit),
  pmcls = sweep_case(function(x, y, w) pmcls(x, y), function(fit, x, y, w) {
    expect_lte(
      fit$SSR,
      ssr(suppressWarnings(cvxreg(x, y, "concave", "increasing"))) + 1e-6 * sum((y - mean(y))^2)
    )
  }),
  dual_pmcls = sweep_case(
    function(x, y, w) dual_pmcls(x, y, M = 3, method = "literal"),
    function(fit, x, y, w) {
      total <- sum((y - mean(y))^2)
      objective <- function(fit) fit$SSR + 4.5 * fit$R2_aug * total
      expect_lte(objective(fit), objective(suppressWarnings(pmcls(x, y, M = 3))) + 1e-4 * total)
    }
  )
))
