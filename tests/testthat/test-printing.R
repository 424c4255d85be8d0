# Counts of iterations and planes, and measures at the level of rounding differ between processors.
without_noise <- function(lines) {
  lines <- gsub("[0-9]+ (iteration|pivot|plane)s?", "N \\1s", lines)
  measures <- "(violation|gap( of)?|feasibility|gradient|augmented R-squared) [0-9][0-9.e+-]*[0-9]?"
  gsub(measures, "\\1 E", lines)
}

test_that("every class prints as it did", {
  fits <- c(example_fits(), later_fits(), latest_fits(), planes_fits(), additive_fits())
  for (name in names(fits)) {
    expect_snapshot_output(writeLines(without_noise(capture.output(print(
      fits[[name]],
      digits = 3
    )))))
  }
})

test_that("the main refusals name the cause and the way out", {
  withr::local_options(cli.unicode = FALSE)
  message_of <- function(code) cat(conditionMessage(tryCatch(code, shapefit_error = identity)))
  expect_snapshot({
    message_of(cvxreg(dist ~ speed + blank, cbind(cars, blank = NA)))
    message_of(cvxreg(mpg ~ wt | I(2 * wt), mtcars))
    message_of(cvxreg(1:3, 1:3, lower = c(0, 5, 0), upper = c(1, 6, 1)))
    message_of(isotonic(y = 1:2, edges = rbind(1:2, 2:1)))
    message_of(shapegam(mpg ~ s(wt, bs = "ad"), mtcars))
    message_of(shapegam(mpg ~ s(wt), mtcars, binomial))
    message_of(conlm(mpg ~ wt + hp, mtcars, constraints = "wt * hp >= 0"))
    message_of(conlm(mpg ~ wt + hp, mtcars, constraints = c("wt >= 1", "wt <= 0")))
    message_of(vcov(cvxreg(mpg ~ wt | am, mtcars, loss = "quantile")))
    message_of(predict(cvxreg(mpg ~ wt + hp, mtcars), interval = "confidence"))
    message_of(predict(isotonic(dist ~ speed, cars), data.frame(sped = 1)))
    message_of(anova(cvxreg(mpg ~ wt, mtcars), cvxreg(mpg ~ hp, mtcars)))
  })
})

test_that("the frontiers print as they did", {
  for (fit in frontier_fits()) {
    expect_snapshot_output(print(summary(fit), digits = 3))
  }
})
