check_order <- function(fit, x, y, w) {
  expect_true(all(outer(fitted(fit), fitted(fit), "<=")[dominance(fit$x)]))
  if (!inherits(fit, "gpav")) {
    expect_no_worse(
      fitted(fit),
      rival_of(isotonic_by_quadprog(dominance(fit$x), standard(y), w / mean(w)), y),
      y,
      w
    )
  }
}

run_sweep(list(
  isotonic = sweep_case(function(x, y, w) isotonic(x, y, weights = w), check_order),
  gpav = sweep_case(function(x, y, w) gpav(x, y, weights = w), check_order)
))
