test_that("the result gives the response, and the limits are where the curve's limits do", {
  for (model in c(
    density ~ s(log(conc), "increasing"),
    density ~ s(I(1 / sqrt(conc)), "decreasing")
  )) {
    fit <- shapegam(model, DNase)
    for (interval in c("confidence", "prediction")) {
      found <- inverse_predict(fit, c(0.5, 1), interval = interval)
      at <- function(end) predict(fit, data.frame(conc = found[, end]), interval = interval)
      expect_near(at("fit")[, "fit"], c(0.5, 1), 1e-9)
      expect_near(c(at("lwr")[, "upr"], at("upr")[, "lwr"]), c(0.5, 1, 0.5, 1), 2e-3)
    }
  }
})

test_that("the ED50 of each group is near that of a logistic line", {
  worms <- data.frame(
    dose = 2^(0:5),
    sex = gl(2, 6),
    dead = c(1, 4, 9, 13, 18, 20, 0, 2, 6, 10, 12, 16)
  )
  fit <- shapegam(cbind(dead, 20 - dead) ~ s(log(dose), "increasing") + sex, worms, binomial)
  line <- coef(glm(cbind(dead, 20 - dead) ~ log(dose) + sex, binomial, worms))
  found <- inverse_predict(fit, 0.5, data.frame(sex = gl(2, 1)))
  expect_near(log(found), -(line[1] + 0:1 * line[3]) / line[2], 0.05)
})

test_that("a response beyond the curve gets NA, and one near its end an open limit", {
  fit <- shapegam(dist ~ s(speed, "increasing"), cars)
  expect_warning(found <- inverse_predict(fit, c(5, 500), interval = "confidence"), "500")
  expect_identical(unname(c(found[1, "lwr"], found[2, ])), c(-Inf, NA, 25, Inf))
})

test_that("a curve that cannot be read backward is refused", {
  refused <- function(model, ...) inverse_predict(shapegam(model, mtcars), 20, mtcars[1, ], ...)
  expect_refused(refused(mpg ~ s(wt)), "unsupported", "monotone")
  expect_refused(refused(mpg ~ s(wt, "decreasing") + wt:am), "unsupported", "no other term")
  expect_refused(refused(mpg ~ s(I((wt - 3)^2), "increasing")), "unsupported", "undone")
  expect_refused(refused(mpg ~ s(wt, "decreasing") + s(hp, "decreasing")), "argument", "`variable`")
})
