simulate_frontier <- function(n, sign, multiplicative = FALSE) {
  x <- runif(n, 1, 10)
  u <- abs(rnorm(n, sd = 0.5))
  error <- rnorm(n, sd = 0.2) + sign * u
  frontier <- if (sign < 0) 5 * sqrt(x) else 2 + x^2 / 10
  data.frame(x, u, frontier, y = if (multiplicative) frontier * exp(error) else frontier + error)
}

test_that("known scales and frontiers are recovered", {
  withr::local_seed(1)
  for (frontier in c("production", "cost")) {
    data <- simulate_frontier(20000, if (frontier == "cost") 1 else -1)
    fit <- cvxreg(y ~ x, data, shape = if (frontier == "cost") "convex" else "concave")
    for (method in c("moments", "quasi-likelihood")) {
      result <- stoned(fit, frontier, method)
      expect_near(c(result$sigma_u, result$sigma_v), c(0.5, 0.2), 0.02)
      expect_lt(mean(abs(predict(result, data) - data$frontier)), 0.03)
      expect_gt(cor(result$inefficiency, data$u), 0.8)
      expect_true(all(result$efficiency > 0 & result$efficiency < 1))
    }
  }
})

test_that("inefficiency is the conditional mean, also far in the tail", {
  withr::local_seed(2)
  data <- simulate_frontier(5000, -1)
  data$y[1] <- data$y[1] + 4
  result <- stoned(cvxreg(y ~ x, data, shape = "concave"))
  by_integration <- function(error) {
    u <- seq(1e-6, 4, by = 2e-6 * 10)
    log_density <- dnorm(error + u, sd = result$sigma_v, log = TRUE) +
      dnorm(u, sd = result$sigma_u, log = TRUE)
    weighted.mean(u, exp(log_density - max(log_density)))
  }
  expect_near(result$inefficiency[1:5], sapply(residuals(result)[1:5], by_integration), 2e-5)
})

test_that("a multiplicative frontier is scaled, and a penalised fit works", {
  withr::local_seed(3)
  data <- simulate_frontier(300, -1, multiplicative = TRUE)
  fit <- cvxreg(y ~ x, data, shape = "concave", error = "multiplicative")
  result <- stoned(fit)
  expect_near(fitted(result), fitted(fit) * exp(result$mu), 1e-12)
  expect_near(result$efficiency, exp(-result$inefficiency), 0)
  data <- simulate_frontier(200, -1)
  exact <- stoned(cvxreg(y ~ x, data, shape = "concave", monotone = "increasing"))
  expect_near(stoned(pmcls(y ~ x, data, M = 1000))$sigma_u, exact$sigma_u, 1e-3)
})

test_that("wrong and excessive skewness warn", {
  withr::local_seed(4)
  data <- simulate_frontier(500, -1)
  fit <- cvxreg(y ~ x, data, shape = "concave")
  expect_warning(
    result <- stoned(fit, "cost"),
    "wrong skewness",
    class = "shapefit_warning_skewness"
  )
  expect_identical(unique(c(result$sigma_u, unname(result$inefficiency))), 0)
  data$y[1:3] <- -10
  expect_warning(
    result <- stoned(cvxreg(y ~ x, data, shape = "concave")),
    class = "shapefit_warning_variance"
  )
  expect_identical(result$sigma_v, 0)
  expect_refused(stoned(cvxreg(y ~ x, data, loss = "quantile")), "unsupported", "quantile")
  expect_refused(stoned(lm(y ~ x, data)), "type", "fit")
})

test_that("summaries count weights as frequencies", {
  withr::local_seed(5)
  data <- simulate_frontier(200, -1)
  counts <- ifelse(data$x < 3, 9, 1) * (data$x < 9)
  weighted <- stoned(cvxreg(y ~ x, data, weights = counts, shape = "concave"))
  repeated <- stoned(cvxreg(y ~ x, data[rep(1:200, counts), ], shape = "concave"))
  parts <- c("mean_efficiency", "sigma_u", "residuals", "tables")
  expect_equal(summary(weighted)[parts], summary(repeated)[parts], tolerance = 1e-7)
  expect_equal(
    weighted_histogram(weighted$residuals, counts, -8:8 / 2)$counts,
    hist(repeated$residuals, -8:8 / 2, plot = FALSE)$counts
  )
})

test_that("quasi-likelihood finds the highest maximum, whatever the skewness", {
  likelihood <- function(ratio, e) {
    sigma <- sqrt(mean(e^2) / (1 - 2 * ratio^2 / (pi * (1 + ratio^2))))
    error <- e - sqrt(2 / pi) * sigma * ratio / sqrt(1 + ratio^2)
    mean(pnorm(-ratio * error / sigma, log.p = TRUE) - error^2 / (2 * sigma^2)) - log(sigma)
  }
  withr::local_seed(6)
  beats_zero <- replicate(150, {
    e <- runif(15)
    fit <- cvxreg(rep(1, 15), e)
    result <- suppressWarnings(stoned(fit, "production", "quasi-likelihood"))
    best <- max(vapply(c(0, 10^seq(-2, 3, 0.05)), likelihood, 0, e - mean(e)))
    expect_gte(likelihood(result$lambda, e - mean(e)), best - 1e-9)
    result$skewness > 0 && result$sigma_u > 0
  })
  expect_gt(sum(beats_zero), 0)
})

test_that("a frontier predicts as its fit does, and a cost function is recognised", {
  withr::local_seed(7)
  data <- simulate_frontier(300, 1, multiplicative = TRUE)
  fit <- cvxreg(y ~ x, data, monotone = "increasing", error = "multiplicative")
  result <- expect_silent(stoned(fit, "cost"))
  new <- data.frame(x = c(3.3, 7.1))
  rise <- (predict(result, new + 1e-6) - predict(result, new)) / 1e-6
  expect_near(predict(result, new, type = "gradient"), rise, 1e-5)
  expect_near(predict(result, data, method = "envelope"), fitted(result), 1e-6)
  expect_near(rowSums(coef(result) * cbind(1, data$x)), fitted(result), 1e-6)
  expect_match(tryCatch(stoned(fit), shapefit_warning = conditionMessage), "cost function")
})

test_that("a monotone fit gives a frontier too", {
  withr::local_seed(4)
  data <- simulate_frontier(20000, -1)
  fit <- isotonic(y ~ x, data)
  expect_silent(result <- stoned(fit))
  expect_near(c(result$sigma_u, result$sigma_v), c(0.5, 0.2), 0.02)
  new <- data.frame(x = 2:9)
  expect_equal(predict(result, new, method = "linear"), predict(fit, new, "linear") + result$mu)
  expect_equal(coef(result), coef(fit) + result$mu)
  expect_output(print(summary(result)), "from a monotone regression")
})

test_that("a directional distance gives the frontier of its production function", {
  withr::local_seed(5)
  data <- simulate_frontier(150, -1)
  plain <- stoned(cvxreg(y ~ x, data, shape = "concave", monotone = "increasing"))
  fit <- directional_distance(y ~ x, data, c(y = 2))
  result <- stoned(fit)
  expect_near(2 * result$inefficiency, plain$inefficiency, 1e-4)
  expect_near(2 * predict(result, data), fitted(plain) - data$y, 1e-4)
  expect_near(result$efficiency, data$y / (data$y + plain$inefficiency), 1e-4)
  by_input <- suppressWarnings(stoned(update(fit, direction = c(x = 1))))
  expect_near(by_input$efficiency, pmax(1 - by_input$inefficiency / data$x, 0), 1e-6)
  expect_refused(stoned(fit, "cost"), "unsupported", "`direction`")
  expect_refused(stoned(update(fit, lower = 0)), "unsupported", "`lower`")
  withr::local_pdf(NULL)
  expect_silent(plot(result))
})

test_that("a fit that follows the noise warns", {
  withr::local_seed(6)
  data <- bowl(200, 4, 0.3)
  y <- data$y - abs(rnorm(200, sd = 0.5))
  decompose <- function(fit) {
    suppressWarnings(stoned(fit), c("shapefit_warning_skewness", "shapefit_warning_variance"))
  }
  expect_warning(decompose(cvxreg(data$x, y)), "understate", class = "shapefit_warning_flexible")
  expect_warning(decompose(cvxreg(data$x, y, ridge = 1e-4)), class = "shapefit_warning_flexible")
  expect_warning(decompose(isotonic(data$x^2, y)), class = "shapefit_warning_flexible")
  expect_silent(decompose(cvxreg(data$x, y, ridge = 1)))
  expect_silent(decompose(cvxreg(data$x[, 1:2], y)))
})

test_that("an additive model gives a frontier, also in many inputs", {
  withr::local_seed(1)
  firms <- as.data.frame(matrix(runif(8000, 1, 10), ncol = 4))
  truth <- rowSums(log(firms)) / 4
  firms$y <- exp(truth - abs(rnorm(2000, sd = 0.4)) + rnorm(2000, sd = 0.1))
  fit <- shapegam(log(y) ~ concave(V1) + concave(V2) + concave(V3) + s(V4, "increasing"), firms)
  frontier <- stoned(fit)
  expect_near(c(frontier$sigma_u, frontier$sigma_v), c(0.4, 0.1), 0.04)
  expect_lt(mean(abs(predict(frontier, firms) - truth)), 0.04)
  expect_equal(frontier$efficiency, exp(-frontier$inefficiency))
  withr::local_pdf(NULL)
  expect_identical(plot(frontier), frontier)
  expect_refused(
    stoned(shapegam(carb ~ increasing(hp), mtcars, poisson)),
    "unsupported",
    "gaussian"
  )
})
