test_that("a fit at several tau presents each as a fit of its own would", {
  fit_at <- function(tau) isotonic(dist ~ speed, cars, loss = "quantile", tau = tau)
  both <- fit_at(c(0.2, 0.8))
  upper <- fit_at(0.8)
  expect_identical(coef(both)[["tau=0.8"]], coef(upper))
  expect_equal(subset(tidy(both), tau == 0.8, -tau), tidy(upper), ignore_attr = TRUE)
  expect_equal(glance(both)[2, -1], glance(upper), ignore_attr = TRUE)
  expect_equal(summary(both)$tables[[1]][2, ], summary(upper)$tables[[1]])
  expect_output(
    print(both),
    "Monotone quantile regression (increasing; tau = 0.2, 0.8)",
    fixed = TRUE
  )
  expect_output(print(isotonic(dist ~ speed, cars, monotone = "unimodal")), "one peak in speed")
})
