mills <- withr::with_seed(5, {
  data <- data.frame(fuel = runif(20, 2, 9), smoke = runif(20, 2, 9), mix = runif(20, 0.2, 1.3))
  size <- with(data, 2 * (fuel * smoke)^0.4 + rnorm(20, sd = 0.6))
  transform(data, heat = size * cos(mix), power = size * sin(mix), mix = NULL)
})
step <- c(fuel = 0, smoke = 2, heat = 0.5, power = 1)
distance <- function(...) directional_distance(cbind(heat, power) ~ fuel + smoke, mills, ...)

test_that("distances match quadprog on the reduced problem", {
  skip_if_not_installed("quadprog")
  weights <- rep(1:2, 10)
  fit <- directional_distance(mills[1:2], mills[3:4], step, weights = weights)
  netputs <- t(t(mills) * c(1, 1, -1, -1))
  expect_near(fitted(fit), distances_by_quadprog(netputs, step, weights), 1e-3)
  expect_identical(residuals(fit), -fitted(fit))
})

test_that("a direction along one output is a production function, for every loss and returns", {
  for (returns in c("variable", "constant", "nonincreasing", "nondecreasing")) {
    for (loss in c("squared", "quantile", "expectile")) {
      options <- list(returns = returns, loss = loss, tau = if (loss == "squared") 0.5 else 0.8)
      fit <- do.call(directional_distance, c(list(mills[1:2], mills$heat, c(y = 1)), options))
      plain <- do.call(cvxreg, c(list(mills[1:2], mills$heat, "concave", "increasing"), options))
      expect_equal(deviance(fit), deviance(plain), tolerance = 1e-6)
    }
  }
})

test_that("shadow prices value the direction at 1, whatever the order of the columns", {
  fit <- distance(step[-1])
  prices <- coef(fit)[, names(step)]
  expect_gte(min(prices), 0)
  expect_near(prices %*% step, rep(1, 20), 1e-7)
  expect_near(coef(fit)[, 1] + as.matrix(prices * mills) %*% c(1, 1, -1, -1), fitted(fit), 1e-6)
  turned <- directional_distance(cbind(power, heat) ~ smoke + fuel, mills, step)
  expect_near(coef(turned)[, names(step)], prices, 1e-3)
  range <- slope_range(fit)
  expect_true(all(range$lower >= 0 & range$lower <= prices & prices <= range$upper))
  expect_lte(max(range$upper[, "heat"]), 2 + 1e-6)
  expect_identical(tidy(fit)$estimate, c(t(coef(fit))))
})

test_that("moving a unit along the direction takes as much off its distance", {
  fit <- distance(step)
  moved <- mills + outer(rep(0.7, 20), step * c(-1, -1, 1, 1))
  for (method in c("planes", "envelope")) {
    expect_near(predict(fit, moved, method = method), fitted(fit) - 0.7, 1e-6)
  }
})

test_that("it combines with bounds, penalties, linear terms and several tau", {
  expect_gte(min(fitted(distance(step, lower = 0))), 0)
  expect_near(
    fitted(distance(step, lower = 0)),
    fitted(distance(step, loss = "quantile", tau = 0.99)),
    1e-5
  )
  expect_near(coef(distance(step, ridge = 1e6))[1, -1], step / sum(step^2), 1e-3)
  expect_lte(max(rowSums(coef(distance(step, lipschitz = 0.5))[, -1]^2)), 0.25 + 1e-9)
  levels <- distance(step, loss = "expectile", tau = c(0.5, 0.9))
  expect_true(all(fitted(levels)[, 1] <= fitted(levels)[, 2]))
  expect_gte(min(coef(levels)[, -1, ]), 0)
  shifted <- transform(mills[c(1:20, 1:20), ], is_new = rep(0:1, each = 20))
  shifted$power <- shifted$power + 0.4 * shifted$is_new
  fit <- directional_distance(cbind(heat, power) ~ fuel + smoke | is_new, shifted, c(power = 1))
  expect_near(coef(fit, "linear"), 0.4, 1e-4)
})

test_that("it behaves as a model, from a formula or from tables", {
  fit <- directional_distance(
    cbind(heat, mw = power / 10) ~ .,
    mills,
    c(mw = 0.1),
    subset = fuel > 3
  )
  expect_identical(colnames(coef(fit)), c("(Intercept)", "fuel", "smoke", "heat", "mw"))
  expect_identical(deparse(formula(fit)), "cbind(heat, mw = power/10) ~ fuel + smoke")
  by_tables <- directional_distance(
    mills[mills$fuel > 3, 1:2],
    mills[mills$fuel > 3, 3:4],
    c(power = 1)
  )
  expect_near(predict(fit, mills), predict(by_tables, mills), 1e-4)
  expect_named(augment(by_tables), c(names(mills), ".fitted", ".resid"))
  expect_named(augment(fit, newdata = mills), c(names(mills), ".fitted"))
  expect_identical(colnames(coef(update(fit, . ~ . - smoke)))[-1], c("fuel", "heat", "mw"))
  expect_output(print(summary(fit)), "Directional distance \\(mw \\+0.1\\).*Shadow prices")
  plain <- cvxreg(mills[1:2], mills$heat, "concave", "increasing")
  expect_near(
    glance(directional_distance(mills[1:2], mills$heat, c(y = 1)))$df,
    glance(plain)$df,
    0.5
  )
  withr::local_pdf(NULL)
  expect_silent(plot(distance(step, loss = "quantile", tau = c(0.5, 0.9))))
})

test_that("bad directions and options are refused by name", {
  expect_refused(distance(), "argument", "`direction`")
  expect_refused(distance(c(steam = 1)), "argument", "steam")
  expect_refused(distance(1:3), "size", "4 values")
  expect_refused(distance(c(smoke = -1, heat = 1)), "value", "negative")
  expect_refused(distance(c(heat = 0)), "value", "positive")
  expect_refused(distance(step, lipschitz = 0.1), "argument", "`lipschitz` must be above")
  expect_refused(distance(step, error = "multiplicative"), "unsupported", "`error`")
  expect_refused(distance(step, undesirable = "smoke"), "unsupported", "among the inputs")
  expect_refused(directional_distance(heat ~ fuel + heat, mills, c(heat = 1)), "argument", "twice")
  expect_refused(directional_distance(mills[1:3], mills[3:4], step), "argument", "`heat`")
  expect_refused(directional_distance(mills[1:2], mills[1:5, 3:4], step), "size", "`y`")
  expect_refused(predict(distance(step), type = "elasticity"), "unsupported", "elasticity")
  expect_refused(predict(distance(step), mills[1:3]), "size", "power")
})

test_that("an efficient unit is on its frontier exactly", {
  withr::local_seed(1)
  for (size in c(1e-4, 1, 1e6)) {
    x <- matrix(rlnorm(300), 100)
    y <- size * sqrt(x[, 1] * x[, 2]) * runif(100, 0.5, 1)
    score <- fitted(cvxreg(x, y, "concave", "increasing", lower = y)) / y
    distance <- fitted(directional_distance(x, y, c(0, 0, 0, size), lower = 0))
    expect_gt(sum(score == 1), 5)
    expect_identical(score == 1, score < 1 + 1e-5)
    expect_identical(distance == 0, score == 1)
  }
})
