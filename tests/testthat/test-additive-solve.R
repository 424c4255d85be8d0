test_that("a refit equals the fit of the changed model, and predicts the rows left out", {
  data <- transform(quakes[1:200, ], w = rep(1:4, 50), other = rev(stations))
  fit <- shapegam(
    stations ~ increasing(mag) + convex(depth) + lat + offset(long / 100),
    data,
    poisson,
    weights = w
  )
  expect_same <- function(again, expected) {
    expect_equal(again$fitted, unname(predict(expected, data, "response")))
    expect_equal(additive_link(again, prepare_newdata(fit, data)), again$eta)
    expect_equal(again[c("deviance", "dimension")], expected[c("deviance", "dimension")])
  }
  expect_same(refit_additive(fit, y = data$other), update(fit, other ~ .))
  expect_same(refit_additive(fit, rows = 51:200), update(fit, subset = 51:200))
})
