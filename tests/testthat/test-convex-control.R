test_that("a convergence warning names the test that failed, and a remedy that works", {
  volume <- function(...) cvxreg(Volume ~ Girth + Height, trees, control = cvxreg_control(...))
  expect_warning(volume(max_iter = 3), "relative gap is.*Raise `max_iter`")
  said <- tryCatch(volume(tolerance = 1e-30), shapefit_warning_convergence = conditionMessage)
  expect_true(volume(tolerance = as.numeric(sub(".*tolerance = ([^)]*).*", "\\1", said)))$converged)

  fit <- list(
    violation = 1e-12,
    gap = 1e-10,
    dual_residual = 1e-3,
    status = "stalled",
    iterations = 9
  )
  said <- tryCatch(warn_short_of(fit, 1e-8), warning = conditionMessage)
  expect_match(said, "dual residual is 0.001")
  expect_false(grepl("violation|gap", said))
})
